"""Checks of the numbers that users pass, which may also be typed as text such as "1/3200"."""

import math
import numbers
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError
from .parser import cached_parse

T = TypeVar("T")


def brief(value: object) -> str:
    """The `repr` of a value for an error message, on one line of at most 50 characters."""
    try:
        text = " ".join(repr(value).split())
    except ValueError:  # Python does not write out an integer of over 4300 digits.
        return "a number of thousands of digits"
    return text if len(text) <= 50 else f"{text[:47]}..."


def unlabelled(value: Any) -> Any:
    """The values of a pandas or an xarray object, as an array. Anything else stays as it is.

    Iterating over a DataFrame would give its column labels. One with a single column becomes 1-D.
    """
    if not (hasattr(type(value), "to_numpy") and hasattr(value, "ndim")):
        return value
    array = np.asarray(value.to_numpy())
    if hasattr(type(value), "columns") and array.shape[1:] == (1,):
        array = array[:, 0]
    if array.dtype == object and all(isinstance(item, numbers.Real) for item in array.flat):
        array = np.array(array.tolist())  # From pandas' own numeric types.
    return array


def _scalar_item(value: object) -> Any:
    """The item of a 0-D array, such as a number selected from a result. Other values stay."""
    array = unlabelled(value)
    return array[()] if type(array) is np.ndarray and not array.ndim else value


def real(name: str, value: Any, least: float = -math.inf, *, positive: bool = False) -> float:
    """The argument `name` as a finite float that is at least `least`."""
    number, value = math.nan, value if type(value) is float else _scalar_item(value)
    try:
        if type(value) is float:
            number = value
        elif isinstance(value, str):
            number = float(cached_parse(str(value), ()))  # type: ignore[arg-type]
        elif np.ndim(value) == 0 and getattr(value, "dtype", None) == np.float32:
            number = float(str(np.float32(value)))  # So float32(0.1) gives 0.1, as was meant.
        elif np.ma.is_masked(value) or isinstance(value, np.timedelta64 | np.datetime64):
            pass
        elif not isinstance(value, bool | np.bool_ | np.complexfloating) and np.ndim(value) == 0:
            number = float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    if not math.isfinite(number):
        raise InputError(
            f"{name} must be a finite number, not {brief(value)}; "
            "write it like 0.005, 5e-3 or 1/200"
        )
    if number < least or (positive and number <= 0):
        wanted = "greater than 0" if positive and number <= 0 else f"at least {least:g}"
        raise InputError(f"{name} must be {wanted}, not {number:g}")
    return number


def whole(name: str, value: Any, least: int, most: int) -> int:
    """The argument `name` as an integer from `least` to `most`."""
    number = value = _scalar_item(value)
    if isinstance(value, str):
        try:
            number = int(value) if value.strip().isdecimal() else float(value)
        except ValueError:
            number = None
    if isinstance(number, float | np.floating) and float(number).is_integer():
        number = int(number)
    if isinstance(number, bool | np.timedelta64) or not isinstance(number, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {brief(value)}")
    if not least <= int(number) <= most:
        raise InputError(f"{name} must be from {least} to {most}, not {brief(int(number))}")
    return int(number)


def flag(name: str, value: object) -> bool:
    """The argument `name` as a bool. Lookalikes such as "false" or 0 are refused."""
    if not isinstance(value := _scalar_item(value), bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {brief(value)}")
    return bool(value)


def is_sequence(value: object) -> bool:
    """Whether a value is a list, a tuple, a range or an array with at least one axis."""
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def pair(name: str, value: object, check: Callable[[str, Any], T]) -> tuple[T, T]:
    """The checked values for x and y of an argument that takes one value or two."""
    values = list(unlabelled(value)) if is_sequence(value) else [value, value]
    if len(values) != 2:
        raise InputError(f"{name} takes one value or two (x and y), not {len(values)}")
    return check(name, values[0]), check(name, values[1])


def is_auto(value: object) -> bool:
    """Whether a value is the word "auto"."""
    return isinstance(value, str) and value.strip().lower() == "auto"
