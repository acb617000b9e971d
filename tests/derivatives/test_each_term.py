"""Tangents against `simulate` itself, and adjoints against the tangents."""

import dataclasses

import numpy as np
import pytest
from differences import (
    BUMP,
    CURL,
    DOMAINS,
    TAU,
    TIMES,
    WAVE,
    X,
    check_slope,
    curls,
    random_gradient,
    simulated,
    stacked,
)
from support import QUIET

import savns_numba as sv

pytestmark = pytest.mark.filterwarnings(QUIET)


def heat(domain, **more):
    walls = {"bottom": f"2 + a * cos({X})", "top": "b"} if domain.WALLS else None
    return sv.Scalar("b/20", **{"walls": walls, "initial": f"2 + a*{WAVE}"} | more)


TERMS = {
    "viscosity and drag": lambda d: {"viscosity": "a/50", "drag": "b^2 - 1.69"},
    "force": lambda d: {"force": (f"a * {WAVE} * cos(30*t) + f", "-b * v * sqrt(u^2 + v^2) * f")},
    "function": lambda d: {"force": lambda u, v, x, y, t, a: (a * np.sin(v), max(u - x, 0) ** 2)},
    "beta and radius": lambda d: {"beta": "20*(b - 1.3) + 9*a", "deformation_radius": "a/4"},
    "Oseen": lambda d: {"advecting": (f"a * {CURL[0]}", f"a * ({CURL[1]}) * cos(t)")},
    "Smagorinsky": lambda d: {"closure": sv.Smagorinsky("a/2")},
    "Leith": lambda d: {"closure": sv.Leith("a/2"), "viscosity": "b/50"},
    "additive noise": lambda d: {"noise": sv.SineNoise(3), "g": ("a", "b"), "viscosity": "a/50"},
    "noise with g": lambda d: {"noise": sv.SineNoise(2, independent=True), "g": "a * cos(u) + f"},
    "Stratonovich": lambda d: {
        "noise": sv.ModalNoise([(f"b*{WAVE}", BUMP), CURL], ["a", 1]),
        "g": ("sin(v)", "u*b"),
        "calculus": "stratonovich",
    },
    "Stratonovich and radius": lambda d: {
        "noise": sv.ModalNoise([(WAVE, BUMP), CURL]),
        "g": ("sin(v)", "u*b"),
        "calculus": "stratonovich",
        "deformation_radius": "a/4",
    },
    "coloured noise": lambda d: {"noise": sv.SineNoise(2, correlation_time=0.01), "g": "a + x"},
    "transport": lambda d: {
        "transport": sv.TransportNoise([(f"a*{CURL[0]}/9", f"a*({CURL[1]})/9")])
    },
    "salt": lambda d: {
        "transport": sv.TransportNoise([(f"{CURL[0]}/9", f"({CURL[1]})/9")], "salt"),
        "noise": sv.SineNoise(1),
    },
    "passive scalar": lambda d: {"scalar": heat(d, walls=None, source=f"a*{WAVE} + f")},
    "buoyant scalar": lambda d: {"scalar": heat(d, buoyancy=("a", "9*b"))},
    "terms of the scalar": lambda d: {
        "scalar": heat(
            d, source="a*scalar*(2 - scalar) - v", noise=sv.SineNoise(2), g="b*sqrt(scalar + 9)"
        ),
        "force": ("-u * scalar", "scalar^2"),
        "noise": sv.SineNoise(1, correlation_time=0.02),
        "g": "cos(u * scalar)",
        "calculus": "stratonovich",
    },
    "scalar's modes": lambda d: {
        "scalar": heat(d, noise=sv.ModalNoise([f"a*{WAVE}"]), g="b", buoyancy=(0, 5))
    },
    "force of fields": lambda d: {
        "force": ("a * lowpass(f - u, 9) + psi * mean(v^2)", "b * dx(u * v) + laplacian(u)/99")
    },
    "force by its curl": lambda d: {"force": sv.Vorticity("a * sin(vorticity) + b * f")},
    "g and source of fields": lambda d: {
        "noise": sv.SineNoise(2),
        "g": ("a * psi", "lowpass(scalar, 9)"),
        "scalar": heat(d, source="b * dy(scalar) - mean(scalar * u)"),
    },
    "closure as a formula": lambda d: {"closure": "a/999 * sqrt(1 + vorticity^2 + dx(u)^2)"},
    "topography": lambda d: {"topography": f"9 * a * {WAVE}"},
    "list of noises": lambda d: {
        "noise": [sv.SineNoise(2, correlation_time=0.01), sv.ModalNoise([CURL], ["b"])],
        "g": "a + x",
    },
    "thermal noise": lambda d: {"noise": sv.ThermalNoise(1e-4), "g": "a"},
}
PERIODIC = {
    "damping": lambda d: {"damping": "a * k/3", "hyperviscosity": ("b * 1e-5", 2)},
    "ring": lambda d: {"noise": sv.RingNoise(14, 4, "a"), "beta": "10*b", "drag": "a"},
    "spectrum": lambda d: {"noise": sv.SpectralNoise("k^(-2*b)", "a"), "g": "cos(u)"},
    "Kraichnan": lambda d: {"transport": sv.TransportNoise.kraichnan("a/300", kind="salt")},
    "scalar's ring": lambda d: {
        "scalar": heat(d, noise=sv.RingNoise(14, 4, "b", correlation_time=0.01))
    },
    "3/2": lambda d: {"domain": dataclasses.replace(d, dealias="3/2"), "force": ("f*u", "a")},
    "aliased": lambda d: {"domain": dataclasses.replace(d, dealias="none"), "scalar": heat(d)},
}
WALLED = {
    "lid": lambda d: {"domain": dataclasses.replace(d, lid=f"a*sin({X}/2)^2"), "viscosity": "b/30"},
    "lid and closure": lambda d: {
        "domain": dataclasses.replace(d, lid=f"a*sin({X}/2)^2"),
        "closure": sv.Smagorinsky("b"),
        "drag": "a",
    },
    "free slip": lambda d: {
        "domain": dataclasses.replace(d, walls={"bottom": "free-slip"}),
        "closure": sv.Smagorinsky(0.3),
        "scalar": heat(d, walls={"top": "a*b"}, buoyancy=(1, 3)),
    },
    "free slip and Leith": lambda d: {
        "domain": dataclasses.replace(d, walls={"bottom": "free-slip"}),
        "closure": sv.Leith("a/2"),
    },
    "walls that vary": lambda d: {
        "domain": dataclasses.replace(d, lid=f"a * sin({X}/2)^2 * cos(20*b*t)"),
        "scalar": heat(d, walls={"top": f"a + b * sin(30*t) * cos({X})"}, buoyancy=(1, 3)),
    },
    "stream2": lambda d: {"scheme": "stream2", "force": ("a*v", 0), "viscosity": "b/30"},
    "stream2 with noise": lambda d: {"scheme": "stream2", "noise": sv.SineNoise(2), "g": "a*u"},
}
CASES = [
    pytest.param(
        name,
        make,
        id=f"{name}, {term}",
        marks=[pytest.mark.slow] * (name == "channel" and term not in WALLED),
    )
    for name in DOMAINS
    for term, make in (TERMS | (PERIODIC if name == "periodic" else WALLED)).items()
]


