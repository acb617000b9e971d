"""The declaration of each argument of `Problem`: its check, its flag and any terms."""

import importlib
import os
from typing import Any

import numpy as np

from ..errors import chosen
from ..expressions.parametric import checked_g
from ..inputs.domains import Domain
from ..inputs.fields import (
    SEEDED,
    checked_scalar,
    checked_vector,
    repeatable,
    scalar_values,
    vector_values,
)
from ..inputs.random_field import RandomField
from ..inputs.reading.arrays import two_by_two
from ..inputs.starts import SavedVelocity, potential_of
from ..inputs.velocities import FIELD_FILES, read_velocity
from ..options.option import Option, auto_or, positive
from ..options.parsing import MANY, assignments, components
from ..physics.term import Argument
from .parameters.values import checked_parameters


def _checked_initial(initial: Any, domain: Domain) -> Any:
    if isinstance(initial, str | os.PathLike) or hasattr(initial, "data_vars"):
        initial = read_velocity(initial)
    if isinstance(initial, SavedVelocity | RandomField):
        return initial
    if potential := potential_of(initial):
        return type(initial)(repeatable(potential[1], domain, scalar_values, "initial"))
    vector = checked_vector(initial, "xy", SEEDED)
    if isinstance(initial, list | np.ndarray):
        vector = two_by_two(vector, domain)
    return repeatable(vector, domain, vector_values, "initial")


def _checked_pressure(pressure: Any, domain: Domain) -> Any:
    return repeatable(checked_scalar(pressure), domain, scalar_values, "initial_pressure")


def _read_start(text: str) -> Any:
    return text if text.lower().endswith(FIELD_FILES) else components(text)


def _checked_calculus(name: str, sense: object) -> str:
    return chosen(name, str(sense).replace("ô", "o"), ("ito", "stratonovich"))


_WITHOUT_TERMS = {
    "initial": Argument(
        Option('"U, V" in x and y, or a file', "FIELD", read=_read_start), fit=_checked_initial
    ),
    "g": Argument(
        Option('the factor of the noise: 1, "2 - cos(u)" or "v, -u"', "G", checked_g, components)
    ),
    "initial_pressure": Argument(Option(), fit=_checked_pressure),
    "inner_product_scale": Argument(Option(check=auto_or(positive))),
    "calculus": Argument(Option("ito (default) or stratonovich", "SENSE", _checked_calculus)),
    "parameters": Argument(
        Option(
            'what expressions may name: A=1, "Re=20, 40" or "Re=uniform(20, 40)"',
            "NAME=VALUE",
            read=assignments,
            parsing=MANY,
        ),
        fit=checked_parameters,
    ),
}


def declaration(name: str) -> Argument:
    """An argument that adds terms is declared as `ARGUMENT` in the module physics/`name`.py."""
    if name in _WITHOUT_TERMS:
        return _WITHOUT_TERMS[name]
    declared: Argument = importlib.import_module(f"..physics.{name}", __package__).ARGUMENT
    return declared
