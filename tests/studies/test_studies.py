"""Convergence tables, multilevel sampling and the Langevin experiment."""

import warnings

import accuracy
import numpy as np
import pytest
import twins
import xarray as xr
from support import QUIET, assert_close, torus, velocity

import savns_numba as sv
from savns_numba import kernels
from savns_numba.studies.error_statistics import error_statistics

VORTEX = sv.preset("vortex", modes=20, g="2 - cos(u)")
LADDER = {"taus": ["1/400", "1/200", "1/800"], "reference_tau": "1/6400", "t_end": 0.05}


@pytest.mark.parametrize(
    "problem",
    [sv.preset("vortex-authors", modes=20), sv.preset("shear-layer", modes=64, viscosity=0.01)],
)
@pytest.mark.filterwarnings(QUIET)
def test_errors_follow_their_definition(problem):
    table = sv.convergence(problem, samples=5, **LADDER)
    assert table.tau.values.tolist() == [1 / 200, 1 / 400, 1 / 800]
    coarse, fine = (
        sv.simulate(problem, tau=tau, t_end=0.05, samples=5, keep_fields=True)
        for tau in (1 / 400, 1 / 6400)
    )
    weight = problem.inner_product_scale * fine.weight.values
    squares = (weight * (velocity(coarse) - velocity(fine)) ** 2).sum(axis=(1, 2, 3))
    assert_close(table.e_u[1], np.sqrt(squares.mean()))
    assert_close(table.e_u_se[1], squares.std(ddof=1) / np.sqrt(5) / (2 * np.sqrt(squares.mean())))
    assert_close(table.e_p[1] ** 2, (weight * (coarse.p_integral - fine.p_integral) ** 2).sum() / 5)
    slopes = twins.twin_of(problem.domain).gradient(
        (coarse.p_integral - fine.p_integral).values[:, None]
    )
    assert_close(table.e_grad_p[1] ** 2, (fine.weight.values * slopes**2).sum() / 5, 1e-9)
    np.testing.assert_array_equal(table.eta[:, 1], coarse.eta[:, -1])
    assert_close(table.fitted_order_u, np.polyfit(np.log(table.tau), np.log(table.e_u), 1)[0])


def test_the_interval_of_the_fitted_order_covers_the_truth():
    rng, taus = np.random.default_rng(0), 0.5 ** np.arange(4)
    covered = 0
    for _ in range(1000):
        errors = taus**0.5 * (rng.normal(size=(300, 1)) + rng.normal(size=(300, 4)))
        low, high = error_statistics(taus, errors**2)["interval"]
        covered += low < 0.5 < high
    assert 925 < covered < 975


@pytest.mark.filterwarnings("ignore:the grid is too coarse")
@pytest.mark.slow
def test_the_papers_velocity_errors():
    """Its experiment with fewer samples and points: 10% is four standard errors."""
    problem = sv.preset("vortex-authors", modes=24)
    table = sv.convergence(
        problem, taus=[1 / 200, 1 / 800, 1 / 3200], reference_tau=1 / 12800, t_end=0.2, samples=150
    )
    np.testing.assert_allclose(table.e_u, [1.16e-2, 4.97e-3, 1.96e-3], rtol=0.1)
    np.testing.assert_array_equal(table.paper_e_u, [1.16e-2, 4.97e-3, 1.96e-3])
    other = sv.convergence(VORTEX, taus=[1 / 200], reference_tau=1 / 12800, t_end=0.2, samples=1)
    assert "paper_e_u" not in other


@pytest.mark.slow
def test_oseen_has_strong_order_one_half_at_least():
    problem = sv.preset(
        "vortex",
        modes=20,
        g="2 - cos(u)",
        advecting=("5*sin(pi*x)*cos(pi*y)*cos(9*t)", "-5*cos(pi*x)*sin(pi*y)*cos(9*t)"),
    )
    table = sv.convergence(
        problem, taus=[1 / 200, 1 / 400, 1 / 800], reference_tau=1 / 25600, t_end=0.05, samples=60
    )
    assert table.fitted_order_u_ci[0] > 0.5


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize(
    "problem", [VORTEX, sv.preset("shear-layer", modes=32, viscosity=0.01, g="cos(u)")]
)
def test_bdf2_and_tav_have_the_same_limit(problem):
    gaps = []
    for tau in (1 / 800, 1 / 51200):
        tav, bdf2 = (
            sv.simulate(problem, tau=tau, t_end=0.05, samples=6, scheme=scheme, keep_fields=True)
            for scheme in ("tav", "bdf2")
        )
        gaps.append(
            [
                float(((tav[n] - bdf2[n]) ** 2 * tav.weight).sum()) ** 0.5
                for n in ("u", "p_integral")
            ]
        )
    assert (np.divide(*gaps) > 64**0.5).all()


