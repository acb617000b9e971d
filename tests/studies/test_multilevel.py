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


def test_every_listed_member_counts_equally():
    """One of 200 has nearly all the energy."""
    speeds = np.where(np.arange(200) == 77, 30.0, 1.0)
    problem = torus(8, viscosity=0.1, initial=("a * cos(y)", 0), parameters={"a": list(speeds)})
    result = sv.mlmc(problem, t_end=1, scheme="auto")
    assert result.converged and (result.samples == 200).all()
    assert abs(result.estimate / (np.pi**2 * np.exp(-0.2) * np.mean(speeds**2)) - 1) < 1e-9


def test_every_start_meets_every_listed_value():
    y, speeds, rates = SHAKEN.domain.y, np.array([1, 2, 9]), np.array([0.1, 2])
    starts = np.zeros((3, 2, 8, 8))
    starts[:, 0] = speeds[:, None, None] * np.cos(y)
    problem = torus(
        8, viscosity="nu", initial=starts, noise=SHAKEN.noise, parameters={"nu": list(rates)}
    )
    result = sv.mlmc(problem, t_end=1, scheme="auto")
    kept = np.exp(-2 * rates)
    exact = np.pi**2 * (np.mean(speeds**2) * kept + (1 - kept) / (2 * rates)).mean()
    assert result.converged and abs(result.estimate - exact) < 3 * result.error < 0.03 * exact


@pytest.mark.parametrize("field", ["velocity", "scalar"])
@pytest.mark.slow
def test_levels_that_all_damp_a_noise_are_not_believed(field):
    """The noisy mode has a ninth of the energy, and decays in a thousandth of the run."""
    shear, dye = ("sin(y)", 0), {"initial": "sin(y)", "source": "sin(y)", "g": 2}
    terms = {"initial": shear, "force": shear, "noise": sv.ModalNoise([("sin(4*y)", 0)]), "g": 2}
    quantity, exact = "energy", 9 * np.pi**2 / 8
    if field == "scalar":
        terms = {"scalar": sv.Scalar(1, noise=sv.ModalNoise(["sin(4*y)"]), **dye)}
        quantity, exact = "scalar_variance", 9 / 16
    problem = torus(16, viscosity=1, **terms)
    result = sv.mlmc(problem, quantity, t_end=64, scheme="bdf2", rel_tol=0.02)
    assert result.converged and abs(result.estimate - exact) < 3 * result.error < 0.061 * exact


def test_a_budget_that_the_search_for_a_grid_uses_up_still_gives_an_estimate():
    with pytest.warns(sv.SimulationWarning, match="not reached within the budget"):
        result = sv.mlmc(
            torus(24, noise=SHAKEN.noise), t_end=0.1, coarsest_modes="auto", max_seconds=1e-9
        )
    assert not result.converged and result.estimate > 0


@pytest.mark.parametrize("scheme", ["stream", "stream2"])
def test_the_mean_of_a_noisy_shear_between_walls(scheme):
    problem = sv.Problem(sv.Channel((8, 12), size=np.pi), 1, noise=SHAKEN.noise)
    result = sv.mlmc(problem, t_end=1, scheme=scheme, rel_tol=0.05)
    assert abs(result.estimate - np.pi**2 * (1 - np.exp(-2)) / 8) < 3 * result.error < 0.17


def test_a_budget_that_ends_before_three_levels_reports_no_bias():
    with pytest.warns(sv.ConvergenceWarning, match="too few levels to know the bias"):
        sv.mlmc(SHAKEN, t_end=1, max_seconds=1e-9, scheme="rk4")


@pytest.mark.filterwarnings("ignore::savns_numba.SimulationWarning")
def test_a_failed_sample_is_named_by_its_parameters():
    terms = {"force": ("a * u^3", 0), "initial": ("sin(y)", 0), "parameters": {"a": [0, 1000]}}
    problem = torus(8, viscosity=1, noise=SHAKEN.noise, **terms)
    with pytest.raises(sv.SimulationError, match=r"16 of 32 .* first at t = 0.25 with a = 1000;"):
        sv.mlmc(problem, t_end=1, scheme="rk4")
