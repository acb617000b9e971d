"""Noise with a correlation time."""

import dataclasses

import numpy as np
import pytest
import twins
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import QUIET, assert_close, distance, torus

import savns_numba as sv
from savns_numba.kernels.jit.compiling import kernel
from savns_numba.kernels.jit.references import StructRef
from savns_numba.kernels.random.colour import add_colour, colour_of

pytestmark = pytest.mark.filterwarnings(QUIET)
SCHEMES = "tav", "bdf2", "rk4"


def wave(time, **fields):
    return torus(8, noise=sv.ModalNoise([("sin(y)", 0)], correlation_time=time), **fields)


def amplitudes(result, name="u"):
    return 2 * (result[name] * np.sin(result.y)).mean(("x", "y")).values


@kernel
def _step(colour, increments, areas, z, out):
    add_colour(colour, 1, (increments, areas), z, out)


@given(st.floats(-4, 6))
def test_the_filter_is_the_twins_and_leaves_a_white_noise_alone(exponent):
    tau, time = 0.1, 0.1 * 10**exponent
    white, z, found = np.random.default_rng(0).normal(size=(5, 2, 2)), np.array([0, 0.7]), []
    colour = StructRef(colour_of([1, 1], [0.0, time], 2 * tau, 2))
    for increments, areas in white:
        _step(colour, increments, areas, z, out := np.empty((2, 2)))
        found.append(out)
    np.testing.assert_array_equal(np.array(found)[..., 0], white[..., 0])
    assert_close(np.array(found)[..., 1].T, twins.coloured(*white[..., 1].T, 0.7, tau, time), 1e-9)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("time", [0.05, 2])
@pytest.mark.breadth(4)
def test_a_mode_has_the_exact_variance_and_takes_the_exact_power(scheme, time):
    """It decays at the rate ½. Without its pull, tav's η would sink over this time."""
    run = {"tau": 0.02, "t_end": 400, "samples": 60, "records": 400}
    result = sv.simulate(wave(time), scheme=scheme, **run).sel(time=slice(20, None))
    variance = 1 / (2 * 0.5 * (1 + 0.5 * time))
    for name in ("energy", "viscous_dissipation", "noise_injection"):
        means = result[name].mean("time") / (np.pi**2 * variance)
        margin = 3 * means.std() / np.sqrt(60) + 0.006  # The second part is tav's bias.
        assert abs(means.mean() - 1) < margin < (0.12 if name == "noise_injection" else 0.07)


def test_rk4_keeps_the_variance_of_a_mode_that_decays_within_a_step():
    result = sv.simulate(wave(1, viscosity=2000), tau=0.05, t_end=400, samples=40, scheme="rk4")
    assert_close(result.energy[:, 1:].mean(), np.pi**2 / (2 * 2000 * 2001), 0.08)


@pytest.mark.slow
def test_it_is_stationary_from_the_start_with_the_exact_autocorrelation():
    """Without damping the mode is ∫z dt, whose variance is t - T(1 - exp(-t/T))."""
    times = np.array([0.02, 0.5, 2])
    run = {"tau": 0.02, "t_end": 2, "samples": 4000, "snapshots": times}
    result = sv.simulate(wave(0.5, viscosity=0), scheme="bdf2", **run)
    exact = times + 0.5 * np.expm1(-times / 0.5)
    assert_close(result.u_std[:, 0, 2] ** 2 / exact, np.ones(3), 3 * np.sqrt(2 / 4000))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    "noise",
    [
        sv.SineNoise(3, independent=True),
        sv.RingNoise(3, 0.5, 1),
        sv.SpectralNoise("k^-4", 1),
        sv.ModalNoise([("sin(y)", "cos(2*x)")]),
    ],
)
def test_a_short_time_gives_the_white_noise_back(scheme, noise):
    white, nearly = (
        sv.simulate(torus(noise=n), tau=0.01, t_end=0.3, scheme=scheme, keep_fields=True)
        for n in (noise, dataclasses.replace(noise, correlation_time=1e-14))
    )
    assert 0 < distance(nearly.u, white.u) < 1e-6


