"""The time averages of spectra, fluxes and second moments."""

import dataclasses

import numpy as np
import pytest
import xarray as xr
from support import QUIET, assert_close

import savns_numba as sv
from savns_numba.solver import teams

pytestmark = pytest.mark.filterwarnings(QUIET)

START = sv.StreamFunction("sin(pi*x)^2 * sin(pi*y)^2 * (1 + sin(2*pi*x))")
RUN = {"tau": 0.002, "t_end": 0.03, "samples": 2}
NEW = (
    "covariance_",
    "spectrum_",
    "scalar_spectrum",
    "scalar_dissipation",
    "energy_flux",
    "enstrophy_flux",
)
slow = pytest.mark.slow


def heated(domain, **more):
    heat = sv.Scalar(0.02, initial="300 + cos(2*pi*x) * sin(2*pi*y)", source="9 * sin(2*pi*x) + 50")
    return sv.Problem(domain, 0.02, initial=START, noise=sv.SineNoise(2), scalar=heat, **more)


@pytest.mark.parametrize(
    ("domain", "scheme", "dtype"),
    [
        (sv.Periodic((20, 18), size=(2, 1), dealias="3/2"), "rk4", "float64"),
        (sv.Box((19, 22)), "tav", "float64"),
        pytest.param(sv.Channel((16, 21), dealias="3/2"), "stream", "float64", marks=slow),
        pytest.param(sv.Periodic(22), "bdf2", "float32", marks=slow),
    ],
)
def test_they_are_the_trapezoidal_rule_over_single_states(domain, scheme, dtype):
    problem, options = heated(domain), {"scheme": scheme, "dtype": dtype, "samples": 2}
    result = sv.simulate(problem, average=(0.004, 0.026), records=4, **RUN | options)
    members, frames = sv.Ensemble(problem, tau=0.002, **options), []
    for duration in (0.004, 0.006, 0.006, 0.006, 0.004):  # Four intervals cover eleven steps.
        members.advance(duration)
        frames.append(members.fields())
    frames, tolerance = (
        xr.concat(frames, "time", data_vars="all"),
        1e-9 if dtype == "float64" else 1e-3,
    )

    def averaged(series):
        return series.integrate("time") / 0.022

    for a, b in ("uu", "uv", "vv", ("u", "scalar"), ("v", "scalar"), ("scalar", "scalar")):
        expected = averaged((frames[a] - averaged(frames[a])) * (frames[b] - averaged(frames[b])))
        assert_close(result[f"covariance_{a}_{b}"].values, expected.values, tolerance)
    grid = sv.kernels.make_grid(domain)
    slopes = [sv.kernels.gradient(grid, one.values[:, None]) for one in frames.scalar]
    rates = 0.02 * (np.square(slopes) * domain.weights).sum(axis=(2, 3, 4)) / np.prod(domain.size)
    assert_close(
        result.scalar_dissipation_average.values,
        averaged(frames.energy * 0 + rates).values,
        tolerance,
    )
    if not isinstance(domain, sv.Box):
        spacing = result.wavenumber[1].item()
        assert_close(
            result.spectrum_average.sum("wavenumber").values * spacing,
            averaged(frames.energy).values,
            tolerance,
        )
        eddies = frames.scalar - frames.scalar.mean(["x"] + ["y"] * isinstance(domain, sv.Periodic))
        half_square = averaged((eddies**2 * frames.weight).sum(("x", "y")) / 2)
        assert_close(
            result.scalar_spectrum_average.sum("wavenumber").values * spacing,
            half_square.values,
            tolerance,
        )


def test_the_spectra_and_fluxes_are_those_of_the_snapshots():
    problem = sv.Problem(
        sv.Periodic((24, 18), size=(2, 1)), 0.02, initial=START, advecting=("1 + t", "sin(pi*x)")
    )
    for own in (problem, dataclasses.replace(problem, advecting=None)):
        times = np.linspace(0.01, 0.03, 11)
        result = sv.simulate(own, average=(0.01, 0.03), snapshots=times, fluxes=True, **RUN)
        for name in ("spectrum", "energy_flux", "enstrophy_flux"):
            expected = result[f"{name}_mean"].integrate("snapshot") / 0.02
            assert_close(result[f"{name}_average"].values[1], expected.values, 1e-10)
    assert result.block_length.sum() == pytest.approx(0.02)


