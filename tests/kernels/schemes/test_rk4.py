"""rk4 against its twin and exact solutions, with fixed and with adapted steps."""

import dataclasses
import math
import re

import numba
import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from support import QUIET, assert_close, distance, periodics, torus, velocity

import savns_numba as sv
from savns_numba.kernels.random.brownian import levy_areas

pytestmark = pytest.mark.filterwarnings(QUIET)

SWIRL = sv.StreamFunction("sin(x)*cos(y) + 0.3*cos(2*x + y) + 0.2*y")


def final(problem, steps, t_end=1, **options):
    return sv.simulate(
        problem, tau=t_end / steps, t_end=t_end, keep_fields=True, **{"scheme": "rk4"} | options
    )


def nodes(domain, twin):
    x, y = (
        low + s * f for low, s, f in zip(domain.origin, domain.size, twin.fractions, strict=True)
    )
    return np.meshgrid(x, y, indexing="ij")


@given(periodics, st.sampled_from([None, "velocity", "salt", "oseen"]))
def test_steps_equal_the_twin(domain, kind):
    if domain.dealias == "none":  # The forms of convection agree only without aliasing.
        domain = dataclasses.replace(domain, dealias="2/3")
    t, rng, tau = twins.twin_of(domain), np.random.default_rng(0), 2e-4
    u, sigma = t.project(rng.normal(size=(2, 1, 2, *domain.modes)))
    terms = {
        "beta": 40.0,
        "hyperviscosity": (1e-6, 2),
        "drag": 0.7,
        "force": ("sin(y + 9*t) - u*v", "x*y"),
    }
    if kind == "oseen":
        terms["advecting"] = ("1 + 99*t", 2)
    elif kind:
        terms["transport"] = sv.TransportNoise([sigma[0]], kind)
    beta = 1e-3 * rng.normal(size=(1, 2, 1))
    own = {"increments": beta} if "transport" in terms else {}
    result = final(sv.Problem(domain, 0.1, initial=u[0], **terms), 2, 2 * tau, **own)
    x, y = nodes(domain, t)
    rates = -0.1 * t.k2 - 0.7 - 1e-6 * t.k2**2 + 40j * t.kx / np.where(t.k2 > 0, t.k2, np.inf)
    for n in range(2):

        def drift(u, time, n=n):
            fine = t.fine(u)[0]
            force = t.coarse(np.array([[np.sin(y + 9 * time) - fine[0] * fine[1], x * y]]))
            a = np.array([1 + 99 * time, 2])[:, None, None] + 0 * u if kind == "oseen" else u
            moved = twins.carried(t, sigma * beta[0, n] / tau, u, kind) if own else 0
            return force - t.convection(a, u) + moved

        u = twins.rk4_step(t, u, n * tau, tau, rates, drift)
    assert_close(velocity(result), u, 1e-10)


def test_order_four_without_noise():
    problem = torus(32, viscosity=0.02, initial=SWIRL, force=("sin(2*y)*cos(3*t)", 0))
    reference = velocity(final(problem, 640))
    coarse, fine = (distance(velocity(final(problem, n)), reference) for n in (20, 40))
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.15)


def test_the_pressure_and_the_path_are_those_of_bdf2():
    problem = torus(
        32,
        viscosity=0.05,
        initial=SWIRL,
        noise=sv.SineNoise(2),
        force=("sin(x + t)", "cos(x)"),
        g=0.3,
    )
    ours, theirs = (final(problem, 2048, 0.5, scheme=s) for s in ("rk4", "bdf2"))
    for name in ("u", "p", "p_integral"):
        assert distance(ours[name], theirs[name]) < 1e-3
    # The Lévy areas are what let a long step stay on that path.
    long, error = final(problem, 16, 0.5), distance(final(problem, 16, 0.5).u, ours.u)
    a, b = np.indices((2, 2))
    increments = sv.kernels.brownian_increments(0, 1 / 32, (1, 16, 4))[
        ..., np.where(a > b, a * a + b, b * b + b + a)
    ]
    assert distance(final(problem, 16, 0.5, increments=increments).u, long.u) > 5 * error


def test_levy_areas_equal_the_twin():
    @numba.njit
    def areas(out):
        levy_areas(3, 5, 0.01, 7, 3, np.arange(0, out.shape[1], 16), out)

    areas(out := np.empty((2, 16)))
    assert_close(out[0], [twins.levy_area(3, 5, 0.01, 7, motion, 3) for motion in range(16)])


