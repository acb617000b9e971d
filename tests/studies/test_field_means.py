"""`mlmc` of fields and of arrays."""

import numpy as np
import pytest
import xarray as xr
from exact_laws import KEPT, PAIR, WHITE
from support import QUIET, assert_close, torus

import savns_numba as sv
from savns_numba.execution.tally import Moments
from savns_numba.files.checkpoints import Checkpoint
from savns_numba.files.report import report
from savns_numba.files.rounds import Rounds
from savns_numba.solver.experiment import Experiment, unmeasured
from savns_numba.solver.runs import Sampling, run_to
from savns_numba.solver.settings import Method

PROBLEM = torus(16, viscosity=1, initial=("5 * sin(y)", 0), noise=sv.ModalNoise(PAIR[:1]))
OPTIONS = {"t_end": 1, "scheme": "bdf2", "rel_tol": 0.02}
Y, WEIGHTS = PROBLEM.domain.y, PROBLEM.domain.weights


def norm(field):
    return np.sqrt((WEIGHTS * np.asarray(field) ** 2).sum())


@pytest.mark.parametrize("more", [{}, {"sampling": "sobol"}, {"coarsest_modes": 8}])
def test_a_field_has_its_mean_and_its_variance(more):
    result = sv.mlmc(PROBLEM, "vorticity", **OPTIONS | more)
    mean, variance = -5 / np.e * np.cos(Y), KEPT * np.cos(Y) ** 2
    assert result.converged and result.estimate.dims == ("x", "y")
    assert norm(result.estimate - mean) < 3 * result.error <= 0.06 * norm(result.estimate)
    assert norm(result.quantity_variance - variance) < 0.25 * norm(variance)
    assert np.hypot(norm(result.standard_error), result.bias) == pytest.approx(result.error.item())
    function = sv.mlmc(PROBLEM, lambda fields: fields.vorticity, **OPTIONS | more)
    assert_close(function.estimate, result.estimate)


def test_an_array_keeps_its_labels_through_a_coarse_grid_and_a_file(tmp_path):
    def profile(fields):
        return xr.DataArray(fields.u.mean(axis=0), {"y": fields.y[0]})

    result = sv.mlmc(PROBLEM, profile, coarsest_modes=8, **OPTIONS)
    assert norm(result.estimate - 5 / np.e * np.sin(Y)) < 3 * result.error * (2 * np.pi) ** 0.5
    sv.save(result, tmp_path / "a.nc")
    xr.testing.assert_identical(sv.load(tmp_path / "a.nc"), result)
    assert len(sv.plot(result).axes) == 7


def test_an_array_of_one_number_agrees_with_that_number():
    number = sv.mlmc(PROBLEM, lambda fields: fields.u[0, 4], **OPTIONS, finest_tau=1 / 32)
    array = sv.mlmc(PROBLEM, lambda fields: fields.u[0, 4:5], **OPTIONS, finest_tau=1 / 32)
    for name in ("estimate", "standard_error", "quantity_variance", "variance", "samples"):
        assert_close(array[name], number[name])


def test_listed_members_add_to_the_variance_and_not_to_the_error():
    problem = torus(8, viscosity=1, initial=("a * sin(y)", 0), parameters={"a": [1, 2, 6]})
    result = sv.mlmc(problem, "u", t_end=1, scheme="rk4")
    shape = np.sin(problem.domain.y) / np.e
    assert_close(result.estimate[0], 3 * shape)
    assert_close(result.quantity_variance[0], np.var([1, 2, 6]) * shape**2)
    assert not result.standard_error.any()


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("sampling", ["plain", "sobol"])
@pytest.mark.breadth(2)
def test_it_resumes_to_the_same_bits(sampling, tmp_path, monkeypatch):
    options = OPTIONS | {"sampling": sampling, "rel_tol": 0.005, "finest_tau": 1 / 32}
    whole, save, saves = sv.mlmc(PROBLEM, "u", threads=1, **options), Rounds.save, []
    saving = {"checkpoint": tmp_path / "c", "checkpoint_every": 0, "resume": True}

    def save_and_stop(self, progress):
        save(self, progress)
        saves.append(progress)
        if len(saves) in (5, 12):
            raise KeyboardInterrupt

    monkeypatch.setattr(Rounds, "save", save_and_stop)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            sv.mlmc(PROBLEM, "u", **options | saving)
    resumed = sv.mlmc(PROBLEM, "u", **options | saving)
    xr.testing.assert_identical(resumed.drop_vars("seconds"), whole.drop_vars("seconds"))


def test_an_array_that_changes_its_shape_is_refused():
    with pytest.raises(sv.InputError, match=r"array of (the|one) shape"):
        sv.mlmc(PROBLEM, lambda fields: fields.u[fields.u < 1], **OPTIONS)


def test_arrays_of_one_norm_have_a_spread():
    result = sv.mlmc(
        PROBLEM,
        lambda fields: np.eye(2)[int(fields.u[0, 4] > 5 / np.e)],
        t_end=1,
        scheme="rk4",
        rel_tol=0.1,
    )
    assert result.converged and np.abs(result.estimate - 0.5).max() < 3 * result.error


def test_two_levels_report_their_error_without_a_bias():
    result = sv.mlmc(
        WHITE, "u", t_end=1, scheme="auto", coarsest_tau=0.1, finest_tau=0.05, abs_tol=1
    )
    norm = np.sqrt((result.standard_error**2 * WHITE.domain.weights).sum().item())
    assert f"standard error {norm:.2g}, too few levels" in " ".join(report(result))


def test_noise_that_no_level_removes_is_met_by_more_samples():
    def rough(fields):
        """Its mean is 0 at any step, and its rough part differs as much between any two."""
        return 10 * fields.u + np.sin(1e9 * fields.u)

    result = sv.mlmc(WHITE, rough, t_end=1, scheme="auto", abs_tol=2.5, max_seconds=60)
    size = np.sqrt((result.estimate**2 * WHITE.domain.weights).sum())
    assert result.converged and size < 2 * result.error and len(result.level) <= 4
    assert result.samples[-1] > 32


def test_errors_and_variances_stay_positive_between_the_points():
    result = sv.mlmc(PROBLEM, lambda fields: fields.u * (fields.y > 4), **OPTIONS | {"abs_tol": 1})
    between = sv.interpolate(result, [1], np.linspace(0, 6, 50))
    assert between.standard_error.min() == between.quantity_variance.min() == 0


def test_a_round_resumes_with_the_largest_values_of_its_last_save(tmp_path):
    """After 6 and after 9 samples the second node has two samples, and then one."""
    method = Method.checked(scheme="bdf2")
    experiment = Experiment(PROBLEM, method, Sampling(0, 0), (run_to(1, 0.5),), unmeasured)

    def opened(resume):
        rounds = Rounds(Checkpoint(tmp_path / "c", 0, resume), experiment, {"study": "mlmc"})
        return rounds, rounds.progress("round", experiment, 16)

    rounds, progress = opened(False)
    moments = progress.tally.moments["values"] = Moments()
    for values in (np.arange(6.0), -np.arange(3.0)):
        moments.add(progress.tally.stop, values, np.isfinite(values), keeps_largest=True)
        progress.tally.add({"failed_at": np.nan * values}, {})
        rounds.save(progress)
    resumed = opened(True)[1].tally.moments["values"]
    np.testing.assert_array_equal(resumed.total().second, moments.total().second)
    assert resumed.nodes[1].second == -np.inf
