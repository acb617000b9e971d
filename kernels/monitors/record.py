"""What the watch knows of a run."""

from typing import NamedTuple

from ..fields.named import VectorField
from ..jit.compiling import Array
from ..jit.hooks import Hook
from ..spaces.operators import Space
from ..terms.equation import Equation


class Parts(NamedTuple):
    """The kernels of these names, each of which is compiled only if a run needs it."""

    velocity_errors: Hook = Hook()
    lightness: Hook = Hook()
    milstein: Hook = Hook()
    within_step: Hook = Hook()
    unseen_turn: Hook = Hook()
    commutator: Hook = Hook()
    colour_scatter: Hook = Hook()
    watch_scalar: Hook = Hook()


class Watch(NamedTuple):
    """The record of its kernels."""

    equation: Equation
    own_difference: Hook  # `Scheme.difference`. With it, the budget tells nothing of the error.
    embeds: int  # See `Scheme`.
    order: int
    first_scratch: int  # Where its `Scratch` begins in `Work.scratch`.
    h: Array  # (1 + τ·damping)⁻¹, by which a stiff mode forgets an error within the step,
    scalar_h: Array  # and the same for the scalar.
    turn: Array  # What the waves do in a step.
    uniform: Array  # The constant scalar field of norm 1.
    streams: int  # See `Rectangle.keeps_streams`.
    stream_damping: float  # The rate at which the linear terms slow such a stream.
    modal: Space
    in_tail: Array  # 1 or 0 for each mode of that space.
    tail_every: int  # So many audits, while it is small.
    patience: tuple[float, float]  # How long walls take to grow layers that the grid can hold.
    sudden: tuple[int, int]  # Whether walls may start the flow, and the scalar, with a jump.
    timed: tuple[int, int, int]  # Whether the force, the source and g may depend on time.
    is_steady: int  # Whether there is no noise, and no field depends on time.
    motions: tuple[int, int, int]  # Where those of g(u)δW end, those of transport, and all.
    unseen_area: float  # The share of the Lévy area's variance that the scheme does not draw.
    path_error: Hook  # The `path_variance` of the flow's noise,
    scalar_path_error: Hook  # and of the scalar's.
    correlation_times: tuple[float, float]  # Of the flow's noise and of the scalar's,
    unseen_colour: Array  # and the `unseen_share` of each, by the level of a step.
    gain_orders: tuple[int, int]  # If a g reads its own field, 1 for Euler's rule or 2 for Heun's.
    parts: Parts


class Scratch(NamedTuple):
    calm: VectorField  # The flow after the step, less what the noise added.
    second: VectorField  # A second difference in time.
    other: VectorField
