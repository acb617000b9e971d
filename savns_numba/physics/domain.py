"""The terms that a domain's walls add: a lid that slides, and free slip in a box."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..expressions.parametric import varies_in_time
from ..features import Need
from ..inputs.domains import DOMAINS, Box, Domain
from ..inputs.fields import point_values
from ..kernels.fields.workspace import aligned
from ..kernels.jit.compiling import Array
from ..kernels.jit.hooks import Hook
from ..kernels.monitors.series import VORTICITY, field_products, moving_lid_power
from ..kernels.spaces.box.basis import basis
from ..kernels.spaces.rectangle import Rectangle
from ..kernels.terms.equation import LID_FIELDS, Lid
from ..kernels.terms.wall_slip import WallSlip, wall_slip
from ..options.option import Option, instance
from .moving_walls import lid_speed
from .roles import Role
from .term import Argument, BuildContext, Model, ProblemView, Series, Term, adds_nothing

if TYPE_CHECKING:
    from ..kernels.adjoint.trace import Trace


def _lid_velocity(domain: Rectangle, speeds: Array) -> Array:
    """A velocity on the grid that is 0 off the lid. The corners of a box stay at rest."""
    values = np.zeros((2, *domain.modes))
    moving = slice(1, -1) if "left" in domain.WALLS else slice(None)
    values[0, moving, -1] = speeds[moving]
    return values


def weak_walls(context: BuildContext) -> WallSlip:
    """The tables of a problem's no-slip walls, for a scheme that imposes them in the weak sense."""
    speeds = context.inputs.get("lid")
    lid = None if speeds is None else _lid_velocity(context.ops.domain, speeds)
    return wall_slip(context.ops, lid)._replace(lid_place=context.lid_place)


def _build_lid(context: BuildContext) -> Iterator[Role]:
    ops, domain = context.ops, context.ops.domain
    values = _lid_velocity(domain, context.inputs["lid"])
    line = basis(domain.modes[1], domain.size[1])
    laplacian = -(values @ line.derivative.T * line.weights) @ line.derivative / line.weights
    yield Lid(
        aligned(ops.coefficients(values) * (1 - ops.tables.interior)),
        aligned(context.problem.viscosity * ops.coefficients(laplacian)),
    )


def _build_moving_lid(speed: object, context: BuildContext) -> Iterator[Role]:
    graph, context.lid_place = context.graph(), context.room.reserve(LID_FIELDS)
    along, zero = lid_speed(graph, speed, 0.0), graph.graph.zero
    viscous = context.problem.viscosity * graph.weak_laplacian(along)
    move = graph.stored([along, zero, viscous, zero], context.lid_place)
    yield Lid(context.ops.zeros(2), context.ops.zeros(2), move, context.lid_place)


def _derive_moving_lid(speed: object, trace: Trace, model: Model) -> None:
    trace.lid = functools.cache(functools.partial(lid_speed, trace, speed))


def _derive_lid(speed: object, trace: Trace, model: Model) -> None:
    ops, x = model.ops, model.ops.domain.x

    def on_the_wall(speeds: Array) -> Array:
        return ops.coefficients(_lid_velocity(ops.domain, speeds)[0]) * (1 - ops.tables.interior)

    derivatives = {
        name: on_the_wall(one) for name, one in trace.derivatives(speed, {"x": x}).items()
    }
    lid = trace.known(on_the_wall(model.context.inputs.get("lid", 0 * x)), derivatives).kept()
    trace.lid = lambda share: lid


def _viscous_power(model: Model) -> Hook:
    """-ν∫Uω along the lid."""
    domain, viscosity = model.ops.domain, model.equation.linear.viscosity
    if model.equation.lid.move:
        return moving_lid_power(
            model.ops, model.equation.lid.place, -viscosity / domain.wall_weight(1)
        )
    velocity = _lid_velocity(domain, model.context.inputs["lid"])[:1]
    return field_products(model.ops, -viscosity / domain.wall_weight(1) * velocity, VORTICITY)


LID_POWER = Series("wall_injection", "energy that the lid gives per unit time", _viscous_power, 1)


def _terms(domain: Domain, problem: ProblemView) -> Iterator[Term]:
    if isinstance(domain, Box) and domain.free_walls:
        yield Term(
            "free slip in a box",
            derive=adds_nothing,
            needs=[Need.VORTICITY],
            otherwise="take no-slip walls",
        )
    if varies_in_time(speed := getattr(domain, "lid", 0)):
        build = functools.partial(_build_moving_lid, speed)
        derive = functools.partial(_derive_moving_lid, speed)
        yield Term("lid", build, derive=derive, series=(LID_POWER,), feeds=True, suspect="the lid")
    elif speed != 0:
        yield Term(
            "lid",
            _build_lid,
            derive=functools.partial(_derive_lid, speed),
            series=(LID_POWER,),
            inputs=lambda: {"lid": point_values(speed, {"x": domain.x})},
            functions={"lid": speed},
            feeds=True,
        )


is_domain = instance(Domain, "a Box, a Channel or a Periodic")
ARGUMENT = Argument(Option(check=is_domain), _terms, kinds=DOMAINS)
