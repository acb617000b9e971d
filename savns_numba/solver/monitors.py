"""Telling the watch what it must know of a problem and of a run."""

import functools
import math
from typing import Any

import numpy as np

from ..inputs.noises import motion_numbers
from ..kernels.fields.named import stack_size
from ..kernels.fields.sample import FINEST_LEVEL, Sample
from ..kernels.fields.workspace import aligned
from ..kernels.jit.compiling import Array, Kernel
from ..kernels.jit.hooks import Hook
from ..kernels.monitors import scatter
from ..kernels.monitors.budgets import Reading
from ..kernels.monitors.differences import velocity_errors
from ..kernels.monitors.keeping import Look, keep_watch, watch_scalar
from ..kernels.monitors.path_error import PathError, fitted_weights, path_variance
from ..kernels.monitors.record import Parts, Watch
from ..kernels.random.colour import unseen_share
from ..kernels.schemes.scheme import Scheme, Stepping
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.operators import Space
from ..kernels.spaces.rectangle import SIDES
from ..kernels.spaces.spectra import in_tail
from ..kernels.terms.equation import Equation, ScalarEquation, no_step, turning
from ..kernels.terms.term import Site
from ..problem.definition import Problem, terms_of

LAYER = 15
"""n Legendre polynomials hold a wall layer of so many 1/n² of the width, with a tail under 1%."""


def starts_with_a_jump(problem: Problem, site: Site) -> bool:
    """Whether the scalar's start is known to differ from the values that its walls hold."""
    if problem.scalar is None or not (walls := problem.scalar.wall_values(problem.domain)):
        return False
    if (start := site.values.get("scalar_initial")) is None:
        return False
    jump = max(np.abs(start.take(SIDES[w][1], SIDES[w][0] - 2) - walls[w]).max() for w in walls)
    return bool(jump > 1e-2 * np.ptp(start) + 1e-12 * np.abs(start).max())


def _of_the_grid(ops: FieldOps, problem: Problem) -> tuple[Array, Space, int, int]:
    """1 in the tail, the space of its modes, and the number of the noise's motions and of all."""
    mask, domain = ops.zeros(), problem.domain
    mask.flat[ops.positions] = np.broadcast_to(in_tail(domain).T, ops.positions.T.shape).T
    first = motion_numbers(problem.noise, domain).size
    return mask, domain.modal_space(ops.tables), first, problem.motions


@functools.lru_cache(maxsize=16)
def _unseen_colour(tau: float, times: tuple[float, float], levels: int) -> Array:
    taus = [tau / 2**level for level in range(FINEST_LEVEL + 1)]
    return np.array([[unseen_share(t, time, levels) for t in taus] for time in times])


def _record(
    site: Site,
    problem: Problem,
    scheme: Scheme,
    equation: Equation,
    run: Stepping,
    own: Hook,
    solve: Hook,
) -> Watch:
    ops, domain, scalar = site.ops, problem.domain, equation.scalar
    mask, modal, first, motions = site.shared("watch", [ops], lambda: _of_the_grid(ops, problem))
    axes = {SIDES[wall][0] for wall in domain.WALLS}
    layer = max((LAYER * domain.size[k] / domain.modes[k] ** 2 for k in axes), default=0.0)
    rates = problem.viscosity, problem.scalar.diffusivity if problem.scalar else 0.0
    timed = {name for name, field in site.compiled.items() if "t" in field.variables}
    tau, decays = run.tau, [term.decay for term in terms_of(problem) if term.decay]
    times = equation.correlation_time, scalar.correlation_time
    own_g = site.compiled.get("scalar's g")
    reads_itself = own_g is not None and "scalar" in own_g.reads
    orders = [1 + (problem.calculus != "ito" or time > 0) for time in times]
    reads_flow = equation.noise_reads_flow and not problem.transport
    lightness = equation.lightness.diagonal if equation.stored else 1.0
    path_error, scalar_path_error = _path_errors(ops, scheme, equation, run, solve)
    return Watch(
        equation,
        own_difference=own,
        embeds=int(scheme.embeds),
        order=scheme.order,
        first_scratch=stack_size(scheme.scratch),
        h=aligned(equation.interior / (1 + tau * equation.damping * lightness)),
        scalar_h=aligned(scalar.interior / (1 + tau * scalar.damping)),
        turn=turning(equation, tau),
        uniform=ops.uniform,
        streams=domain.keeps_streams(),
        stream_damping=equation.drag + sum(float(decay(np.zeros(1))[0]) for decay in decays),
        modal=modal,
        in_tail=mask,
        tail_every=8 if domain.WALLS else 1,  # Between walls it takes transforms.
        patience=(layer**2 / (rates[0] or math.inf), layer**2 / (rates[1] or math.inf)),
        sudden=(int(len(equation.wall) > 0), int(starts_with_a_jump(problem, site))),
        timed=(int("force" in timed), int("source" in timed), int("g" in timed)),
        is_steady=int(not (timed or problem.has_noise)),
        motions=(first, motions if problem.transport else first, motions),
        unseen_area=scheme.vorticity_form * bool(equation.noise) / 4.0**run.area_levels,
        path_error=path_error,
        scalar_path_error=scalar_path_error,
        correlation_times=times,
        unseen_colour=_unseen_colour(tau, times, run.area_levels),
        gain_orders=(orders[0] * reads_flow, orders[1] * reads_itself),
        parts=Parts(),
    )


