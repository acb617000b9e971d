"""The state holds a list of tracers, and the schemes, the monitor and the files loop over it."""

import pickle

import numpy as np
import pytest

import savns_numba as sv
from savns_numba.kernels.monitors.ledger import TRACK_LENGTH, tracer_tracks
from savns_numba.physics.scalar import tracer_terms
from savns_numba.problem.definition import ARGUMENTS

CASES = [
    (sv.Periodic(16), "tav"),
    (sv.Periodic(16), "rk4"),
    (sv.Channel(16), "bdf2"),
    (sv.Channel(16), "stream"),
]


def scalar(diffusivity):
    terms = {"source": "sin(t) - scalar^3", "noise": sv.SineNoise(2), "g": "scalar"}
    return sv.Scalar(diffusivity, initial="cos(2*pi*x) * cos(2*pi*y)", **terms)


def advanced(domain, scheme, diffusivity):
    start = sv.StreamFunction("0.1 * sin(2*pi*x) * sin(pi*y)^4")
    problem = sv.Problem(domain, 0.05, initial=start, scalar=scalar(diffusivity))
    members = sv.Ensemble(problem, tau=0.0005, samples=2, scheme=scheme)
    members.advance(0.005)
    members = pickle.loads(pickle.dumps(members))  # It goes through the keys of a checkpoint.
    members.advance(0.005)
    return members._simulation


def state_of(simulation, name):
    """A tracer's fields, and what the monitor has found of it."""
    basis, batch = simulation.solver.tracers[name], simulation.batch
    first, _ = tracer_tracks(basis.slots.number)
    return np.array(basis.state(batch.fields)), batch.ledger[:, first : first + 2 * TRACK_LENGTH]


@pytest.mark.breadth(2)
@pytest.mark.parametrize(("domain", "scheme"), CASES, ids=[scheme for _, scheme in CASES])
def test_two_passive_tracers_each_do_what_they_would_alone(domain, scheme, monkeypatch):
    alone = {"scalar": advanced(domain, scheme, 0.05), "dye": advanced(domain, scheme, 0.02)}

    def both(given, problem):
        yield from tracer_terms("scalar", given, problem)
        yield from tracer_terms("dye", scalar(0.02), problem)

    monkeypatch.setitem(ARGUMENTS, "scalar", ARGUMENTS["scalar"]._replace(terms=both))
    together = advanced(domain, scheme, 0.05)
    for name, simulation in alone.items():
        (fields, errors), (expected, its_errors) = (
            state_of(together, name),
            state_of(simulation, "scalar"),
        )
        np.testing.assert_array_equal(fields, expected)
        np.testing.assert_array_equal(errors, its_errors)
    assert not np.allclose(state_of(together, "dye")[0], state_of(together, "scalar")[0])
