"""`linearize` beyond single terms: starts, clocks, memory, threads, units and bad input."""

import dataclasses
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.optimize
import xarray as xr
from differences import (
    BUMP,
    CURL,
    DOMAINS,
    TAU,
    TIMES,
    WAVE,
    assert_second_order,
    check_slope,
    curls,
    random_gradient,
    simulated,
    stacked,
)
from support import QUIET, assert_close

import savns_numba as sv
from savns_numba.derivatives import linearization, recording
from savns_numba.kernels.schemes.table import SCHEMES

pytestmark = pytest.mark.filterwarnings(QUIET)

TORUS, RUN = DOMAINS["periodic"], {"samples": 2, "scheme": "auto"}
STARTS = {
    "components": (f"a * {CURL[0]}", f"a^2 * ({CURL[1]}) + {WAVE}/9"),
    "stream function": sv.StreamFunction(f"{BUMP} * exp(a * {WAVE}) / 9"),
    "vorticity": sv.Vorticity(f"sin(a * {WAVE})"),
    "energy": sv.RandomField("k^2 * exp(-(k/12)^2)", "a^2 / 3"),
    "field": (f"f * {BUMP}", "f^2 * a"),
}


def busy(domain, **changes):
    """A flow with every kind of input."""
    arguments = {
        "viscosity": "1/Re",
        "initial": sv.RandomField("k^2 * exp(-(k/12)^2)", 0.3),
        "noise": sv.SineNoise(2, correlation_time=0.01),
        "g": "1 + u/3",
        "force": ("f * cos(9*t)", 0),
        "scalar": sv.Scalar(0.05, initial=WAVE, buoyancy=(0, 3), noise=sv.SineNoise(1)),
        "parameters": {"Re": "uniform(30, 60)", "f": WAVE},
    }
    return sv.Problem(domain, **arguments | changes)


def everything(problem, **options):
    """The fields, a gradient and a tangent, as a list of arrays."""
    linear = sv.linearize(problem, tau=TAU, times=[0.1, 0, 0.036], **RUN | options)
    _, back = random_gradient(linear)
    inputs = {name: getattr(back, name) for name in ("velocity", "scalar", "increments")}
    ahead = linear.tangent(**inputs, parameters=back.parameters)
    return [stacked(linear), stacked(ahead), *inputs.values(), *back.parameters.values()]


def assert_same(first, second):
    for a, b in zip(first, second, strict=True):
        assert np.isfinite(a).all() and np.any(a)
        np.testing.assert_array_equal(a, b)


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize("name", DOMAINS)
@pytest.mark.breadth(5)
def test_by_a_parameter_of_the_start(name, start):
    field = curls(DOMAINS[name], np.random.default_rng(0), 2)[:, 0]
    values = {"a": np.array([0.7, 0.9])} | ({"f": field} if start == "field" else {})
    problem = sv.Problem(DOMAINS[name], 0.02, initial=STARTS[start], parameters=values)
    linear = sv.linearize(problem, tau=TAU, times=TIMES)
    weights, back = random_gradient(linear)
    for key, value in values.items():
        change = value[::-1]

        def moved(h, changed={key: (value, change)}):  # noqa: B006
            own = values | {key: old + h * step for key, (old, step) in changed.items()}
            return simulated(dataclasses.replace(problem, parameters=own), **RUN)

        pair = change, back.parameters[key]
        check_slope(linear, weights, pair, moved, parameters={key: change})


@pytest.mark.parametrize("name", DOMAINS)
@pytest.mark.parametrize("slips", [True, False])
@pytest.mark.breadth(3)
def test_by_any_change_of_the_start(name, slips):
    """It is rough and has a divergence, as a step of an optimiser may."""
    rng, problem = np.random.default_rng(0), sv.Problem(DOMAINS[name], 0.02)
    u0, change = curls(problem.domain, rng, 2), rng.normal(size=(2, 2, *problem.domain.modes))
    if not slips:
        change[:, :, [0, -1]] = change[..., [0, -1]] = 0
    linear = sv.linearize(dataclasses.replace(problem, initial=u0), tau=TAU, times=TIMES, **RUN)
    weights, back = random_gradient(linear)

    def moved(h):
        return simulated(dataclasses.replace(problem, initial=u0 + h * change), **RUN)

    check_slope(linear, weights, (change, back.velocity), moved, velocity=change)


