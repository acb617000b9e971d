"""The public kernels for one sample, number i. The callers have checked all shapes.

A field either holds values on the grid, as [component, x, y], or is spectral. A spectral field
holds the solver's own coefficients, which need no transform and no copy.
"""

import math
from typing import Any, NamedTuple

from ..fields.arithmetic import clear, combine, copy, dot, multiply
from ..fields.named import field_views
from ..fields.sample import Step
from ..fields.workspace import Work
from ..jit.compiling import Array, allocating, inner
from ..jit.references import by_reference
from ..simd.lanes import LANES
from ..simd.vector import fma, load, store
from ..spaces import operators
from ..spaces.operators import Space, change_basis, partial_derivative, split, to_nodes
from ..spaces.tables import Tables, from_grid, to_grid
from ..terms.force import FormulaForce, add_formula
from ..terms.noise import Noise, evaluate_noise
from .scratch import Buffers


class Call(NamedTuple):
    """The arguments of one call of a public kernel."""

    tables: Tables
    field: Array
    out: Array
    extra: Any  # A tuple of any other arguments, which each function names as it unpacks it.


@allocating
def read_operand(tables: Tables, display: Work, field: Array, first: int, buffer: Array) -> Array:
    """The coefficients of the components `first` and `first + 1`. A last single one is repeated."""
    if field.ndim == 4:
        if first + 2 <= len(field):
            return field[first : first + 2]
        for k in range(2):
            copy(display.team, field[first], buffer[k])
    else:
        for k in range(2):
            from_grid(tables, display, field[min(first + k, len(field) - 1)], buffer[k])
    return buffer


@allocating
def result_buffer(work: Work, field: Array, first: int, operand: Array) -> Array:
    """Where to compute two components of a result: in place if it is spectral, else in scratch."""
    if field.ndim == 4:  # noqa: SIM102  (numba prunes the outer branch by the type.)
        if first + 2 <= len(field):
            out = field[first : first + 2]
            if out.ctypes.data != operand.ctypes.data:
                clear(work.team, out)  # The operators may skip its padding.
            return out
    return field_views(Buffers, work.scratch).result


@allocating
def write_result(tables: Tables, display: Work, result: Array, first: int, field: Array) -> None:
    """Write up to two components of `result` to `field`, transformed to the grid if need be."""
    for k in range(min(2, len(field) - first)):
        if field.ndim == 3:
            to_grid(tables, display, result[k], field[first + k])
        elif result[k].ctypes.data != field[first + k].ctypes.data:
            copy(display.team, result[k], field[first + k])


@allocating
def write_pressure(tables: Tables, work: Work, display: Work, out: Array | None, i: int) -> None:
    """Write `work.pressure`, which is in the pressure basis, to sample i of `out` if given."""
    if out is not None:
        change_basis(tables.space, work, work.pressure, work.term[0], False)
        write_result(tables, display, work.term, 0, out[i])


@allocating
def operands(call: Call, work: Work, display: Work, i: int, first: int) -> tuple[Array, Array]:
    """Two components of the call's field from `first` on, and a place for those of its result."""
    given = field_views(Buffers, work.scratch).given
    field = read_operand(call.tables, display, call.field[i], first, given)
    return field, result_buffer(work, call.out[i], first, field)


@allocating
def transform(call: Call, work: Work, display: Work, i: int) -> None:
    for first in range(0, call.out.shape[1], 2):
        field, _ = operands(call, work, display, i, first)
        write_result(call.tables, display, field, first, call.out[i])


@allocating
def convection(call: Call, work: Work, display: Work, i: int) -> None:
    tables, (velocity, by_another) = call.tables, call.extra
    if by_another:
        a = read_operand(tables, display, velocity[i], 0, field_views(Buffers, work.scratch).given)
        for k in range(2):
            to_nodes(tables.space, work, a[k], work.advecting[k])
    for first in range(0, call.out.shape[1], 2):
        w, c = operands(call, work, display, i, first)
        operators.convection(tables.space, work, w, c, by_another != 0, False)
        if not math.isfinite(dot(work, c, c)):  # Else NaN in the padding would reach other samples.
            clear(work.team, work.spare)
        write_result(tables, display, c, first, call.out[i])


@allocating
def noise_term(call: Call, work: Work, display: Work, i: int) -> None:
    tables, (term, drawn, time) = call.tables, call.extra
    numbers, parts = term.numbers, (term.table, term.at_nodes, term.components, term.g, term.gain)
    noise = by_reference(Noise(tables.space, *parts, tables.coordinates, 0))
    given = field_views(Buffers, work.scratch).given
    if noise.g:
        u = read_operand(call.tables, display, call.field[i], 0, given)
        for k in range(2):
            to_nodes(noise.space, work, u[k], work.velocity[k])
    increments = work.factors[len(work.factors) - max(len(numbers), 1) :]
    for mode in range(len(numbers)):
        increments[mode] = drawn[i, numbers[mode]]
    out = result_buffer(work, call.out[i], 0, given)
    evaluate_noise(noise, work, given, Step(0, time, time, 0.0, increments, increments), out)
    write_result(call.tables, display, out, 0, call.out[i])


