"""What a step or a grid misses is seen, is blamed on its cause, and is cured by the advice."""

import functools

import numpy as np
import pytest
from scaled_flows import heard
from support import assert_close, distance, torus, velocity

import savns_numba as sv

PULSE = "exp(-((t - 0.51) / 0.004)^2)"
SHEAR = {"viscosity": 0.02, "initial": ("sin(y)", 0)}
PULSES = {
    "g": {"noise": sv.ModalNoise([("sin(2*y)", 0)]), "g": (f"15 * {PULSE}", 0)},
    "coloured g": {
        "noise": sv.ModalNoise([("sin(2*y)", 0)], correlation_time=0.5),
        "g": (f"150 * {PULSE}", 0),
    },
    "g of the flow": {"noise": sv.ModalNoise([(1, 0)]), "g": (f"5 * u * {PULSE}", 0)},
    "advecting": {"advecting": (0, f"60 * {PULSE}")},
    "force of the flow": {"force": (f"-60 * u * {PULSE}", 0)},
    "small force": {"force": (f"500 * {PULSE} * exp(2*cos(x - 1) + 2*cos(y - 2) - 4)", 0)},
    "scalar's g": {
        "scalar": sv.Scalar(0.1, initial="sin(x)", noise=sv.ModalNoise(["cos(y)"]), g=f"15*{PULSE}")
    },
    "source of the scalar": {
        "scalar": sv.Scalar(0.1, initial="sin(x)", source=f"-60 * scalar * {PULSE}")
    },
}
EDDIES = sv.StreamFunction("cos(x) * cos(y) + sin(2*x + y) / 3")
STIFF = {
    "nudging": {"force": ("50 * (sin(y) - u)", "-50 * v")},
    "function": {"force": lambda u, v, x, y, t: (50 * (np.sin(y) - u), -50 * v)},
    "quadratic drag": {"force": ("20*sin(y) - 20*u*sqrt(u^2 + v^2)", "-20*v*sqrt(u^2 + v^2)")},
    "source": {"scalar": sv.Scalar(0.05, initial="sin(x)", source="80 * (cos(y) - scalar)")},
    "stratification": {"scalar": sv.Scalar(0.01, buoyancy=(0, 1), source="-400 * v")},
}


def fields(result):
    return result.scalar.values if "scalar" in result else velocity(result)


@functools.cache
def pulsed(name, **steps):
    problem = torus(24, **SHEAR, **PULSES[name])
    return heard(sv.simulate, problem, t_end=1, samples=4, keep_fields=True, **steps)


@pytest.mark.parametrize("name", PULSES)
@pytest.mark.parametrize("steps", [{"scheme": "rk4"}, {"scheme": "tav"}], ids=["rk4", "tav"])
@pytest.mark.breadth(16)
def test_a_pulse_between_two_steps_is_blamed_on_them(name, steps):
    fine, said = pulsed(name, tau=1 / 8192, scheme="rk4")
    assert not [text for text in said if "time step" in text]
    coarse, said = pulsed(name, tau=1 / 16, **steps)
    error = distance(fields(coarse), fields(fine))
    estimate = coarse["scalar_step_error" if "scalar" in PULSES[name] else "step_error"].mean()
    assert error > 0.1 and error / 4 < estimate < 4 * error
    assert said and all("lower tau" in text and "modes" not in text for text in said)


def test_a_gust_along_a_shear_is_no_fault():
    sv.simulate(torus(**SHEAR, advecting=(f"60 * {PULSE}", 0)), scheme="rk4", tau=1 / 16, t_end=1)


@pytest.mark.parametrize("name", STIFF)
def test_cfl_follows_a_stiff_force_or_source(name):
    problem = torus(32, viscosity=0.05, initial=EDDIES, **STIFF[name])
    run = {"scheme": "auto", "t_end": 1, "keep_fields": True}
    fine = heard(sv.simulate, problem, tau=0.001, **run)[0]
    adapted = heard(sv.simulate, problem, cfl=0.8, tau=0.25, **run)[0]
    assert distance(fields(adapted), fields(fine)) < 0.01


@pytest.mark.parametrize("domain", [sv.Periodic(8, size=2 * np.pi), sv.Channel((8, 12))])
def test_the_limit_of_the_step_is_that_of_the_jacobian(domain):
    """At rest only the force counts, by the largest singular value."""
    problem = sv.Problem(domain, 0.1, force=("-12*u + 4*v", "-9*u - 3*v"))
    limit = sv.simulate(problem, scheme="auto", tau=0.01, t_end=0.01).stable_tau
    rate = np.linalg.norm([[-12, 4], [-9, -3]], 2)
    assert_close(limit, (4 if domain.WALLS else 8**0.5) / rate)


