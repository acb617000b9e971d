"""Copies of a Python function that see other values under the names that it uses."""

import itertools
from collections.abc import Callable
from types import CellType, CodeType, FunctionType
from typing import Any


def names_in(code: CodeType) -> list[str]:
    """The global names and attributes that a code object and its inner functions use."""
    inner = (names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return sorted({*code.co_names, *itertools.chain.from_iterable(inner)})


def is_helper(value: object) -> bool:
    """Whether a value is a plain function from outside NumPy, SciPy, numba and this package."""
    package = str(getattr(value, "__module__", "")).partition(".")[0]
    libraries = "numpy", "scipy", "numba", "savns_numba"
    return isinstance(value, FunctionType) and package not in libraries


def rebound(function: Any, replace: Callable[[Any, list[str]], Any]) -> FunctionType:
    """A copy of a function with other values for its globals, closure and defaults.

    Each value becomes `replace(value, names)`, where `names` are those that the code uses.
    """
    names = names_in(function.__code__)
    known = function.__builtins__ | function.__globals__
    scope = {name: replace(known[name], names) for name in names if name in known}
    scope |= {"__builtins__": function.__builtins__, "__name__": function.__module__}
    cells = tuple(
        CellType(replace(cell.cell_contents, names)) for cell in function.__closure__ or ()
    )
    defaults = tuple(replace(value, names) for value in function.__defaults__ or ())
    copy = FunctionType(function.__code__, scope, function.__name__, defaults or None, cells)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy
