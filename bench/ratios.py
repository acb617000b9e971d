"""Times that a busy machine does not fool: each is a ratio to a reference that ran beside it."""

import site
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
from threadpoolctl import threadpool_limits
from timing import reference_work

PASSES = 6


class Trial(NamedTuple):
    """`make` returns the function to time."""

    make: Callable
    reference: Callable = reference_work
    turns: int = 30


def _seconds(work, warm):
    if warm:  # So that it finds its own data in the cache.
        work()
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def _one_pass(trials):
    numba.set_num_threads(1)
    best = np.empty((len(trials), 2))
    with threadpool_limits(1, "blas"):
        for row, (make, reference, turns) in zip(best, trials, strict=True):
            pair = make(), reference
            row[:] = np.min([[_seconds(work, turns > 1) for work in pair] for _ in range(turns)], 0)
    return best


def ratios(trials):
    """The best time of each trial over the best of its reference.

    Each pass visits all trials, so a busy spell hits none of them whole. Each is a new process,
    as the place of its memory can slow a kernel by a fifth for as long as the process lives.
    """
    root = str(Path(__file__).parents[1])  # pytest names the trials' module from there.
    with ProcessPoolExecutor(1, None, site.addsitedir, (root,), max_tasks_per_child=1) as pool:
        ours, theirs = np.min(list(pool.map(_one_pass, [trials] * PASSES)), axis=0).T
    return ours / theirs


class Clock:
    """Hands pytest-benchmark a ratio in the place of seconds."""

    def __init__(self):
        self.now = 0.0

    def __call__(self):
        self.now += 1e-9  # The plugin waits for a clock to move.
        return self.now

    def advance(self, ratio):
        self.now += ratio
