"""Particles, against exact paths, known laws and a plain interpolation."""

import dataclasses
import pickle

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.interpolate import BarycentricInterpolator, make_interp_spline
from support import QUIET, assert_close, torus

import savns_numba as sv

pytestmark = pytest.mark.filterwarnings(QUIET)

POINTS = np.random.default_rng(0).uniform(0.1, 0.9, (21, 2))


def places(result, time=-1):
    return np.stack([result.particle_x[:, time], result.particle_y[:, time]], axis=-1)


def cell(domain, particles):
    """A steady flow, which a force holds against viscosity."""
    psi = "sin(pi*x)^2 * sin(pi*y)^2 / 2"
    u, v = "pi/2 * sin(pi*x)^2 * sin(2*pi*y)", "-pi/2 * sin(2*pi*x) * sin(pi*y)^2"
    force = [f"({u}) * dx({c}) + ({v}) * dy({c}) - 0.05 * laplacian({c})" for c in (u, v)]
    return sv.Problem(
        domain, 0.05, initial=sv.StreamFunction(psi), force=force, particles=particles
    )


DOMAINS = {
    "periodic": sv.Periodic((24, 27)),
    "channel": sv.Channel((24, 25)),
    "box": sv.Box((25, 24)),
}


@pytest.mark.parametrize("scheme", ["auto", "bdf2", "tav"])
@pytest.mark.parametrize("name", DOMAINS)
@pytest.mark.breadth(4)
def test_in_a_steady_cell_each_keeps_its_psi_and_the_flow_its_bits(name, scheme):
    problem, run = (
        cell(DOMAINS[name], sv.Particles(POINTS)),
        {"scheme": scheme, "tau": 0.002, "t_end": 0.4},
    )
    result = sv.simulate(problem, **run)
    psi = (np.sin(np.pi * result.particle_x) * np.sin(np.pi * result.particle_y)) ** 2
    assert np.ptp(psi.values, axis=1).max() < 1e-4
    assert np.abs(places(result) - POINTS).max() > 0.3
    alone = sv.simulate(dataclasses.replace(problem, particles=None), **run)
    xr.testing.assert_equal(result[list(alone.data_vars)], alone)


@pytest.mark.parametrize(
    "domain", [sv.Periodic((40, 36), dealias="3/2", origin=(-3, 1)), *DOMAINS.values()]
)
def test_they_start_with_the_velocity_of_the_series(domain):
    points = np.vstack([POINTS, [(0, 0), (1, 1), (0.3, 1)]]) + domain.origin
    start = sv.StreamFunction("sin(pi*x)^2 * sin(pi*y)^2 * (1 + sin(2*pi*x)/3)")
    problem = sv.Problem(domain, 1, initial=start, particles=sv.Particles(points, response_time=1))
    members = sv.Ensemble(problem, tau=0.01, scheme="auto")
    assert_close(members.particles[0, :, 2:], members.probe(points)[0].T, 2e-3)


def plain_weights(domain, axis, z):
    """Those of the nodes in the value at z and in its derivative."""
    nodes, length = (domain.x, domain.y)[axis], domain.size[axis]
    units = np.eye(len(nodes))
    if domain.reaches()[axis] is not None:
        ends = np.append(nodes, nodes[0] + length)
        spline = make_interp_spline(ends, np.vstack([units, units[0]]), 5, bc_type="periodic")
        return spline(z), spline(z, 1)
    first = np.clip(np.searchsorted(nodes, z) - 3, 0, len(nodes) - 6)
    polynomial = BarycentricInterpolator(nodes[first : first + 6], units[first : first + 6])
    return polynomial(z), polynomial.derivative(z)


@pytest.mark.parametrize("name", DOMAINS)
def test_the_velocity_is_the_curl_of_the_interpolated_psi(name):
    def psi(x, y):
        """The grid holds it exactly."""
        along_x, along_y = (
            np.cos(6 * np.pi * z + 1) if reach else 256 * (z * (1 - z)) ** 4 * (z + 1)
            for z, reach in zip((x, y), domain.reaches(), strict=True)
        )
        return along_x * along_y

    domain, points = DOMAINS[name], np.random.default_rng(1).random((75, 2))
    floats = sv.Particles(points, response_time=1)
    members = sv.Ensemble(
        sv.Problem(domain, 1, initial=sv.StreamFunction(psi), particles=floats), tau=0.01
    )
    table = psi(domain.x[:, None], domain.y)
    for x, y, u, v in members.particles[0]:
        (at_x, by_x), (at_y, by_y) = plain_weights(domain, 0, x), plain_weights(domain, 1, y)
        assert (u, v) == pytest.approx((at_x @ table @ by_y, -by_x @ table @ at_y), abs=1e-9)