@pytest.mark.parametrize("name", DOMAINS)
@pytest.mark.breadth(4)
def test_on_the_seeds_paths_from_a_later_time(name):
    """These have Lévy areas, and a colour that has been running since t = 0."""
    values = {"Re": np.array([30.0, 50]), "f": WAVE}
    problem = busy(DOMAINS[name], parameters=values)
    run = RUN | {"seed": 3, "first_sample": 4, "t_start": 0.004}
    linear = sv.linearize(problem, tau=TAU, times=TIMES, **run)
    np.testing.assert_array_equal(stacked(linear), simulated(problem, **run))
    weights, back = random_gradient(linear)

    def moved(h):
        own = values | {"Re": values["Re"] + 20 * h}
        return simulated(dataclasses.replace(problem, parameters=own), **run)

    check_slope(linear, weights, (20, back.parameters["Re"]), moved, parameters={"Re": 20})


@pytest.mark.parametrize("name", DOMAINS)
@pytest.mark.breadth(3)
def test_the_same_bits_on_any_threads_and_in_any_memory(name, monkeypatch):
    problem = busy(DOMAINS[name])
    expected = everything(problem, threads=1)
    assert_same(everything(problem, threads=2), expected)
    monkeypatch.setattr(recording, "TAPE_BYTES", 1)
    monkeypatch.setattr(linearization, "_EAGER_BYTES", 1)
    assert_same(everything(problem, threads=2), expected)


def test_a_tape_serves_another_run_only_once_its_own_is_gone():
    def run(seed):
        return sv.linearize(busy(TORUS), tau=TAU, times=TIMES, seed=seed)

    first, second = run(1), run(2)
    expected, tape = random_gradient(second)[1].velocity, first._recording.tape.states
    assert second._recording.tape.states is not tape
    del first
    third = run(2)
    assert third._recording.tape.states is tape
    np.testing.assert_array_equal(random_gradient(third)[1].velocity, expected)


def test_the_kept_states_grow_as_the_root_of_the_steps(monkeypatch):
    monkeypatch.setattr(recording, "TAPE_BYTES", 1)

    def kept(steps):
        own = sv.linearize(sv.Problem(sv.Periodic(8), 1), tau=1, times=[steps])._recording
        states = sum(array.nbytes for batch in own._saved.values() for array in batch)
        return states + own.tape.states.nbytes

    assert 2.5 < kept(10000) / kept(1000) < 3.5


def test_a_decaying_wave_has_the_gradients_of_its_formula():
    """u = A·exp(-νt)·sin(y), and each increment adds to A."""
    domain, noise = sv.Periodic(16, size=2 * np.pi), sv.ModalNoise([("sin(y)", 0)])
    values = {"A": 2.0, "nu": 0.3}
    problem = sv.Problem(domain, "nu", initial=("A*sin(y)", 0), noise=noise, parameters=values)
    linear = sv.linearize(problem, tau=0.01, times=1, increments=np.zeros((1, 100, 1)))
    weights = np.zeros(linear.velocity.shape)
    weights[:, :, 0] = 2 * np.sin(domain.y) / 16**2  # They read the amplitude.
    back = linear.adjoint(velocity=weights)
    assert_close(back.parameters["A"], math.exp(-0.3))
    assert_close(back.parameters["nu"], -2 * math.exp(-0.3))
    assert_close(back.velocity, weights * math.exp(-0.3))
    assert_close(back.increments, np.exp(-0.3 * np.linspace(0.995, 0.005, 100)), 1e-6)


@pytest.mark.parametrize("name", DOMAINS)
@pytest.mark.breadth(2)
def test_the_units_change_nothing(name):
    def slopes(length, time, degree, zero):
        domain = DOMAINS[name]
        domain, speed = (
            dataclasses.replace(domain, size=length * np.array(domain.size)),
            length / time,
        )
        u0, shape = curls(DOMAINS[name], np.random.default_rng(0), 2)
        heat = sv.Scalar(
            0.05 * length * speed,
            initial=zero + degree * shape[0],
            buoyancy=(0, 3 * speed / time / degree),
        )
        viscosity, values = f"a * {length * speed!r}", {"a": 0.02}
        problem = sv.Problem(domain, viscosity, initial=speed * u0, scalar=heat, parameters=values)
        linear = sv.linearize(problem, tau=TAU * time, times=[5 * TAU * time])
        back = linear.adjoint(velocity=shape[None] / speed, scalar=shape[:1] / degree)
        ahead = linear.tangent(velocity=(small := length**-40) * speed * shape)
        own = back.velocity * speed, back.scalar * degree, back.parameters["a"]
        return *own, ahead.velocity / speed / small

    for scaled, plain in zip(slopes(4e5, 3e6, 0.1, 293), slopes(1, 1, 1, 0), strict=True):
        assert_close(scaled, plain, 1e-9)