def test_a_cusp_does_not_pass_for_stiffness():
    """The slope of dry friction has no bound where the cells are at rest."""
    friction = "-0.01 * u / sqrt(u^2 + v^2 + 1e-40)", "-0.01 * v / sqrt(u^2 + v^2 + 1e-40)"
    problem = torus(viscosity=0.05, initial=sv.StreamFunction("sin(x) * sin(y)"), force=friction)
    assert heard(sv.simulate, problem, scheme="auto", cfl=0.8, tau=0.1, t_end=2)[0].steps_taken < 50


def test_the_advice_to_set_cfl_cures_a_stiff_force():
    problem, run = (
        torus(32, viscosity=0.01, initial=EDDIES, **STIFF["nudging"]),
        {"scheme": "auto", "tau": 0.08, "t_end": 8},
    )
    assert "set cfl=0.8" in heard(sv.simulate, problem, **run)[1][0]
    assert_close(
        sv.simulate(problem, cfl=0.8, **run).energy[0, -1], np.pi**2 * (50 / 50.01) ** 2, 1e-6
    )


def test_a_stiff_function_that_is_no_formula_is_blamed_on_the_step():
    rates = np.full(2, 50.0)

    def force(u, v, x, y, t):
        rate = rates[int(y > 3)]
        return rate * (np.sin(y) - u), -rate * v

    problem, run = (
        torus(32, viscosity=0.01, initial=EDDIES, force=force),
        {"scheme": "auto", "t_end": 8},
    )
    for steps in ({"tau": 0.08}, {"cfl": 0.8}):
        said = " ".join(heard(sv.simulate, problem, **steps, **run)[1])
        assert "lower tau" in said and "modes" not in said and "set cfl" not in said


def oscillating(points, viscosity=1e-4):
    """Womersley's flow in a channel, from rest."""
    return sv.Problem(sv.Channel((8, points), size=(2, 1)), viscosity, force=("cos(2*pi*t)", 0))


def error_of_oscillating(result, viscosity, t):
    """Against the series of sines, relative to the amplitude of the core."""
    y, k = np.linspace(0, 1, 4001), np.pi * np.arange(1, 2000, 2)[:, None]
    rate = viscosity * k**2
    each = (np.exp(2j * np.pi * t) - np.exp(-rate * t)) / (rate + 2j * np.pi)
    exact = (4 / k * each.real * np.sin(k * y)).sum(axis=0)
    return (
        2 * np.pi * np.sqrt(np.mean((sv.interpolate(result, [0], y).u_mean.squeeze() - exact) ** 2))
    )


@pytest.mark.parametrize("t_end", [2, 2.25])
def test_a_no_slip_wall_that_slips_is_blamed_on_the_grid(t_end):
    """At t = 2 the flow and its slip pass through 0."""
    run = {"scheme": "auto", "tau": 1 / 64, "t_end": t_end}
    (text,) = heard(sv.simulate, oscillating(12, 1e-6), **run)[1]
    assert "no-slip walls, which slip" in text and text.endswith("raise modes")
    assert error_of_oscillating(sv.simulate(oscillating(96), **run), 1e-4, t_end) < 1e-3


def test_a_lid_that_drives_nothing_is_blamed_on_the_grid():
    with pytest.warns(sv.SimulationWarning, match="slip at 100%"):
        sv.simulate(sv.Problem(sv.Box(16, lid=1), 1e-8), scheme="auto", tau=0.1, t_end=1)


def test_verify_sees_a_wall_that_slips_on_all_its_grids():
    run = {"scheme": "auto", "tau": 1 / 64, "t_end": 2.25}
    check = sv.verify(oscillating(16, 1e-5), **run)
    error = error_of_oscillating(heard(sv.simulate, oscillating(16, 1e-5), **run)[0], 1e-5, 2.25)
    assert error / 2 < check.error_modes < 2 * error
    better = sv.simulate(oscillating(int(check.suggested_modes[1]), 1e-5), **run)
    assert error_of_oscillating(better, 1e-5, 2.25) < 0.005


@pytest.mark.parametrize(
    "terms",
    [
        {"force": ("sin(y) * cos(t)", 0)},
        {"force": ("cos(t)", 0)},
        {"scalar": sv.Scalar(0, source="sin(y) * cos(t)")},
    ],
    ids=["shear", "stream", "scalar"],
)
def test_verify_measures_a_field_that_passes_through_0_against_its_amplitude(terms):
    """The field is sin(t) times a shape, and Euler's rule misses that by τ at t = π."""
    problem = torus(8, viscosity=0, **terms)
    check = sv.verify(problem, scheme="semi-implicit", tau=np.pi / 100, t_end=np.pi, rel_tol=0.1)
    assert_close(check["scalar_error_tau" if problem.scalar else "error_tau"], np.pi / 100, 0.1)
    assert "change nothing" in check.advice


