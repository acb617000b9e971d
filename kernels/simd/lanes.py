"""Arithmetic on LLVM vectors with Python's operators, for code that generates code."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from typing import TypeAlias

from llvmlite import ir
from numba import types

from ..jit.lowering import Builder, Context, Value, array_parts, cgutils, disable_unrolling

LANES = 8
"""The length of a vector. LLVM splits it into registers, so layouts are the same on every CPU."""

DOUBLE = ir.DoubleType()
INT32 = ir.IntType(32)
INT64 = ir.IntType(64)
VECTOR = ir.VectorType(DOUBLE, LANES)
INTEGERS = ir.VectorType(INT64, LANES)

Operand: TypeAlias = "Lanes | float | Value"


def shuffle(builder: Builder, first: Value, second: Value, picks: Sequence[int]) -> Value:
    """A vector of the lanes `picks` of `first` followed by `second`."""
    mask = ir.Constant(ir.VectorType(INT32, len(picks)), list(picks))
    return builder.shuffle_vector(first, second, mask)


def broadcast(builder: Builder, scalar: Value, count: int = LANES) -> Value:
    """A vector with an LLVM scalar in every lane."""
    one = builder.insert_element(ir.VectorType(scalar.type, 1)(ir.Undefined), scalar, INT32(0))
    return shuffle(builder, one, one, [0] * count)


def integers(value: int) -> Value:
    """An integer vector with a constant in every lane."""
    return INTEGERS([value] * LANES)


class Lanes:
    """A vector of doubles or floats in the function that `builder` is writing."""

    def __init__(self, builder: Builder, value: Value) -> None:
        self.builder = builder
        self.value = value

    def like(self, other: Operand) -> Lanes:
        """Wrap `other` (`Lanes`, a Python number or an LLVM vector) as `Lanes` of this builder."""
        if isinstance(other, Lanes):
            return other
        if isinstance(other, int | float):
            other = self.value.type([float(other)] * self.value.type.count)
        return Lanes(self.builder, other)

    def __add__(self, other: Operand) -> Lanes:
        return self.like(self.builder.fadd(self.value, self.like(other).value))

    def __sub__(self, other: Operand) -> Lanes:
        return self.like(self.builder.fsub(self.value, self.like(other).value))

    def __mul__(self, other: Operand) -> Lanes:
        return self.like(self.builder.fmul(self.value, self.like(other).value))

    def __truediv__(self, other: Operand) -> Lanes:
        return self.like(self.builder.fdiv(self.value, self.like(other).value))

    def __neg__(self) -> Lanes:
        return self.like(self.builder.fneg(self.value))

    def call(self, name: str, *others: Operand) -> Lanes:
        """The LLVM intrinsic `name` of these lanes and `others`."""
        kind = self.value.type
        values = [self.value, *(self.like(other).value for other in others)]
        signature = ir.FunctionType(kind, [kind] * len(values))
        symbol = f"llvm.{name}.v{kind.count}f{64 if kind.element == DOUBLE else 32}"
        function = cgutils.get_or_insert_function(self.builder.module, signature, symbol)
        return self.like(self.builder.call(function, values))

    def fma(self, factor: Operand, term: Operand) -> Lanes:
        """self * factor + term, fused where the CPU can."""
        return self.call("fmuladd", factor, term)

    def compare(self, relation: str, other: Operand) -> Value:
        """The mask of a comparison such as "<". It is false wherever either side is NaN."""
        return self.builder.fcmp_ordered(relation, self.value, self.like(other).value)

    def where(self, mask: Value, other: Operand) -> Lanes:
        """These lanes where `mask` holds and `other` elsewhere."""
        return self.like(self.builder.select(mask, self.value, self.like(other).value))

    def pick(self, picks: Sequence[int], other: Lanes | None = None) -> Lanes:
        """A vector of the lanes `picks` of this one followed by `other`."""
        return self.like(shuffle(self.builder, self.value, (other or self).value, picks))

    def swap_pairs(self) -> Lanes:
        """This vector with each even lane and the next one exchanged."""
        return self.pick([lane ^ 1 for lane in range(self.value.type.count)])

    def converted(self, element: ir.Type) -> Lanes:
        """This vector converted to the floating-point type `element`."""
        if element == self.value.type.element:
            return self
        convert = self.builder.fpext if element == DOUBLE else self.builder.fptrunc
        return self.like(convert(self.value, ir.VectorType(element, self.value.type.count)))

    def bits(self) -> Value:
        """The bit patterns of these doubles, as a vector of integers."""
        return self.builder.bitcast(self.value, INTEGERS)

    def from_bits(self, bits: Value) -> Lanes:
        """The doubles that have these bit patterns."""
        return self.like(self.builder.bitcast(bits, VECTOR))


class Cursor:
    """A position in an array of doubles or floats. Offsets are Python or LLVM integers."""

    def __init__(self, builder: Builder, pointer: Value) -> None:
        self.builder = builder
        self.pointer = pointer
        self.element = pointer.type.pointee

    @classmethod
    def of(cls, context: Context, builder: Builder, kind: types.Array, array: Value) -> Cursor:
        """A cursor at the start of a numba array."""
        return cls(builder, array_parts(context, builder, kind, array).data)

    def at(self, offset: int | Value, times: int = 1) -> Cursor:
        """A cursor `times * offset` elements further on."""
        offset = INT64(offset) if isinstance(offset, int) else offset
        step = self.builder.mul(offset, INT64(times))
        return Cursor(self.builder, self.builder.gep(self.pointer, [step]))

    def load(self, count: int = LANES) -> Lanes:
        """Load the next `count` numbers."""
        pointer = self.builder.bitcast(
            self.pointer, ir.VectorType(self.element, count).as_pointer()
        )
        return Lanes(self.builder, self.builder.load(pointer, align=4))

    def repeat(self, period: int, count: int) -> Lanes:
        """Load the next `period` numbers, and repeat them to fill `count` lanes."""
        return self.load(period).pick([lane % period for lane in range(count)])

    def prefetch(self) -> None:
        """Prefetch the cache line at this position."""
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INT32, INT32, INT32])
        function = cgutils.get_or_insert_function(self.builder.module, kind, "llvm.prefetch.p0")
        address = self.builder.bitcast(self.pointer, cgutils.voidptr_t)
        self.builder.call(function, [address, INT32(0), INT32(3), INT32(1)])

    def store(self, lanes: Lanes) -> None:
        """Store a vector at this position, converted to the array's precision."""
        lanes = lanes.converted(self.element)
        pointer = self.builder.bitcast(self.pointer, lanes.value.type.as_pointer())
        self.builder.store(lanes.value, pointer, align=4)


