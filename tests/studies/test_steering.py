"""Reading and setting an ensemble's stream function and vorticity, and its Brownian paths."""

import numpy as np
import pytest
from support import QUIET, assert_close

import savns_numba as sv

PSI = "sin(pi*x)^2 * sin(pi*y)^2"
FLOWS = [
    (sv.Box((26, 23)), PSI),
    (sv.Channel((12, 23)), f"{PSI} + y^2 * (3 - 2*y)"),
    (sv.Channel((12, 23), walls=("free-slip", "no-slip")), f"{PSI} + y * (3 - y^2)"),
    (sv.Periodic((12, 15)), "sin(2*pi*x) * cos(4*pi*y)"),
]


def values(text, domain):
    names = vars(np) | {"x": domain.x[:, None], "y": domain.y}
    return eval(text.replace("^", "**"), names)


def members(domain, psi, scheme="auto", **terms):
    problem = sv.Problem(domain, 0.05, initial=sv.StreamFunction(psi), **terms)
    return sv.Ensemble(problem, tau=1e-3, samples=3, scheme=scheme)


@pytest.mark.parametrize(("domain", "psi"), FLOWS)
def test_the_stream_function_is_that_of_the_start(domain, psi):
    assert_close(members(domain, psi).stream_function[2], values(psi, domain), 1e-8)


@pytest.mark.parametrize("name", ["stream_function", "vorticity"])
@pytest.mark.parametrize(("domain", "psi"), FLOWS)
def test_either_field_gives_a_fluid_at_rest_the_whole_flow(domain, psi, name):
    moving, still = members(domain, psi), members(domain, "0")
    setattr(still, name, getattr(moving, name) * np.array([1, 2, 0])[:, None, None])
    assert_close(still.velocity, moving.velocity * np.array([1, 2, 0])[:, None, None, None], 1e-8)


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("name", ["stream_function", "vorticity"])
@pytest.mark.parametrize("scheme", ["tav", "bdf2", "auto"])
@pytest.mark.parametrize(("domain", "psi"), FLOWS[::3])
def test_members_that_are_left_alone_keep_their_bits(domain, psi, scheme, name):
    first, second = (members(domain, psi, scheme, noise=sv.SineNoise(2)) for _ in range(2))
    first.advance(0.005)
    second.advance(0.005)
    field = getattr(first, name)
    field[1] *= 1.01
    setattr(first, name, field)
    assert_close(getattr(first, name), field, 1e-4)
    first.advance(0.005)
    second.advance(0.005)
    np.testing.assert_array_equal(first.velocity[::2], second.velocity[::2])


def test_a_uniform_flow_outlives_a_new_stream_function():
    ensemble = members(sv.Periodic(12), "3*y")
    ensemble.stream_function = "sin(2*pi*y)"
    assert_close(ensemble.probe([(0.3, 0.5)])[0], [3 - 2 * np.pi, 0])


@pytest.mark.parametrize(("domain", "psi"), FLOWS)
def test_probes_read_what_simulate_records(domain, psi):
    ensemble, points = members(domain, psi), [(0.3, 0.2), (1, 0.77), (0, 0)]
    problem = sv.Problem(domain, 0.05, initial=sv.StreamFunction(psi))
    result = sv.simulate(problem, tau=1e-3, t_end=0.004, scheme="auto", probes=points)
    ensemble.advance(0.004)
    assert_close(ensemble.probe(points)[1], [result.u_probe[0, -1], result.v_probe[0, -1]])


def test_a_bad_field_is_refused_and_changes_nothing():
    ensemble = members(*FLOWS[0])
    before = ensemble.velocity
    for bad, words in (
        (np.zeros((2, 26, 23)), "2 fields for 3"),
        (np.full((26, 23), np.nan), "finite"),
    ):
        with pytest.raises(sv.InputError, match=f"vorticity: .*{words}"):
            ensemble.vorticity = bad
    with pytest.raises(sv.InputError, match="outside the box"):
        ensemble.probe([(2, 0)])
    np.testing.assert_array_equal(ensemble.velocity, before)
