"""The studies from a `t_start`, and with `cfl`."""

import dataclasses

import numpy as np
import pytest
from support import QUIET, assert_close, torus

import savns_numba as sv

pytestmark = pytest.mark.filterwarnings(QUIET)

STIRRED = torus(
    initial=("sin(y)", "cos(2*x)"), force=("cos(9*t) * sin(2*y)", 0), noise=sv.SineNoise(2)
)
RUN = {"scheme": "rk4", "samples": 3}


def end_of(problem, **options):
    result = sv.simulate(problem, keep_fields=True, **RUN | options)
    return np.array([result.u, result.v]), result


def test_convergence_goes_on_from_a_result_along_its_paths():
    _, earlier = end_of(STIRRED, tau=0.05, t_end=0.3, seed=7, first_sample=4)
    later, span = dataclasses.replace(STIRRED, initial=earlier), {"t_start": 0.3, "t_end": 0.5}
    table = sv.convergence(later, taus=[0.1, 0.05], reference_tau=0.0125, **span, **RUN)
    (coarse, _), (fine, _) = (end_of(later, tau=tau, **span) for tau in (0.1, 0.0125))
    expected = np.sqrt(((coarse - fine) ** 2 * earlier.weight.values).sum(axis=(0, 2, 3)))
    assert_close(table.sample_e_u.values[:, 0], expected, 1e-9)
    assert (table.seed, table.first_sample, table.t_start) == (7, 4, 0.3)


def test_an_exact_solution_gets_the_clock_and_the_path_from_the_start():
    shear = "sin(y)", 0
    problem = sv.Problem(
        sv.Periodic(8, size="2*pi"), 0, force=("2 * t * sin(y)", 0), noise=sv.ModalNoise([shear])
    )
    exact = "(t^2 - 0.09 + beta0) * sin(y)", 0
    table = sv.convergence(problem, exact=exact, taus=[0.1, 0.05], t_start=0.3, t_end=0.7, **RUN)
    assert table.e_u_max.max() < 1e-13


@pytest.mark.parametrize("more", [{"tau": 0.05}, {"tau": 0.4, "cfl": 0.5}])
def test_verify_tells_the_error_of_a_later_run_whose_steps_may_adapt(more):
    problem, span = dataclasses.replace(STIRRED, noise=None), {"t_start": 0.4, "t_end": 1.2}
    check = sv.verify(problem, scheme="rk4", rel_tol=1e-8, **span, **more)
    (found, _), (true, _) = end_of(problem, **span, **more), end_of(problem, tau=0.002, **span)
    assert check.error_tau == pytest.approx(
        np.linalg.norm(found - true) / np.linalg.norm(true), 0.15
    )
    if "cfl" in more:
        assert (
            check.suggested_cfl / 0.5 == check.suggested_tau / 0.4 < 1
            and "and cfl to" in check.advice
        )


@pytest.mark.parametrize("more", [{}, {"cfl": 0.8}, {"finest_tau": 0.0125}])
def test_mlmc_finds_the_energy_of_a_wave_that_is_driven_from_a_later_time(more):
    """The amplitude is t² - 0.09 plus a Brownian motion over 0.8 units of time."""
    problem = sv.Problem(
        sv.Periodic(8, size="2*pi"),
        0,
        force=("2 * t * sin(y)", 0),
        noise=sv.ModalNoise([("sin(y)", 0)]),
    )
    found = sv.mlmc(
        problem, t_start=0.3, t_end=1.1, scheme="rk4", rel_tol=0.04, max_seconds=20, **more
    )
    assert abs(found.estimate - np.pi**2 * (1.12**2 + 0.8)) < 3 * found.error


@pytest.mark.parametrize("study", [sv.convergence, sv.verify, sv.mlmc])
def test_a_checkpoint_knows_the_start(study, tmp_path):
    options = {
        sv.convergence: {"taus": [0.1], "reference_tau": 0.05, "samples": 2},
        sv.verify: {"tau": 0.1},
        sv.mlmc: {"rel_tol": 0.5, "coarsest_tau": 0.1, "max_seconds": 20},
    }[study] | {"t_end": 0.4, "scheme": "rk4", "checkpoint": tmp_path / "c"}
    study(STIRRED, t_start=0.2, **options)
    with pytest.raises(sv.InputError, match=r"t_start is 0\.2 there"):
        study(STIRRED, resume=True, **options)


def test_mlmc_refuses_times_that_only_a_tiny_step_divides():
    with pytest.raises(sv.InputError, match="divides both t_start and t_end"):
        sv.mlmc(STIRRED, t_start=2 * np.pi, t_end=10, scheme="rk4")
