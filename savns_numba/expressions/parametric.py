"""Text that names parameters. It is kept as it is until a problem gives them values."""

import functools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..errors import InputError
from .arguments import real
from .notation import normal_form, to_python
from .parser import FUNCTION_NAMES, parse
from .signatures import STATE
from .trees import Tree, variables_in

VARIABLES = (*STATE, "k", "p", "vorticity", "rng")
"""What some expression or function may read, and no parameter can be called."""

parsed = functools.lru_cache(maxsize=1024)(parse)


class ParametricExpression(str):
    """An expression in some `variables` and in the parameters of some `names`."""

    variables: tuple[str, ...]
    names: tuple[str, ...]

    @property
    def tree(self) -> Tree:
        """With both as its variables."""
        return parsed(str(self), (*self.variables, *self.names))

    def filled(self, numbers: Mapping[str, float]) -> str:
        """The text with these numbers in the place of their names."""
        return self._with({name: f"({number!r})" for name, number in numbers.items()})

    def spelt_as(self, names: Iterable[str]) -> str:
        """The text with each letter that has two forms in the form that these names have."""
        return self._with({name: name for name in names})

    def _with(self, texts: Mapping[str, str]) -> str:
        new = {normal_form(name): text for name, text in texts.items()}
        words = to_python(self, FUNCTION_NAMES).split()
        return " ".join(new.get(normal_form(word), word) for word in words)


@functools.lru_cache(maxsize=1024)
def _names(text: str) -> tuple[str, ...]:
    try:
        words = re.findall(r"(?<![\w.])[^\W\d]\w*", to_python(text, FUNCTION_NAMES))
        found = variables_in(parse(text, (*VARIABLES, *words)))
    except InputError:
        return ()
    return tuple(sorted(found.difference(VARIABLES)))


def parametric_expression(value: Any, variables: Sequence[str] = ()) -> ParametricExpression | None:
    """The value, if it is text with names that can only be those of parameters."""
    if not isinstance(value, str) or not (names := _names(str(value))):
        return None
    text = ParametricExpression(value)
    text.variables, text.names = tuple(variables), names
    text.tree  # noqa: B018  (It refuses a variable that has no meaning here.)
    return text


def amount(name: str, value: Any, least: float = -math.inf, *, positive: bool = False) -> Any:
    """A number of the equation: a `real`, or text that names parameters."""
    try:
        return parametric_expression(value) or real(name, value, least, positive=positive)
    except InputError:
        return real(name, value, least, positive=positive)
