"""The terms of a scalar: its own equation, and its buoyancy."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ...kernels.inputs.callbacks import values_of
from ...kernels.inputs.errors import about
from ...kernels.inputs.features import Need
from ...kernels.inputs.functions import from_function
from ...kernels.inputs.multiplier import from_expressions, tree_of
from ...kernels.jit.compiling import Array
from ...kernels.spaces.field_ops import FieldOps
from ...kernels.terms.equation import Equation, ScalarEquation
from ...kernels.terms.noise import factor_size, new_noise
from ...kernels.terms.scalar import ScalarNoise, ScalarTerms, scalar_series
from ...kernels.terms.series import FORCE_INJECTION
from ...kernels.terms.sine_modes import SineNoise
from ...kernels.terms.term import Parts, Site, Term
from ..fields import (
    is_array,
    is_seeded,
    scalar_values,
)
from ..noises import (
    RingNoise,
    SpectralNoise,
    motion_numbers,
    wave_modes,
)
from ..scalar import Scalar
from ..starts import SavedVelocity, generator
from .noise import needs_of, table_of, wave_entries

if TYPE_CHECKING:
    from ..definition import Problem


def _source(site: Site, source: Any) -> Array | int | None:
    """Values on the grid if it is steady, and else the address of its callback."""
    if source is None or is_array(source):
        return site.values.get("scalar_source")
    domain = site.ops.domain
    with about("scalar's source"):
        if callable(source):
            callback = from_function(lambda x, y, t: (source(x, y, t), 0.0), domain)
        else:
            callback = from_expressions(tree_of(source, "xyt"), 0.0)
    site.compiled["source"] = callback
    if callback.reads or not callback.repeatable:
        return callback.address
    return values_of(callback.address, (0, 0, domain.x[:, None], domain.y), 0.0)[0]


def _noise(site: Site, ops: FieldOps, scalar: Scalar, problem: Problem) -> ScalarNoise | None:
    if (noise := scalar.noise) is None:
        return None
    sine = isinstance(noise, SineNoise)
    if isinstance(noise, RingNoise | SpectralNoise):  # Each wave with the variance of its velocity.
        m, velocity = wave_modes(noise, problem.domain)
        table = wave_entries(ops, m, np.hypot(*velocity.T)[:, None])
    else:
        modes = site.values.get("scalar_modes")
        table = table_of(ops, noise, None if modes is None else modes[:, None], sine)
    term = new_noise(ops.tables, table, 0, (scalar.g,) * 2)
    first = motion_numbers(problem.noise, problem.domain).size
    return ScalarNoise(term._replace(at_nodes=int(sine), components=1), first)


def scalar_terms(scalar: Scalar, problem: Problem) -> Iterator[Term]:
    """What a `Scalar` adds to a problem."""
    domain = problem.domain

    def inputs() -> dict[str, Array]:
        if isinstance(saved := problem.initial, SavedVelocity) and saved.scalar is not None:
            return scalar.inputs(domain) | {"scalar_initial": saved.on(domain, saved.scalar)}
        return scalar.inputs(domain)

    def build(site: Site) -> Parts:
        start, walls = site.values.get("scalar_initial"), scalar.wall_values(domain)
        if start is None and is_seeded(scalar.initial):
            start = scalar_values(scalar.initial, domain, generator(0, 0))
        level = None if site.old_rules else 0.0 if start is None else float(np.median(start))
        site.scalar = terms = ScalarTerms(site.ops, scalar.diffusivity, walls, level)
        source, noise = _source(site, scalar.source), _noise(site, terms.ops, scalar, problem)

        def equation(_: Equation) -> ScalarEquation:
            buoyant = "scalar" in site.reads["forces"]
            return terms.equation(source, noise, buoyant, not buoyant or site.old_rules)

        return {"scalar": equation, "factors": factor_size(noise.noise) if noise else 0}

    def buoyancy(site: Site) -> Parts:
        assert site.scalar is not None
        return site.scalar.buoyancy(scalar.buoyancy, site.old_rules)

    yield Term(
        "scalar",
        build,
        needs=[Need.SCALAR],
        functions={"source": scalar.source},
        inputs=inputs,
        series=scalar_series(domain, scalar.diffusivity),
        suspect="" if scalar.source is None else "the scalar's source",
    )
    yield Term("the scalar's noise", needs=needs_of(scalar.noise))
    if any(scalar.buoyancy):
        yield Term("buoyancy", buoyancy, reads=["scalar"], series=(FORCE_INJECTION,), feeds=True)
