"""Formulas of whole fields within a step: their graphs as the hooks of a term."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...expressions.trees import Tree, variables_in
from ..fields.arithmetic import combine, copy, dot
from ..fields.sample import Step
from ..fields.workspace import Room, Work
from ..formulas.stacks import formulas_code
from ..jit.compiling import Array, Indices, inner
from ..jit.hooks import Hook, call
from ..jit.team import barrier
from ..spaces.field_ops import FieldOps
from ..terms.eddy_viscosity import ViscosityFormula
from ..terms.equation import as_diagnostic, as_force, as_step_term
from .formulas import FormulaGraph, Scope
from .graph import Assembler, Field, Node, Operation, Plain, Table
from .pointwise import parameters_apart
from .program import At, Operands, Program
from .uniform import GivenData

_SAFETY = 1.5
"""Two steps of the power method find about two thirds of the largest eigenvalue of Δ."""


class _End(Operation):
    """The fields that a program is given or leaves. It has no kernel."""

    def instruction(self, program: Assembler) -> Hook:
        return Hook()


class Shown(NamedTuple):
    number: int
    one: Array  # The coefficients of the number 1.


@inner
def _shown_tracer(given: Operands, work: Work, at: At) -> None:
    number, out = given.struct.number, work.scratch[given.outputs[0]]
    combine(work.team, 1.0, work.tracers[number], work.offsets[number], given.struct.one, out)


class Evaluation(NamedTuple):
    """A program, and the places in the scratch of the velocity that it reads and of its results."""

    program: Hook
    velocity: Indices  # They are -1 if it does not read that.
    results: Indices


@inner
def run_program(term: Evaluation, work: Work, u: Array, time: float) -> None:
    """Evaluate formulas for this velocity, and for the tracers as they have been shown."""
    for k in range(2 * (term.velocity[0] >= 0)):
        copy(work.team, u[k], work.scratch[term.velocity[k]])
    call(term.program, work, At(work.sample[0], 0, time, 0.0))


class StepGraph(FormulaGraph):
    """A graph that a step evaluates. `tracers` are the names of those, in their order."""

    def __init__(
        self,
        ops: FieldOps,
        parameters: Mapping[str, float | Array],
        data: Mapping[str, GivenData],
        tracers: Sequence[str],
        room: Room,
    ) -> None:
        super().__init__(ops, parameters, data)
        graph, self._room = self.graph, room
        self._velocity = graph.add(_End([], 2, False))
        one = ops.uniform * math.sqrt(math.prod(ops.domain.size))
        self.state = dict(zip("uv", graph.fields(self._velocity), strict=True))
        for number, name in enumerate(tracers):
            (self.state[name],) = graph.fields(
                graph.add(Plain(_shown_tracer, Shown(number, one), []))
            )
        for field in self.state.values():
            field.node().maker.varies = True
        self.scope = Scope(self, {name: field.kept for name, field in self.state.items()})

    def evaluation(self, results: Sequence[Field]) -> Evaluation:
        """The program that leaves these fields in the scratch."""
        nodes = [field.node() for field in results]
        program = Program(self.ops, [self.graph.add(_End(nodes, 0, False))], self._room.first)
        self._room.use(program.places)
        return Evaluation(
            program.hook, program.places_of(self._velocity.outputs), program.places_of(nodes)
        )

    def _tangent(self, results: Sequence[Node], changes: dict[Node, Field]) -> list[Field]:
        """The changes of some nodes, from those of others."""
        for one in self.graph.operations[: max(node.maker.index for node in results) + 1]:
            if any(given := [changes.get(node, self.graph.zero) for node in one.inputs]):
                changes.update(zip(one.outputs, one.tangent(self.graph, given), strict=True))
        return [changes.get(node, self.graph.zero) for node in results]

    def stiffness(self, rates: Sequence[Field], of: Sequence[str]) -> Hook:
        """`Forces.stiffness` for these rates of change of the named fields, by the power method."""
        ops, nodes, found = self.ops, [field.node() for field in rates], list[Field]()
        noise = ops.coefficients(
            np.random.default_rng(0).standard_normal((len(of), *ops.domain.modes))
        )
        changes, interior = [self.graph.constant(one) for one in noise], Table(ops.tables.interior)
        for _ in range(2):
            given = {
                self.state[name].node(): interior * one
                for name, one in zip(of, changes, strict=True)
            }
            found += (changes := [(interior * one).kept() for one in self._tangent(nodes, given)])
        if not any(changes):
            return Hook()
        return ops.hook(_growth, self.evaluation(found), ops.no_fields, 0.0)

    def force(self, components: Sequence[Field]) -> Hook:
        """The hook that adds a force with these coefficients."""
        return as_force(self.ops, _add_force, self.evaluation(components))

    def source(self, field: Field) -> Hook:
        """The hook that takes a source, in its tracer's basis, from `Tracer.coupling`."""
        ops = self.ops
        examples = ops.no_fields, ops.no_field, 0.0, ops.no_field
        return ops.hook(_subtract_source, self.evaluation([field]), *examples)

    def noise_factor(self, trees: Sequence[Tree]) -> Hook:
        """A hook, called like a noise, that leaves the two components of g in `work.g`."""
        return as_step_term(self.ops, _find_factor, self.evaluation(self.scope.at_nodes(trees)))

    def diagnostic(self, tree: Tree) -> Hook:
        """The diagnostic of the mean of a formula."""
        return as_diagnostic(
            self.ops, _add_number, self.evaluation(self.scope.at_nodes([("mean", tree)]))
        )

    def viscosity(self, tree: Tree, strain: Sequence[str]) -> tuple[Hook, ViscosityFormula]:
        """What `formula_stress` takes. `strain` has the tree's names for the strain's two parts."""
        (tree,), fields = self.scope.pointwise_form([tree])
        known, read = self.known_at_nodes | fields, variables_in(tree)
        stored, slots = parameters_apart({n: one.node() for n, one in known.items() if n in read})
        term = self.evaluation(list(map(self.graph.field, stored.values())))
        prepare = self.ops.hook(_prepare, term, self.ops.no_fields, 0.0) if stored else Hook()
        address = formulas_code([tree], list(stored), slots, self.ops.dtype, strain)
        return prepare, ViscosityFormula(address, term.results)

    def stored(self, fields: Sequence[Field], place: int) -> Hook:
        """A hook (work, time) that puts fields of the time alone in the scratch at `place`."""
        return self.ops.hook(_store, Stored(self.evaluation(fields), place), 0.0)