@pytest.mark.slow
def test_scipy_fits_a_viscosity_and_an_amplitude():
    def run(values):
        parameters = dict(zip(("nu", "A"), values, strict=True))
        changes = {"viscosity": "nu/50", "force": (f"A * {WAVE}", 0), "scalar": None}
        return sv.linearize(busy(TORUS, **changes, parameters=parameters), tau=0.01, times=[0.3])

    def cost(values):
        linear = run(values)
        back = linear.adjoint(velocity=(misfit := linear.velocity - seen))
        return np.sum(misfit**2) / 2, list(back.parameters.values())

    seen = run([1.3, 0.6]).velocity
    fit = scipy.optimize.minimize(cost, [1, 1], jac=True, method="L-BFGS-B", tol=1e-14)
    assert_close(fit.x, [1.3, 0.6], 1e-6)


def test_a_kink_has_the_mean_of_its_slopes():
    force = ("max(u, 0) + 3*abs(u) + u*sqrt(u^2 + v^2)", "min(4*v, 0)")
    linear = sv.linearize(sv.Problem(TORUS, 1, force=force), tau=0.001, times=0.1)
    ahead = linear.tangent(velocity=np.ones((2, 24, 20))).velocity
    assert_close(ahead[0, 0, :, 0, 0], np.exp([0.05, 0.2]))


@pytest.mark.filterwarnings("error")
def test_an_overflow_is_marked_and_warned_of_in_its_own_sample():
    """About a flow at rest that is unstable in one member."""
    problem = sv.Problem(sv.Periodic(8), 1, force=("a * u", 0), parameters={"a": [1, 100]})
    linear = sv.linearize(problem, tau=0.005, times=[10])
    with pytest.warns(sv.SimulationWarning, match="gradient overflowed in 1 of 2 .* sample 1, "):
        back = linear.adjoint(velocity=np.ones((1, 2, 8, 8)))
    with pytest.warns(sv.SimulationWarning, match="tangent overflowed .* chaotic span"):
        ahead = linear.tangent(velocity=np.ones((2, 8, 8)))
    for fields in (back.velocity, ahead.velocity[:, 0]):
        assert np.isnan(fields[1]).all()
        assert_close(fields[0, :, 0, 0], np.exp([10, 0]), 1e-9)


def test_a_sample_that_fails_leaves_the_others_whole():
    problem = sv.Problem(TORUS, 0.02, initial=CURL, force=("a*u^3", 0), parameters={"a": [1, 1e9]})
    with pytest.warns(sv.SimulationWarning, match="a = 1e"):
        linear = sv.linearize(problem, tau=TAU, times=TIMES, threads=1)
    alone = sv.linearize(dataclasses.replace(problem, parameters={"a": [1]}), tau=TAU, times=TIMES)
    assert np.isnan(linear.velocity[1, -1]).all()
    back, own = (run.adjoint(velocity=run.velocity) for run in (linear, alone))
    assert np.isnan(back.velocity[1]).all() and np.isnan(back.parameters["a"][1])
    np.testing.assert_array_equal(back.velocity[:1], own.velocity)


def test_a_function_that_is_no_formula_serves_if_it_reads_no_flow():
    def force(x, y, t):
        total = 0.0
        for k in range(int(1 + 3 * x)):
            total += math.sin(k * y + 9 * t)
        return total, 0.0

    u0, du = curls(TORUS, np.random.default_rng(0), 2)
    problem = sv.Problem(TORUS, 0.02, initial=u0, force=force)
    linear = sv.linearize(problem, tau=TAU, times=TIMES)
    assert_second_order(
        lambda h: simulated(dataclasses.replace(problem, initial=u0 + h * du), scheme="rk4"),
        linear.velocity,
        linear.tangent(velocity=du).velocity,
    )


def stepped(u, v, x, y, t):
    total = 0.0
    for _ in range(int(1 + abs(u))):
        total += v
    return total, 0.0


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({}, {"scheme": "tav"}, "a derivative needs .* which tav is not; use rk4"),
        ({"domain": DOMAINS["box"]}, {"scheme": "bdf2"}, "bdf2 is not; use stream or"),
        (
            {"force": stepped},
            {},
            "force: the function is no formula, .*; write it as an expression",
        ),
        ({}, {"times": []}, "times has none after the start"),
        ({}, {"times": [0.005, 0.008]}, "time 0.005 is not a multiple"),
        ({}, {"times": [0.009]}, "time 0.009 is not a multiple"),
        ({}, {"times": [-0.004, 0.008]}, "-0.004"),
        ({}, {"times": "soon"}, "a time"),
        ({}, {"increments": np.zeros((1, 2, 3))}, "increments"),
    ],
)
def test_a_run_without_a_derivative_is_refused(changes, options, words):
    problem = sv.Problem(**{"domain": TORUS, "viscosity": 1} | changes)
    with pytest.raises(sv.InputError, match=rf"^[^\n]*{words}[^\n]*$"):
        sv.linearize(problem, **{"tau": TAU, "times": TIMES} | options)


