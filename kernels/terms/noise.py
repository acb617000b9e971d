"""The noise term G = g(u)·δW."""

from typing import NamedTuple

from ..fields.pointwise import clear, component_size, multiply
from ..fields.workspace import PRODUCT, VELOCITY, Work
from ..inputs.callbacks import apply
from ..jit.compiling import Array, Indices, inline, inner
from ..jit.team import Team, my_blocks, my_span
from ..simd.lanes import LANES
from ..simd.tiles import pointer, product
from ..simd.vector import fma, load, splat, store
from ..spaces.operators import Space, to_coefficients, to_nodes


class Separable(NamedTuple):
    """δW[block, line] = Σ rows[block, line, (part, a)]·amplitudes[a, b]·δβ·columns[block, part, b].

    A table with one block serves all. Complex coefficients have two parts, others one.
    """

    rows: Array
    columns: Array
    amplitudes: Array
    numbers: Indices  # Which δβ: (component, a, b), with one component if both share it.


class Sparse(NamedTuple):
    """δW[component, position] = Σ value·δβ[mode] over a list of entries."""

    entries: Indices  # Rows of (mode, component, flat position).
    values: Array


class Noise(NamedTuple):
    """Noise as the kernels see it. At most one of the three tables is not empty.

    With a constant g the tables give coefficients, and nothing is transformed. Otherwise the
    separable and dense tables give point values.
    """

    modes: int
    g: int  # The address of a callback, or 0 if g is the constant `gain`.
    gain: tuple[float, float]
    separable: Separable
    dense: Array  # (mode, flat vector field)
    sparse: Sparse


@inline
def _weigh_columns(noise: Noise, block: int, k: int, beta: Array, factors: Array) -> None:
    table = noise.separable
    _, parts, count, width = table.columns.shape
    across = len(table.amplitudes)
    for a in range(across):
        for b in range(count):
            weight = (
                noise.gain[k]
                * table.amplitudes[a, b]
                * beta[table.numbers[k % len(table.numbers), a, b]]
            )
            for part in range(parts):
                source, target = (
                    ((block * parts + part) * count + b) * width,
                    (part * across + a) * width,
                )
                for j in range(0, width, LANES):
                    so_far = load(factors, target + j) if b else splat(0.0)
                    store(factors, target + j, fma(weight, load(table.columns, source + j), so_far))


@inner
def _separable(team: Team, noise: Noise, beta: Array, factors: Array, out: Array) -> None:
    rows, columns = noise.separable.rows, noise.separable.columns
    _, blocks, lines, width = out.shape
    rank = rows.shape[2]
    first, last = my_blocks(team, blocks)
    for k in range(len(out)):
        for block in range(first, last):
            if block == first or len(columns) > 1:
                _weigh_columns(noise, block % len(columns), k, beta, factors)
            left = pointer(rows, block % len(rows) * lines * rank)
            target = pointer(out, (k * blocks + block) * lines * width)
            product(
                (left, pointer(factors, 0), target),
                (rank, 1, width, width),
                (lines, rank, width),
                0,
            )


@inner
def _listed(team: Team, noise: Noise, beta: Array, out: Array) -> None:
    clear(team, out)
    start, stop = my_span(team, out)
    size = component_size(out)
    for mode in range(len(noise.dense)):
        shape = noise.dense[mode]
        for k in range(2):
            weight = noise.gain[k] * beta[mode]
            for i in range(k * size + start, k * size + stop, LANES):
                store(out, i, fma(weight, load(shape, i), load(out, i)))
    entries, flat = noise.sparse.entries, out.flat
    for j in range(len(entries)):
        k, position = entries[j, 1], entries[j, 2]
        if start <= position < stop:
            flat[k * size + position] += (
                noise.gain[k] * noise.sparse.values[j] * beta[entries[j, 0]]
            )


class Draw(NamedTuple):
    """The increments δβ of one step, and a thread's own scratch for separable modes."""

    beta: Array
    factors: Array


@inline
def _distinct(noise: Noise) -> int:
    """How many components of δW differ."""
    return 1 if len(noise.separable.numbers) == 1 and noise.gain[0] == noise.gain[1] else 2


@inline
def noise_components(noise: Noise) -> int:
    """How many components of G differ. If one, `noise_term` may be asked for that one alone."""
    return 2 if noise.g else _distinct(noise) if noise.modes else 1


@inner
def noise_term(
    space: Space, work: Work, noise: Noise, draw: Draw, coordinates: Array, time: float, out: Array
) -> None:
    """The coefficients of g(u)·δW. If g varies, u must be in `work.nodal[VELOCITY]`."""
    team, nodal = work.team, work.nodal
    increment, g = nodal[PRODUCT : PRODUCT + _distinct(noise)], nodal[VELOCITY : VELOCITY + 2]
    at_nodes = noise.g != 0 and len(noise.sparse.values) == 0
    target = increment if at_nodes else out
    if len(noise.separable.numbers):
        _separable(team, noise, draw.beta, draw.factors, target)
    else:
        _listed(team, noise, draw.beta, target)
    if noise.g:
        if not at_nodes:
            for k in range(2):
                to_nodes(space, work, out[k], increment[k])
        apply(team, noise.g, g, coordinates, time, g)  # In place of u, which is still in cache.
        for k in range(2):
            multiply(team, g[k], increment[k % len(increment)], g[k])
            to_coefficients(space, work, g[k], out[k])
