"""A scalar and steps that adapt, under the schemes that step the vorticity."""

import dataclasses

import numpy as np
import pytest
import twins
from hypothesis import given
from support import QUIET, assert_close, distance, periodics, torus, velocity

import savns_numba as sv

pytestmark = pytest.mark.filterwarnings(QUIET)


def final(problem, steps, t_end=1, scheme="rk4", **options):
    return sv.simulate(
        problem, tau=t_end / steps, t_end=t_end, keep_fields=True, scheme=scheme, **options
    )


@given(periodics)
def test_rk4_with_a_buoyant_scalar_equals_the_twin(domain):
    domain = dataclasses.replace(domain, dealias=domain.dealias.replace("none", "2/3"))
    t, rng, tau = twins.twin_of(domain), np.random.default_rng(0), 2e-4
    u, theta = (
        t.project(rng.normal(size=(2, *domain.modes))),
        t.cut(rng.normal(size=(1, *domain.modes))),
    )
    scalar = sv.Scalar(0.3, initial=theta[0], buoyancy=(30, 70), source="u * scalar + 900 * t")
    result = final(sv.Problem(domain, 0.1, initial=u, scalar=scalar), 2, 2 * tau)

    def drift(both, time):
        u, theta = both[:2], both[2:]
        push = np.array([30, 70])[:, None, None] * (theta - theta.mean()) - t.convection(u, u)
        source = t.coarse(t.fine(u[:1]) * t.fine(theta)) + 900 * time
        return np.concatenate([t.project(push), source - t.convection(u, theta)])

    both, rates = np.concatenate([u, theta]), -np.array([0.1, 0.1, 0.3])[:, None, None] * t.k2
    for n in range(2):
        both = twins.rk4_step(t, both, n * tau, tau, rates, drift)
    assert_close(velocity(result), both[:2], 1e-10)
    assert_close(result.scalar, both[2], 1e-10)


def internal_wave(frequency):
    """A plane wave at 45° on the stratification N² = 2·frequency², and its v."""
    scalar = sv.Scalar(0.01, initial=0, buoyancy=(0, 2 * frequency**2), source="-v")
    problem = torus(viscosity=0.01, initial=sv.StreamFunction("1e-3 * cos(x + y)"), scalar=scalar)
    shape = 1e-3 * np.sin(problem.domain.x[:, None] + problem.domain.y)
    return problem, shape * np.cos(frequency) * np.exp(-0.02)


def test_an_internal_wave_is_of_fourth_order():
    problem, exact = internal_wave(2)
    coarse, fine = (distance(final(problem, n).v[0], exact) for n in (16, 32))
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.25)


def test_buoyancy_limits_steps_that_adapt():
    """The flow is far too slow to ask for any. The stratification is 1 at most."""
    scalar = sv.Scalar(0.01, initial="sin(y)", buoyancy=(0, 400))
    problem = torus(32, viscosity=0.01, initial=sv.StreamFunction("1e-6 * cos(x)"), scalar=scalar)
    adapted, reference = final(problem, 1, 0.5, cfl=0.8), final(problem, 400, 0.5)
    assert distance(velocity(adapted), velocity(reference)) < 1e-2
    assert adapted.steps_taken.item() < 50
    assert adapted.stable_tau.item() == pytest.approx(2 * np.sqrt(2) / 20, rel=0.02)


def test_a_stiff_mode_of_the_scalar_has_its_exact_variance():
    scalar = sv.Scalar(20, noise=sv.ModalNoise(["cos(x)"]), g=3)
    result = final(torus(8, scalar=scalar), 2, samples=2000)
    assert float((result.scalar[:, 0, 0] ** 2).mean()) == pytest.approx(9 / 40, rel=0.1)


@pytest.mark.parametrize(
    "domain", [sv.Box((24, 21)), sv.Channel((24, 21), walls=("free-slip", "no-slip"))]
)
@pytest.mark.parametrize("held", [{}, {"bottom": 1}, {"bottom": 1, "top": 0}])
def test_stream_carries_a_scalar_as_bdf2_does_and_at_its_own_order(domain, held):
    start = "cos(pi*y/2)^2 + sin(2*pi*x) * sin(pi*y)^2 / 3"
    scalar = sv.Scalar(0.05, initial=start, walls=held, buoyancy=(0, 9), source="t - scalar * v")
    problem = sv.Problem(domain, 0.05, scalar=scalar)
    coarse, fine, finest = (final(problem, n, 1, "stream") for n in (8, 16, 256))
    projected = final(problem, 2048, 1, "bdf2")
    for name in ("scalar", "v", "p"):
        assert distance(finest[name], projected[name]) < 2e-3
    assert distance(coarse.scalar, finest.scalar) > 7 * distance(fine.scalar, finest.scalar)


@pytest.mark.parametrize("scheme", ["stream", "stream2"])
def test_a_stratified_box_stays_at_rest_under_its_weight(scheme):
    scalar = sv.Scalar(0, initial="293 + y^3", buoyancy=(0, 10))
    result = final(sv.Problem(sv.Box(16), 0.01, scalar=scalar), 20, 1, scheme)
    y = result.y.values
    assert abs(velocity(result)).max() < 1e-11
    assert_close(result.p[0, 3] - result.p[0, 3, 0], 2930 * y + 2.5 * y**4, 1e-10)


@pytest.mark.parametrize(
    ("domain", "name"),
    [(sv.Box(12), "stream"), (sv.Channel(12), "stream"), (sv.Periodic(12), "rk4")],
)
def test_auto_is_the_scheme_that_it_stands_for(domain, name):
    problem = sv.Problem(domain, 0.1, force=("sin(2*pi*y)", 0))
    assert final(problem, 4, scheme="auto").identical(final(problem, 4, scheme=name))


def test_steps_that_adapt_need_no_tau(savns, tmp_path):
    problem, options = sv.preset("cavity", modes=16), {"t_end": 2, "scheme": "auto"}
    assert sv.simulate(problem, cfl=0.8, **options).identical(
        sv.simulate(problem, cfl=0.8, tau=0.02, **options)
    )
    with pytest.raises(sv.InputError, match="tau is missing; give it, or"):
        sv.simulate(problem, **options)
    (tmp_path / "a.toml").write_text('viscosity = 1\n[domain]\nkind = "box"\nmodes = 8\n', "utf-8")
    assert savns("run", "a.toml", "--t-end", 1, "--scheme", "auto", "--cfl", 0.8)[0] == 0


@pytest.mark.parametrize(
    ("times", "tau"),
    [
        ({"t_end": 3.1536e7}, 3.1536e7 / 316),
        ({"t_end": 3, "snapshots": [1, 2, 3]}, 1 / 34),
        ({"t_end": 3, "average": ("1/7", 3)}, 1 / 35),
        ({"t_start": 1000, "t_end": 1001}, 0.01),
    ],
)
def test_the_tau_that_is_left_out_suits_the_times(times, tau):
    assert sv.simulate(torus(8), scheme="auto", cfl=0.8, **times).tau == pytest.approx(tau)


def test_the_tau_that_is_left_out_is_that_of_the_checkpoint(tmp_path):
    options = {"scheme": "auto", "cfl": 0.8, "checkpoint": tmp_path / "c", "resume": True}
    assert [sv.simulate(torus(8), t_end=t, **options).tau for t in (1, 2)] == [0.01, 0.01]
