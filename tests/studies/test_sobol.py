"""Sobol' sampling is unbiased, gains, and has errors that hold."""

import numpy as np
import pytest
import xarray as xr
from exact_laws import (
    COLOURED,
    DRAWN,
    ENERGIES,
    PAIR,
    RUN,
    SQUARE,
    WHITE,
)
from scipy import stats
from support import QUIET, assert_close, torus

import savns_numba as sv
from savns_numba.files.report import report

SOBOL = RUN | {"sampling": "sobol", "samples": 256, "records": 1}
STUDENT = stats.t.ppf(0.975, 7)


def last_energy(result):
    found = sv.mean(result.energy.isel(time=-1))
    return found.estimate.item(), found.standard_error.item()


@pytest.mark.parametrize("name", ENERGIES)
@pytest.mark.breadth(3)
def test_a_known_mean_is_met_with_a_far_smaller_error(name):
    problem, exact = ENERGIES[name]
    result = sv.simulate(problem, **SOBOL | {"samples": 1024})
    mean, error = last_energy(result)
    assert abs(mean - exact) < 4 * error and result.gain_energy > 10
    plain = result.energy[:, -1].std(ddof=1) ** 2 / 1024
    assert result.gain_energy.item() == pytest.approx(plain.item() / error**2)


@pytest.mark.parametrize(
    ("quantity", "exact"),
    [(lambda z: z, 0), (np.square, 1), (lambda z: np.exp(0.6 * z), np.exp(0.18))],
    ids=["normal", "square", "lognormal"],
)
def test_the_intervals_cover_the_mean_of_a_function_of_one_normal(quantity, exact):
    """A replicate has a value in each of 32 strata. The scatter alone covers the last in 88%."""
    uniform = (np.arange(256)[:, None] // 8 + np.random.default_rng(0).random((256, 4000))) / 32
    values = xr.DataArray(
        quantity(stats.norm.ppf(uniform)),
        {"replicate": ("sample", np.arange(256) % 8)},
        ("sample", "study"),
    )
    found = sv.mean(values)
    assert 0.9 <= (abs(found.estimate - exact) < STUDENT * found.standard_error).mean() <= 0.99
    xr.testing.assert_allclose(sv.mean(7 - values).standard_error, found.standard_error)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["coloured", "multiplied"])
def test_the_intervals_cover_a_known_mean(name):
    """`bench/intervals.py` does this for more flows, and for the other studies."""
    problem, exact = ENERGIES[name]
    runs = (sv.simulate(problem, seed=seed, threads=1, **SOBOL) for seed in range(200))
    means, errors = np.array(list(map(last_energy, runs))).T
    assert 0.9 <= np.mean(abs(means - exact) < STUDENT * errors) <= 0.99


@pytest.mark.parametrize("problem", [WHITE, DRAWN], ids=["normal", "lognormal"])
def test_every_error_comes_from_the_replicates(problem):
    result = sv.simulate(problem, keep_fields=True, **SOBOL)
    np.testing.assert_array_equal(result.replicate, np.arange(256) % 8)

    def scatter(array):
        return array.groupby("replicate").mean().std("replicate", ddof=1) / 8**0.5

    def error(array):
        ranked = np.sort(array.values.reshape(32, 8, *array.shape[1:]), axis=0)
        gaps = (ranked[-1] - ranked[-2] - (ranked[1] - ranked[0])).mean(axis=0)
        return np.maximum(scatter(array), abs(gaps) / 32 / 8**0.5)

    assert_close(result.u_mean, result.u.mean("sample"))
    assert_close(result.u_mean_se, error(result.u))
    assert_close(sv.mean(result.u).standard_error, error(result.u))
    assert_close(result.u_std**2, result.u.var("sample") + scatter(result.u) ** 2)
    assert_close(
        2 * result.u_std * result.u_std_se, scatter((result.u - result.u.mean("sample")) ** 2)
    )
    assert f"+/- {error(result.energy)[-1].item():.1e}" in report(result)[1]
    assert "gain over plain sampling" in report(result)[-2]


