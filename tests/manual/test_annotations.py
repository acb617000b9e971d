"""Each public argument has a type that tells a user's editor what it takes."""

import inspect
import re
import typing

import pytest

import savns_numba as sv
from savns_numba.derivatives.linearization import Linearization

PUBLIC = {name: getattr(sv, name) for name in sv.__all__} | {"Linearization": Linearization}


def functions_of(item):
    """A function itself, or a class's constructor, public methods and setters."""
    if not inspect.isclass(item):
        return [item]
    members = [member for name, member in vars(item).items() if not name.startswith("_")]
    found = [getattr(one, "fset", getattr(one, "__func__", one)) for one in members]
    return list(filter(inspect.isfunction, [item.__init__, *found]))


def has_any(annotation):
    """NumPy's own types hold `Any` for shapes and dtypes, which does not count."""
    if isinstance(annotation, str):
        return bool(re.search(r"\bAny\b", annotation))
    if isinstance(annotation, list):
        return any(map(has_any, annotation))
    if getattr(typing.get_origin(annotation), "__module__", "").startswith("numpy"):
        return False
    is_any = annotation is typing.Any or annotation is inspect.Parameter.empty
    return is_any or any(map(has_any, typing.get_args(annotation)))


@pytest.mark.parametrize("name", PUBLIC)
def test_no_public_argument_is_any(name):
    untyped = [
        f"{function.__name__}({argument.name})"
        for function in functions_of(PUBLIC[name])
        for argument in inspect.signature(function).parameters.values()
        if argument.name not in ("self", "cls") and has_any(argument.annotation)
    ]
    assert not untyped
