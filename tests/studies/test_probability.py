"""Subset simulation meets exact tails, and its paths can be run again."""

import numpy as np
import pytest
import xarray as xr
from exact_laws import (
    AMPLITUDE,
    EVENTS,
    KEPT,
    PAIR,
    RARE,
    RUN,
    WALLS,
    WHITE,
)
from scipy import stats
from support import QUIET, assert_close, torus

import savns_numba as sv
from savns_numba.files.report import report
from savns_numba.files.rounds import Rounds
from savns_numba.studies import subsets, tails


def estimate(name, **options):
    problem, quantity, level = EVENTS[name]
    return sv.probability(problem, quantity, **RUN | level | options)


@pytest.mark.parametrize("name", EVENTS)
@pytest.mark.breadth(8)
def test_an_exact_tail_is_met(name):
    result = estimate(name)
    assert result.converged and result.standard_error <= 0.1 * result.estimate
    assert abs(result.estimate - RARE) < 3 * result.standard_error
    assert result.exceedance[-1] == pytest.approx(result.estimate.item())


@pytest.mark.slow
@pytest.mark.parametrize("score", [lambda z: z[:, 0], lambda z: np.hypot(z[:, 0], z[:, 1])])
def test_the_intervals_cover_an_exact_tail(score):
    level = stats.norm.isf(1e-6) if score(-np.ones((1, 2))) < 0 else stats.rayleigh.isf(1e-6)
    found = []
    for seed in range(200):
        rng, runs = np.random.default_rng(seed), []
        while (more := tails._runs_wanted(runs, 0.1) - len(runs)) > 0:
            count = np.clip(more, 4, 16)
            runs += subsets.run_subsets(lambda z: (score(z) - level,) * 2, 2, count, rng, bool)
        found.append(tails._estimate(runs))
    means, errors = np.array(found).T
    assert 0.9 <= np.mean(abs(means - 1e-6) < 2 * errors) <= 0.99
    assert abs(means.mean() - 1e-6) < 3 * means.std() / 200**0.5


@pytest.mark.slow
def test_the_whole_tail_is_right_and_is_drawn_and_stored(tmp_path):
    result = estimate("white", rel_tol=1)
    exact = np.exp(-result.level / (2 * np.pi**2 * KEPT))
    assert (abs(result.exceedance - exact) < 4 * result.exceedance_se).all()
    sv.save(result, tmp_path / "a.nc")
    xr.testing.assert_identical(sv.load(tmp_path / "a.nc"), result)
    assert len(sv.plot(result).axes) == 2


@pytest.mark.slow
def test_a_random_walk_ever_passes_a_level_as_the_reflection_principle_says():
    """The level is raised by 0.5826√τ for a walk in steps (Broadie, Glasserman and Kou, 1997)."""
    problem = torus(8, viscosity=0, noise=sv.ModalNoise(PAIR[:1]))
    result = sv.probability(problem, AMPLITUDE, above=3.5, ever=True, **RUN)
    exact = 2 * stats.norm.sf(3.5 + 0.5826 / 4)
    assert abs(result.estimate - exact) < 3 * result.standard_error
    assert (result.history.max("time") > 3.5).all()


@pytest.mark.slow
def test_an_event_at_any_time_agrees_with_plain_sampling():
    """The flow decays, so the event is likeliest early on."""
    problem = torus(8, viscosity=1, initial=("4 * sin(y)", 0), noise=WALLS.noise)
    result = sv.probability(
        problem, lambda f: f.u[0, 2], above=4.3, ever=True, **RUN | {"t_end": 0.25}
    )
    increments = np.random.default_rng(0).standard_normal((20000, 4, 1)) / 4
    plain = sv.simulate(
        problem,
        samples=20000,
        increments=increments,
        probes=[(0, np.pi / 2)],
        **RUN | {"t_end": 0.25},
    )
    share = sv.mean(plain.u_probe.max(["time", "probe"]) > 4.3)
    assert abs(result.estimate - share.estimate) < 3 * np.hypot(
        result.standard_error, share.standard_error
    )


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.slow
def test_the_paths_replay_with_their_colours_starts_and_parameters():
    terms = {"viscosity": "nu", "noise": sv.SineNoise(2, independent=True, correlation_time=0.3)}
    problem = torus(
        8, initial=sv.RandomField("k < 1.5"), parameters={"nu": "uniform(1, 2)"}, **terms
    )
    result = sv.probability(problem, above=1, **RUN)
    again = sv.load_problem(
        result, initial=(result.u_start, result.v_start), parameters={"nu": result.nu}
    )
    replay = sv.simulate(again, increments=result.increments, **RUN)
    assert_close(replay.energy, result.history, 1e-9)
    assert result.sizes["sample"] == 8 and (replay.energy[:, -1] > 1).all()


