"""Forces, sources and g that read the scalar, and sources that read the flow."""

import dataclasses
import math

import numpy as np
import pytest
import twins
import xarray as xr
from hypothesis import given, settings
from support import QUIET, assert_close, distance, domains, torus, velocity

import savns_numba as sv
from savns_numba.files.checkpoints import _differences

pytestmark = pytest.mark.filterwarnings(QUIET)
DOMAINS = sv.Box(12), sv.Channel(12), sv.Periodic(12)
ORDERS = ("tav", 1), ("bdf2", 2)


@given(domains)
@settings(max_examples=20)
def test_a_step_is_the_twins(domain):
    heat = sv.Scalar(0.1, initial="3 + sin(x + y)", source="u * scalar - v + t", g="scalar")
    heat = dataclasses.replace(heat, noise=sv.ModalNoise([1]))
    terms = {"noise": sv.ModalNoise([(1, 2)]), "g": ("scalar * v", "cos(scalar)"), "scalar": heat}
    terms |= {"force": ("scalar^2 * u", "t * scalar"), "initial_pressure": 0}
    problem = sv.Problem(domain, 0.1, initial=sv.RandomField("exp(-k)"), **terms)
    members, t = sv.Ensemble(problem, tau=0.01, t_start=1), twins.twin_of(domain)
    u, theta, own = members.velocity[0], members.scalar, np.array([[[0.05, -0.07]]])
    run = {"tau": 0.01, "t_start": 1, "t_end": 1.01, "keep_fields": True, "increments": own}
    result = sv.simulate(problem, scheme="semi-implicit", **run)

    (a, b), (s,) = t.fine(u), t.fine(theta)
    force = t.coarse(np.stack([s**2 * a, 1.01 * s]))
    noise = t.coarse(0.05 * np.stack([s * b, 2 * np.cos(s)]))
    state = u, 0 * theta, 1, 1
    (expected, *_), _ = twins.tav_step(
        t, state, noise, 0.01, 0.1, force=force, scheme="semi-implicit"
    )
    assert_close(velocity(result), expected, 1e-9)
    carried = t.coarse(a * t.fine(t.dx(theta)) + b * t.fine(t.dy(theta)))
    if not domain.WALLS:
        carried = t.convection(u, theta - theta.mean())
    carried = carried - t.inner(carried, 1) / math.prod(domain.size)
    known = theta * (1 - 0.07) + 0.01 * (t.coarse(a * s - b + 1) - carried)
    assert_close(result.scalar, t.diffuse(known, 0.001, 1.0, ()), 1e-9)


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize(("scheme", "order"), ORDERS)
def test_a_reaction_follows_the_logistic_curve_at_the_schemes_order(domain, scheme, order):
    heat = sv.Scalar(1, initial=300.1, source="(scalar - 300) * (301 - scalar) * (1 + t)")
    errors = [
        sv.simulate(sv.Problem(domain, 1, scalar=heat), tau=tau, t_end=2, scheme=scheme).scalar_mean
        - (300 + 1 / (1 + 9 * np.exp(-4)))
        for tau in (0.004, 0.002)
    ]
    assert_close(errors[0] / errors[1], np.full((12, 12), 2**order), 0.03)


def test_a_mean_gradient_carries_an_internal_wave():
    """Its frequency is Nk/|k|, and ν = κ damps it at the rate ν|k|²."""
    heat = sv.Scalar(0.02, buoyancy=(0, 1), source="-25 * v", initial="cos(3*x + 4*y)")
    result = sv.simulate(torus(viscosity=0.02, scalar=heat), tau=5e-4, t_end=1, scheme="bdf2")
    wave = np.cos(3 * result.x + 4 * result.y) * np.exp(-0.5)
    assert_close(result.scalar_mean, wave * np.cos(3), 1e-5)
    assert_close(result.v_mean, wave * 3 / 25 * np.sin(3), 1e-4)


def test_nudging_meets_diffusion_in_the_exact_layer():
    heat = sv.Scalar(0.5, walls={"bottom": 280}, source=lambda scalar: 8 * (290 - scalar))
    result = sv.simulate(sv.Problem(sv.Channel((8, 20)), 1, scalar=heat), tau=0.02, t_end=4)
    assert_close(result.scalar_mean[0, 0], 290 - 10 * np.cosh(4 * (1 - result.y)) / np.cosh(4))


