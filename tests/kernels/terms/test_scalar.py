"""The scalar and the channel: twins, the energy identity, and published values."""

import dataclasses
import functools
import warnings

import numpy as np
import pytest
import twins
import walls
from hypothesis import given
from hypothesis import strategies as st
from support import QUIET, assert_close, domains, start_of, torus

import savns_numba as sv

pytestmark = pytest.mark.filterwarnings(QUIET)


def lifting(t, domain, held):
    """The steady state of conduction, with each held wall at its own value."""
    values, counts = np.zeros((2, *domain.modes))
    places = {"left": np.s_[0], "right": np.s_[-1], "bottom": np.s_[:, 0], "top": np.s_[:, -1]}
    for wall, value in held.items():
        values[places[wall]] += value
        counts[places[wall]] += 1
    values = (values / np.maximum(counts, 1))[None, None]
    return (
        values + t.diffuse(t.divergence(t.dx(values), t.dy(values)), 1.0, 0.0, held)
        if held
        else values
    )


def less_mean(t, f):
    return f - t.inner(f, 1 + 0 * f) / t.inner(1 + 0 * f, 1 + 0 * f)


def square(t, f):
    return t.inner(f, f).item()


def random_problem(domain, chosen_walls, **terms):
    rng = np.random.default_rng(0)
    held = {wall: i + 1.0 for i, wall in enumerate(domain.WALLS) if chosen_walls >> i & 1}
    scalar = sv.Scalar(0.3, initial=rng.normal(size=domain.modes), walls=held, **terms)
    return sv.Problem(domain, 0.1, initial=rng.normal(size=(2, *domain.modes)), scalar=scalar), held


@given(domains, st.integers(0, 15), st.sampled_from(["tav", "bdf2"]), st.booleans())
def test_the_scalars_steps_equal_the_twin(domain, chosen_walls, scheme, buoyant):
    t, tau = twins.twin_of(domain), 2e-3
    problem, held = random_problem(
        domain,
        chosen_walls,
        buoyancy=(0.5 * buoyant, 2 * buoyant),
        source="x*y + t",
        noise=sv.SineNoise(2, 1.0),
        g=0.7,
    )
    members = sv.Ensemble(problem, tau=tau, scheme=scheme, reversion=0)
    steady = lifting(t, domain, held)
    x, y = (low + s * f for low, s, f in zip(domain.origin, domain.size, t.fractions, strict=True))
    increments = sv.kernels.brownian_increments(0, tau, (1, 3, 4))[0][:, [[0, 2], [1, 3]]]
    old, peak, zetas = None, square(t, less_mean(t, steady)), [1.0, 1.0]
    centred = (lambda f: f) if held else functools.partial(less_mean, t)
    for n, beta in enumerate(increments):
        u, theta = members.velocity, members.scalar[:, None] - steady
        stirring = t.coarse((t.fine(u) * t.fine(t.gradient(steady))).sum(axis=1, keepdims=True))
        carried = centred(t.convection(u, centred(theta)))
        if buoyant and domain.WALLS:
            slopes = t.fine(t.gradient(theta))
            carried = centred(t.coarse((t.fine(u) * slopes).sum(axis=1, keepdims=True)))
        now = theta, carried, stirring, t.coarse(0.7 * t.sines(beta, 1.0))
        b, old = (0.5, old) if n and scheme == "bdf2" else (0.0, now)
        members.advance(tau)
        c, s = ((1 + 2 * b) * now[k] - 2 * b * old[k] for k in (1, 2))
        right = (1 + 2 * b) * theta - b * old[0] + (1 + b) * now[3] - b * old[3]
        right += tau * (t.coarse(x[:, None] * y + (n + 1) * tau) - s)
        peak = max(peak, square(t, centred(right)) / (1 + b) ** 2)
        first, second = (t.diffuse(f, 0.3 * tau, 1 + b, held) for f in (right, tau * c))
        known = (1 + 2 * b) * zetas[-1] - b * zetas[-2] + tau * t.inner(c, first).item() / peak
        zetas.append(known / (1 + b + tau * t.inner(c, second).item() / peak))
        assert_close(members.scalar, steady + first - zetas[-1] * second, 1e-8)
        old = now


