"""Runs that are right say nothing, and the checks of inputs do not depend on offsets."""

import numpy as np
import pytest
from scaled_flows import heard
from support import assert_close, torus

import savns_numba as sv


def told(problem, **options):
    return " ".join(heard(sv.simulate, problem, **{"tau": 1e-4, "t_end": 1e-4} | options)[1])


@pytest.mark.parametrize("slope", [1e-3, 1e-6])
def test_a_film_on_a_slope_runs_in_silence(slope):
    film = sv.Channel((8, 16), size=(0.1, 0.01), walls=("no-slip", "free-slip"))
    problem = sv.Problem(film, 1e-5, force=(9.81 * slope, -9.81))
    result = sv.simulate(problem, tau=0.1, t_end=60, scheme="bdf2")
    assert_close(result.u_profile_mean[-1, -1], 9.81 * slope * 0.01**2 / 2e-5, 1e-4)


@pytest.mark.parametrize("scheme", ["tav", "bdf2"])
@pytest.mark.parametrize("dtype", ["float64", pytest.param("float32", marks=pytest.mark.slow)])
@pytest.mark.parametrize("domain", [sv.Box(16), sv.Channel(16, walls="free-slip")])
@pytest.mark.breadth(4)
def test_a_fluid_at_rest_runs_in_silence(domain, dtype, scheme):
    heat = sv.Scalar(0.01, walls={"bottom": 293, "top": 294}, buoyancy=(0, 1))
    for terms in ({"force": (0, -9.81)}, {"scalar": heat}):
        problem = sv.Problem(domain, 0.01, **terms)
        assert (
            sv.simulate(problem, tau=0.01, t_end=1, scheme=scheme, dtype=dtype).energy.max() < 1e-9
        )


@pytest.mark.parametrize(
    "terms",
    [
        {"initial": ("sin(2*y)", 0)},
        {"initial": ("sin(5*y)", 0)},  # The last mode of the grid.
        {"initial": ("sin(x)*cos(y)", "-cos(x)*sin(y)"), "drag": 3},
        {"force": ("sin(3*y)*t^2", 0)},
        {"initial": (0, "cos(x)"), "beta": 50},
        {"noise": sv.ModalNoise([(1, 0)])},
    ],
)
def test_rk4_is_silent_where_it_is_exact(terms):
    assert not told(torus(16, viscosity=1, **terms), scheme="rk4", tau=0.25, t_end=1)


def test_a_snapshot_of_a_sudden_start_raises_no_alarm():
    heat = sv.Scalar(1, initial=0, walls={"bottom": 0, "top": 1})
    problem = sv.Problem(sv.Channel((8, 32)), 1, scalar=heat)
    assert not told(problem, scheme="bdf2", t_end=0.2, snapshots=[0, 0.2])


def test_a_force_of_time_is_not_judged_by_the_budget():
    problem = torus(viscosity=0.01, force=("cos(2*pi*t)", 0), initial=(0, "0.1*sin(x)"))
    assert "budget" not in told(problem, scheme="bdf2", tau=1 / 64, t_end=8)


def test_verify_does_not_judge_the_rounding_that_a_decay_leaves():
    verdict = sv.verify(torus(viscosity=1, initial=("sin(y)", 0)), tau=0.5, t_end=50, scheme="rk4")
    assert verdict.advice.endswith("change nothing.")


def test_a_free_slip_wall_is_not_called_no_slip():
    text = told(sv.Problem(sv.Channel(16, walls="free-slip"), 0.01, initial=(1, "cos(2*pi*x)")))
    assert "crosses a wall" in text and "no-slip" not in text


@pytest.mark.parametrize("offset", [0, 293, 1e6])
def test_an_offset_hides_no_flaw_of_the_scalar(offset):
    def text(**scalar):
        return told(sv.Problem(sv.Box(12), 1, scalar=sv.Scalar(1, **scalar)))

    assert "cannot hold the initial scalar" in text(initial=f"{offset} + 0.1*(x > 0.5)")
    assert "scalar on the top wall" in text(walls={"top": f"{offset} + 0.1*(x > 0.5)"})
    assert "where they meet" in text(walls={"top": offset, "left": offset + 0.1})
    assert not text(initial=offset, walls={"top": offset, "left": offset})


def test_a_far_origin_raises_no_alarm():
    box, x, y = sv.Box(24, size=0.3, origin=5e6), "(x - 5e6)/0.3", "(y - 5e6)/0.3"
    problem = sv.Problem(box, 1e-3, initial=sv.StreamFunction(f"sin(pi*{x})^2*sin(pi*{y})^2/100"))
    result = sv.simulate(problem, tau=1e-3, t_end=1e-3, probes=[(5e6 + 0.3, 5e6 + 0.3)])
    assert np.isfinite(result.u_probe).all()


def test_a_slow_flow_under_gravity_is_not_taken_for_rest():
    start = sv.StreamFunction("1e-6*sin(pi*x)^2*sin(pi*y)^2")
    problem = sv.Problem(sv.Box(16), 1e-4, force=(0, -9.81), initial=start)
    assert "lower tau" in told(problem, tau=100, t_end=400)