@pytest.mark.parametrize("stiffness", [0.01, 1, 30, 1e4])
@pytest.mark.parametrize("g", [1, "1 + 0*u"])
@pytest.mark.breadth(3)
def test_a_mode_has_its_exact_variance_however_stiff(stiffness, g):
    noise, samples = sv.ModalNoise([("sin(y)", 0)], [1e-3]), 4000
    energy = final(torus(8, viscosity=stiffness, noise=noise, g=g), 3, 3, samples=samples).energy[
        :, -1
    ]
    exact = 1e-6 * np.pi**2 * -np.expm1(-6 * stiffness) / (2 * stiffness)
    assert abs(float(energy.mean()) / exact - 1) < 4 * np.sqrt(2 / samples)


@pytest.mark.parametrize("scheme", ["tav", "bdf2", "rk4"])
def test_a_rossby_wave_keeps_its_speed_and_its_damping(scheme):
    problem = torus(
        viscosity=0.01,
        beta=10,
        hyperviscosity=(1e-3, 2),
        drag=0.02,
        initial=sv.StreamFunction("cos(2*x + y)"),
        inner_product_scale=1e-6,
    )
    result = final(problem, 20 if scheme == "rk4" else 2000, scheme=scheme)
    exact = 5 * np.cos(2 * result.x + result.y + 4) * np.exp(-0.05 - 0.025 - 0.02)
    assert_close(result.vorticity, exact, 1e-12 if scheme == "rk4" else 1e-5)
    assert_close(result.hyperviscous_dissipation, 2 * 0.025 * result.energy)


def test_a_blow_up_names_a_step_that_does():
    problem = sv.preset("shear-layer", modes=64, viscosity=1e-3, noise=None)
    with pytest.warns(sv.SimulationWarning) as caught:
        final(problem, 16, 0.8)
    tau = float(re.search(r"if tau is above (\S+),", " ".join(str(w.message) for w in caught))[1])
    assert float(final(problem, math.ceil(0.8 / tau), 0.8).residual_share[0]) < 1e-3


SPUN = torus(
    32, viscosity=0.02, initial=SWIRL, force=("4*t^2*sin(2*y)", 0), noise=sv.RingNoise(3, 1, 0.1)
)


def test_adapted_steps_follow_the_path_and_land_on_every_record():
    options = {"samples": 3, "snapshots": [0.5, 2]}
    adapted = final(SPUN, 4, 2, cfl=0.8, **options)
    fine = final(SPUN, 2048, 2, records=4, **options)
    assert adapted.time.values.tolist() == [0, 0.5, 1, 1.5, 2]
    assert distance(adapted.energy, fine.energy) < 2e-3
    assert distance(adapted.u_mean, fine.u_mean) < 1e-2 < distance(fine.u[0], fine.u[1]) / 5
    assert 14 < adapted.steps_taken.min() <= adapted.steps_taken.max() < 200
    assert (final(SPUN, 4, 2, cfl=0.2, **options).steps_taken > 2 * adapted.steps_taken).all()


@pytest.mark.parametrize("scheme", ["tav", "bdf2", "rk4"])
@pytest.mark.parametrize(
    "domain",
    [
        sv.Periodic((32, 27)),
        sv.Box((24, 21), lid="x^2*(1-x)^2"),
        sv.Channel((24, 21), walls="free-slip"),
    ],
)
@pytest.mark.breadth(9)
def test_float32_follows_float64(scheme, domain):
    if scheme == "rk4" and domain.WALLS:
        domain = sv.Periodic(40, dealias="3/2")
    problem = sv.Problem(
        domain,
        0.05,
        initial=sv.RandomField("exp(-k/3)", 0.1),
        noise=sv.SineNoise(2),
        g="cos(u)",
        force=("sin(2*pi*y)*t", 0),
    )
    single, double = (
        final(problem, 100, 0.2, scheme=scheme, dtype=d, samples=2) for d in (np.float32, "float64")
    )
    assert 1e-9 < distance(velocity(single), velocity(double)) < 2e-5
    assert single.energy.dtype == single.u.dtype == np.float64


def test_float32_warns_where_rounding_swamps_the_steps():
    with pytest.warns(sv.SimulationWarning, match="in float32, the rounding of 100000 small steps"):
        final(
            torus(8, viscosity=1e-3, initial=("sin(y)", 0)), 100_000, scheme="tav", dtype="float32"
        )
