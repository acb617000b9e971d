"""What the error monitor knows of a run."""

from typing import NamedTuple

from ..fields.named import VectorField, field_views, stack_size
from ..fields.workspace import Work
from ..jit.compiling import Array, inline
from ..jit.hooks import Hook
from ..jit.references import StructList
from ..spaces.operators import Space
from ..terms.equation import Equation


class OptionalKernels(NamedTuple):
    """The kernels of these names, each of which is compiled only if a run needs it."""

    velocity_errors: Hook = Hook()
    mass_share: Hook = Hook()
    milstein: Hook = Hook()
    within_step: Hook = Hook()
    unseen_phase: Hook = Hook()
    commutator: Hook = Hook()
    colour_variance: Hook = Hook()
    monitor_tracers: Hook = Hook()


class MonitoredField(NamedTuple):
    """What the monitor knows of the velocity or of one tracer."""

    h: Array  # (1 + τ·damping)⁻¹, by which a stiff mode forgets an error within the step.
    layer_time: float  # How long its walls take to grow layers that the grid can resolve.
    is_sudden: int  # Whether its walls may start it with a jump.
    is_timed: int  # Whether its force or its source may depend on time.
    g_order: int  # If its g reads the field, 1 for Euler's rule or 2 for Heun's. Otherwise 0.
    path_error: Hook  # The `path_variance` of its noise, if the scheme follows the path.
    unseen_colour: Array  # The `unseen_share` of its noise, by the level of a step.


class ErrorMonitor(NamedTuple):
    """The first argument of the monitor's kernels."""

    equation: Equation
    flow: MonitoredField
    tracers: StructList[MonitoredField]
    local_error: Hook  # The scheme's own estimate, or empty for backward differences.
    is_embedded: int  # See `LocalError`.
    order: int
    first_scratch: int  # Where its `Scratch` begins in `Work.scratch`.
    phases: Array  # The `phase_factors` of a step.
    uniform: Array  # The constant scalar field of norm 1.
    mean_flows: int  # How many components may have a uniform flow: see `Rectangle.mean_flow_axes`.
    mean_flow_damping: float  # The rate at which the linear terms slow a uniform flow.
    modal: Space  # The space in whose basis the tail of a spectrum is measured.
    in_tail: Array  # 1 or 0 for each mode of that space.
    tail_every: int  # A small tail is measured at one in so many checks.
    g_is_timed: int  # Whether the flow's g may depend on time.
    is_steady: int  # Whether there is no noise, and nothing depends on time.
    motions: tuple[int, int]  # Where the motions of g(u)δW end, and where those of transport do.
    unseen_area: float  # The share of the Lévy area's variance that the scheme does not draw.
    optional: OptionalKernels


class Scratch(NamedTuple):
    noiseless: VectorField  # The flow after the step, less what the noise added.
    second: VectorField  # A second difference in time.
    other: VectorField


MONITOR_SCRATCH = stack_size(Scratch)


@inline
def monitor_scratch(monitor: ErrorMonitor, work: Work) -> Scratch:
    """The monitor's own fields in `Work.scratch`."""
    return field_views(Scratch, work.scratch[monitor.first_scratch :])