@pytest.mark.parametrize(
    ("taus", "message"),
    [
        (["1/300"], "power of two"),
        (["1/6400"], "finer"),
        (["1/200", 0.005], "twice"),
        ([], "list"),
        (["1/50"], "multiple"),
    ],
)
def test_bad_ladders(taus, message):
    with pytest.raises(sv.InputError, match=message):
        sv.convergence(VORTEX, **LADDER | {"taus": taus})


@pytest.mark.slow
def test_the_multilevel_error_covers_the_truth_as_often_as_it_should():
    truth, value, error, standard_error, bias = accuracy.coverage(seeds=100)
    assert (error <= 0.05 * value).all()
    assert np.sqrt(np.mean((value / truth - 1) ** 2)) < 0.05
    assert np.sum(abs(value - truth) < 1.96 * error) >= 90
    assert np.sum(abs(value - truth) < 1.96 * error / 3) < 70
    assert 0.75 < value.std() / standard_error.mean() < 1.33
    assert 0.4 < (truth - value.mean()) / bias.mean() < 2


def test_quantities_and_independent_levels():
    options = {"t_end": 0.04, "rel_tol": 0.03, "coarsest_tau": 1 / 400, "finest_tau": 1 / 1600}
    energy = sv.mlmc(VORTEX, "energy", **options)
    own = sv.mlmc(VORTEX, lambda f: (f.weight * (f.u**2 + f.v**2)).sum() / 2, **options)
    assert_close(own.level_mean, energy.level_mean)
    xr.testing.assert_equal(
        energy.drop_vars("seconds"), sv.mlmc(VORTEX, threads=1, **options).drop_vars("seconds")
    )

    probe = sv.mlmc(VORTEX, "v(1/4, 0.5)", **options)
    fine, coarse = (
        sv.simulate(
            VORTEX,
            tau=tau,
            t_end=0.04,
            samples=int(probe.samples[-1]),
            first_sample=2 * 2**40,
            probes=[(0.25, 0.5)],
        )
        for tau in (1 / 1600, 1 / 800)
    )
    assert_close(probe.level_mean[-1], (fine.v_probe - coarse.v_probe)[:, -1].mean())


def test_multilevel_sampling_says_when_the_budget_is_too_small():
    with pytest.warns(sv.SimulationWarning, match="not reached within the budget"):
        assert not sv.mlmc(VORTEX, t_end=0.01, rel_tol=1e-6, max_seconds=0.2).converged


def test_multilevel_sampling_stops_at_a_failed_sample():
    with pytest.raises(sv.SimulationError, match=r"32 of 32 samples .* first at t = 0.0125;"):
        sv.mlmc(sv.preset("vortex", modes=12, g="sqrt(u)"), t_end=0.1)


def test_langevin_equals_its_twin():
    result = sv.langevin(steps=[100], t_end=5, samples=200, spread=2.5, seed=3)
    start = 2.5 * np.array([twins.normal(3, 0, 255, 0, path) for path in range(200)])
    with np.errstate(all="ignore"):
        ends = twins.langevin(
            start, kernels.brownian_increments(3, 0.05, (1, 100, 200), 0, 0)[0], 0.05
        )
    for k, x in enumerate(ends):
        inside = x[abs(x) <= 5]
        assert_close(result.density[k], np.histogram(inside, 100, (-5, 5), density=True)[0])
        assert float(result.diverged[k, 0]) == pytest.approx(1 - len(inside) / 200)


