"""The public kernels for one sample, number i. The callers have checked all shapes.

A field either holds values on the grid, as [component, x, y], or is spectral. A spectral field
holds the solver's own coefficients, which need no transform and no copy.
"""

from typing import Any, NamedTuple

from ..fields.arithmetic import copy, dot, multiply
from ..fields.named import VectorField, field_views, stack_size
from ..fields.sample import Step
from ..fields.workspace import Work
from ..jit.compiling import Array, allocating
from ..simd.lanes import LANES
from ..simd.vector import fma, load, store
from ..spaces import operators
from ..spaces.operators import change_basis, to_nodes
from ..spaces.tables import from_grid, to_grid
from ..terms.noise import evaluate_noise
from .grid import Internals


class Call(NamedTuple):
    """The arguments of one call of a public kernel."""

    internals: Internals
    first: Array
    second: Any  # An array, or the tables of a Stokes solve.
    number: float  # α, the time, or 1 if a field convects itself.
    out: Array


class Buffers(NamedTuple):
    """Scratch for the coefficients of an argument and of a result."""

    given: VectorField
    result: VectorField


BUFFERS = stack_size(Buffers)


@allocating
def read_operand(call: Call, display: Work, field: Array, first: int, buffer: Array) -> Array:
    """The coefficients of components `first` and `first + 1`, or twice those of a last odd one."""
    if field.ndim == 4:
        if first + 2 <= len(field):
            return field[first : first + 2]
        for k in range(2):
            copy(display.team, field[first], buffer[k])
    else:
        for k in range(2):
            from_grid(
                call.internals.tables, display, field[min(first + k, len(field) - 1)], buffer[k]
            )
    return buffer


@allocating
def result_buffer(field: Array, first: int, buffer: Array) -> Array:
    """Where to compute two components of a result: in place if it is spectral, else in `buffer`."""
    if field.ndim == 4:  # noqa: SIM102  (numba prunes the outer branch by the type.)
        if first + 2 <= len(field):
            return field[first : first + 2]
    return buffer


@allocating
def write_result(call: Call, display: Work, result: Array, first: int, field: Array) -> None:
    """Write up to two components of `result` to `field`, transformed to the grid if need be."""
    for k in range(min(2, len(field) - first)):
        if field.ndim == 3:
            to_grid(call.internals.tables, display, result[k], field[first + k])
        elif result[k].ctypes.data != field[first + k].ctypes.data:
            copy(display.team, result[k], field[first + k])


@allocating
def transform(call: Call, work: Work, display: Work, i: int) -> None:
    for first in range(0, call.out.shape[1], 2):
        field = read_operand(
            call, display, call.first[i], first, field_views(Buffers, work.scratch).given
        )
        write_result(call, display, field, first, call.out[i])


@allocating
def convection(call: Call, work: Work, display: Work, i: int) -> None:
    space, (given, result) = call.internals.tables.space, field_views(Buffers, work.scratch)
    by_another = not call.number
    if by_another:
        a = read_operand(call, display, call.first[i], 0, given)
        for k in range(2):
            to_nodes(space, work, a[k], work.advecting[k])
    for first in range(0, call.out.shape[1], 2):
        w = read_operand(call, display, call.second[i], first, given)
        c = result_buffer(call.out[i], first, result)
        operators.convection(space, work, w, c, by_another, False)
        write_result(call, display, c, first, call.out[i])


@allocating
def noise_term(call: Call, work: Work, display: Work, i: int) -> None:
    noise, (given, result) = call.internals.noise, field_views(Buffers, work.scratch)
    if noise.g:
        u = read_operand(call, display, call.first[i], 0, given)
        for k in range(2):
            to_nodes(noise.space, work, u[k], work.velocity[k])
    increments = work.factors[call.internals.factor_size + LANES :]
    for motion in range(call.internals.motions):
        increments[motion] = call.second[i, motion]
    out = result_buffer(call.out[i], 0, result)
    evaluate_noise(
        noise, work, given, Step(0, call.number, call.number, 0.0, increments, increments), out
    )
    write_result(call, display, out, 0, call.out[i])


@allocating
def inner_product(call: Call, work: Work, display: Work, i: int) -> None:
    (given, result), count = field_views(Buffers, work.scratch), call.first.shape[1]
    call.out[i] = 0.0
    for first in range(0, count, 2):
        a = read_operand(call, display, call.first[i], first, given)
        b = read_operand(call, display, call.second[i], first, result)
        for k in range(min(2, count - first)):
            call.out[i] += dot(work, a[k], b[k])


@allocating
def helmholtz(call: Call, work: Work, display: Work, i: int) -> None:
    tables, (given, result) = call.internals.tables, field_views(Buffers, work.scratch)
    for first in range(0, call.out.shape[1], 2):
        f = read_operand(call, display, call.first[i], first, given)
        w = result_buffer(call.out[i], first, result)
        size = tables.interior.size
        for j in range(0, size, LANES):
            h = load(tables.interior, j) / fma(call.number, load(tables.laplacian, j), 1.0)
            store(w, j, h * load(f, j))
            store(w, size + j, h * load(f, size + j))
        write_result(call, display, w, first, call.out[i])


@allocating
def poisson(call: Call, work: Work, display: Work, i: int) -> None:
    space, (given, result) = call.internals.tables.space, field_views(Buffers, work.scratch)
    for first in range(0, call.out.shape[1], 2):
        f = read_operand(call, display, call.first[i], first, given)
        phi = result_buffer(call.out[i], first, result)
        for k in range(min(2, call.out.shape[1] - first)):
            change_basis(space, work, f[k], work.pressure, True)
            multiply(work.team, space.inverse_laplacian, work.pressure, work.pressure)
            change_basis(space, work, work.pressure, phi[k], False)
        write_result(call, display, phi, first, call.out[i])


@allocating
def project(call: Call, work: Work, display: Work, i: int) -> None:
    space, (given, result) = call.internals.tables.space, field_views(Buffers, work.scratch)
    u, out = (
        read_operand(call, display, call.first[i], 0, given),
        result_buffer(call.out[i], 0, result),
    )
    if u.ctypes.data != out.ctypes.data:
        copy(work.team, u, out)
    operators.project(space, work, out)
    write_result(call, display, out, 0, call.out[i])
