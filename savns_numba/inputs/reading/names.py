"""Which of another program's named arrays give the velocity."""

import itertools
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np

from ...errors import InputError, warn
from ...kernels.jit.compiling import Array
from ..fields import checked_scalar
from ..labelled import GridField
from ..labelled.points import same_points
from ..starts import StreamFunction, Vorticity

_PAIRS = (("u", "v"), ("ux", "uy"), ("u_x", "u_y"), ("vx", "vy"), ("u1", "u2"))
_STREAMS, _CURLS = ("psi", "stream_function"), ("omega", "vorticity")
_SHORT_CURLS = ("vort", "vor", "vrt")  # Enough to tell the sign of ψ.
_LOOSE_CURLS = ("zeta", "w", "q")  # These may be something else, such as the height of the sea.

KNOWN = frozenset((*sum(_PAIRS, ()), *_STREAMS, *_CURLS, *_SHORT_CURLS))
"""The names that say what an array is, in lower case."""


def _spelling(fields: Mapping[str, Any], *wanted: str) -> list[str]:
    """The names under which all the wanted fields are held, in any case, or none."""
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
            f"the start is taken from {' and '.join(wanted)}, and not from "
            f"{' and '.join(rivals[0])}; if those are meant, save them alone"
        )
    return whole[0]


def _first(fields: Mapping[str, Any], words: tuple[str, ...]) -> list[str]:
    return next(filter(None, (_spelling(fields, word) for word in words)), [])


def _on_points(field: GridField | Array) -> GridField:
    if isinstance(field, GridField):
        return field
    nx, ny = field.shape[-2:]
    return GridField(np.linspace(0, 1, nx), np.linspace(0, 1, ny), field)


def _agreement(psi: GridField, omega: GridField) -> float | None:
    """The cosine of the angle between -Δψ and ω, or None if they are too few or too weak to say."""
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


def _stream_function(
    fields: Mapping[str, Any], name: str, read: Callable[[list[str]], list[Any]]
) -> StreamFunction:
    """With the sign that the vorticity beside it shows. Geophysics has ω = +Δψ, and we ω = -Δψ."""
    psi, agreement = checked_scalar(*read([name])), None
    curl = _first(fields, _CURLS + _SHORT_CURLS + _LOOSE_CURLS)
    doubtful = str(getattr(fields[name], "attrs", {}).get("standard_name")).endswith("function")
    if curl and fields[curl[0]].dtype.kind != "c":
        try:
            agreement = _agreement(_on_points(psi), _on_points(checked_scalar(*read(curl))))
        except InputError:  # The start does not need it, and it may have gaps.
            doubtful = doubtful or curl[0].lower() not in _LOOSE_CURLS
    if agreement is not None and curl[0].lower() in _LOOSE_CURLS:
        doubtful, agreement = doubtful or agreement < -0.7, None
    if agreement is None and doubtful:
        warn(
            f"{name} is taken with u = ∂ψ/∂y, but the file may have the geophysical sign; "
            "pass StreamFunction(psi) or StreamFunction(-psi)"
        )
    elif agreement is not None and abs(agreement) < 0.3:
        warn(
            f"{curl[0]} is not the vorticity of {name}, so {name} alone is taken, with u = ∂ψ/∂y; "
            "save only the one that is meant"
        )
    elif agreement is not None and agreement < 0:
        psi = GridField(psi.x, psi.y, -psi.values) if isinstance(psi, GridField) else -psi
    return StreamFunction(psi)


def start_among(
    variables: Mapping[Hashable, Any] | Mapping[str, Any], read: Callable[[list[str]], list[Any]]
) -> Any:
    """The start among named arrays. `read` turns those of some names into fields."""
    fields = {
        str(name): value for name, value in variables.items() if sum(n > 1 for n in value.shape) > 1
    }
    for pair in _PAIRS:
        if names := _spelling(fields, *pair):
            return tuple(read(names))
    if names := _first(fields, _STREAMS):
        return _stream_function(fields, names[0], read)
    if names := _first(fields, _CURLS):
        return Vorticity(*read(names))
    if names := _spelling(fields, "velocity"):
        return read(names)[0]
    raise InputError(
        f"it holds {', '.join(map(str, variables)) or 'no plain array'}; name the arrays u and v, "
        "psi or omega, and give each the axes x and y"
    )
