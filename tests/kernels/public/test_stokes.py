"""The public Stokes solve."""

import dataclasses

import numba
import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from support import assert_close, small_domains

import savns_numba as sv
from savns_numba import kernels


@pytest.mark.parametrize("kind", [sv.Box, pytest.param(sv.Channel, marks=pytest.mark.slow)])
@given(st.data(), st.sampled_from([0, 1e-4, 0.1, 100]))
def test_it_equals_the_twin(kind, data, alpha):
    domain = data.draw(small_domains.filter(lambda domain: isinstance(domain, kind)))
    grid, twin = (
        kernels.make_grid(dataclasses.replace(domain, walls="no-slip")),
        twins.StreamTwin(domain, domain.free_walls),
    )
    f = np.random.default_rng(0).normal(size=(2, 2, *domain.modes))
    exact = np.linalg.solve(twin.kinetic + alpha * twin.viscous, twin.tested(f).T).T
    assert_close(
        kernels.solve_stokes(grid, kernels.make_stokes(domain, alpha), f),
        twin.velocity(exact),
        1e-6,
    )


@pytest.mark.slow
def test_it_runs_in_compiled_code_in_place_and_finds_the_first_eigenvalue():
    @numba.njit
    def decay(grid, stokes, u):
        scratch, before = kernels.make_scratch(grid), 0.0
        for _ in range(60):
            before = kernels.inner_product(grid, u, u)[0]
            kernels.solve_stokes(grid, stokes, u, u, scratch)
        return np.sqrt(before / kernels.inner_product(grid, u, u)[0])

    grid = kernels.make_grid(domain := sv.Box(24))
    u = kernels.to_spectral(grid, np.random.default_rng(0).normal(size=(1, 2, 24, 24)))
    assert (decay(grid, kernels.make_stokes(domain, 0.1), u) - 1) / 0.1 == pytest.approx(
        52.344691168, 1e-9
    )


def test_tables_of_another_grid_are_refused():
    grid, f = kernels.make_grid(sv.Box(12)), np.zeros((1, 2, 12, 12))
    with pytest.raises(ValueError, match="of another grid"):
        kernels.solve_stokes(grid, kernels.make_stokes(sv.Box(12, size=2), 1), f)


@pytest.mark.parametrize(
    "domain",
    [
        sv.Box((36, 33), size=(3e-3, 2e-3)),
        pytest.param(sv.Channel((12, 33), size=(30, 20)), marks=pytest.mark.slow),
        pytest.param(sv.Periodic((12, 15), size=(3, 2)), marks=pytest.mark.slow),
    ],
)
def test_it_finds_the_velocity_and_the_pressure_of_a_manufactured_flow(domain):
    grid, (a, b) = kernels.make_grid(domain), 2 * np.pi / np.array(domain.size)
    x, y = np.meshgrid(a * grid.x, b * grid.y, indexing="ij")
    (cx, cy), (sx, sy), alpha = np.cos([x, y]), np.sin([x, y]), 0.3 / a**2
    w = np.array([b * (1 - cx) * sy, -a * sx * (1 - cy)])  # The curl of (1 - cos x)(1 - cos y).
    laplacian = np.array(
        [b * sy * (a * a * cx - b * b * (1 - cx)), a * sx * (a * a * (1 - cy) - b * b * cy)]
    )
    f = (w - alpha * laplacian + np.array([a * cx * cy, -b * sx * sy]))[None]
    p = np.zeros((1, 1, *domain.modes))
    kernels.solve_stokes(grid, kernels.make_stokes(grid, alpha), f, out=f, pressure=p)
    assert_close(f[0], w, 1e-9)
    assert_close(p[0, 0], sx * cy, 1e-7)
