"""The error of one step of backward differences, from how its terms changed over it.

Let E be τ times the change of the explicit terms, and I that of the damping and of a force in time.
A step of first order errs by ½(E - I). E + I is a second difference of the field, and a step of
second order errs by about ⅔ of the third. Noise would swamp both, so it is kept out of them.

The errors that a force makes by changing in time cancel as it changes back. They are kept apart.
"""

import math
from typing import NamedTuple

from ..fields.arithmetic import clear, combine, copy, dot, multiply
from ..fields.named import field_views, read
from ..fields.sample import EXTRAS, Auxiliary, Extras, Flow, Sample, Step
from ..fields.workspace import Work
from ..jit.compiling import Array, inline, inner
from ..jit.hooks import call, is_set
from ..spaces.operators import curl, project, rotated_gradient, to_nodes
from ..terms.equation import expose_scalar, let_waves_turn
from .record import Scratch, Watch


class Norms(NamedTuple):
    """Of a field less its uniform part, and of that part."""

    varying: float
    uniform: float


class StepError(NamedTuple):
    """The norms of one field's errors."""

    step: float  # What adds up from step to step.
    forced: float  # That with the error from a force's change in time,
    most_forced: float  # and what all of those come to if nothing damps them.
    fading: float  # The rate of damping of the step's change, which errors resemble, or 0.


@inner
def _norm(work: Work, field: Array) -> float:
    return math.sqrt(dot(work, field, field))


@inner
def velocity_norms(watch: Watch, work: Work, field: Array) -> Norms:
    """This takes the uniform part out of the field."""
    uniform = 0.0
    for k in range(watch.streams):
        mean = dot(work, field[k], watch.uniform)
        combine(work.team, 1.0, field[k], -mean, watch.uniform, field[k])
        uniform = math.hypot(uniform, mean)
    return Norms(_norm(work, field), uniform)


@inner
def _lasting_flow(watch: Watch, work: Work, field: Array) -> Norms:
    """Of what the pressure and the step's own damping leave of a field. It is overwritten."""
    project(watch.equation.space, work, field)
    uniform = velocity_norms(watch, work, field).uniform
    for k in range(2):
        multiply(work.team, watch.h, field[k], field[k])
    return Norms(_norm(work, field), uniform)


@inner
def scalar_norms(watch: Watch, work: Work, field: Array, damps: bool) -> Norms:
    """Of a scalar field less its mean, which the step `damps` if asked, and of that mean."""
    constant, mean = watch.equation.scalar.constant, 0.0
    if len(constant):
        mean = dot(work, field, constant)
        combine(work.team, 1.0, field, -mean, constant, field)
    if damps:
        multiply(work.team, watch.scalar_h, field, field)
    return Norms(_norm(work, field), abs(mean))


@inline
def lasting_scalar(watch: Watch, work: Work, field: Array) -> Norms:
    """Like `_lasting_flow`."""
    return scalar_norms(watch, work, field, True)


@inline
def next_difference(first: float, later: float) -> float:
    """Of two differences of a field, as many orders on from the later as that is from the first."""
    return later * min(later / first, 1.0) if first > 0 else 0.0


@inner
def _error(
    order: int,
    change: float,
    free: float,
    forced: float,
    most: float,
    misweighted: float,
    fading: float,
) -> StepError:
    """From the second difference without the force's change and with it."""
    if order == 1:
        return StepError(min(free, forced) / 2 + misweighted, forced / 2, most / 2, fading)
    free, forced = next_difference(change, free), next_difference(change, forced)
    return StepError(2 / 3 * min(free, forced) + misweighted, 2 / 3 * forced, most / 2, fading)


@inner
def _add_terms(watch: Watch, work: Work, fields: Array, back: int, u: Array, step: Step) -> float:
    """Add ±τ(c - f) to the second difference, with f at the step's end. Return τ‖c‖."""
    equation, scratch = watch.equation, field_views(Scratch, work.scratch[watch.first_scratch :])
    time, terms = step.time if back else step.next_time, scratch.other
    call(equation.convection, work, u, Step(0, time, time, 0.0, step.areas, step.areas), terms)
    size = step.tau * _norm(work, terms)
    expose_scalar(equation, work, fields, back)
    call(equation.forces, work, u, step.next_time, -1.0, terms)
    if back:
        let_waves_turn(equation, work, watch.turn, terms)
    combine(work.team, 1.0, scratch.second, step.tau * (1 - 2 * back), terms, scratch.second)
    return size


@inner
def _damp(watch: Watch, work: Work, factor: float, u: Array, out: Array) -> None:
    """out = factor·damping·u, by derivatives, as u need not vanish on the walls."""
    equation = watch.equation
    curl(equation.space, work, u, work.pressure)
    rotated_gradient(equation.space, work, work.pressure, out)
    combine(work.team, factor * equation.viscosity, out, factor * equation.drag, u, out)
    if len(equation.spectral_damping):
        for k in range(2):
            multiply(work.team, equation.spectral_damping, u[k], work.term[k])
        combine(work.team, 1.0, out, factor, work.term, out)


