"""What a user's function takes."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from .errors import InputError


def arity(function: Callable[..., Any]) -> int:
    """How many arguments a function needs."""
    if hasattr(function, "nin"):
        return int(function.nin)
    parameters = inspect.signature(getattr(function, "py_func", function)).parameters.values()
    starred = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    needed = [p for p in parameters if p.default is p.empty or p.name == "rng"]
    return sum(p.kind not in starred for p in needed) or len(needed)


def checked_function(
    function: Callable[..., Any], *signatures: Sequence[str]
) -> Callable[..., Any]:
    """The function, if it takes the arguments of one of these signatures."""
    try:
        count = arity(function)
    except (TypeError, ValueError):
        count = -1
    if count not in map(len, signatures):
        forms = " or ".join(f"({', '.join(signature)})" for signature in signatures)
        raise InputError(f"the function must take {forms}")
    return function
