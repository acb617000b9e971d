"""A top wall that slides."""

import numpy as np

from ..fields.workspace import aligned
from ..jit.compiling import Array
from ..jit.hooks import Hook
from ..spaces.box.basis import basis
from .series import products
from .term import Parts, Series, Site


def lid_velocity(site: Site) -> Array:
    """On the grid, and 0 off the lid."""
    domain = site.ops.domain
    values = np.zeros((2, *domain.modes))
    moving = slice(1, -1) if "left" in domain.WALLS else slice(None)  # Corners stay at rest.
    values[0, moving, -1] = site.values["lid"][moving]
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


def lid_power(viscosity: float) -> Series:
    """-ν∫Uω along the lid."""

    def gauge(site: Site) -> Hook:
        weight = site.ops.domain.wall_weight(1)
        return products(site, -viscosity / weight * lid_velocity(site)[:1], "vorticity")

    return Series("wall_injection", "energy that the lid gives per unit time", gauge, sign=1)
