"""The terms of a `Scalar`: its own equation as a tracer, and its buoyancy."""

from __future__ import annotations

import collections
import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..errors import about
from ..expressions.parametric import varies_in_time
from ..inputs.domains import Domain
from ..inputs.fields import is_array, is_seeded, repeatable, scalar_values
from ..inputs.noises import AnyNoise, RingNoise, SpectralNoise, motion_numbers, wave_modes
from ..inputs.scalar import Scalar, reference_points
from ..inputs.starts import SavedVelocity, generator
from ..kernels.formulas.callbacks import values_of
from ..kernels.formulas.functions import CompiledFunction, compile_field
from ..kernels.jit.compiling import Array
from ..kernels.jit.hooks import Hook
from ..kernels.monitors.series import FIRST_TRACER, field_products, tracer_variance
from ..kernels.spaces.box.basis import basis as line_basis
from ..kernels.spaces.operators import potential
from ..kernels.spaces.rectangle import SIDES
from ..kernels.terms.equation import WALL_FIELDS
from ..kernels.terms.noise import Dense, Noise, Separable, Sparse, factor_size, new_noise
from ..kernels.terms.sine_modes import SineNoise
from ..kernels.terms.tracer import buoyancy_force, hydrostatic_pressure, showing, with_shown
from ..kernels.terms.tracer_sources import (
    TracerFormula,
    additive_noise,
    fixed_source,
    noise_factor,
    reaction,
    stored_source,
    timed_source,
)
from ..options.option import Option, instance
from ..options.types import Coefficient
from .moving_walls import wall_changes
from .noise_modes import (
    first_later_motion,
    is_stratonovich,
    needs_of,
    table_of,
    traced_modes,
    wave_entries,
)
from .roles import Force, Role, TracerTerm
from .series import FORCE_INJECTION
from .term import Argument, BuildContext, Model, ProblemView, Series, Term, adds_nothing
from .tracer_basis import TracerBasis

if TYPE_CHECKING:
    from ..kernels.adjoint.trace import Trace


def _compiled(context: BuildContext, name: str, given: object) -> CompiledFunction:
    with about("scalar's " + name.removeprefix("scalar's ")):
        return context.compiled(name, given, functools.partial(compile_field, single=True))


def _formula(basis: TracerBasis, function: CompiledFunction) -> TracerFormula:
    show, ops = basis.shown_at_nodes(0) if "scalar" in function.reads else Hook(), basis.ops
    return TracerFormula(
        ops.space, function.address, ops.tables.coordinates, show, 2 + basis.slots.number
    )


def _source(context: BuildContext, given: object) -> Array | CompiledFunction:
    """A source's values on the grid if it is steady and the same in all samples, or its code."""
    if is_array(given):
        return context.inputs["scalar_source"]
    source, domain = _compiled(context, "source", given), context.ops.domain
    if source.reads or source.reads_parameters or source.reads_fields or not source.repeatable:
        return source
    return values_of(source.address, (0, 0, domain.x[:, None], domain.y), 0.0)[0]


def _with_source(
    term: TracerTerm, source: Array | CompiledFunction, context: BuildContext
) -> TracerTerm:
    ops, tracer = term.basis.ops, term.tracer
    if not isinstance(source, CompiledFunction):
        return term._replace(
            tracer=tracer._replace(source=fixed_source(ops, ops.coefficients(source)))
        )
    if source.reads_fields:
        graph = context.graph()
        field = graph.scope.coefficients(source.trees[0])
        own = field if term.basis.conduction.same_basis else graph.rebased(field, ops.space, True)
        coupling = tracer.coupling + showing(ops, tracer) + graph.source(own)
        stiffness = graph.stiffness([field], [term.name]) if context.vorticity_form else Hook()
        stiffness = with_shown(ops, tracer, stiffness) if stiffness else stiffness
        tracer = tracer._replace(coupling=coupling, is_coupled=1, reads_u=1)
        return term._replace(tracer=tracer, stiffness=stiffness)
    formula = _formula(term.basis, source)
    if source.reads - {"time"}:
        tracer = tracer._replace(coupling=tracer.coupling + reaction(ops, formula), is_coupled=1)
        return term._replace(tracer=tracer, source=source.trees[0] if source.trees else None)
    if source.reads or not source.repeatable:
        return term._replace(tracer=tracer._replace(source=timed_source(ops, formula)))
    prepare, add = stored_source(ops, formula)
    return term._replace(tracer=tracer._replace(source=add), prepare=prepare)


