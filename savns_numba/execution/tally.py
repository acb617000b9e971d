"""Streamed statistics whose bits do not depend on how the samples were shared out.

Samples merge pairwise in a binary tree that their positions in the run fix, up to blocks of 64,
and the blocks merge in order. Any stretch of samples can therefore be reduced anywhere, and at
most seven partial results are alive at once.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..kernels.jit.compiling import Array
from ..results.means import floored_error
from ..solver.runs import ONE_GROUP, Groups

BLOCK = 64
MOST_NODES = BLOCK.bit_length()
_NO_VALUE = np.full((), -np.inf)


class Node(NamedTuple):
    """The moments of the samples at positions start, …, start + span - 1."""

    start: int
    span: int
    counted: int  # Samples that did not fail.
    mean: Array
    squares: Array  # Σ (value - mean)²,
    cubes: Array = np.zeros(())  # and the same of the third
    fourths: Array = np.zeros(())  # and the fourth powers, for the error of the variance.
    # Only Sobol' replicates keep their two largest values, as `floored_error` takes them.
    largest: Array = _NO_VALUE
    second: Array = _NO_VALUE

    def part(self, which: int | slice) -> "Node":
        """The moments of some of the values, which are selected along their first axis."""
        sums = (getattr(self, name) for name in ARRAYS)
        return Node(*self[:3], *(one[which] if one.ndim else one for one in sums))


ARRAYS = Node._fields[3:]
"""The arrays of a `Node`."""


class Statistics(NamedTuple):
    """Each is NaN where there are too few samples."""

    mean: Array
    std: Array  # With the divisor n - 1.
    mean_se: Array
    std_se: Array


def _two_largest(a: Node, b: Node) -> tuple[Array, Array]:
    """`largest` and `second` of two nodes together. A node may keep none."""
    if not b.largest.ndim:
        return a.largest, a.second
    if not a.largest.ndim:
        return b.largest, b.second
    smaller = np.minimum(a.largest, b.largest)
    return np.maximum(a.largest, b.largest), np.maximum(smaller, np.maximum(a.second, b.second))


def merged(a: Node, b: Node) -> Node:
    """The moments of two adjacent nodes together, by the formulas of Pébay (SAND2008-6212)."""
    span, counted = a.span + b.span, a.counted + b.counted
    if not (a.counted and b.counted):
        return (a if a.counted else b)._replace(start=a.start, span=span)
    with np.errstate(over="ignore", invalid="ignore"):
        delta = b.mean - a.mean
        squares = a.squares + b.squares + delta * delta * (a.counted * b.counted / counted)
        if counted == 2:  # Half of all merges are these, which take less work.
            mean, cubes = a.mean + delta * 0.5, a.cubes + b.cubes
            fourths = squares * squares * 0.5
            return Node(a.start, span, counted, mean, squares, cubes, fourths, *_two_largest(a, b))
        # Each node's mean lies so far from the new one, in opposite directions.
        of_a, of_b = delta * (b.counted / counted), delta * (a.counted / counted)
        cubes, fourths = a.cubes + b.cubes, a.fourths + b.fourths
        for node, shift in ((a, -of_a), (b, of_b)):
            added = node.counted * shift * shift
            cubes = cubes + shift * (3 * node.squares + added)
            fourths = fourths + shift * (4 * node.cubes + shift * (6 * node.squares + added))
        return Node(
            a.start, span, counted, a.mean + of_a, squares, cubes, fourths, *_two_largest(a, b)
        )


def _node_of(start: int, values: Array, keeps_largest: bool) -> Node:
    """The node of one, two, four or more samples. Each level of pairs merges at once."""
    nodes = Node(start, 1, 1, values.copy() if len(values) == 1 else values, np.zeros(()))
    if keeps_largest:
        nodes = nodes._replace(largest=np.stack([values, -values], axis=-1))
    while len(nodes.mean) > 1:
        nodes = merged(nodes.part(np.s_[::2]), nodes.part(np.s_[1::2]))
    return nodes.part(0)


@dataclass
class Moments:
    """The mean and standard deviation of arrays that arrive in order."""

    nodes: list[Node] = field(default_factory=list)

    def push(self, node: Node) -> None:
        """Add the node of the next samples."""
        while self.nodes:
            last = self.nodes[-1]
            siblings = last.span == node.span < BLOCK and last.start % (2 * node.span) == 0
            if not (siblings or (node.span == BLOCK and last.start == 0)):
                break
            node = merged(self.nodes.pop(), node)
        self.nodes.append(node)

    def add(self, start: int, values: Array, good: np.ndarray, keeps_largest: bool = False) -> None:
        """Add values[i] as the sample at position start + i, counting it only if good[i]."""
        i = 0
        while i < len(values):
            fitting = 2 ** ((len(values) - i).bit_length() - 1)
            span = math.gcd(start + i, BLOCK, fitting)  # The largest node that begins here.
            span = span if good[i : i + span].all() else 1
            node = _node_of(start + i, values[i : i + span], keeps_largest)
            self.push(node if good[i] else node._replace(counted=0))
            i += span

    def total(self) -> Node:
        """The moments of all samples so far."""
        total = self.nodes[-1]
        for node in reversed(self.nodes[:-1]):
            total = merged(node, total)
        return total

    def result(self) -> Statistics:
        """The statistics of all samples so far. The errors take those as independent."""
        total = self.total()
        n, missing = total.counted, np.full_like(total.mean, np.nan)
        if n < 2:
            return Statistics(total.mean if n else missing, missing, missing, missing)
        variance = total.squares / (n - 1)
        std = np.sqrt(variance)
        with np.errstate(all="ignore"):
            kurtosis = n * (total.fourths / total.squares) / total.squares
            of_variance = np.sqrt((kurtosis - (n - 3) / (n - 1)) / n)  # As a share of it.
        return Statistics(
            total.mean, std, std / math.sqrt(n), np.where(std == 0, 0, std * of_variance / 2)
        )


def of_replicates(replicates: Sequence[Node]) -> Statistics:
    """The statistics of independent groups of samples, with errors from the groups' scatter."""
    total = functools.reduce(merged, replicates)
    groups, n = [one for one in replicates if one.counted], total.counted
    if len(groups) < 2:
        return Moments([total]).result()

    def squared_error(residuals: Iterable[Array]) -> Array:
        """That of a mean, from each group's sum of its samples' distances from it."""
        return np.asarray(
            sum((one / n) ** 2 for one in residuals) * len(groups) / (len(groups) - 1)
        )

    with np.errstate(all="ignore"):
        of_mean = squared_error(one.counted * (one.mean - total.mean) for one in groups)
        plain = total.squares / n
        of_variance = squared_error(
            one.squares + one.counted * ((one.mean - total.mean) ** 2 - plain) for one in groups
        )
        std = np.sqrt(plain + of_mean)  # The mean's own error has taken that much of the variance.
        std_se = np.where(std == 0, 0, np.sqrt(of_variance) / (2 * std))
    mean_se = np.sqrt(of_mean)
    if all(one.second.ndim for one in groups):  # Each has kept its two largest values.
        largest, second = np.array([(one.largest, one.second) for one in groups]).swapaxes(0, 1)
        mean_se = floored_error(mean_se, largest, second, n)
    return Statistics(total.mean, std, mean_se, std_se)