@pytest.mark.parametrize("scheme", ["tav", "bdf2"])
@pytest.mark.parametrize("dtype", ["float64", pytest.param("float32", marks=pytest.mark.slow)])
def test_a_force_of_the_scalar_is_buoyancy(scheme, dtype):
    heat = sv.Scalar(0.02, walls={"left": 294, "right": 293}, buoyancy=(0, 2))
    named = sv.Problem(sv.Box(16), 0.02, scalar=heat)
    own = dataclasses.replace(
        named, scalar=dataclasses.replace(heat, buoyancy=(0, 0)), force=(0, "2 * (scalar - 293.5)")
    )
    a, b = (sv.simulate(p, tau=0.01, t_end=1, scheme=scheme, dtype=dtype) for p in (named, own))
    for name in ("u_mean", "scalar_variance", "force_injection"):
        assert_close(b[name], a[name], 1e-8 if dtype == "float64" else 1e-3)


@pytest.mark.slow
def test_noise_that_the_scalar_scales_has_the_exact_variance():
    """The mode gains ∫θ(t) dβ, with θ = 1 + t."""
    problem = torus(
        8,
        viscosity=0,
        noise=sv.ModalNoise([("sin(y)", 0)]),
        g="scalar",
        scalar=sv.Scalar(0, initial=1, source=1),
    )
    result = sv.simulate(problem, tau=0.005, t_end=1, samples=3000, scheme="bdf2")
    assert_close(result.u_std[0, 0, 2] ** 2, 7 / 3, 3 * np.sqrt(2 / 3000))


@pytest.mark.parametrize(("calculus", "drift"), [("ito", -0.125), ("stratonovich", 0)])
def test_the_scalars_own_gain_gives_geometric_brownian_motion(calculus, drift):
    heat = sv.Scalar(0, initial="2 + sin(x)", noise=sv.ModalNoise([0.5]), g="scalar")
    own = np.random.default_rng(0).normal(0, 1e-2, (2, 10**4, 1))
    run = {"tau": 1e-4, "t_end": 1, "samples": 2, "increments": own, "keep_fields": True}
    result = sv.simulate(torus(8, scalar=heat, calculus=calculus), **run)
    growth = np.exp(drift + 0.5 * own.sum(axis=1))
    assert_close(result.scalar[..., 0], growth * (2 + np.sin(result.x.values)), 6e-3)


TABLE = np.linspace(0, 4, 9) ** 2


def tabled(scalar):
    """numba compiles this one, as it cannot be traced."""
    place = int(2 * scalar)
    return TABLE[place] + 0 * scalar


@pytest.mark.parametrize("dtype", ["float64", pytest.param("float32", marks=pytest.mark.slow)])
def test_functions_take_the_scalar_by_name_or_last(dtype):
    def run(force, g, source):
        heat = sv.Scalar(0.1, initial="2 + sin(x + 0.1)", source=source)
        problem = torus(scalar=heat, noise=sv.SineNoise(2), force=force, g=g)
        return sv.simulate(problem, tau=0.01, t_end=0.1, dtype=dtype)

    steps = "(floor(2 * scalar) / 2)^2"
    text = run((0, f"{steps} * t"), ("scalar * u", "y"), f"-{steps}")
    code = run(
        lambda t, scalar: (0, tabled(scalar) * t),
        lambda u, v, x, y, t, theta: (theta * u, y),
        lambda scalar: -tabled(scalar),
    )
    assert distance(code.v_mean, text.v_mean) < 1e-6 > distance(code.scalar_mean, text.scalar_mean)


def test_an_ensemble_sees_new_data_in_a_source_and_a_checkpoint_a_new_function(tmp_path):
    target = np.array([1.0])
    problem = torus(8, scalar=sv.Scalar(0, source=lambda scalar, x: target[0] - scalar))
    members, run = sv.Ensemble(problem, tau=1), {"tau": 1, "t_end": 2, "checkpoint": tmp_path / "c"}
    first = sv.simulate(problem, **run)
    xr.testing.assert_identical(sv.simulate(problem, resume=True, **run), first)
    target[0] = 5
    members.advance(1)
    assert_close(members.scalar, np.full((8, 8), 5))
    with pytest.raises(sv.InputError, match="source has other values"):
        sv.simulate(problem, resume=True, **run)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"force": (0, "scalar")}, "force reads the scalar, and the problem has none"),
        ({"force": lambda scalar: (0, scalar)}, "force reads the scalar"),
        ({"g": "u * scalar", "noise": sv.SineNoise()}, "g reads the scalar"),
        ({"advecting": lambda scalar, x, y: (1, 0)}, "advecting: it cannot read the scalar"),
    ],
)
def test_a_scalar_that_is_not_there_is_refused(fields, words):
    with pytest.raises(sv.InputError, match=words):
        torus(**fields)