@inner
def velocity_errors(
    watch: Watch, work: Work, sample: Sample, step: Step, began: float
) -> tuple[StepError, StepError]:
    """Of the eddies and of the stream. This leaves the calm flow in the scratch."""
    equation, team, u = watch.equation, work.team, field_views(Flow, sample.fields).u
    calm, second, other = field_views(Scratch, work.scratch[watch.first_scratch :])
    (xi, eta), implicit = read(Auxiliary, sample.numbers), step.tau * (2 * watch.order - 3)
    copy(team, u, calm)
    if is_set(equation.noise) and watch.order == 1:
        for k in range(2):
            multiply(team, watch.h, work.noise[k % equation.noise_components], other[k])
        project(equation.space, work, other)
        combine(team, 1.0, u, -eta, other, calm)
    copy(team, work.before, other)
    let_waves_turn(equation, work, watch.turn, other)
    combine(team, 1.0, calm, -1.0, other, other)
    if is_set(equation.noise):  # The budget then tells the error of the damping.
        clear(team, second)
    else:
        _damp(watch, work, implicit, other, second)
    change, fading = velocity_norms(watch, work, other), 0.0
    if len(equation.wall) and change.varying:  # A lid's own layer dissipates far more.
        fading = max(dot(work, second, other) / (implicit * change.varying**2), 0.0)
    _add_terms(watch, work, sample.fields, 1, work.before, step)
    convected = _add_terms(watch, work, sample.fields, 0, calm, step)

    copy(team, second, other)
    free = forced = _lasting_flow(watch, work, other)
    most = Norms(0.0, 0.0)
    if watch.timed[0]:
        call(equation.forces, work, calm, step.next_time, -implicit, second)
        call(equation.forces, work, calm, step.time, implicit, second)
        forced = _lasting_flow(watch, work, second)
        clear(team, other)
        call(equation.forces, work, calm, step.next_time, step.tau, other)
        call(
            equation.forces, work, calm, began if watch.order == 1 else step.time, -step.tau, other
        )
        most = _lasting_flow(watch, work, other)
    # Of a convection that the pressure or a force balances, ξ misweighs no more than changes.
    misweighted = abs(1 - xi) * min(convected, change.varying)
    return (
        _error(watch.order, change[0], free[0], forced[0], most[0], misweighted, fading),
        _error(watch.order, change[1], free[1], forced[1], most[1], 0.0, 0.0),
    )


@inner
def scalar_errors(
    watch: Watch, work: Work, sample: Sample, step: Step, began: float
) -> tuple[StepError, StepError]:
    """Of the scalar less its mean, and of that mean. After `velocity_errors`."""
    scalar, team, fields = watch.equation.scalar, work.team, sample.fields
    scratch = field_views(Scratch, work.scratch[watch.first_scratch :])
    calm, second = scratch.second[0], scratch.second[1]
    c, other = scratch.other[0], scratch.other[1]
    implicit, convected = step.tau * (2 * watch.order - 3), 0.0
    clear(team, calm)
    if watch.order == 1:
        call(scalar.noise, work, fields[-2], step, calm)
        multiply(team, watch.scalar_h, calm, calm)
    combine(team, 1.0, fields[-1], -1.0, calm, calm)
    combine(team, 1.0, calm, -1.0, fields[-2], other)
    multiply(team, scalar.damping, other, second)
    combine(team, 0.0 if is_set(scalar.noise) else implicit, second, 0.0, second, second)
    change = lasting_scalar(watch, work, other)
    for factor, u, theta in ((-step.tau, work.before, fields[-2]), (step.tau, scratch.calm, calm)):
        for k in range(2):
            to_nodes(watch.equation.space, work, u[k], work.velocity[k])
        call(scalar.convection, work, theta, c)
        call(scalar.stirring, work, u, theta, step.next_time if factor > 0 else step.time, other)
        convected = step.tau * _norm(work, c)
        combine(team, 1.0, c, 1.0, other, c)
        combine(team, 1.0, second, factor, c, second)

    copy(team, second, other)
    free = forced = lasting_scalar(watch, work, other)
    most = Norms(0.0, 0.0)
    if watch.timed[1]:
        call(scalar.source, work, step.next_time, -implicit, second)
        call(scalar.source, work, step.time, implicit, second)
        forced = lasting_scalar(watch, work, second)
        clear(team, other)
        call(scalar.source, work, step.next_time, step.tau, other)
        call(scalar.source, work, began if watch.order == 1 else step.time, -step.tau, other)
        most = lasting_scalar(watch, work, other)
    zeta = read(Extras, sample.numbers[-EXTRAS:]).zeta
    misweighted = abs(1 - zeta) * min(convected, change.varying)
    return (
        _error(watch.order, change[0], free[0], forced[0], most[0], misweighted, 0.0),
        _error(watch.order, change[1], free[1], forced[1], most[1], 0.0, 0.0),
    )
