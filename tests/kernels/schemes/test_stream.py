"""`stream` and `stream2` against their twin and exact solutions."""

import dataclasses
import re

import manufactured
import numpy as np
import pytest
import twins
import validate
import walls
from hypothesis import given
from hypothesis import strategies as st
from support import QUIET, assert_close, distance, small_domains, velocity

import savns_numba as sv
from savns_numba.kernels.schemes.stream.tableaux import FOURTH, FROZEN, SECOND

pytestmark = pytest.mark.filterwarnings(QUIET)

CELL = sv.StreamFunction("sin(pi*x)^2 * sin(pi*y)^2 * (1 + sin(2*pi*x) + y) / 3")
WALLED = [sv.Box((28, 25)), sv.Channel((24, 27), walls=("free-slip", "no-slip"))]


def final(problem, steps, t_end=1, scheme="stream", **options):
    return sv.simulate(
        problem, tau=t_end / steps, t_end=t_end, keep_fields=True, scheme=scheme, **options
    )


@pytest.mark.parametrize("tableau", [FOURTH, SECOND])
def test_the_conditions_of_order_hold(tableau):
    c, matrices = tableau.times, (tableau.implicit, tableau.explicit)
    conditions = [(1, c**0, 1), (2, c, 2), (3, c**2, 3), (4, c**3, 4)]
    for a in matrices:
        conditions += [(3, a @ c, 6), (4, c * (a @ c), 8), (4, a @ c**2, 12)]
        conditions += [(4, a @ b @ c, 24) for b in matrices]
    assert_close(tableau.explicit.sum(axis=1), c, 1e-15)
    for order, terms, inverse in conditions:
        for weights in (tableau.implicit[-1], tableau.final[-1]) * (order <= tableau.order):
            assert weights @ terms == pytest.approx(1 / inverse, abs=1e-14)
        for weights in list(tableau.other) * (order <= min(tableau.order, 3)):
            assert weights @ terms == pytest.approx(1 / inverse, abs=1e-14)


def test_the_frozen_method_follows_every_decay():
    rates = np.geomspace(1e-2, 1e9, 200)
    miss = abs(FROZEN.growth(0 * rates, rates) - np.exp(-rates))
    assert (miss < np.minimum(0.07, rates**3 / 40)).all()
    assert FROZEN.implicit[-1] @ FROZEN.times**2 == pytest.approx(1 / 3)


def test_the_stated_limits_are_those_of_stability():
    tableau = FOURTH
    turns, dampings = np.linspace(0, tableau.stability, 99), np.r_[0, np.geomspace(1e-3, 1e9, 60)]
    assert abs(tableau.growth(turns, dampings[:, None])).max() < 1 + 1e-4
    assert abs(tableau.growth(1.02 * turns[-1:], dampings[:1])) > 1.01
    assert abs(tableau.growth(turns, dampings[-1:])).max() < 1e-6
    assert (
        abs(tableau.growth(turns / 4 * (3.6 + 0.3 * dampings[:, None]), dampings[:, None])).max()
        < 1 + 1e-4
    )
    viscosities = 1j * np.linspace(-0.99, 0.6, 50)[:, None] * dampings
    assert abs(tableau.growth(viscosities, dampings)).max() < 1 + 1e-4


