"""One thread's share of each batched kernel: load a sample, run the solver's kernel, store it.

`share` is (thread, threads). The callers have checked all shapes.
"""

from typing import Any, NamedTuple

import numpy as np

from ..fields.inner_products import dot
from ..fields.pointwise import combine, multiply
from ..fields.workspace import ADVECTING, VELOCITY, Work, take_work
from ..inputs import callbacks
from ..inputs.arguments import brief
from ..inputs.errors import InputError
from ..inputs.multiplier import checked_g, compile_g
from ..jit.compiling import Array, allocating, inner
from ..random.brownian import refine_path, tree_shape
from ..schemes.helmholtz import Terms, helmholtz_solve
from ..spaces import operators
from ..spaces.rectangle import Rectangle
from ..spaces.tables import Tables, build_tables, from_grid, new_pools, to_grid
from ..terms.noise import Draw, Noise, noise_term
from ..terms.sine_modes import (
    SILENT,
    SineNoise,
    check_sines,
    factor_size,
    sine_numbers,
    sine_tables,
)

Share = tuple[int, int]


class Internals(NamedTuple):
    """The part of a grid that only the kernels read."""

    modes: tuple[int, int]
    tables: Tables
    noise: Noise
    process: int  # Where the address of g is valid.


class Grid(NamedTuple):
    """See `make_grid`."""

    x: Array
    y: Array
    weights: Array
    motions: int
    internals: Internals


def make_grid(domain: Rectangle, noise: SineNoise | None = None, g: Any = 1.0) -> Grid:
    """The first argument of the kernels, for a `Box` or a `Periodic`.

    `noise`, a `SineNoise`, and `g`, in any form that `Problem` takes, serve `noise_term`. The
    grid has the attributes `x`, `y`, `weights` (indexed [x, y]) and `motions`, the number of the
    noise's Brownian motions. Threads can share a grid; each process must make its own.
    """
    if not isinstance(domain, Rectangle) or not isinstance(noise, SineNoise | None):
        raise InputError(
            f"expected a Box or a Periodic and a SineNoise, not {brief(domain)} and {brief(noise)}"
        )
    if getattr(domain, "lid", 0) != 0:
        raise InputError("the kernels take walls at rest; give a Box without a lid")
    tables, tabled = build_tables(domain), SILENT
    if noise is not None:
        check_sines(domain, noise)
        address, gain = compile_g(checked_g(g))
        separable = sine_tables(domain, tables, noise, address != 0)
        tabled = SILENT._replace(
            modes=sine_numbers(noise).size, g=address, gain=gain, separable=separable
        )
    internals = Internals(domain.modes, tables, tabled, callbacks.PROCESS)
    return Grid(domain.x, domain.y, domain.weights, tabled.modes, internals)


@allocating
def _scratch(tables: Tables) -> tuple[Work, Work]:
    pool, display = new_pools(tables, 1)
    return take_work(pool, 0, 0, 1), take_work(display, 0, 0, 1)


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
def convection_share(inside: Internals, share: Share, a: Array, w: Array, out: Array) -> None:
    tables = inside.tables
    work, display = _scratch(tables)
    field, c = work.fields[0:2], work.fields[2:4]
    for i in range(share[0], len(out), share[1]):
        _load_pair(tables, display, a[i], 0, field)
        for k in range(2):
            operators.to_nodes(tables.space, work, field[k], work.nodal[ADVECTING + k])
        for first in range(0, out.shape[1], 2):
            _load_pair(tables, display, w[i], first, field)
            operators.convection(tables.space, work, field, c, True, False)
            _store_pair(tables, display, c, first, out[i])


@allocating
def noise_share(
    inside: Internals, share: Share, u: Array, increments: Array, time: float, out: Array
) -> None:
    tables, noise = inside.tables, inside.noise
    work, display = _scratch(tables)
    field, draw = work.fields[0:2], Draw(np.empty(noise.modes), np.empty(factor_size(noise)))
    for i in range(share[0], len(out), share[1]):
        for mode in range(noise.modes):
            draw.beta[mode] = increments[i, mode]
        if noise.g:
            _load_pair(tables, display, u[i], 0, field)
            for k in range(2):
                operators.to_nodes(tables.space, work, field[k], work.nodal[VELOCITY + k])
        noise_term(tables.space, work, noise, draw, tables.coordinates, time, field)
        _store_pair(tables, display, field, 0, out[i])


@allocating
def inner_product_share(inside: Internals, share: Share, a: Array, b: Array, out: Array) -> None:
    work, display = _scratch(inside.tables)
    for i in range(share[0], len(out), share[1]):
        out[i] = 0.0
        for k in range(a.shape[1]):
            from_grid(inside.tables, display, a[i, k], work.fields[0])
            from_grid(inside.tables, display, b[i, k], work.fields[1])
            out[i] += dot(work, work.fields[0], work.fields[1])


@allocating
def helmholtz_share(inside: Internals, share: Share, f: Array, alpha: float, out: Array) -> None:
    tables = inside.tables
    work, display = _scratch(tables)
    field, zero, h = work.fields[0:2], work.fields[2:4], work.fields[4]
    for j in range(h.size):
        h.flat[j] = tables.interior.flat[j] / (1 + alpha * tables.laplacian.flat[j])
    for i in range(share[0], len(out), share[1]):
        for first in range(0, out.shape[1], 2):
            _load_pair(tables, display, f[i], first, field)
            helmholtz_solve(work.team, Terms(h, field, zero, zero, zero), (0.0, 0.0, 0.0), field)
            _store_pair(tables, display, field, first, out[i])


@allocating
def poisson_share(inside: Internals, share: Share, f: Array, out: Array) -> None:
    tables = inside.tables
    work, display = _scratch(tables)
    field, phi = work.fields[0], work.fields[1]
    for i in range(share[0], len(out), share[1]):
        for k in range(out.shape[1]):
            from_grid(tables, display, f[i, k], field)
            operators.change_basis(tables.space, work, field, phi, True)
            multiply(work.team, tables.space.inverse_laplacian, phi, phi)
            operators.change_basis(tables.space, work, phi, field, False)
            to_grid(tables, display, field, out[i, k])


@allocating
def project_share(inside: Internals, share: Share, u: Array, out: Array) -> None:
    tables = inside.tables
    work, display = _scratch(tables)
    field, grad_phi, phi = work.fields[0:2], work.fields[2:4], work.fields[4]
    for i in range(share[0], len(out), share[1]):
        _load_pair(tables, display, u[i], 0, field)
        operators.potential(tables.space, work, field, phi)
        operators.gradient(tables.space, work, phi, grad_phi)
        combine(work.team, 1.0, field, -1.0, grad_phi, grad_phi)
        _store_pair(tables, display, grad_phi, 0, out[i])


@allocating
def brownian_share(path: tuple[int, int, int], share: Share, tau: float, out: Array) -> None:
    seed, first_sample, first_step = path
    tree = np.empty(tree_shape(tau, out.shape[2]))
    for i in range(share[0], len(out), share[1]):
        for n in range(out.shape[1]):
            refine_path(seed, first_sample + i, tau, first_step + n, n == 0, tree)
            for mode in range(out.shape[2]):
                out[i, n, mode] = tree[-1, (first_step + n) & 1, mode]
