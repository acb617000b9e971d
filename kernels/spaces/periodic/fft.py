"""Eight complex Fourier transforms at once, in place and unnormalised.

Lengths that are a multiple of 8 with no prime factor above 5 use the generated radix passes,
which leave the spectrum in digit-reversed order. rocket-fft serves every other length.
"""

from typing import Any, NamedTuple

import numpy as np
import rocket_fft
from numba import types
from numba.extending import intrinsic

from ...jit.compiling import Array, Indices, inline, inner
from ...jit.lowering import array_parts, array_view
from ...simd.butterflies import (
    LAST_RADIX,
    LINE,
    OUTER_RADICES,
    forward_pass,
    inverse_pass,
    reorder_line,
)
from ...simd.lanes import INT64, LANES
from ...simd.vector import load, store

_FIRST_AXIS = np.zeros(1, np.int64)


class Fft(NamedTuple):
    """The plan for one length."""

    points: int
    passes: Indices  # Rows of (radix, span, groups, first twiddle); none for rocket-fft.
    twiddles: Array


def radices(n: int) -> list[int]:
    """The radix of each pass for this length, or none if it is rocket-fft's."""
    if n % LAST_RADIX:
        return []
    rest, outer = n // LAST_RADIX, []
    for radix in OUTER_RADICES:
        while rest % radix == 0 and (radix, rest) != (8, 16):  # 4·4 is faster than 8·2.
            rest //= radix
            outer.append(radix)
    return [*sorted(outer), LAST_RADIX] if rest == 1 else []


def plan_fft(n: int) -> tuple[Fft, Indices]:
    """The plan, and the line that holds each wavenumber 0, 1, …, n - 1 of a spectrum."""
    passes: list[tuple[int, ...]] = []
    twiddles = np.zeros(0)
    span, digits, slots = n, np.arange(n), np.zeros(n, np.int64)
    for radix in radices(n):
        span //= radix
        passes.append((radix, span, n // (radix * span), len(twiddles)))
        turns = np.outer(np.arange(span), np.arange(1, radix)) / (radix * span)
        twiddles = np.append(twiddles, np.exp(-2j * np.pi * turns).view(np.float64))
        slots += digits % radix * span
        digits //= radix
    return Fft(n, np.array(passes, np.int64).reshape(-1, 4), twiddles), slots + digits


@intrinsic
def _as_complex(typing: Any, lines: Any, count: Any) -> Any:
    """The first `count` lines as a (count, 8) complex array that borrows their memory."""
    kind = types.Array(
        types.complex128 if lines.dtype == types.float64 else types.complex64, 2, "C"
    )

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = array_parts(context, builder, lines, args[0]).data
        return array_view(context, builder, kind, data, [args[1], INT64(LANES)])

    return kind(lines, types.int64), generate


@inline
def _plan(fft: Fft, i: int) -> tuple[int, int, int, int]:
    return fft.passes[i, 0], fft.passes[i, 1], fft.passes[i, 2], fft.passes[i, 3]


@inner
def _by_library(points: int, lines: Array, forward: bool) -> None:
    for i in range(points):
        reorder_line(lines, i * LINE, True)
    values = _as_complex(lines, points)
    rocket_fft.c2c(values, values, _FIRST_AXIS, forward, 1.0, 1)
    for i in range(points):
        reorder_line(lines, i * LINE, False)


@inner
def forward(fft: Fft, lines: Array, first_pass: int) -> None:
    """Transform across the first `fft.points` lines, from this pass on."""
    if len(fft.passes) == 0:
        _by_library(fft.points, lines, True)
    for i in range(first_pass, len(fft.passes)):
        forward_pass((lines,), fft.twiddles, _plan(fft, i))


@inner
def forward_product(fft: Fft, a: Array, b: Array, lines: Array) -> None:
    """The transform of a·b, which the first pass forms as it reads."""
    if len(fft.passes):
        forward_pass((lines, a, b), fft.twiddles, _plan(fft, 0))
    else:
        for i in range(0, fft.points * LINE, LANES):
            store(lines, i, load(a, i) * load(b, i))
    forward(fft, lines, 1)


@inner
def forward_difference(fft: Fft, factors: tuple[Array, Array, Array, Array], lines: Array) -> None:
    """The transform of a·b - c·d."""
    a, b, c, d = factors
    if len(fft.passes):
        forward_pass((lines, a, b, c, d), fft.twiddles, _plan(fft, 0))
    else:
        for i in range(0, fft.points * LINE, LANES):
            store(lines, i, load(a, i) * load(b, i) - load(c, i) * load(d, i))
    forward(fft, lines, 1)


@inner
def inverse(fft: Fft, lines: Array) -> None:
    """The inverse of `forward`, times the number of points."""
    if len(fft.passes) == 0:
        _by_library(fft.points, lines, False)
    for i in range(len(fft.passes) - 1, -1, -1):
        inverse_pass((lines,), fft.twiddles, _plan(fft, i))
