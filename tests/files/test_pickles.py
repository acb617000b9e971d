"""The pickles that each release wrote. They name modules and classes, which a move could break."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from support import QUIET, assert_close

import savns_numba as sv

pytestmark = pytest.mark.filterwarnings(QUIET)
each_case = pytest.mark.parametrize(
    "path",
    sorted((Path(__file__).parents[1] / "fixtures/pickles").glob("*/*.npz")),
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)


def unpickled(path, kind):
    return pickle.loads(path.with_suffix(f".{kind}.pickle").read_bytes())


@each_case
@pytest.mark.breadth(4)
def test_an_ensemble_goes_on_as_it_did_in_its_release(path):
    members, released = unpickled(path, "ensemble"), np.load(path)
    assert members.time == 0.03
    assert_close(members.velocity, released["pickled"], 1e-13)
    members = pickle.loads(pickle.dumps(members))
    members.advance(0.03)
    assert_close(members.velocity, released["later"], 1e-9)
    if "later_scalar" in released:
        assert_close(members.scalar, released["later_scalar"], 1e-9)


@each_case
@pytest.mark.breadth(4)
def test_a_problem_gives_the_flow_that_it_gave_in_its_release(path):
    method = unpickled(path, "ensemble").fields().attrs
    paths = [3, 3] if path.stem == "basin" else None
    run = {"tau": 0.01, "t_end": 0.03, "samples": 2, "keep_fields": True, "paths": paths}
    result = sv.simulate(unpickled(path, "problem"), scheme=method["scheme"], **run)
    if (path.parent.name, path.stem) == ("1.1.0", "transport"):  # Its seed now draws other paths.
        assert (result.attrs["problem"], result.u.shape) == (method["problem"], (2, 12, 12))
    else:
        assert_close(result.u, np.load(path)["pickled"][:, 0], 1e-9)
