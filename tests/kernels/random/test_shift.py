"""Shifted paths have the given coordinates, at any length of step."""

import numpy as np
import pytest
from support import assert_close, torus

import savns_numba as sv
from savns_numba.execution.driver import Driver
from savns_numba.execution.progress import Progress
from savns_numba.kernels.random.source import GivenPaths, areas_of, increments_of
from savns_numba.solver.directions import damped_directions
from savns_numba.solver.experiment import Experiment
from savns_numba.solver.normals import PATHS, Design, ListedPoints
from savns_numba.solver.runs import Run, Sampling
from savns_numba.solver.settings import Method

PROBLEM = torus(12, noise=sv.SineNoise(2), g="1 + sin(x)/2")
TAU, FIRST, STEPS = 1 / 512, 6, 600


def matrix_of(directions):
    """The directions as [direction, step, motion]."""
    each_step = np.repeat(directions.shapes, np.diff(directions.edges), axis=0)
    return each_step.T[:, :, None] * (directions.motions[:, None, None] == np.arange(4))


@pytest.mark.parametrize("for_difference", [False, True])
def test_the_directions_are_orthonormal(for_difference):
    directions = damped_directions(PROBLEM, TAU, range(FIRST, FIRST + STEPS), for_difference)
    rows = matrix_of(directions).reshape(len(directions.motions), -1)
    assert len(directions.edges) < STEPS and len(rows) > 20
    assert_close(rows @ rows.T, np.eye(len(rows)))


def final_velocity(sampling, run):
    def measure(solvers, outcomes, first):
        return {"u": solvers[0].fields(outcomes[0].states[-1], run.tau, "uv")}, {}

    experiment = Experiment(PROBLEM, Method("rk4"), sampling, (run,), measure)
    (driver := Driver(2, None, False)).prepare(experiment, 2, 0)
    driver.run(experiment, progress := Progress(), 2)
    return progress.tally.rows()["u"]


@pytest.mark.parametrize("ratio", [0.5, 1, 2])
def test_a_shifted_run_follows_the_path_that_numpy_shifts(ratio):
    directions, rng = (
        damped_directions(PROBLEM, TAU, range(FIRST, FIRST + STEPS), True),
        np.random.default_rng(0),
    )
    directions = directions._replace(rotation=np.linalg.qr(rng.standard_normal((5, 5)))[0])
    rows = matrix_of(directions)
    rows[:5] = np.tensordot(directions.rotation, rows[:5], 1)
    wanted, motions = rng.standard_normal((2, len(rows))), np.arange(4)
    tau, steps = TAU * ratio, range(int(FIRST / ratio), int((FIRST + STEPS) / ratio))
    increments, areas = [], []
    for i in range(2):
        white = increments_of(3, i, TAU, range(FIRST, FIRST + STEPS), motions) / TAU**0.5
        rises = np.tensordot(wanted[i] - np.tensordot(rows, white, 2), rows, 1) * TAU**0.5
        halves = np.repeat(rises / 4, 4, axis=0).reshape(len(steps), 2, -1, 4).sum(axis=2)
        increments.append(increments_of(3, i, tau, steps, motions) + halves.sum(axis=1))
        areas.append(areas_of(3, i, tau, steps, motions, 2) + (halves[:, 0] - halves[:, 1]) / 4)
    every = {PATHS: np.arange(len(rows))}
    run = Run(tau, (len(steps),), (), origin=steps.start, area_levels=2)
    assert_close(
        final_velocity(
            Sampling(3, design=Design(ListedPoints(wanted), every, every, directions)), run
        ),
        final_velocity(
            Sampling(3, given=GivenPaths(np.array(increments), np.array(areas), 2)), run
        ),
    )
