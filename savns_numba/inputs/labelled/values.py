"""Users' arrays as real numbers."""

from typing import Any

import numpy as np

from ...errors import InputError
from ...expressions.arguments import brief, unlabelled
from ...kernels.jit.compiling import Array


def real_array(values: object) -> Array:
    """A float64 copy of an array of real numbers. Masked values become NaN."""
    try:
        array: Any = np.ma.asarray(unlabelled(values))
        if array.dtype.kind in "biuf":
            return np.array(array.astype(np.float64).filled(np.nan), order="C")
    except (ValueError, TypeError):
        pass
    raise InputError(f"expected an array of real numbers, not {brief(values)}")


def finite_array(values: object) -> Array:
    """A read-only float64 copy of an array, after checking that no value is missing."""
    array = real_array(values)
    # 9.97e36 is what NetCDF holds where nothing was written.
    if missing := int((~(np.abs(array) < 9.9e36)).sum()):
        raise InputError(
            f"{missing} of {array.size} values are missing or not finite; fill them in"
        )
    array.flags.writeable = False
    return array
