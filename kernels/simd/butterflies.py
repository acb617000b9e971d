"""Generated pieces of the Fourier transform: radix passes and transposes.

A *line* is eight complex numbers, stored as eight real parts and then eight imaginary parts.
Transforms run across lines, so that every lane is a transform of its own and none is shuffled.
"""

from __future__ import annotations

import cmath
import itertools
import math
from typing import NamedTuple

from numba import types
from numba.extending import intrinsic

from ..jit.compiling import Kernel
from ..jit.lowering import (
    Args,
    Builder,
    Context,
    Intrinsic,
    Signature,
    TypingContext,
    Value,
    cgutils,
    skip_dependence_analysis,
)
from .lanes import INT64, LANES, Cursor, Lanes
from .tiles import REGISTER, register_of

LINE = 2 * LANES
# With its twiddles, radix 8 needs the 32 registers of AVX-512.
OUTER_RADICES = (8, 4, 2, 3, 5) if REGISTER == LANES else (4, 2, 3, 5)
LAST_RADIX = 8  # 16 would save a pass, but spills registers and is slower.


class _Complex(NamedTuple):
    """A vector of complex numbers in the function being generated."""

    re: Lanes
    im: Lanes

    def plus(self, other: _Complex) -> _Complex:
        return _Complex(self.re + other.re, self.im + other.im)

    def minus(self, other: _Complex) -> _Complex:
        return _Complex(self.re - other.re, self.im - other.im)

    def times(self, re: Lanes, im: Lanes) -> _Complex:
        return _Complex(self.re.fma(re, -(self.im * im)), self.re.fma(im, self.im * re))

    def add_scaled(self, factor: float, other: _Complex) -> _Complex:
        return _Complex(other.re.fma(factor, self.re), other.im.fma(factor, self.im))

    def times_minus_i(self) -> _Complex:
        return _Complex(self.im, -self.re)


def _butterfly(even: _Complex, odd: _Complex, k: int, n: int) -> tuple[_Complex, _Complex]:
    """even ± exp(-2πik/n)·odd, in six fused operations at most."""
    if 4 * k in (0, n):
        odd = odd.times_minus_i() if k else odd
        return even.plus(odd), even.minus(odd)
    w = cmath.exp(-2j * math.pi * k / n)
    tangent = w.imag / w.real
    rotated = _Complex(odd.im.fma(-tangent, odd.re), odd.re.fma(tangent, odd.im))
    return even.add_scaled(w.real, rotated), even.add_scaled(-w.real, rotated)