def unsteady(walls, particles):
    """A shear that swings, and without walls a uniform flow across it."""
    if walls:
        force = "(5*cos(5*t) + 0.1*pi^2*(1 + sin(5*t))) * sin(pi*y)", 0
        return sv.Problem(
            sv.Channel((8, 64)), 0.1, initial=("sin(pi*y)", 0), force=force, particles=particles
        )
    return torus(
        64,
        viscosity=0,
        initial=("sin(y)", 1),
        force=("5*cos(5*t) * sin(y - t)", 0),
        particles=particles,
    )


@pytest.mark.parametrize("response_time", [0, 0.2, 1e-9])
@pytest.mark.parametrize(
    ("scheme", "order"), [("rk4", 4), ("stream", 4), ("stream2", 2), ("bdf2", 2), ("tav", 1)]
)
@pytest.mark.breadth(4)
def test_they_have_the_order_of_the_scheme(scheme, order, response_time):
    walls, start = scheme.startswith("stream"), np.array([0.2, 0.4, 0.5, 0.1])

    def rate(t, state):
        shape = np.sin(np.pi * state[1]) if walls else np.sin(state[1] - t)
        fluid = np.array([(1 + np.sin(5 * t)) * shape, 1 - walls])
        if response_time < 1e-3:
            return [*fluid, 0, 0]
        return [*state[2:], *(fluid - state[2:]) / response_time]

    exact = solve_ivp(rate, (0, 0.8), start, "DOP853", rtol=1e-13, atol=1e-13).y[:2, -1]
    problem = unsteady(walls, sv.Particles(start[: 4 if response_time else 2], 0, response_time))
    runs = (sv.simulate(problem, scheme=scheme, tau=tau, t_end=0.8) for tau in (0.04, 0.02))
    coarse, fine = (np.abs(places(run) - exact).max() for run in runs)
    order = min(order, 3) if response_time else order
    assert fine < 10.0**-order and coarse / fine > 0.7 * 2**order


@pytest.mark.parametrize("response_time", [0, 0.1])
def test_diffusing_ones_spread_as_two_kappa_t(response_time):
    particles = sv.Particles(np.zeros((4001, 2)), 0.3, response_time)
    result = sv.simulate(
        torus(8, initial=(1, -2), particles=particles), tau=0.01, t_end=1, samples=4
    )
    steps = (places(result) - (1, -2)).transpose(0, 2, 1).reshape(8, -1)
    variance = 0.6 * (1 - 1.5 * response_time)
    assert np.abs(np.cov(steps) / variance - np.eye(8)).max() < 0.08
    assert abs(steps.var() / variance - 1) < 0.025 and abs(steps.mean()) < 0.015


def test_taylors_dispersion():
    """Between plates h apart, the mean speed U adds U²h²/(210κ) to the diffusivity."""
    particles = sv.Particles(4000, diffusivity=0.5)
    problem = sv.Problem(
        sv.Channel((8, 12)), 1, initial=("180*y*(1 - y)", 0), force=(360, 0), particles=particles
    )
    result = sv.simulate(problem, scheme="bdf2", tau=0.002, t_end=3, samples=2, records=3)
    moved = result.particle_x[:, -1] - result.particle_x[:, 1]
    spread = (result.particle_x - result.particle_x[:, 0]).var(("sample", "particle"))
    assert abs(moved.mean() / 60 - 1) < 0.01
    assert abs((spread[3] - spread[1]) / 4 / (0.5 + 900 / 105) - 1) < 0.06


@pytest.mark.parametrize("diffusivity", [0, 0.05])
def test_a_uniform_cloud_stays_uniform_between_walls(diffusivity):
    problem = sv.Problem(
        sv.Box(24, lid="3*sin(pi*x)^2"), 0.02, particles=sv.Particles(5000, diffusivity)
    )
    ends = places(sv.simulate(problem, scheme="bdf2", tau=0.005, t_end=2))[0]
    counts = np.histogram2d(*ends.T, 10, [(0, 1)] * 2)[0]
    assert counts.sum() == 5000 and stats.chisquare(counts.ravel()).pvalue > 1e-3


