"""The terms of a scalar: its own equation, and its buoyancy."""

from __future__ import annotations

import collections
import functools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import about
from ..inputs.domains import Domain
from ..inputs.fields import is_array, is_seeded, scalar_values
from ..inputs.noises import AnyNoise, RingNoise, SpectralNoise, motion_numbers, wave_modes
from ..inputs.starts import SavedVelocity, generator
from ..kernels.formulas.callbacks import values_of
from ..kernels.formulas.functions import CompiledFunction, compile_field
from ..kernels.jit.compiling import Array
from ..kernels.jit.hooks import Hook
from ..kernels.terms.equation import Equation, ScalarEquation
from ..kernels.terms.noise import Noise, factor_size, new_noise
from ..kernels.terms.scalar.carrying import ScalarTerms, scalar_series
from ..kernels.terms.scalar.sources import (
    ScalarNoise,
    kept_source,
    noise_hook,
    shown_at_nodes,
    with_source,
)
from ..kernels.terms.series import FORCE_INJECTION
from ..kernels.terms.sine_modes import SineNoise
from ..kernels.terms.stiffness import source_stiffness
from ..kernels.terms.term import Parts, Site, Term, adds_nothing
from ..problem.scalar import Scalar, wall_points
from .noise import needs_of, table_of, traced_modes, wave_entries

if TYPE_CHECKING:
    from ..kernels.adjoint.trace import Trace
    from ..problem.definition import Problem


def _compiled(site: Site, name: str, field: Any) -> CompiledFunction:
    with about("scalar's " + name.removeprefix("scalar's ")):
        site.compiled[name] = site.shared(
            name, [field], lambda: compile_field(field, site.ops.domain, True, site.parameters)
        )
    return site.compiled[name]


def _source(site: Site, source: Any) -> Array | CompiledFunction:
    """Its values on the grid, if it is steady and the same in all samples."""
    if is_array(source):
        return site.values["scalar_source"]
    callback, domain = _compiled(site, "source", source), site.ops.domain
    if callback.reads or callback.reads_parameters or not callback.repeatable:
        return callback
    return values_of(callback.address, (0, 0, domain.x[:, None], domain.y), 0.0)[0]


def _table(site: Site, terms: ScalarTerms, noise: AnyNoise, gain: float, domain: Domain) -> Noise:
    ops, sine = terms.ops, isinstance(noise, SineNoise)
    if isinstance(noise, RingNoise | SpectralNoise):  # Each wave with the variance of its velocity.
        m, velocity = wave_modes(noise, domain)
        table = wave_entries(ops, m, np.hypot(*velocity.T)[:, None])
    else:
        modes = site.values.get("scalar_modes")
        table = table_of(ops, noise, None if modes is None else modes[:, None], sine)
    return new_noise(ops.tables, table, 0, (gain, gain))._replace(at_nodes=int(sine), components=1)


def _noise(site: Site, terms: ScalarTerms, scalar: Scalar, problem: Problem) -> tuple[Hook, int]:
    """Its hook, and the `factors` that it needs."""
    if (noise := scalar.noise) is None:
        return Hook(), 0
    g = None if isinstance(scalar.g, float) else _compiled(site, "scalar's g", scalar.g)
    term = _table(site, terms, noise, 1.0 if g else scalar.g, problem.domain)
    own = ScalarNoise(term, motion_numbers(problem.noise, problem.domain).size)
    smooth = problem.calculus != "ito" or noise.correlation_time > 0
    return noise_hook(terms, own, g, smooth), factor_size(term)


def _derive(given: Scalar, trace: Trace) -> None:
    from ..kernels.adjoint.scalar import ScalarTrace

    site, problem, own = trace.site, trace.problem, trace.problem.scalar
    assert site.scalar is not None
    slopes = collections.defaultdict[str, dict[str, Array]](dict)
    for wall, field in given.walls.items():
        for name, slope in trace.slopes(field, wall_points(problem.domain, wall)).items():
            slopes[name][wall] = slope.ravel()
    walls = own.wall_values(problem.domain)
    by_name = {
        n: {wall: some.get(wall, 0 * v) for wall, v in walls.items()} for n, some in slopes.items()
    }
    trace.scalar = traced = ScalarTrace(
        trace, site.scalar, trace.number(given.diffusivity), by_name
    )
    if own.source is not None:
        traced.take_source(_source(site, own.source))
    if given.noise is not None:
        term, modes = (
            _table(site, site.scalar, own.noise, 1.0, problem.domain),
            site.values.get("scalar_modes"),
        )
        first = motion_numbers(problem.noise, problem.domain).size
        modes = None if modes is None else modes[:, None]
        components = traced_modes(
            trace, (given.noise, own.noise), modes, term, first, site.scalar.ops
        )
        g = site.compiled.get("scalar's g") or trace.number(given.g)
        traced.take_noise(
            components, g, problem.calculus != "ito" or own.noise.correlation_time > 0
        )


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
        source = None if scalar.source is None else _source(site, scalar.source)
        noise, factors = _noise(site, terms, scalar, problem)

        def equation(_: Equation) -> ScalarEquation:
            buoyant = "scalar" in site.reads["forces"]
            own = terms.equation(buoyant, not buoyant or site.old_rules)
            own = own._replace(
                noise=noise, correlation_time=getattr(scalar.noise, "correlation_time", 0.0)
            )
            if "scalar" in site.reads["noise"]:
                own = own._replace(show_to_g=shown_at_nodes(terms, 1))
            return own if source is None else with_source(own, terms, source)

        return {
            "scalar": equation,
            "factors": factors,
            "prepare": kept_source(terms, source),
            "source_stiffness": lambda _: source_stiffness(site, math.hypot(*scalar.buoyancy)),
        }

    def buoyancy(site: Site) -> Parts:
        assert site.scalar is not None
        return site.scalar.buoyancy(scalar.buoyancy, site.old_rules)

    def trace_buoyancy(trace: Trace) -> None:
        b, traced = [trace.number(part) for part in scalar.buoyancy], trace.scalar
        assert traced is not None
        trace.forces.append(lambda stage: [traced.shown(stage.theta).scaled(part) for part in b])

    yield Term(
        "scalar",
        build,
        functions={"source": scalar.source, "scalar's g": scalar.g},
        inputs=inputs,
        series=scalar_series(domain, scalar.diffusivity),
        derive=functools.partial(_derive, scalar),
        suspect="" if scalar.source is None else "the scalar's source",
    )
    gain = "the scalar's g" if scalar.noise and not isinstance(scalar.g, float) else ""
    yield Term(
        "the scalar's noise", needs=needs_of(scalar.noise), suspect=gain, derive=adds_nothing
    )
    if any(scalar.buoyancy):
        yield Term(
            "buoyancy",
            buoyancy,
            reads=["scalar"],
            series=(FORCE_INJECTION,),
            feeds=True,
            derive=trace_buoyancy,
        )
