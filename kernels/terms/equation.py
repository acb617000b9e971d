"""What a time step reads, and the state that it advances."""

from typing import NamedTuple

from ..jit.compiling import Array
from .noise import Noise

TAV, TAV_NO_REVERSION, SEMI_IMPLICIT, BDF2 = range(4)

# Slots of a sample's fields. Vectors take two. Pressures are in the pressure basis.
U, PRESSURE, PRESSURE_INTEGRAL = 0, 2, 3
PRESSURE_TERM, FIRST_ORDER_SLOTS = 4, 6  # τ∇p, kept because it costs four products in the box.
OLD_U, OLD_NOISE, NOISE_POTENTIAL, OLD_CONVECTION, BDF2_SLOTS = 4, 6, 8, 9, 11

# A sample's scalars. A drift is the largest distance from 1 so far; FAILED_STEP is 0 if none.
XI, ETA, OLD_XI, XI_DRIFT, ETA_DRIFT, FAILED_STEP, SCALARS = range(7)


class Model(NamedTuple):
    """A problem and a scheme at one τ. An empty array or a zero address switches a term off."""

    scheme: int
    tau: float
    viscosity: float
    scale: float  # Of the inner products in the equations of ξ and η.
    h: Array  # 1/(a + τ·drag + τνλ) for a = 1 and, for bdf2, a = 3/2. Zero on walls.
    laplacian: Array  # -Δ in the pressure basis.
    source: Array  # A steady force, with the viscous pull of a moving wall.
    wall: Array  # The velocity on the walls.
    force: int  # The callback of a force that depends on time.
    advecting: int  # The callback of the Oseen field.
    coordinates: Array  # x and y, as a nodal vector field.
    noise: Noise


class Auxiliary(NamedTuple):
    """ξⁿ, ηⁿ and ξⁿ⁻¹."""

    xi: float
    eta: float
    old_xi: float