@pytest.mark.parametrize("scheme", ["rk4", "tav"])
def test_they_move_with_transport_noise_by_stratonovichs_rule(scheme):
    """One steady field moves them along its streamlines, for the time β."""
    transport = sv.TransportNoise([("sin(x)*cos(y)", "-cos(x)*sin(y)")])
    problem = torus(24, transport=transport, particles=sv.Particles([(1, 0.5)]))
    increments = np.random.default_rng(0).normal(0, 0.03, (1, 400, 1))
    result = sv.simulate(problem, scheme=scheme, tau=0.001, t_end=0.4, increments=increments)

    def rate(t, z):
        return np.sin(z[0]) * np.cos(z[1]), -np.cos(z[0]) * np.sin(z[1])

    exact = solve_ivp(rate, (0, increments.sum()), [1, 0.5], rtol=1e-10).y[:, -1]
    assert_close(places(result)[0, 0], exact, 3e-4)


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
@pytest.mark.breadth(2)
def test_they_are_stored_and_go_on(tmp_path, suffix):
    pytest.importorskip("zarr")
    run = {"scheme": "rk4", "tau": 0.01, "samples": 2, "keep_fields": True}
    problem = torus(12, initial=("sin(y)", "cos(x)"), particles=sv.Particles(POINTS, 0.1, 0.05))
    frames = sv.Trajectory(tmp_path / f"a.{suffix}", 0.02, ["particles", "u"])
    whole, half = (
        sv.simulate(problem, t_end=0.08, trajectory=frames, **run),
        sv.simulate(problem, t_end=0.04, **run),
    )
    np.testing.assert_array_equal(sv.load(frames.path).particle_v, whole.particle_v[:, ::2])
    sv.save(half, tmp_path / "half.nc")
    assert sv.load_problem(tmp_path / "half.nc") == problem
    later = dataclasses.replace(problem, initial=half, particles=sv.Particles(half))
    assert_close(places(sv.simulate(later, t_start=0.04, t_end=0.08, **run)), places(whole))
    with pytest.warns(sv.RestartWarning, match="the particles start again"):
        sv.simulate(dataclasses.replace(problem, initial=half), t_start=0.04, t_end=0.08, **run)
    assert any(ax.collections for ax in sv.plot(whole).axes if ax.images)


def test_an_ensemble_gets_and_sets_them():
    problem = sv.Problem(
        sv.Channel(12, walls="free-slip"),
        0,
        initial=(2, 0),
        parameters={"T": [0, 1]},
        particles=sv.Particles(3, response_time="T"),
    )
    members = sv.Ensemble(problem, tau=0.01, samples=2)
    members.particles = POINTS[:3]
    members = pickle.loads(pickle.dumps(members))
    members.advance(1)
    assert_close(members.particles[..., :2], [POINTS[:3] + np.array([2, 0])] * 2)
    np.testing.assert_array_equal(members.fields().particle_x, members.particles[..., 0])
    for points in (POINTS, POINTS[:3] + 1):
        with pytest.raises(sv.InputError, match="particles: "):
            members.particles = points


def test_particles_alone_go_on_with_new_random_steps():
    first = sv.simulate(torus(8, particles=sv.Particles(3, 0.1)), tau=0.1, t_end=0.1)
    problem = torus(8, particles=sv.Particles(first.isel(particle=1)))
    with pytest.warns(sv.RestartWarning, match="give t_start=0.1"):
        sv.simulate(problem, tau=0.1, t_end=0.1)


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-7), ("float32", 1e-5)])
@pytest.mark.parametrize("kind", [sv.Periodic, sv.Channel])
def test_a_far_origin_does_not_change_the_paths(kind, dtype, tolerance):
    """The first particles lie on the edges of the domain."""
    points = np.vstack([[(0.25, 0), (0.5, 1), (0, 0)], POINTS])

    def ends(origin):
        domain = kind(32, size=(1, 1), origin=(origin, origin))
        x, y = f"pi*(x - {origin})", f"pi*(y - {origin})"
        start = f"sin({x})^2 * sin(2*{y})", f"-sin(2*{x}) * sin({y})^2"
        problem = sv.Problem(domain, 0.01, initial=start, particles=sv.Particles(points + origin))
        result = sv.simulate(problem, tau=0.005, t_end=0.1, samples=1, dtype=dtype)
        return places(result) - origin

    np.testing.assert_allclose(ends(1e6), ends(0), rtol=0, atol=tolerance)