@given(
    small_domains,
    st.sampled_from(["stream", "stream2"]),
    st.sampled_from([None, "g", "velocity", "salt", "oseen", "radius"]),
)
def test_steps_equal_the_twin(domain, scheme, kind):
    lid = 0.0 if "top" in domain.free_walls else 0.7
    domain, rng, tau = dataclasses.replace(domain, lid=lid), np.random.default_rng(0), 1e-3
    twin, terms = (
        twins.StreamTwin(domain, domain.free_walls, lid, 0.2 if kind == "radius" else np.inf),
        {},
    )
    t, (u, sigma) = (
        twin.t,
        twin.velocity(twin.nearest(rng.normal(size=(2, *domain.modes))) * [[1], [0.5]]),
    )
    x, y = np.meshgrid(
        *(side * f for side, f in zip(domain.size, t.fractions, strict=True)), indexing="ij"
    )
    if kind == "g":
        terms = {"noise": sv.SineNoise(2, 1.0), "g": "2 - cos(u)"}
    elif kind == "oseen":
        terms = {"advecting": ("1 + 99*t", "x")}
    elif kind == "radius":
        terms = {"deformation_radius": 0.2}
    elif kind:
        terms = {"transport": sv.TransportNoise([sigma], kind)}
    problem = sv.Problem(domain, 0.1, drag=0.7, force=("sin(y + 90*t) - u*v", "x*y"), **terms)
    members = sv.Ensemble(problem, tau=tau, scheme=scheme)
    members.velocity = u
    a = twin.nearest(members.velocity[0])
    members.advance(2 * tau)

    tableau = FOURTH if scheme == "stream" else FROZEN if kind == "g" else SECOND
    levels = members._simulation.solver.area_levels(members._simulation.run, None)
    for n in range(2):
        steps = np.array([twins.increment(0, 0, tau, n, m) for m in range(4)])

        def drift(a, share, n=n, steps=steps):
            u, time = twin.velocity(a), (n + share) * tau
            fine = t.fine(u)
            rest = t.coarse(np.array([np.sin(y + 90 * time) - fine[0] * fine[1], x * y]))
            if kind == "oseen":
                wind = np.array([1 + 99 * time + 0 * x, x])
                return twin.tested(rest - _convected(t, wind, u)) + 0.1 * twin.pull
            if kind in ("velocity", "salt"):
                rest += twins.carried(t, sigma * steps[0] / tau, u, kind)
            return twin.tested(rest) - twin.convection(u) + 0.1 * twin.pull

        noise = []
        if kind == "g":
            areas = np.array([twins.levy_area(0, 0, tau, n, m, levels) for m in range(4)])
            gain = 2 - np.cos(t.fine(twin.velocity(a)))
            noise = [
                twin.tested(t.coarse(gain * t.sines(d[[[0, 2], [1, 3]]], 1.0)))
                for d in (steps, areas)
            ]
        weights = tableau.implicit, tableau.explicit, tableau.corrects
        a = twins.imex_step(
            weights, twin.mass, 0.1 * twin.viscous + 0.7 * twin.kinetic, a, tau, drift, *noise
        )
    assert_close(members.velocity, twin.velocity(a), 1e-9)


def _convected(t, wind, u):
    """The skew-symmetric form, with a wind that is given on the points of the products."""
    along = t.coarse(wind[0] * t.fine(t.dx(u)) + wind[1] * t.fine(t.dy(u)))
    return (along + t.divergence(wind[0] * t.fine(u), wind[1] * t.fine(u))) / 2


@pytest.mark.parametrize("domain", WALLED)
@pytest.mark.parametrize(("scheme", "order"), [("stream", 4), ("stream2", 2)])
def test_the_order_in_tau_and_the_limit_of_bdf2(domain, scheme, order):
    calm = sv.StreamFunction(f"sin(pi*y)^2 * {CELL.psi}")  # It has no shear on a free-slip wall.
    problem = sv.Problem(domain, 0.02, initial=calm, drag=0.3, force=("1 + sin(3*t)*y", 0))
    reference = final(problem, 512, 0.5)
    coarse, fine = (
        distance(velocity(final(problem, n, 0.5, scheme)), velocity(reference)) for n in (32, 64)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.35)
    projected = final(problem, 2048, 0.5, "bdf2")
    for name, tolerance in (("u", 2e-5), ("p", 1e-4), ("p_integral", 1e-3)):
        assert distance(reference[name], projected[name]) < tolerance


@given(small_domains)
def test_the_velocity_has_no_divergence_and_convection_does_no_work(domain):
    t, u = twins.twin_of(domain), np.random.default_rng(0).normal(size=(2, *domain.modes))
    result = final(sv.Problem(domain, 0, initial=u), 20, 2e-4 * min(domain.size))
    u = velocity(result)[0]
    assert abs(t.dx(u[0]) + t.dy(u[1])).max() < 1e-11 * abs(t.dx(u[0])).max()
    assert abs(u[1][:, [0, -1]]).max() < 1e-12
    assert_close(result.energy[0], np.full(21, result.energy[0, 0]), 1e-12)