def test_it_follows_one_path_at_any_step_and_on_any_grid():
    def run(modes, tau):
        noise = sv.SpectralNoise("exp(-k^2)", 1e-6, correlation_time=0.3)
        result = sv.simulate(torus(modes, noise=noise), tau=tau, t_end=1, scheme="bdf2", seed=3)
        return result.u_mean[0, :: modes // 8, :: modes // 8]

    finest = run(24, 2**-12)
    assert distance(run(16, 2**-8), finest) < distance(run(16, 2**-5), finest) / 5 < 0.02


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
@pytest.mark.parametrize("time", [1e-5, 0.3])
def test_a_gain_is_the_exponential_of_the_integral_in_either_calculus(calculus, time):
    noise = sv.ModalNoise([(0.5, 0)], correlation_time=time)
    run = {"tau": 1e-3, "t_end": 1, "samples": 3, "keep_fields": True, "scheme": "bdf2"}
    integral = sv.simulate(torus(8, viscosity=0, noise=noise), **run).u[:, 0, 0]
    problem = torus(8, viscosity=0, noise=noise, g="u", initial=("sin(y)", 0), calculus=calculus)
    assert_close(amplitudes(sv.simulate(problem, **run)), np.exp(integral), 1e-3)


def test_a_scalars_noise_and_transport_may_be_coloured_beside_a_white_one():
    run = {"tau": 0.01, "t_end": 0.2, "samples": 2, "keep_fields": True, "scheme": "bdf2"}
    idle, mode = sv.ModalNoise([(0, 0)]), sv.ModalNoise(["sin(y)"], correlation_time=0.1)
    carried = sv.simulate(torus(8, noise=idle, scalar=sv.Scalar(0.5, noise=mode)), **run)
    second = sv.ModalNoise([(0, 0), ("sin(y)", 0)], correlation_time=0.1)
    assert_close(
        amplitudes(carried, "scalar"), amplitudes(sv.simulate(torus(8, noise=second), **run))
    )
    stirring = sv.TransportNoise(sv.SpectralNoise("k < 1.1", 1, correlation_time=100))
    moved = sv.simulate(torus(viscosity=0, initial=("sin(y)", 0), transport=stirring), **run)
    assert 0 < distance(moved.u_mean[0, 0], np.sin(moved.y)) < 0.05
    assert sv.load_problem(moved).transport == stirring


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("time", [0.002, 0.5])
def test_a_run_goes_on_with_or_without_the_schemes_memory(scheme, time):
    run = {"tau": 0.01, "samples": 2, "scheme": scheme, "keep_fields": True}
    whole, first = (sv.simulate(wave(time), t_end=t, **run) for t in (0.5, 0.3))
    bare = first.drop_vars([name for name in first if name.startswith("scheme_")])
    for start, tolerance in ((first, 1e-12), (bare, 1e-12 if scheme == "rk4" else 3e-3)):
        later = sv.simulate(wave(time, initial=start), t_start=0.3, t_end=0.5, **run)
        assert_close(later.u, whole.u, tolerance)


def test_a_run_on_ones_own_increments_goes_on_with_its_own_z():
    own = np.random.default_rng(0).normal(size=(1, 6, 1))
    run = {"tau": 0.1, "scheme": "bdf2", "keep_fields": True}
    first = sv.simulate(wave(1), t_end=0.3, increments=own[:, :3], **run)
    later = sv.simulate(
        wave(1, initial=first), t_start=0.3, t_end=0.6, increments=own[:, 3:], **run
    )
    assert_close(later.u, sv.simulate(wave(1), t_end=0.6, increments=own, **run).u)


def test_steps_that_adapt_follow_the_same_z():
    problem = wave(0.2, initial=(20, 0))
    run = {"t_end": 1, "scheme": "rk4", "keep_fields": True}
    adapted = sv.simulate(problem, tau=0.25, cfl=0.2, **run)
    assert adapted.steps_taken > 60
    assert (
        distance(*(amplitudes(r) for r in (adapted, sv.simulate(problem, tau=2**-10, **run))))
        < 0.05
    )


def test_a_clone_takes_the_noise_that_is_under_way():
    members = sv.Ensemble(wave(1e4), tau=0.1, samples=3)
    members.advance(1)
    before = members.velocity
    members.resample([0, 0, 2])
    members.advance(1)
    after = members.velocity
    assert 0 < distance(after[1], after[0]) < 0.1 * distance(before[1], before[0])


@pytest.mark.slow
def test_a_step_much_longer_than_the_correlation_time_counts_as_an_error():
    run = {"t_end": 4, "samples": 40, "scheme": "rk4", "keep_fields": True}
    coarse, fine = (sv.simulate(wave(0.02, viscosity=1), tau=tau, **run) for tau in (2**-4, 2**-12))
    error = np.sqrt(
        np.mean((amplitudes(coarse) - amplitudes(fine)) ** 2 * np.pi**2 / fine.energy.max("time"))
    )
    assert error / 2 < coarse.step_error.mean() < 2 * error


def test_a_checkpoint_of_another_colour_is_refused_by_name(tmp_path):
    run = {"tau": 0.1, "t_end": 0.1, "checkpoint": tmp_path / "c"}
    sv.simulate(wave(2), **run)
    with pytest.raises(sv.InputError, match=r"noise\.correlation_time is 2\.0 there and None here"):
        sv.simulate(wave(0), resume=True, **run)


def test_the_flag_and_what_is_refused(savns):
    run = "run", "--samples", 1, "--t-end", 0.01, "--correlation-time"
    assert savns(*run, "1/4", "--output", "a.nc")[0] == 0
    problem = sv.preset("vortex", noise=sv.SineNoise(correlation_time=0.25))
    assert sv.load_problem("a.nc") == problem
    xr.testing.assert_identical(sv.load("a.nc"), sv.simulate(problem, tau="1/3200", t_end=0.01))
    assert savns(*run, -1)[::2] == (2, "error: correlation_time must be at least 0, not -1\n")
    assert "needs a noise" in savns(*run, 1, "--no-noise")[2]
    with pytest.raises(sv.InputError, match="cannot carry correlation_time"):
        sv.kernels.make_grid(problem.domain, problem.noise)
