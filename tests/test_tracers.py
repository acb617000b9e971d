"""Several scalars, walls with a given flux, and scalars under transport noise."""

import dataclasses
import pickle

import numpy as np
import pytest
import xarray as xr
from scipy.linalg import expm
from support import QUIET, assert_close, torus

import savns_numba as sv
from savns_numba.files.cases import overlay

pytestmark = pytest.mark.filterwarnings(QUIET)

CASES = [
    (sv.Periodic(16), "tav"),
    (sv.Periodic(16), "rk4"),
    (sv.Channel(16), "bdf2"),
    (sv.Channel(16), "stream"),
]
each_scheme = pytest.mark.parametrize(("domain", "scheme"), CASES, ids=[s for _, s in CASES])
START = sv.StreamFunction("0.1 * sin(2*pi*x) * sin(pi*y)^4")
WAVE = "cos(2*pi*x) * cos(2*pi*y)"


@pytest.mark.breadth(2)
@each_scheme
def test_two_passive_scalars_each_do_what_they_would_alone(domain, scheme):
    terms = {
        "initial": WAVE,
        "source": "sin(t) - scalar^3",
        "noise": sv.SineNoise(2),
        "g": "scalar",
    }
    scalars = {"T": sv.Scalar(0.05, **terms), "dye": sv.Scalar(0.02, **terms)}
    increments = np.random.default_rng(0).normal(0, 0.02, (2, 20, 8))

    def advanced(scalar, own):
        problem = sv.Problem(domain, 0.05, initial=START, scalar=scalar)
        members = sv.Ensemble(problem, tau=0.0005, samples=2, scheme=scheme)
        members.advance(0.005, increments=own[:, :10])
        members = pickle.loads(pickle.dumps(members))  # It goes through the keys of a checkpoint.
        members.advance(0.005, increments=own[:, 10:])
        return members.fields()

    together = advanced(scalars, increments)
    alone = [
        advanced(s, increments[..., 4 * k : 4 * k + 4]) for k, s in enumerate(scalars.values())
    ]
    for name, own in zip(scalars, alone, strict=True):
        np.testing.assert_array_equal(together[name], own.scalar)
    for name, share in (("scalar_tail", 0), ("scalar_step_error", 1)):  # They share their checks.
        np.testing.assert_allclose(together[name], np.maximum(*(one[name] for one in alone)), share)


@pytest.mark.breadth(2)
@each_scheme
def test_a_reaction_conserves_its_sum(domain, scheme):
    def run(scalar):
        problem = sv.Problem(domain, 0.05, initial=START, scalar=scalar)
        return sv.simulate(problem, tau=0.001, t_end=0.05, scheme=scheme, keep_fields=True)

    a, b = sv.Scalar(0.02, initial=f"2 + {WAVE}"), sv.Scalar(0.02, initial=1)
    sources = {
        "A": dataclasses.replace(a, source="-5*A*B"),
        "B": dataclasses.replace(b, source="5*A*scalar"),
    }
    result, total = run(sources), run(dataclasses.replace(a, initial=f"3 + {WAVE}"))
    assert result.B.min() > 1.2
    assert_close(result.A + result.B, total.scalar[0], 1e-5)
    assert_close(((result.A + result.B) * result.weight).sum(), 3)


@pytest.mark.parametrize(("scheme", "tolerance"), [("rk4", 1e-8), ("bdf2", 1e-4), ("tav", 2e-2)])
@pytest.mark.breadth(2)
def test_salt_fingers_grow_as_linear_theory_says(scheme, tolerance):
    """An elevator mode solves the whole equations. Warm and salty water lies above."""
    heat = sv.Scalar(1, initial="0.1*sin(x)", buoyancy=(0, 7), source="-v")
    salt = sv.Scalar(0.05, buoyancy=(0, -7), source="-v/2", initial="0.2*sin(x)")
    problem = torus(8, viscosity=7, scalar={"T": heat, "S": salt})
    result = sv.simulate(problem, scheme=scheme, tau=0.005, t_end=4, keep_fields=True)
    exact = expm(4 * np.array([[-7, 7, -7], [-1, -1, 0], [-0.5, 0, -0.05]])) @ [0, 0.1, 0.2]
    assert exact[2] > 0.3
    assert_close([result[name][0, 2, 0] for name in "vTS"], exact, tolerance)