CELL = "sin(pi*x)*cos(pi*y)", "-cos(pi*x)*sin(pi*y)"
NOISY = {
    "free slip": sv.Problem(sv.Box(16, walls="free-slip"), 1, noise=sv.ModalNoise([CELL], [1e-3])),
    "sines": sv.Problem(sv.Box(32), 1, noise=sv.SineNoise(4)),
    "vortex": sv.preset("vortex", modes=24, g="2 - cos(u)"),
    "dye": sv.Problem(
        sv.Box(24),
        1,
        scalar=sv.Scalar(1, walls={"left": 0}, noise=sv.ModalNoise(["cos(pi*y)", "sin(3*pi*x)"])),
    ),
    "periodic": sv.Problem(
        sv.Periodic(16), 1, noise=sv.ModalNoise([("sin(2*pi*y)", 0), (0, "sin(6*pi*x)")])
    ),
}


@pytest.mark.parametrize(
    ("name", "scheme"),
    [(name, "auto") for name in NOISY] + [(name, "stream2") for name in list(NOISY)[:-1]],
)
@pytest.mark.breadth(5)
def test_the_estimate_under_noise_is_within_a_factor_of_3(name, scheme):
    problem, run = NOISY[name], {"t_end": 0.32, "samples": 8, "keep_fields": True}
    fine = heard(sv.simulate, problem, scheme="auto", tau=0.32 / 2048, **run)[0]
    for steps in (16, 64, 256):
        coarse = heard(sv.simulate, problem, scheme=scheme, tau=0.32 / steps, **run)[0]
        roots = np.sqrt(problem.domain.weights)
        error = distance(roots * fields(coarse), roots * fields(fine))
        estimate = coarse["scalar_step_error" if problem.scalar else "step_error"].mean()
        assert error / 3 < estimate < 3 * error


def test_stream_gives_a_stiff_mode_less_variance_than_rk4():
    """The shares that the manual states, at νλτ = 10."""
    options = {"scheme": "auto", "tau": 10, "t_end": 4000, "records": 400, "samples": 50}
    for domain, low, high in (
        (sv.Channel(8, size=np.pi, walls="free-slip"), 0.56, 0.74),
        (sv.Periodic(8, size=2 * np.pi), 0.97, 1.03),
    ):
        problem = sv.Problem(domain, 1, noise=sv.ModalNoise([("cos(y)", 0)]))
        energy = heard(sv.simulate, problem, **options)[0].energy[:, 1:].mean()
        assert low < energy / (np.prod(domain.size) / 8) < high


@pytest.mark.parametrize(
    ("spectrum", "rate", "is_coarse"),
    [("k^2 * (k < 10.5)", 5e-6, False), ("k^2", 5e-6, True), ("k^2 * (k < 10.5)", 5, True)],
    ids=["weak", "endless", "strong"],
)
def test_a_tail_that_a_noise_fills_is_a_fault_only_if_the_flow_goes_further(
    spectrum, rate, is_coarse
):
    problem = torus(32, viscosity=0.1, noise=sv.SpectralNoise(spectrum, rate=rate))
    said = heard(sv.simulate, problem, scheme="auto", tau=0.002, t_end=1, samples=2)[1]
    assert any("grid is too coarse" in text for text in said) == is_coarse


def test_the_first_steps_of_a_heated_channel_are_judged():
    heat = sv.Scalar(1, initial=0, source=1, walls={"bottom": 0, "top": 0})
    problem = sv.Problem(sv.Channel((8, 24)), 0.05, scalar=heat)
    with pytest.warns(sv.SimulationWarning, match="of the scalar's norm"):
        sv.simulate(problem, tau=1 / 32, t_end=2, snapshots=[0.125, 2])


def test_a_force_that_a_parameter_makes_stiff_is_followed_or_warned_of():
    problem = torus(8, viscosity=0, force=("(2 * sin(y) - u) / T", 0), parameters={"T": 1e3})
    adapting, fixed = (sv.Ensemble(problem, scheme="auto", tau=1, cfl=cfl) for cfl in (0.8, None))
    for members in (adapting, fixed):
        members.advance(200)
        members.parameters["T"] = 0.1
    adapting.advance(2)
    assert_close(adapting.velocity.max(), 2, 1e-6)
    with pytest.warns(sv.SimulationWarning, match="lower tau"):
        fixed.advance(1)
