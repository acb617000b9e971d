"""Small things that several test files need."""

import os
import subprocess
import sys

import numpy as np
from hypothesis import strategies as st

import savns_numba as sv

QUIET = "ignore::savns_numba.SimulationWarning"

_sides = st.tuples(st.floats(0.3, 4), st.floats(0.3, 4))
_corners = st.tuples(st.floats(-2, 2), st.floats(-2, 2))
_counts = st.integers(8, 50) | st.sampled_from([8, 16, 24, 32, 40, 48, 64])
_modes = st.tuples(_counts, _counts)
boxes = st.builds(sv.Box, _modes, size=_sides, origin=_corners)
periodics = st.builds(
    sv.Periodic,
    _modes,
    size=_sides,
    origin=_corners,
    dealias=st.sampled_from(["2/3", "3/2", "none"]),
)
_walls = st.sampled_from(["no-slip", "free-slip"])
_rules = st.sampled_from(["2/3", "3/2", "none"])
plain_channels = st.builds(sv.Channel, _modes, size=_sides, origin=_corners, dealias=_rules)
channels = st.builds(
    sv.Channel,
    _modes,
    size=_sides,
    origin=_corners,
    walls=st.tuples(_walls, _walls),
    dealias=st.sampled_from(["2/3", "3/2"]),
)
_few = st.tuples(st.integers(8, 19), st.integers(8, 19))  # For twins with dense matrices.
small_domains = st.builds(sv.Box, _few, size=_sides, walls=st.tuples(*[_walls] * 4)) | st.builds(
    sv.Channel,
    _few,
    size=_sides,
    walls=st.tuples(_walls, _walls),
    dealias=st.sampled_from(["2/3", "3/2"]),
)
domains = boxes | periodics | channels


def assert_close(actual, expected, tolerance=1e-11, floor=0):
    """Equal to a tolerance relative to the largest expected value, or else to within `floor`."""
    expected = np.squeeze(expected)
    atol = max(tolerance * np.abs(expected).max(), floor)
    np.testing.assert_allclose(np.squeeze(actual), expected, rtol=0, atol=atol, equal_nan=False)


def torus(modes=16, **fields):
    return sv.Problem(**{"domain": sv.Periodic(modes, size=2 * np.pi), "viscosity": 0.5} | fields)


def start_of(problem, **options):
    """The first sample's velocity at t = 0."""
    return sv.Ensemble(problem, tau=1e-3, t_start=0, **options).velocity[0]


def distance(a, b):
    return float(np.linalg.norm(np.subtract(a, b)) / np.linalg.norm(b))


def velocity(result):
    return np.stack([result.u.values, result.v.values], axis=1)


def contents(path):
    """The bytes of a file, or of each file in a folder."""
    return {f.relative_to(path): f.read_bytes() for f in [path, *path.rglob("*")] if f.is_file()}


def python(*arguments, timeout=240, cwd=None, **environment):
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=os.environ | environment,
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=timeout,
        check=False,
    )


def without_seconds(result):
    """A result less the one variable that differs between equal runs."""
    return result.drop_vars("seconds", errors="ignore")