def test_salt_fingers_between_walls_in_kelvin():
    """The walls hold the gradients. A force may read the scalars in the place of their buoyancy."""
    heat = sv.Scalar(
        1, walls={"bottom": 290, "top": 291}, initial="290 + y + 1e-6*sin(pi*y)*sin(pi*x)"
    )
    salt = sv.Scalar(0.1, walls={"bottom": 35, "top": 36})
    channel = sv.Channel((8, 16), size=(2, 1), walls="free-slip")
    problem = sv.Problem(
        channel, 2, scalar={"T": heat, "S": salt}, force=(0, "900*(T - 290) - 600*(S - 35)")
    )
    result = sv.simulate(problem, scheme="auto", tau=0.002, t_end=2, records=4)
    k2 = 2 * np.pi**2
    rate = np.linalg.eigvals([[-2 * k2, 450, -300], [-1, -k2, 0], [-1, 0, -0.1 * k2]]).real.max()
    assert rate > 1
    assert_close(np.log(result.energy[0, -1] / result.energy[0, -2]), rate, 1e-5)


def test_named_scalars_in_results_files_and_studies(tmp_path):
    drawn = sv.Scalar(0.1, initial=lambda x, y, rng: rng.normal() + 0 * x)
    scalars = {
        "T": sv.Scalar(0.1, walls={"bottom": sv.Flux("cos(2*pi*x)"), "top": 1}, buoyancy=(0, 1)),
        "S": sv.Scalar(
            0.2, initial=np.ones((12, 12)), source="T", noise=sv.ModalNoise([np.ones((12, 12))])
        ),
    }
    problem = sv.Problem(sv.Channel(12), 0.1, initial=START, scalar=scalars)
    run = {"scheme": "bdf2", "tau": 0.01, "samples": 2, "keep_fields": True}
    frames = sv.Trajectory(tmp_path / "a.nc", 0.02, ["S"])
    own = {"product": "T * S", "same": lambda f: (f.weight * f.T * f.S).sum()}
    whole = sv.simulate(
        problem,
        t_end=0.08,
        average=(0, 0.08),
        probes=[(0, 1)],
        diagnostics=own,
        trajectory=frames,
        **run,
    )
    assert_close(whole.product, whole.same)
    assert_close(whole.T_probe, 1)
    assert_close(sv.load(frames.path).S[:, -1], whole.S)
    assert {"T_flux", "S_variance", "covariance_T_S", "S_dissipation_average"} <= set(whole)
    assert len(sv.plot(whole).axes) > 10
    sv.save(half := sv.simulate(problem, t_end=0.04, **run), tmp_path / "half.nc")
    xr.testing.assert_identical(
        sv.simulate(sv.load_problem(tmp_path / "half.nc"), t_end=0.04, **run), half
    )
    later = sv.simulate(dataclasses.replace(problem, initial=half), t_start=0.04, t_end=0.08, **run)
    assert_close(later.S, whole.S, 1e-11)
    assert sv.verify(problem, tau=0.01, t_end=0.04, samples=2).S_error_tau > 0
    members = sv.Ensemble(torus(8, scalar={"a": drawn, "b": drawn}), tau=0.1)
    assert not np.allclose(*members.scalar.values())
    members.scalar["b"] = 3
    assert_close(members.scalar["b"], 3)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"scalar": {"u": sv.Scalar(1)}}, "taken in expressions"),
        ({"scalar": {"T": sv.Scalar(1), "T_mean": sv.Scalar(1)}}, "results already use"),
        ({"scalar": {"energy": sv.Scalar(1)}}, "results already use"),
        ({"scalar": {"T": sv.Scalar(1)}, "force": ("scalar", 0)}, "write an expression in T"),
        (
            {"scalar": {"T": sv.Scalar("T")}, "parameters": {"T": 1}},
            "both a scalar and a parameter",
        ),
    ],
)
def test_a_name_that_would_have_two_meanings_is_refused(terms, words):
    with pytest.raises(sv.InputError, match=words):
        sv.simulate(torus(8, **terms), tau=0.1, t_end=0.1)


@pytest.mark.parametrize("scheme", ["stream", "tav"])
@pytest.mark.parametrize(
    "domain", [sv.Channel((8, 16), size=(2, 3)), sv.Box((15, 16), size=(2, 3))]
)
@pytest.mark.breadth(2)
def test_a_wall_has_its_given_flux(domain, scheme):
    def run(**scalar):
        problem = sv.Problem(domain, 1, scalar=sv.Scalar(0.5, **scalar))
        return sv.simulate(problem, scheme=scheme, tau=0.01, t_end=0.5, keep_fields=True)

    steady = run(walls={"bottom": sv.Flux(3), "top": 300})
    assert_close(steady.scalar[0], np.tile(300 + 6 * (3 - domain.y), (domain.modes[0], 1)))
    warming = run(walls={"top": sv.Flux(3)}, initial="y^2")
    assert_close(warming.scalar[0], np.tile(domain.y**2 + 0.5, (domain.modes[0], 1)), 1e-9)
    assert_close(warming.scalar_flux.sel(wall="top"), 3, 1e-9)


