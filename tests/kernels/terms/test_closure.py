"""Smagorinsky's and Leith's eddy viscosities."""

import dataclasses

import numpy as np
import pytest
import scipy.optimize
import twins
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import QUIET, assert_close, distance, domains, periodics, start_of, torus, velocity

import savns_numba as sv

MODELS = sv.Smagorinsky(0.8), sv.Leith(0.9)
models, START = st.sampled_from(MODELS), sv.RandomField("exp(-k)")


@pytest.mark.filterwarnings(QUIET)
@given(domains, models)
@settings(max_examples=25)
def test_a_step_of_tav_and_its_dissipation_are_the_twins(domain, model):
    problem = sv.Problem(domain, 0.01, initial=START, closure=model, inner_product_scale=1)
    t, u = twins.twin_of(domain), start_of(problem)
    result = sv.simulate(problem, tau=1e-7, t_end=1e-7, keep_fields=True)
    force, loss = twins.eddy_force(t, domain, u, model)
    (expected, *_), _ = twins.tav_step(t, (u, 0 * u[:1], 1, 1), 0 * u, 1e-7, 0.01, force=force)
    assert_close(velocity(result), expected, 2e-12)
    assert_close(result.eddy_dissipation[0, 0], loss, 1e-9)


@pytest.mark.filterwarnings(QUIET)
@given(periodics, models, st.booleans())
@settings(max_examples=20)
def test_a_step_of_rk4_is_the_twins(domain, model, oseen):
    terms = {"force": ("-u", "v*t"), "advecting": (1, 2) if oseen else None}
    problem = sv.Problem(domain, 0.01, initial=START, closure=model, **terms)
    t, u = twins.twin_of(domain), start_of(problem)

    def drift(u, time):
        carrier = np.array([1.0, 2.0])[:, None, None] + 0 * u if oseen else u
        force = twins.eddy_force(t, domain, u, model)[0] + np.stack([-u[0], time * u[1]])
        return force - t.convection(carrier, u)

    result = sv.simulate(problem, tau=1e-3, t_end=1e-3, scheme="rk4", keep_fields=True)
    assert_close(velocity(result), twins.rk4_step(t, u, 0, 1e-3, -0.01 * t.k2, drift), 1e-9)


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("walls", [None, "no-slip", "free-slip", ("free-slip", "no-slip")])
def test_a_long_step_between_walls_is_the_twins_at_some_rung(walls):
    domain, tau = sv.Channel((16, 21), walls=walls) if walls else sv.Box((18, 21)), 0.01
    problem = sv.Problem(domain, 0.01, initial=START, closure=MODELS[0], inner_product_scale=1)
    t, u = twins.twin_of(domain), start_of(problem)
    force, _ = twins.eddy_force(t, domain, u, MODELS[0])
    _, tilde = twins.tav_step(t, (u, 0 * u[:1], 1, 1), 0 * u, tau, 0.01, force=force)
    found = velocity(sv.simulate(problem, tau=tau, t_end=tau, keep_fields=True))[0]

    def miss(exponent):
        return distance(found, t.project(twins.steadied(t, u, tilde, tau * 0.01, 2.0**exponent)))

    best = scipy.optimize.minimize_scalar(miss, bounds=(-20, 0), options={"xatol": 1e-10})
    assert best.fun < 1e-6 * miss(-60)


WAVY = sv.StreamFunction("y^2 * (1 - y) * sin(2*pi*x) + y^2/2 - y^3/6")


@pytest.mark.parametrize("scheme", ["tav", "bdf2"])
@pytest.mark.parametrize("model", [sv.Smagorinsky(), sv.Leith(), sv.Leith(0.5)])
@pytest.mark.breadth(5)
def test_the_crowded_points_at_walls_do_not_limit_the_step(model, scheme):
    domain = sv.Channel((32, 48), walls=("no-slip", "free-slip"))
    problem = sv.Problem(domain, 1e-4, initial=WAVY, closure=model)
    fine = sv.simulate(problem, tau=1e-4, t_end=0.5, scheme="bdf2")
    assert (
        distance(sv.simulate(problem, tau=2e-3, t_end=0.5, scheme=scheme).u_mean, fine.u_mean)
        < 0.02
    )


def test_a_wall_layer_that_is_held_back_too_much_draws_a_warning():
    problem = sv.Problem(sv.Box(32, lid="16*x^2*(1-x)^2"), 1e-4, closure=sv.Leith())
    with pytest.warns(sv.SimulationWarning, match="energy budget misses.*lower tau"):
        sv.simulate(problem, tau=1e-3, t_end=4, scheme="bdf2")


