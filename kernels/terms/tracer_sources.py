"""The source and the noise of a tracer, either of which may read the tracer itself."""

from typing import NamedTuple

from ..fields.arithmetic import combine, copy, multiply
from ..fields.sample import NO_STEP, Step, with_draws
from ..fields.workspace import Work
from ..formulas.callbacks import apply
from ..jit.compiling import Array, inner
from ..jit.hooks import Hook, call, is_set
from ..spaces.field_ops import FieldOps
from ..spaces.operators import Space, product_to_coefficients, to_coefficients, to_nodes
from .force import FixedField
from .noise import Noise, evaluate_noise


class TracerFormula(NamedTuple):
    """A user's expression, in the space of a tracer."""

    space: Space
    callback: int
    coordinates: Array
    show: Hook  # (work, θ) puts the tracer first in `work.others`. It is empty if that is not read.
    stored: int  # The place in `work.steady` for a source that is evaluated once for each sample.


@inner
def _evaluate(term: TracerFormula, work: Work, theta: Array, time: float) -> None:
    """Leave the formula's values first in `work.product`. Any u must be in `work.velocity`."""
    call(term.show, work, theta)
    scalar = work.others[: 1 if is_set(term.show) else 0]
    apply(work, term.callback, work.velocity, scalar, term.coordinates, time, work.product)


@inner
def _add_fixed(term: FixedField, work: Work, time: float, factor: float, out: Array) -> None:
    combine(work.team, 1.0, out, factor, term.coefficients, out)


def fixed_source(ops: FieldOps, coefficients: Array) -> Hook:
    """A `Tracer.source` that is the same at all times and in all samples."""
    return ops.hook(_add_fixed, FixedField(coefficients), 0.0, 0.0, ops.no_field)


@inner
def _add_timed(term: TracerFormula, work: Work, time: float, factor: float, out: Array) -> None:
    _evaluate(term, work, out, time)
    to_coefficients(term.space, work, work.product[0], work.term[0])
    combine(work.team, 1.0, out, factor, work.term[0], out)


def timed_source(ops: FieldOps, formula: TracerFormula) -> Hook:
    """A `Tracer.source` that is evaluated on each call, and reads neither u nor θ."""
    return ops.hook(_add_timed, formula, 0.0, 0.0, ops.no_field)


@inner
def _store(term: TracerFormula, work: Work) -> None:
    _evaluate(term, work, work.steady[term.stored], 0.0)
    to_coefficients(term.space, work, work.product[0], work.steady[term.stored])


@inner
def _add_stored(term: TracerFormula, work: Work, time: float, factor: float, out: Array) -> None:
    combine(work.team, 1.0, out, factor, work.steady[term.stored], out)


def stored_source(ops: FieldOps, formula: TracerFormula) -> tuple[Hook, Hook]:
    """A steady source that reads parameters, as hooks that store it for a sample and add it."""
    return ops.hook(_store, formula), ops.hook(_add_stored, formula, 0.0, 0.0, ops.no_field)


@inner
def _react(
    term: TracerFormula, work: Work, u: Array, theta: Array, time: float, out: Array
) -> None:
    _evaluate(term, work, theta, time)
    to_coefficients(term.space, work, work.product[0], work.term[0])
    combine(work.team, 1.0, out, -1.0, work.term[0], out)


def reaction(ops: FieldOps, formula: TracerFormula) -> Hook:
    """A source that reads u or θ, as a hook that subtracts it from `Tracer.coupling`."""
    return ops.hook(_react, formula, ops.no_fields, ops.no_field, 0.0, ops.no_field)


class TracerNoise(NamedTuple):
    noise: Noise
    first_motion: int


@inner
def _draw(term: TracerNoise, work: Work, theta: Array, step: Step, out: Array) -> None:
    own = with_draws(step, step.increments[term.first_motion :])
    evaluate_noise(term.noise, work, work.term, own, work.term[:1])
    copy(work.team, work.term[0], out)


def additive_noise(ops: FieldOps, noise: Noise, first_motion: int) -> Hook:
    """A `Tracer.noise` with a constant factor, which the motions from `first_motion` on drive."""
    term = TracerNoise(noise, first_motion)
    return ops.hook(_draw, term, ops.no_field, NO_STEP, ops.no_field)


class NoiseFactor(NamedTuple):
    g: TracerFormula
    is_stratonovich: int


@inner
def _multiply_by_g(term: NoiseFactor, work: Work, theta: Array, step: Step, out: Array) -> None:
    formula, team, g, increment = term.g, work.team, work.product[0], work.product[1]
    _evaluate(formula, work, theta, step.time)
    to_nodes(formula.space, work, out, increment)
    if term.is_stratonovich:  # Heun's rule.
        scalar, later = work.others[:1], work.advecting
        multiply(team, g, increment, work.temporary)
        combine(team, 1.0, scalar[0], 1.0, work.temporary, scalar[0])
        apply(work, formula.callback, later, scalar, formula.coordinates, step.time, later)
        combine(team, 0.5, g, 0.5, later[0], g)
    product_to_coefficients(formula.space, work, g, increment, out)


def noise_factor(ops: FieldOps, g: TracerFormula, is_stratonovich: bool) -> Hook:
    """A hook that follows an `additive_noise`, and multiplies it by a factor g that varies."""
    term = NoiseFactor(g, int(is_stratonovich))
    return ops.hook(_multiply_by_g, term, ops.no_field, NO_STEP, ops.no_field)