@pytest.mark.parametrize("scheme", ["rk4", "tav", "bdf2"])
@pytest.mark.breadth(2)
def test_the_mean_dye_diffuses_under_transport_noise(scheme):
    transport = sv.TransportNoise.kraichnan(0.2, largest_wavenumber=2)
    problem = torus(24, transport=transport, scalar=sv.Scalar(0.05, initial="sin(x)"))
    own = {"amplitude": "2 * scalar * sin(x)"}
    result = sv.simulate(problem, scheme=scheme, tau=0.01, t_end=1, samples=200, diagnostics=own)
    mean = sv.mean(result.amplitude[:, -1])
    assert abs(mean.estimate - np.exp(-0.25)) < 3.5 * mean.standard_error < 0.03


@pytest.mark.parametrize(("scheme", "tolerance"), [("stream", 1e-6), ("bdf2", 3e-3)])
def test_a_dye_between_held_walls_is_moved_by_the_noise(scheme, tolerance):
    """A shear moves it along x by the distance βy(1 - y), and its source sees the flow alone."""
    dye = sv.Scalar(0, initial="sin(2*pi*x)", walls={"top": "sin(2*pi*x)"}, source="u")
    problem = sv.Problem(
        sv.Channel((8, 24)), 1, transport=sv.TransportNoise([("y*(1 - y)", 0)]), scalar=dye
    )
    increments = np.random.default_rng(0).normal(0, 0.03, (1, 100, 1))
    result = sv.simulate(problem, scheme=scheme, tau=0.001, t_end=0.1, increments=increments)
    exact = np.sin(2 * np.pi * (result.x - increments.sum() * result.y * (1 - result.y)))
    assert_close(result.scalar_mean[-1], exact, tolerance)


def test_a_trajectory_takes_a_scalar_before_a_field_of_nearly_its_name(tmp_path):
    frames = sv.Trajectory(tmp_path / "a.nc", 0.1, ["P", "Vorticity"])
    sv.simulate(
        torus(8, scalar={"P": sv.Scalar(1, initial=3)}), tau=0.1, t_end=0.1, trajectory=frames
    )
    assert_close((stored := sv.load(frames.path)).P, 3)
    assert "vorticity" in stored and sv.plot(stored[["P"]]).axes


def test_a_change_of_one_named_scalar_keeps_the_rest_of_it():
    base = {"scalar": {"T": {"diffusivity": 1, "initial": 2}, "S": {"diffusivity": 3}}}
    merged = overlay(base, {"scalar": {"T": {"diffusivity": 4}}})["scalar"]
    assert merged == {"T": {"diffusivity": 4, "initial": 2}, "S": {"diffusivity": 3}}
    assert overlay({"scalar": {"diffusivity": 1}}, base) == base


def test_a_scalar_of_another_name_is_not_lost_silently():
    first = sv.simulate(torus(8, scalar=sv.Scalar(1, initial=3)), tau=0.1, t_end=0.1)
    with pytest.warns(sv.RestartWarning, match="C does not go on from the result"):
        sv.Ensemble(torus(8, initial=first, scalar={"C": sv.Scalar(1)}), tau=0.1, t_start=0.1)


def test_the_functions_of_a_named_scalar_are_checked_under_its_name():
    def run(source):
        scalars = {"T": sv.Scalar(1), "S": sv.Scalar(1, source=source)}
        sv.simulate(torus(scalar=scalars), tau=0.01, t_end=0.01)

    with pytest.warns(sv.InputWarning, match=r"S: source: .* calls its arguments \(t, x, y\)"):
        run(lambda t, x, y: 0 * x)
    with pytest.raises(sv.InputError, match="S: source: some values at t = 0 are not finite"):
        run("1 / t")


@pytest.mark.breadth(2)
@each_scheme
def test_a_closure_reads_a_scalar_by_its_name(domain, scheme):
    def run(name, scalar):
        problem = sv.Problem(domain, 0.01, initial=START, scalar=scalar, closure=f"0.02 * {name}^2")
        return sv.simulate(problem, scheme=scheme, tau=0.002, t_end=0.02)

    dye = sv.Scalar(0.01, initial=WAVE)
    named = run("S", {"T": sv.Scalar(0.1, initial=1), "S": dye})
    assert named.eddy_dissipation.min() > 0
    assert_close(named.u_mean, run("scalar", dye).u_mean)
