"""What a user's function takes."""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from .notation import normal_form

STATE = ("u", "v", "x", "y", "t", "scalar")
"""What a force, a source or g may read."""


@dataclass(frozen=True)
class ParametricFunction:
    """A function that asks for parameters by name. From outside it takes the state alone."""

    function: Callable[..., Any]
    parameters: tuple[str, ...]

    @property
    def arguments(self) -> dict[str, str]:
        """The parameter that each of those arguments gets."""
        return {normal_form(name): name for name in self.parameters}

    @property
    def __signature__(self) -> inspect.Signature:
        own = (p for p in _needed(self.function) if p.name not in self.arguments)
        return inspect.Signature(list(own))

    @property
    def keywords(self) -> tuple[str, ...]:
        """The names of the arguments that it gets, in their order."""
        given = {*self.__signature__.parameters, *self.arguments}
        return tuple(name for name in inspect.signature(self.function).parameters if name in given)

    def given(self, values: Mapping[str, Any]) -> Callable[..., Any]:
        """The function of the state alone, with these values of the parameters."""
        asked = {argument: values[name] for argument, name in self.arguments.items()}
        function, state = functools.partial(self.function, **asked), self.__signature__.parameters
        comes_first = self.keywords[: len(state)] == tuple(state)
        return function if comes_first else by_keywords(function, tuple(state))

    def __call__(self, *state: float) -> Any:
        """With made-up parameters, so that it can be known by its values."""
        made_up = {
            name: 1.5 + (k + sum(state)) * 0.618 % 1 for k, name in enumerate(self.parameters)
        }
        return self.given(made_up)(*state)


def parametric_function(value: Any, parameters: Collection[str]) -> Any:
    """A `ParametricFunction`, if the function has arguments with the names of parameters."""
    function = value.function if isinstance(value, ParametricFunction) else value
    try:
        names = inspect.signature(plain := getattr(function, "py_func", function)).parameters
    except (TypeError, ValueError):
        return value
    known = {normal_form(name): name for name in parameters}
    asked = tuple(known[name] for name in names if name in known)
    return ParametricFunction(plain, asked) if asked else function


def with_parameters(function: Callable[..., Any], values: Mapping[str, Any]) -> Callable[..., Any]:
    """A function that takes the state alone, whether or not it is an `ParametricFunction`."""
    return function.given(values) if isinstance(function, ParametricFunction) else function


def refuse_parametric(function: Any, parameters: Collection[str]) -> None:
    """For a place where a function gets no parameters, and would silently keep its defaults."""
    if callable(function) and isinstance(
        asks := parametric_function(function, parameters), ParametricFunction
    ):
        raise InputError(
            f"a function here cannot ask for {asks.parameters[0]}; give an expression, or rename "
            "its argument"
        )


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