@pytest.mark.filterwarnings(QUIET)
def test_a_sample_does_not_depend_on_the_others_or_on_a_checkpoint(tmp_path):
    problem = torus(8, viscosity="nu", noise=COLOURED.noise, parameters={"nu": "uniform(1, 2)"})
    whole = sv.simulate(problem, **SOBOL | {"samples": 600})
    part = sv.simulate(problem, **SOBOL | {"samples": 30, "first_sample": 501})
    xr.testing.assert_identical(part.energy, whole.energy[501:531])
    saving = {"checkpoint": tmp_path / "c", "resume": True}
    sv.simulate(problem, **SOBOL | saving | {"samples": 45})
    xr.testing.assert_identical(sv.simulate(problem, **SOBOL | saving | {"samples": 600}), whole)
    with pytest.raises(sv.InputError, match="sampling is 'sobol' there"):
        sv.simulate(problem, **SOBOL | saving | {"samples": 600, "sampling": "plain"})


def test_replicates_that_count_the_same_events_do_not_claim_to_be_exact():
    """With 32 points in each, nearly all replicates have two events of probability 0.06."""
    replicate = {"replicate": ("sample", np.repeat(np.arange(8), 32))}
    rng, errors = np.random.default_rng(0), []
    for _ in range(20):
        points = [stats.qmc.Sobol(1, seed=rng).random(32) for _ in range(8)]
        found = sv.mean(xr.DataArray(np.ravel(points) < 0.06, replicate, "sample"))
        errors.append(found.standard_error.item())
        assert abs(found.estimate - 0.06) < 2.4 * errors[-1]
    assert min(errors) == pytest.approx(1 / 256)


def test_a_failed_sample_is_left_out_of_its_replicate():
    problem = torus(
        8, initial=PAIR[0], force=("sqrt(A - t)", 0), parameters={"A": "uniform(0.9, 3)"}
    )
    with pytest.warns(sv.FailedSamplesWarning):
        result = sv.simulate(problem, keep_fields=True, **SOBOL)
        found = sv.mean(result.u)
    assert_close(result.u_mean, found.estimate)
    assert_close(result.u_mean_se, found.standard_error)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"samples": 300}, "samples=256 or 512"),
        ({"samples": 16}, "samples=256 or 512"),
        ({"first_sample": 8}, "first_sample=256"),
    ],
)
def test_a_wasteful_count_is_told_a_better_one(options, advice):
    with pytest.warns(sv.InputWarning, match=advice):
        sv.simulate(DRAWN, **SOBOL | options)


def test_what_it_cannot_sample_is_refused(tmp_path):
    earlier = sv.simulate(WHITE, samples=256, keep_fields=True, **RUN)
    for problem, options, words in [
        (torus(8, initial=PAIR[0]), {}, "needs a noise"),
        (WHITE, {"paths": range(256)}, "and so do paths"),
        (WHITE, {"increments": np.zeros((256, 16, 2))}, "and so do increments"),
        (WHITE, {"trajectory": sv.Trajectory(tmp_path / "a.nc", 1, "noise")}, "not stored"),
        (WHITE, {"sampling": "sobel"}, "did you mean 'sobol'"),
        (WHITE, {"first_sample": 2**30}, "lower first_sample"),
        (sv.load_problem(earlier, initial=earlier), {"t_start": 1, "t_end": 2}, "several samples"),
    ]:
        with pytest.raises(sv.InputError, match=words):
            sv.simulate(problem, **SOBOL | options)


@pytest.mark.parametrize("name", ["white", "multiplied", "field"])
@pytest.mark.breadth(3)
def test_mlmc_meets_a_known_mean(name):
    problem, exact = ENERGIES[name]
    exact = SQUARE * np.exp(-2 + 0.09) if name == "multiplied" else exact
    result = sv.mlmc(problem, t_end=1, scheme="auto", rel_tol=0.005, sampling="sobol")
    assert result.converged and abs(result.estimate - exact) < 3 * result.error
    assert result.gain[0] > 5 and not (np.log2(result.samples) % 1).any()


def test_mlmc_gives_each_listed_member_the_same_points():
    problem = torus(8, viscosity="nu", noise=WHITE.noise, parameters={"nu": [1, 2, 4]})
    result = sv.mlmc(problem, t_end=1, scheme="auto", sampling="sobol")
    exact = np.mean([SQUARE * (1 - np.exp(-2 * nu)) / nu for nu in (1, 2, 4)])
    assert result.converged and abs(result.estimate - exact) < 3 * result.error


def test_a_list_that_repeats_itself_does_not_line_up_with_the_replicates():
    problem = torus(8, viscosity=1, noise=WHITE.noise, g="A", parameters={"A": [1, 9] * 128})
    result = sv.simulate(problem, **SOBOL)
    mean, error = last_energy(result)
    assert abs(mean - 41 * ENERGIES["white"][1]) < 4 * error and result.gain_energy > 3