def with_parameters(arguments, values):
    """The problem with those of the values that it names."""
    while True:
        try:
            return sv.Problem(**arguments, parameters=values)
        except sv.InputError as refusal:
            if "nothing names" not in str(refusal):
                raise
            values = {n: v for n, v in values.items() if f"nothing names {n} " not in str(refusal)}


@pytest.mark.parametrize(("name", "make"), CASES)
@pytest.mark.breadth(17)
def test_each_term_by_each_input(name, make):
    rng, arguments = np.random.default_rng(1), {"domain": DOMAINS[name], "viscosity": 0.02}
    arguments |= make(DOMAINS[name])
    domain, run = arguments["domain"], {"samples": 2, "scheme": arguments.pop("scheme", "auto")}
    still = dataclasses.replace(domain, lid=0) if domain.WALLS else domain
    u0, shapes = curls(still, rng, 2), curls(still, rng, 2)
    values = {"a": [0.7, 0.9], "b": 1.3, "f": 1 + shapes[:, 0] / 3}
    problem = with_parameters(arguments | {"initial": u0}, values)
    if problem.has_noise:
        run["increments"] = sv.Ensemble(problem, tau=TAU, **run).increments(TIMES[-1])
    linear = sv.linearize(problem, tau=TAU, times=TIMES, **run)
    np.testing.assert_array_equal(stacked(linear), simulated(problem, **run))
    weights, back = random_gradient(linear)

    def check(change, gradient, moved, **given):
        check_slope(linear, weights, (change, gradient), moved, **given)

    def changed(**changes):
        return simulated(dataclasses.replace(problem, **changes), **run)

    check(shapes, back.velocity, lambda h: changed(initial=u0 + h * shapes), velocity=shapes)
    for key, value in (problem.parameters or {}).items():
        change = shapes[:, 1] if key == "f" else [0.8, -0.5] if key == "a" else 1.0

        def moved(h, key=key, value=value, change=change):
            return changed(
                parameters=problem.parameters | {key: np.add(value, h * np.array(change))}
            )

        assert np.shape(back.parameters[key]) == np.shape(value)
        check(change, back.parameters[key], moved, parameters={key: change})
    if problem.has_noise:
        dd = 0.1 * rng.normal(size=run["increments"].shape)
        check(
            dd,
            back.increments,
            lambda h: simulated(problem, **run | {"increments": run["increments"] + h * dd}),
            increments=dd,
        )
    if problem.scalar:
        members = sv.Ensemble(problem, tau=TAU, samples=2, scheme="auto")
        start, dtheta = members.scalar, shapes[:, 0]

        def warmed(h):
            scalar = dataclasses.replace(problem.scalar, initial=start + h * dtheta)
            own = with_parameters(
                {k: v for k, v in vars(problem).items() if k != "parameters"} | {"scalar": scalar},
                problem.parameters,
            )
            return simulated(own, **run)

        check(dtheta, back.scalar, warmed, scalar=dtheta)