@inner
def _add_force(
    term: Evaluation, work: Work, u: Array, time: float, factor: float, out: Array
) -> None:
    run_program(term, work, u, time)
    for k in range(2):
        combine(work.team, 1.0, out[k], factor, work.scratch[term.results[k]], out[k])


@inner
def _subtract_source(
    term: Evaluation, work: Work, u: Array, theta: Array, time: float, out: Array
) -> None:
    run_program(term, work, u, time)
    combine(work.team, 1.0, out, -1.0, work.scratch[term.results[0]], out)


@inner
def _prepare(term: Evaluation, work: Work, u: Array, factor: float) -> None:
    run_program(term, work, u, 0.0)


@inner
def _find_factor(term: Evaluation, work: Work, u: Array, step: Step, out: Array) -> None:
    run_program(term, work, u, step.time)
    for k in range(2):
        copy(work.team, work.others[term.results[k]], work.g[k])


@inner
def _add_number(term: Evaluation, work: Work, u: Array, time: float, out: Array) -> None:
    run_program(term, work, u, time)
    barrier(work.team)
    out[0] += work.others[term.results[0], 0, 0, 0]
    barrier(work.team)


class Stored(NamedTuple):
    evaluation: Evaluation
    place: int


@inner
def _store(term: Stored, work: Work, time: float) -> None:
    run_program(term.evaluation, work, work.term, time)
    for k in range(len(term.evaluation.results)):
        copy(work.team, work.scratch[term.evaluation.results[k]], work.scratch[term.place + k])


@inner
def _growth(term: Evaluation, work: Work, fields: Array, time: float) -> float:
    """By how much the second half of the results is larger than the first."""
    run_program(term, work, fields, time)
    first = second = 0.0
    count = len(term.results) // 2
    for k in range(count):
        before, after = work.scratch[term.results[k]], work.scratch[term.results[count + k]]
        first, second = first + dot(work, before, before), second + dot(work, after, after)
    rate = _SAFETY * math.sqrt(second / first)
    return rate if math.isfinite(rate) else 0.0  # As at the cusp of a root, or if nothing answers.
