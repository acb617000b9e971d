"""The terms of a `Scalar`: its own equation as a tracer, and its buoyancy."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..errors import about
from ..expressions.parametric import varies_in_time
from ..expressions.trees import substituted
from ..inputs.domains import Domain
from ..inputs.fields import is_array, is_seeded, repeatable, scalar_values
from ..inputs.noises import AnyNoise, RingNoise, SpectralNoise, motion_numbers, wave_modes
from ..inputs.scalar import (
    UNNAMED,
    Scalar,
    Scalars,
    by_name,
    called,
    checked_scalars,
    own_key,
    reference_points,
)
from ..inputs.starts import SavedVelocity, generator
from ..kernels.fields.sample import NO_STEP
from ..kernels.formulas.callbacks import values_of
from ..kernels.formulas.functions import CompiledFunction, compile_field
from ..kernels.jit.compiling import Array
from ..kernels.jit.hooks import Hook
from ..kernels.monitors.series import FIRST_TRACER, field_products, tracer_variance
from ..kernels.spaces.box.basis import basis as line_basis
from ..kernels.spaces.operators import potential
from ..kernels.spaces.rectangle import SIDES
from ..kernels.terms import tracer_transport
from ..kernels.terms.equation import WALL_FIELDS
from ..kernels.terms.noise import Dense, Noise, Separable, Sparse, factor_size, new_noise
from ..kernels.terms.sine_modes import SineNoise
from ..kernels.terms.tracer import (
    buoyancy_force,
    conduction_advection,
    hydrostatic_pressure,
    showing,
    tracer_advection,
    with_shown,
)
from ..kernels.terms.tracer_sources import (
    TracerFormula,
    additive_noise,
    fixed_source,
    noise_factor,
    reaction,
    stored_source,
    timed_source,
)
from ..options.option import Option
from ..options.types import Coefficient
from .moving_walls import wall_changes
from .noise_modes import (
    first_scalar_motion,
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
from .transport import displacement_of

if TYPE_CHECKING:
    from ..kernels.adjoint.trace import Trace


def _compiled(context: BuildContext, name: str, key: str, given: object) -> CompiledFunction:
    with about(f"{name}'s " + key.removeprefix("scalar's ")):
        compile = functools.partial(compile_field, single=True)
        return context.compiled(own_key(key, name), given, compile)


def _formula(basis: TracerBasis, function: CompiledFunction) -> TracerFormula:
    show, ops = basis.shown_at_nodes(0) if "scalar" in function.reads else Hook(), basis.ops
    return TracerFormula(
        ops.space, function.address, ops.tables.coordinates, show, 2 + basis.slots.number
    )


def _source(context: BuildContext, name: str, given: object) -> Array | CompiledFunction:
    """A source's values on the grid if it is steady and the same in all samples, or its code."""
    if is_array(given):
        return context.inputs[own_key("scalar_source", name)]
    source, domain = _compiled(context, name, "source", given), context.ops.domain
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
        field = graph.scope.coefficients(substituted(source.trees[0], {UNNAMED: term.name}))
        own = field if term.basis.conduction.same_basis else graph.rebased(field, ops.space, True)
        coupling = tracer.coupling + showing(ops, tracer) + graph.source(own)
        tracer = tracer._replace(coupling=coupling, is_coupled=1, reads_u=1)
        return term._replace(tracer=tracer, reads=source.scalars - {term.name})
    formula = _formula(term.basis, source)
    if source.reads - {"time"}:
        tracer = tracer._replace(coupling=tracer.coupling + reaction(ops, formula), is_coupled=1)
        return term._replace(tracer=tracer, source=source.trees[0] if source.trees else None)
    if source.reads or not source.repeatable:
        return term._replace(tracer=tracer._replace(source=timed_source(ops, formula)))
    prepare, add = stored_source(ops, formula)
    return term._replace(tracer=tracer._replace(source=add), prepare=prepare)


def _with_joint_stiffness(terms: list[TracerTerm], context: BuildContext) -> list[TracerTerm]:
    """The terms, of which the first has the rate of all sources that read whole fields."""
    sources = {one.name: context.functions.get(own_key("source", one.name)) for one in terms}
    if not (context.vorticity_form and any(one and one.reads_fields for one in sources.values())):
        return terms
    trees = {n: substituted(f.trees[0], {UNNAMED: n}) for n, f in sources.items() if f and f.trees}
    graph = context.graph()
    stiffness = graph.stiffness(list(map(graph.scope.coefficients, trees.values())), list(trees))
    for one in terms if stiffness else ():
        stiffness = with_shown(one.basis.ops, one.tracer, stiffness)
    return [terms[0]._replace(stiffness=stiffness), *terms[1:]]


