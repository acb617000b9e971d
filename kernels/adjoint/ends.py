"""Where a graph meets the arrays of a batch, which have the samples along their first axis."""

from collections.abc import Sequence
from typing import NamedTuple

from ..fields.arithmetic import combine, copy
from ..fields.workspace import Work
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook
from ..simd.lanes import LANES
from ..simd.vector import fma, lane_sum, load, splat
from ..terms.noise import Noise
from .graph import Assembler, Field, Graph, Operation, Plain
from .modes import Draws, add_modes
from .program import At, Operands


class Stored(NamedTuple):
    fields: Array  # (sample, row or 1, field, …)
    place: int
    nodal: int
    keeps: float = 0.0  # Of what was there, when it is written.


@inner
def _read(given: Operands, work: Work, at: At) -> None:
    own = given.struct
    field = own.fields[at.sample, at.row % own.fields.shape[1], own.place]
    copy(work.team, field, (work.others if own.nodal else work.scratch)[given.outputs[0]])


@inner
def _write(given: Operands, work: Work, at: At) -> None:
    own = given.struct
    field = (work.others if own.nodal else work.scratch)[given.inputs[0]]
    out = own.fields[at.sample, 0, own.place]
    combine(work.team, 1.0, field, own.keeps, out if own.keeps else field, out)


def read(graph: Graph, fields: Array, place: int, nodal: bool = False) -> Field:
    """The field at this place of an array [sample, row or 1, field]."""
    return graph.fields(graph.add(Plain(_read, Stored(fields, place, int(nodal)), [], 1, nodal)))[0]


def written(graph: Graph, field: Field, fields: Array, place: int, adds: bool = False) -> Operation:
    """The operation that writes a field to this place of an array, or `adds` it there."""
    struct = Stored(fields, place, int(field.nodal), float(adds))
    return graph.add(Plain(_write, struct, [field.node()], 0))


class Numbers(NamedTuple):
    numbers: Array  # (sample, parameter)
    place: int
    nodal: int  # Whether the fields are.


@inner
def _scale(given: Operands, work: Work, at: At) -> None:
    own = given.struct
    stack, factor = work.others if own.nodal else work.scratch, own.numbers[at.sample, own.place]
    field = stack[given.inputs[0]]
    combine(work.team, factor, field, 0.0, field, stack[given.outputs[0]])


@inner
def _add_product(given: Operands, work: Work, at: At) -> None:
    own = given.struct
    stack, total = work.others if own.nodal else work.scratch, splat(0.0)
    a, b = stack[given.inputs[0]], stack[given.inputs[1]]
    for i in range(0, a.size, LANES):
        total = fma(load(a, i), load(b, i), total)
    own.numbers[at.sample, own.place] += lane_sum(total)


def times_number(graph: Graph, field: Field, numbers: Array, place: int) -> Field:
    """A field times the number at this place of an array [sample, parameter]."""
    struct = Numbers(numbers, place, int(field.nodal))
    return graph.fields(graph.add(Plain(_scale, struct, [field.node()], 1, field.nodal)))[0]


def product_added(graph: Graph, a: Field, b: Field, numbers: Array, place: int) -> Operation:
    """The operation that adds (a, b) to this place of an array [sample, parameter].

    One of two nodal fields must have the quadrature in it.
    """
    struct = Numbers(numbers, place, int(a.nodal))
    return graph.add(Plain(_add_product, struct, [a.node(), b.node()], 0))


class Modes(Operation):
    """The components of δW, or of its area, from the draws on the tape."""

    def __init__(self, draws: Draws, varies: bool) -> None:
        super().__init__([], draws.noise.components, bool(draws.noise.at_nodes))
        self.draws, self.varies = draws, varies

    def instruction(self, program: Assembler) -> Hook:
        return program.operate(add_modes, self, self.draws)


def modes_of(
    graph: Graph, noise: Noise, draws: Array, where: tuple[int, int], varies: bool
) -> Sequence[Field]:
    """The components of a noise, from the draws on a tape.

    `where` is 0 for the increments or 1 for the areas, and then the noise's first motion.
    """
    key = Modes, id(noise), id(draws), where
    return graph.fields(graph.once(key, lambda: Modes(Draws(noise, draws, *where), varies)))
