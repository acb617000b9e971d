"""Setting up the error monitor for one problem and one run."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..inputs.domains import Domain
from ..inputs.scalar import Scalar, by_name, own_key
from ..kernels.fields.sample import FINEST_LEVEL, NO_ROW, NO_STEP, Sample
from ..kernels.fields.workspace import aligned
from ..kernels.jit.compiling import Array, Kernel
from ..kernels.jit.hooks import Hook
from ..kernels.jit.references import StructList
from ..kernels.monitors.differences import velocity_errors
from ..kernels.monitors.error_monitor import Inspection, monitor_errors, monitor_tracers
from ..kernels.monitors.field_budgets import FieldStep
from ..kernels.monitors.monitor_plan import ErrorMonitor, MonitoredField, OptionalKernels
from ..kernels.monitors.noise_errors import (
    colour_variance,
    commutator,
    mass_share,
    milstein,
    unseen_phase,
    within_step,
)
from ..kernels.monitors.path_error import PathError, fitted_weights, path_variance
from ..kernels.random.colour import unseen_share
from ..kernels.schemes.scheme import NoiseResponse, Scheme, Stepping
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.operators import Space
from ..kernels.spaces.rectangle import SIDES, Rectangle
from ..kernels.spaces.spectra import in_tail
from ..kernels.terms.equation import Equation, inverse_mass, phase_factors
from ..physics.noise_modes import first_later_motion, first_scalar_motion
from ..physics.term import Model
from ..problem.definition import Problem
from .layout import StateLayout

LAYER = 15
"""n Legendre polynomials hold a wall layer of so many 1/n² of the width, with a tail under 1%."""


def starts_with_a_jump(scalar: Scalar, domain: Domain, start: Array | None) -> bool:
    """Whether a scalar's start is known to differ from the values that its walls hold."""
    if start is None or not (walls := scalar.wall_values(domain)):
        return False
    jump = max(np.abs(start.take(SIDES[w][1], SIDES[w][0] - 2) - walls[w]).max() for w in walls)
    return bool(jump > 1e-2 * np.ptp(start) + 1e-12 * np.abs(start).max())


def _tail(ops: FieldOps) -> tuple[Space, Array]:
    """The space in which spectra are measured, and 1 for each of its modes that is in the tail."""
    mask, domain = ops.zeros(), ops.domain
    mask.flat[ops.positions] = np.broadcast_to(in_tail(domain).T, ops.positions.T.shape).T
    return domain.modal_space(ops.tables), mask


@functools.lru_cache(maxsize=16)
def _unseen_colour(tau: float, correlation_time: float, area_levels: int) -> Array:
    taus = tau / 2 ** np.arange(FINEST_LEVEL + 1)
    return np.array([unseen_share(one, correlation_time, area_levels) for one in taus.tolist()])


def _layer_time(domain: Rectangle, diffusivity: float) -> float:
    """How long diffusion takes to grow a layer at the walls that the grid can resolve."""
    axes = {SIDES[wall][0] for wall in domain.WALLS}
    layer = max((LAYER * domain.size[k] / domain.modes[k] ** 2 for k in axes), default=0.0)
    return layer**2 / (diffusivity or math.inf)


def _path_error(
    ops: FieldOps,
    response: NoiseResponse | None,
    stepping: Stepping,
    damping: Array,
    time: float,
    solve: Hook,
) -> Hook:
    """The `path_variance` of a field with this damping, whose noise has this correlation time."""
    if response is None:
        return Hook()
    taus = stepping.taus[: 0 if solve else None]
    diagonal = aligned(1 / (1 + response.gamma * np.multiply.outer(taus, damping)))
    error = PathError(*fitted_weights(response, stepping.area_levels), solve, diagonal, time)
    return ops.hook(path_variance, error, NO_STEP, (ops.no_fields, ops.no_fields), 0.0)


