"""What feeds a scalar: its source and its noise, either of which may read the scalar itself."""

from typing import NamedTuple

from ...fields.arithmetic import combine, copy, multiply
from ...fields.sample import Step
from ...fields.workspace import Work
from ...formulas.callbacks import apply
from ...formulas.functions import CompiledFunction
from ...jit.compiling import Array, inner
from ...jit.hooks import Hook, call, is_set
from ...spaces.operators import Space, product_to_coefficients, to_coefficients, to_nodes
from ..equation import ScalarEquation, no_step
from ..noise import Noise, evaluate_noise
from .carrying import ScalarTerms, scalar_at_nodes


class Layer(NamedTuple):
    space: Space  # The velocity's.
    place: int


@inner
def _lay_out(layer: Layer, work: Work, theta: Array) -> None:
    scalar_at_nodes(layer.space, work, work.others[layer.place])


def shown_at_nodes(terms: ScalarTerms, place: int) -> Hook:
    """(work, θ) leaves the scalar's point values at this place in `work.others`."""
    ops = terms.flow_ops
    return terms.show + ops.hook(_lay_out, Layer(ops.space, place), ops.no_fields.reshape(0, 0, 0))


class Formula(NamedTuple):
    """A user's expression, in the scalar's space."""

    space: Space
    callback: int
    coordinates: Array
    show: Hook  # Lays out the scalar, if it is read.


def _formula(terms: ScalarTerms, callback: CompiledFunction) -> Formula:
    show = shown_at_nodes(terms, 0) if "scalar" in callback.reads else Hook()
    return Formula(terms.ops.space, callback.address, terms.ops.tables.coordinates, show)


@inner
def _evaluate(term: Formula, work: Work, theta: Array, time: float) -> None:
    """Into the first of `work.product`. Any u must be in `work.velocity`."""
    call(term.show, work, theta)
    scalar = work.others[: 1 if is_set(term.show) else 0]
    apply(work, term.callback, work.velocity, scalar, term.coordinates, time, work.product)


class Steady(NamedTuple):
    source: Array


@inner
def _add_steady(term: Steady, work: Work, time: float, factor: float, out: Array) -> None:
    combine(work.team, 1.0, out, factor, term.source, out)


@inner
def _add_timed(term: Formula, work: Work, time: float, factor: float, out: Array) -> None:
    _evaluate(term, work, out, time)
    to_coefficients(term.space, work, work.product[0], work.term[0])
    combine(work.team, 1.0, out, factor, work.term[0], out)


@inner
def _keep(term: Formula, work: Work, place: int) -> None:
    _evaluate(term, work, work.steady[2], 0.0)
    to_coefficients(term.space, work, work.product[0], work.steady[2])


@inner
def _add_kept(term: Formula, work: Work, time: float, factor: float, out: Array) -> None:
    combine(work.team, 1.0, out, factor, work.steady[2], out)


def kept_source(terms: ScalarTerms, source: Array | CompiledFunction | None) -> Hook:
    """For `Equation.prepare`. It is empty unless the source reads parameters and nothing else."""
    if not isinstance(source, CompiledFunction) or source.reads or not source.repeatable:
        return Hook()
    return terms.ops.hook(_keep, _formula(terms, source), 0)


@inner
def _react(term: Formula, work: Work, u: Array, theta: Array, time: float, out: Array) -> None:
    _evaluate(term, work, theta, time)
    to_coefficients(term.space, work, work.product[0], work.term[0])
    combine(work.team, 1.0, out, -1.0, work.term[0], out)


def with_source(
    equation: ScalarEquation, terms: ScalarTerms, source: Array | CompiledFunction
) -> ScalarEquation:
    """A source that reads the flow or the scalar is explicit, like the stirring that it joins."""
    ops, field = terms.ops, terms.ops.no_fields.reshape(0, 0, 0)
    if not isinstance(source, CompiledFunction):
        steady = Steady(ops.coefficients(source))
        return equation._replace(source=ops.hook(_add_steady, steady, 0.0, 0.0, field))
    formula = _formula(terms, source)
    if source.reads <= {"time"}:
        add = _add_timed if source.reads or not source.repeatable else _add_kept
        return equation._replace(source=ops.hook(add, formula, 0.0, 0.0, field))
    reaction = ops.hook(_react, formula, ops.no_fields, field, 0.0, field)
    return equation._replace(stirring=equation.stirring + reaction, stirs=1)


class ScalarNoise(NamedTuple):
    noise: Noise
    first_motion: int


@inner
def _draw(term: ScalarNoise, work: Work, theta: Array, step: Step, out: Array) -> None:
    own = step.increments[term.first_motion :]
    its_step = Step(0, step.time, step.time, 0.0, own, own)
    evaluate_noise(term.noise, work, work.term, its_step, work.term[:1])
    copy(work.team, work.term[0], out)


class Gain(NamedTuple):
    g: Formula
    corrects: int  # Whether by Heun's rule, for Stratonovich's sense.


@inner
def _scale(term: Gain, work: Work, theta: Array, step: Step, out: Array) -> None:
    formula, team, g, increment = term.g, work.team, work.product[0], work.product[1]
    _evaluate(formula, work, theta, step.time)
    to_nodes(formula.space, work, out, increment)
    if term.corrects:
        scalar, later = work.others[:1], work.advecting
        multiply(team, g, increment, work.temporary)
        combine(team, 1.0, scalar[0], 1.0, work.temporary, scalar[0])
        apply(work, formula.callback, later, scalar, formula.coordinates, step.time, later)
        combine(team, 0.5, g, 0.5, later[0], g)
    product_to_coefficients(formula.space, work, g, increment, out)


def noise_hook(
    terms: ScalarTerms, noise: ScalarNoise, g: CompiledFunction | None, smooth: bool
) -> Hook:
    """With its factor g, unless that is a constant and in the noise. `smooth` is not as Itô."""
    field = terms.ops.no_fields.reshape(0, 0, 0)
    hook = terms.ops.hook(_draw, noise, field, no_step(), field)
    if g is None:
        return hook
    gain = Gain(_formula(terms, g), int(smooth and "scalar" in g.reads))
    return hook + terms.ops.hook(_scale, gain, field, no_step(), field)
