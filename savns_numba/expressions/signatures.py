"""The arguments of users' functions: the state that they read, and parameters by name."""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from .notation import normal_form

STATE = ("u", "v", "x", "y", "t", "scalar")
"""The variables that a force, a source or g may read."""


@dataclass(frozen=True)
class ParametricFunction:
    """A function with parameters among its arguments. Its signature shows only the state."""

    function: Callable[..., Any]
    parameters: tuple[str, ...]

    @property
    def arguments(self) -> dict[str, str]:
        """The name of the parameter for each argument that receives one."""
        return {normal_form(name): name for name in self.parameters}

    @property
    def __signature__(self) -> inspect.Signature:
        state = (p for p in _required_arguments(self.function) if p.name not in self.arguments)
        return inspect.Signature(list(state))

    @property
    def keywords(self) -> tuple[str, ...]:
        """The names of all arguments that the function receives, in its own order."""
        given = {*self.__signature__.parameters, *self.arguments}
        return tuple(name for name in inspect.signature(self.function).parameters if name in given)

    def given(self, values: Mapping[str, Any]) -> Callable[..., Any]:
        """The function of the state alone, with the parameters bound to these values."""
        bound = {argument: values[name] for argument, name in self.arguments.items()}
        function, state = functools.partial(self.function, **bound), self.__signature__.parameters
        comes_first = self.keywords[: len(state)] == tuple(state)
        return function if comes_first else by_keywords(function, tuple(state))

    def __call__(self, *state: float) -> Any:
        """Call the function with made-up parameters, so that its values can identify it."""
        made_up = {
            name: 1.5 + (k + sum(state)) * 0.618 % 1 for k, name in enumerate(self.parameters)
        }
        return self.given(made_up)(*state)


def parametric_function(value: Any, parameters: Collection[str]) -> Any:
    """A `ParametricFunction` if any argument is named like a parameter, else the plain value."""
    if not callable(value):  # `inspect` would spend a millisecond on printing an array.
        return value
    function = value.function if isinstance(value, ParametricFunction) else value
    try:
        names = inspect.signature(plain := getattr(function, "py_func", function)).parameters
    except (TypeError, ValueError):
        return value
    known = {normal_form(name): name for name in parameters}
    wanted = tuple(known[name] for name in names if name in known)
    return ParametricFunction(plain, wanted) if wanted else function


def with_parameters(function: Callable[..., Any], values: Mapping[str, Any]) -> Callable[..., Any]:
    """A function of the state alone: a `ParametricFunction` gets `values`, and others stay."""
    return function.given(values) if isinstance(function, ParametricFunction) else function


def refuse_parametric(function: object, parameters: Collection[str]) -> None:
    """Refuse a function that names parameters where it gets none and would keep its defaults."""
    parametric = parametric_function(function, parameters)
    if isinstance(parametric, ParametricFunction):
        raise InputError(
            f"a function here cannot ask for {parametric.parameters[0]}; give an expression, or "
            "rename its argument"
        )


def by_keywords(function: Callable[..., Any], keywords: Sequence[str]) -> Callable[..., Any]:
    """A wrapper that passes its positional arguments under the names `keywords`, if any."""
    if not keywords:
        return function
    return lambda *values: function(**dict(zip(keywords, values, strict=True)))


def _required_arguments(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """The arguments of a function that have no default, and any `rng`."""
    parameters = inspect.signature(getattr(function, "py_func", function)).parameters.values()
    return [p for p in parameters if p.default is p.empty or p.name == "rng"]


def arity(function: Callable[..., Any]) -> int:
    """The number of arguments that a function requires."""
    if hasattr(function, "nin"):
        return int(function.nin)
    starred = inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD
    required = _required_arguments(function)
    return sum(p.kind not in starred for p in required) or len(required)


def _state_names(function: Callable[..., Any]) -> tuple[str, ...]:
    """The names of a function's required arguments if all are in `STATE`, else nothing."""
    required = [] if hasattr(function, "nin") else _required_arguments(function)
    is_known = all(p.name in STATE and p.kind is not p.KEYWORD_ONLY for p in required)
    return tuple(p.name for p in required) if is_known else ()


def named_variables(function: Callable[..., Any]) -> tuple[str, ...]:
    """The names of a function's arguments if they are `scalar` and any others of `STATE`."""
    names = _state_names(function)
    return names if "scalar" in names else ()


def misnamed_arguments(function: Callable[..., Any]) -> tuple[str, ...]:
    """A function's argument names, if they are from `STATE` but would get other variables."""
    names = _state_names(function)
    return names if len(names) > 1 and names != variables_of(function) else ()


def variables_of(function: Callable[..., Any]) -> tuple[str, ...]:
    """The variables that a function of the state receives, by its arguments' names or number."""
    if names := named_variables(function):
        return names
    return {1: ("u",), 3: STATE[2:5], 5: STATE[:5], 6: STATE}[arity(function)]


def checked_function(
    function: Callable[..., Any], *signatures: Sequence[str]
) -> Callable[..., Any]:
    """The function, if it takes the arguments of one of these signatures.

    If the first signature has `scalar`, the function may instead take that and any others by name.
    """
    try:
        count = arity(function)
        if (names := named_variables(function)) and set(names) <= set(signatures[0]):
            return function
    except (TypeError, ValueError):
        count = -1
    if count not in map(len, signatures):
        forms = " or ".join(f"({', '.join(signature)})" for signature in signatures)
        by_name = ", or `scalar` and any of those by name" if "scalar" in signatures[0] else ""
        raise InputError(f"the function must take {forms}{by_name}")
    return function