def of_strata(strata: Sequence[Node]) -> Statistics:
    """The statistics of equal groups whose differences add no error. `std_se` is not found.

    One sample in each means that they are not random.
    """
    total = functools.reduce(merged, strata)
    within = sum(one.squares for one in strata) / max(total.counted - len(strata), 1)
    of_mean = within / total.counted + np.zeros_like(total.mean)
    std = np.sqrt(total.squares / total.counted + of_mean)
    return Statistics(total.mean, std, np.sqrt(of_mean), np.nan * std)


@dataclass
class RunningStatistics:
    """What is kept of the finished samples at positions start, …, stop - 1."""

    start: int = 0
    stop: int = 0
    chunks: dict[str, list[Array]] = field(default_factory=dict)  # Rows per sample, in pieces.
    moments: dict[str, Moments] = field(default_factory=dict)
    first: dict[str, Array] = field(default_factory=dict)  # The fields of the first good sample.

    def _chunks_of(self, name: str, like: Array) -> list[Array]:
        """The pieces of a named row. If an older checkpoint lacks it, its samples get NaN."""
        if name not in self.chunks:
            self.chunks[name] = [np.full((self.stop - self.start, *like.shape[1:]), np.nan)]
        return self.chunks[name]

    def add(
        self, rows: dict[str, Array], fields: dict[str, Array], groups: Groups = ONE_GROUP
    ) -> None:
        """Add the next samples: keep their rows, and reduce the fields of each of the `groups`."""
        good = np.isnan(rows["failed_at"])
        for name, values in rows.items():
            self._chunks_of(name, values).append(values)
        for name, values in fields.items():
            for group, start, own in groups.split(range(self.stop, self.stop + len(good))):
                key = f"{name}#{group}" if groups.number > 1 else name
                self.moments.setdefault(key, Moments()).add(
                    start, values[own], good[own], groups.are_replicates
                )
        if not self.first and good.any():
            self.first = {name: values[good.argmax()].copy() for name, values in fields.items()}
        self.stop += len(good)

    def extend(self, other: "RunningStatistics") -> None:
        """Add the statistics of the samples that follow these."""
        assert other.start == self.stop
        for name, chunks in other.chunks.items():
            self._chunks_of(name, chunks[0]).extend(chunks)
        for name, moments in other.moments.items():
            for node in moments.nodes:
                self.moments.setdefault(name, Moments()).push(node)
        self.stop, self.first = other.stop, self.first or other.first

    def by_group(self) -> dict[str, list[Moments]]:
        """The moments of each field, in each group of samples."""
        found: dict[str, list[Moments]] = {}
        for key, moments in self.moments.items():
            found.setdefault(key.partition("#")[0], []).append(moments)
        return found

    def rows(self) -> dict[str, Array]:
        """The rows of all samples, by name."""
        for chunks in self.chunks.values():
            if len(chunks) > 1:
                chunks[:] = [np.concatenate(chunks)]
        return {name: chunks[0] for name, chunks in self.chunks.items()}
