"""The watch against plain NumPy, and against errors that are known exactly."""

import numpy as np
import pytest
import twins
from support import QUIET, assert_close, torus

import savns_numba as sv
from savns_numba.accuracy.pulses import missed_squares
from savns_numba.kernels.monitors.path_error import fitted_weights
from savns_numba.kernels.schemes.table import SCHEMES
from savns_numba.solver.experiment import Outcome
from savns_numba.solver.runs import Run
from savns_numba.solver.settings import Method
from savns_numba.solver.solver import Solver

pytestmark = pytest.mark.filterwarnings(QUIET)
START = sv.RandomField("exp(-k/4)", 0.1)


def ledger(members):
    return dict(
        zip(
            members._simulation.solver.layout.ledger,
            members._simulation.batch.ledger[0],
            strict=True,
        )
    )


def missed(problem, scheme):
    """The squared error from what ten steps of 0.4 miss of the inputs, from t = 1.2 on."""
    members = sv.Ensemble(problem, tau=0.4, scheme=scheme)
    outcome = Outcome(
        Run(0.4, (10,), (), origin=3), members._simulation.batch, [members._simulation.batch.fields]
    )
    return missed_squares(members._simulation.solver, outcome, False, np.zeros(1))


@pytest.mark.parametrize("scheme", ["semi-implicit", "bdf2"])
def test_the_error_of_a_step_equals_the_twin(scheme):
    domain, tau, nu = sv.Periodic((24, 20), size=(1, 1.5)), 1e-3, 0.02
    t, sign = twins.twin_of(domain), 1 if scheme == "bdf2" else -1
    dye = sv.Scalar(nu, initial="sin(2*pi*x)")
    members = sv.Ensemble(sv.Problem(domain, nu, initial=START, scalar=dye), tau=tau, scheme=scheme)
    old = members.velocity, members.scalar[:, None]
    members.advance(tau)
    new, fields = (members.velocity, members.scalar[:, None]), members.fields()
    kx, ky = np.ix_(*(2 * np.pi * np.fft.fftfreq(n, s / n) for n, s in ((24, 1), (20, 1.5))))
    damping = nu * (kx**2 + ky**2)

    def times(factor, f):
        return np.fft.ifft2(factor * np.fft.fft2(f)).real

    def norm(f):
        return np.sqrt(t.inner(f, f).item())

    for k, name in enumerate(("eddies", "scalar")):
        change, c = new[k] - old[k], t.convection(new[0], new[k])
        second = tau * (c - t.convection(old[0], old[k]) + sign * times(damping, change))
        second = norm(times(1 / (1 + tau * damping), second if k else t.project(second)))
        change = times(1 / (1 + tau * damping), change) if k else change
        error = 2 / 3 * second**2 / norm(change) if scheme == "bdf2" else second / 2
        drift = fields.zeta_drift if k else fields.xi_drift
        error += drift.item() * min(tau * norm(c), norm(change))
        assert_close(ledger(members)[f"{name}_step_doubt"], error / norm(new[k]), 1e-4)


@pytest.mark.parametrize(("scheme", "steps"), [("tav", 4096), ("bdf2", 512), ("rk4", 64)])
def test_the_estimate_is_the_error_of_a_wave_in_a_stream(scheme, steps):
    problem = torus(8, viscosity=0, initial=(2, "0.1*sin(x)"))
    result = sv.simulate(problem, tau=4 / steps, t_end=4, scheme=scheme)
    wrong = result.v_mean[-1, :, 0] - 0.1 * np.sin(result.x - 8)
    assert_close(result.step_error, np.sqrt((wrong**2).mean() / 0.005), 0.15)


def test_the_estimate_is_the_error_of_geometric_brownian_motion():
    noise = {"noise": sv.ModalNoise([(0.3, 0)]), "g": ("u", 0)}
    problem = torus(8, viscosity=0, initial=("sin(y)", 0), **noise)
    members = sv.Ensemble(problem, tau=0.01, scheme="rk4")
    members.advance(1)
    assert_close(np.sqrt(ledger(members)["eddies_step_scatter"]), 0.09 * 0.01 / np.sqrt(2), 0.1)


@pytest.mark.parametrize(
    "domain", [sv.Periodic(16), sv.Box((14, 17)), sv.Channel((16, 13), size=3)]
)
def test_the_tail_is_that_of_the_snapshots(domain):
    members = sv.Ensemble(sv.Problem(domain, 0, initial=sv.RandomField("1/k^2", 0.1)), tau=1e-5)
    members.advance(12e-5)  # The eighth audit is the first to take it.
    fields, seen = members.fields(), ledger(members)
    assert fields.spectral_tail > 1e-3
    assert_close(seen["eddies_tail"], 2 * fields.energy * fields.spectral_tail**2, 1e-9)


@pytest.mark.parametrize(("scheme", "middle"), [("tav", 0), ("rk4", 2 / 3)])
def test_what_the_steps_miss_equals_the_twin(scheme, middle):
    problem = torus(8, viscosity=0, force=("cos(7*t)", "t^3"))
    tau, steps = 0.4, np.arange(10)[:, None]

    def force(part):
        t = 1.2 + tau * (steps + part)
        return np.array([np.cos(7 * t), t**3]).mean(axis=-1)

    seen = (1 - middle) * force(np.array([0, 1])) + middle * force(0.5)
    gap = tau * np.cumsum(seen - force((np.arange(255) + 0.5) / 255), axis=1)
    assert_close(missed(problem, scheme), 4 * np.pi**2 * (gap**2).sum(axis=0).max(), 1e-9)


def test_what_the_steps_miss_of_a_noise_equals_the_twin():
    """Over each step, the variance of ∫(g(t) - g(tₙ))dW."""
    problem = torus(8, viscosity=0, noise=sv.ModalNoise([("sin(y)", 0)]), g=("cos(7*t)", 0))
    t = 1.2 + 0.4 * (np.arange(10)[:, None] + np.r_[0, (np.arange(255) + 0.5) / 255])
    variance = 0.4 * ((np.cos(7 * t[:, 1:]) - np.cos(7 * t[:, :1])) ** 2).mean(axis=1).sum()
    assert_close(missed(problem, "tav"), 2 * np.pi**2 * variance, 1e-9)


@pytest.mark.parametrize("levels", [0, 1, 3, 8])
@pytest.mark.parametrize("scheme", ["rk4", "stream", "stream2"])
def test_three_solves_give_the_variance_that_a_step_misses(scheme, levels):
    """Against a path of 4096 pieces, and a step that is given its increment and its area."""
    noisy = Solver(torus(noise=sv.SineNoise(1)), Method("rk4")).equation
    response, z = SCHEMES[scheme].local_error.noise_response(noisy), np.geomspace(0.05, 50, 7)
    s = (np.arange(4096) + 0.5) / 4096
    area = 0.5 - (np.floor(s * 2**levels) + 0.5) / 2**levels  # The weight of each piece in it.
    of_state, of_increment, of_area = (f[:, None] for f in response.factors(z, levels))
    error = of_increment + of_area * area - np.exp(-z[:, None] * (1 - s))
    variance = (error**2).mean(axis=1) + (of_state[:, 0] - np.exp(-z)) ** 2 / (2 * z)
    solve = 1 / (1 + response.gamma * z)
    fitted = np.polyval(fitted_weights(response, levels)[0][::-1], 1 - solve) * solve
    assert np.abs(np.log(fitted / variance)).max() < np.log(2)
