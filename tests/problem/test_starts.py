"""Each sample's own start depends on the seed and its number alone."""

import dataclasses

import numpy as np
import pytest
import xarray as xr
from support import QUIET, assert_close, distance, torus

import savns_numba as sv
from savns_numba.inputs.random_field import RandomStream

SHORT = {"tau": 1e-3, "t_end": 0.004}
FIELD = sv.RandomField("k^4 * exp(-k^2/2)", energy=2)


def amplitude(x, y, rng):
    return rng.normal(1, 1) * np.sin(y), 0 * x


def test_a_random_field_has_its_energy_and_its_spectrum():
    result = sv.simulate(torus(32, initial=FIELD), samples=400, snapshots=[0], **SHORT)
    energy, k = result.energy[:, 0], np.hypot(*np.mgrid[-10:11, -10:11])
    assert abs(float(energy.mean()) - 2) < 3.5 * float(energy.std()) / 20 < 0.15
    shells = np.bincount(np.rint(k).astype(int).ravel(), (k**3 * np.exp(-(k**2) / 2)).ravel())
    np.testing.assert_allclose(
        result.spectrum_mean[0, 1:5], 2 * shells[1:5] / shells.sum(), rtol=0.1
    )


@pytest.mark.parametrize("kind", [sv.Periodic, sv.Box, sv.Channel])
@pytest.mark.breadth(3)
def test_a_random_field_keeps_its_large_scales_on_a_finer_grid(kind):
    coarse, fine = (
        sv.simulate(
            sv.Problem(kind(n, size=(5, 4)), 0.01, initial=FIELD),
            samples=300,
            first_sample=7,
            keep_fields=True,
            **SHORT,
        )
        for n in (32, 48)
    )
    assert distance(sv.interpolate(fine, coarse.x, coarse.y).u, coarse.u) < 1e-4
    assert float(fine.energy[:, 0].mean()) == pytest.approx(2, rel=0.12)


def drawn(spectrum, domain):
    stream = RandomStream(sv.RandomField(spectrum), domain)
    return stream.draw(np.random.default_rng(0)), stream.lost


@pytest.mark.parametrize("ring", [40, 50, 55])  # Wave 512 has k = 50.3.
def test_a_random_field_fills_a_long_grid_to_its_last_wave(ring):
    domain = sv.Periodic((2048, 32), size=(64, 1))
    psi, lost = drawn(f"exp(-(k - {ring})^2/4)", domain)
    kx, ky = np.meshgrid(
        *(2 * np.pi * np.fft.fftfreq(2**n, 1 / 32) for n in (11, 5)), indexing="ij"
    )
    k, power = np.maximum(np.hypot(kx, ky), 1), 32 * np.abs(np.fft.fft2(psi) / psi.size) ** 2
    shape = np.exp(-((k - ring) ** 2) / 4) / k**3
    for along in (kx, ky):
        wanted = (shape * along**2).sum() / (shape * k**2).sum()
        assert (power * along**2).sum() == pytest.approx(wanted, rel=0.15)
    assert lost < 1e-3


def test_short_waves_take_their_share_of_a_random_field_on_any_grid():
    domain = torus().domain
    low, _ = drawn("exp(-(k - 200)^2/400) + 1e-9*exp(-k^2)", domain)
    both, _ = drawn("exp(-(k - 200)^2/400) + 1e-9*exp(-k^2) + 3*exp(-(k - 3000)^2/400)", domain)
    assert_close(2 * both, low, 0.05)
    assert drawn("exp(-(k - 600)^2)", domain)[1] == 1


@pytest.mark.parametrize(
    ("spectrum", "value"),
    [
        ("k^4 * exp(-k^2/2)", 0.0700351522078521),
        ("k^(-5/3)", 0.01764400021852933),
        (1, 0.0033799182478636515),
    ],
)
def test_a_seed_keeps_its_random_field(spectrum, value):
    assert drawn(spectrum, torus().domain)[0][3, 5] == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(
    "initial", [FIELD, amplitude, sv.Vorticity(lambda x, y, rng: rng.normal() * np.sin(x))]
)
def test_a_samples_start_is_the_same_in_any_run(initial):
    def energies(**options):
        return sv.simulate(torus(32, initial=initial), **SHORT | options).energy[:, 0].values

    whole = energies(samples=5, threads=2)
    assert (
        len(set(whole)) == 5
        and whole[3] == energies(first_sample=3, tau=5e-4)[0] != energies(first_sample=3, seed=1)[0]
    )


