"""The register tile at the heart of every matrix product in the box."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from .lanes import INT64, LANES, Cursor, Lanes
from .vector import is_plain

_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")

REGISTER, MOST_REGISTERS = (
    (8, 5)
    if "+avx512f" in _FEATURES
    else (4, 3)
    if "+avx" in _FEATURES
    else (2, 4)
    if "+neon" in _FEATURES
    else (2, 2)
)
"""Doubles in one register, and how many registers wide a tile may be without spilling."""

ROWS = LANES // 2


def _accumulate(
    builder: Any, a: Cursor, b: Cursor, steps: list[Any], depth: Any, period: int, registers: int
) -> list[list[Lanes]]:
    a_row, a_step, b_step = steps
    zero = b.load(REGISTER).like(0.0).value
    sums = [
        [cgutils.alloca_once_value(builder, zero) for _ in range(registers)] for _ in range(ROWS)
    ]
    with cgutils.for_range(builder, depth) as loop:
        a_now, b_now = a.at(builder.mul(loop.index, a_step)), b.at(builder.mul(loop.index, b_step))
        columns = [b_now.at(j * REGISTER).load(REGISTER) for j in range(registers)]
        for i, row in enumerate(sums):
            factor = a_now.at(a_row, i).repeat(period, REGISTER)
            for column, total in zip(columns, row, strict=True):
                builder.store(factor.fma(column, builder.load(total)).value, total)
    return [[Lanes(builder, builder.load(total)) for total in row] for row in sums]


def _write(
    builder: Any, c: Cursor, c_row: Any, sums: list[list[Lanes]], add: Any, swap: Any
) -> None:
    def emit(adding: bool, swapping: bool) -> None:
        for i, row in enumerate(sums):
            for j, total in enumerate(row):
                place = c.at(c_row, i).at(j * REGISTER)
                total = total.swap_pairs() if swapping else total
                place.store(total + place.load(REGISTER) if adding else total)

    with builder.if_else(add) as branches:
        for adding, branch in zip((True, False), branches, strict=True):
            with branch:
                if swap is None:
                    emit(adding, False)
                    continue
                with builder.if_else(swap) as (swapped, straight):
                    with swapped:
                        emit(adding, True)
                    with straight:
                        emit(adding, False)


def _tile(period: int) -> Any:
    @intrinsic
    def tile(
        typing: Any, a: Any, a_at: Any, b: Any, b_at: Any, c: Any, c_at: Any, size: Any, mode: Any
    ) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            places = [cgutils.unpack_tuple(builder, args[k]) for k in (1, 3, 5)]
            left, right, out = (
                Cursor.of(context, builder, kind, array).at(place[0])
                for kind, array, place in zip((a, b, c), args[::2], places, strict=False)
            )
            depth, registers = cgutils.unpack_tuple(builder, args[6])
            add, swap = cgutils.unpack_tuple(builder, args[7])
            steps = [*places[0][1:], places[1][1]]
            for count in range(1, MOST_REGISTERS + 1):
                with builder.if_then(builder.icmp_signed("==", registers, INT64(count))):
                    sums = _accumulate(builder, left, right, steps, depth, period, count)
                    _write(builder, out, places[2][1], sums, add, swap if period == 2 else None)

        two, three = types.UniTuple(types.int64, 2), types.UniTuple(types.int64, 3)
        signature = types.none(a, three, b, two, c, two, two, types.UniTuple(types.boolean, 2))
        return (signature, generate) if is_plain(a, b, c) else None

    return tile


scalar_tile = _tile(1)
"""c[i, j] = Σₖ a[i, k] b[k, j] for ROWS rows i.

Arguments: a, (offset, step of i, step of k); b, (offset, step of k); c, (offset, step of i);
(number of k, registers along j); (add to c, unused).
"""

paired_tile = _tile(2)
"""As `scalar_tile`, but a[i, k] is a pair: one factor for even j and one for odd j.

The last flag exchanges even and odd j in the result.
"""
