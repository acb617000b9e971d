"""What the watch knows of a run."""

from typing import NamedTuple

from ..fields.named import VectorField
from ..jit.compiling import Array
from ..jit.hooks import Hook
from ..spaces.operators import Space
from ..terms.equation import Equation


class Watch(NamedTuple):
    """The record of its kernels."""

    equation: Equation
    own_difference: Hook  # `Scheme.difference`. With it, the budget tells nothing of the error.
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
    motions: tuple[int, int]  # Where those of g(u)δW end, and those of transport.
    unseen_path: float  # The share of the Lévy area's variance that the scheme does not draw.
    lags_noise: int  # Whether g takes the flow at the start of the step alone.
    scalar: Hook  # (work, sample, step, look, ledger) watches a scalar, if there is one.


class Scratch(NamedTuple):
    calm: VectorField  # The flow after the step, less what the noise added.
    second: VectorField  # A second difference in time.
    other: VectorField
