"""Operators on the vorticity that are diagonal, except on the mean flow of a channel."""

from typing import NamedTuple

from ..fields.arithmetic import multiply
from ..fields.workspace import Work, aligned_zeros
from ..jit.compiling import Array, inner
from ..jit.team import my_blocks


class StreamNorms(NamedTuple):
    """The operators that relate ψ to ω.

    The matrices are for a channel's mean flow, and empty elsewhere.
    """

    inverse: Array  # ψ/ω for each mode, as a field.
    gram: Array  # The Gram matrix of the mean flow's stream functions, each less its mean.
    viscous: Array  # The viscous decay operator of the mean flow's ω, for ν = 1.


class ModalOperator(NamedTuple):
    """A diagonal operator, with a dense block for the mean flow of a channel."""

    diagonal: Array
    mean: Array  # The matrix for the coefficients [0, :, 0], or empty.


NO_OPERATOR = ModalOperator(aligned_zeros((0, 0, 0)), aligned_zeros((0, 0)))


@inner
def apply_to_mean_flow(matrix: Array, work: Work, field: Array, out: Array) -> None:
    """Set out[0, :, 0] to `matrix` times field[0, :, 0]. `out` must not be `field`."""
    first, last = my_blocks(work.team, len(field))
    for i in range(len(matrix) * (first == 0 < last)):
        total = 0.0
        for j in range(len(matrix)):
            total += matrix[i, j] * field[0, j, 0]
        out[0, i, 0] = total


@inner
def apply_modal(modal: ModalOperator, work: Work, field: Array, out: Array) -> None:
    """Apply a `ModalOperator` to a field. `out` must not be `field`."""
    multiply(work.team, modal.diagonal, field, out)
    apply_to_mean_flow(modal.mean, work, field, out)
