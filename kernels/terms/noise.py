"""The noise term G = g(u)·δW, for any table of modes."""

from typing import NamedTuple

from ..fields.arithmetic import clear, combine, component_size, multiply
from ..fields.sample import Step
from ..fields.workspace import Work
from ..formulas.callbacks import apply
from ..jit.compiling import Array, Indices, by_first_argument, inline, inner, kernel
from ..jit.team import my_blocks, my_span
from ..simd.lanes import LANES
from ..simd.tiles import pointer, product
from ..simd.vector import fma, load, store, zero_like
from ..spaces.operators import (
    Space,
    product_to_coefficients,
    rotated_gradient,
    to_coefficients,
    to_nodes,
)
from ..spaces.tables import Tables

Gain = tuple[float, float]


class Separable(NamedTuple):
    """Modes that are products of a function of x and one of y: see `Factors`."""

    rows: Array
    columns: Array
    amplitudes: Array
    numbers: Indices  # Which δβ: (component, a, b), with one component if both share it.


class Dense(NamedTuple):
    """Modes of any shape, each stored as a whole field."""

    modes: Array  # (mode, flat vector field)


class Sparse(NamedTuple):
    """Modes with few coefficients: δW[component, position] = Σ value·δβ[mode]."""

    entries: Indices  # Rows of (mode, component, flat position).
    values: Array


class Mixed(NamedTuple):
    """The coefficients of a sum of noises, or of thermal noise between walls."""

    space: Space
    stress: Sparse  # A scalar field s, which adds (∂s/∂y, -∂s/∂x).
    sparse: Sparse
    dense: Dense
    dense_motions: Indices  # Which δβ each of its modes has.


ModeTable = Separable | Dense | Sparse | Mixed


class Noise(NamedTuple):
    """A table of modes and their factor g. With a constant g nothing is transformed."""

    space: Space
    table: ModeTable
    at_nodes: int  # Whether the table gives point values.
    components: int  # How many components of δW differ.
    g: int  # The address of a callback, or 0 if g is the constant `gain`.
    gain: Gain
    coordinates: Array
    reads_scalar: int = 0  # Whether g reads the scalar, which it finds in `work.others[1]`.


@by_first_argument
def _increment(table: object, work: Work, gain: Gain, beta: Array, out: Array) -> None:
    """out = gain·δW."""


@inline
def _weigh_columns(
    table: Separable, block: int, k: int, gain: float, beta: Array, out: Array
) -> None:
    _, parts, count, width = table.columns.shape
    across, numbers = len(table.amplitudes), table.numbers[k % len(table.numbers)]
    for a in range(across):
        for b in range(count):
            weight = gain * table.amplitudes[a, b] * beta[numbers[a, b]]
            for part in range(parts):
                source = ((block * parts + part) * count + b) * width
                target = (part * across + a) * width
                for j in range(0, width, LANES):
                    so_far = load(out, target + j) if b else zero_like(out)
                    store(out, target + j, fma(weight, load(table.columns, source + j), so_far))


@_increment.register(Separable)
@inner
def _separable(table: Separable, work: Work, gain: Gain, beta: Array, out: Array) -> None:
    rows, columns, factors = table.rows, table.columns, work.factors
    _, blocks, lines, width = out.shape
    rank = rows.shape[2]
    first, last = my_blocks(work.team, blocks)
    for k in range(len(out)):
        for block in range(first, last):
            if block == first or len(columns) > 1:
                _weigh_columns(table, block % len(columns), k, gain[k], beta, factors)
            left = pointer(rows, block % len(rows) * lines * rank)
            target = pointer(out, (k * blocks + block) * lines * width)
            abc = left, pointer(factors, 0), target
            product(abc, (rank, width, width), (lines, rank, width), 0)


@inline
def _add_mode(work: Work, shape: Array, gain: Gain, beta: float, out: Array) -> None:
    (start, stop), size = my_span(work.team, out), component_size(out)
    for k in range(len(out)):
        weight = gain[k] * beta
        for i in range(k * size + start, k * size + stop, LANES):
            store(out, i, fma(weight, load(shape, i), load(out, i)))


