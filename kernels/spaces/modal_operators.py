"""Operators on the vorticity that are diagonal, but for the mean flow of a channel."""

from typing import NamedTuple

from ..fields.pointwise import multiply
from ..fields.workspace import Work, aligned_zeros
from ..jit.compiling import Array, inner
from ..jit.team import my_blocks


class StreamNorms(NamedTuple):
    """How a domain's ω measures its ψ. Without a mean flow of many modes the matrices are empty."""

    inverse: Array  # ψ over ω, as a field.
    gram: Array  # The products of the mean flow's stream functions, each less its mean.
    viscous: Array  # The rate at which ν = 1 takes from the mean flow's ω.


class ModalOperator(NamedTuple):
    diagonal: Array
    mean: Array  # The matrix for the coefficients [0, :, 0], or empty.


NO_OPERATOR = ModalOperator(aligned_zeros((0, 0, 0)), aligned_zeros((0, 0)))


@inner
def apply_to_mean_flow(matrix: Array, work: Work, field: Array, out: Array) -> None:
    """Set those coefficients of `out`, which is not `field`."""
    first, last = my_blocks(work.team, len(field))
    for i in range(len(matrix) * (first == 0 < last)):
        total = 0.0
        for j in range(len(matrix)):
            total += matrix[i, j] * field[0, j, 0]
        out[0, i, 0] = total


@inner
def apply_modal(modal: ModalOperator, work: Work, field: Array, out: Array) -> None:
    """`out` is not `field`."""
    multiply(work.team, modal.diagonal, field, out)
    apply_to_mean_flow(modal.mean, work, field, out)