def _noise_table(context: BuildContext, basis: TracerBasis, noise: AnyNoise, gain: float) -> Noise:
    ops, is_sine = basis.ops, isinstance(noise, SineNoise)
    table: Separable | Dense | Sparse
    if isinstance(noise, RingNoise | SpectralNoise):  # Each wave has the variance of its velocity.
        m, velocity = wave_modes(noise, context.problem.domain)
        table = wave_entries(ops, m, np.hypot(*velocity.T)[:, None])
    else:
        table = table_of(ops, noise, _modes_on_grid(context), is_sine)
    term = new_noise(ops.tables, table, 0, (gain, gain))
    return term._replace(at_nodes=int(is_sine), components=1)


def _modes_on_grid(context: BuildContext) -> Array | None:
    modes = context.inputs.get("scalar_modes")
    return None if modes is None else modes[:, None]


def _with_noise(
    term: TracerTerm, noise: AnyNoise, given_g: Any, context: BuildContext
) -> TracerTerm:
    basis, first = term.basis, first_later_motion(context.problem)
    g = None if isinstance(given_g, float) else _compiled(context, "scalar's g", given_g)
    table = _noise_table(context, basis, noise, 1.0 if g else given_g)
    hook = additive_noise(basis.ops, table, first)
    if g:
        is_corrected = "scalar" in g.reads and is_stratonovich(noise, context.problem)
        hook += noise_factor(basis.ops, _formula(basis, g), is_corrected)
    motions = first, first + motion_numbers(noise, context.problem.domain).size
    tracer = term.tracer._replace(
        noise=hook, motions=motions, correlation_time=noise.correlation_time
    )
    return term._replace(tracer=tracer, factors=factor_size(table))


def _buoyancy(name: str, b: Any, basis: TracerBasis, old_rules: bool) -> Force:
    """The force bθ, with the pressure that balances the buoyancy of the tracer's offset."""
    ops, pressure = basis.flow_ops, Hook()
    if ops.domain.WALLS and not old_rules:
        uniform_force = np.multiply.outer(b, ops.uniform / basis.conduction.height)
        of_offset = ops.apply(potential, uniform_force, ops.zeros())
        pressure = hydrostatic_pressure(ops, basis.conduction, of_offset)
    add = buoyancy_force(ops, b, basis.slots.number)
    return Force(
        add, [name], buoyancy=math.hypot(*b), starts_balanced=not old_rules, pressure=pressure
    )


def _build(name: str, scalar: Scalar, context: BuildContext) -> Iterator[Role]:
    domain, start = context.problem.domain, context.inputs.get("scalar_initial")
    if start is None and is_seeded(scalar.initial):
        start = scalar_values(scalar.initial, domain, generator(0, 0))
    level = None if context.old_rules else 0.0 if start is None else float(np.median(start))
    basis = TracerBasis(context.ops, context.slots[name], scalar.wall_values(domain), level)
    term = TracerTerm(name, basis, basis.tracer(float(scalar.diffusivity)), None, Hook(), 0)
    if any(map(varies_in_time, (scalar.walls or {}).values())):
        graph, place = context.graph(), context.room.reserve(WALL_FIELDS)
        values, laplacian = wall_changes(graph, basis, scalar, 0.0)
        hook = graph.stored([values, float(scalar.diffusivity) * laplacian], place)
        term = term._replace(tracer=term.tracer._replace(walls=hook, walls_place=place))
    if scalar.source is not None:
        term = _with_source(term, _source(context, scalar.source), context)
    yield term if scalar.noise is None else _with_noise(term, scalar.noise, scalar.g, context)
    if any(scalar.buoyancy):
        yield _buoyancy(name, scalar.buoyancy, basis, context.old_rules)


def _wall_derivatives(
    given: Scalar, own: Scalar, trace: Trace, domain: Domain
) -> dict[str, dict[str, Array]]:
    """The derivatives of the values along each Dirichlet wall, by parameter and by wall."""
    zeros = {wall: 0 * values for wall, values in own.wall_values(domain).items()}
    derivatives = collections.defaultdict[str, dict[str, Array]](zeros.copy)
    for wall, values in (given.walls or {}).items():
        for name, derivative in trace.derivatives(
            values, reference_points(values, domain, wall)
        ).items():
            derivatives[name][wall] = derivative.ravel()
    return derivatives


