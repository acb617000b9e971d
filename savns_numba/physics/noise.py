"""The noise g(u)dW."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from ..expressions.parametric import reads_scalar
from ..expressions.signatures import arity
from ..inputs.domains import Domain
from ..inputs.fields import checked_vector, repeatable, vector_values
from ..inputs.noises import NOISES, AnyNoise, ModalNoise, is_noise
from ..kernels.formulas.functions import CompiledFunction, compile_g
from ..kernels.jit.hooks import Hook
from ..kernels.terms.equation import FlowNoise, as_step_term
from ..kernels.terms.noise import evaluate_noise, evaluate_with_area, factor_size, new_noise
from ..kernels.terms.sine_modes import SineNoise
from ..options.option import Option
from .formula import check_scalar_is_there
from .noise_modes import is_stratonovich, mode_inputs, needs_of, table_of, traced_modes
from .roles import NoiseTerm, Role
from .series import reported
from .term import Argument, BuildContext, Model, ProblemView, Term

if TYPE_CHECKING:
    from ..kernels.adjoint.graph import Field
    from ..kernels.adjoint.trace import Stage, Trace


def _checked_modes(noise: AnyNoise, domain: Domain) -> AnyNoise:
    if not isinstance(noise, ModalNoise):
        return noise
    modes = [repeatable(checked_vector(m), domain, vector_values, "noise") for m in noise.modes]
    return dataclasses.replace(noise, modes=modes)


def _role(noise: AnyNoise, g: CompiledFunction, context: BuildContext) -> NoiseTerm:
    ops, modes, at_nodes = context.ops, context.inputs.get("noise_modes"), g.address != 0
    table = context.shared(
        "noise", [noise, at_nodes], lambda: table_of(ops, noise, modes, at_nodes)
    )
    term = new_noise(ops.tables, table, g.address, g.gain)
    term = term._replace(reads_scalar=int("scalar" in g.reads))
    is_corrected = "flow" in g.reads and is_stratonovich(noise, context.problem)
    shares_g = term.at_nodes and context.steps_psi and not is_corrected
    ito = FlowNoise(
        as_step_term(ops, evaluate_noise, term),
        with_area=as_step_term(ops, evaluate_with_area, term) if shares_g else Hook(),
        components=2 if g.address else term.components,
        reads_flow=int("flow" in g.reads),
        correlation_time=noise.correlation_time,
    )
    return NoiseTerm(ito, is_corrected, g.reads, factor_size(term))


def _derive(noise: AnyNoise, given_g: Any, trace: Trace, model: Model) -> None:
    ops, context, own = model.ops, model.context, model.context.problem.noise
    assert own is not None
    g, modes = context.functions["g"], context.inputs.get("noise_modes")
    term = new_noise(ops.tables, table_of(ops, own, modes, g.address != 0), g.address, (1.0, 1.0))
    components = traced_modes(trace, (noise, own), modes, term, 0, ops)
    if not g.address:
        gains = list(map(trace.number, given_g if isinstance(given_g, tuple) else [given_g] * 2))
        trace.noise = lambda stage, which: [components(which)[k].scaled(gains[k]) for k in (0, -1)]
        return
    trace.check_formula("g", g)

    def increment(stage: Stage, which: int) -> list[Field]:
        (first, second), fields = trace.formula(g, stage)
        dw = [part if term.at_nodes else trace.nodes(part) for part in components(which)]

        def times_g(**changed: Field) -> list[Field]:
            trees = ("*", first, "_a"), ("*", second, "_b")
            products = trace.pointwise(trees, _a=dw[0], _b=dw[-1], **fields | changed)
            return list(map(trace.coefficients, products))

        if not ("flow" in g.reads and is_stratonovich(noise, context.problem)):
            return times_g()
        pairs = zip(trace.velocity(stage.omega), trace.response(ito := times_g()), strict=True)
        u, v = (trace.nodes(old + change) for old, change in pairs)
        return [0.5 * (a + b) for a, b in zip(ito, times_g(u=u, v=v), strict=True)]

    trace.noise = increment


def _terms(noise: AnyNoise, problem: ProblemView) -> Iterator[Term]:
    if not (callable(problem.g) and arity(problem.g) == 1):
        check_scalar_is_there("g", reads_scalar(problem.g), problem)

    def build(context: BuildContext) -> Iterator[Role]:
        g = context.compiled("g", problem.g, compile_g)
        yield context.shared("role of the noise", [noise, g], lambda: _role(noise, g, context))

    meaning = "energy that the noise gives per unit time"
    meaning += "" if noise.correlation_time else ", without the part of mean 0"
    yield Term(
        type(noise).__name__,
        build,
        derive=functools.partial(_derive, noise, problem.g),
        series=(reported("noise_injection", meaning, summed=True),),
        inputs=functools.partial(mode_inputs, "noise_modes", noise, problem.domain),
        functions={"g": problem.g},
        feeds=not isinstance(noise, SineNoise),
        suspect="" if isinstance(problem.g, float) else "g",
        is_on_grid=True,
        needs=needs_of(noise),
        otherwise="take sine or modal noise",
    )


ARGUMENT = Argument(Option(check=is_noise), _terms, _checked_modes, NOISES)
