"""Grids of whole problems."""

import numpy as np
import pytest
from support import QUIET, assert_close

import savns_numba as sv
from savns_numba import kernels

pytestmark = pytest.mark.filterwarnings(QUIET)

TORUS = sv.Periodic(12, size="2*pi")
NOISES = {
    "sines": (TORUS, sv.SineNoise(3, independent=True)),
    "ring": (sv.Periodic(16, size="2*pi"), sv.RingNoise(2, 0.5, 0.1)),
    "waves that the grid drops": (sv.Periodic((16, 8)), sv.SpectralNoise("1 / k^2", 0.1)),
    "modes": (TORUS, sv.ModalNoise([("sin(y)", 0), ("cos(x)", "sin(2*x)")], [1, 0.5])),
}


@pytest.mark.parametrize("g", [0.7, pytest.param(("1 + v", "cos(u) + t"), marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", NOISES)
@pytest.mark.breadth(4)
def test_a_step_from_the_kernels_is_that_of_the_semi_implicit_scheme(name, g):
    (domain, noise), tau = NOISES[name], 0.01
    start, force = sv.RandomField("exp(-k)", energy=0.5), ("sin(y) - u", "t * cos(x)")
    problem = sv.Problem(domain, 0.1, initial=start, noise=noise, g=g, force=force)
    grid = kernels.make_grid(problem, samples=3, seed=5)
    u, increments = grid.start.copy(), kernels.brownian_increments(5, tau, (3, 1, grid.motions))
    drift = kernels.force(grid, u, tau) - kernels.convection(grid, u, u)
    u += tau * drift + kernels.noise_term(grid, u, increments[:, 0])
    u = kernels.project(grid, kernels.solve_helmholtz(grid, u, tau * grid.viscosity))
    members = sv.Ensemble(problem, tau=tau, samples=3, seed=5, scheme="semi-implicit")
    members.advance(tau)
    assert_close(kernels.to_values(grid, u), members.velocity)


FORCES = {
    "none": (None, lambda u, x, y: 0 * u),
    "steady": (("x * y", 2), lambda u, x, y: np.array([x * y, 2 + 0 * x]) + 0 * u),
    "arrays": (np.ones((2, 9, 12)), lambda u, x, y: 1 + 0 * u),
    "function": (
        lambda u, v, x, y, t: (v * t, x - u),
        lambda u, x, y: np.stack([0.5 * u[:, 1], x - u[:, 0]], 1),
    ),
}


@pytest.mark.parametrize("name", FORCES)
def test_the_force(name):
    given, twin = FORCES[name]
    grid = kernels.make_grid(sv.Problem(sv.Box((9, 12), size=(2, 3)), 1, force=given))
    u = np.random.default_rng(0).normal(size=(3, 2, 9, 12))
    expected = twin(u, *np.meshgrid(grid.x, grid.y, indexing="ij"))
    np.testing.assert_allclose(kernels.force(grid, u, 0.5, out=u), expected, atol=1e-12)


def test_a_problem_without_noise_has_a_noise_term_of_0():
    grid = kernels.make_grid(sv.preset("vortex", modes=8, noise=None))
    assert grid.motions == 0 and not grid.start.flags.writeable
    assert not kernels.noise_term(grid, np.ones((1, 2, 8, 8)), np.zeros((1, 0))).any()


@pytest.mark.parametrize(
    ("terms", "name"),
    [
        ({"drag": 0.1, "beta": 1}, "drag or beta"),
        ({"advecting": ("1", "0")}, "advecting"),
        ({"hyperviscosity": (1e-3, 2)}, "hyperviscosity"),
        ({"damping": "k"}, "damping"),
        ({"closure": sv.Smagorinsky()}, "closure"),
        ({"deformation_radius": 1}, "deformation_radius"),
        ({"scalar": sv.Scalar(1)}, "scalar"),
        ({"transport": sv.TransportNoise([("sin(y)", 0)])}, "transport noise"),
        ({"noise": sv.SineNoise(2, correlation_time=1)}, "correlation_time"),
        ({"noise": sv.SineNoise(2), "g": "u", "calculus": "stratonovich"}, "calculus"),
        ({"viscosity": "nu", "parameters": {"nu": [1, 2]}}, "parameters"),
        ({"domain": sv.Box(8, lid=1)}, "lid"),
        ({"domain": sv.Box(8, walls="free-slip")}, "free slip"),
        ({"domain": sv.Channel(8, walls="free-slip")}, "free slip"),
    ],
)
def test_what_a_grid_cannot_carry_is_refused_by_name(terms, name):
    with pytest.raises(sv.InputError, match=f"cannot carry {name}"):
        kernels.make_grid(sv.Problem(**{"domain": TORUS, "viscosity": 1} | terms))


def test_a_problem_takes_no_second_noise():
    with pytest.raises(sv.InputError, match="its own noise"):
        kernels.make_grid(sv.preset("vortex"), sv.SineNoise(2))
    with pytest.raises(sv.InputError, match="its own noise and g"):
        kernels.make_grid(sv.preset("vortex"), g=1.0)
