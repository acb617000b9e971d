"""A run that starts from an earlier one's output takes over its time, its paths and its scalar."""

import dataclasses
from typing import Any

from ..errors import warn
from ..problem.definition import Problem
from ..problem.starts import SavedVelocity
from ..problem.times import fits, whole_steps
from ..problem.velocities import at_time
from .initial import with_enough_starts


def _at_t_start(start: SavedVelocity, tau: float, t_start: Any) -> tuple[SavedVelocity, bool]:
    """The field to start from, and whether the clock goes on from its time.

    If it does not, that draws a warning unless the clock was set back to 0.
    """
    step = whole_steps("t_start", 0 if t_start is None else t_start, tau)

    def meant(time: float | None) -> bool:
        return step > 0 if time is None else fits(time / tau) and round(time / tau) == step

    if step and not meant(start.time):
        start = at_time(start, meant)
    if (taken := start.time) is None or meant(taken):
        return start, meant(taken)
    if t_start is None:
        warn(
            f"the initial field is from t = {taken:g}, but the clock and the noise start again at "
            f"0; give t_start={taken:.14g} to go on, or t_start=0 if that is meant"
        )
    elif step:
        warn(
            f"the initial field is from t = {taken:.14g}, but t_start is {step * tau:.14g}; give "
            f"t_start={taken:.14g}, or start from a field of t = {step * tau:.14g}"
        )
    return start, False


def going_on(
    problem: Problem, tau: float, t_start: Any, first_sample: int, samples: int
) -> Problem:
    """The problem with a start for each sample at `t_start`."""
    if isinstance(problem.initial, SavedVelocity):
        start, _ = _at_t_start(problem.initial, tau, t_start)
        if start is not problem.initial:
            problem = dataclasses.replace(problem, initial=start)
    return with_enough_starts(problem, first_sample, samples)