@given(domains, st.integers(0, 15), st.sampled_from([1e-3, 0.1, 10]))
def test_the_energy_identity_with_a_scalar(domain, chosen_walls, tau):
    """Buoyancy is all that a scalar adds to it."""
    t = twins.twin_of(domain)
    problem, _ = random_problem(domain, chosen_walls, buoyancy=(0.5, 2))
    problem = dataclasses.replace(problem, inner_product_scale=1)
    members = sv.Ensemble(problem, tau=tau, reversion=0)
    steady = lifting(t, domain, problem.scalar.walls)
    b = np.array([0.5, 2])[:, None, None]

    def state():
        fields, theta = members.fields(), members.scalar[:, None]
        whole = steady if problem.scalar.walls else theta
        offset = whole - less_mean(t, whole)
        weight = b * offset - t.project(b * offset)
        grad_p = t.gradient(fields.p.values[None]) - weight
        return members.velocity, grad_p, theta - offset, float(fields.xi[0])

    for _ in range(2):
        u, grad_p, theta, xi = state()
        members.advance(tau)
        new_u, new_grad_p, _, new_xi = state()
        tilde = new_u + tau * (new_grad_p - grad_p)
        before = square(t, u) + tau**2 * square(t, grad_p) + xi**2
        after = square(t, new_u) + tau**2 * square(t, new_grad_p) + new_xi**2
        lost = square(t, tilde - u) + (new_xi - xi) ** 2
        lost += 2 * tau * 0.1 * (square(t, t.dx(tilde)) + square(t, t.dy(tilde)))
        gained = t.inner(b * theta, tilde).item()
        assert abs(after - before + lost - 2 * tau * gained) < 1e-9 * max(before, after, lost)


def test_a_passive_scalar_stays_bounded_at_any_step():
    problem = torus(
        24,
        viscosity=1e-4,
        initial=sv.RandomField("exp(-k)", 50),
        scalar=sv.Scalar(1e-4, initial="sin(x)"),
    )
    result = sv.simulate(problem, tau=10, t_end=2000, reversion=0)
    for size in (result.energy, result.scalar_variance):
        assert size.max() < np.e * size[0, 0]
    assert sv.simulate(problem, tau=10, t_end=2000, scheme="semi-implicit").failed_at.count() == 1


def test_poiseuille_and_couette_flow_stay_steady():
    assert max(walls.steady_drift()) < 1e-12


def test_a_constant_force_drives_a_mean_flow_that_slips_along_a_free_wall():
    problem = sv.Problem(sv.Channel((8, 12), walls=("no-slip", "free-slip")), 1, force=(2, 0))
    result = sv.simulate(problem, tau=0.02, t_end=12, scheme="bdf2")
    assert_close(result.u_profile_mean, result.y * (2 - result.y), 1e-10)
    assert_close(result.spectrum_mean.sum() * result.wavenumber[1], result.energy[0, -1])
    assert_close(result.force_injection[0, -1], result.viscous_dissipation[0, -1], 1e-9)


def test_the_orr_sommerfeld_wave():
    assert walls.orr_sommerfeld(64, 0.025) == pytest.approx(walls.ORR_SOMMERFELD, rel=1e-2)


@pytest.mark.parametrize("pair", walls.ONSET)
def test_the_onset_of_convection(pair):
    critical, k = walls.ONSET[pair]
    assert walls.onset(pair) == pytest.approx(critical, rel=5e-3)
    assert walls.convection_growth(pair, 2 * critical, k) == pytest.approx(
        walls.eigenvalue(pair, 2 * critical, k), rel=5e-3
    )


def test_the_heated_cavity():
    assert walls.nusselt(1e4, 20, 5e-4, 0.7) == pytest.approx(walls.NUSSELT[1e4], rel=3e-3)


def test_the_series_of_a_scalar():
    scalar = sv.Scalar(2, walls={"bottom": 3, "top": 1})
    result = sv.simulate(
        sv.Problem(sv.Box(12, size=(3, 0.5)), 1, scalar=scalar),
        tau=0.1,
        t_end=0.1,
        probes=[(1, 0.125)],
    )
    assert_close(result.scalar_flux.sel(wall=["left", "bottom", "top"])[0, -1], [0, 8, -8])
    assert_close([result.scalar_probe[0, -1, 0], result.scalar_variance[0, -1]], [2.5, 1 / 3])


def test_corners_that_clash_and_a_scalar_that_is_not_resolved_draw_warnings():
    with pytest.warns(sv.SimulationWarning) as caught:
        sv.simulate(
            sv.Problem(sv.Box(12), 1, scalar=sv.Scalar(1, walls={"left": 1, "top": 0})),
            tau=0.1,
            t_end=0.1,
        )
    assert "1 on the left wall and 0 on the top one" in str(caught[0].message)
    with pytest.warns(sv.SimulationWarning, match="tail of the scalar's spectrum"):
        sv.simulate(
            torus(viscosity=0, initial=("sin(y)", 0), scalar=sv.Scalar(0, initial="sin(x)")),
            tau=0.01,
            t_end=8,
        )