@pytest.mark.parametrize(("quantity", "bound"), [("energy", 1e-9), ("v(0, 0)", 1e-3)])
def test_an_event_beyond_reach_gets_a_bound(quantity, bound):
    with pytest.warns(sv.ConvergenceWarning, match=r"no sample reached the event.* is below"):
        result = sv.probability(WHITE, quantity, below=-1, tau=0.1, t_end=0.1, scheme="auto")
    assert not result.converged and result.estimate == 0 < result.upper_bound < bound
    assert len(sv.plot(result).axes) == 1


@pytest.mark.filterwarnings("ignore::savns_numba.TimeStepWarning")
def test_a_budget_that_runs_out_gives_what_the_samples_so_far_show():
    with pytest.warns(sv.ConvergenceWarning, match="budget of 1e-09 s ran out.*raise max_seconds"):
        result = sv.probability(WHITE, above=200, max_seconds=1e-9, **RUN)
    assert result.estimate == 0 and not result.converged and result.upper_bound < 0.01
    with pytest.warns(sv.ConvergenceWarning, match="tolerance was not reached"):
        result = estimate("white", max_seconds=1e-9)
    assert abs(result.estimate - RARE) < 3 * result.standard_error


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.slow
def test_it_has_the_same_bits_on_any_threads_and_after_a_restart(tmp_path, monkeypatch):
    whole, save, saves = estimate("white", threads=1, rel_tol=1), Rounds.save, []

    def save_and_stop(self, progress):
        save(self, progress)
        saves.append(progress)
        if len(saves) == 15:
            raise KeyboardInterrupt

    monkeypatch.setattr(Rounds, "save", save_and_stop)
    saving = {"checkpoint": tmp_path / "c", "resume": True, "rel_tol": 1}
    with pytest.raises(KeyboardInterrupt):
        estimate("white", **saving)
    xr.testing.assert_identical(estimate("white", **saving), whole)
    assert sum(one.tally.stop for one in saves) == whole.evaluations  # No round ran twice.
    with pytest.raises(sv.InputError, match="above is"):
        estimate("white", above=9, **saving)


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (WHITE, {}, "either above or below"),
        (WHITE, {"above": 1, "below": 2}, "either above or below"),
        (WHITE, {"above": 1, "rel_tol": 0}, "rel_tol is 0"),
        (WHITE, {"above": 1, "quantity": "vorticity"}, "is an array"),
        (torus(8), {"above": 1}, "needs one problem with a noise"),
        (
            torus(8, viscosity="a", noise=WHITE.noise, parameters={"a": [1, 2]}),
            {"above": 1},
            "no list",
        ),
        (
            torus(8, viscosity="a", parameters={"a": lambda rng: rng.gamma(2)}),
            {"above": 1},
            "cannot move",
        ),
    ],
)
def test_bad_input_is_refused(problem, options, words):
    with pytest.raises(sv.InputError, match=words):
        sv.probability(problem, **RUN | options)


def test_a_single_run_reports_no_error(monkeypatch):
    """Long paths leave room for one run at a time, and the budget may end with the first."""
    monkeypatch.setattr("savns_numba.studies.tails._MOST_NORMALS", 1)
    problem = sv.Problem(sv.Periodic(8, size=2 * np.pi), 1, noise=sv.ModalNoise([("sin(y)", 0)]))
    with pytest.warns(sv.ConvergenceWarning, match="ran out"):
        result = sv.probability(problem, above=9, tau=0.02, t_end=1, max_seconds=1e-9, scheme="rk4")
    assert result.runs == 1 and "too few runs to know the error" in " ".join(report(result))