@allocating
def force(call: Call, work: Work, display: Work, i: int) -> None:
    tables, (term, time) = call.tables, call.extra
    u, total = field_views(Buffers, work.scratch)
    copy(work.team, term.steady, total)
    if term.reads_flow:
        u = read_operand(tables, display, call.field[i], 0, u)
    if term.callback:
        formula = FormulaForce(tables.space, term.callback, tables.coordinates, term.reads_flow, 0)
        add_formula(by_reference(formula), work, u, time, 1.0, total)
    write_result(tables, display, total, 0, call.out[i])


@allocating
def inner_product(call: Call, work: Work, display: Work, i: int) -> None:
    (given, result), count = field_views(Buffers, work.scratch), call.field.shape[1]
    (other,), call.out[i] = call.extra, 0.0
    for first in range(0, count, 2):
        a = read_operand(call.tables, display, call.field[i], first, given)
        b = read_operand(call.tables, display, other[i], first, result)
        for k in range(min(2, count - first)):
            call.out[i] += dot(work, a[k], b[k])


@allocating
def gradient(call: Call, work: Work, display: Work, i: int) -> None:
    given = field_views(Buffers, work.scratch).given
    for k in range(call.field.shape[1]):
        f = read_operand(call.tables, display, call.field[i], k, given)
        out = result_buffer(work, call.out[i], 2 * k, f)
        for axis in range(2):
            partial_derivative(call.tables.space, work, axis, False, f[0], out[axis])
        write_result(call.tables, display, out, 2 * k, call.out[i])


@allocating
def divergence(call: Call, work: Work, display: Work, i: int) -> None:
    u, parts = operands(call, work, display, i, 0)
    for axis in range(2):
        partial_derivative(call.tables.space, work, axis, False, u[axis], parts[axis])
    combine(work.team, 1.0, parts[0], 1.0, parts[1], parts[0])
    write_result(call.tables, display, parts, 0, call.out[i])


@allocating
def curl(call: Call, work: Work, display: Work, i: int) -> None:
    u, out = operands(call, work, display, i, 0)
    operators.curl(call.tables.space, work, u, out[0])
    write_result(call.tables, display, out, 0, call.out[i])


@inner
def laplacian_of(space: Space, work: Work, f: Array, out: Array) -> None:
    """Δf of a scalar field, at every point. `out` may be f. It uses `work.term`."""
    slopes = work.term
    for axis in range(2):
        partial_derivative(space, work, axis, False, f, slopes[axis])
    partial_derivative(space, work, 0, False, slopes[0], out)
    partial_derivative(space, work, 1, False, slopes[1], slopes[0])
    combine(work.team, 1.0, out, 1.0, slopes[0], out)


@allocating
def laplacian(call: Call, work: Work, display: Work, i: int) -> None:
    for first in range(0, call.out.shape[1], 2):
        f, out = operands(call, work, display, i, first)
        for k in range(min(2, call.out.shape[1] - first)):
            laplacian_of(call.tables.space, work, f[k], out[k])
        write_result(call.tables, display, out, first, call.out[i])


@inner
def invert_helmholtz(tables: Tables, alpha: float, f: Array, w: Array) -> None:
    """Solve w - αΔw = f for two components, with w = 0 on any walls."""
    size = tables.interior.size
    for j in range(0, size, LANES):
        h = load(tables.interior, j) / fma(alpha, load(tables.laplacian, j), 1.0)
        store(w, j, h * load(f, j))
        store(w, size + j, h * load(f, size + j))


@allocating
def solve_helmholtz(call: Call, work: Work, display: Work, i: int) -> None:
    (alpha,) = call.extra
    for first in range(0, call.out.shape[1], 2):
        f, w = operands(call, work, display, i, first)
        invert_helmholtz(call.tables, alpha, f, w)
        write_result(call.tables, display, w, first, call.out[i])


@allocating
def solve_poisson(call: Call, work: Work, display: Work, i: int) -> None:
    space = call.tables.space
    for first in range(0, call.out.shape[1], 2):
        f, phi = operands(call, work, display, i, first)
        for k in range(min(2, call.out.shape[1] - first)):
            change_basis(space, work, f[k], work.pressure, True)
            multiply(work.team, space.inverse_laplacian, work.pressure, work.pressure)
            change_basis(space, work, work.pressure, phi[k], False)
        write_result(call.tables, display, phi, first, call.out[i])


@allocating
def project(call: Call, work: Work, display: Work, i: int) -> None:
    (u, out), (potential,) = operands(call, work, display, i, 0), call.extra
    if u.ctypes.data != out.ctypes.data:
        copy(work.team, u, out)
    split(call.tables.space, work, out, work.term, potential is not None)
    write_result(call.tables, display, out, 0, call.out[i])
    write_pressure(call.tables, work, display, potential, i)
