"""Brownian increments between the shape that users see and the order of the motions."""

from typing import Any

import numpy as np

from ..errors import InputError, about
from ..inputs.labelled.values import real_array
from ..inputs.noises import motion_numbers
from ..kernels.jit.compiling import Array, Indices
from .definition import Problem, typical
from .motions import path_numbers


def motion_places(problem: Problem) -> Indices:
    """For each increment of a step, in the shape that users give, its index among the motions."""
    if not problem.has_noise:
        raise InputError("increments: the problem has no noise; give it one, or leave them out")
    numbers = motion_numbers(typical(problem).noise, problem.domain)
    if problem.motions > numbers.size:  # The noise's motions, flattened, and then the others.
        return np.append(numbers, np.arange(numbers.size, problem.motions))
    return numbers


def checked_increments(increments: Any, problem: Problem, samples: int, steps: int) -> Array:
    """A user's Brownian increments as an array [sample, step, motion]."""
    numbers = motion_places(problem)
    with about("increments"):
        if hasattr(increments, "dims"):  # Its labels say which axes are the samples and the steps.
            leading = [name for name in ("sample", "step", "time") if name in increments.dims]
            increments = increments.transpose(*leading, ...) if len(leading) == 2 else increments
        given, shape = real_array(increments), (samples, steps, *numbers.shape)
        drawn = path_numbers(problem)  # As `kernels.brownian_increments` numbers them.
        if given.shape not in (shape, flat := (samples, steps, int(drawn.max()) + 1)):
            other = f", or {flat} in the kernels' order" if flat != shape else ""
            raise InputError(f"the shape is {given.shape}; this run needs {shape}{other}")
        if not np.isfinite(given).all():
            raise InputError("some are not finite; replace them")
    if given.shape != shape:
        return np.take(given, drawn, axis=-1)
    return np.take(
        given.reshape(samples, steps, numbers.size), np.argsort(numbers, axis=None), axis=-1
    )
