"""The pilot of Sobol' sampling, which rotates its directions towards the flow's own response.

Sobol' points integrate functions of their first few coordinates best. So those are given to the
combinations of directions that change the flow and its energy the most. The others stay nearly as
they were, since the energy is close to a sum of functions of one of them each.
"""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from ..execution.driver import Driver
from ..execution.progress import Progress
from ..files.checkpoints import Checkpoint
from ..kernels.jit.compiling import Array
from ..solver.directions import Directions
from ..solver.experiment import Experiment, Measured, Outcome
from ..solver.initial import POOLED
from ..solver.normals import PATHS, Design, ListedPoints
from ..solver.runs import Sampling
from ..solver.solver import Solver
from ..system.limits import serial_blas

_PILOT_DIRECTIONS = 128  # Each gets one sample.
_COMBINATIONS = 8  # Of those, that the pilot finds for a single run,
_COMBINATIONS_OF_PAIRS = 48  # and for the difference of two, which is made of many products.
_MOST_POINTS = 48  # Along each axis, at which the pilot reads the fields.
_CHAOTIC = 10.0
"""The square of a linear response over the true spread, above which a pilot has nothing to find."""


def _final_fields(solvers: list[Solver], outcomes: list[Outcome], first_sample: int) -> Measured:
    """The velocity and any scalar at the end of each run, weighted for the L² product."""
    rows = {}
    for k, (solver, (run, _, states)) in enumerate(zip(solvers, outcomes, strict=True)):
        domain = solver.problem.domain
        sx, sy = (math.ceil(n / _MOST_POINTS) for n in domain.modes)
        weights = domain.weights[::sx, ::sy] / domain.weights[::sx, ::sy].sum()
        for name, names in (("velocity", "uv"), *((name, [name]) for name in solver.tracers)):
            fields = solver.fields(states[-1], run.tau, names)[..., ::sx, ::sy]
            rows[f"field/{name}/{k}"] = (fields * np.sqrt(weights)).reshape(len(fields), -1)
    return rows, {}


def _responses(
    driver: Driver, experiment: Experiment, directions: Directions, coordinates: Array
) -> dict[str, list[Array]]:
    """The `_final_fields` of each run, of one member on paths that have only these coordinates."""
    every = {PATHS: np.arange(len(directions.motions))}
    design = Design(ListedPoints(coordinates, POOLED), every, every, directions, is_pilot=True)
    runs = tuple(
        run._replace(
            stops=run.stops[-1:], records=(), checked=False, averaged=(0, 0), averages=None
        )
        for run in experiment.runs
    )
    sampling = Sampling(experiment.sampling.seed, POOLED, design=design)
    pilot = Experiment(experiment.problem, experiment.method, sampling, runs, _final_fields)
    driver.run(pilot, progress := Progress(), len(coordinates), label="Pilot")
    found: dict[str, list[Array]] = {}
    for key, rows in progress.tally.rows().items():
        if key.startswith("field/"):
            found.setdefault(key.split("/")[1], []).append(rows)
    return found


def _is_chaotic(respond: Callable[[Array], dict[str, list[Array]]], count: int) -> bool:
    """Whether a small change of the path, scaled up, would change the flow more than a new path."""
    first, second = np.random.default_rng(0).standard_normal((2, count))
    small = 0.01
    responses = respond(np.array([first, first + small * second, second]))
    ratios = [
        np.sum((near - one) ** 2) / small**2 / (np.sum((other - one) ** 2) / 2)
        for (one, near, other), *_ in responses.values()
        if (other != one).any()
    ]
    return not any(ratio < _CHAOTIC for ratio in ratios)


def _basis_from(leading: Array) -> Array:
    """Orthonormal rows that begin with these, up to sign, and otherwise stay close to the axes.

    Each vector replaces the nearest row that is left, by a Householder reflection.
    """
    rest = np.eye(leading.shape[1])
    for vector in leading:
        parts = rest @ vector
        nearest = np.abs(parts).argmax()
        parts[nearest] += math.copysign(1, parts[nearest])
        rest = np.delete(rest - np.outer(parts, 2 * (parts @ rest) / (parts @ parts)), nearest, 0)
    return np.vstack([leading, rest])


def _rotation(driver: Driver, experiment: Experiment, directions: Directions) -> Array:
    """The matrix that rotates the leading directions into those of the largest response.

    With the gradient g and the Hessian H of a field's square, they are the eigenvectors of
    H/‖H‖ + 4ggᵀ/(|g|² + ‖H‖²). So g comes first unless it makes less than a quarter of the
    variance. For a fine and a coarse run, g and H are those of their difference.
    """
    total = len(directions.motions)
    respond = functools.partial(_responses, driver, experiment, directions)
    with np.errstate(all="ignore"), serial_blas():
        if _is_chaotic(respond, total):
            return directions.rotation
        count = min(total, _PILOT_DIRECTIONS)
        form = np.zeros((count, count))
        for runs in respond(np.eye(count + 1, total, -1)).values():
            signed = [
                (sign, rows[0], rows[1:] - rows[0])
                for sign, rows in zip((1, -1), runs, strict=False)
            ]
            # The gradient and the Hessian of the field's square, by the coordinates.
            gradient = sum(sign * (changes @ base) for sign, base, changes in signed)
            hessian = sum(sign * (changes @ changes.T) for sign, _, changes in signed)
            linear, quadratic = np.outer(gradient, gradient), np.sum(hessian**2)
            form += hessian / (math.sqrt(quadratic) or 1)
            form += 4 * linear / ((np.trace(linear) + quadratic) or 1)
        if not np.isfinite(form).all():
            return directions.rotation
        values, vectors = np.linalg.eigh(form)
    leading = _COMBINATIONS if len(experiment.runs) == 1 else _COMBINATIONS_OF_PAIRS
    return _basis_from(vectors.T[np.argsort(-np.abs(values), kind="stable")][:leading])


def piloted(
    experiment: Experiment, driver: Driver, checkpoint: Checkpoint, name: str
) -> Experiment:
    """The experiment, with its directions rotated by a pilot. The checkpoint keeps that by name."""
    if not (design := experiment.sampling.design) or not (directions := design.directions):
        return experiment
    found = checkpoint.remembered(
        f"{name}/pilot", lambda: {"rotation": _rotation(driver, experiment, directions)}
    )
    design = dataclasses.replace(design, directions=directions._replace(rotation=found["rotation"]))
    return dataclasses.replace(
        experiment, sampling=dataclasses.replace(experiment.sampling, design=design)
    )
