"""Whole steps against their twins, and the energy identity."""

import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from support import QUIET, assert_close, domains, velocity

import savns_numba as sv

pytestmark = pytest.mark.filterwarnings(QUIET)


def random_run(
    domain, tau, steps, scheme="tav", g="2 - cos(u)", viscosity=0.1, reversion=3.0, **more
):
    """A random admissible u⁰, the increments, and the results after each step."""
    rng = np.random.default_rng(0)
    noise = sv.SineNoise(3, 1.0, independent=True)
    more = {"inner_product_scale": 1} | more
    problem = sv.Problem(
        domain, viscosity, initial=rng.normal(size=(2, *domain.modes)), noise=noise, g=g, **more
    )
    beta = np.sqrt(tau) * rng.normal(size=(1, steps, 2, 3, 3))
    results = [
        sv.simulate(
            problem,
            tau=tau,
            t_end=n * tau,
            scheme=scheme,
            reversion=reversion,
            increments=beta[:, :n],
            keep_fields=True,
            snapshots=[0],
        )
        for n in range(1, steps + 1)
    ]
    start = np.stack([results[0][name].values for name in ("u_mean", "v_mean", "p_mean")], axis=1)
    return start[:, :2], start[:, 2:], beta[0], results


def noise_of(twin, beta):
    return lambda u: twin.coarse((2 - np.cos(twin.fine(u))) * twin.sines(beta, 1.0))


def on_points(domain, twin, function):
    x, y = (
        low + s * f for low, s, f in zip(domain.origin, domain.size, twin.fractions, strict=True)
    )
    return np.array(function(*np.meshgrid(x, y, indexing="ij")))[None]


def force_of(domain, twin):
    return lambda t: twin.coarse(on_points(domain, twin, lambda x, y: (np.sin(y + 9 * t), x * y)))


@given(domains, st.sampled_from(["tav", "tav-no-reversion", "semi-implicit"]))
def test_first_order_steps_equal_the_twin(domain, scheme):
    twin, tau = twins.twin_of(domain), 0.01
    more = {"force": ("sin(y + 9*t)", "x*y"), "drag": 0.7, "inner_product_scale": 4}
    u, p, betas, results = random_run(domain, tau, 3, scheme, initial_pressure="x*y", **more)
    state, integral = (u, p, 1.0, 1.0), 0.0
    for n, beta in enumerate(betas):
        noise, force = noise_of(twin, beta)(state[0]), force_of(domain, twin)((n + 1) * tau)
        state, _ = twins.tav_step(twin, state, noise, tau, 0.1, None, force, 0.7, scheme, 4, 3.0)
        integral += tau * state[1]
    last = results[-1]
    for found, expected in [
        (velocity(last), state[0]),
        (last.p, state[1]),
        (last.p_integral, integral),
        (last.vorticity, twin.curl(state[0])),
        (last.xi[0, -1], state[2]),
        (last.eta[0, -1], state[3]),
        (last.energy[0, -1], twin.inner(state[0], state[0]) / 2),
        (last.enstrophy[0, -1], twin.inner(twin.curl(state[0]), twin.curl(state[0])) / 2),
    ]:
        assert_close(found, expected, 1e-8)


@given(domains)
def test_the_pressures_integral_changes_no_bit_of_the_flow(domain):
    problem = sv.Problem(domain, 0.1, noise=sv.SineNoise(3), g="2 - cos(u)")
    kept, plain = (
        sv.simulate(problem, tau=0.01, t_end=0.03, keep_fields=keep) for keep in (True, False)
    )
    for name in ("u_mean", "p_mean", "energy"):
        np.testing.assert_array_equal(kept[name], plain[name])


@pytest.mark.slow
def test_the_projection_loses_no_digits_on_the_walls():
    problem = sv.preset("vortex", modes=64)
    single, double = (
        velocity(sv.simulate(problem, tau=0.01, t_end=0.1, dtype=dtype, keep_fields=True))
        for dtype in ("float32", "float64")
    )
    assert_close(single, double, 50 * np.finfo(np.float32).eps)


@given(domains)
def test_bdf2_equals_the_twin(domain):
    twin = twins.twin_of(domain)
    u, _, betas, results = random_run(
        domain, 0.01, 4, "bdf2", force=("sin(y + 9*t)", "x*y"), drag=0.7
    )
    noises = [noise_of(twin, beta) for beta in betas]
    expected = twins.bdf2_path(twin, u, noises, 0.01, 0.1, force_of(domain, twin), 0.7, 3.0)
    last = results[-1]
    found = velocity(last), last.p, last.p_integral, last.xi[0, -1]
    for pair in zip(found, expected, strict=True):
        assert_close(*pair, 1e-8)


@pytest.mark.parametrize(
    "domain",
    [sv.Box((13, 18)), sv.Periodic((20, 16), size=2 * np.pi), sv.Channel((16, 13), size=2 * np.pi)],
)
def test_oseen_steps_equal_the_twin(domain):
    twin, tau = twins.twin_of(domain), 0.01
    u, p, betas, results = random_run(domain, tau, 2, advecting=("sin(y)*(1 + 9*t)", "cos(x)"))
    state = (u, p, 1.0, 1.0)
    for n, beta in enumerate(betas):
        v = on_points(domain, twin, lambda x, y, n=n: (np.sin(y) * (1 + 9 * n * tau), np.cos(x)))
        c, noise = twin.convection(v, state[0]), noise_of(twin, beta)(state[0])
        state, _ = twins.tav_step(twin, state, noise, tau, 0.1, c, gamma=3.0)
    assert_close(velocity(results[-1]), state[0], 1e-10)


