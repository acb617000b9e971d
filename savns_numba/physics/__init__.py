"""The terms of the equation. Each argument of `Problem` that adds one has a module of its name.

`term.py` says how a term declares itself, and `assembly.py` joins the terms into an `Equation`.
"""
