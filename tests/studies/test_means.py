"""`sv.mean`, on series whose mean and correlation are known."""

import warnings

import numpy as np
import pytest
import scipy.signal
import scipy.stats
import xarray as xr
from support import QUIET, assert_close

import savns_numba as sv
from savns_numba.execution.tally import Moments


def series(samples, records, memory, seeds=300, seed=0):
    """Steady Ornstein-Uhlenbeck processes of the mean 0, as (sample, time, seed)."""
    a = np.exp(-1 / memory)
    kicks = np.random.default_rng(seed).normal(size=(samples, records, seeds))
    kicks[:, 1:] *= np.sqrt(1 - a * a)
    values = scipy.signal.lfilter([1], [1, -a], kicks, axis=1)
    return xr.DataArray(values, {"time": np.arange(records) / 10}, ("sample", "time", "seed"), "z")


def whole(array):
    return sv.mean(array, window=(0, array.time[-1]))


def coverage(found, true=0):
    return float((abs(found.estimate - true) < 2 * found.standard_error).mean())


def warnings_of_each(array):
    """The share of the seeds that draw a warning when each is taken by itself."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for k in range(array.sizes["seed"]):
            whole(array.isel(seed=k))
    return len(caught) / array.sizes["seed"]


@pytest.mark.parametrize(
    ("samples", "records", "memory"),
    [(1, 2000, 10), (1, 100, 0.3), (4, 300, 10), (12, 20, 30), (64, 10, 30)],
)
def test_two_standard_errors_cover_the_mean(samples, records, memory):
    z = series(samples, records, memory)
    assert 0.9 <= coverage(whole(z)) <= 0.98
    if samples != 12:  # A dozen values that are skewed are not normal enough.
        assert 0.9 <= coverage(whole(z**2 + (z + 1) ** 2), 3) <= 0.98
    assert warnings_of_each(z.isel(seed=slice(100))) <= 0.03


def test_samples_that_differ_for_good_count_as_one_value_each():
    levels = series(12, 1, 1, seed=1).isel(time=0, drop=True)
    assert 0.9 <= coverage(whole(series(12, 200, 2) + 3 * levels)) <= 0.98


def test_samples_that_share_a_path_count_as_one():
    z = series(20, 5, 3, seeds=2)
    thrice = xr.concat([z, z, z], "sample").assign_coords(path=("sample", np.tile(range(20), 3)))
    for take in (sv.mean, whole):
        xr.testing.assert_allclose(take(thrice), take(z))
    assert_close(sv.mean(z).standard_error.values, (z.std("sample", ddof=1) / np.sqrt(20)).values)


def test_the_unit_and_the_offset_do_not_matter():
    z = series(2, 500, 3, seeds=2)
    found = sv.mean((293 + 1e-4 * z).assign_coords(time=z.time * 1e-6), window=(0, 49.9e-6))
    assert_close(found.standard_error.values, 1e-4 * whole(z).standard_error.values, 1e-6)
    assert_close(whole(z).estimate.values, z.integrate("time").mean("sample").values / 49.9)
    assert (whole(0 * z + 0.1).standard_error == 0).all()


def test_it_warns_of_a_short_window_and_of_a_drift():
    assert warnings_of_each(series(1, 100, 50, seeds=100)) > 0.7
    for z in (series(1, 2000, 5, seeds=1), series(40, 50, 20, seeds=1)):
        with pytest.warns(sv.ConvergenceWarning, match="still drifts"):
            whole(z + 3 * np.exp(-3 * z.time / z.time[-1]))
    with pytest.warns(sv.ConvergenceWarning, match="holds about . independent values of z"):
        whole(series(2, 50, 1e4, seeds=9))


def test_a_sample_that_fails_is_left_out_at_all_times():
    z = series(20, 30, 3, seeds=2)
    broken = z.copy()
    broken[3, 25:] = np.nan
    for window in (None, (0, 2)):
        with pytest.warns(sv.FailedSamplesWarning, match="leaves out 1 of 20"):
            found = sv.mean(broken, window)
        xr.testing.assert_allclose(found, sv.mean(z.drop_isel(sample=3), window))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda z: sv.mean(z.to_dataset()), "not a whole dataset"),
        (lambda z: sv.mean(z.values), "one real array"),
        (lambda z: sv.mean(z[0]), "no dimension sample"),
        (lambda z: sv.mean(z[:0]), "no samples"),
        (lambda z: sv.mean(z, window=1), "two times"),
        (lambda z: sv.mean(z, window=(0, 9)), "runs from t = 0 to 0.4"),
        (lambda z: sv.mean(z, window=(0.11, 0.22)), "fewer than two records"),
        (lambda z: sv.mean(z[:, 0], window=(0, 1)), "no time axis"),
    ],
)
def test_a_mistake_gets_one_line(call, words):
    with pytest.raises(sv.InputError, match=words):
        call(series(2, 5, 1, seeds=1))


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize(("samples", "t_end"), [(1, 110), (24, 7)])
@pytest.mark.slow
def test_the_errors_cover_the_energy_of_a_forced_wave(samples, t_end):
    """A shear wave that a noise drives has the mean energy π²/(2ν)."""
    problem = sv.Problem(sv.Periodic(8, size="2*pi"), 1, noise=sv.ModalNoise([("sin(y)", 0)]))
    run = {"tau": 0.1, "t_end": t_end, "scheme": "rk4", "average": (5, t_end), "records": 550}
    result = sv.simulate(problem, samples=300 * samples, **run)
    groups = [result.isel(sample=slice(k * samples, (k + 1) * samples)) for k in range(300)]
    of_series = xr.concat([sv.mean(one.energy, (5, t_end)) for one in groups], "seed")
    of_blocks = xr.concat([sv.mean(one.spectrum_blocks[..., 1]) for one in groups], "seed")
    shares = [coverage(found, np.pi**2 / 2) for found in (of_series, of_blocks)]
    assert all(0.9 <= share <= 0.98 for share in shares)


@pytest.mark.filterwarnings(QUIET)
def test_the_fields_of_a_run_have_the_errors_of_their_means_and_deviations():
    noise, start = sv.SineNoise(2), ("A^3 * sin(2*pi*y)", 300)
    problem = sv.Problem(
        sv.Periodic(8), 0.1, initial=start, noise=noise, parameters={"A": "normal(0, 1)"}
    )
    run = {"tau": 1e-4, "t_end": 2e-4, "keep_fields": True, "scheme": "rk4"}
    result, n = sv.simulate(problem, samples=77, **run), 77
    for name in ("u", "v", "vorticity"):
        values = result[name].values
        spread = values.std(axis=0, ddof=1)
        of_variance = np.sqrt((scipy.stats.kurtosis(values, fisher=False) - (n - 3) / (n - 1)) / n)
        assert_close(
            result[f"{name}_mean_se"].values[0], sv.mean(result[name]).standard_error.values, 1e-9
        )
        assert_close(result[f"{name}_std_se"].values[0], spread * of_variance / 2, 1e-8)
    assert np.array_equal(result.vorticity_sample[0], result.vorticity[0])
    assert "u_mean_se" not in sv.simulate(problem, samples=3, paths=[0, 0, 1], **run)


def test_the_error_of_a_deviation_covers_that_of_values_with_heavy_tails():
    moments, values = Moments(), np.random.default_rng(0).laplace(size=(500, 300))
    moments.add(0, values, np.ones(500, bool))
    found = moments.result()
    assert 0.9 <= np.mean(abs(found.std - np.sqrt(2)) < 2 * found.std_se) <= 0.98


def test_copies_of_one_flow_count_once_and_a_gap_outside_the_window_does_no_harm():
    z = series(1, 500, 3, seeds=1)
    xr.testing.assert_allclose(whole(xr.concat([z] * 20, "sample")), whole(z))
    z = series(20, 30, 3, seeds=1)
    gapped = z.where((z.time > 0) | (z.sample > 0))
    xr.testing.assert_identical(sv.mean(gapped, (1, 2)), sv.mean(z, (1, 2)))
    with pytest.warns(sv.FailedSamplesWarning, match="leaves out 20 of 20"):
        assert whole(z.where(z > 1)).estimate.isnull()


@pytest.mark.filterwarnings(QUIET)
def test_an_array_that_is_computed_from_a_result_still_knows_its_failed_samples(tmp_path):
    problem = sv.Problem(
        sv.Box((9, 13)), 0.1, force=("a * u^2 + y", 0), parameters={"a": [1e30, 0, 0]}
    )
    run = {"tau": 0.01, "t_end": 0.1, "average": (0, 0.1), "threads": 1}
    sv.save(sv.simulate(problem, **run), tmp_path / "a.nc")
    result = sv.load(tmp_path / "a.nc")
    with pytest.warns(sv.FailedSamplesWarning, match="leaves out 1 of 3"):
        assert sv.mean(result.energy[:, -1] > 0).estimate == 1
    assert np.isfinite(result.covariance_u_u[1:]).all() and sv.plot(result).axes
    healthy = sv.simulate(problem, samples=2, first_sample=1, **run)
    joined = xr.concat([healthy.energy, result.energy], "sample")
    with pytest.warns(sv.FailedSamplesWarning, match="leaves out 1 of 5"):
        assert np.isfinite(sv.mean(joined).estimate).all()
