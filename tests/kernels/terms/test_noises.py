"""Transport noise, Stratonovich's sense, spectral noise, and forces that depend on the flow."""

import numpy as np
import pytest
import twins
import validate
from support import QUIET, assert_close, distance, start_of, torus, velocity

import savns_numba as sv

pytestmark = pytest.mark.filterwarnings(QUIET)

SCHEME_NAMES = ["tav", "bdf2", "rk4"]


@pytest.mark.parametrize("kind", ["velocity", "salt"])
def test_transport_keeps_its_invariant_and_not_the_other(kind):
    assert validate.invariant_drift(kind, 4, modes=32) < 1e-4
    result = sv.simulate(
        validate.transported(kind, 32), tau=1 / 256, t_end=1, samples=4, scheme="rk4"
    )
    other = result.enstrophy if kind == "velocity" else result.energy
    assert float(abs(other / other[:, 0] - 1).max()) > 1e-2
    assert float(result.residual_share.max()) < 2e-3


@pytest.mark.parametrize("kind", ["velocity", "salt"])
@pytest.mark.parametrize("scheme", SCHEME_NAMES)
def test_a_constant_field_shifts_the_deterministic_solution(scheme, kind):
    start = sv.StreamFunction("sin(x)*cos(y) + 0.3*cos(2*x + y)")
    plain = sv.simulate(
        torus(24, viscosity=0.1, initial=start), tau=1 / 256, t_end=0.5, scheme="rk4"
    )

    def exact(x, y, t, beta):
        shifted = sv.interpolate(plain, x[:, 0] - 0.3 * beta[0], y[0] + 0.2 * beta[0])
        return shifted.u_mean.values[0], shifted.v_mean.values[0]

    problem = torus(
        24, viscosity=0.1, initial=start, transport=sv.TransportNoise([(0.3, -0.2)], kind)
    )
    table = sv.convergence(
        problem, taus=[1 / 32, 1 / 512], exact=exact, times=1, t_end=0.5, samples=8, scheme=scheme
    )
    assert table.e_u[1] < table.e_u[0] / 8
    assert table.e_u[1] < 0.01 * np.sqrt(2 * plain.energy[0, -1])


@pytest.mark.parametrize("kind", ["velocity", "salt"])
@pytest.mark.parametrize(
    "domain", [sv.Box((14, 17)), sv.Channel((16, 15), walls="free-slip"), sv.Periodic((16, 18))]
)
def test_a_step_with_transport_equals_the_twin(domain, kind):
    t, tau = twins.twin_of(domain), 1e-3
    sigma = start_of(sv.Problem(domain, 1, initial=sv.RandomField("exp(-k)")), seed=1)
    problem = sv.Problem(
        domain, 0.1, initial=sv.RandomField("exp(-k/2)"), transport=sv.TransportNoise([sigma], kind)
    )
    u, s = start_of(problem)[None], 0.02 * sigma[None]
    result = sv.simulate(
        problem, tau=tau, t_end=tau, increments=[[[0.02]]], keep_fields=True, reversion=0
    )
    noise = t.project(twins.carried(t, s, u + t.project(twins.carried(t, s, u, kind)) / 2, kind))
    assert_close(
        velocity(result),
        twins.tav_step(t, (u, 0 * u[:, :1], 1.0, 1.0), noise, tau, 0.1)[0][0],
        1e-9,
    )


@pytest.mark.parametrize(
    ("domain", "field", "cause"),
    [
        (sv.Periodic(16), ("sin(2*pi*x)", 0), "is not divergence-free"),
        (sv.Box(16), (1, 0), "passes through a wall"),
        (sv.Channel(16), (0, "sin(2*pi*x)"), "passes through a wall"),
    ],
)
def test_a_bad_transport_field_is_refused_with_the_cause(domain, field, cause):
    with pytest.raises(sv.InputError, match=f"transport field 0 {cause}"):
        sv.simulate(sv.Problem(domain, 1, transport=sv.TransportNoise([field])), tau=0.1, t_end=0.1)


