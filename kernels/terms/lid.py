"""A top wall that slides."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..fields.workspace import aligned
from ..jit.compiling import Array
from ..jit.hooks import Hook
from ..spaces.box.basis import basis
from .series import products
from .term import Parts, Series, Site

if TYPE_CHECKING:
    from ..adjoint.trace import Trace


def lid_velocity(site: Site, speeds: Array | None = None) -> Array:
    """On the grid, and 0 off the lid. By default it has its own speeds."""
    domain = site.ops.domain
    values = np.zeros((2, *domain.modes))
    moving = slice(1, -1) if "left" in domain.WALLS else slice(None)  # Corners stay at rest.
    values[0, moving, -1] = (site.values["lid"] if speeds is None else speeds)[moving]
    return values


def lid_parts(viscosity: float, site: Site) -> Parts:
    """An equation's `wall` and `wall_pull`."""
    ops, values = site.ops, lid_velocity(site)
    line = basis(ops.domain.modes[1], ops.domain.size[1])
    laplacian = -(values @ line.derivative.T * line.weights) @ line.derivative / line.weights
    return {
        "wall": aligned(ops.coefficients(values) * (1 - ops.tables.interior)),
        "wall_pull": aligned(viscosity * ops.coefficients(laplacian)),
    }


def trace_lid(speed: Any, trace: Trace) -> None:
    """For `Term.derive`."""
    site, x = trace.site, trace.ops.domain.x

    def wall(speeds: Array) -> Array:
        return trace.ops.coefficients(lid_velocity(site, speeds)[0]) * (
            1 - trace.ops.tables.interior
        )

    slopes = {name: wall(slope) for name, slope in trace.slopes(speed, {"x": x}).items()}
    trace.lid = trace.known(wall(site.values.get("lid", 0 * x)), slopes).kept()


def lid_power(viscosity: float) -> Series:
    """-ν∫Uω along the lid."""

    def gauge(site: Site) -> Hook:
        weight = site.ops.domain.wall_weight(1)
        return products(site, -viscosity / weight * lid_velocity(site)[:1], "vorticity")

    return Series("wall_injection", "energy that the lid gives per unit time", gauge, sign=1)
