"""The roles that a term can have in the equation. Building a term gives one or more of them.

Several terms may add a `ViscosityAndDrag`, a `Force` or a `TracerTerm`. Each other role has one
term at most. `Waves`, `Mass`, `Stress` and `Lid` go into the `Equation` as they are.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from ..expressions.trees import Tree
from ..kernels.formulas.functions import CompiledFunction
from ..kernels.jit.compiling import Array
from ..kernels.jit.hooks import Hook
from ..kernels.particles.stencils import Stencils
from ..kernels.terms.equation import FlowNoise, Lid, Mass, Stress, Tracer, Transport, Waves
from .tracer_basis import TracerBasis


class ViscosityAndDrag(NamedTuple):
    """The coefficients ν and μ. Any other damping is a `Term.decay`."""

    viscosity: float = 0.0
    drag: float = 0.0


class Advection(NamedTuple):
    """A given velocity that advects the flow, in the place of the flow's own."""

    velocity: CompiledFunction


class Force(NamedTuple):
    """An explicit body force."""

    add: Hook  # See `Forces.total`.
    reads: Collection[str] = ()  # Which of "flow", "time" and the tracers' names it depends on.
    series: str = "force_injection"  # The series that has its power.
    # What the limit of the step is found from:
    formula: Sequence[Tree] = ()  # its two components, if it has formulas for them,
    buoyancy: float = 0.0  # or else its derivative by the scalar,
    stiffness: Hook = Hook()  # or its own `Forces.stiffness`.
    prepare: Hook = Hook()  # See `Equation.prepare`.
    # The pressure that balances a force such as gravity:
    starts_balanced: bool = False  # See `Forces`.
    is_mostly_gradient: Hook = Hook()  # See `Forces`.
    pressure: Hook = Hook()  # It adds to the diagnostic pressure.
    fixed_pressure: Array | None = None  # A field that is added to the diagnostic pressure.


class NoiseTerm(NamedTuple):
    """The noise g(u)dW."""

    ito: FlowNoise  # As it is in the sense of Itô.
    is_stratonovich: bool
    reads: Collection[str]  # As for a `Force`.
    factors: int  # See `Equation.factors`.


class TransportTerm(NamedTuple):
    """Transport by a random velocity."""

    transport: Transport
    noise: Hook  # It adds the transport to the noise, unless the scheme advects with it.
    pressure: Hook  # It sets the diagnostic pressure.


class TracerTerm(NamedTuple):
    """A tracer. The assembly adds the hooks that depend on which other terms read it."""

    name: str
    basis: TracerBasis
    tracer: Tracer
    source: Tree | None  # The formula of a source that reads u or θ, for the limit of the step.
    prepare: Hook  # See `Equation.prepare`.
    factors: int  # See `Equation.factors`.
    stiffness: Hook = Hook()  # `Forces.stiffness` of a source that reads whole fields.
    reads: Collection[str] = ()  # The other tracers that its source reads.


class ParticleTerm(NamedTuple):
    """What particles need of the flow. The hooks are those of `kernels/particles/motion.py`."""

    stencils: Stencils
    keep_stage: Hook
    keep_start: Hook
    keep_end: Hook
    show: Hook
    factors: int  # See `Equation.factors`.


Role = (
    ViscosityAndDrag
    | Advection
    | Force
    | NoiseTerm
    | TransportTerm
    | TracerTerm
    | ParticleTerm
    | Waves
    | Mass
    | Stress
    | Lid
)
