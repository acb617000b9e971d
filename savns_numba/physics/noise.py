"""The noise g(u)dW."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from ..errors import InputError
from ..expressions.parametric import reads_fields, reads_scalar
from ..expressions.signatures import arity
from ..inputs.domains import Domain
from ..inputs.fields import checked_vector, repeatable, vector_values
from ..inputs.noises import (
    NOISES,
    AnyNoise,
    ModalNoise,
    OneNoise,
    ThermalNoise,
    checked_noise,
    has_thermal_part,
    motion_numbers,
    parts_of,
)
from ..inputs.starts import Vorticity
from ..kernels.formulas.callbacks import from_trees
from ..kernels.formulas.functions import CompiledFunction, compile_g
from ..kernels.jit.hooks import Hook
from ..kernels.terms.equation import FlowNoise, as_step_term
from ..kernels.terms.noise import Noise, evaluate_noise, evaluate_with_area, factor_size, new_noise
from ..kernels.terms.sine_modes import SineNoise
from ..options.option import Option
from .formula import check_scalar_is_there
from .noise_modes import (
    flow_table,
    forced_parts,
    is_stratonovich,
    mode_inputs,
    modes_of_parts,
    needs_of,
    table_of,
    thermal_stress,
    traced_modes,
)
from .roles import NoiseTerm, Role
from .series import reported
from .term import Argument, BuildContext, Model, ProblemView, Term, adds_nothing

if TYPE_CHECKING:
    from ..kernels.adjoint.graph import Field
    from ..kernels.adjoint.trace import Stage, Trace


def _checked_modes(noise: AnyNoise | None, domain: Domain) -> AnyNoise | None:
    def checked(part: OneNoise) -> OneNoise:
        if not isinstance(part, ModalNoise):
            return part
        modes = [
            m
            if isinstance(m, Vorticity)
            else repeatable(checked_vector(m), domain, vector_values, "noise")
            for m in part.modes
        ]
        return dataclasses.replace(part, modes=modes)

    return checked_noise("noise", list(map(checked, parts_of(noise))))


def _role(noise: AnyNoise, g: CompiledFunction, context: BuildContext) -> NoiseTerm:
    ops, modes = context.ops, context.inputs.get("noise_modes")
    # A graph leaves its g in `work.g`. The noise reads that as if it were the velocity, so its own
    # formula only passes the two components on.
    find_g = context.graph().noise_factor(g.trees) if g.reads_fields else Hook()
    address, gain = (from_trees("u", "v"), (1.0, 1.0)) if g.reads_fields else (g.address, g.gain)
    make = functools.partial(flow_table, ops, context.problem, modes, address != 0)
    table = context.shared("noise", [*_sources(context.problem), address != 0], make)
    term = new_noise(ops.tables, table, address, gain)
    term = term._replace(reads_scalar=int("scalar" in g.reads))
    is_corrected = "flow" in g.reads and is_stratonovich(noise, context.problem)
    is_coloured = any(part.correlation_time for part in parts_of(noise))
    if is_coloured and "flow" in g.reads and not is_corrected:
        raise InputError(
            "g reads the flow, and the white noises of the list are Itô's while coloured ones "
            'never are; set calculus="stratonovich", or colour all of them'
        )
    shares_g = term.at_nodes and context.steps_psi and not is_corrected
    ito = FlowNoise(
        find_g + as_step_term(ops, evaluate_noise, term),
        with_area=find_g + as_step_term(ops, evaluate_with_area, term) if shares_g else Hook(),
        components=2 if address else term.components,
        reads_flow=int("flow" in g.reads),
        correlation_time=noise.correlation_time,
        is_coloured=int(is_coloured),
    )
    return NoiseTerm(ito, is_corrected, g.reads, factor_size(term))


def _sources(problem: ProblemView) -> list[object]:
    """The objects that the table of a noise follows from."""
    if has_thermal_part(problem.noise):
        return [problem.noise, problem.viscosity, problem.drag]
    return [problem.noise]


def _traced_parts(
    given: ProblemView, trace: Trace, model: Model, at_nodes: bool
) -> Iterator[Callable[[int], list[Field]]]:
    """The `traced_modes` of each part of a noise."""
    ops, problem, first = model.ops, model.context.problem, 0
    parts = forced_parts(problem)
    each = modes_of_parts(parts, model.context.inputs.get("noise_modes"))
    for part, own, modes in zip(parts_of(given.noise), parts, each, strict=True):
        if isinstance(part, ThermalNoise):
            reason = "thermal noise depends on it; name g instead, or drop that noise"
            for coefficient in (part.kT, given.viscosity, given.drag):
                trace.underived.update(dict.fromkeys(getattr(coefficient, "names", ()), reason))
        if isinstance(own, ThermalNoise):
            stress = new_noise(
                ops.tables, thermal_stress(ops, own, problem.viscosity), 0, (1.0, 1.0)
            )
            yield functools.partial(_traced_stress, trace, stress._replace(components=1), first)
        else:
            nodal = at_nodes and len(parts) == 1
            term = new_noise(ops.tables, table_of(ops, own, modes, nodal), int(nodal), (1.0, 1.0))
            noises = own if isinstance(part, ThermalNoise) else part, own
            yield traced_modes(trace, noises, modes, term, first, ops)
        first += motion_numbers(own, problem.domain).size


def _traced_stress(trace: Trace, stress: Noise, first: int, which: int) -> list[Field]:
    (field,) = trace.modes(stress, first, which)
    return [trace.derivative(field, 1), -trace.derivative(field, 0)]


def _derive(given: ProblemView, trace: Trace, model: Model) -> None:
    context, g = model.context, model.context.functions["g"]
    varies = bool(g.address or g.reads_fields)
    parts = list(_traced_parts(given, trace, model, varies))

    def components(which: int) -> list[Field]:
        each = [part(which) for part in parts]
        if len(each) == 1:
            return each[0]
        return [trace.graph.total(one[k] for one in each) for k in (0, -1)]

    if not varies:
        gains = list(map(trace.number, given.g if isinstance(given.g, tuple) else [given.g] * 2))
        trace.noise = lambda stage, which: [components(which)[k].scaled(gains[k]) for k in (0, -1)]
        return
    trace.check_formula("g", g)
    assert given.noise is not None
    is_corrected = "flow" in g.reads and is_stratonovich(given.noise, context.problem)

    def increment(stage: Stage, which: int) -> list[Field]:
        dw = [part if part.nodal else trace.nodes(part) for part in components(which)]

        def times_g(*velocity: Field) -> list[Field]:
            (first, second), fields = trace.formula(g, stage, velocity)
            trees = ("*", first, "_a"), ("*", second, "_b")
            products = trace.pointwise(trees, _a=dw[0], _b=dw[-1], **fields)
            return list(map(trace.coefficients, products))

        if not is_corrected:
            return times_g()
        pairs = zip(trace.velocity(stage.omega), trace.response(ito := times_g()), strict=True)
        later = times_g(*(old + change for old, change in pairs))
        return [0.5 * (a + b) for a, b in zip(ito, later, strict=True)]

    trace.noise = increment


def _terms(noise: AnyNoise, problem: ProblemView) -> Iterator[Term]:
    if not (callable(problem.g) and arity(problem.g) == 1):
        check_scalar_is_there("g", reads_scalar(problem.g), problem)

    def build(context: BuildContext) -> Iterator[Role]:
        g = context.compiled("g", problem.g, compile_g)
        make = functools.partial(_role, noise, g, context)
        yield context.shared("role of the noise", [*_sources(problem), g], make)

    parts = parts_of(noise)
    meaning = "energy that the noise gives per unit time"
    meaning += "" if any(one.correlation_time for one in parts) else ", without the part of mean 0"
    named = next(filter(needs_of, parts), parts[0])  # A refusal names the part that is its cause.
    yield Term(
        type(named).__name__,
        build,
        derive=functools.partial(_derive, problem),
        series=(reported("noise_injection", meaning, summed=True),),
        inputs=functools.partial(mode_inputs, "noise_modes", noise, problem.domain),
        functions={"g": problem.g},
        feeds=not all(isinstance(part, SineNoise) for part in parts),
        suspect="" if isinstance(problem.g, float) else "g",
        is_on_grid=not reads_fields(problem.g),
        needs=needs_of(noise),
        otherwise="take sine or modal noise",
    )
    if has_thermal_part(noise):
        others = ["hyperviscosity", "damping", "deformation_radius"]
        if problem.domain.WALLS:
            others.append("drag")
        bars = {name: f"cannot keep its temperature under {name} in this domain" for name in others}
        yield Term("thermal noise", derive=adds_nothing, bars=bars, is_on_grid=True)


ARGUMENT = Argument(Option(check=checked_noise), _terms, _checked_modes, NOISES)
