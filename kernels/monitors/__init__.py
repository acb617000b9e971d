"""Estimates of the error from τ, and of the tail of the spectrum. Start with `keeping.py`."""
