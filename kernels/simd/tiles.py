"""Small matrix products from register tiles: the heart of the box step, and of separable noise."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..jit.compiling import inline, inner
from ..jit.lowering import cgutils, target_cpu
from .lanes import DOUBLE, INT64, LANES, Cursor, Lanes
from .vector import is_plain


def registers_of(triple: str, features: list[str]) -> tuple[int, int]:
    """The doubles in one register, and how many registers wide a tile may be without spilling."""
    if triple.startswith(("arm64", "aarch64")):  # All have NEON, though macOS lists no features.
        return 2, 4
    sizes = {"+avx512f": (8, 5), "+avx": (4, 3)}
    return next((size for name, size in sizes.items() if name in features), (2, 2))


REGISTER, _MOST_REGISTERS = registers_of(*target_cpu())
ROWS = LANES // 2

ADD, SWAP = 1, 2
"""Flags of a product: accumulate into c, and exchange even and odd columns of the result."""

Pointer = Any


def register_of(element: Any) -> int:
    """The numbers of this LLVM type that one register takes from a vector."""
    return REGISTER if element == DOUBLE else min(2 * REGISTER, LANES)


@intrinsic
def _register(typing: Any, address: Any) -> Any:
    return types.int64(address), lambda _, __, ___, args: INT64(register_of(args[0].type.pointee))


@intrinsic
def pointer(typing: Any, array: Any, index: Any) -> Any:
    """The address of a flat index. An array would cost a call a dozen arguments."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return Cursor.of(context, builder, array, args[0]).at(args[1]).pointer

    return (types.CPointer(array.dtype)(array, types.int64), generate) if is_plain(array) else None


def _widths(element: Any, registers: int) -> list[int]:
    """The lanes of each register in a tile's row. With AVX-512, two vectors of floats share one."""
    if element != DOUBLE and REGISTER == LANES:
        return [2 * LANES] * (registers // 2) + [LANES] * (registers % 2)
    return [register_of(element)] * registers


def _accumulate(
    a: Cursor, b: Cursor, steps: list[Any], depth: Any, period: int, widths: list[int]
) -> list[list[Lanes]]:
    builder, (a_row, a_step, b_step) = a.builder, steps
    zeros = [ir.VectorType(b.element, width)(None) for width in widths]
    sums = [[cgutils.alloca_once_value(builder, zero) for zero in zeros] for _ in range(ROWS)]
    with cgutils.for_range(builder, depth) as loop:
        a_now, b_now = a.at(builder.mul(loop.index, a_step)), b.at(builder.mul(loop.index, b_step))
        columns = [b_now.at(j * widths[0]).load(width) for j, width in enumerate(widths)]
        for i, row in enumerate(sums):
            factor = a_now.at(a_row, i).repeat(period, widths[0])
            for column, total, width in zip(columns, row, widths, strict=True):
                builder.store(
                    factor.pick(range(width)).fma(column, builder.load(total)).value, total
                )
    return [[Lanes(builder, builder.load(total)) for total in row] for row in sums]


def _write(c: Cursor, c_row: Any, sums: list[list[Lanes]], flags: int) -> None:
    for i, row in enumerate(sums):
        for j, total in enumerate(row):
            place = c.at(c_row, i).at(j * row[0].value.type.count)
            total = total.swap_pairs() if flags & SWAP else total
            place.store(total + place.load(total.value.type.count) if flags & ADD else total)


def _tile(period: int) -> Any:
    @intrinsic
    def tile(typing: Any, starts: Any, offsets: Any, steps: Any, size: Any, flags: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            pointers, shifts, (*ab_steps, c_row), (depth, registers) = (
                cgutils.unpack_tuple(builder, argument) for argument in args[:4]
            )
            a, b, c = (Cursor(builder, p).at(n) for p, n in zip(pointers, shifts, strict=True))
            for count in range(1, _MOST_REGISTERS + 1):
                with builder.if_then(builder.icmp_signed("==", registers, INT64(count))):
                    sums = _accumulate(a, b, ab_steps, depth, period, _widths(b.element, count))
                    for case in range(2 * period):
                        with builder.if_then(builder.icmp_signed("==", args[4], INT64(case))):
                            _write(c, c_row, sums, case)

        integers = (types.UniTuple(types.int64, n) for n in (3, 4, 2))
        return types.none(starts, *integers, types.int64), generate

    return tile


_scalar_tile, _paired_tile = _tile(1), _tile(2)


@inline
def _tile_width(left: int) -> int:
    """Registers for the next tile. A last tile of one register would wait on its own sums."""
    return _MOST_REGISTERS - 1 if left == _MOST_REGISTERS + 1 else min(left, _MOST_REGISTERS)


@inner
def product(
    abc: tuple[Pointer, Pointer, Pointer],
    steps: tuple[int, int, int, int],
    shape: tuple[int, int, int],
    flags: int,
) -> None:
    """c[i, j] = Σₖ a[i, k]·b[k, j].

    steps: of a along i and along k, of b along k, and of c along i.
    shape: the numbers of i (ROWS at least, and a multiple of it to ADD), of k, and of j.
    """
    rows, depth, columns = shape
    column = 0
    while column < columns:
        registers = _tile_width((columns - column) // _register(abc[0]))
        for next_row in range(0, rows, ROWS):
            row = min(next_row, rows - ROWS)
            offsets = row * steps[0], column, row * steps[3] + column
            _scalar_tile(abc, offsets, steps, (depth, registers), flags)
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
    while column < columns:
        registers = _tile_width((columns - column) // _register(abc[0]))
        for start in range(0, rows * width, ROWS * width):
            offsets = start, column, start + column
            _paired_tile(abc, offsets, (width, 2, width, width), (depth, registers), flags)
        column += registers * _register(abc[0])
