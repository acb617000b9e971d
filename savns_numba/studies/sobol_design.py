"""Setting a study up for Sobol' sampling, and telling what that has gained."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from ..compat import Arrays
from ..errors import InputError, InputWarning, warn
from ..execution.tally import Moments, RunningStatistics, Statistics, merged, of_replicates
from ..files.checkpoints import Checkpoint
from ..options.types import Variables
from ..problem.definition import Problem
from ..problem.parameters.values import numbered
from ..results.tables import GAINS
from ..solver.directions import Directions, damped_directions
from ..solver.experiment import Experiment
from ..solver.initial import POOLED
from ..solver.normals import PATHS, Design, interleaved, random_inputs
from ..solver.runs import Groups
from ..solver.sobol import MOST_SAMPLES, REPLICATES, SobolPoints

_MOST_NORMALS = 128  # Of one parameter or start that come from Sobol' points.
_FEWEST_POINTS = 32  # In a replicate. With fewer, the pilot costs about as much as is gained.


def _both_ways(groups: Sequence[Moments]) -> tuple[Statistics, Statistics]:
    """The statistics of replicates as if their samples were independent, and as they are."""
    nodes = [one.total() for one in groups]
    return Moments([functools.reduce(merged, nodes)]).result(), of_replicates(nodes)


def sobol_gains(tally: RunningStatistics, experiment: Experiment) -> Variables:
    """The variance that as many independent samples would leave, over that of the replicates."""
    rows, of_energy, weights = tally.rows(), RunningStatistics(), experiment.problem.domain.weights
    of_energy.add(rows, {"energy": rows["energy"][:, -1]}, experiment.sampling.groups)
    energy = _both_ways(of_energy.by_group()["energy"])
    fields = _both_ways(tally.by_group()["snapshots"])
    errors = {
        "gain_energy": [one.mean_se**2 for one in energy],
        "gain_mean": [weights * one.mean_se[-1, :2] ** 2 for one in fields],
        "gain_variance": [weights * (one.std * one.std_se)[-1, :2] ** 2 for one in fields],
    }
    with np.errstate(all="ignore"):
        return {
            name: (
                (),
                plain.sum() / own.sum(),
                f"how many plain samples one is worth, for the last {GAINS[name]}",
            )
            for name, (plain, own) in errors.items()
        }


def check_count(first_sample: int, samples: int, period: int) -> None:
    """Warn if the samples are very few, or are no power of two times the `list_period`."""
    cycle, fewest = REPLICATES * period, REPLICATES * _FEWEST_POINTS
    lower = cycle * 2 ** max(math.floor(math.log2(samples / cycle)), 0)
    if samples < fewest:
        reason, advice = f"gains little from {samples} samples", f"samples={fewest} or {2 * fewest}"
    elif samples != lower:
        reason = f"loses much of its gain unless samples is {cycle} times a power of two"
        advice = f"samples={lower} or {2 * lower}"
    elif first_sample % samples:
        reason = "loses much of its gain unless first_sample is a multiple of samples"
        advice = f"first_sample={-(-first_sample // samples) * samples}"
    else:
        return
    warn(InputWarning, f"sobol sampling {reason}; take {advice}")


def check_sobol(problem: Problem, last_sample: int = 0) -> None:
    """Refuse a problem that Sobol' points cannot sample."""
    if not problem.is_stochastic:
        raise InputError(
            "sobol sampling needs a noise, or a start or a parameter that is drawn; add one, or "
            "leave out sampling"
        )
    if getattr(problem.initial, "earlier", None) and (problem.starts or 1) > 1:
        raise InputError(
            "sobol sampling cannot go on from several samples of an earlier run, which have made "
            "their draws; select one of them, or leave out sampling"
        )
    if last_sample >= MOST_SAMPLES:
        raise InputError(f"sobol sampling has {MOST_SAMPLES} samples in all; lower first_sample")


def with_sobol_points(
    experiment: Experiment, checkpoint: Checkpoint, name: str, members: int = 1
) -> Experiment:
    """The experiment, with the leading normals of its samples taken from Sobol' points.

    So many listed `members` in a row share a point. The checkpoint keeps the directions by `name`.
    """
    problem, sampling, run = experiment.problem, experiment.sampling, experiment.runs[0]
    places = {one.name: one.places[:_MOST_NORMALS] for one in random_inputs(problem)}

    def choose() -> Arrays:
        steps = range(run.origin, run.origin + run.stops[-1])
        found = damped_directions(problem, run.tau, steps, experiment.runs[-1].tau > run.tau)
        return {"edges": found.edges, "shapes": found.shapes, "motions": found.motions}

    directions = None
    if problem.has_noise:
        directions = Directions(run.tau, **checkpoint.remembered(f"{name}/directions", choose))
        places[PATHS] = np.arange(len(directions.motions))
    # A run that goes on from another, and each level of `mlmc`, needs a scrambling of its own.
    key = sampling.seed, sampling.first_sample // POOLED, run.origin
    points = SobolPoints(max(sum(map(len, places.values())), 1), key, members)
    design = Design(points, places, interleaved(places), directions)
    groups = Groups(REPLICATES, members, are_replicates=True)
    return dataclasses.replace(
        experiment, sampling=dataclasses.replace(sampling, design=design, groups=groups)
    )


def list_period(problem: Problem) -> int:
    """The length of a pattern that the listed parameters repeat for each replicate, or else 1.

    Its members must share a point, or the replicates could each get another value.
    """
    lists = (numbered(value, 0) for value in (problem.parameters or {}).values())
    rows = list(zip(*(values for values in lists if isinstance(values, tuple)), strict=True))
    return next((n for n in range(1, len(rows) // REPLICATES + 1) if rows[n:] == rows[:-n]), 1)