def test_kraichnans_family_spreads_the_mean_with_its_diffusivity():
    transport = sv.TransportNoise.kraichnan(0.2, largest_wavenumber=2, kind="salt")
    problem = torus(viscosity=0, initial=("1e-6*sin(2*y)", 0), transport=transport)
    result = sv.simulate(problem, tau=1 / 200, t_end=0.25, samples=600, scheme="rk4")
    amplitude = 2 * float((result.u_mean * np.sin(2 * result.y)).mean()) / 1e-6
    assert amplitude == pytest.approx(np.exp(-0.2 * 4 * 0.25), abs=0.02)


@pytest.mark.parametrize("scheme", SCHEME_NAMES)
@pytest.mark.parametrize("g", ["u", ("u", "0"), lambda u: u])
@pytest.mark.breadth(4)
def test_each_calculus_has_its_own_mean(scheme, g):
    """du = -νu dt + u dβ in a shear mode is geometric Brownian motion."""
    for calculus, rate in (("ito", -0.5), ("stratonovich", 0.0)):
        problem = torus(
            8, initial=("1e-3*sin(y)", 0), noise=sv.ModalNoise([(1, 1)]), g=g, calculus=calculus
        )
        result = sv.simulate(
            problem, tau=1 / 100, t_end=0.5, samples=1500, scheme=scheme, records=1
        )
        mean, spread = (float(result[name][0, 0, 2]) / 1e-3 for name in ("u_mean", "u_std"))
        assert abs(mean - np.exp(rate * 0.5)) < 3.5 * spread / np.sqrt(1500) < 0.08


def test_spectral_noise_gives_each_mode_its_share_of_the_rate():
    problem = torus(12, viscosity=0, noise=sv.SpectralNoise("(k^2 + 4)^-2.5", 1e-8))
    result = sv.simulate(problem, tau=1, t_end=1, samples=1000, keep_fields=True)
    assert float(result.energy[:, -1].mean()) == pytest.approx(1e-8 * 4 * np.pi**2, rel=0.04)
    assert float(result.noise_injection.mean()) == pytest.approx(1e-8 * 4 * np.pi**2, rel=0.04)
    power = (abs(np.fft.fft2(velocity(result))) ** 2).sum(axis=1).mean(axis=0)[:4, :4]
    ratio = (power * (np.add.outer(*[np.arange(4) ** 2] * 2) + 4) ** 2.5).ravel()[1:]
    assert np.abs(ratio / ratio.mean() - 1).max() < 4.5 / np.sqrt(1000)


def test_spectral_noise_keeps_its_path_on_a_finer_grid():
    noise = sv.SpectralNoise(lambda k: np.exp(-4 * k), 1e-8)
    coarse, fine = (sv.simulate(torus(n, noise=noise), tau=0.1, t_end=0.1) for n in (16, 32))
    assert distance(coarse.u_mean, fine.u_mean[:, ::2, ::2]) < 1e-3


@pytest.mark.parametrize(("scheme", "order"), [("tav", 1), ("bdf2", 2), ("rk4", 4)])
@pytest.mark.parametrize(
    "force",
    [
        ("-u*sqrt(u^2 + v^2)", "-v*sqrt(u^2 + v^2)"),
        lambda u, v, x, y, t: (-u * np.hypot(u, v), -v * np.hypot(u, v)),
    ],
)
def test_quadratic_drag_has_the_order_of_each_scheme(scheme, order, force):
    problem = torus(8, initial=(0.6, 0.8), force=force)
    errors = [
        abs(sv.simulate(problem, tau=tau, t_end=1, scheme=scheme).u_mean.values[0, 0, 0] - 0.3)
        for tau in (1 / 8, 1 / 16)
    ]
    assert np.log2(errors[0] / errors[1]) > order - 0.3


def test_a_force_as_arrays_equals_its_expressions(tmp_path):
    problem = torus(force=("sin(y)", "cos(x)"))
    x, y = np.meshgrid(problem.domain.x, problem.domain.y, indexing="ij")
    typed, given = (
        sv.simulate(p, tau=0.01, t_end=0.1) for p in (problem, torus(force=(np.sin(y), np.cos(x))))
    )
    assert_close(given.u_mean, typed.u_mean)
    assert_close(sv.simulate(sv.load_problem(given), tau=0.01, t_end=0.1).u_mean, typed.u_mean)
