"""The pickles that each release wrote. They name modules and classes, which a move could break."""

import pickle
import subprocess
import sys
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


# The classes of the releases that can stand in a user's pickle, or in the index of a numba function
# that was cached with a grid among its arguments.
PICKLED_CLASSES = {
    "derivatives.linearization": "Gradient Tangent _Gradients",
    "ensemble.experiment": "Experiment",
    "ensemble.method": "Method",
    "ensemble.runs": "Run Sampling",
    "files.trajectories": "Trajectory",
    "kernels.fields.workspace": "Layout Work",
    "kernels.inputs.errors": "InputError",
    "kernels.inputs.naming": "Open",
    "kernels.inputs.signatures": "Asking",
    "kernels.jit.linking": "Link _Import",
    "kernels.jit.references": "Reference",
    "kernels.jit.team": "Team",
    "kernels.public.grid": "Grid Internals",
    "kernels.public.spreading": "Scratch",
    "kernels.public.stokes": "Stokes",
    "kernels.spaces.box.bordered": "Bordered",
    "kernels.spaces.box.space": "BoxSpace",
    "kernels.spaces.box.streams": "BoxStreams",
    "kernels.spaces.channel.space": "ChannelSpace",
    "kernels.spaces.channel.streams": "ChannelStreams",
    "kernels.spaces.periodic.fft": "Fft",
    "kernels.spaces.periodic.space": "PeriodicSpace",
    "kernels.spaces.stokes": "Stokes",
    "kernels.spaces.tables": "Tables",
    "kernels.terms.closure": "Leith Smagorinsky",
    "kernels.terms.noise": "Noise Separable",
    "kernels.terms.sine_modes": "SineNoise",
    "problem.definition": "Problem",
    "problem.descriptions": "_AlongWall",
    "problem.domains": "Box Channel Periodic",
    "problem.labelled.grids": "GridField",
    "problem.noises": "ModalNoise RingNoise SpectralNoise",
    "problem.parameters.binding": "Bound",
    "problem.parameters.values": "Numbered _Anchored",
    "problem.random_field": "RandomField",
    "problem.scalar": "Scalar",
    "problem.starts": "Earlier FramesFile Memory SavedVelocity StreamFunction Vorticity",
    "problem.transport": "TransportNoise",
    "studies.ensemble": "Ensemble",
}


def test_a_new_process_finds_each_class_under_the_name_that_a_release_pickled():
    globals_ = [
        f"csavns_numba.{module}\n{name}\n.".encode()
        for module, names in PICKLED_CLASSES.items()
        for name in names.split()
    ]
    code = f"import pickle; print(all(isinstance(pickle.loads(g), type) for g in {globals_}))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "True\n", done.stderr
