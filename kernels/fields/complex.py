"""Fields of complex coefficients, whose lines hold eight real parts and then eight imaginary."""

import numpy as np
from numpy.typing import NDArray

from ..jit.compiling import Array, inline
from ..simd.lanes import LANES
from ..simd.vector import Vector, fma, load, store
from .workspace import aligned

Complex = tuple[Vector, Vector]


def real_parts(field: Array) -> Array:
    """The real half of each line. A field of real factors holds the same values in both halves."""
    return field[..., :LANES]


def as_field(values: NDArray[np.inexact]) -> Array:
    """A field made from complex values that have the shape of `real_parts`."""
    return aligned(np.concatenate([np.real(values), np.imag(values)], axis=-1))


@inline
def load_complex(field: Array, i: int) -> Complex:
    return load(field, i), load(field, i + LANES)


@inline
def store_complex(field: Array, i: int, z: Complex) -> None:
    store(field, i, z[0])
    store(field, i + LANES, z[1])


@inline
def add_product(z: Complex, factors: Array, i: int, w: Complex, is_complex: int) -> Complex:
    """z + factors[i]·w. Unless `is_complex`, the factors' imaginary parts are not read."""
    re = load(factors, i)
    z = fma(re, w[0], z[0]), fma(re, w[1], z[1])
    if is_complex:
        im = load(factors, i + LANES)
        z = z[0] - im * w[1], fma(im, w[0], z[1])
    return z