def identity_defects(domain, tau, viscosity, scheme, gamma=0.0):
    """|left - right|/E of the energy identity, from the solver's output alone."""
    t = twins.twin_of(domain)
    u, p, betas, results = random_run(domain, tau, 3, scheme, viscosity=viscosity, reversion=gamma)
    xi = eta = 1.0

    def square(f):
        return t.inner(f, f).item()

    for beta, result in zip(betas, results, strict=True):
        new_u, new_p = velocity(result), result.p.values[None]
        new_xi, new_eta = result.xi.values[0, -1], result.eta.values[0, -1]
        tilde, noise = new_u + tau * t.gradient(new_p - p), noise_of(t, beta)(u)
        before = square(u) + tau**2 * square(t.gradient(p)) + xi**2 + eta**2
        after = square(new_u) + tau**2 * square(t.gradient(new_p)) + new_xi**2 + new_eta**2
        lost = square(tilde - u) + 2 * tau * viscosity * (square(t.dx(tilde)) + square(t.dy(tilde)))
        lost += (new_xi - xi) ** 2 + (new_eta - eta) ** 2 + 2 * gamma * tau * new_xi * (new_xi - 1)
        gained = 2 * new_eta * t.inner(noise, u + noise).item()
        yield abs(after - before + lost - gained) / max(before, after)
        u, p, xi, eta = new_u, new_p, new_xi, new_eta


@given(
    domains,
    st.sampled_from([1e-4, 1e-3, 1e-2, 0.1, 1, 10]),
    st.sampled_from([0, 1e-3, 1]),
    st.sampled_from([0, 5]),
)
def test_energy_identity(domain, tau, viscosity, gamma):
    assert max(identity_defects(domain, tau, viscosity, "tav", gamma)) < 1e-11


def test_energy_identity_fails_without_the_auxiliary_variables():
    assert max(identity_defects(sv.Box(12), 0.1, 1e-3, "semi-implicit")) > 1e-3


@pytest.mark.parametrize(
    ("g", "expected"),
    [
        (1, [0.00189007, 0.99998860, 1.00587969, 0.01997218]),
        ("2 - cos(u)", [0.00189581, 0.99998850, 1.00605710, 0.02009269]),
        (lambda u: 2 - np.cos(u), [0.00189581, 0.99998850, 1.00605710, 0.02009269]),
    ],
)
def test_worked_path(g, expected):
    """Values from an independent NumPy implementation."""
    n, j1, j2 = np.ogrid[:10, 1:5, 1:5]
    increments = np.sqrt(1 / 200) * np.cos(n + j1 + 3 * j2)[None]
    result = sv.simulate(
        sv.preset("vortex", g=g), tau="1/200", t_end=0.05, increments=increments, keep_fields=True
    )
    found = [result[name].values[0, -1] for name in ("energy", "xi", "eta")]
    found.append(np.sqrt((result.weight * result.p_integral**2).sum()))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("speed", [1e-3, 1, 30, 1e5])
def test_the_automatic_weight_is_one_or_the_inverse_of_the_largest_norm(speed):
    domain, tau = sv.Box((13, 18)), 0.01 / speed
    twin, start = twins.twin_of(domain), sv.RandomField("exp(-k)", speed**2)
    members = sv.Ensemble(sv.Problem(domain, 0.1 * speed, initial=start), tau=tau)
    state, peak = (members.velocity, np.zeros((1, 1, *domain.modes)), 1.0, 1.0), 0
    for _ in range(3):
        peak = max(peak, twin.inner(state[0], state[0]).item())
        scale = 1 if peak <= 8 else 1 / peak
        state, _ = twins.tav_step(twin, state, 0 * state[0], tau, 0.1 * speed, scale=scale)
    members.advance(3 * tau)
    assert_close(members.velocity, state[0], 1e-9)
    assert_close(members.fields().xi, state[2], 1e-10)


@pytest.mark.parametrize("scheme", ["tav", "bdf2"])
@pytest.mark.parametrize("name", ["cavity", "dipole", "channel"])
def test_flows_of_order_one_keep_the_papers_weight(name, scheme):
    automatic, stated = (
        sv.simulate(
            sv.preset(name, modes=48, inner_product_scale=scale),
            tau=1e-3,
            t_end=0.05,
            scheme=scheme,
        )
        for scale in ("auto", 1)
    )
    np.testing.assert_array_equal(automatic.u_mean, stated.u_mean)


def test_a_large_flow_stays_bounded_at_any_step():
    start = sv.RandomField("exp(-1000*k)", 1e9)
    problem = sv.Problem(sv.Periodic(24, size=6e3), 0.1, initial=start)
    energy = sv.simulate(problem, tau=100, t_end=1e5).energy
    assert energy.max() < np.e * energy[0, 0]


def test_the_reversion_feeds_a_large_flow_no_faster_than_linearly():
    start = sv.RandomField("exp(-1000*k)", 1e9)
    problem = sv.Problem(sv.Periodic(24, size=6e3), 0, initial=start)
    energy = sv.simulate(problem, tau=100, t_end=4e5, reversion=1e-3).energy
    assert energy.max() < np.e * (1 + 1e-3 * 4e5 / 2) * energy[0, 0]
