"""The scalar and the channel: twins, the energy identity, and published values."""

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


def random_problem(domain, chosen_walls, **terms):
    rng = np.random.default_rng(0)
    held = {wall: i + 1.0 for i, wall in enumerate(domain.WALLS) if chosen_walls >> i & 1}
    scalar = sv.Scalar(0.3, initial=rng.normal(size=domain.modes), walls=held, **terms)
    return sv.Problem(domain, 0.1, initial=rng.normal(size=(2, *domain.modes)), scalar=scalar), held


@given(domains, st.integers(0, 15), st.sampled_from(["tav", "bdf2"]))
def test_the_scalars_steps_equal_the_twin(domain, chosen_walls, scheme):
    t, tau = twins.twin_of(domain), 2e-3
    problem, held = random_problem(
        domain, chosen_walls, buoyancy=(0.5, 2), source="x*y + t", noise=sv.SineNoise(2, 1.0), g=0.7
    )
    members = sv.Ensemble(problem, tau=tau, scheme=scheme, reversion=0)
    steady = lifting(t, domain, held)
    x, y = (low + s * f for low, s, f in zip(domain.origin, domain.size, t.fractions, strict=True))
    increments = sv.kernels.brownian_increments(0, tau, (1, 3, 4))[0][:, [[0, 2], [1, 3]]]
    old = None
    for n, beta in enumerate(increments):
        u, theta = members.velocity, members.scalar[:, None] - steady
        stirring = t.coarse((t.fine(u) * t.fine(t.gradient(steady))).sum(axis=1, keepdims=True))
        now = theta, t.convection(u, theta), stirring, t.coarse(0.7 * t.sines(beta, 1.0))
        b, old = (0.5, old) if n and scheme == "bdf2" else (0.0, now)
        members.advance(tau)
        c, s = ((1 + 2 * b) * now[k] - 2 * b * old[k] for k in (1, 2))
        right = (1 + 2 * b) * theta - b * old[0] + (1 + b) * now[3] - b * old[3]
        right += tau * (
            t.coarse(x[:, None] * y + (n + 1) * tau) - float(members.fields().xi[0]) * c - s
        )
        assert_close(members.scalar, steady + t.diffuse(right, 0.3 * tau, 1 + b, held), 1e-8)
        old = now


@given(domains, st.integers(0, 15), st.sampled_from([1e-3, 0.1, 10]))
def test_the_energy_identity_with_a_scalar(domain, chosen_walls, tau):
    """Buoyancy and the stirring of the steady state, both linear, are all that can add to it."""
    t = twins.twin_of(domain)
    (problem, held) = random_problem(domain, chosen_walls, buoyancy=(0.5, 2))
    members, steady = sv.Ensemble(problem, tau=tau, reversion=0), lifting(t, domain, held)

    def state():
        fields = members.fields()
        return (
            members.velocity,
            t.gradient(fields.p.values[None]),
            members.scalar[:, None] - steady,
            float(fields.xi[0]),
        )

    def square(f):
        return t.inner(f, f).item()

    for _ in range(2):
        (u, grad_p, theta, xi) = state()
        _ = members.advance(tau)
        (new_u, new_grad_p, new_theta, new_xi) = state()
        tilde = new_u + tau * (new_grad_p - grad_p)
        before = square(u) + tau**2 * square(grad_p) + square(theta) + xi**2
        after = square(new_u) + tau**2 * square(new_grad_p) + square(new_theta) + new_xi**2
        lost = square(tilde - u) + square(new_theta - theta) + (new_xi - xi) ** 2
        lost += (
            2
            * tau
            * sum(
                k * (square(t.dx(f)) + square(t.dy(f))) for k, f in ((0.1, tilde), (0.3, new_theta))
            )
        )
        stirring = t.coarse((t.fine(u) * t.fine(t.gradient(steady))).sum(axis=1, keepdims=True))
        gained = t.inner(np.array([0.5, 2])[:, None, None] * (theta + steady), tilde) - t.inner(
            stirring, new_theta
        )
        assert abs(after - before + lost - 2 * tau * gained.item()) < 1e-9 * max(
            before, after, lost
        )


def test_a_passive_scalar_stays_bounded_at_any_step():
    problem = torus(
        24,
        viscosity=1e-4,
        initial=sv.RandomField("exp(-k)", 50),
        scalar=sv.Scalar(1e-4, initial="sin(x)"),
    )
    result = sv.simulate(problem, tau=10, t_end=2000, reversion=0)
    total = 2 * result.energy + 4 * np.pi**2 * result.scalar_variance + result.xi**2
    assert float(total.max()) <= float(total[0, 0]) * (1 + 1e-12)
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
