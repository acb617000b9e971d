"""Functions that have a meaning on their own grid alone, and starts that a grid just holds."""

import dataclasses
import warnings

import numpy as np
import pytest
from support import QUIET, assert_close, start_of, torus

import savns_numba as sv
from savns_numba.problem.definition import on_grid

RUN = {"scheme": "auto", "tau": 0.01, "t_end": 0.02, "threads": 1}


def warnings_of(problem):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sv.Ensemble(problem, tau=0.01, scheme="auto", threads=1)
    return " ".join(str(warning.message) for warning in caught)


def filtered(x, y, rng):
    """White noise, less its mean and all waves above k = 3."""
    k = np.hypot(*np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in x.shape), indexing="ij"))
    return np.fft.ifft2(np.fft.fft2(rng.normal(size=x.shape)) * (k > 0) * (k <= 3)).real


def seeded(x, y):
    return filtered(x, y, np.random.default_rng(1))


def shear(x, y):
    """Its steps are those of a uniform grid."""
    return np.sin(2 * np.pi * np.arange(y.shape[1]) / y.shape[1]) + 0 * x, 0


WHOLE = {
    "vorticity": {"initial": sv.Vorticity(filtered)},
    "stream function": {"initial": sv.StreamFunction(filtered)},
    "velocity": {"initial": shear},
    "component": {"initial": (lambda x, y: shear(x, y)[0], 0)},
    "scalar": {"initial": ("sin(y)", 0), "scalar": sv.Scalar(0.1, initial=filtered)},
    "pressure": {"initial": ("sin(y)", 0), "initial_pressure": seeded},
    "noise": {"noise": sv.ModalNoise([shear, (seeded, 0)])},
    "transport": {"initial": (0, "sin(x)"), "transport": sv.TransportNoise([shear])},
    "parameter": {"force": ("f", 0), "parameters": {"f": filtered}},
}


@pytest.mark.parametrize("name", WHOLE)
def test_a_smooth_field_of_the_whole_grid_is_not_lost(name):
    assert not warnings_of(torus(24, **WHOLE[name]))


@pytest.mark.parametrize("name", ["vorticity", "velocity", "noise", "parameter"])
def test_it_is_the_same_field_on_a_finer_grid(name):
    assert sv.verify(torus(24, **WHOLE[name]), samples=2, **RUN).error_modes < 1e-3


def test_a_coarser_grid_cuts_it_and_a_formula_is_evaluated_anew():
    rough = torus(32, initial=lambda x, y: (shear(x, y)[0] + np.sin(10 * y), 0))
    assert_close(start_of(on_grid(rough, (8, 8)))[0, 0], np.sin(np.arange(8) * np.pi / 4))
    aliased = torus(8, initial=lambda x, y, rng: (rng.normal() * np.sin(9 * y), 0))
    assert np.abs(np.fft.rfft(start_of(on_grid(aliased, (32, 32)))[0, 0])).argmax() == 9


def test_what_the_grid_does_lose_is_still_told():
    white = sv.Vorticity(lambda x, y, rng: rng.normal(size=x.shape))
    aliased = sv.Vorticity(lambda x, y, rng: rng.normal() * np.sin(17 * y))
    for start in (white, aliased):
        assert "cannot hold the initial vorticity" in warnings_of(torus(initial=start))


def test_a_lid_and_a_wall_may_count_their_points():
    def wave(x):
        return np.sin(2 * np.pi * np.arange(len(x)) / len(x)).reshape(x.shape)

    heated = sv.Scalar(1, walls={"top": lambda x, y: wave(x), "bottom": 0})
    assert "lid" not in warnings_of(sv.Problem(sv.Channel(16, lid=wave), 1))
    assert "top wall" not in warnings_of(sv.Problem(sv.Channel(16), 1, scalar=heated))


@pytest.mark.parametrize(
    ("domain", "start"),
    [
        (sv.Box(14), sv.StreamFunction("sin(pi*x)^2 * sin(2*pi*y)^2 * (1 + x)")),
        (sv.Channel(14), sv.StreamFunction("sin(2*pi*x) * sin(2*pi*y)^2")),
        (sv.Box(12), sv.Vorticity("cos(4*pi*x) * sin(2*pi*y)^2 + sin(2*pi*x)^2 * cos(4*pi*y)")),
    ],
)
def test_a_start_that_keeps_to_the_walls_blames_the_grid(domain, start):
    said = warnings_of(sv.Problem(domain, 0.1, initial=start))
    assert "not resolved well enough" in said and "no-slip" not in said
    slipping = sv.Problem(domain, 0.1, initial=type(start)("sin(2*pi*x) * sin(2*pi*y)"))
    assert "breaks the no-slip" in warnings_of(slipping)


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("scheme", ["tav", "stream"])
@pytest.mark.parametrize(
    "domain", [sv.Box(16, lid=1), sv.Box(16, lid="sin(pi*x)^2"), sv.Channel(16, lid="sin(2*pi*x)")]
)
def test_an_array_under_a_lid_starts_as_its_result_does(domain, scheme):
    problem, options = sv.Problem(domain, 0.05), {"tau": 0.01, "scheme": scheme, "threads": 1}
    result = sv.simulate(problem, t_end=0.5, keep_fields=True, **options)
    u = np.array([result.u[0], result.v[0]])
    plain, whole = (dataclasses.replace(problem, initial=start) for start in (u, result))
    assert_close(start_of(plain, scheme=scheme), expected := start_of(whole, scheme=scheme), 1e-9)
    assert "projected" not in warnings_of(plain)
    (members := sv.Ensemble(problem, **options)).velocity = u
    assert_close(members.velocity, expected, 1e-9)


@pytest.mark.filterwarnings(QUIET)
def test_a_start_that_slips_elsewhere_keeps_its_speed_along_the_lid():
    channel = sv.Channel(24, lid="sin(2*pi*x)")
    problem = sv.Problem(channel, 1, initial=sv.StreamFunction("sin(2*pi*x) * y * (y - 1)"))
    u = start_of(problem)[0]
    assert_close(u[:, -1], np.sin(2 * np.pi * channel.x), 0.1)
    assert np.abs(u[:, 0]).max() < 1e-9 and "breaks the no-slip" in warnings_of(problem)


def test_a_field_that_has_underflowed_is_not_said_to_be_lost():
    assert "cannot hold" not in warnings_of(torus(force=("1e-323 * sin(y)", 0)))