def _with_transport(term: TracerTerm, context: BuildContext) -> TracerTerm:
    ops, tracer, conduction = term.basis.ops, term.tracer, term.basis.conduction
    place, nodal = context.room.reserve(tracer_transport.FIELDS), context.room.first[1]
    context.room.use((0, nodal + 2))
    own = tracer_transport.RandomAdvection(
        context.ops.space,
        displacement_of(context),
        tracer_advection(ops, conduction, True),
        conduction_advection(ops, conduction),
        tracer.interior,
        place,
        nodal,
        int(bool(tracer.noise)),
    )
    examples = own, ops.no_field, NO_STEP, ops.no_field
    if context.vorticity_form:
        tracer = tracer._replace(transport=ops.hook(tracer_transport.add_to_drift, *examples))
    else:
        tracer = tracer._replace(
            noise=tracer.noise + ops.hook(tracer_transport.add_to_noise, *examples)
        )
    return term._replace(tracer=tracer)


def _noise_table(
    context: BuildContext, name: str, basis: TracerBasis, noise: AnyNoise, gain: float
) -> Noise:
    ops, is_sine = basis.ops, isinstance(noise, SineNoise)
    table: Separable | Dense | Sparse
    if isinstance(noise, RingNoise | SpectralNoise):  # Each wave has the variance of its velocity.
        m, velocity = wave_modes(noise, context.problem.domain)
        table = wave_entries(ops, m, np.hypot(*velocity.T)[:, None])
    else:
        table = table_of(ops, noise, _modes_on_grid(context, name), is_sine)
    term = new_noise(ops.tables, table, 0, (gain, gain))
    return term._replace(at_nodes=int(is_sine), components=1)


def _modes_on_grid(context: BuildContext, name: str) -> Array | None:
    modes = context.inputs.get(own_key("scalar_modes", name))
    return None if modes is None else modes[:, None]


def _with_noise(
    term: TracerTerm, noise: AnyNoise, given_g: Any, context: BuildContext
) -> TracerTerm:
    basis, first = term.basis, first_scalar_motion(context.problem, term.name)
    g = None if isinstance(given_g, float) else _compiled(context, term.name, "scalar's g", given_g)
    table = _noise_table(context, term.name, basis, noise, 1.0 if g else given_g)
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


def _tracer(name: str, scalar: Scalar, context: BuildContext) -> TracerTerm:
    domain, slots = context.problem.domain, context.slots[name]
    start = context.inputs.get(own_key("scalar_initial", name))
    if start is None and is_seeded(scalar.initial):
        start = scalar_values(scalar.initial, domain, generator(0, 0))
    level = None if context.old_rules else 0.0 if start is None else float(np.median(start))
    basis = TracerBasis(context.ops, slots, scalar.wall_values(domain), level)
    term = TracerTerm(name, basis, basis.tracer(float(scalar.diffusivity)), None, Hook(), 0)
    if any(map(varies_in_time, scalar.held.values())):
        graph, place = context.graph(), context.room.reserve(WALL_FIELDS)
        values, laplacian = wall_changes(graph, basis, scalar, 0.0)
        hook = graph.stored([values, float(scalar.diffusivity) * laplacian], place)
        term = term._replace(tracer=term.tracer._replace(walls=hook, walls_place=place))
    if scalar.source is not None:
        term = _with_source(term, _source(context, name, scalar.source), context)
    if scalar.fluxes:
        inflow = fixed_source(basis.ops, basis.inflow(scalar.flux_source(domain)))
        term = term._replace(tracer=term.tracer._replace(source=term.tracer.source + inflow))
    if scalar.noise is not None:
        term = _with_noise(term, scalar.noise, scalar.g, context)
    return term if context.problem.transport is None else _with_transport(term, context)


def _build(context: BuildContext) -> Iterator[Role]:
    """The roles of all scalars, which are built together as their sources may read each other."""
    scalars = by_name(context.problem.scalar)
    terms = [_tracer(name, scalar, context) for name, scalar in scalars.items()]
    for term, scalar in zip(_with_joint_stiffness(terms, context), scalars.values(), strict=True):
        yield term
        if any(scalar.buoyancy):
            yield _buoyancy(term.name, scalar.buoyancy, term.basis, context.old_rules)


