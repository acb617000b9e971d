"""mlmc reports convergence only on evidence."""

import numpy as np
import pytest
from support import torus

import savns_numba as sv

SHAKEN = torus(8, viscosity=1, noise=sv.ModalNoise([("sin(y)", 0)]))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_rare_event_is_not_taken_for_an_impossible_one(seed):
    level = 2.576 * np.sqrt((1 - np.exp(-2)) / 2)
    options = {"t_end": 1, "abs_tol": 0.002, "scheme": "rk4", "seed": seed}
    result = sv.mlmc(SHAKEN, lambda flow: float(flow.u[0, 2] > level), **options)
    assert result.converged and abs(result.estimate - 0.005) < 3 * result.error < 0.0061


def test_a_quantity_that_never_changes_is_not_called_converged():
    with pytest.warns(sv.SimulationWarning, match="all 2048 samples gave 0"):
        result = sv.mlmc(SHAKEN, lambda flow: float(flow.u.max() > 99), t_end=1, abs_tol=0.01)
    assert not result.converged


def test_levels_go_on_while_their_differences_grow():
    """Coarse steps all but miss the growth of this wave, and so differ by little."""
    problem = torus(8, viscosity=30, initial=("sin(y)", 0), force=("36*u", 0))
    result = sv.mlmc(problem, "u(0, pi/2)", t_end=1, rel_tol=0, abs_tol=40, coarsest_tau=0.5)
    assert result.converged and abs(result.estimate - np.exp(6)) < 40


@pytest.mark.parametrize(
    ("force", "t_end", "mean"), [("cos(2*pi*t)", 16, 1), ("10*(t > 0.51)*(t < 0.53)", 1, 1.2)]
)
def test_levels_that_all_step_over_a_force_are_not_believed(force, t_end, mean):
    terms = {"force": (f"sin(y)*{force}", 0), "initial": ("sin(y)", 0), "g": 0.001}
    problem = torus(8, viscosity=0, noise=SHAKEN.noise, **terms)
    assert abs(sv.mlmc(problem, "u(0, pi/2)", t_end=t_end, rel_tol=0.03).estimate - mean) < 0.05