def test_stokes_decay_in_the_unit_square():
    problem = sv.Problem(
        sv.Box(24), 1, initial=sv.StreamFunction("1e-9 * sin(pi*x)^2 * sin(pi*y)^2")
    )
    energy = final(problem, 1000, 0.5, records=10).energy.values[0]
    assert np.log(energy[-2] / energy[-1]) / 0.1 == pytest.approx(52.344691168, rel=1e-8)


@pytest.mark.parametrize(
    ("domain", "force", "exact"),
    [
        (sv.Channel((8, 12)), (2, 0), "y * (1 - y)"),
        (sv.Channel((8, 12), lid=3), None, "3 * y"),
        (sv.Channel((8, 12), walls=("no-slip", "free-slip")), (2, 0), "y * (2 - y)"),
    ],
)
def test_a_channel_reaches_its_exact_mean_flow(domain, force, exact):
    result = final(sv.Problem(domain, 1, force=force), 100, 20)
    assert_close(result.u[0], np.tile(eval(exact, {"y": domain.y}), (8, 1)), 1e-11)


@pytest.mark.parametrize("domain", WALLED)
def test_the_energy_budget_closes(domain):
    problem = sv.Problem(domain, 0.02, initial=CELL, drag=0.3, force=("y", "x*(1 - x)"))
    result = final(problem, 400, 0.5)
    assert abs(result.energy_residual).max() < 1e-5 * result.energy.max()


@pytest.mark.parametrize("domain", WALLED)
@pytest.mark.slow
def test_float32_follows_float64(domain):
    problem = sv.Problem(dataclasses.replace(domain, lid=0.5), 0.02, initial=CELL)
    single, double = (velocity(final(problem, 200, dtype=d)) for d in ("float32", "float64"))
    assert 0 < distance(single, double) < 1e-5


def test_a_step_that_is_too_long_is_told_and_cfl_avoids_it():
    problem = sv.Problem(sv.Box(48), 1e-4, initial=CELL)
    with pytest.warns(sv.SimulationWarning, match="lower it to that or set cfl=0.8") as caught:
        final(problem, 10)
    tau = float(re.search(r"above (\S+),", str(caught[0].message))[1])
    fixed, adapted = final(problem, int(1 / tau) + 1), final(problem, 10, cfl=0.8)
    assert distance(velocity(adapted), velocity(fixed)) < 1e-3


@pytest.mark.parametrize("scheme", ["stream", "stream2"])
def test_the_levy_area_brings_a_path_closer(scheme):
    problem, options = sv.preset("vortex", modes=20, g="2 - cos(u)"), {"samples": 8}
    reference = velocity(final(problem, 2048, 0.05, "bdf2", **options))
    drawn = velocity(final(problem, 32, 0.05, scheme, **options))
    steps = sv.kernels.brownian_increments(0, 0.05 / 32, (8, 32, 16))
    a, b = np.indices((4, 4))
    given = steps[..., np.where(a > b, a * a + b, b * b + b + a)]
    without = velocity(final(problem, 32, 0.05, scheme, increments=given, **options))
    assert distance(drawn, reference) < 0.7 * distance(without, reference) < 0.05


@pytest.mark.parametrize("viscosity", [0.01, 0.001])
def test_a_channel_under_smagorinsky_reaches_its_exact_profile(viscosity):
    """νs + ℓ²s|s| = ½ - y, for the shear s under a unit force."""
    domain = sv.Channel((8, 48))
    result = final(
        sv.Problem(domain, viscosity, force=(1, 0), closure=sv.Smagorinsky(2)), 1000, 100
    )
    square, far = 4 / (8 * 48), abs(0.5 - domain.y)

    def integral(s):
        return ((viscosity**2 + 4 * square * s) ** 1.5 / (6 * square) - viscosity * s) / (
            2 * square
        )

    assert distance(result.u[0, 0], integral(0.5) - integral(far)) < 2e-3