def _wall_derivatives(
    given: Scalar, own: Scalar, trace: Trace, domain: Domain
) -> dict[str, dict[str, Array]]:
    """The derivatives of the values along each Dirichlet wall, by parameter and by wall."""
    zeros = {wall: 0 * values for wall, values in own.wall_values(domain).items()}
    derivatives = collections.defaultdict[str, dict[str, Array]](zeros.copy)
    for wall, values in given.held.items():
        points = reference_points(values, domain, wall)
        for name, derivative in trace.derivatives(values, points).items():
            derivatives[name][wall] = derivative.ravel()
    return derivatives


def _derive(name: str, given: Scalar, trace: Trace, model: Model) -> None:
    from .scalar_trace import TracerGraph  # A plain run does without it.

    context, basis = model.context, model.tracers[name]
    own = by_name(context.problem.scalar)[name]
    walls = _wall_derivatives(given, own, trace, context.problem.domain)
    is_skew = not model.equation.tracers[basis.slots.number].show_to_forces
    graph = TracerGraph(trace, name, basis, trace.number(given.diffusivity), walls, is_skew)
    trace.tracers.append(graph)
    if any(map(varies_in_time, own.held.values())):
        graph.add_walls(functools.partial(wall_changes, trace, basis, given))
    if own.source is not None:
        graph.add_source(_source(context, name, own.source))
    if own.fluxes:
        graph.add_source(own.flux_source(context.problem.domain))
    for parameter in (n for flux in given.fluxes.values() for n in getattr(flux, "names", ())):
        trace.underived[parameter] = "the flux of a wall depends on it; put it in a source instead"
    if given.noise is not None and own.noise is not None:
        table = _noise_table(context, name, basis, own.noise, 1.0)
        first = first_scalar_motion(context.problem, name)
        noises, modes = (given.noise, own.noise), _modes_on_grid(context, name)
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
        number = model.context.slots[name].number
        fields = np.zeros((len(domain.WALLS), *domain.modes))
        diffusivity = model.equation.tracers[number].diffusivity
        for flux, wall in zip(fields, domain.WALLS, strict=True):
            axis, end = SIDES[wall]
            line = line_basis(domain.modes[axis], domain.size[axis])
            outward = (1 if end else -1) * line.derivative[end] / line.weights
            flux += np.expand_dims(outward, 1 - axis) * diffusivity / domain.size[1 - axis]
        return field_products(model.ops, fields, FIRST_TRACER + number)

    spread = Series(f"{name}_variance", f"variance of {called(name)} over the domain", variance)
    meaning = f"mean flux of {called(name)} into the fluid"
    flux = Series(f"{name}_flux", meaning, fluxes, along="wall", labels=domain.WALLS)
    return (spread, flux) if domain.WALLS else (spread,)


def _terms_of_one(name: str, scalar: Scalar, problem: ProblemView) -> Iterator[Term]:
    def inputs() -> dict[str, Array]:
        with about(name) if name != UNNAMED else contextlib.nullcontext():
            own, saved = scalar.inputs(problem.domain), problem.initial
        if isinstance(saved, SavedVelocity) and name in saved.scalars:
            own["scalar_initial"] = saved.on(problem.domain, saved.scalars[name])
        return {own_key(key, name): values for key, values in own.items()}

    owner = f"{called(name)}'s"
    yield Term(
        name if name == UNNAMED else f"the named scalar {name}",
        _build if name == next(iter(by_name(problem.scalar))) else lambda context: (),
        derive=functools.partial(_derive, name, scalar) if name == UNNAMED else None,
        series=_series(name, problem.domain),
        inputs=inputs,
        functions={own_key("source", name): scalar.source, own_key("scalar's g", name): scalar.g},
        tracer=name,
        suspect="" if scalar.source is None else f"{owner} source",
    )
    g = f"{owner} g" if scalar.noise and not isinstance(scalar.g, float) else ""
    yield Term(f"{owner} noise", derive=adds_nothing, suspect=g, needs=needs_of(scalar.noise))


def _terms(scalars: Scalars, problem: ProblemView) -> Iterator[Term]:
    for name, scalar in by_name(scalars).items():
        yield from _terms_of_one(name, scalar, problem)
    if any(any(scalar.buoyancy) for scalar in by_name(scalars).values()):  # `_build` has its force.
        yield Term("buoyancy", derive=adds_nothing, series=(FORCE_INJECTION,), feeds=True)
    if problem.transport is not None:
        yield Term("a scalar under transport noise")


def _checked_starts(scalars: Any, domain: Domain) -> Any:
    if not isinstance(scalars, Scalar):
        named = {name: _checked_starts(one, domain) for name, one in by_name(scalars).items()}
        return named or None
    start = repeatable(scalars.initial, domain, scalar_values, "initial")
    return dataclasses.replace(scalars, initial=start)


ARGUMENT = Argument(Option(check=checked_scalars), _terms, _checked_starts)
