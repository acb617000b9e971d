"""The ways to state a problem."""

import dataclasses

import numpy as np
import pytest
import twins
import xarray as xr
from support import QUIET, assert_close, start_of, velocity

import savns_numba as sv

SHORT = {"tau": 1e-3, "t_end": 0.005}


def swirl(x, y):
    return 2 * x**2 * (1 - x) ** 2 * y * (1 - y) * (1 - 2 * y), -2 * y**2 * (1 - y) ** 2 * x * (
        1 - x
    ) * (1 - 2 * x)


def test_every_form_of_the_initial_field(tmp_path):
    domain = sv.Box((16, 19))
    values = np.array(swirl(*np.meshgrid(domain.x, domain.y, indexing="ij")))
    np.save(tmp_path / "u.npy", values)
    np.savez(tmp_path / "u.npz", v=values[1], u=values[0])
    earlier = sv.simulate(sv.Problem(sv.Box(13), 1, initial=swirl), snapshots=[0], **SHORT)
    sv.save(earlier, tmp_path / "u.nc")
    for initial in [
        swirl,
        values,
        tuple(values),
        ("2*x^2*(1-x)^2*y*(1-y)*(1-2*y)", "-2*y^2*(1-y)^2*x*(1-x)*(1-2*x)"),
        sv.StreamFunction("(x*(1-x)*y*(1-y))^2"),
        sv.StreamFunction(lambda x, y: (x * (1 - x) * y * (1 - y)) ** 2),
        tmp_path / "u.npy",
        str(tmp_path / "u.npz"),
        tmp_path / "u.nc",
        earlier,
    ]:
        assert_close(start_of(sv.Problem(domain, 1, initial=initial)), values)


def test_a_finer_periodic_result_is_cut_and_not_aliased():
    waves = ("sin(2*pi*y) + sin(2*pi*15*y)/10", 0)
    fine = sv.simulate(sv.Problem(sv.Periodic(64), 0, initial=waves), **SHORT)
    coarse = sv.Periodic(16)
    with pytest.warns(sv.SimulationWarning, match=r"the initial field: .* take 9\."):
        start = start_of(sv.Problem(coarse, 0, initial=fine))
    assert_close(start[0, 3], np.sin(2 * np.pi * coarse.y))


def test_a_run_starts_from_one_sample_or_warns_of_the_mean():
    result = sv.simulate(sv.preset("vortex", modes=20), samples=3, keep_fields=True, **SHORT)
    assert_close(
        start_of(sv.preset("vortex", modes=20, initial=result.sel(sample=1))), velocity(result)[1]
    )
    with pytest.warns(sv.SimulationWarning, match="mean of an ensemble"):
        sv.preset("vortex", initial=result.drop_vars(["u", "v"]))
    with pytest.warns(sv.SimulationWarning, match="only 3 samples, so all start from the mean"):
        start = start_of(sv.preset("vortex", modes=20, initial=result), samples=4)
    assert_close(start, velocity(result).mean(axis=0))


def test_a_divergent_field_is_projected_with_the_size_of_the_change():
    problem = sv.Problem(sv.Periodic(16), 1, initial=("4*sin(2*pi*y) + 3*sin(2*pi*x)", 0))
    with pytest.warns(sv.SimulationWarning, match="not divergence-free.* 60%"):
        assert_close(start_of(problem)[0, 5], 4 * np.sin(2 * np.pi * problem.domain.y))


def test_a_slipping_field_is_projected_onto_no_slip():
    domain = sv.Box((20, 23))
    with pytest.warns(sv.SimulationWarning) as caught:
        u = start_of(sv.Problem(domain, 1, initial=sv.StreamFunction("sin(pi*x)*sin(pi*y)")))
    assert "breaks the no-slip condition" in str(caught[0].message)
    twin = twins.BoxTwin(domain)
    assert max(np.abs(u[:, [0, -1]]).max(), np.abs(u[:, :, [0, -1]]).max()) < 1e-10
    assert np.abs(twin.dx(u[0]) + twin.dy(u[1])).max() < 1e-8
    assert twin.inner(u, u).item() == pytest.approx(np.pi**2 / 2, rel=0.05)


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("domain", [sv.Box(17), sv.Periodic(16)])
def test_the_users_own_modes_can_spell_out_the_sine_noise(domain):
    pairs = [(1, 1), (1, 2), (2, 1), (2, 2)]
    modes = [[f"sin({a}*pi*x)*sin({b}*pi*y)"] * 2 for a, b in pairs]
    increments = np.random.default_rng(0).normal(size=(1, 5, 2, 2)) / 30
    results = [
        sv.simulate(sv.Problem(domain, 1, noise=noise), increments=given, keep_fields=True, **SHORT)
        for noise, given in [
            (sv.SineNoise(2, 2), increments),
            (sv.ModalNoise(modes, [(a + b) ** -2 for a, b in pairs]), increments.reshape(1, 5, 4)),
        ]
    ]
    assert_close(*map(velocity, results))