def _odd_dft(z: list[_Complex]) -> list[_Complex]:
    """The discrete Fourier transform of an odd length, from the sums and differences of pairs."""
    n = len(z)
    half = range(1, n // 2 + 1)
    sums = {j: z[j].plus(z[n - j]) for j in half}
    differences = {j: z[j].minus(z[n - j]).times_minus_i() for j in half}
    out = [z[0]] * n
    for k in half:
        out[0] = out[0].plus(sums[k])
        for j in half:
            out[k] = out[k].add_scaled(math.cos(2 * math.pi * j * k / n), sums[j])
        out[n - k] = out[k]
        for j in half:
            sine = math.sin(2 * math.pi * j * k / n)
            out[k] = out[k].add_scaled(sine, differences[j])
            out[n - k] = out[n - k].add_scaled(-sine, differences[j])
    return out


def _dft(z: list[_Complex]) -> list[_Complex]:
    """The discrete Fourier transform of a short list, by radix 2 while its length is even."""
    if len(z) % 2:
        return _odd_dft(z)
    halves = zip(_dft(z[::2]), _dft(z[1::2]), strict=True)
    pairs = [_butterfly(even, odd, k, len(z)) for k, (even, odd) in enumerate(halves)]
    return [low for low, _ in pairs] + [high for _, high in pairs]


def _emit_butterfly(
    data: Cursor,
    factors: list[Cursor],
    step: int | Value,
    twiddles: Cursor | None,
    radix: int,
    forward: bool,
) -> None:
    """Emit one butterfly, for one register's lanes, from the product of `factors` into `data`.

    The inverse is the transpose, with the real and imaginary parts exchanged.
    """
    parts, register = (0, LANES) if forward else (LANES, 0), register_of(data.element)

    def read(q: int, part: int) -> Lanes:
        first, *rest = (f.at(step, q).at(part).load(register) for f in factors)
        if len(rest) == 3:
            return first.fma(rest[0], -(rest[1] * rest[2]))
        return first * rest[0] if rest else first

    def twiddled(z: list[_Complex]) -> list[_Complex]:
        if twiddles is None:
            return z
        roots = [twiddles.at(2 * q) for q in range(radix - 1)]
        rest = zip(z[1:], roots, strict=True)
        return [
            z[0],
            *(value.times(w.repeat(1, register), w.at(1).repeat(1, register)) for value, w in rest),
        ]

    z = [_Complex(*(read(q, part) for part in parts)) for q in range(radix)]
    for q, value in enumerate(twiddled(_dft(z)) if forward else _dft(twiddled(z))):
        for part, lanes in zip(parts, value, strict=True):
            data.at(step, q).at(part).store(lanes)


def _radix_pass_intrinsic(forward: bool) -> Kernel:
    """Make the intrinsic `forward_pass` or `inverse_pass`."""

    @intrinsic
    def radix_pass(
        typing: TypingContext, arrays: types.Type, twiddles: types.Type, plan: types.Type
    ) -> Intrinsic:
        def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> None:
            starts = [
                Cursor.of(context, builder, arrays.dtype, array)
                for array in cgutils.unpack_tuple(builder, args[0])
            ]
            radix, span, groups, offset = cgutils.unpack_tuple(builder, args[2])
            table = Cursor.of(context, builder, twiddles, args[1]).at(offset)
            step = builder.mul(span, INT64(LINE))

            def butterfly(line: Value, roots: Cursor | None, r: int) -> None:
                stride = LINE if roots is None else step
                skip_dependence_analysis(builder)
                # Whole vectors would spill most of a butterfly where a register holds fewer lanes.
                for lane in range(0, LANES, register_of(table.element)):
                    data, *factors = (start.at(line, LINE).at(lane) for start in starts)
                    _emit_butterfly(data, factors or [data], stride, roots, r, forward)

            is_last = builder.and_(
                builder.icmp_signed("==", span, INT64(1)),
                builder.icmp_signed("==", radix, INT64(LAST_RADIX)),
            )
            with builder.if_else(is_last) as (last, outer):
                with last, cgutils.for_range(builder, groups) as group:
                    butterfly(builder.mul(group.index, INT64(LAST_RADIX)), None, LAST_RADIX)
                with outer:
                    for r in OUTER_RADICES:
                        with (
                            builder.if_then(builder.icmp_signed("==", radix, INT64(r))),
                            cgutils.for_range(builder, groups) as group,
                            cgutils.for_range(builder, span) as j,
                        ):
                            first = builder.mul(group.index, builder.mul(span, INT64(r)))
                            butterfly(
                                builder.add(first, j.index), table.at(j.index, 2 * (r - 1)), r
                            )

        return types.none(arrays, twiddles, types.UniTuple(types.int64, 4)), generate

    return radix_pass


forward_pass = _radix_pass_intrinsic(True)
"""A pass of decimation in frequency: (arrays, twiddles, (radix, span, groups, first twiddle)).

`arrays` is (lines,) to work in place, (lines, a, b) to read the product a·b instead, or
(lines, a, b, c, d) to read a·b - c·d.
"""

inverse_pass = _radix_pass_intrinsic(False)
"""The pass that undoes `forward_pass`, up to a factor of the radix."""


def _transpose(rows: list[Lanes]) -> list[Lanes]:
    """Transpose a square matrix whose rows are vectors."""
    rows, n = list(rows), len(rows)
    for bit in (1, 2, 4)[: n.bit_length() - 1]:
        # The masks keep to what one two-source shuffle does on AVX-512 and on AVX2.
        low = [n + (lane ^ bit) if lane & bit else lane for lane in range(n)]
        high = [n + lane if lane & bit else lane ^ bit for lane in range(n)]
        for i in range(n):
            if not i & bit:
                a, b = rows[i], rows[i | bit]
                rows[i], rows[i | bit] = a.pick(low, b), a.pick(high, b)
    return rows


def _spectra_intrinsic(to_lines: bool) -> Kernel:
    """Make the intrinsic `pack_spectra` or `unpack_spectra`."""

    @intrinsic
    def exchange(
        typing: TypingContext,
        mixed: types.Type,
        offset: types.Type,
        lines: types.Type,
        slots: types.Type,
        first: types.Type,
    ) -> Intrinsic:
        def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> None:
            tile = Cursor.of(context, builder, mixed, args[0]).at(args[1])
            data = Cursor.of(context, builder, lines, args[2])
            table = Cursor.of(context, builder, slots, args[3]).at(args[4], 2)
            places = [data.at(builder.load(table.at(k).pointer), LINE) for k in range(LINE)]
            register = register_of(tile.element)
            corners = range(0, LANES, register)
            for k, part, row in itertools.product(corners, (0, LANES), corners):
                rows, wavenumbers = range(row, row + register), range(k, k + register)
                a = [tile.at(i * LINE + part + k) for i in rows]
                b = [tile.at((LANES + i) * LINE + LANES - part + k) for i in rows]
                plus, minus = (
                    [places[2 * j + s].at(part + row) for j in wavenumbers] for s in (0, 1)
                )
                # Real parts: z(±k) = Re a ∓ Im b. Imaginary parts: z(±k) = Re b ± Im a.
                terms, outs = ((b, a), (plus, minus)) if part else ((a, b), (minus, plus))
                sources, targets = (terms, outs) if to_lines else (outs, terms)
                p, q = ([place.load(register) for place in source] for source in sources)
                for sign, target in zip((Lanes.__add__, Lanes.__sub__), targets, strict=True):
                    for place, lanes in zip(target, _transpose([*map(sign, p, q)]), strict=True):
                        place.store(lanes)

        return types.none(mixed, types.int64, lines, slots, types.int64), generate

    return exchange


pack_spectra = _spectra_intrinsic(True)
"""Turn a tile of 16 half spectra at 8 wavenumbers into 8 full spectra of a + ib.

Arguments: mixed, offset of the tile, lines, slots, first wavenumber. `slots[k]` holds the lines
of +k and -k. The first eight spectra are a and the others b, so that one complex transform
gives 16 real rows.
"""

unpack_spectra = _spectra_intrinsic(False)
"""Split 8 full spectra of a + ib into a tile of 16 half spectra, times two.

The arguments are those of `pack_spectra`.
"""


@intrinsic
def reorder_line(
    typing: TypingContext, lines: types.Type, offset: types.Type, interleave: types.Type
) -> Intrinsic:
    """Convert one line to the interleaved layout of complex128, or back."""

    def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> None:
        place = Cursor.of(context, builder, lines, args[0]).at(args[1])
        line = place.load(LINE)
        with builder.if_else(args[2]) as (to_interleaved, to_split):
            with to_interleaved:
                place.store(line.pick([k // 2 + k % 2 * LANES for k in range(LINE)]))
            with to_split:
                place.store(line.pick([*range(0, LINE, 2), *range(1, LINE, 2)]))

    return types.none(lines, types.int64, types.boolean), generate