def test_what_may_not_read_the_flow_or_the_scalar_says_so():
    for g in ("u * scalar", lambda u, scalar: u):
        with pytest.raises(sv.InputError, match=r"scalar: g: (unknown name 'u'|it cannot read)"):
            sv.Scalar(1, g=g)
    with pytest.raises(sv.InputError, match="g reads the scalar, and the problem has none"):
        sv.kernels.make_grid(sv.Box(8), sv.SineNoise(), "scalar")


def test_a_g_of_one_argument_stays_that_of_the_flow():
    fields = {"noise": sv.SineNoise(), "scalar": sv.Scalar(1, initial=5)}
    with pytest.warns(sv.SimulationWarning, match="is g.u., whatever its name"):
        named = sv.simulate(torus(g=lambda scalar: 1 + scalar, **fields), tau=0.01, t_end=0.02)
    assert_close(named.u_mean, sv.simulate(torus(g="1 + u", **fields), tau=0.01, t_end=0.02).u_mean)


@pytest.mark.parametrize(
    "terms",
    [
        lambda c: ({"source": lambda scalar: c * 1e10 * np.exp(-8000 / abs(scalar))}, {}, None),
        lambda c: ({"source": lambda scalar, t: 1.0 * (292 < scalar < 292 + c)}, {}, None),
        lambda c: ({}, {"force": lambda u, v, x, y, t: (-max(u - 20 * c, 0), 0)}, None),
        lambda c: ({}, {}, {"warm": lambda f: (f.scalar > 292 + c).mean()}),
    ],
)
def test_a_checkpoint_sees_a_change_that_is_far_from_unit_scale(terms, tmp_path):
    def run(constant, **more):
        own, fields, diagnostics = terms(constant)
        problem = torus(scalar=sv.Scalar(0, initial="293 + sin(y)", **own), **fields)
        saving = {"checkpoint": tmp_path / "c", "diagnostics": diagnostics}
        return sv.simulate(problem, tau=0.1, t_end=0.1, **saving, **more)

    xr.testing.assert_identical(run(1), run(1, resume=True))
    with pytest.raises(sv.InputError, match="has other values"):
        run(1.5, resume=True)


def test_a_checkpoint_with_one_hash_of_a_function_still_matches():
    now = {"function": "a", "wide": "b"}
    wanted = {"g": now, "function": now}  # The second is the quantity of `mlmc`.
    assert not _differences({"g": {"function": "a"}, "function": "a"}, wanted)
    assert _differences({"g": {"function": "c"}, "function": "c"}, wanted) == [
        "g has other values",
        "function has other values",
    ]


def test_arguments_whose_names_are_not_what_they_get_draw_a_warning():
    heat = sv.Scalar(1, source=lambda x, y, t, u, v: -v)
    with pytest.warns(sv.SimulationWarning, match=r"source: .*but gets \(u, v, x, y, t\)"):
        sv.simulate(torus(scalar=heat), tau=0.1, t_end=0.1)
    with pytest.raises(sv.InputError, match=r"source: .*`scalar` and any of those by name"):
        sv.Scalar(1, source=lambda *, scalar: 1)


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
@pytest.mark.parametrize("start", ["1", "sin(y)", "flow"])
def test_the_error_of_a_strong_gain_is_estimated(calculus, start):
    own = np.random.default_rng(0).normal(0, 0.1, (100, 100, 1))
    if start == "flow":
        fields = {"initial": ("sin(y)", 0), "noise": sv.ModalNoise([(1, 0)]), "g": "1.5 * u"}
    else:
        gain = {"noise": sv.ModalNoise([1]), "g": "1.5 * scalar"}
        fields = {"scalar": sv.Scalar(0, initial=start, **gain)}
    run = {"tau": 0.01, "t_end": 1, "samples": 100, "keep_fields": True, "scheme": "bdf2"}
    result = sv.simulate(torus(8, viscosity=0, calculus=calculus, **fields), increments=own, **run)
    exact = np.exp(np.cumsum(1.5 * own[..., 0] - 0.01125 * (calculus == "ito"), axis=1))
    found = result["u" if start == "flow" else "scalar"][:, 0, 2]
    error = np.mean(abs(found - exact[:, -1]) / np.maximum(exact.max(axis=1), 1))
    estimate = result["step_error" if start == "flow" else "scalar_step_error"].mean()
    assert error < estimate < 20 * error


@pytest.mark.filterwarnings("error::savns_numba.SimulationWarning")
def test_the_error_of_a_scalars_mean_is_not_laid_to_its_small_spread():
    heat = sv.Scalar(0, initial="1 + 0.001 * sin(x)", noise=sv.ModalNoise([1]), g="0.1 * scalar")
    result = sv.simulate(torus(8, scalar=heat), tau=5e-4, t_end=1, samples=4)
    assert 0 < result.scalar_step_error.max() < 0.025  # The limit above which a run warns.
