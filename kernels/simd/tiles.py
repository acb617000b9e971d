"""Small matrix products from register tiles, for the Legendre transforms and separable noise."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..jit.compiling import Kernel, inline, inner
from ..jit.lowering import (
    Args,
    Builder,
    Context,
    Intrinsic,
    Signature,
    TypingContext,
    Value,
    cgutils,
    target_cpu,
)
from .lanes import DOUBLE, INT64, LANES, Cursor, Lanes, strided_loop
from .vector import is_plain


def registers_of(triple: str, features: list[str]) -> tuple[int, int]:
    """The doubles in one register, and how many registers wide a tile may be without spilling."""
    if triple.startswith(("arm64", "aarch64")):  # All have NEON, though macOS lists no features.
        return 2, 4
    sizes = {"+avx512f": (8, 5), "+avx": (4, 3)}
    return next((size for name, size in sizes.items() if name in features), (2, 2))


REGISTER, _MAX_TILE_WIDTH = registers_of(*target_cpu())
ROWS = LANES // 2

ADD, SWAP = 1, 2
"""Flags of a product: accumulate into c, and exchange even and odd columns of the result."""

Pointer = Any
"""The annotation for the result of `pointer`. Its true type exists only in compiled code."""


def register_of(element: ir.Type) -> int:
    """How many of a vector's lanes fit in one register, for elements of this LLVM type."""
    return REGISTER if element == DOUBLE else min(2 * REGISTER, LANES)


@intrinsic
def _register(typing: TypingContext, address: types.Type) -> Intrinsic:
    """`register_of` in compiled code, for the elements that a pointer points to."""
    return types.int64(address), lambda _, __, ___, args: INT64(register_of(args[0].type.pointee))


@intrinsic
def pointer(typing: TypingContext, array: types.Type, index: types.Type) -> Intrinsic:
    """The address of a flat index. Passing the array itself would take a dozen arguments."""

    def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
        return Cursor.of(context, builder, array, args[0]).at(args[1]).pointer

    return (types.CPointer(array.dtype)(array, types.int64), generate) if is_plain(array) else None