@pytest.mark.parametrize(
    ("changes", "value"),
    [
        ({"initial": sv.StreamFunction("a")}, WAVE),
        ({"initial": sv.RandomField("exp(-a*k)", 1)}, 1),
        ({"noise": sv.RingNoise(14, 4, "a")}, 0),
        ({"noise": sv.ModalNoise([("a", 0)])}, WAVE),
    ],
)
def test_a_parameter_without_a_derivative_says_why(changes, value):
    linear = sv.linearize(
        sv.Problem(TORUS, 1, **changes, parameters={"a": value}), tau=TAU, times=TAU
    )
    back = linear.adjoint(velocity=linear.velocity)
    for ask in (lambda: back.parameters["a"], lambda: linear.tangent(parameters={"a": 1})):
        with pytest.raises(sv.InputError, match=r"no derivative by a: .*; "):
            ask()


@pytest.mark.parametrize(
    ("method", "given", "words"),
    [
        ("adjoint", {}, "needs weights"),
        ("adjoint", {"velocity": np.ones((2, 24, 20))}, r"needs \(2, 2, 2, 24, 20\)"),
        ("adjoint", {"velocity": np.full((2, 2, 24, 20), np.nan)}, "not finite"),
        ("adjoint", {"scalar": np.ones((2, 24, 20))}, "no scalar"),
        ("tangent", {"velocity": np.ones((3, 2, 24, 20))}, r"needs \(2, 2, 24, 20\)"),
        ("tangent", {"parameters": {"re": 1}}, "unknown parameter 're'"),
        ("tangent", {"parameters": {"Re": [1, 2, 3]}}, r"Re: the shape is \(3,\)"),
        ("tangent", {"increments": np.ones((2, 5, 1))}, "increments"),
    ],
)
def test_bad_changes_and_weights_are_refused(method, given, words):
    problem = sv.Problem(TORUS, "1/Re", parameters={"Re": [1, 2]})
    with pytest.raises(sv.InputError, match=words):
        getattr(sv.linearize(problem, tau=TAU, times=TIMES), method)(**given)


def test_labels_and_pairs_of_components_are_read_as_such():
    problem = sv.Problem(TORUS, "1/Re", initial=CURL, parameters={"Re": [10, 20]})
    linear = sv.linearize(problem, tau=TAU, times=TIMES[::-1])
    weights, back = random_gradient(linear)
    labels = {"sample": [0, 1], "time": TIMES[::-1], "component": ["u", "v"]}
    labelled = xr.DataArray(weights, labels | {"x": TORUS.x, "y": TORUS.y})
    turned = labelled[::-1, ::-1, ::-1, ::-1, ::-1].T
    for form in (turned, (weights[:, :, 0], weights[:, :, 1])):
        np.testing.assert_array_equal(linear.adjoint(velocity=form).velocity, back.velocity)
    change = xr.DataArray([0, 1], {"sample": [1, 0]})
    assert linear.tangent(parameters={"Re": change}).velocity.any(axis=(1, 2, 3, 4)).tolist() == [
        1,
        0,
    ]
    for wrong, words in (
        (labelled.assign_coords(x=TORUS.x + 0.01), "coordinate x is not the run's"),
        (labelled.rename(x="lon"), "dimension lon"),
        (labelled.isel(time=0), "lacks a dimension"),
    ):
        with pytest.raises(sv.InputError, match=words):
            linear.adjoint(velocity=wrong)


def test_a_gradient_pickles_and_a_run_says_that_it_does_not(monkeypatch):
    monkeypatch.setattr(linearization, "_EAGER_BYTES", 1)
    _, back = random_gradient(linear := sv.linearize(busy(TORUS), tau=TAU, times=TIMES))
    copy = pickle.loads(pickle.dumps(back))
    assert_same([copy.increments, copy.parameters["f"]], [back.increments, back.parameters["f"]])
    with pytest.raises(TypeError, match="cannot be copied; send its problem"):
        pickle.dumps(linear)


@pytest.mark.slow
def test_a_plain_run_loads_no_derivative():
    code = """if True:
        import sys, savns_numba as sv
        problem = sv.preset("shear-layer", modes=16)
        sv.simulate(problem, tau=0.001, t_end=0.002, scheme="rk4")
        print([name for name in sys.modules if "derivatives" in name or "adjoint" in name])"""
    command = sys.executable, "-W", "ignore", "-c", code
    assert subprocess.check_output(command, text=True).strip() == "[]"


def test_a_scheme_that_writes_no_graph_does_not_get_anothers(monkeypatch):
    monkeypatch.setitem(SCHEMES, "rk4", SCHEMES["rk4"]._replace(trace=None))
    with pytest.raises(sv.InputError, match="rk4 has no derivatives"):
        sv.lyapunov(sv.Problem(TORUS, 1), tau=TAU, t_end=100 * TAU)
