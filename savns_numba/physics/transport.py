"""Transport of the flow by a random velocity."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..features import Need
from ..inputs.noises import AnyNoise
from ..inputs.transport import TransportNoise
from ..kernels.fields.sample import INCREMENTS
from ..kernels.jit.hooks import Hook
from ..kernels.terms.noise import Noise, new_noise
from ..kernels.terms.transport import (
    RandomVelocity,
    displacement_hook,
    transport_hooks,
    transport_pressure,
)
from ..options.option import Option, instance
from .noise_modes import first_later_motion, mode_inputs, needs_of, table_of, traced_modes
from .roles import Role, TransportTerm
from .series import reported
from .term import Argument, BuildContext, Model, ProblemView, Term

if TYPE_CHECKING:
    from ..kernels.adjoint.trace import Trace


def _modes(context: BuildContext) -> tuple[AnyNoise, Noise]:
    """The sample's own random velocity, as a noise and as a table of coefficients."""
    assert context.problem.transport is not None
    ops, noise = context.ops, context.problem.transport.modes
    table = table_of(ops, noise, context.inputs.get("transport_fields"), False)
    return noise, new_noise(ops.tables, table, 0, (1.0, 1.0))


def _random_velocity(context: BuildContext, is_salt: bool = False) -> RandomVelocity:
    first = first_later_motion(context.problem)
    return RandomVelocity(context.ops.space, _modes(context)[1], first, int(is_salt))


def displacement_of(context: BuildContext) -> Hook:
    """The `Transport.displacement` of a problem, which is empty if it has no transport noise."""
    if context.problem.transport is None:
        return Hook()
    return displacement_hook(context.ops, _random_velocity(context))


def _terms(transport: TransportNoise, problem: ProblemView) -> Iterator[Term]:
    is_salt = transport.kind == "salt"

    def build(context: BuildContext) -> Iterator[Role]:
        ops, term = context.ops, _random_velocity(context, is_salt)
        pressure = Hook() if context.old_rules else transport_pressure(ops, term)
        yield TransportTerm(*transport_hooks(ops, term, context.vorticity_form), pressure)

    def derive(trace: Trace, model: Model) -> None:
        (own, term), first = _modes(model.context), first_later_motion(model.context.problem)
        fields = model.context.inputs.get("transport_fields")
        components = traced_modes(trace, (transport.modes, own), fields, term, first, model.ops)
        trace.displacement, trace.transports_vorticity = components(INCREMENTS), is_salt

    needs = needs_of(transport.modes)
    if problem.advecting is not None:
        needs.append(Need.TWO_CARRIERS)
    meaning = "energy that transport noise gives per unit time"
    yield Term(
        "transport noise",
        build,
        derive=derive,
        series=(reported("transport_injection", meaning, summed=True),),
        inputs=functools.partial(mode_inputs, "transport_fields", transport.modes, problem.domain),
        feeds=True,
        suspect="the transport noise",
        needs=needs,
    )


ARGUMENT = Argument(Option(check=instance(TransportNoise, "a TransportNoise or None")), _terms)