@pytest.mark.parametrize("closure", [sv.Smagorinsky(0.3), sv.Leith(0.3)])
@pytest.mark.parametrize("domain", WALLED)
@pytest.mark.breadth(3)
def test_a_closure_leaves_the_step_to_convection(domain, closure):
    problem = sv.Problem(
        dataclasses.replace(domain, lid="sin(pi*x)^2"), 2e-3, initial=CELL, closure=closure
    )
    adapted, fine = final(problem, 10, cfl=0.8), final(problem, 2000)
    assert adapted.steps_taken.item() < 200
    assert distance(velocity(adapted), velocity(fine)) < 0.025


@pytest.mark.parametrize("closure", [sv.Smagorinsky(0.3), sv.Leith(0.3)])
@pytest.mark.parametrize("domain", WALLED)
@pytest.mark.breadth(3)
def test_a_closure_takes_the_energy_that_it_reports(domain, closure):
    """With no viscosity, it alone holds the fluid at the walls."""
    result = final(sv.Problem(domain, 0, initial=CELL, closure=closure), 4000, 0.25)
    lost = result.energy[0, 0] - result.energy[0, -1]
    assert abs(result.energy_residual).max() < 0.01 * lost


def test_the_order_on_a_manufactured_solution():
    coarse, fine = (manufactured.error("stream", tau) for tau in (1 / 100, 1 / 200))
    assert np.log2(coarse / fine) > 3.2


def test_the_published_benchmarks():
    np.testing.assert_allclose(
        validate.cavity(100, 32, 0.05, 30, "stream")[0], validate.CAVITY[100], rtol=1e-4
    )
    assert walls.orr_sommerfeld(64, 0.1, "stream") == pytest.approx(walls.ORR_SOMMERFELD, rel=1e-3)
    assert walls.nusselt(1e4, 20, 2e-3, 0.7, "stream") == pytest.approx(
        walls.NUSSELT[1e4], rel=1e-3
    )
    for pair, (critical, k) in walls.ONSET.items():
        growth = walls.convection_growth(pair, 2 * critical, k, scheme="stream")
        assert growth == pytest.approx(walls.eigenvalue(pair, 2 * critical, k), rel=1e-6)


@pytest.mark.slow
def test_the_dipole_after_its_collision():
    result = final(sv.preset("dipole", modes=136), 450, 0.75, records=3)
    np.testing.assert_allclose(result.energy[0, 1:], validate.DIPOLE["energy"], rtol=2e-3)


@pytest.mark.parametrize("scheme", ["stream", "stream2"])
def test_a_step_that_a_closure_holds_back_is_not_silent(scheme):
    problem = sv.Problem(sv.Box(48, lid=1), 1e-3, closure=sv.Leith())
    with pytest.warns(sv.SimulationWarning, match="the time step may cost"):
        final(problem, 200, 2, scheme)


def test_the_stress_of_a_lid_that_starts_does_not_stay_in_the_pressures_integral():
    problem = sv.Problem(sv.Box(24, lid="sin(pi*x)^2"), 0.01, closure=sv.Smagorinsky())
    assert (
        distance(final(problem, 100).p_integral, final(problem, 4096, 1, "bdf2").p_integral) < 0.05
    )


@pytest.mark.parametrize("modes", [24, 32])
def test_a_cavity_takes_back_its_own_velocity(modes):
    members = sv.Ensemble(sv.preset("cavity", modes=modes), tau=0.02, scheme="stream")
    members.advance(1)
    members.velocity = given = members.velocity * (1 + 1e-9)
    assert_close(members.velocity, given, 1e-11)


def test_the_corners_of_a_viscous_cavity_do_not_set_its_steps():
    problem = sv.preset("cavity", modes=48)
    adapted = final(problem, 10, 5, cfl=0.8)
    assert adapted.steps_taken.item() < 700
    assert distance(velocity(adapted), velocity(final(problem, 2000, 5))) < 1e-5


@pytest.mark.parametrize("domain", WALLED)
def test_a_member_that_fails_leaves_the_next_alone(domain):
    members = sv.Ensemble(
        sv.Problem(domain, 0.01, initial=CELL), tau=0.01, samples=3, scheme="stream", threads=1
    )
    members.velocity = members.velocity * np.array([1, 1e6, 1])[:, None, None, None]
    members.advance(0.2)
    assert np.isnan(members.velocity[1]).all()
    assert (members.velocity[0] == members.velocity[2]).all()
