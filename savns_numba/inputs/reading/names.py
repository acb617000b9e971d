"""Which of another program's named arrays give the velocity."""

import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import InputError, InputWarning, warn
from ...kernels.jit.compiling import Array
from ..fields import checked_scalar
from ..labelled.grids import GridField, same_points
from ..starts import StreamFunction, Vorticity

_COMPONENT_NAMES = (("u", "v"), ("ux", "uy"), ("u_x", "u_y"), ("vx", "vy"), ("u1", "u2"))
_PSI_NAMES, _OMEGA_NAMES = ("psi", "stream_function"), ("omega", "vorticity")
_SHORT_OMEGA_NAMES = ("vort", "vor", "vrt")  # Enough to tell the sign of ψ.
# These may be something else, such as the height of the sea.
_AMBIGUOUS_OMEGA_NAMES = ("zeta", "w", "q")

FIELD_NAMES = frozenset(
    (*sum(_COMPONENT_NAMES, ()), *_PSI_NAMES, *_OMEGA_NAMES, *_SHORT_OMEGA_NAMES)
)
"""The names that say what an array is, in lower case."""

_Reader = Callable[[list[str]], Sequence[Any]]
"""Turns the arrays of some names into fields."""


def _find_names(fields: Mapping[str, Any], *wanted: str) -> list[str]:
    """The names, in upper or lower case, of all the `wanted` fields, or [] if any is missing."""
    found = [[name for name in fields if name.lower() == word] for word in wanted]
    if all(len(names) == 1 for names in found) or not all(found):
        return [names[0] for names in found] if all(found) else []
    # u and v belong together, and U and V.
    others = [name for names in found[1:] for name in names]
    alike = [[a, *(name for name in others if name.islower() == a.islower())] for a in found[0]]
    whole = sorted((names for names in alike if len(names) == len(wanted)), reverse=True)
    rivals = [
        names
        for names in whole[1:]
        if not all(
            np.array_equal(fields[a], fields[b]) for a, b in zip(names, whole[0], strict=True)
        )
    ]
    if not whole or (rivals and whole[0] != list(wanted)):
        raise InputError(f"it holds {', '.join(itertools.chain(*found))}; keep one of each name")
    if rivals:
        warn(
            InputWarning,
            f"the start is taken from {' and '.join(wanted)}, and not from "
            f"{' and '.join(rivals[0])}; if those are meant, save them alone",
        )
    return whole[0]


def _find_first(fields: Mapping[str, Any], words: tuple[str, ...]) -> list[str]:
    """The name of the first of these fields that is present, as a list, or []."""
    return next(filter(None, (_find_names(fields, word) for word in words)), [])


def _read_field(read: _Reader, names: list[str]) -> GridField | Array:
    field = checked_scalar(*read(names))
    assert isinstance(field, GridField | np.ndarray)
    return field


def _as_grid_field(field: GridField | Array) -> GridField:
    if isinstance(field, GridField):
        return field
    nx, ny = field.shape[-2:]
    return GridField(np.linspace(0, 1, nx), np.linspace(0, 1, ny), field)


def _correlation(psi: GridField, omega: GridField) -> float | None:
    """The correlation of -Δψ with ω, or None if the fields are too small or too weak to tell."""
    from scipy.interpolate import make_interp_spline

    if min(*psi.values.shape[-2:], *omega.values.shape[-2:]) < 4:
        return None
    stream, curl = (f.values.reshape(-1, *f.values.shape[-2:]) for f in (psi, omega))
    strongest = np.ptp(stream[: len(curl)], axis=(1, 2)).argmax()
    stream, curl = stream[strongest], curl[strongest]
    laplacian = np.zeros_like(stream)
    for axis, (points, own) in enumerate(((psi.x, omega.x), (psi.y, omega.y))):
        laplacian += make_interp_spline(points, stream, axis=axis)(points, 2)
        if not same_points(own, points):  # Staggered.
            curl = make_interp_spline(own, curl, 1, axis=axis)(points)
    laplacian, curl = laplacian[1:-1, 1:-1], curl[1:-1, 1:-1]
    if laplacian.std() > 0.1 * abs(laplacian.mean()):  # A rotating frame may add a constant to ω.
        laplacian, curl = laplacian - laplacian.mean(), curl - curl.mean()
    least = 1e-6 * np.ptp(stream) / max(np.ptp(psi.x), np.ptp(psi.y)) ** 2
    if np.abs(laplacian).max() <= least or not curl.any():
        return None
    return -float(np.vdot(laplacian / np.linalg.norm(laplacian), curl / np.linalg.norm(curl)))


def _stream_function(fields: Mapping[str, Any], name: str, read: _Reader) -> StreamFunction:
    """ψ with the sign that a vorticity beside it implies. Geophysics has ω = +Δψ, we ω = -Δψ."""
    psi, correlation = _read_field(read, [name]), None
    curl = _find_first(fields, _OMEGA_NAMES + _SHORT_OMEGA_NAMES + _AMBIGUOUS_OMEGA_NAMES)
    doubtful = str(getattr(fields[name], "attrs", {}).get("standard_name")).endswith("function")
    if curl and fields[curl[0]].dtype.kind != "c":
        try:
            correlation = _correlation(_as_grid_field(psi), _as_grid_field(_read_field(read, curl)))
        except InputError:  # The vorticity is not needed, so it may have gaps.
            doubtful = doubtful or curl[0].lower() not in _AMBIGUOUS_OMEGA_NAMES
    if correlation is not None and curl[0].lower() in _AMBIGUOUS_OMEGA_NAMES:
        doubtful, correlation = doubtful or correlation < -0.7, None
    if correlation is None and doubtful:
        warn(
            InputWarning,
            f"{name} is taken with u = ∂ψ/∂y, but the file may have the geophysical sign; "
            "pass StreamFunction(psi) or StreamFunction(-psi)",
        )
    elif correlation is not None and abs(correlation) < 0.3:
        warn(
            InputWarning,
            f"{curl[0]} is not the vorticity of {name}, so {name} alone is taken, with u = ∂ψ/∂y; "
            "save only the one that is meant",
        )
    elif correlation is not None and correlation < 0:
        psi = GridField(psi.x, psi.y, -psi.values) if isinstance(psi, GridField) else -psi
    return StreamFunction(psi)


def initial_from_names(variables: Mapping[Hashable, Any] | Mapping[str, Any], read: _Reader) -> Any:
    """The initial condition among named arrays."""
    fields = {
        str(name): value for name, value in variables.items() if sum(n > 1 for n in value.shape) > 1
    }
    for pair in _COMPONENT_NAMES:
        if names := _find_names(fields, *pair):
            return tuple(read(names))
    if names := _find_first(fields, _PSI_NAMES):
        return _stream_function(fields, names[0], read)
    if names := _find_first(fields, _OMEGA_NAMES):
        return Vorticity(*read(names))
    if names := _find_names(fields, "velocity"):
        return read(names)[0]
    raise InputError(
        f"it holds {', '.join(map(str, variables)) or 'no plain array'}; name the arrays u and v, "
        "psi or omega, and give each the axes x and y"
    )
