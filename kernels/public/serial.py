"""One thread's part of each batched kernel: load a sample, run the solver's kernel, store it.

`part` is (thread, threads). The callers have checked all shapes.
"""

from typing import NamedTuple

import numpy as np

from ..fields.inner_products import dot
from ..fields.named import ScalarField, VectorField, carve, stack_size
from ..fields.pointwise import combine, multiply
from ..fields.sample import Step
from ..fields.workspace import Work, new_work
from ..jit.compiling import Array, allocating, inner
from ..jit.references import by_reference, keep_alive
from ..random.brownian import refine_path, tree_shape
from ..schemes.helmholtz import Parts, solve_viscous
from ..spaces import operators
from ..spaces.tables import Tables, display_work, from_grid, to_grid
from ..terms.noise import evaluate_noise
from .grid import Internals

Part = tuple[int, int]


class Scratch(NamedTuple):
    given: VectorField
    result: VectorField
    scalar: ScalarField


_FIELDS = stack_size(Scratch)


@allocating
def _new_scratch(inside: Internals) -> tuple[Work, Work]:
    work = new_work(inside.tables.space.layout, _FIELDS, inside.factor_size)
    return work, display_work(inside.tables, work)


@inner
def _load_pair(tables: Tables, display: Work, values: Array, first: int, out: Array) -> None:
    """Two components from `first` on, or the last one twice."""
    for k in range(2):
        from_grid(tables, display, values[min(first + k, len(values) - 1)], out[k])


@inner
def _store_pair(tables: Tables, display: Work, field: Array, first: int, out: Array) -> None:
    for k in range(min(2, len(out) - first)):
        to_grid(tables, display, field[k], out[first + k])


@allocating
def convection(inside: Internals, part: Part, a: Array, w: Array, out: Array) -> None:
    tables = inside.tables
    memory = _new_scratch(inside)
    work, display = by_reference(memory[0]), by_reference(memory[1])
    field, c, _ = carve(Scratch, work.scratch)
    for i in range(part[0], len(out), part[1]):
        _load_pair(tables, display, a[i], 0, field)
        for k in range(2):
            operators.to_nodes(tables.space, work, field[k], work.advecting[k])
        for first in range(0, out.shape[1], 2):
            _load_pair(tables, display, w[i], first, field)
            operators.convection(tables.space, work, field, c, True, False)
            _store_pair(tables, display, c, first, out[i])
    keep_alive(memory)


@allocating
def noise_term(
    inside: Internals, part: Part, u: Array, increments: Array, time: float, out: Array
) -> None:
    tables, noise = inside.tables, inside.noise
    memory = _new_scratch(inside)
    work, display = by_reference(memory[0]), by_reference(memory[1])
    field, step = (
        carve(Scratch, work.scratch).given,
        Step(0, time, time, 0.0, np.empty(inside.motions)),
    )
    for i in range(part[0], len(out), part[1]):
        for mode in range(inside.motions):
            step.increments[mode] = increments[i, mode]
        if noise.g:
            _load_pair(tables, display, u[i], 0, field)
            for k in range(2):
                operators.to_nodes(tables.space, work, field[k], work.velocity[k])
        evaluate_noise(noise, work, step, field)
        _store_pair(tables, display, field, 0, out[i])
    keep_alive(memory)


@allocating
def inner_product(inside: Internals, part: Part, a: Array, b: Array, out: Array) -> None:
    memory = _new_scratch(inside)
    work, display = by_reference(memory[0]), by_reference(memory[1])
    for i in range(part[0], len(out), part[1]):
        out[i] = 0.0
        for k in range(a.shape[1]):
            from_grid(inside.tables, display, a[i, k], work.term[0])
            from_grid(inside.tables, display, b[i, k], work.term[1])
            out[i] += dot(work, work.term[0], work.term[1])
    keep_alive(memory)


@allocating
def helmholtz(inside: Internals, part: Part, f: Array, alpha: float, out: Array) -> None:
    tables = inside.tables
    memory = _new_scratch(inside)
    work, display = by_reference(memory[0]), by_reference(memory[1])
    field, zero, h = carve(Scratch, work.scratch)
    for j in range(h.size):
        h.flat[j] = tables.interior.flat[j] / (1 + alpha * tables.laplacian.flat[j])
    for i in range(part[0], len(out), part[1]):
        for first in range(0, out.shape[1], 2):
            _load_pair(tables, display, f[i], first, field)
            solve_viscous(work.team, Parts(h, field, zero, zero, zero), 0.0, 0.0, zero, field)
            _store_pair(tables, display, field, first, out[i])
    keep_alive(memory)


@allocating
def poisson(inside: Internals, part: Part, f: Array, out: Array) -> None:
    tables = inside.tables
    memory = _new_scratch(inside)
    work, display = by_reference(memory[0]), by_reference(memory[1])
    field, phi = work.term[0], work.term[1]
    for i in range(part[0], len(out), part[1]):
        for k in range(out.shape[1]):
            from_grid(tables, display, f[i, k], field)
            operators.change_basis(tables.space, work, field, phi, True)
            multiply(work.team, tables.space.inverse_laplacian, phi, phi)
            operators.change_basis(tables.space, work, phi, field, False)
            to_grid(tables, display, field, out[i, k])
    keep_alive(memory)


@allocating
def project(inside: Internals, part: Part, u: Array, out: Array) -> None:
    tables = inside.tables
    memory = _new_scratch(inside)
    work, display = by_reference(memory[0]), by_reference(memory[1])
    field, grad_phi, phi = carve(Scratch, work.scratch)
    for i in range(part[0], len(out), part[1]):
        _load_pair(tables, display, u[i], 0, field)
        operators.potential(tables.space, work, field, phi)
        operators.gradient(tables.space, work, phi, grad_phi)
        combine(work.team, 1.0, field, -1.0, grad_phi, grad_phi)
        _store_pair(tables, display, grad_phi, 0, out[i])
    keep_alive(memory)


@allocating
def brownian(path: tuple[int, int, int], part: Part, tau: float, out: Array) -> None:
    seed, first_sample, first_step = path
    tree = np.empty(tree_shape(tau, out.shape[2]))
    for i in range(part[0], len(out), part[1]):
        for n in range(out.shape[1]):
            refine_path(seed, first_sample + i, tau, first_step + n, n == 0, tree)
            for mode in range(out.shape[2]):
                out[i, n, mode] = tree[-1, (first_step + n) & 1, mode]