def _derive(name: str, given: Scalar, trace: Trace, model: Model) -> None:
    from .scalar_trace import TracerGraph  # A plain run does without it.

    context, basis, own = model.context, model.tracers[name], model.context.problem.scalar
    assert own is not None
    walls = _wall_derivatives(given, own, trace, context.problem.domain)
    is_skew = not model.equation.tracers[basis.slots.number].show_to_forces
    trace.tracers.append(
        graph := TracerGraph(trace, name, basis, trace.number(given.diffusivity), walls, is_skew)
    )
    if any(map(varies_in_time, (own.walls or {}).values())):
        graph.add_walls(functools.partial(wall_changes, trace, basis, given))
    if own.source is not None:
        graph.add_source(_source(context, own.source))
    if given.noise is not None and own.noise is not None:
        table, first = (
            _noise_table(context, basis, own.noise, 1.0),
            first_later_motion(context.problem),
        )
        noises, modes = (given.noise, own.noise), _modes_on_grid(context)
        components = traced_modes(trace, noises, modes, table, first, basis.ops)
        g = context.functions.get("scalar's g") or trace.number(cast(Coefficient, given.g))
        graph.add_noise(components, g, is_stratonovich(own.noise, context.problem))
    if any(given.buoyancy):
        b = list(map(trace.number, given.buoyancy))
        trace.forces.append(lambda stage: [graph.less_offset(stage).scaled(part) for part in b])


def _series(name: str, domain: Domain) -> tuple[Series, ...]:
    """The variance, and the mean of κ∂θ/∂n over each wall."""

    def variance(model: Model) -> Hook:
        return tracer_variance(model.ops, model.context.slots[name].number)

    def fluxes(model: Model) -> Hook:
        number, fields = (
            model.context.slots[name].number,
            np.zeros((len(domain.WALLS), *domain.modes)),
        )
        diffusivity = model.equation.tracers[number].diffusivity
        for flux, wall in zip(fields, domain.WALLS, strict=True):
            axis, end = SIDES[wall]
            line = line_basis(domain.modes[axis], domain.size[axis])
            outward = (1 if end else -1) * line.derivative[end] / line.weights
            flux += np.expand_dims(outward, 1 - axis) * diffusivity / domain.size[1 - axis]
        return field_products(model.ops, fields, FIRST_TRACER + number)

    spread = Series(f"{name}_variance", f"variance of the {name} over the domain", variance)
    meaning = f"mean flux of the {name} into the fluid"
    flux = Series(f"{name}_flux", meaning, fluxes, along="wall", labels=domain.WALLS)
    return (spread, flux) if domain.WALLS else (spread,)


def tracer_terms(name: str, scalar: Scalar, problem: ProblemView) -> Iterator[Term]:
    """The terms of a scalar that the state keeps under this name.

    The kernels and the state take any number of tracers. The start, the Brownian motions, the
    derivatives and the output know only `Problem.scalar`, so a second tracer shares or lacks those.
    """

    def inputs() -> dict[str, Array]:
        own, saved = scalar.inputs(problem.domain), problem.initial
        if isinstance(saved, SavedVelocity) and saved.scalar is not None:
            own["scalar_initial"] = saved.on(problem.domain, saved.scalar)
        return own

    yield Term(
        name,
        functools.partial(_build, name, scalar),
        derive=functools.partial(_derive, name, scalar),
        series=_series(name, problem.domain),
        inputs=inputs,
        functions={"source": scalar.source, "scalar's g": scalar.g},
        tracer=name,
        suspect="" if scalar.source is None else "the scalar's source",
    )
    g = "the scalar's g" if scalar.noise and not isinstance(scalar.g, float) else ""
    yield Term("the scalar's noise", derive=adds_nothing, suspect=g, needs=needs_of(scalar.noise))
    if any(scalar.buoyancy):  # Its force needs the tracer's basis, and so is built with that.
        yield Term("buoyancy", derive=adds_nothing, series=(FORCE_INJECTION,), feeds=True)


def _checked_start(scalar: Scalar, domain: Domain) -> Scalar:
    start = repeatable(scalar.initial, domain, scalar_values, "initial")
    return dataclasses.replace(scalar, initial=start)


ARGUMENT = Argument(
    Option(check=instance(Scalar, "a Scalar or None")),
    functools.partial(tracer_terms, "scalar"),
    _checked_start,
)
