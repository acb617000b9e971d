"""Streamed statistics whose bits do not depend on how the samples were shared out.

Samples merge pairwise in a binary tree that their positions in the run fix, up to blocks of 64,
and the blocks merge in order. Any stretch of samples can therefore be reduced anywhere, and at
most seven partial results are alive at once.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..kernels.jit.compiling import Array

BLOCK = 64
MOST_NODES = BLOCK.bit_length()


class Node(NamedTuple):
    """The moments of the samples at positions start, …, start + span - 1."""

    start: int
    span: int
    counted: int  # Samples that did not fail.
    mean: Array
    squares: Array  # Σ (value - mean)²,
    cubes: Array = np.zeros(())  # and the same of the third
    fourths: Array = np.zeros(())  # and the fourth powers, for the error of the variance.


SUMS = "mean", "squares", "cubes", "fourths"
"""The arrays of a `Node`."""


class Statistics(NamedTuple):
    """Each is NaN where there are too few samples."""

    mean: Array
    std: Array  # With the divisor n - 1.
    mean_se: Array
    std_se: Array


def _merge(a: Node, b: Node) -> Node:
    """The moments of two adjacent nodes together, by the formulas of Pébay (SAND2008-6212)."""
    span, counted = a.span + b.span, a.counted + b.counted
    if not (a.counted and b.counted):
        return (a if a.counted else b)._replace(start=a.start, span=span)
    with np.errstate(over="ignore", invalid="ignore"):
        delta = b.mean - a.mean
        squares = a.squares + b.squares + delta * delta * (a.counted * b.counted / counted)
        if counted == 2:  # Half of all merges are these, which take less work.
            mean, cubes = a.mean + delta * 0.5, a.cubes + b.cubes
            return Node(a.start, span, counted, mean, squares, cubes, squares * squares * 0.5)
        # Each node's mean lies so far from the new one, in opposite directions.
        of_a, of_b = delta * (b.counted / counted), delta * (a.counted / counted)
        cubes, fourths = a.cubes + b.cubes, a.fourths + b.fourths
        for node, shift in ((a, -of_a), (b, of_b)):
            added = node.counted * shift * shift
            cubes = cubes + shift * (3 * node.squares + added)
            fourths = fourths + shift * (4 * node.cubes + shift * (6 * node.squares + added))
        return Node(a.start, span, counted, a.mean + of_a, squares, cubes, fourths)


def _node_of(start: int, values: Array) -> Node:
    """The node of two, four or more samples that all count. Each level of pairs merges at once."""
    zeros = np.zeros((len(values),) + (1,) * (values.ndim - 1))
    nodes = Node(start, 1, 1, values, zeros, zeros, zeros)

    def some(nodes: Node, which: int | slice) -> Node:
        return Node(*nodes[:3], *(getattr(nodes, name)[which] for name in SUMS))

    while len(nodes.mean) > 1:
        nodes = _merge(some(nodes, np.s_[::2]), some(nodes, np.s_[1::2]))
    return some(nodes, 0)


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
            node = _merge(self.nodes.pop(), node)
        self.nodes.append(node)

    def add(self, start: int, values: Array, good: np.ndarray) -> None:
        """Add values[i] as the sample at position start + i, counting it only if good[i]."""
        i = 0
        while i < len(values):
            fitting = 2 ** ((len(values) - i).bit_length() - 1)
            span = math.gcd(start + i, BLOCK, fitting)  # The largest node that begins here.
            if span > 1 and good[i : i + span].all():
                self.push(_node_of(start + i, values[i : i + span]))
            else:
                span = 1
                self.push(Node(start + i, 1, int(good[i]), values[i].copy(), np.zeros(())))
            i += span

    def result(self) -> Statistics:
        """The statistics of all samples so far. The errors take those as independent."""
        total = self.nodes[-1]
        for node in reversed(self.nodes[:-1]):
            total = _merge(node, total)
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

    def add(self, rows: dict[str, Array], fields: dict[str, Array]) -> None:
        """Add the next samples: keep their rows, and reduce their fields."""
        good = np.isnan(rows["failed_at"])
        for name, values in rows.items():
            self._chunks_of(name, values).append(values)
        for name, values in fields.items():
            self.moments.setdefault(name, Moments()).add(self.stop, values, good)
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

    def rows(self) -> dict[str, Array]:
        """The rows of all samples, by name."""
        for chunks in self.chunks.values():
            if len(chunks) > 1:
                chunks[:] = [np.concatenate(chunks)]
        return {name: chunks[0] for name, chunks in self.chunks.items()}
