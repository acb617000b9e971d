"""A noise's modes times the step's draws, and the adjoint of that."""

from typing import NamedTuple

from ..fields.arithmetic import copy
from ..fields.workspace import Work
from ..jit.compiling import Array, by_first_argument, inner
from ..simd.lanes import LANES
from ..simd.vector import fma, lane_sum, load, splat, store
from ..terms.noise import Dense, Noise, Separable, Sparse, noise_field
from .program import At, Operands


class Draws(NamedTuple):
    noise: Noise
    draws: Array  # (sample, row, increment or area, motion)
    which: int
    first: int  # Its first motion.


@inner
def add_modes(given: Operands, work: Work, at: At) -> None:
    """Sum a noise's modes times the step's draws. The outputs are the components."""
    own, count = given.struct, len(given.outputs)
    stack, out = (work.others, work.product) if own.noise.at_nodes else (work.scratch, work.forcing)
    noise_field(own.noise, work, own.draws[at.sample, at.row, own.which, own.first :], out[:count])
    for k in range(count):
        copy(work.team, out[k], stack[given.outputs[k]])


@by_first_argument
def _add_products(table: object, work: Work, k: int, field: Array, out: Array) -> None:
    """Add to `out` the sum over the field times component k of each mode."""


@_add_products.register(Separable)
@inner
def _separable(table: Separable, work: Work, k: int, field: Array, out: Array) -> None:
    rows, columns, sums, across = table.rows, table.columns, work.factors, len(table.amplitudes)
    (blocks, lines, width), (_, parts, count, _) = field.shape, columns.shape
    numbers = table.numbers[k % len(table.numbers)]
    for block in range(blocks):
        for r in range(parts * across):
            for j in range(0, width, LANES):
                total = splat(0.0)
                for line in range(lines):
                    value = load(field, (block * lines + line) * width + j)
                    total = fma(rows[block % len(rows), line, r], value, total)
                store(sums, r * width + j, total)
        for a in range(across):
            for b in range(count):
                total = splat(0.0)
                for part in range(parts):
                    column = columns[block % len(columns), part, b]
                    for j in range(0, width, LANES):
                        value = load(sums, (part * across + a) * width + j)
                        total = fma(load(column, j), value, total)
                out[numbers[a, b]] += table.amplitudes[a, b] * lane_sum(total)


@_add_products.register(Dense)
@inner
def _dense(table: Dense, work: Work, k: int, field: Array, out: Array) -> None:
    for mode in range(len(table.modes)):
        total = splat(0.0)
        for i in range(0, field.size, LANES):
            total = fma(load(table.modes[mode], k * field.size + i), load(field, i), total)
        out[mode] += lane_sum(total)


@_add_products.register(Sparse)
@inner
def _sparse(table: Sparse, work: Work, k: int, field: Array, out: Array) -> None:
    entries, flat = table.entries, field.flat
    for j in range(len(entries)):
        if entries[j, 1] == k:
            out[entries[j, 0]] += table.values[j] * flat[entries[j, 2]]


@inner
def add_mode_cotangents(given: Operands, work: Work, at: At) -> None:
    """The adjoint of `add_modes`. Nodal cotangents must have the quadrature in them."""
    own = given.struct
    stack = work.others if own.noise.at_nodes else work.scratch
    out = own.draws[at.sample, at.row, own.which, own.first :]
    for k in range(len(given.inputs)):
        _add_products(own.noise.table, work, k, stack[given.inputs[k]], out)