def _widths(element: ir.Type, registers: int) -> list[int]:
    """The lanes of each register in a tile's row. With AVX-512, two vectors of floats share one."""
    if element != DOUBLE and REGISTER == LANES:
        return [2 * LANES] * (registers // 2) + [LANES] * (registers % 2)
    return [register_of(element)] * registers


class _Tile:
    """The accumulators for ROWS rows of a matrix product, and the code that updates them."""

    def __init__(self, builder: Builder, kinds: list[ir.VectorType], period: int) -> None:
        self.builder, self.period = builder, period
        self.widths = [kind.count for kind in kinds]
        self.sums = [[cgutils.alloca_once(builder, kind) for kind in kinds] for _ in range(ROWS)]

    def add_term(self, a: Cursor, a_row: Value, b: Cursor, first: bool = False) -> None:
        """Add the terms of one k. The first k sets the sums, which is faster than clearing them."""
        builder, widths = self.builder, self.widths
        columns = [b.at(j * widths[0]).load(width) for j, width in enumerate(widths)]
        for i, row in enumerate(self.sums):
            repeated = a.at(a_row, i).repeat(self.period, widths[0])
            for column, total, width in zip(columns, row, widths, strict=True):
                factor = repeated.pick(range(width))
                term = factor * column if first else factor.fma(column, builder.load(total))
                builder.store(term.value, total)

    def add_terms(self, a: Cursor, a_row: Value, b: Cursor, b_step: Value, depth: Value) -> None:
        """Sum over all k: the first, a second if `depth` is even, and the rest two at a time."""
        builder, period = self.builder, self.period
        self.add_term(a, a_row, b, first=True)
        done = builder.sub(INT64(2), builder.and_(depth, INT64(1)))
        with builder.if_then(builder.icmp_signed("==", done, INT64(2)), likely=True):
            self.add_term(a.at(period), a_row, b.at(b_step))
        pairs = builder.ashr(builder.sub(depth, done), INT64(1))
        starts = a.at(done, period), b.at(builder.mul(done, b_step))
        with (
            builder.if_then(builder.icmp_signed(">", pairs, INT64(0)), likely=True),
            strided_loop(pairs, starts, (2 * period, builder.add(b_step, b_step))) as (a, b),
        ):
            self.add_term(a, a_row, b)
            self.add_term(a.at(period), a_row, b.at(b_step))

    def write(self, c: Cursor, c_row: Value, flags: Value) -> None:
        """Store the sums in c, after applying the flags SWAP and ADD."""
        builder = self.builder
        entries = [
            (total, c.at(c_row, i).at(j * self.widths[0]), self.widths[j])
            for i, row in enumerate(self.sums)
            for j, total in enumerate(row)
        ]
        for flag in (SWAP, ADD)[2 - self.period :]:
            with builder.if_then(cgutils.is_true(builder, builder.and_(flags, INT64(flag)))):
                for total, place, width in entries:
                    old = Lanes(builder, builder.load(total))
                    new = old.swap_pairs() if flag == SWAP else old + place.load(width)
                    builder.store(new.value, total)
        for total, place, _ in entries:
            place.store(Lanes(builder, builder.load(total)))


def _column_of_tiles(period: int) -> Kernel:
    """Make the intrinsic that computes a column of tiles, for `product` or `paired_product`."""

    @intrinsic
    def tiles(
        typing: TypingContext,
        starts: types.Type,
        offsets: types.Type,
        steps: types.Type,
        size: types.Type,
        flags: types.Type,
    ) -> Intrinsic:
        def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> None:
            pointers, shifts, (a_row, b_step, c_row), (count, depth, registers) = (
                cgutils.unpack_tuple(builder, argument) for argument in args[:4]
            )
            a, b, c = (Cursor(builder, p).at(n) for p, n in zip(pointers, shifts, strict=True))
            down = [builder.mul(row, INT64(ROWS)) for row in (a_row, c_row)]
            for wide in range(1, _MAX_TILE_WIDTH + 1):
                kinds = [ir.VectorType(b.element, width) for width in _widths(b.element, wide)]
                tile = _Tile(builder, kinds, period)
                with (
                    builder.if_then(builder.icmp_signed("==", registers, INT64(wide))),
                    strided_loop(count, (a, c), down) as (a_now, c_now),
                ):
                    for i in range(ROWS):
                        c_now.at(c_row, i).prefetch()
                    tile.add_terms(a_now, a_row, b, b_step, depth)
                    tile.write(c_now, c_row, args[4])

        return types.none(starts, *[types.UniTuple(types.int64, 3)] * 3, types.int64), generate

    return tiles


_scalar_tiles, _paired_tiles = _column_of_tiles(1), _column_of_tiles(2)


@inline
def _tile_width(remaining: int) -> int:
    """The next tile's width in registers.

    It avoids a last tile of one register, which would stall on its own sums.
    """
    return (
        _MAX_TILE_WIDTH - 1 if remaining == _MAX_TILE_WIDTH + 1 else min(remaining, _MAX_TILE_WIDTH)
    )


@inner
def product(
    abc: tuple[Pointer, Pointer, Pointer],
    steps: tuple[int, int, int],
    shape: tuple[int, int, int],
    flags: int,
) -> None:
    """c[i, j] = Σₖ a[i, k]·b[k, j].

    steps: of a along i, of b along k, and of c along i.
    shape: the numbers of i (ROWS at least, and a multiple of it to ADD), of k, and of j.
    """
    rows, depth, columns = shape
    column = 0
    while column < columns:
        registers = _tile_width((columns - column) // _register(abc[0]))
        row, count = 0, rows // ROWS
        while count:  # A last tile that would stick out overlaps the one before.
            offsets = row * steps[0], column, row * steps[2] + column
            _scalar_tiles(abc, offsets, steps, (count, depth, registers), flags)
            row, count = rows - ROWS, int(row + count * ROWS < rows)
        column += registers * _register(abc[0])


@inner
def paired_product(
    abc: tuple[Pointer, Pointer, Pointer], width: int, shape: tuple[int, int, int], flags: int
) -> None:
    """c[i, j] = Σₖ a[i, 2k + j % 2]·b[k, j]: two products of half the size, in alternate columns.

    All rows are `width` apart, and there is a multiple of ROWS of them.
    """
    rows, depth, columns = shape
    column = 0
    while rows and column < columns:
        registers = _tile_width((columns - column) // _register(abc[0]))
        size = rows // ROWS, depth, registers
        _paired_tiles(abc, (0, column, column), (width, width, width), size, flags)
        column += registers * _register(abc[0])
