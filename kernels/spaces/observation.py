"""The fields of a batch of states on the user's grid."""

from ..fields.pointwise import combine
from ..fields.workspace import Work
from ..jit.compiling import Array, kernel
from ..terms.equation import NOISE_POTENTIAL, PRESSURE, PRESSURE_INTEGRAL, U
from .operators import change_basis, curl
from .tables import Tables, to_grid

FIELDS = ("u", "v", "p", "vorticity", "p_integral")


@kernel
def observe(
    tables: Tables, work: Work, display: Work, tau: float, states: Array, out: Array
) -> None:
    """Fill out[sample, field, x, y] with FIELDS. The pressure includes the noise's potential."""
    pressure, scalar = work.fields[0], work.fields[1]
    for i in range(len(states)):
        state = states[i]
        for k in range(2):
            to_grid(tables, display, state[U + k], out[i, k])
        if len(state) > NOISE_POTENTIAL:
            combine(work.team, 1.0, state[PRESSURE], 1 / tau, state[NOISE_POTENTIAL], pressure)
            change_basis(tables.space, work, pressure, scalar, False)
        else:
            change_basis(tables.space, work, state[PRESSURE], scalar, False)
        to_grid(tables, display, scalar, out[i, 2])
        curl(tables.space, work, state[U : U + 2], scalar)
        to_grid(tables, display, scalar, out[i, 3])
        change_basis(tables.space, work, state[PRESSURE_INTEGRAL], scalar, False)
        to_grid(tables, display, scalar, out[i, 4])
