"""The series that every run records, and those that several terms share."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from ..kernels.jit.compiling import Array
from ..kernels.jit.hooks import Hook
from ..kernels.monitors.series import (
    FIRST_TRACER,
    field_products,
    force_power,
    in_column,
    reported_number,
    squared_norm,
)
from ..kernels.spaces.field_ops import FieldOps
from .term import Model, Series, Term


def reported(name: str, meaning: str, summed: bool = False) -> Series:
    """The series of one of the `Reported` numbers."""
    return Series(name, meaning, lambda model: reported_number(model.ops, name), summed=summed)


FLOW_SERIES = (
    Series("energy", "half the integral of |u|^2", lambda model: squared_norm(model.ops, 0.5)),
    Series(
        "enstrophy",
        "half the integral of the squared vorticity",
        lambda model: squared_norm(model.ops, 0.5, of_vorticity=True),
    ),
    reported("xi", "auxiliary variable of convection"),
    reported("eta", "auxiliary variable of the noise"),
    reported("energy_residual", "change of energy that the budget does not explain"),
)
"""The series of every run. A sample fails unless the first two are finite."""


@functools.cache
def power_series(name: str, meaning: str) -> Series:
    """The power of all those forces whose `Force.series` is this name."""

    def diagnostic(model: Model) -> Hook:
        own = Hook.of_all(force.add for force in model.forces if force.series == name)
        return force_power(model.ops, own)

    return Series(name, meaning, diagnostic, sign=1)


FORCE_INJECTION = power_series("force_injection", "energy that the forces give per unit time")


def dissipation(kind: str, term: str, diagnostic: Callable[[Model], Hook]) -> Series:
    """The series `kind`_dissipation, of the power that a term takes from the flow."""
    return Series(f"{kind}_dissipation", f"energy that {term} takes per unit time", diagnostic, -1)


def probes(name: str, meaning: str, points: Array) -> Series:
    """The series of the values of u, v or a tracer at some points."""

    def diagnostic(model: Model) -> Hook:
        domain, slots = model.ops.domain, model.context.slots.get(name)
        x, y = (domain.interpolation(axis, points[:, axis]) for axis in (0, 1))
        which = FIRST_TRACER + slots.number if slots else "uv".index(name)
        return field_products(
            model.ops, x[:, :, None] * y[:, None] / domain.weights, which, bool(slots)
        )

    return Series(
        f"{name}_probe", meaning, diagnostic, along="probe", labels=tuple(range(len(points)))
    )


def series_of_terms(terms: Iterable[Term]) -> list[Series]:
    """The series of some terms. One that several of them share is listed once."""
    return list(dict.fromkeys(series for term in terms for series in term.series))


def column_names(series: Iterable[Series]) -> tuple[str, ...]:
    """The names in a row of these series."""
    distinct = {one.columns[0]: one for one in series}.values()
    return tuple(name for one in distinct for name in one.columns)


def column_places(names: Sequence[str]) -> dict[str, int | slice]:
    """The place of each name in a row, or the stretch of those that are repeated."""
    last = {name: i for i, name in enumerate(names)}
    firsts = [0, *(i + 1 for i in last.values())]
    pairs = zip(last.items(), firsts, strict=False)
    return {name: i if i == first else slice(first, i + 1) for (name, i), first in pairs}


def values_of_series(
    one: Series, rows: Mapping[str, Array], unknown: Array
) -> tuple[tuple[str, ...], Array]:
    """A series' own dimensions, and its values from rows by name. `unknown` fills any gap."""
    if one.along:
        return (one.along,), np.stack([rows.get(name, unknown) for name in one.columns], axis=-1)
    sizes = dict(one.axes)
    return tuple(sizes), rows.get(one.columns[0], unknown).reshape(*unknown.shape, *sizes.values())


def in_columns(
    ops: FieldOps, diagnostics: Iterable[tuple[Series, Hook]], names: Sequence[str]
) -> Hook:
    """The kernels of some series, each put at its place in a row of these names."""
    return Hook.of_all(
        [in_column(ops, hook, names.index(one.columns[0])) for one, hook in diagnostics]
    )
