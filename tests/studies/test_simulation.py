"""Ensembles: reproducibility, statistics, diagnostics and failures."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import QUIET, assert_close

import savns_numba as sv
from savns_numba import kernels
from savns_numba.execution.tally import MOST_NODES, Moments, RunningStatistics
from savns_numba.solver import memory, teams

VORTEX = sv.preset("vortex", modes=(20, 21), g="2 - cos(u)")
WAVES = sv.Problem(
    sv.Periodic((24, 27), size=(1, 2)),
    0.05,
    initial=("sin(pi*y)", "cos(2*pi*x)"),
    noise=sv.SineNoise(2),
    g="0.1 + u/9",
)
SHORT = {"tau": 1e-3, "t_end": 0.02}


@pytest.mark.parametrize("scheme", ["tav", "bdf2"])
@pytest.mark.parametrize("problem", [VORTEX, WAVES])
def test_threads_batches_and_slices_change_no_bit(problem, scheme, monkeypatch):
    options = SHORT | {
        "samples": 7,
        "scheme": scheme,
        "keep_fields": True,
        "snapshots": [0.01],
        "probes": [(0.3, 0.4)],
    }
    one = sv.simulate(problem, threads=1, **options)
    xr.testing.assert_identical(one, sv.simulate(problem, threads=2, **options))
    monkeypatch.setattr(memory, "BATCH_BYTES", 1)
    monkeypatch.setattr(teams, "_SLICE_SECONDS", 0)
    xr.testing.assert_identical(one, sv.simulate(problem, threads=3, **options))
    alone = sv.simulate(problem, **options | {"samples": 1, "first_sample": 5})
    names = ["u", "p", "energy", "eta", "u_probe"]
    xr.testing.assert_equal(alone[names], one[names].sel(sample=[5]))


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("scheme", ["tav", "bdf2"])
@pytest.mark.parametrize(
    ("domain", "noise"),
    [
        (sv.Box((43, 30), lid=1), sv.SineNoise(3)),
        (sv.Box(8), sv.ModalNoise([("x", "y")])),
        (sv.Periodic((50, 64)), sv.RingNoise(20, 4, 1)),
        (sv.Periodic((40, 56), dealias="3/2"), sv.SineNoise(3, independent=True)),
    ],
)
@pytest.mark.breadth(3)
def test_a_team_of_threads_on_one_sample_changes_no_bit(domain, noise, scheme, monkeypatch):
    monkeypatch.setattr(teams, "_TEAM_BYTES", 1)
    problem = sv.Problem(
        domain, 0.01, noise=noise, g="cos(u)", force=("t*y", 1), initial=("y", "x^2")
    )
    options = SHORT | {"scheme": scheme, "keep_fields": True, "probes": [(0.3, 0.4)]}
    alone = sv.simulate(problem, threads=1, **options)
    for threads in (2, 3):
        xr.testing.assert_identical(alone, sv.simulate(problem, threads=threads, **options))


def test_calls_from_several_threads_at_once():
    def run(_):
        return sv.simulate(VORTEX, samples=4, **SHORT)

    with ThreadPoolExecutor(3) as pool:
        for result in pool.map(run, range(3)):
            xr.testing.assert_identical(result, run(0))


def test_the_seed_selects_the_kernels_brownian_path():
    a, b = np.indices((4, 4))
    increments = kernels.brownian_increments(9, 1e-3, (2, 20, 16), 3, 0)[
        ..., np.where(a > b, a * a + b, b * b + b + a)
    ]
    seeded = sv.simulate(VORTEX, samples=2, seed=9, first_sample=3, **SHORT)
    np.testing.assert_array_equal(
        sv.simulate(VORTEX, samples=2, increments=increments, **SHORT).energy, seeded.energy
    )
    assert (sv.simulate(VORTEX, samples=2, first_sample=3, **SHORT).energy != seeded.energy).any()


@pytest.mark.parametrize("problem", [VORTEX, WAVES])
def test_statistics_and_diagnostics_agree_with_the_kept_fields(problem):
    points = [(0.3, 0.4), (1.0, 0.0), (0.77, 0.9)]
    result = sv.simulate(problem, samples=70, keep_fields=True, probes=points, **SHORT)
    for name in ("u", "v", "p", "vorticity"):
        assert_close(result[f"{name}_mean"], result[name].mean("sample"))
        assert_close(result[f"{name}_std"], result[name].std("sample", ddof=1), 1e-9)
    energy = (result.weight * (result.u**2 + result.v**2)).sum(["x", "y"]) / 2
    assert_close(result.energy[:, -1], energy)
    assert np.abs((result.weight * result.p).sum(["x", "y"])).max() < 1e-13
    at = sv.interpolate(result, *np.transpose(points), grid=False)
    assert_close(result.u_probe[:, -1], at.u)
    assert_close(result.v_probe[:, -1], at.v)
    if problem is WAVES:
        assert_close(result.spectrum_mean.sum() * result.wavenumber[1], energy.mean())


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("dealias", ["3/2", "none"])
def test_spectral_and_physical_energy_agree_with_a_nyquist_mode(dealias):
    noise = np.random.default_rng(0).normal(size=(2, 8, 10))
    result = sv.simulate(
        sv.Problem(sv.Periodic((8, 10), dealias=dealias), 0.0, initial=noise), **SHORT
    )
    assert_close(
        result.energy[0, -1], (result.weight * (result.u_mean**2 + result.v_mean**2)).sum() / 2
    )


def test_the_spectrum_puts_a_wave_in_its_shell():
    problem = sv.Problem(
        sv.Periodic(32, size=2), 0.0, initial=sv.StreamFunction("sin(pi*(3*x - 4*y))/100")
    )
    spectrum = sv.simulate(problem, **SHORT).spectrum_mean[0]
    assert float(spectrum.idxmax()) == pytest.approx(5 * np.pi)
    assert float(spectrum.max() / spectrum.sum()) == pytest.approx(1)


@given(st.lists(st.integers(1, 90), min_size=1, max_size=6))
def test_streamed_moments_do_not_depend_on_the_blocks(sizes):
    rng = np.random.default_rng(0)
    values = 1e6 + rng.normal(size=(sum(sizes) + 2, 3))
    failed = np.where(rng.random(len(values)) < 0.1, 1.0, np.nan)
    failed[-2:] = np.nan
    whole, merged = RunningStatistics(), RunningStatistics()
    whole.add({"failed_at": failed}, {"x": values})
    for size in [*sizes, 2]:
        part, span = (
            RunningStatistics(merged.stop, merged.stop),
            slice(merged.stop, merged.stop + size),
        )
        part.add({"failed_at": failed[span]}, {"x": values[span]})
        merged.extend(part)
        assert len(merged.moments["x"].nodes) <= MOST_NODES
    np.testing.assert_array_equal(merged.moments["x"].result(), whole.moments["x"].result())
    good = values[np.isnan(failed)]
    np.testing.assert_allclose(
        whole.moments["x"].result()[:2], [good.mean(0), good.std(0, ddof=1)], 1e-8
    )


@pytest.mark.parametrize("problem", [sv.preset("vortex", modes=32), WAVES])
def test_a_failed_sample_is_reported_and_harms_no_other(problem):
    increments = np.random.default_rng(0).normal(size=(4, 20, *[problem.noise.modes] * 2)) / 30
    options = SHORT | {"samples": 4, "first_sample": 10, "threads": 1, "keep_fields": True}
    clean = sv.simulate(problem, increments=increments, **options)
    increments[1, 6] = 1e200
    with pytest.warns(sv.SimulationWarning, match=r"1 of 4 samples .*sample 11 at t = 0\.007"):
        result = sv.simulate(problem, increments=increments, **options)
    np.testing.assert_allclose(result.failed_at, [np.nan, 0.007, np.nan, np.nan])
    assert np.isnan(result.u[1]).all()
    assert result["sample"].attrs["failed"] == "11" and "failed" not in clean["sample"].attrs
    assert np.isnan(result.energy[1]).values.tolist() == [False] * 7 + [True] * 14
    xr.testing.assert_equal(result.u.drop_sel(sample=11), clean.u.drop_sel(sample=11))
    assert_close(result.u_mean, clean.u.drop_sel(sample=11).mean("sample"))


def test_an_inaccurate_run_says_what_to_change():
    with pytest.warns(sv.SimulationWarning) as caught:
        sv.simulate(sv.preset("shear-layer", modes=32, noise=None), tau=0.02, t_end=2)
    text = " ".join(str(warning.message) for warning in caught)
    assert "stable but inaccurate; lower tau" in text
    assert "too coarse" in text
    assert caught[0].filename == __file__


def test_series_are_bounded_and_include_both_ends():
    result = sv.simulate(VORTEX, tau=1e-4, t_end=0.1009, snapshots=[0.05, 0, "1/20"])
    assert result.sizes["time"] <= 101
    assert result.time.values[[0, -1]].tolist() == [0, 0.1009]
    assert result.snapshot.values.tolist() == [0, 0.05]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tau": 0}, "greater than 0"),
        ({"tau": "fast"}, "finite number"),
        ({"tau": np.nan}, "finite number"),
        ({"tau": True}, "finite number"),
        ({"tau": 0.003, "t_end": 0.2}, "nearest tau that fits is 1/335"),
        ({"tau": 1e-11, "t_end": 1}, "limit"),
        ({"samples": 0}, "from 1 to"),
        ({"samples": 2.5}, "whole"),
        ({"samples": 10**8, "keep_fields": True}, "GB of memory"),
        ({"seed": -1}, "seed"),
        ({"scheme": "bfd2"}, "did you mean 'bdf2'"),
        ({"snapshots": [0.0105]}, "not a multiple"),
        ({"snapshots": [1]}, "past t_end"),
        ({"probes": [(2, 0.5)]}, "outside the box"),
        ({"increments": np.zeros((1, 20, 15))}, r"needs \(1, 20, 4, 4\)"),
        ({"resume": True}, "nothing to resume"),
        ({"client": "tcp://somewhere"}, "Client"),
    ],
)
def test_bad_arguments_are_refused_before_any_set_up(changes, message, monkeypatch):
    monkeypatch.setattr("savns_numba.execution.driver.Solver", None)
    with pytest.raises(sv.InputError, match=message):
        sv.simulate(VORTEX, **SHORT | changes)


@pytest.mark.parametrize("start", [0, 5, 64])
def test_moments_of_a_whole_batch_have_the_bits_of_single_samples(start):
    values, good = np.random.default_rng(0).normal(size=(200, 2, 3)), np.ones(200, bool)
    at_once, in_turn = Moments(), Moments()
    at_once.add(start, values, good)
    for i in range(200):
        in_turn.add(start + i, values[i : i + 1], good[:1])
    np.testing.assert_array_equal(at_once.result(), in_turn.result())
    np.testing.assert_allclose(at_once.result()[:2], [values.mean(0), values.std(0, ddof=1)], 1e-12)