@_increment.register(Dense)
@inner
def _dense(table: Dense, work: Work, gain: Gain, beta: Array, out: Array) -> None:
    clear(work.team, out)
    for mode in range(len(table.modes)):
        _add_mode(work, table.modes[mode], gain, beta[mode], out)


@inline
def _add_entries(table: Sparse, work: Work, gain: Gain, beta: Array, out: Array) -> None:
    (start, stop), size = my_span(work.team, out), component_size(out)
    entries, flat = table.entries, out.flat
    for j in range(len(entries)):
        k, position = entries[j, 1], entries[j, 2]
        if start <= position < stop:
            flat[k * size + position] += gain[k] * table.values[j] * beta[entries[j, 0]]


@_increment.register(Sparse)
@inner
def _sparse(table: Sparse, work: Work, gain: Gain, beta: Array, out: Array) -> None:
    clear(work.team, out)
    _add_entries(table, work, gain, beta, out)


@_increment.register(Mixed)
@inner
def _mixed(table: Mixed, work: Work, gain: Gain, beta: Array, out: Array) -> None:
    clear(work.team, out)
    if len(table.stress.values):
        clear(work.team, work.pressure)
        _add_entries(table.stress, work, (1.0, 1.0), beta, work.pressure)
        rotated_gradient(table.space, work, work.pressure, out)
        for k in range(2):
            combine(work.team, gain[k], out[k], 0.0, out[k], out[k])
    _add_entries(table.sparse, work, gain, beta, out)
    for mode in range(len(table.dense_motions)):
        _add_mode(work, table.dense.modes[mode], gain, beta[table.dense_motions[mode]], out)


@inner
def evaluate_noise(noise: Noise, work: Work, u: Array, step: Step, out: Array) -> None:
    """The coefficients of g(u)·δW. If g depends on u, that must be in `work.velocity`."""
    increment = work.product[: noise.components]
    _increment(noise.table, work, noise.gain, step.increments, increment if noise.at_nodes else out)
    if noise.at_nodes and not noise.g:
        for k in range(len(out)):
            to_coefficients(noise.space, work, increment[k], out[k])
    if noise.g:
        if not noise.at_nodes:
            for k in range(len(increment)):
                to_nodes(noise.space, work, out[k], increment[k])
        scalar = work.others[1 : 1 + noise.reads_scalar]
        apply(work, noise.g, work.velocity, scalar, noise.coordinates, step.time, work.g)
        for k in range(len(out)):
            factor = increment[k % len(increment)]
            product_to_coefficients(noise.space, work, work.g[k], factor, out[k])


@inner
def evaluate_with_area(noise: Noise, work: Work, u: Array, step: Step, out: Array) -> None:
    """For `FlowNoise.with_area`, if the table gives point values and g varies."""
    increment, scalar = work.product[: noise.components], work.others[1 : 1 + noise.reads_scalar]
    apply(work, noise.g, work.velocity, scalar, noise.coordinates, step.time, work.g)
    for draws, target in ((step.areas, out), (step.increments, work.noise)):
        _increment(noise.table, work, noise.gain, draws, increment)
        for k in range(2):
            multiply(work.team, work.g[k], increment[k % len(increment)], work.temporary)
            to_coefficients(noise.space, work, work.temporary, target[k])


@kernel
def noise_field(noise: Noise, work: Work, beta: Array, out: Array) -> None:
    """The coefficients of W for these values of its motions, if g is a constant."""
    _increment(noise.table, work, noise.gain, beta, out)


def new_noise(tables: Tables, table: ModeTable, g: int, gain: Gain) -> Noise:
    """The noise of a table and a factor. If g varies, a separable or a dense table is nodal."""
    shared = isinstance(table, Separable) and len(table.numbers) == 1 and gain[0] == gain[1]
    at_nodes = g != 0 and not isinstance(table, Sparse | Mixed)
    return Noise(tables.space, table, int(at_nodes), 2 - shared, g, gain, tables.coordinates)


def factor_size(noise: Noise) -> int:
    """The length of `Work.factors` that a noise needs."""
    table = noise.table
    return table.rows.shape[2] * table.columns.shape[3] if isinstance(table, Separable) else 0