def test_arrays_and_datasets_give_a_start_to_each_sample(tmp_path):
    domain = torus().domain
    values = np.arange(1.0, 4)[:, None, None, None] * [[np.sin(domain.y)] * 16, np.zeros((16, 16))]
    labelled = xr.Dataset(
        {n: (("x", "sample", "y"), values[:, k].swapaxes(0, 1)) for k, n in enumerate("uv")}
    )
    np.save(tmp_path / "u.npy", values)
    for initial in (
        values,
        labelled,
        tmp_path / "u.npy",
        sv.StreamFunction(-np.roll(values[:, 0], -4, axis=-1)),
    ):
        result = sv.simulate(torus(initial=initial), samples=2, first_sample=1, **SHORT)
        assert_close(result.energy[:, 0], np.pi**2 * np.array([4, 9]))
        assert_close(
            sv.simulate(sv.load_problem(result), samples=2, first_sample=1, **SHORT).energy,
            result.energy,
        )
    with pytest.raises(sv.InputError, match="initial has 3 starts"):
        sv.simulate(torus(initial=values), samples=4, **SHORT)
    pooled = sv.mlmc(torus(initial=values), t_end=0.1, rel_tol=0.02, scheme="bdf2")
    assert abs(pooled.estimate - np.pi**2 * 14 / 3 * np.exp(-0.1)) < 3 * pooled.error


@pytest.mark.slow
def test_mlmc_finds_a_known_mean_with_a_random_start():
    result = sv.mlmc(torus(8, initial=amplitude), t_end=1, rel_tol=0.03)
    assert abs(result.estimate - 2 * np.pi**2 * np.exp(-1)) < 3 * result.error
    assert result.standard_error > 0.01 * result.estimate


FORCED = {
    "noise": sv.SineNoise(2),
    "g": "0.1*cos(u)",
    "force": ("sin(2*pi*y)*cos(30*t)", 0),
    "initial": sv.RandomField("exp(-k)", 0.1),
}
DYE = sv.Scalar(
    0.1, initial="sin(2*pi*x)*sin(pi*y)^2", buoyancy=(0, 1), noise=sv.SineNoise(1), g=0.1
)


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize(
    ("scheme", "domain", "scalar"),
    [
        ("tav", sv.Box((16, 15)), DYE),
        ("bdf2", sv.Box((16, 15)), None),
        ("bdf2", sv.Channel((16, 15)), DYE),
        ("tav", sv.Periodic(16), None),
        ("rk4", sv.Periodic(16), None),
    ],
)
@pytest.mark.breadth(2)
def test_a_run_in_two_parts_equals_the_run_in_one(scheme, domain, scalar, tmp_path):
    problem = sv.Problem(domain, 0.05, scalar=scalar, **FORCED)
    options = {"tau": 0.005, "samples": 3, "first_sample": 2, "scheme": scheme, "keep_fields": True}
    whole = sv.simulate(problem, t_end=0.2, **options)
    sv.save(sv.simulate(problem, t_end=0.1, **options), tmp_path / "a.nc")
    rest = sv.simulate(
        dataclasses.replace(problem, initial=tmp_path / "a.nc"), t_start=0.1, t_end=0.2, **options
    )
    assert rest.time[0] == 0.1
    for name in ("u", "p", "p_integral", *(["scalar"] if scalar else [])):
        assert_close(rest[name], whole[name], 1e-10)


def test_starting_from_a_result_says_that_the_clock_starts_again():
    problem = torus(initial=sv.simulate(torus(initial=("sin(y)", 0)), **SHORT))
    with pytest.warns(
        sv.SimulationWarning, match=r"the clock and the noise start again.*t_start=0\.004"
    ):
        sv.simulate(problem, **SHORT)


@pytest.mark.parametrize(
    "options", [{"scheme": "bdf2", "tau": 1e-3}, {"scheme": "rk4", "tau": 0.25, "cfl": 0.02}]
)
def test_time_averages(options):
    problem = torus(viscosity=0.1, initial=("sin(x)*cos(y)", "-cos(x)*sin(y)"))
    result = sv.simulate(problem, t_end=2, average=(0.5, 1.5), **options)
    x, y = result.x, result.y
    assert_close(
        result.u_average, np.sin(x) * np.cos(y) * (np.exp(-0.1) - np.exp(-0.3)) / 0.2, 1e-5
    )
    assert_close(
        result.p_average,
        (np.cos(2 * x) + np.cos(2 * y)) / 4 * (np.exp(-0.2) - np.exp(-0.6)) / 0.4,
        1e-3,
    )