def _monitored_fields(
    model: Model, problem: Problem, scheme: Scheme, stepping: Stepping, bound: Callable[..., Hook]
) -> list[MonitoredField]:
    """What the monitor knows of the velocity, and then of each tracer."""
    ops, equation, functions = model.ops, model.equation, model.context.functions
    noise, estimate = equation.noise, scheme.local_error
    response = estimate.noise_response(equation) if estimate.noise_response else None

    def g_order(correlation_time: float) -> int:
        return 1 + (problem.calculus != "ito" or correlation_time > 0)

    def reads(name: str, what: str) -> bool:
        return name in functions and what in functions[name].reads

    path_error, damping, time = Hook(), equation.linear.damping, noise.correlation_time
    if noise.increment:
        solve = bound(estimate.solve, 0, ops.no_fields, ops.no_fields)
        path_error = _path_error(
            ops, response, stepping, damping * inverse_mass(equation), time, solve
        )
    flow = MonitoredField(
        aligned(equation.interior / (1 + stepping.tau * damping * inverse_mass(equation))),
        _layer_time(ops.domain, equation.linear.viscosity),
        is_sudden=int(len(equation.lid.velocity) > 0),
        is_timed=equation.forces.reads_time,
        g_order=g_order(time) * (noise.reads_flow and not problem.transport),
        path_error=path_error,
        unseen_colour=_unseen_colour(stepping.tau, time, stepping.area_levels),
    )
    fields = [flow]
    for one, (name, scalar) in zip(equation.tracers, by_name(problem.scalar).items(), strict=True):
        start = model.context.inputs.get(own_key("scalar_initial", name))
        path_error, time = Hook(), one.correlation_time
        if one.noise:
            path_error = _path_error(ops, response, stepping, one.damping, time, Hook())
        tracer = MonitoredField(
            aligned(one.interior / (1 + stepping.tau * one.damping)),
            _layer_time(ops.domain, one.diffusivity),
            is_sudden=int(starts_with_a_jump(scalar, problem.domain, start)),
            is_timed=int(reads(own_key("source", name), "time") or bool(one.walls)),
            g_order=g_order(time) * reads(own_key("scalar's g", name), "scalar"),
            path_error=path_error,
            unseen_colour=_unseen_colour(stepping.tau, time, stepping.area_levels),
        )
        fields.append(tracer)
    return fields


def _optional_kernels(ops: FieldOps, monitor: ErrorMonitor, equation: Equation) -> OptionalKernels:
    """Compile only those parts of the monitor that a run needs."""
    step, row, struct = NO_STEP, NO_ROW, functools.cache(lambda: ops.struct_ref(monitor))
    sample, field = Sample(ops.no_fields, row), FieldStep(0.0, 0.0, 0.0, 0.0, 0.0)
    check = Inspection(0.0, 0.0, 0.0, 0.0, False, 0, False)

    def bound(is_needed: object, kernel: Kernel, *examples: object) -> Hook:
        return ops.hook(kernel, struct(), *examples) if is_needed else Hook()

    (first, last), has_waves = monitor.motions, len(monitor.phases) > 0
    is_noisy, splits_waves = last > 0, has_waves and not monitor.local_error
    return OptionalKernels(
        bound(not monitor.local_error, velocity_errors, sample, step, 0.0),
        bound(is_noisy and equation.mass.withheld_energy, mass_share, step),
        bound(is_noisy and monitor.flow.g_order, milstein, step),
        bound(is_noisy and (monitor.g_is_timed or splits_waves), within_step, step),
        bound(monitor.unseen_area and has_waves, unseen_phase, step),
        bound(last > first + 1, commutator, step),
        bound(equation.noise.correlation_time, colour_variance, step, 0.0, field),
        bound(equation.tracers, monitor_tracers, sample, step, check, row),
    )


def error_monitor(
    model: Model,
    problem: Problem,
    layout: StateLayout,
    stepping: Stepping,
    bound: Callable[..., Hook],
    equation_ref: Equation,
) -> Hook:
    """The hook `Kernels.monitor`.

    `bound` binds a kernel of the scheme, or None, to its plan for some example arguments.
    `equation_ref` is the model's equation as kernels get it.
    """
    ops, context, equation, scheme = model.ops, model.context, model.equation, layout.scheme
    row, domain = NO_ROW, problem.domain
    examples = Sample(ops.no_fields, row), NO_STEP
    flow, *tracers = _monitored_fields(model, problem, scheme, stepping, bound)
    modal, tail = ops.once("tail", lambda: _tail(ops))
    first, motions = context.shared(
        "motions", [ops], lambda: (first_later_motion(problem), first_scalar_motion(problem))
    )
    timed = {name for name, function in context.functions.items() if "time" in function.reads}
    has_moving_walls = equation.lid.move or any(tracer.walls for tracer in equation.tracers)
    decays = [term.decay for term in model.terms if term.decay]
    has_areas = scheme.vorticity_form and equation.noise.increment
    monitor = ErrorMonitor(
        equation_ref,
        flow,
        StructList(flow, tracers),
        local_error=bound(scheme.local_error.kernel, *examples),
        is_embedded=int(scheme.local_error.is_embedded),
        order=scheme.order,
        first_scratch=layout.monitor_scratch,
        phases=phase_factors(equation, stepping.tau),
        uniform=ops.uniform,
        mean_flows=domain.mean_flow_axes(),
        mean_flow_damping=equation.linear.drag
        + sum(float(decay(np.zeros(1))[0]) for decay in decays),
        modal=modal,
        in_tail=tail,
        tail_every=8 if domain.WALLS else 1,  # Between walls it takes transforms.
        g_is_timed=int("g" in timed),
        is_steady=int(not (timed or problem.has_noise or has_moving_walls)),
        motions=(first, motions if problem.transport else first),
        unseen_area=1 / 4.0**stepping.area_levels if has_areas else 0.0,
        optional=OptionalKernels(),
    )
    monitor = monitor._replace(optional=_optional_kernels(ops, monitor, equation))
    return ops.hook(monitor_errors, monitor, *examples, row, row)