def test_langevin_approaches_the_invariant_density_and_counts_the_diverged():
    result = sv.langevin(steps=[200, 1600], samples=20_000)
    assert (result.kl[:, 1] < 0.003).all()
    assert (result.kl[:, 0] > 0.003).all()
    np.testing.assert_allclose(result.diverged, [[0.65, 0.20]] * 2, atol=0.02)
    assert not sv.langevin(steps=800, samples=2000, spread=1).diverged.any()


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.slow
def test_errors_against_an_exact_solution_that_depends_on_the_path():
    """u = (1 + β)σ solves du = σdβ + f dt, where the force -νΔu makes up for viscosity."""
    shear = ("sin(y)", 0)
    problem = torus(
        8, initial=shear, noise=sv.ModalNoise([shear]), force=("0.5*u", 0), inner_product_scale=1e-6
    )
    options = {"taus": [1 / 16, 1 / 32, 1 / 64], "t_end": 1, "samples": 200}
    table = sv.convergence(
        problem, exact=lambda x, y, t, beta: ((1 + beta[0]) * np.sin(y), 0), **options
    )
    assert float(table.fitted_order_u) == pytest.approx(1, abs=0.1)
    assert (table.e_u_max > table.e_u).all() and "e_p" not in table
    assert (table.weak_energy < -3 * table.weak_energy_se).all()
    assert_close(sv.convergence(problem, exact=("(1 + beta0)*sin(y)", 0), **options).e_u, table.e_u)
    wrong = sv.convergence(problem, exact=lambda x, y, t: (np.sin(y), 0), **options)
    assert abs(wrong.fitted_order_u) < 0.1


@pytest.mark.filterwarnings(QUIET)
def test_convergence_in_modes_follows_its_definition():
    problem, options = sv.preset("vortex", modes=24), {"tau": 1e-3, "t_end": 0.01, "samples": 3}
    table = sv.convergence(problem, modes=[8, 12, 16], **options)
    coarse, fine = (
        sv.simulate(sv.preset("vortex", modes=n), keep_fields=True, **options) for n in (12, 24)
    )
    squares = (
        fine.weight.values
        * (velocity(sv.interpolate(coarse, fine.x, fine.y)) - velocity(fine)) ** 2
    )
    assert_close(table.e_u.sel(modes=12) ** 2, squares.sum() / 3, 1e-8)
    assert (table.order_u[1:] > 3).all() and sv.plot(table).axes


@pytest.mark.slow
def test_coarse_grids_are_taken_where_they_help_and_the_last_level_is_on_the_problems():
    options = {"t_end": 0.2, "rel_tol": 0.05, "finest_tau": 1 / 800}
    plain, auto = (
        sv.mlmc(sv.preset("vortex", modes=32), coarsest_modes=m, **options) for m in (None, "auto")
    )
    assert set(plain.modes.values) == {32} and auto.modes[0] <= 16 and auto.modes[-1] == 32
    assert abs(auto.estimate - plain.estimate) < 3 * plain.standard_error
    short = torus(24, viscosity=0.01, noise=sv.ModalNoise([("sin(7*y)", 0)], [1e-3]))
    assert set(sv.mlmc(short, coarsest_modes="auto", **options).modes.values) == {24}


@pytest.mark.filterwarnings(QUIET)
def test_the_bias_covers_a_grid_that_is_too_coarse():
    problem = sv.preset("shear-layer", modes=24, viscosity=0.01, noise=None)
    with pytest.warns(sv.SimulationWarning, match="the grid's own bias"):
        result = sv.mlmc(problem, "enstrophy", t_end=0.01, rel_tol=1e-3, coarsest_modes="auto")
    truth = sv.simulate(
        sv.preset("shear-layer", viscosity=0.01, noise=None), tau=1e-4, t_end=0.01
    ).enstrophy[0, -1]
    assert not result.converged and abs(result.estimate - truth) < 3 * result.bias


def test_each_run_of_a_loop_warns_of_a_force_that_the_grid_cannot_hold():
    for wavenumber, count in ((7, 1), (7, 1), (1, 0), (7, 1)):
        problem = torus(force=(f"sin({wavenumber}*y) + sin(y)", 0))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            sv.simulate(problem, tau=1e-3, t_end=1e-3)
        assert any("cannot hold force" in str(w.message) for w in caught) == count
