"""Joining the roles of a problem's terms into the `Equation` that a scheme sees."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

from ..expressions.differentiation import added
from ..kernels.fields.workspace import aligned, aligned_zeros
from ..kernels.jit.hooks import Hook
from ..kernels.jit.references import StructList
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.terms.convection import convection_hook
from ..kernels.terms.equation import (
    Equation,
    FlowNoise,
    Forces,
    Lid,
    LinearTerms,
    Mass,
    Stress,
    Tracer,
    Transport,
    Waves,
)
from ..kernels.terms.force import fixed_pressure, zero_pressure
from ..kernels.terms.stiffness import stiffness_hook, sum_of_rates
from ..kernels.terms.stratonovich import stratonovich_noise
from ..kernels.terms.tracer import tracer_advection
from ..kernels.terms.wall_slip import slip_dissipation
from .domain import weak_walls
from .roles import (
    Advection,
    Force,
    NoiseTerm,
    ParticleTerm,
    TracerTerm,
    TransportTerm,
    ViscosityAndDrag,
)
from .term import BuildContext, Model, Term

R = TypeVar("R")
_NO_TRACERS = StructList(Tracer())


class _Roles:
    """The roles of all terms, in the order of the terms."""

    def __init__(self, context: BuildContext, terms: Iterable[Term]) -> None:
        self._roles = [role for term in terms for role in term.build(context)]

    def every(self, kind: type[R]) -> list[R]:
        return [role for role in self._roles if isinstance(role, kind)]

    def only(self, kind: type[R]) -> R | None:
        if len(found := self.every(kind)) > 1:
            raise TypeError(
                f"an equation takes one {kind.__name__}, and its terms give {len(found)}"
            )
        return found[0] if found else None


def _linear_terms(
    ops: FieldOps, dampings: Sequence[ViscosityAndDrag], terms: Iterable[Term]
) -> LinearTerms:
    viscosity, drag = (sum(parts, 0.0) for parts in zip(ViscosityAndDrag(), *dampings, strict=True))
    laplacian, (walls, their_laplacians) = ops.tables.laplacian, ops.domain.slip_terms(ops.tables)
    decays = [term.decay(laplacian) for term in terms if term.decay]
    return LinearTerms(
        drag + viscosity * laplacian + sum(decays),
        viscosity,
        drag,
        spectral_damping=aligned(sum(decays)) if decays else aligned_zeros((0, 0, 0)),
        slip_walls=walls,
        slip_damping=drag * walls + viscosity * their_laplacians,
    )


def _stiffnesses(
    context: BuildContext, forces: Sequence[Force], tracers: Sequence[TracerTerm]
) -> Iterator[Hook]:
    """The parts of `Forces.stiffness`, which only limits the schemes that step the vorticity.

    A function that is no formula is left out. A force at a point can read only the first tracer.
    """
    formulas = [one.formula for one in forces if one.formula and set(one.reads) - {"time"}]
    force = [functools.reduce(added, parts) for parts in zip(*formulas, strict=True)]
    buoyancy = sum((one.buoyancy for one in forces), 0.0)
    each: Sequence[TracerTerm | None] = tracers
    for one in each or [None]:
        source = one.source if one else None
        if context.vorticity_form and (force or source is not None):
            scalar = (
                (one.basis.shown_at_nodes(0), one.basis.slots) if one else (Hook(), Tracer().slots)
            )
            yield stiffness_hook(context.ops, context.parameters, force, buoyancy, source, scalar)
        force = []
    yield from (one.stiffness for one in forces)
    yield from (one.stiffness for one in tracers)


def _noise(
    ops: FieldOps, noise: NoiseTerm | None, transport: TransportTerm | None, mass: Mass
) -> FlowNoise:
    whole = noise.ito if noise else FlowNoise()
    if noise and noise.is_stratonovich:
        whole = whole._replace(increment=stratonovich_noise(ops, whole.increment, mass))
    if transport:
        whole = whole._replace(increment=whole.increment + transport.noise, components=2)
    return whole


def _tracer(
    term: TracerTerm,
    forces_read_it: bool,
    noise_reads_it: bool,
    sources_read_it: bool,
    old_rules: bool,
) -> Tracer:
    """Finish a tracer. Only a passive one is advected in skew form: see `advect_scalar`."""
    basis = term.basis
    return term.tracer._replace(
        advection=tracer_advection(basis.ops, basis.conduction, old_rules or not forces_read_it),
        show_to_forces=term.tracer.show if forces_read_it else Hook(),
        show_to_noise=basis.shown_at_nodes(1) if noise_reads_it else Hook(),
        show_to_sources=term.tracer.show if sources_read_it else Hook(),
    )


def _diagnostic_pressure(
    ops: FieldOps, transport: TransportTerm | None, forces: Sequence[Force]
) -> Hook:
    parts = [one.pressure for one in forces]
    parts += [
        fixed_pressure(ops, one.fixed_pressure) for one in forces if one.fixed_pressure is not None
    ]
    if transport:
        return Hook.of_all([transport.pressure, *parts])
    return Hook.of_all([zero_pressure(ops), *parts]) if any(parts) else Hook()


def _slip_dissipation(context: BuildContext) -> Hook:
    if not (context.steps_psi and context.ops.domain.no_slip_walls):
        return Hook()
    return context.shared(
        "slip", [context.inputs], lambda: slip_dissipation(context.ops, weak_walls(context))
    )


def assemble(context: BuildContext, terms: Sequence[Term]) -> Model:
    """Build the terms, which compiles their kernels, and join them."""
    ops, roles = context.ops, _Roles(context, terms)
    forces, tracers = roles.every(Force), roles.every(TracerTerm)
    noise, transport = roles.only(NoiseTerm), roles.only(TransportTerm)
    mass, stress = roles.only(Mass) or Mass(), roles.only(Stress) or Stress()
    particles = roles.only(ParticleTerm)

    forces_read = {name for force in forces for name in force.reads}
    forces_read |= {"flow"} if stress.force else set()
    noise_reads = set(noise.reads if noise else ())
    sources_read = {name for one in tracers for name in one.reads}
    body = Hook.of_all(force.add for force in forces)
    advecting = advection.velocity if (advection := roles.only(Advection)) else None
    leaves_velocity = "flow" in noise_reads or bool(tracers)
    convection = context.shared(
        "convection",
        [advecting, leaves_velocity],
        lambda: convection_hook(ops, advecting, leaves_velocity),
    )
    finished = (
        _tracer(
            one,
            one.name in forces_read,
            one.name in noise_reads,
            one.name in sources_read,
            context.old_rules,
        )
        for one in tracers
    )
    equation = Equation(
        ops.space,
        ops.tables.interior,
        _linear_terms(ops, roles.every(ViscosityAndDrag), terms),
        roles.only(Waves) or Waves(),
        mass,
        convection,
        is_self_advected=int(advecting is None),
        forces=Forces(
            body + stress.force,
            body,
            reads_flow=int("flow" in forces_read),
            reads_time=int("time" in forces_read),
            stiffness=sum_of_rates(ops, list(_stiffnesses(context, forces, tracers))),
            starts_balanced=int(any(force.starts_balanced for force in forces)),
            is_mostly_gradient=Hook.of_all(force.is_mostly_gradient for force in forces),
        ),
        stress=stress,
        noise=_noise(ops, noise, transport, mass),
        transport=transport.transport if transport else Transport(),
        lid=roles.only(Lid) or Lid(),
        tracers=StructList(Tracer(), finished) if tracers else _NO_TRACERS,
        slip_dissipation=_slip_dissipation(context),
        diagnostic_pressure=_diagnostic_pressure(ops, transport, forces),
        prepare=Hook.of_all([one.prepare for one in forces] + [one.prepare for one in tracers]),
        factors=max((one.factors for one in (noise, particles, *tracers) if one), default=0),
        old_rules=int(context.old_rules),
        keep_stage=particles.keep_stage if particles else Hook(),
    )
    return Model(
        context,
        terms,
        equation,
        forces,
        {one.name: one.basis for one in tracers},
        forces_read | noise_reads,
        particles,
    )
