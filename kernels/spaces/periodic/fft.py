"""Eight complex Fourier transforms at once, in place and unnormalised.

Our passes leave the spectrum in digit-reversed order. Those for factors up to 5 are generated, and
those for larger primes are matrix products. rocket-fft serves lengths with a still larger prime.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic, overload, register_jitable

from ...jit.compiling import Array, Indices, inline, inner
from ...jit.linking import import_on_loading
from ...jit.lowering import (
    Args,
    Builder,
    Context,
    Intrinsic,
    Signature,
    TypingContext,
    Value,
    array_parts,
    array_view,
)
from ...simd.butterflies import (
    LAST_RADIX,
    LINE,
    OUTER_RADICES,
    forward_pass,
    inverse_pass,
    reorder_line,
)
from ...simd.lanes import INT64, LANES
from ...simd.primes import LARGEST_PRIME, prime_matrices, prime_pass
from ...simd.vector import load, store

_FIRST_AXIS = np.zeros(1, np.int64)
_CACHED_LINES = 128  # So many fill half of a first-level cache.


class Fft(NamedTuple):
    """The plan of the Fourier transforms of one length."""

    points: int
    passes: Indices  # Rows of (radix, span, groups, first twiddle, first line), or none.
    twiddles: Array


@register_jitable
def _is_generated(radix: int) -> bool:
    """Whether `forward_pass` has code for this radix. Other radices go to `prime_pass`."""
    return radix == LAST_RADIX or radix <= 5


def radices(n: int) -> list[int]:
    """The radix of each pass for this length. The list is empty if rocket-fft must do the work."""
    last = [] if n % LAST_RADIX else [LAST_RADIX]
    rest, outer, primes = n // math.prod(last), list[int](), list[int]()
    for radix in (*OUTER_RADICES, *range(7, LARGEST_PRIME + 1, 2)):
        while rest % radix == 0 and (radix, rest) != (8, 16):  # 4·4 is faster than 8·2.
            rest //= radix
            (outer if _is_generated(radix) else primes).append(radix)
    return [*reversed(primes), *sorted(outer), *last] if rest == 1 else []


def is_smooth(n: int) -> bool:
    """Whether the length has no prime factor above 5."""
    return 30 ** n.bit_length() % n == 0


def _depth_first(passes: list[tuple[int, ...]], first: int, lines: int) -> list[tuple[int, ...]]:
    """The rows of `Fft.passes` for a stretch of lines.

    A pass leaves parts that are independent. In a long transform each part is finished before the
    next is begun, while it is still in the cache.
    """
    if not passes:
        return []
    (radix, span, twiddle), rest = passes[0], passes[1:]
    head = [(radix, span, lines // (radix * span), twiddle, first)]
    if lines <= _CACHED_LINES or lines != radix * span or span < _CACHED_LINES // 4:
        return head + _depth_first(rest, first, lines)
    return head + [row for k in range(radix) for row in _depth_first(rest, first + k * span, span)]


def plan_fft(n: int) -> tuple[Fft, Indices]:
    """The plan for the length n, and the line of a spectrum that holds each wavenumber."""
    passes: list[tuple[int, ...]] = []
    twiddles = np.zeros(0)
    span, digits, slots = n, np.arange(n), np.zeros(n, np.int64)
    for radix in radices(n):
        span //= radix
        passes.append((radix, span, len(twiddles)))
        phases = np.outer(np.arange(span), np.arange(1, radix)) / (radix * span)
        twiddles = np.append(twiddles, np.exp(-2j * np.pi * phases).view(np.float64))
        if not _is_generated(radix):
            twiddles = np.append(twiddles, prime_matrices(radix))
        slots += digits % radix * span
        digits //= radix
    rows = np.array(_depth_first(passes, 0, n), np.int64).reshape(-1, 5)
    return Fft(n, rows, twiddles), slots + digits


@intrinsic
def _as_complex(typing: TypingContext, lines: types.Type, count: types.Type) -> Intrinsic:
    """The first `count` lines as a (count, 8) complex array that borrows their memory."""
    kind = types.Array(
        types.complex128 if lines.dtype == types.float64 else types.complex64, 2, "C"
    )

    def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
        import_on_loading(context, "rocket_fft")
        data = array_parts(context, builder, lines, args[0]).data
        return array_view(context, builder, kind, data, [args[1], INT64(LANES)])

    return kind(lines, types.int64), generate


@inline
def _plan(fft: Fft, i: int) -> tuple[int, int, int, int]:
    return fft.passes[i, 0], fft.passes[i, 1], fft.passes[i, 2], fft.passes[i, 3]


def _rocket_fft(values: Any, forward: bool) -> None:
    """Transform along the first axis with rocket-fft, in place. Only compiled code may call it."""


@overload(_rocket_fft)
def _compile_rocket_fft(values: Any, forward: Any) -> Any:
    """Import rocket-fft only when needed, since that takes a third of a second."""
    from rocket_fft import c2c

    def transform(values: Any, forward: Any) -> None:
        c2c(values, values, _FIRST_AXIS, forward, 1.0, 1)

    return transform


@inner
def _transform_by_rocket_fft(points: int, lines: Array, forward: bool) -> None:
    """Transform lines with rocket-fft, which needs real and imaginary parts interleaved."""
    for i in range(points):
        reorder_line(lines, i * LINE, True)
    _rocket_fft(_as_complex(lines, points), forward)
    for i in range(points):
        reorder_line(lines, i * LINE, False)


@inner
def forward(fft: Fft, lines: Array, first_pass: int) -> None:
    """Transform across the first `fft.points` lines, starting with the pass `first_pass`."""
    if len(fft.passes) == 0:
        _transform_by_rocket_fft(fft.points, lines, True)
    for i in range(first_pass, len(fft.passes)):
        part = lines[fft.passes[i, 4] :]
        if _is_generated(fft.passes[i, 0]):
            forward_pass((part,), fft.twiddles, _plan(fft, i))
        else:
            prime_pass(part, fft.twiddles, _plan(fft, i), True)


@inner
def forward_product(fft: Fft, a: Array, b: Array, lines: Array) -> None:
    """Write the transform of a·b to `lines`. The first pass forms the product as it reads."""
    fused = len(fft.passes) > 0 and _is_generated(fft.passes[0, 0])
    if fused:
        forward_pass((lines, a, b), fft.twiddles, _plan(fft, 0))
    else:
        for i in range(0, fft.points * LINE, LANES):
            store(lines, i, load(a, i) * load(b, i))
    forward(fft, lines, int(fused))


@inner
def forward_difference(fft: Fft, factors: tuple[Array, Array, Array, Array], lines: Array) -> None:
    """Write the transform of a·b - c·d to `lines`."""
    a, b, c, d = factors
    fused = len(fft.passes) > 0 and _is_generated(fft.passes[0, 0])
    if fused:
        forward_pass((lines, a, b, c, d), fft.twiddles, _plan(fft, 0))
    else:
        for i in range(0, fft.points * LINE, LANES):
            store(lines, i, load(a, i) * load(b, i) - load(c, i) * load(d, i))
    forward(fft, lines, int(fused))


@inner
def inverse(fft: Fft, lines: Array) -> None:
    """The inverse of `forward`, times the number of points."""
    if len(fft.passes) == 0:
        _transform_by_rocket_fft(fft.points, lines, False)
    for i in range(len(fft.passes) - 1, -1, -1):
        part = lines[fft.passes[i, 4] :]
        if _is_generated(fft.passes[i, 0]):
            inverse_pass((part,), fft.twiddles, _plan(fft, i))
        else:
            prime_pass(part, fft.twiddles, _plan(fft, i), False)
