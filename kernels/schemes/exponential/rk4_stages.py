"""The passes of `rk4` over one stepped field. `rk4.py` has their formulas."""

from typing import NamedTuple

from ...fields.arithmetic import add_product, clear, combine, load_complex, store_complex
from ...fields.named import ScalarField, field_views
from ...fields.workspace import Work
from ...jit.compiling import Array, inner
from ...jit.team import my_span
from ...simd.lanes import LANES
from ...simd.vector import zero_like
from .family import SteppedField, add_weighted
from .rk4_weights import Weights


class Stages(NamedTuple):
    """The scratch of one stepped field."""

    increment: ScalarField  # As in `FieldNoise`.
    area: ScalarField
    half: ScalarField  # Eω
    stage: ScalarField  # a, then c.
    other_stage: ScalarField  # b
    drift: ScalarField
    first_drift: ScalarField
    change: ScalarField  # ωⁿ⁺¹ - ω so far.


@inner
def first_update(field: SteppedField, work: Work, level: int, now: Array) -> None:
    """Form the stage a, and begin the change with the terms of ω and N(ω)."""
    s = field_views(Stages, work.scratch[field.scratch :])
    w = field_views(Weights, field.weights[level])
    (start, stop), zero = my_span(work.team, s.half), (zero_like(s.half), zero_like(s.half))
    is_complex = field.is_complex
    for i in range(start, stop, 2 * LANES):
        omega, drift = load_complex(now, i), load_complex(s.first_drift, i)
        half = add_product(zero, w.half, i, omega, is_complex)
        whole = add_product(zero, w.whole, i, omega, is_complex)
        store_complex(s.half, i, half)
        store_complex(s.stage, i, add_product(half, w.half_drift, i, drift, is_complex))
        store_complex(s.change, i, add_product(whole, w.first, i, drift, is_complex))


@inner
def second_update(field: SteppedField, work: Work, level: int) -> None:
    """Form the stage b, and add the term of N(a) to the change."""
    s = field_views(Stages, work.scratch[field.scratch :])
    w = field_views(Weights, field.weights[level])
    (start, stop), is_complex = my_span(work.team, s.half), field.is_complex
    for i in range(start, stop, 2 * LANES):
        half = load_complex(s.half, i)
        total = load_complex(s.change, i)
        drift = load_complex(s.drift, i)
        store_complex(s.other_stage, i, add_product(half, w.half_drift, i, drift, is_complex))
        store_complex(s.change, i, add_product(total, w.middle, i, drift, is_complex))


@inner
def third_update(field: SteppedField, work: Work, level: int) -> None:
    """Form the stage c, and add the term of N(b) to the change."""
    s = field_views(Stages, work.scratch[field.scratch :])
    w = field_views(Weights, field.weights[level])
    (start, stop), zero = my_span(work.team, s.half), (zero_like(s.half), zero_like(s.half))
    is_complex = field.is_complex
    for i in range(start, stop, 2 * LANES):
        drift, first = load_complex(s.drift, i), load_complex(s.first_drift, i)
        extrapolated = 2.0 * drift[0] - first[0], 2.0 * drift[1] - first[1]
        decayed = add_product(zero, w.half, i, load_complex(s.stage, i), is_complex)
        store_complex(s.stage, i, add_product(decayed, w.half_drift, i, extrapolated, is_complex))
        store_complex(
            s.change, i, add_product(load_complex(s.change, i), w.middle, i, drift, is_complex)
        )


@inner
def add_rest_of_noise(field: SteppedField, work: Work, level: int, out: Array) -> None:
    """Add the part of the step's noise that the stages have not taken up."""
    s = field_views(Stages, work.scratch[field.scratch :])
    w = field_views(Weights, field.weights[level])
    if field.is_noisy:
        add_weighted(field, work.team, w.area_after, s.area, out)
        add_weighted(field, work.team, w.increment_after, s.increment, out)


@inner
def last_update(field: SteppedField, work: Work, level: int, now: Array) -> None:
    """Add the term of N(c) and the rest of the noise to the change, and that to the field."""
    s = field_views(Stages, work.scratch[field.scratch :])
    w = field_views(Weights, field.weights[level])
    add_rest_of_noise(field, work, level, s.change)
    start, stop = my_span(work.team, now)
    for i in range(start, stop, 2 * LANES):
        old, drift = load_complex(now, i), load_complex(s.drift, i)
        change = add_product(load_complex(s.change, i), w.last, i, drift, field.is_complex)
        store_complex(now, i, (old[0] + change[0], old[1] + change[1]))


@inner
def add_forced_part(field: SteppedField, work: Work, level: int) -> None:
    """Give c what ωⁿ⁺¹ has more of a force that changes in time.

    The two drifts hold that force at the step's start and at its end, less that in the middle.
    """
    s = field_views(Stages, work.scratch[field.scratch :])
    w = field_views(Weights, field.weights[level])
    team = work.team
    add_weighted(field, team, w.last, s.drift, s.stage)
    add_weighted(field, team, w.first, s.first_drift, s.stage)
    clear(team, s.half)
    add_weighted(field, team, w.half_drift, s.first_drift, s.half)
    combine(team, 1.0, s.stage, 1.0, s.half, s.stage)
    clear(team, s.change)
    add_weighted(field, team, w.half, s.half, s.change)
    combine(team, 1.0, s.stage, -1.0, s.change, s.stage)