def test_a_decaying_wave_in_kelvin_has_its_closed_forms():
    (width, height), kappas, end = (3e-3, 2e-3), np.array([1e-7, 3e-7]), 0.5
    k = 2 * np.pi / height
    heat = sv.Scalar("kappa", initial=f"293 + 1e-3 * sin({k} * y)")
    problem = sv.Problem(
        sv.Periodic(8, size=(width, height)), 1e-6, scalar=heat, parameters={"kappa": kappas}
    )
    result = sv.simulate(problem, tau=1e-3, t_end=end, scheme="rk4", average=(0, end), records=500)
    decay = kappas * k * k * end
    mean, square = 1e-3 * -np.expm1(-decay) / decay, 1e-6 * -np.expm1(-2 * decay) / (2 * decay)
    assert_close(result.scalar_dissipation_average.values, kappas * k * k * square / 2, 1e-5)
    assert_close(result.covariance_scalar_scalar.values[:, 0, 2], square - mean**2, 1e-4)


def test_they_have_the_same_bits_in_teams_in_slices_and_after_a_restart(tmp_path, monkeypatch):
    problem, run = heated(sv.Periodic((40, 36))), RUN | {"scheme": "rk4", "average": (0, 0.02)}
    whole = sv.simulate(problem, threads=1, **run)
    names = [name for name in whole if name.startswith(NEW) and "sample" in whole[name].dims]
    monkeypatch.setattr(teams, "_TEAM_BYTES", 1)
    monkeypatch.setattr(teams, "_SLICE_SECONDS", 0)
    team = sv.simulate(problem, threads=3, **run | {"samples": 1})
    xr.testing.assert_equal(team[names], whole[names].isel(sample=[0]))
    files = {"checkpoint": tmp_path / "c", "resume": True}
    sv.simulate(problem, **run | {"t_end": 0.02}, **files)
    xr.testing.assert_equal(sv.simulate(problem, **run, **files)[names], whole[names])


def test_a_sample_that_fails_has_no_averages():
    problem = sv.Problem(sv.Periodic(8), 0.1, force=("a * u^2 + 1", 0), parameters={"a": [0, 1e30]})
    result = sv.simulate(problem, average=(0, 0.03), scheme="rk4", **RUN)
    for name in ("covariance_u_u", "spectrum_blocks"):
        assert result[name][0].notnull().all() and result[name][1].isnull().all()


@pytest.mark.parametrize("scheme", ["rk4", "tav"])
def test_records_that_keep_time_with_the_force_are_warned_of(scheme, recwarn):
    problem = sv.Problem(sv.Periodic(16, size="2*pi"), 1.0, force=("sin(y) * cos(2*pi*t)", 0))
    options = {"scheme": scheme, "tau": 0.01, "t_end": 20, "average": (10, 20)}
    result = sv.simulate(problem, records=100, **options)
    assert not any("records miss" in str(one.message) for one in recwarn)
    assert result.covariance_u_u.max() == pytest.approx(0.5 / (1 + 4 * np.pi**2), rel=0.02)
    with pytest.warns(sv.ConvergenceWarning, match="raise records"):
        sv.simulate(problem, records=10, **options)


@pytest.mark.parametrize("domain", [sv.Periodic(16), sv.Channel((16, 16)), sv.Box(16)], ids=str)
@pytest.mark.parametrize("records", [1, 100])
def test_a_steady_flow_needs_no_more_records(domain, records, recwarn):
    problem = sv.Problem(domain, 1.0, force=("sin(2*pi*y)", "cos(2*pi*x)"))
    sv.simulate(problem, tau=0.01, t_end=6, average=(5, 6), records=records)
    assert not any("records miss" in str(one.message) for one in recwarn)