def test_the_tail_may_be_larger_where_a_closure_works_on_it():
    start, run = (
        sv.RandomField("k^4 * exp(-k^2/16)", 20),
        {"tau": 0.01, "t_end": 5, "scheme": "rk4"},
    )
    problem = torus(64, viscosity=1e-4, initial=start, closure=sv.Smagorinsky())
    assert sv.simulate(problem, **run).spectral_tail > 0.02
    with pytest.warns(sv.SimulationWarning, match="too coarse"):
        sv.simulate(dataclasses.replace(problem, closure=sv.Smagorinsky(0.01)), **run)


@pytest.mark.parametrize("wave", [(0, 5), (5, 0), (3, 4)])
def test_a_wave_in_any_direction_loses_energy_at_the_exact_rate(wave):
    """With the speed sin(k·x), the mean of |cos|³ is 4/3π, and that of |sin|cos² is 2/3π."""
    start = sv.StreamFunction("cos({}*x + {}*y + 0.3) / 5".format(*wave))
    area, spacing = (2 * np.pi) ** 2, 2 * np.pi / 256
    exact = (0.8 * spacing) ** 2 * 5**3 * 4, (0.9 * spacing) ** 3 * 5**4 * 2
    for model, rate in zip(MODELS, exact, strict=True):
        problem = torus(256, viscosity=0, initial=start, closure=model)
        result = sv.simulate(problem, tau=1e-4, t_end=2e-4, scheme="rk4")
        assert_close(result.eddy_dissipation[0, 0], area * rate / (3 * np.pi), 2e-4)
        assert_close(-np.gradient(result.energy[0], 1e-4)[1], result.eddy_dissipation[0, 1], 1e-6)


@pytest.mark.parametrize("scheme", ["tav", "bdf2"])
def test_a_half_channel_reaches_the_exact_profile(scheme):
    """Under a free-slip top, (ν + ℓ²u′)u′ = 1 - y."""
    domain = sv.Channel((8, 24), walls=("no-slip", "free-slip"))
    problem = sv.Problem(domain, 0.5, force=(1, 0), closure=sv.Smagorinsky(0.2 * np.sqrt(8 * 24)))
    result = sv.simulate(problem, tau=0.005, t_end=20, scheme=scheme)
    root = np.sqrt(0.25 + 0.16 * (1 - domain.y))
    exact = (((0.25 + 0.16) ** 1.5 - root**3) / 0.24 - 0.5 * domain.y) / 0.08
    assert_close(result.u_mean[0, 0], exact, 1e-7)
    last = result.isel(sample=0, time=-1)
    assert_close(last.eddy_dissipation + last.viscous_dissipation, last.force_injection, 1e-7)


def test_a_lid_works_against_the_eddy_stress_too():
    closure = sv.Smagorinsky(0.1 * np.sqrt(12 * 12 / 3))
    problem = sv.Problem(sv.Channel(12, size=(3, 1), lid=2), 1, initial=("2*y", 0), closure=closure)
    result = sv.simulate(problem, tau=0.01, t_end=1, scheme="bdf2")
    assert_close(result.eddy_dissipation[0, -1], 3 * 0.02 * 4, 1e-9)
    assert_close(result.wall_injection[0, -1], 3 * 1.02 * 4, 1e-9)
    assert abs(result.energy_residual).max() < 1e-9


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("domain", [sv.Box(32), sv.Channel(32, walls="free-slip"), sv.Periodic(32)])
def test_the_budget_closes_and_bdf2_keeps_its_order(domain, model):
    start = sv.StreamFunction("0.1 * sin(pi*x)^2 * sin(pi*y)^2 * (1 + sin(2*pi*x))")
    problem = sv.Problem(domain, 0.02, initial=start, closure=model)
    coarse, fine, finest = (
        sv.simulate(problem, tau=0.2 / n, t_end=0.2, scheme="bdf2", keep_fields=True)
        for n in (100, 200, 1600)
    )
    lost = np.trapezoid(finest.eddy_dissipation[0], finest.time)
    assert abs(finest.energy_residual).max() < 0.01 * lost
    assert distance(coarse.u, finest.u) < 1e-3
    if isinstance(model, sv.Smagorinsky) or not domain.WALLS:  # Leith's wall layers are stiffer.
        assert distance(coarse.u, finest.u) > 3.2 * distance(fine.u, finest.u)


