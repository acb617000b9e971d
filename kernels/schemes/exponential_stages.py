"""The passes of `rk4` over one field, which is the vorticity or the scalar."""

from typing import NamedTuple

from ..fields.arithmetic import add_product, clear, combine, load_complex, store_complex
from ..fields.named import ScalarField, field_views
from ..fields.workspace import Work
from ..jit.compiling import Array, inner
from ..jit.team import Team, my_span
from ..simd.lanes import LANES
from ..simd.vector import zero_like
from .exponentials import Weights


class Stages(NamedTuple):
    half: ScalarField  # Eω
    stage: ScalarField  # a, then c.
    other_stage: ScalarField  # b
    drift: ScalarField
    first_drift: ScalarField
    change: ScalarField  # ωⁿ⁺¹ - ω so far.
    increment: ScalarField  # Of the noise: gδW/τ,
    area: ScalarField  # and g times the Lévy area.


class Stepped(NamedTuple):
    """One field's part of a plan."""

    weights: Array  # A stack of `Weights` for each level.
    is_complex: int
    is_noisy: int
    first: int  # Where its `Stages` begin in `Work.scratch`.


@inner
def add_weighted(stepped: Stepped, team: Team, weight: Array, field: Array, out: Array) -> None:
    """out += weight·field."""
    start, stop = my_span(team, out)
    for i in range(start, stop, 2 * LANES):
        z = add_product(load_complex(out, i), weight, i, load_complex(field, i), stepped.is_complex)
        store_complex(out, i, z)


@inner
def first_update(stepped: Stepped, work: Work, level: int, now: Array) -> None:
    """a, and the terms of ω and N(ω)."""
    s = field_views(Stages, work.scratch[stepped.first :])
    w = field_views(Weights, stepped.weights[level])
    (start, stop), zero = my_span(work.team, s.half), (zero_like(s.half), zero_like(s.half))
    turns = stepped.is_complex
    for i in range(start, stop, 2 * LANES):
        omega, drift = load_complex(now, i), load_complex(s.first_drift, i)
        half = add_product(zero, w.half, i, omega, turns)
        whole = add_product(zero, w.whole, i, omega, turns)
        store_complex(s.half, i, half)
        store_complex(s.stage, i, add_product(half, w.half_drift, i, drift, turns))
        store_complex(s.change, i, add_product(whole, w.first, i, drift, turns))


@inner
def second_update(stepped: Stepped, work: Work, level: int) -> None:
    """b, and the term of N(a)."""
    s = field_views(Stages, work.scratch[stepped.first :])
    w = field_views(Weights, stepped.weights[level])
    (start, stop), turns = my_span(work.team, s.half), stepped.is_complex
    for i in range(start, stop, 2 * LANES):
        half = load_complex(s.half, i)
        total = load_complex(s.change, i)
        drift = load_complex(s.drift, i)
        store_complex(s.other_stage, i, add_product(half, w.half_drift, i, drift, turns))
        store_complex(s.change, i, add_product(total, w.middle, i, drift, turns))


@inner
def third_update(stepped: Stepped, work: Work, level: int) -> None:
    """c, and the term of N(b)."""
    s = field_views(Stages, work.scratch[stepped.first :])
    w = field_views(Weights, stepped.weights[level])
    (start, stop), zero = my_span(work.team, s.half), (zero_like(s.half), zero_like(s.half))
    turns = stepped.is_complex
    for i in range(start, stop, 2 * LANES):
        drift, first = load_complex(s.drift, i), load_complex(s.first_drift, i)
        extrapolated = 2.0 * drift[0] - first[0], 2.0 * drift[1] - first[1]
        carried = add_product(zero, w.half, i, load_complex(s.stage, i), turns)
        store_complex(s.stage, i, add_product(carried, w.half_drift, i, extrapolated, turns))
        store_complex(
            s.change, i, add_product(load_complex(s.change, i), w.middle, i, drift, turns)
        )


@inner
def add_rest_of_noise(stepped: Stepped, work: Work, level: int, out: Array) -> None:
    """What the stages have not taken up."""
    s = field_views(Stages, work.scratch[stepped.first :])
    w = field_views(Weights, stepped.weights[level])
    if stepped.is_noisy:
        add_weighted(stepped, work.team, w.area_after, s.area, out)
        add_weighted(stepped, work.team, w.increment_after, s.increment, out)


@inner
def last_update(stepped: Stepped, work: Work, level: int, now: Array) -> None:
    """The term of N(c), and the step itself."""
    s = field_views(Stages, work.scratch[stepped.first :])
    w = field_views(Weights, stepped.weights[level])
    add_weighted(stepped, work.team, w.last, s.drift, s.change)
    add_rest_of_noise(stepped, work, level, s.change)
    combine(work.team, 1.0, now, 1.0, s.change, now)


@inner
def add_forced_part(stepped: Stepped, work: Work, level: int) -> None:
    """Give c what ωⁿ⁺¹ has more of a force that changes in time.

    The two drifts hold that force at the step's start and at its end, less that in the middle.
    """
    s = field_views(Stages, work.scratch[stepped.first :])
    w = field_views(Weights, stepped.weights[level])
    team = work.team
    add_weighted(stepped, team, w.last, s.drift, s.stage)
    add_weighted(stepped, team, w.first, s.first_drift, s.stage)
    clear(team, s.half)
    add_weighted(stepped, team, w.half_drift, s.first_drift, s.half)
    combine(team, 1.0, s.stage, 1.0, s.half, s.stage)
    clear(team, s.change)
    add_weighted(stepped, team, w.half, s.half, s.change)
    combine(team, 1.0, s.stage, -1.0, s.change, s.stage)
