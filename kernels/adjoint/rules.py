"""The tangent and the adjoint of a whole step, from the rules of its operations."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from ..jit.compiling import Array
from . import ends
from .graph import Field, Node, Operation, Plain, Variation
from .modes import add_mode_cotangents
from .pointwise import Parameter
from .trace import Trace


class Carried(NamedTuple):
    """The perturbations that go forward with each sample, or the cotangents that go back."""

    states: Array  # (sample, 1, the stepped fields of each vector in turn, …)
    draws: Array  # As on the tape.
    numbers: Array  # (sample, parameter), where a parameter is in tables,
    fields: Array  # and (sample, 1, parameter, nodes), where the steps evaluate it.


class Wanted(NamedTuple):
    """What a derivative is taken by, beside the initial state."""

    draws: bool
    parameters: Collection[str]


def tangent_of(
    trace: Trace, results: Sequence[Field], carried: Carried, wanted: Wanted
) -> list[Operation]:
    """The operations that take each `carried` perturbation over a step with these results."""
    graph, outputs, names = trace.graph, [field.node() for field in results], trace.names
    operations, written = list(graph.operations), []
    for first in range(0, carried.states.shape[2], len(outputs)):
        change = {
            field.node(): ends.read(graph, carried.states, first + k)
            for k, field in enumerate(trace.state)
        }
        for one in operations:
            made: Sequence[Field] = ()
            if isinstance(one, Variation) and one.name in wanted.parameters:
                made = [
                    ends.times_number(
                        graph, graph.field(one.derivative), carried.numbers, names.index(one.name)
                    )
                ]
            elif isinstance(one, Parameter) and names[one.place] in wanted.parameters:
                made = [ends.read(graph, carried.fields, one.place, True)]
            elif isinstance(one, ends.Modes) and one.varies and wanted.draws:
                noise, _, which, motion = one.draws
                made = ends.modes_of(graph, noise, carried.draws, (which, motion), False)
            elif any(changes := [change.get(node, graph.zero) for node in one.inputs]):
                made = one.tangent(graph, changes)
            change.update(zip(one.outputs, made, strict=False))
        for k, node in enumerate(outputs):
            written.append(ends.written(graph, change[node], carried.states, first + k))
    return written


def adjoint_of(
    trace: Trace, results: Sequence[Field], carried: Carried, wanted: Wanted
) -> list[Operation]:
    """The operations that take the `carried` cotangents back over a step with these results."""
    graph, outputs, names = trace.graph, [field.node() for field in results], trace.names
    operations, written = list(graph.operations), []
    cotangent: dict[Node, Field] = {
        node: ends.read(graph, carried.states, k) for k, node in enumerate(outputs)
    }
    for one in reversed(operations):
        if not (
            one.varies and any(cotangents := [cotangent.get(n, graph.zero) for n in one.outputs])
        ):
            continue
        if isinstance(one, Variation | ends.Modes) and one.outputs[0].nodal:
            cotangents = trace.with_quadrature(cotangents)
        if isinstance(one, Variation):
            if one.name in wanted.parameters:
                derivative, place = graph.field(one.derivative), names.index(one.name)
                written.append(
                    ends.product_added(graph, cotangents[0], derivative, carried.numbers, place)
                )
        elif isinstance(one, Parameter):
            if names[one.place] in wanted.parameters:
                written.append(ends.written(graph, cotangents[0], carried.fields, one.place, True))
        elif isinstance(one, ends.Modes):
            if wanted.draws:
                struct = one.draws._replace(draws=carried.draws)
                nodes = [w.node() for w in cotangents]
                written.append(graph.add(Plain(add_mode_cotangents, struct, nodes, 0)))
        elif one.inputs:
            for node, part in zip(one.inputs, one.adjoint(graph, cotangents), strict=True):
                cotangent[node] = cotangent.get(node, graph.zero) + part
    states = enumerate(cotangent[field.node()] for field in trace.state)
    return written + [ends.written(graph, field, carried.states, k) for k, field in states]
