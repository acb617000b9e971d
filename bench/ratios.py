"""A clock for pytest-benchmark that is not fooled by a busy machine."""

import time

import numpy as np
from timing import reference_work


class Ratios:
    """Runs a benchmark and a fixed reference in turn, and ticks by the ratio of their times.

    What slows the machine slows both. So a reported "second" is the time of the reference.
    """

    def __init__(self):
        self.now = 0.0

    def __call__(self):
        self.now += 1e-9  # The plugin waits for a clock to move.
        return self.now

    def round(self, function, turns):
        times = np.empty((turns, 2))
        for row in times:
            for k, work in enumerate((reference_work, function)):
                began = time.perf_counter()
                work()
                row[k] = time.perf_counter() - began
        self.now += times[:, 1].min() / times[:, 0].min()


CLOCK = Ratios()