@pytest.mark.filterwarnings(QUIET)
def test_functions_equal_expressions():
    def run(**fields):
        return velocity(
            sv.simulate(sv.preset("vortex", modes=20, **fields), keep_fields=True, **SHORT)
        )

    assert_close(
        run(g=("v + x", "u*t + y"), force=("sin(y)", "x"), advecting=("y*t", 1)),
        run(
            g=lambda u, v, x, y, t: (v + x, u * t + y),
            force=lambda x, y, t: (np.sin(y), x),
            advecting=lambda x, y, t: (y * t, 1),
        ),
    )


def test_a_divergent_advecting_field_draws_a_warning():
    with pytest.warns(sv.SimulationWarning, match="advecting field is not divergence-free"):
        sv.simulate(sv.preset("vortex", advecting=("x", "y")), **SHORT)


@pytest.mark.filterwarnings(QUIET)
def test_a_saved_result_repeats_its_run(tmp_path):
    domain = sv.Box((14, 16), lid=lambda x: x * (1 - x))
    noise = sv.ModalNoise([swirl], [2.0])
    problem = sv.Problem(
        domain, 0.1, initial=swirl, noise=noise, g=lambda u: 1 + u, force=(0, "x"), drag=0.1
    )
    first = sv.simulate(problem, samples=2, seed=4, scheme="bdf2", **SHORT)
    sv.save(first, tmp_path / "a.nc")
    saved = sv.load(tmp_path / "a.nc")
    with pytest.raises(sv.InputError, match="g: it was a Python function"):
        sv.load_problem(saved)
    settings = {key: saved.attrs[key] for key in ("tau", "t_end", "samples", "seed", "scheme")}
    xr.testing.assert_identical(
        sv.simulate(sv.load_problem(tmp_path / "a.nc", g=problem.g), **settings), first
    )


def test_a_problem_is_frozen_and_keeps_its_own_arrays():
    values = np.zeros((2, 8, 8))
    problem = sv.Problem(sv.Box(8), 1, initial=values)
    values += 1
    assert not np.any(problem.initial)
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.viscosity = 2


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sv.Box(7), "from 8 to 512"),
        (lambda: sv.Periodic((8, 2049)), "from 8 to 2048"),
        (lambda: sv.Box(8, size=(1, 0)), "greater than 0"),
        (lambda: sv.Box(8, lid="y"), "lid: unknown name 'y'"),
        (lambda: sv.Periodic(8, dealias="1/2"), "dealias"),
        (lambda: sv.preset("vortx"), "did you mean 'vortex'"),
        (lambda: sv.preset("vortex", viscocity=1), "did you mean 'viscosity'"),
        (lambda: sv.preset("vortex", viscosity=-1), "at least 0"),
        (lambda: sv.preset("vortex", g="cos(w)"), "g: unknown name 'w'"),
        (lambda: sv.preset("vortex", g=lambda u, v: u), "must take"),
        (lambda: sv.preset("vortex", initial=("1/x", 0)), "not finite"),
        (lambda: sv.preset("vortex", initial=np.zeros((2, 40, 41))), "shape"),
        (lambda: sv.preset("vortex", initial=np.zeros((2, 40, 40), complex)), "real numbers"),
        (lambda: sv.preset("vortex", initial=lambda x, y: x), "two components"),
        (lambda: sv.preset("vortex", force=("w", 0)), "force: unknown name 'w'"),
        (lambda: sv.preset("vortex", noise=sv.SineNoise(40)), "resolves 26"),
        (lambda: sv.preset("vortex", noise=sv.RingNoise(9, 1, 1)), "periodic"),
        (lambda: sv.preset("forced-turbulence", modes=16), "raise modes"),
        (lambda: sv.preset("shear-layer", noise=sv.RingNoise(1, 0.1, 1)), "no wavenumber"),
        (lambda: sv.ModalNoise([(1, 0)], [1, 2]), "1 amplitudes"),
        (lambda: sv.simulate(sv.preset("vortex", force=("1/x", 0)), **SHORT), "force: some values"),
    ],
)
def test_bad_problems_are_refused_in_one_line(build, message):
    with pytest.raises(sv.InputError, match=message) as caught:
        build()
    assert "\n" not in str(caught.value)


def test_every_public_name_exists_and_has_a_docstring():
    for module in (sv, sv.kernels):
        assert all(getattr(module, name).__doc__ for name in module.__all__)
