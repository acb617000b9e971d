"""Lids and wall values that vary in time."""

import numpy as np
import pytest
import xarray as xr
from support import QUIET, assert_close

import savns_numba as sv

CHANNEL = {"modes": (8, 24), "size": (1, 1)}
Y = sv.Channel(**CHANNEL).y


def layer(t, diffusivity=0.1):
    """Stokes' layer under a wall that moves as cos(5t), above one at rest."""
    k = np.sqrt(5j / diffusivity)
    return (np.exp(5j * t) * np.sinh(k * Y) / np.sinh(k)).real


def errors(scheme, taus, of_scalar):
    start = np.tile(layer(0), (8, 1))
    problem = sv.Problem(sv.Channel(**CHANNEL, lid="cos(5*t)"), 0.1, initial=(start, 0 * start))
    if of_scalar:
        scalar = sv.Scalar(0.1, initial=300 + start, walls={"bottom": 300, "top": "300 + cos(5*t)"})
        problem = sv.Problem(sv.Channel(**CHANNEL), 1, scalar=scalar)
    runs = (sv.simulate(problem, scheme=scheme, tau=tau, t_end=1, keep_fields=True) for tau in taus)
    return [
        abs((run.scalar - 300 if of_scalar else run.u)[0, 0] - layer(1)).max().item()
        for run in runs
    ]


@pytest.mark.parametrize("of_scalar", [False, True])
@pytest.mark.parametrize(
    ("scheme", "order"), [("stream", 3), ("stream2", 2), ("bdf2", 2), ("tav", 1)]
)
@pytest.mark.breadth(3)
def test_stokes_oscillating_wall(scheme, order, of_scalar):
    coarse, fine = errors(scheme, (0.004, 0.002), of_scalar)
    assert fine < 10.0 ** (-1 - order) and coarse / fine > 0.8 * 2**order


@pytest.mark.filterwarnings(QUIET)
def test_convection_under_a_wall_that_warms_is_that_under_a_cooling_source():
    """Taking a function of time from the temperature changes only the pressure."""

    def run(walls, source):
        scalar = sv.Scalar(
            0.05,
            initial="1 - y + sin(pi*y) * cos(pi*x)/5",
            walls=walls,
            source=source,
            buoyancy=(0, 20),
        )
        problem = sv.Problem(sv.Channel((24, 24), size=(2, 1)), 0.05, scalar=scalar)
        return sv.simulate(problem, scheme="auto", tau=0.0025, t_end=1, keep_fields=True)

    moving = run({"bottom": "1 + sin(3*t)", "top": "sin(3*t)"}, None)
    fixed = run({"bottom": 1, "top": 0}, "-3 * cos(3*t)")
    assert moving.energy[0, -1] > 0.1
    assert_close(moving.u, fixed.u, 1e-6)
    assert_close(moving.scalar - np.sin(3), fixed.scalar, 1e-6)
    assert_close(moving.scalar_flux[:, -1], fixed.scalar_flux[:, -1], 1e-4)


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("scheme", ["stream", "bdf2"])
@pytest.mark.breadth(2)
def test_a_lid_that_only_names_the_time_is_a_steady_one(scheme):
    constant = xr.DataArray([1.0, 1.0], {"time": [0, 1]})
    runs = [
        sv.simulate(
            sv.Problem(sv.Box(16, lid=lid), 0.05, closure="smagorinsky", parameters=parameters),
            scheme=scheme,
            tau=0.01,
            t_end=0.2,
            keep_fields=True,
        )
        for lid, parameters in (
            ("sin(pi*x)^2", None),
            ("A * B * sin(pi*x)^2", {"A": constant, "B": 1}),
        )
    ]
    for name in ("u", "p", "p_integral", "wall_injection", "energy_residual"):
        assert_close(runs[1][name], runs[0][name], 1e-9)


def test_the_budget_and_the_pressure_hold_under_a_lid_that_varies():
    problem = sv.Problem(sv.Box(24, lid="sin(pi*x)^4 * sin(4*t)^2"), 0.05)
    run = {"scheme": "stream", "t_end": 0.5, "keep_fields": True}
    coarse, fine = (sv.simulate(problem, tau=tau, **run) for tau in (0.01, 0.0025))
    assert abs(fine.energy_residual).max() < 2e-3 * fine.energy.max()
    assert_close(coarse.p_integral, fine.p_integral, 1e-3)


@pytest.mark.parametrize("wall", ["min(t, 5)", "A"])
def test_a_scalar_starts_from_the_walls_of_its_own_first_moment(wall):
    data = {"A": xr.DataArray([0, 5, 5], {"time": [0, 5, 9]})} if wall == "A" else None
    scalar = sv.Scalar(0.1, walls={"top": wall, "bottom": wall})
    problem = sv.Problem(sv.Channel(**CHANNEL), 0.1, scalar=scalar, parameters=data)
    assert_close(sv.Ensemble(problem, tau=0.01, scheme="auto", t_start=5).scalar, 5)
