"""The standard normals behind a sample's random inputs, and how a study gives some of them.

The random inputs are the drawn parameters, a drawn start of the flow or the scalar, the first
values of coloured noises, and the Brownian paths. Sobol' sampling and subset simulation both work
by choosing their normals.
"""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..inputs.fields import is_seeded, scalar_values
from ..inputs.generators import Normals, OverridingGenerator
from ..inputs.random_field import RandomField, RandomStream
from ..inputs.scalar import Scalar
from ..inputs.starts import generator
from ..kernels.jit.compiling import Array, Indices
from ..problem.definition import Problem, start_inputs, typical
from ..problem.motions import checked_increments, colours_of
from ..problem.parameters.values import draw_of, is_drawn, parameter_rng
from .directions import Directions

START, SCALAR_START, COLOURS, PATHS = "the start", "the scalar's start", "the colours", "the paths"
"""The names of the random inputs that are no parameters."""

_TRIALS = 4


class RandomInput(NamedTuple):
    """An input that each sample draws, other than its Brownian path."""

    name: str
    places: Indices  # Of the normals that it takes and that matter, the most important first.
    uses_only_normals: bool  # And always as many, so that those decide it.


def _count_normals(
    name: str, rng_of: Callable[[int], np.random.Generator], draw: Callable[..., object]
) -> RandomInput:
    """The input of a function that draws from a generator, as a few trials show it."""
    counts, uses_only_normals = set(), True
    for sample in range(_TRIALS):
        draw(rng := OverridingGenerator(rng_of(sample), np.arange(0), np.zeros(0)))
        (plain := rng_of(sample)).standard_normal(rng.count)
        counts.add(rng.count)
        uses_only_normals &= str(rng.bit_generator.state) == str(plain.bit_generator.state)
    return RandomInput(name, np.arange(min(counts)), uses_only_normals and len(counts) == 1)


def random_inputs(problem: Problem) -> Iterator[RandomInput]:
    """All that a problem's samples draw, but for their Brownian paths."""
    first, domain = typical(problem), problem.domain
    for name, value in (problem.parameters or {}).items():
        if is_drawn(value) and isinstance(value, str):
            yield RandomInput(name, np.arange(1), True)
        elif is_drawn(value):
            rng_of = functools.partial(parameter_rng, 0, name=name)
            yield _count_normals(name, rng_of, functools.partial(draw_of, value, domain))
    if isinstance(first.initial, RandomField):
        variances = RandomStream(first.initial, domain).variances()
        order = np.argsort(-variances.astype(np.float32), kind="stable")
        yield RandomInput(START, order[: np.count_nonzero(variances)], True)
    elif first.draws_its_start:
        yield _count_normals(
            START, functools.partial(generator, 0), functools.partial(start_inputs, first)
        )
    if isinstance(first.scalar, Scalar) and is_seeded(start := first.scalar.initial):
        rng_of = functools.partial(generator, 0, of_scalar=True)
        yield _count_normals(SCALAR_START, rng_of, functools.partial(scalar_values, start, domain))
    counts, times = colours_of(first, domain)
    if times:
        yield RandomInput(COLOURS, np.flatnonzero(np.repeat(times, counts)), True)


class Points(Protocol):
    """A row of standard normals for each sample."""

    def rows(self, numbers: range) -> Array: ...


@dataclass(frozen=True, eq=False)
class ListedPoints:
    """Rows for the samples from number `first` on."""

    values: Array
    first: int = 0

    def rows(self, numbers: range) -> Array:
        return self.values[numbers.start - self.first : numbers.stop - self.first]


@dataclass(frozen=True, eq=False)
class Design:
    """Which of the samples' normals are given, and by which columns of some points.

    The normals of `PATHS` are the coordinates of the Brownian path along the `directions`.
    """

    points: Points
    places: Mapping[str, Indices]  # By input: the normals that are given,
    columns: Mapping[str, Indices]  # and the column of each.
    directions: Directions | None = None
    # In a pilot all samples are the first member, and their paths are 0 in all other directions.
    is_pilot: bool = False

    def normals(self, numbers: range) -> dict[str, Normals]:
        """What the samples of these numbers are given, by input."""
        rows = self.points.rows(numbers)
        return {
            name: Normals(own, rows[:, self.columns[name]]) for name, own in self.places.items()
        }


def interleaved(places: Mapping[str, Indices]) -> dict[str, Indices]:
    """A column for each place of each input. All first places come first, then all second ones."""
    ranks = np.concatenate([np.arange(0), *(np.arange(len(own)) for own in places.values())])
    columns = np.argsort(np.argsort(ranks, kind="stable"))
    ends = np.cumsum([len(own) for own in places.values()])
    return dict(zip(places, np.split(columns, ends), strict=False))


def given_colours(increments: Any, problem: Problem, first_sample: int) -> Design | None:
    """The design that starts coloured noises as the coordinate `colour` of some increments says.

    The increments of `probability` have that, as standard normals.
    """
    if (
        "colour" not in getattr(increments, "coords", ())
        or not colours_of(typical(problem), problem.domain)[0]
    ):
        return None
    labelled = increments["colour"].expand_dims("step")
    normals = checked_increments(labelled, problem, increments.sizes["sample"], 1, "colour")[:, 0]
    every = {COLOURS: np.arange(normals.shape[1])}
    return Design(ListedPoints(normals, first_sample), every, every)
