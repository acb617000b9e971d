"""The step and the grid are judged on the disturbances, even where the flow itself is exact."""

import signal

import numpy as np
import pytest
import xarray as xr
from scaled_flows import heard
from support import QUIET, assert_close, torus

import savns_numba as sv
from savns_numba.files.checkpoints import Checkpoint


def laminar(modes, reynolds):
    """Poiseuille's flow, which is stable below Re = 5772. Any grid and step hold it exactly."""
    domain = sv.Channel(modes, size=(2 * np.pi, 2), origin=(0, -1))
    return sv.Problem(domain, 1 / reynolds, initial=("1 - y^2", 0), force=(2 / reynolds, 0))


LAYERS = sv.Problem(
    sv.Channel(16), 0.01, scalar=sv.Scalar(0.01, walls={"bottom": 0, "top": 1}, buoyancy=(0, 100))
)
WAVE = np.cos(2 * np.pi * LAYERS.domain.x)[:, None] * np.sin(np.pi * LAYERS.domain.y)


@pytest.mark.parametrize(
    ("problem", "tau", "t_end"),
    [
        (laminar((32, 24), 1000), 0.5, 100),
        (sv.Problem(sv.Box(16), 1), 0.05, 5),
        (torus(force=("-28*u", "-28*v")), 0.1, 40),
    ],
    ids=["convection", "viscosity", "force"],
)
@pytest.mark.breadth(3)
def test_exponents_of_too_long_a_step_are_blamed_on_it(problem, tau, t_end):
    (text,) = heard(sv.lyapunov, problem, tau=tau, t_end=t_end)[1]
    assert "too long for the disturbances" in text and text.endswith("lower tau")


@pytest.mark.parametrize("points", [16, 20])
@pytest.mark.breadth(2)
def test_exponents_of_too_coarse_a_grid_are_blamed_on_it(points):
    result, (text,) = heard(sv.lyapunov, laminar((8, points), 5000), tau=0.5, t_end=2000)
    assert result.exponents > 0 and text.endswith("raise modes")


def test_orszags_wave_grows_in_silence_and_is_the_last_vector():
    result = sv.lyapunov(laminar((8, 48), 10000), tau=0.5, t_end=2000)
    assert_close(result.exponents, 0.00373967, 1e-3)
    u, v = result.u_vector.squeeze(), result.v_vector.squeeze()
    assert_close(((u**2 + v**2) * result.weight).sum(), 1)
    waves = np.abs(np.fft.rfft(v, axis=0)).sum(axis=1)
    assert waves[1] > 0.999 * waves.sum()


def test_the_vectors_follow_their_exponents():
    """At rest a dye that no wall holds keeps its mean, and the flow decays."""
    result = sv.lyapunov(
        sv.Problem(sv.Box(12), 0.1, scalar=sv.Scalar(1)), tau=0.02, t_end=20, count=2
    )
    assert_close(result.exponents, [0, -5.23447], 1e-4)
    first, second = (result.isel(sample=0, index=k) for k in (0, 1))
    assert (
        abs(first.u_vector).max() + first.scalar_vector.std()
        < 1e-9
        < abs(first.scalar_vector).min()
    )
    assert abs(second.scalar_vector).max() < 1e-9 < abs(second.u_vector).max()
    assert sv.interpolate(result, [0.3], [0.4]).u_vector.shape == (1, 2, 1, 1)


@pytest.mark.parametrize("t_end", [0.001, 0.02])
def test_a_short_run_has_not_converged(t_end):
    (text,) = heard(sv.lyapunov, sv.Problem(sv.Box(16), 1), tau=t_end / 40, t_end=t_end)[1]
    assert "have not converged" in text and "raise t_end" in text


def test_a_flow_that_has_decayed_past_the_least_number_keeps_its_exponent():
    problem = torus(viscosity=1, drag=1, initial=("sin(y)", 0))
    assert_close(sv.lyapunov(problem, tau=0.1, t_end=800).exponents, -1, 1e-9)


@pytest.mark.parametrize("name", ["index", "exponents", "running", "standard_error", "u_vector"])
def test_a_parameter_cannot_take_the_name_of_a_result(name):
    with pytest.raises(sv.InputError, match=f"already use the name {name}"):
        sv.lyapunov(torus(viscosity=name, parameters={name: [1, 2]}), tau=0.1, t_end=1)


def derivative(kind, run):
    if kind == "tangent":
        return run.tangent(scalar=WAVE).velocity
    return run.adjoint(scalar=(WAVE * LAYERS.domain.weights)[None]).velocity


@pytest.mark.parametrize("kind", ["tangent", "gradient"])
@pytest.mark.parametrize("tau", [0.5, 0.25])
def test_a_derivative_of_too_long_a_step_is_blamed_on_it(kind, tau):
    """The shorter step is stable for these internal waves, and still 10% wrong."""
    run = sv.linearize(LAYERS, tau=tau, times=[5])
    with pytest.warns(sv.SimulationWarning, match=f"too long for the {kind}.*lower tau"):
        derivative(kind, run)
    assert np.abs(derivative(kind, sv.linearize(LAYERS, tau=0.05, times=[5]))).max() < 1


