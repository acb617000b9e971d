"""A tableau as weighted sums over the terms of a step.

Stage i differs from the start by δᵢ. Its viscous term follows from δᵢ and its right-hand side, so
that is never formed. At the share s of the step, the noise has added sδW + 6s(1 - s)H.
"""

from typing import NamedTuple

import numpy as np

from ...fields.workspace import Work, aligned
from ...jit.compiling import Array, Indices, inner
from ...jit.team import my_span
from ...simd.lanes import LANES
from ...simd.vector import fma, load, store, zero_like
from .tableaux import Tableau

RIGHT, LINEAR, INCREMENT, AREA, DRIFT = range(5)
"""The last right-hand side, the linear terms at the start, gδW and gH. Stage i has its drift at
DRIFT + 2i, after its δ."""

MOST_STAGES = 6
TERMS = DRIFT + 2 * MOST_STAGES - 1

MEAN, MEAN_CHANGE, STABILIZED_ERROR, ERROR, TENDENCY = range(-5, 0)
"""Stage i has the sums 2i - 2 and, to correct it, 2i - 1. Then come the stages' mean less the last
and less the first, the error of a step with added viscosity, the usual error, and the change
that the drift at the start would make."""


class Sums(NamedTuple):
    counts: Indices
    terms: Indices  # (sum, count)
    weights: Array  # (level, sum, count)


def sums_of(tableau: Tableau, taus: Array, is_noisy: bool) -> Sums:
    """The sums for steps of these lengths. With noise, the error leaves out the implicit part."""
    implicit, term, stages = tableau.implicit, np.eye(TERMS), len(tableau.times)
    drifts = term[DRIFT::2][:stages]
    changes = term[DRIFT - 1 :: 2][:stages] * np.sign(tableau.times)[:, None]
    linear_terms, rows = np.tile(term[LINEAR], (stages, 1)), []
    for i, s in enumerate(tableau.times[1:], 1):
        path = s * term[INCREMENT] + 6 * s * (1 - s) * term[AREA]
        guess = implicit[i] @ linear_terms + tableau.explicit[i] @ drifts + is_noisy * path
        correction = (tableau.final[i] - tableau.explicit[i]) @ drifts
        rows += [guess, term[RIGHT] + correction]
        linear_terms[i] += (changes[i] - guess - correction) / implicit[i, i]
    error = (tableau.final[-1] - tableau.other[1]) @ drifts
    error += (not is_noisy) * (implicit[-1] - tableau.other[0]) @ linear_terms
    lag = implicit[-1] @ (tableau.final - tableau.explicit) @ drifts / implicit[-1, -1]
    stabilized = lag + error
    mean, error = implicit[-1] @ changes, error * (1 if is_noisy else tableau.caution)
    table = np.array(
        [*rows, mean - changes[-1], mean, stabilized, error, term[LINEAR] + term[DRIFT]]
    )
    unused = np.abs(table) < 1e-13
    order, is_rate = np.argsort(unused, kind="stable"), term[LINEAR] + drifts.sum(axis=0)
    weights = [np.take_along_axis(table * tau**is_rate, order, 1) for tau in taus]
    return Sums((~unused).sum(axis=1), order.astype(np.int64), aligned(weights))


@inner
def add_up(sums: Sums, work: Work, level: int, which: int, terms: Array) -> None:
    """Put one of the sums over a stack of `TERMS` in its `RIGHT`."""
    out = terms[RIGHT]
    places = sums.terms[which]
    weights = sums.weights[level, which]
    start, stop = my_span(work.team, out)
    for i in range(start, stop, 4 * LANES):
        a = b = c = d = zero_like(out)
        for k in range(sums.counts[which]):
            j, weight = places[k] * out.size + i, weights[k]
            a = fma(weight, load(terms, j), a)
            b = fma(weight, load(terms, j + LANES), b)
            c = fma(weight, load(terms, j + 2 * LANES), c)
            d = fma(weight, load(terms, j + 3 * LANES), d)
        for k, total in enumerate((a, b, c, d)):
            store(out, i + k * LANES, total)