def _hide_from_optimizer(builder: Builder, value: Value) -> Value:
    """Pass a value through empty inline assembly, which hides its origin from the optimiser."""
    return builder.asm(ir.FunctionType(value.type, [value.type]), "", "=r,0", [value], False)


@contextlib.contextmanager
def strided_loop(
    count: Value, starts: Sequence[Cursor], steps: Sequence[int | Value]
) -> Iterator[list[Cursor]]:
    """Emit a loop of `count` ≥ 1 iterations, each of which advances the cursors by their steps."""
    builder = starts[0].builder
    before, body = builder.block, builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    firsts = [count, *(start.pointer for start in starts)]
    remaining, *pointers = phis = [builder.phi(first.type) for first in firsts]
    # If LLVM could analyse these pointers, it would advance a separate one for each row.
    cursors = [Cursor(builder, _hide_from_optimizer(builder, pointer)) for pointer in pointers]
    yield cursors
    nexts = [builder.sub(remaining, INT64(1))]
    nexts += [cursor.at(step).pointer for cursor, step in zip(cursors, steps, strict=True)]
    for value, first, following in zip(phis, firsts, nexts, strict=True):
        value.add_incoming(first, before)
        value.add_incoming(following, builder.block)
    after = builder.append_basic_block()
    disable_unrolling(builder.cbranch(builder.icmp_signed("!=", nexts[0], INT64(0)), body, after))
    builder.position_at_end(after)