@pytest.mark.parametrize("kinds", ["no-slip", "free-slip", ("free-slip", "no-slip")])
def test_a_start_is_made_to_keep_to_a_channels_walls(kinds):
    domain = sv.Channel((16, 24), walls=kinds)
    u = start_of(sv.Problem(domain, 1, initial=("1 + cos(2*pi*x)*y", "sin(2*pi*x)")))
    t = twins.twin_of(domain)
    assert np.abs(u[1][:, [0, -1]]).max() < 1e-10 and np.abs(t.dx(u[0]) + t.dy(u[1])).max() < 1e-8
    assert [np.abs(u[0, :, end]).max() < 1e-10 for end in (0, -1)] == [
        kind == "no-slip" for kind in domain.walls
    ]


@pytest.mark.parametrize("scheme", ["tav", "bdf2"])
@pytest.mark.parametrize("domain", [sv.Box(12), sv.Channel(12), sv.Periodic(12)])
@pytest.mark.breadth(5)
def test_a_passive_scalar_leaves_every_bit_of_the_flow(domain, scheme):
    alone, dyed = (
        sv.simulate(
            sv.Problem(domain, 0.01, initial=sv.RandomField("exp(-k)", 0.1), scalar=scalar),
            tau=0.01,
            t_end=0.2,
            scheme=scheme,
        )
        for scalar in (None, sv.Scalar(0.01, initial="1e3*cos(2*pi*x)"))
    )
    np.testing.assert_array_equal(alone.u_mean, dyed.u_mean)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dtype", ["float64", pytest.param("float32", marks=pytest.mark.slow)])
@pytest.mark.parametrize("scheme", ["tav", "bdf2"])
@pytest.mark.parametrize("walls", [{}, {"bottom": 293, "top": 295}])
def test_still_water_in_kelvin_stays_still_under_its_own_weight(walls, scheme, dtype):
    domain, b = sv.Box(16, size=(0.2, 0.1)), 9.81 * 2e-4
    heat = sv.Scalar(1.4e-7, initial=None if walls else 293, walls=walls, buoyancy=(0, b))
    result = sv.simulate(
        sv.Problem(domain, 1e-6, scalar=heat),
        tau=0.1,
        t_end=5,
        scheme=scheme,
        dtype=dtype,
        keep_fields=True,
        probes=[(0.1, 0.05)],
    )
    assert abs(result.v).max() < (1e-14 if dtype == "float64" else 1e-7)
    middle = 294 if walls else 293
    assert_close(result.scalar_probe, middle, 1e-9)
    for p in (result.p, result.p_integral / 5):
        assert_close(p[0, :, -1] - p[0, :, 0], b * middle * 0.1, 1e-5)


@pytest.mark.slow
def test_an_offset_swallows_neither_a_source_nor_a_flux_in_float32():
    options = {"tau": 1e-3, "t_end": 1, "scheme": "bdf2", "dtype": "float32"}
    warmed = sv.simulate(torus(8, scalar=sv.Scalar(1, initial=300, source=0.01)), **options)
    assert_close(warmed.scalar_mean - 300, 0.01, 1e-4)
    heat = sv.Scalar(1, walls={"bottom": 300.001, "top": 300})
    held = sv.simulate(sv.Problem(sv.Channel(12), 1, scalar=heat), **options)
    assert_close(held.scalar_flux[0, -1], [1e-3, -1e-3], 1e-4)


@pytest.mark.parametrize("scheme", ["tav", "bdf2"])
@pytest.mark.parametrize("domain", [sv.Box(32), sv.Channel(32), sv.Channel(32, walls="free-slip")])
@pytest.mark.breadth(3)
def test_a_stable_stratification_feeds_no_wave(domain, scheme):
    heat = sv.Scalar(1e-5, initial="288 - 5*cos(pi*y)", buoyancy=(0, 0.1))
    wave = sv.StreamFunction("1e-6*sin(pi*x)^2*sin(pi*y)^2")
    problem = sv.Problem(domain, 1e-4, initial=wave, scalar=heat)
    with warnings.catch_warnings(action="ignore"):
        energy = sv.simulate(problem, scheme=scheme, tau=0.002, t_end=12).energy[0]
    assert energy.max() < 1.05 * energy[0]