def _path_errors(
    ops: FieldOps, scheme: Scheme, equation: Equation, run: Stepping, solve: Hook
) -> tuple[Hook, Hook]:
    """`path_variance` for the flow and for the scalar, or empty if that field has no noise."""
    if scheme.noise_response is None:
        return Hook(), Hook()
    response, scalar = scheme.noise_response(equation), equation.scalar
    taus = run.tau / 2.0 ** np.arange(FINEST_LEVEL + 1 if run.cfl else 1)

    def hook(field: Equation | ScalarEquation, damping: Array, solve: Hook) -> Hook:
        if not field.noise:
            return Hook()
        diagonal = 1 / (
            1 + response.gamma * np.multiply.outer(taus[: 0 if solve else None], damping)
        )
        weights = fitted_weights(response, run.area_levels)
        error = PathError(*weights, solve, aligned(diagonal), field.correlation_time)
        return ops.hook(path_variance, error, no_step(), (ops.no_fields, ops.no_fields), 0.0)

    lightness = equation.lightness.diagonal if equation.stored else 1.0
    return hook(equation, equation.damping * lightness, solve), hook(scalar, scalar.damping, Hook())


def watch_of(
    site: Site,
    problem: Problem,
    scheme: Scheme,
    equation: Equation,
    run: Stepping,
    own: Hook,
    solve: Hook,
    struct_ref: Any,
) -> Hook:
    """The watch, compiled with only the parts that it needs.

    `own` and `solve` are the scheme's `difference` and `solve`. `struct_ref` is the equation as
    kernels get it.
    """
    ops, row = site.ops, np.zeros(0)
    watch = _record(site, problem, scheme, equation, run, own, solve)._replace(equation=struct_ref)
    step, bare = no_step(), ops.struct_ref(watch)
    examples = Sample(ops.no_fields, row), step
    look, seen = Look(0.0, 0.0, 0.0, 0.0, False, 0.0, 0, False), Reading(0.0, 0.0, 0.0, 0.0, 0.0)

    def part(needed: object, kernel: Kernel, *examples: object) -> Hook:
        return ops.hook(kernel, bare, *examples) if needed else Hook()

    noisy = watch.motions[1] > 0
    turns = len(watch.turn) and not own
    parts = Parts(
        part(not own, velocity_errors, *examples, 0.0),
        part(noisy and equation.stored, scatter.lightness, step),
        part(noisy and watch.gain_orders[0], scatter.milstein, step),
        part(noisy and (watch.timed[2] or turns), scatter.within_step, step),
        part(watch.unseen_area and len(watch.turn), scatter.unseen_turn, step),
        part(watch.motions[1] > watch.motions[0] + 1, scatter.commutator, step),
        part(equation.correlation_time, scatter.colour_scatter, step, 0.0, seen),
        part(problem.scalar, watch_scalar, *examples, look, row),
    )
    return ops.hook(keep_watch, watch._replace(parts=parts), *examples, row, row)