@pytest.mark.parametrize("model", MODELS)
def test_a_uniform_stream_only_moves_the_flow(model):
    def run(stream):
        start = sv.StreamFunction(f"sin(x) * sin(y) + cos(2*x + 1) / 2 + {stream} * y")
        problem = torus(48, viscosity=0.02, initial=start, closure=model)
        return sv.simulate(problem, tau=0.002, t_end=0.5, scheme="rk4")

    still, moving = run(0), run(np.pi)
    assert_close(moving.eddy_dissipation, still.eddy_dissipation, 1e-3)
    assert_close(np.roll(moving.vorticity_mean, -12, 1), still.vorticity_mean, 3e-3)  # Kinks alias.


def test_a_constant_of_0_changes_nothing():
    plain = torus(24, initial=START)
    a, b = (
        sv.simulate(problem, tau=0.01, t_end=0.1, scheme="rk4")
        for problem in (plain, dataclasses.replace(plain, closure=sv.Smagorinsky(0)))
    )
    assert_close(b.vorticity_mean, a.vorticity_mean, 1e-13)
    assert not b.eddy_dissipation.any()


@pytest.mark.parametrize(
    ("words", "closure"),
    [
        (["Smagorinsky(0.2)"], sv.Smagorinsky(0.2)),
        (["leith", "1/4"], sv.Leith(0.25)),
        (["smagorinsky,0.1"], sv.Smagorinsky(0.1)),
        (["leith"], sv.Leith(0.23)),
        (["none"], None),
    ],
)
@pytest.mark.breadth(4)
def test_the_flag_overrides_a_case_file(savns, tmp_path, words, closure):
    case = 'preset = "forced-turbulence"\nclosure = {kind = "leith", constant = 2}'
    (tmp_path / "a.toml").write_text(case)
    assert sv.load_problem("a.toml").closure == sv.Leith(2)
    run = "--t-end", 0.001, "--samples", 1, "--output", "a.nc"
    assert savns("run", "a.toml", "--closure", *words, *run)[0] == 0
    problem = sv.load_problem("a.nc")
    assert problem.closure == closure
    xr.testing.assert_equal(sv.load("a.nc"), sv.simulate(problem, tau=5e-4, t_end=0.001))


@pytest.mark.parametrize(
    ("closure", "words"),
    [
        ("leith(-1)", "constant must be at least 0"),
        ("smagorinski", "did you mean 'smagorinsky'"),
        ("leith(1, 2)", "must be a finite number"),
        (0.17, "must be like Smagorinsky"),
        (sv.Leith, "must be like Smagorinsky"),
    ],
)
def test_bad_closures_are_refused(closure, words):
    with pytest.raises(sv.InputError, match=words):
        torus(closure=closure)


@pytest.mark.parametrize(
    "domain",
    [
        sv.Box(32, size=np.pi, walls="free-slip"),
        sv.Channel((64, 32), size=(2 * np.pi, np.pi), walls="free-slip"),
    ],
    ids=["box", "channel"],
)
def test_leith_at_free_slip_walls_is_that_of_the_mirror_image(domain):
    """A steady cell, whose walls have strain and no vorticity."""
    terms = {"initial": sv.StreamFunction("sin(x) * sin(y)"), "closure": sv.Leith(0.5)}
    run = {"scheme": "auto", "tau": 0.01, "t_end": 3, "keep_fields": True}
    own = sv.simulate(sv.Problem(domain, 1e-4, **terms), **run)
    whole = sv.simulate(torus(64, viscosity=1e-4, **terms), **run)
    assert abs(own.vorticity - sv.interpolate(whole, domain.x, domain.y).vorticity).max() < 0.05
    share = np.prod(domain.size) / (2 * np.pi) ** 2
    assert_close(own.eddy_dissipation, share * whole.eddy_dissipation, 0.01)


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize(
    ("kind", "model"),
    [(sv.Periodic, sv.Smagorinsky()), (sv.Periodic, sv.Leith()), (sv.Channel, sv.Smagorinsky())],
)
@pytest.mark.breadth(3)
def test_cfl_keeps_a_closure_stable_on_long_cells(kind, model):
    start = "sin(y/2) * tanh(10 * (pi/2 - abs(y - pi)))^2", "0.05 * sin(x) * sin(y/2)^2"
    domain = kind((8, 256 if kind is sv.Periodic else 96), size="2*pi")
    problem = sv.Problem(domain, 1e-4, initial=start, closure=model)
    adapted = sv.simulate(problem, scheme="auto", cfl=0.8, tau=1, t_end=2)
    fine = sv.simulate(problem, scheme="auto", tau=0.001, t_end=2)
    assert distance(adapted.u_mean, fine.u_mean) < 0.01