def test_a_tangent_of_too_coarse_a_grid_is_blamed_on_it():
    def tangent(points):
        problem = laminar((8, points), 5000)
        x, y = problem.domain.x[:, None], problem.domain.y
        change = [-4 * y * (1 - y**2) * np.cos(x), (1 - y**2) ** 2 * np.sin(x)]
        return sv.linearize(problem, tau=0.25, times=[400]).tangent(velocity=np.array(change))

    with pytest.warns(sv.SimulationWarning, match="grid is too coarse for the tangent"):
        coarse = tangent(16)
    assert np.abs(coarse.velocity).max() > 3 * np.abs(tangent(48).velocity).max()


def test_rough_weights_draw_no_warning():
    problem = torus(32, viscosity=0.02, initial=sv.StreamFunction("sin(x)*cos(y) + cos(2*x)/4"))
    run = sv.linearize(problem, tau=0.05, times=[0.5])
    run.adjoint(velocity=np.random.default_rng(0).normal(size=run.velocity.shape))


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("domain", [sv.Periodic(16), sv.Channel(12)], ids=["periodic", "channel"])
@pytest.mark.slow
def test_lyapunov_resumes_to_the_same_bits(domain, tmp_path, monkeypatch):
    dye = sv.Scalar("kappa", initial="sin(2*pi*x)", buoyancy=(0, 1))
    noise = sv.SineNoise(2, correlation_time=0.1)
    problem = sv.Problem(
        domain, 0.05, noise=noise, g="cos(u)", scalar=dye, parameters={"kappa": "uniform(0.1, 0.2)"}
    )
    run, save, stops = {"tau": 0.002, "t_end": 0.9, "count": 2, "samples": 2}, Checkpoint.save, []

    def save_and_stop(self, *contents):
        save(self, *contents)
        stops.append(None)
        if len(stops) in (1, 20, 33, 200):
            signal.raise_signal(signal.SIGTERM)

    files = {"checkpoint": tmp_path / "c", "checkpoint_every": 0, "resume": True}
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "save", save_and_stop)
        for threads in (1, 2, 1, 2):
            with pytest.raises(SystemExit):
                sv.lyapunov(problem, threads=threads, **files, **run)
    for _ in range(2):  # The second time there is nothing left to do.
        xr.testing.assert_identical(
            sv.lyapunov(problem, **files, **run), sv.lyapunov(problem, **run)
        )
    for change in ({"count": 3}, {"t_end": 1}, {"samples": 3}, {"transient": 0.1}):
        with pytest.raises(sv.InputError, match=f"of another run: .*{next(iter(change))} is"):
            sv.lyapunov(problem, **files, **run | change)


@pytest.mark.parametrize("study", ["lyapunov", "linearize"])
def test_derivatives_that_do_not_fit_are_refused(study, monkeypatch):
    monkeypatch.setattr("savns_numba.solver.memory.available_bytes", lambda: 3e8)
    options = {"t_end": 1, "count": 1000} if study == "lyapunov" else {"times": np.arange(1, 2000)}
    with pytest.raises(sv.InputError, match=r"memory .*; lower (count|the number of times)"):
        getattr(sv, study)(torus(128), tau=1, **options)


@pytest.mark.parametrize("scheme", ["auto", "stream2"])
def test_a_stiff_decay_that_passes_for_a_slow_one_is_warned_of(scheme):
    domain = sv.Periodic(8, size=2 * np.pi) if scheme == "auto" else sv.Channel(8, size=np.pi)
    run = sv.linearize(
        sv.Problem(domain, 1e-3, force=("-u", "-v")),
        tau=2 + 0.7 * (scheme == "auto"),
        times=[54],
        scheme=scheme,
    )
    change = np.zeros((2, 8, 8))
    change[0] = np.sin(domain.y)
    with pytest.warns(sv.SimulationWarning, match="too long for the tangent"):
        run.tangent(velocity=change)


@pytest.mark.parametrize("shape", ["exp(-((t - 4.3)/0.02)^2)", "cos(6*t)"])
def test_the_derivative_by_the_amplitude_of_a_force_that_the_steps_miss(shape):
    problem = torus(8, viscosity=0.01, force=(f"A * sin(y) * {shape}", 0), parameters={"A": 0})
    with pytest.warns(sv.SimulationWarning, match="derivative of the force by A.*lower tau"):
        sv.linearize(problem, tau=1, times=[10]).tangent(parameters={"A": 1})
    sv.linearize(problem, tau=0.01, times=[10]).tangent(parameters={"A": 1})


@pytest.mark.parametrize("rate", ["5 * (t < 90)", "20 * exp(-((mod(t, 5) - 1.4)/0.02)^2)"])
def test_a_drag_that_changes_in_time_is_judged_over_the_whole_run(rate):
    problem = torus(8, viscosity=1, force=(f"-u * {rate}", f"-v * {rate}"))
    said = heard(sv.lyapunov, problem, tau=0.5, t_end=100)[1]
    assert any("time step is too long" in text for text in said)


def test_a_uniform_stream_without_viscosity_is_neutral():
    result = sv.lyapunov(torus(8, viscosity=0, initial=(0.1, 0)), tau=0.01, t_end=5)
    assert abs(result.exponents) < 1e-9
