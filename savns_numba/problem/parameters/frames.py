"""Parameters that vary in time. Among a sample's values, each is the number of its row."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError
from ...inputs.domains import Domain
from ...inputs.fields import anchored, checked_scalar
from ...inputs.labelled.grids import GridField, real_array
from ...kernels.jit.compiling import Array
from ...kernels.spaces.field_ops import FieldOps
from ...kernels.spaces.rectangle import Rectangle

if TYPE_CHECKING:
    from ...kernels.adjoint.uniform import GivenData

_MOST_SERIES, _FEWEST_SERIES = 211, 13  # So many points are examined in all rows, and in each.


@dataclass(frozen=True, eq=False)
class Frames:
    """Numbers [row, time] or fields [row, time, x, y]. Each sample has a row, or all share one."""

    times: Array
    values: Array | GridField

    @property
    def stored(self) -> Array:
        """Its values, with any fields on the grid that they came with."""
        return self.values.values if isinstance(self.values, GridField) else self.values

    @property
    def rows(self) -> int:
        return len(self.stored)

    @property
    def is_uniform(self) -> bool:
        """Whether it is a series of numbers."""
        return not isinstance(self.values, GridField)

    def on(self, domain: Rectangle) -> Array:
        """Its values, with any fields on a domain's grid."""
        return self.values.on(domain) if isinstance(self.values, GridField) else self.values

    def as_given(self, time: float, row: int) -> Array | GridField:
        """One row's value at a time, with a field on the grid that it came with."""
        place = float(np.interp(time, self.times, np.arange(len(self.times))))
        low = min(int(place), len(self.times) - 2)
        frames = self.stored[row, low : low + 2]
        values: Array = frames[0] + (place - low) * (frames[1] - frames[0])
        if isinstance(self.values, GridField):
            return dataclasses.replace(self.values, values=values)
        return values

    def at(self, time: float, row: int, domain: Domain) -> Array:
        """One row's value at a time, with a field on a domain's grid."""
        value = self.as_given(time, row)
        return value.on(domain) if isinstance(value, GridField) else value


def has_frames(value: Any) -> bool:
    """Whether a parameter is a labelled array with several times."""
    return "time" in getattr(value, "dims", ()) and value.sizes["time"] > 1


def checked_frames(array: Any, domain: Domain) -> Frames:
    """The frames of a `DataArray` along `time`, and perhaps along `sample` and over the plane."""
    if "time" not in array.coords or array["time"].dtype.kind not in "iuf":
        raise InputError("its time needs a coordinate of numbers in the run's unit; assign one")
    array = array.sortby("time") if not (np.diff(array["time"].values) > 0).all() else array
    times = array["time"].values.astype(float)
    if not (np.diff(times) > 0).all() or np.isinf(times).any():
        raise InputError("a time is there twice, or is not finite; drop it")
    array = (array if "sample" in array.dims else array.expand_dims("sample")).transpose(
        "sample", "time", ...
    )
    shape, values = array.shape[:2], real_array(array.values)
    if not np.isfinite(values).all():
        raise InputError("some values are not finite; replace them, or drop those times")
    if values.size == np.prod(shape):
        return Frames(times, values.reshape(shape))
    stack = array.drop_vars(["sample", "time"], errors="ignore").stack(
        rows=("sample", "time"), create_index=False
    )
    field = anchored(checked_scalar(stack.rename(rows="sample")), domain)
    if field.values.shape[1:] != (len(field.x), len(field.y)):
        raise InputError(
            f"its fields have the shape {field.values.shape[1:]}; give them coordinates"
        )
    return Frames(
        times, GridField(field.x, field.y, field.values.reshape(*shape, *field.values.shape[1:]))
    )


def frames_of(parameters: Mapping[str, Any] | None) -> dict[str, Frames]:
    """Those parameters that vary in time."""
    plain = {name: getattr(value, "listed", value) for name, value in (parameters or {}).items()}
    return {name: value for name, value in plain.items() if isinstance(value, Frames)}


def check_times(parameters: Mapping[str, Any] | None, start: float, end: float) -> None:
    """Refuse a run from `start` to `end` if a parameter has no frames for a part of it."""
    for name, frames in frames_of(parameters).items():
        first, last = frames.times[[0, -1]]
        slack = 1e-6 * np.diff(frames.times).min() + 1e-14 * max(abs(first), abs(last))
        if start < first - slack or end > last + slack:
            raise InputError(
                f"{name} has frames from t = {first:.10g} to {last:.10g}, and the run goes from "
                f"{start:.10g} to {end:.10g}; give more frames, or change t_start or the end"
            )


def skipped_share(frames: Frames, row: int, start: float, end: float, tau: float) -> float:
    """How much of one row a run misses that reads it only at its steps, in the L² norm."""
    times = frames.times[(start < frames.times) & (frames.times < end)]
    if not len(times) or np.diff(frames.times).min() > 0.99 * tau:
        return 0.0
    values = frames.stored[row].reshape(len(frames.times), -1)
    missed, whole = 0.0, 0.0
    before = start + tau * np.floor((times - start) / tau)
    later, weights = (times - before) / tau, np.gradient(np.hstack([start, times, end]))[1:-1]
    count = max(_MOST_SERIES // frames.rows, _FEWEST_SERIES)
    for series in values.T[:: 1 + values.shape[1] // count]:
        low, high, true = (
            np.interp(t, frames.times, series) for t in (before, before + tau, times)
        )
        missed += weights @ (true - low - later * (high - low)) ** 2
        whole += weights @ true**2
    return float(np.sqrt(missed / whole)) if whole else float(missed > 0)


def given_data(parameters: Mapping[str, Any], ops: FieldOps) -> dict[str, GivenData]:
    """The parameters that vary in time, as the formulas of a step read them."""
    if not (found := frames_of(parameters)):
        return {}
    from ...kernels.adjoint.uniform import GivenData  # A plain run does without it.

    slots = list(parameters)
    return {
        name: GivenData(ops, one.times, one.on(ops.domain), slots.index(name))
        for name, one in found.items()
    }
