"""What a user's function takes."""

import inspect
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

from .errors import InputError

STATE = ("u", "v", "x", "y", "t", "scalar")
"""What a force, a source or g may read."""


@dataclass(frozen=True)
class Asking:
    """A function that asks for parameters by name. From outside it takes the state alone."""

    function: Callable[..., Any]
    parameters: tuple[str, ...]

    @property
    def __signature__(self) -> inspect.Signature:
        own = (p for p in _needed(self.function) if p.name not in self.parameters)
        return inspect.Signature(list(own))

    @property
    def keywords(self) -> tuple[str, ...]:
        """The names of the arguments that it gets, in their order."""
        given = {*self.__signature__.parameters, *self.parameters}
        return tuple(name for name in inspect.signature(self.function).parameters if name in given)

    def __call__(self, *state: float) -> Any:
        """With made-up parameters, so that it can be known by its values."""
        made_up = {
            name: 1.5 + (k + sum(state)) * 0.618 % 1 for k, name in enumerate(self.parameters)
        }
        return self.function(
            **dict(zip(self.__signature__.parameters, state, strict=True)), **made_up
        )


def asking(value: Any, parameters: Collection[str]) -> Any:
    """A function as an `Asking`, if it has arguments with the names of these parameters."""
    function = value.function if isinstance(value, Asking) else value
    try:
        names = inspect.signature(plain := getattr(function, "py_func", function)).parameters
    except (TypeError, ValueError):
        return value
    asked = tuple(name for name in names if name in parameters)
    return Asking(plain, asked) if asked else function


def by_keywords(function: Callable[..., Any], keywords: Sequence[str]) -> Callable[..., Any]:
    """The function, with its arguments passed under these names, if there are any."""
    if not keywords:
        return function
    return lambda *values: function(**dict(zip(keywords, values, strict=True)))


def _needed(function: Callable[..., Any]) -> list[inspect.Parameter]:
    parameters = inspect.signature(getattr(function, "py_func", function)).parameters.values()
    return [p for p in parameters if p.default is p.empty or p.name == "rng"]


def arity(function: Callable[..., Any]) -> int:
    """How many arguments a function needs."""
    if hasattr(function, "nin"):
        return int(function.nin)
    starred = inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD
    needed = _needed(function)
    return sum(p.kind not in starred for p in needed) or len(needed)


def _state_names(function: Callable[..., Any]) -> tuple[str, ...]:
    needed = [] if hasattr(function, "nin") else _needed(function)
    is_known = all(p.name in STATE and p.kind is not p.KEYWORD_ONLY for p in needed)
    return tuple(p.name for p in needed) if is_known else ()


def named_variables(function: Callable[..., Any]) -> tuple[str, ...]:
    """The names of its arguments, if they are the scalar and any others of the `STATE`."""
    names = _state_names(function)
    return names if "scalar" in names else ()


def misnamed(function: Callable[..., Any]) -> tuple[str, ...]:
    """The names of its arguments, if they are of the `STATE` and it would get others in them."""
    names = _state_names(function)
    return names if len(names) > 1 and names != variables_of(function) else ()


def variables_of(function: Callable[..., Any]) -> tuple[str, ...]:
    """What a function of the state takes, by their names or else by their number."""
    if names := named_variables(function):
        return names
    return {1: ("u",), 3: STATE[2:5], 5: STATE[:5], 6: STATE}[arity(function)]


def checked_function(
    function: Callable[..., Any], *signatures: Sequence[str]
) -> Callable[..., Any]:
    """The function, if it takes the arguments of one of these signatures.

    Where the scalar is among them, it may take that and any of the others by their names.
    """
    try:
        count = arity(function)
        if (names := named_variables(function)) and set(names) <= set(signatures[0]):
            return function
    except (TypeError, ValueError):
        count = -1
    if count not in map(len, signatures):
        forms = " or ".join(f"({', '.join(signature)})" for signature in signatures)
        by_name = ", or `scalar` and any of those by name" * ("scalar" in signatures[0])
        raise InputError(f"the function must take {forms}{by_name}")
    return function
