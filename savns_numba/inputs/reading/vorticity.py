"""Recovering a velocity from its vorticity, with the mean flow that the vorticity omits."""

from typing import Any

import numpy as np

from ...errors import InputError, RestartWarning, warn
from ...expressions.parametric import parametric_expression
from ...kernels.jit.compiling import Array
from ...kernels.spaces.field_ops import FieldOps
from ...kernels.spaces.stream_function import inverse_laplacian
from ..domains import Box, Channel, Domain
from ..fields import mesh, point_values
from ..scalar import described_scalars

_TEST_TIMES = (0.0, 0.382, 1.0)  # When the mean force is tested, as fractions of the run.


def vorticity_velocity(ops: FieldOps, omega: Array) -> Array:
    """The velocity of a vorticity, from -Δψ = ω with ψ = 0 on walls."""
    return ops.values(ops.rotated_gradient(inverse_laplacian(ops, ops.coefficients(omega))))


def _domain_means(pair: object, domain: Domain, time: float = 0.0) -> Array:
    """The means of a pair of expressions, with rounding set to 0. Any other field gives NaN."""
    if pair is None:
        return np.zeros(2)
    points = mesh(domain.x, domain.y) | {"t": np.full(domain.modes, time)}
    if not isinstance(pair, list) or any(isinstance(part, dict) for part in pair):
        return np.full(2, np.nan)
    try:
        values = np.array([point_values(part, points) for part in pair])
    except InputError:  # The expression reads the flow.
        return np.full(2, np.nan)
    means = (values * domain.weights).sum(axis=(1, 2)) / domain.weights.sum()
    return np.where(np.abs(means) > 1e-9 * np.abs(values).max(), means, 0)


def _initial_mean_flow(initial: object, domain: Domain) -> Array:
    """The mean flow of an initial condition in a problem's description, or NaN if unknown."""
    if not isinstance(initial, dict) or not initial.keys() & {"spectrum", "vorticity"}:
        psi = initial.get("stream_function") if isinstance(initial, dict) else None
        if not isinstance(psi, str | float):
            return _domain_means(initial, domain)
        if parametric_expression(psi, "xy"):
            return np.full(2, np.nan)
        (x, y), (lx, ly), area = domain.origin, domain.size, domain.weights
        along_y = point_values(psi, mesh(domain.x, np.array([y, y + ly]))) @ [-1, 1] / ly
        along_x = [-1, 1] @ point_values(psi, mesh(np.array([x, x + lx]), domain.y)) / lx
        means = np.array([along_y @ area.sum(axis=1), -along_x @ area.sum(axis=0)]) / area.sum()
        size = np.ptp(point_values(psi, mesh(domain.x, domain.y))) / min(domain.size)
        return np.where(np.abs(means) > 1e-9 * size, means, 0)
    return np.zeros(2)


def _damps_mean_flow(problem: dict[str, Any]) -> bool:
    """Whether a described problem has a drag, or a damping that may act at k = 0."""
    damping = problem.get("damping") or 0.0
    if problem.get("drag") or isinstance(damping, dict) or parametric_expression(damping, "k"):
        return True
    try:
        return bool(point_values(damping, {"k": np.zeros(1)})[0])
    except InputError:  # A rate that is not finite there leaves the mean flow alone.
        return False


def _conserved_mean_flow(problem: dict[str, Any], domain: Domain, time: float) -> Array:
    """The mean flow of a described problem without wall friction, or NaN where it may change."""
    mean, noise = _initial_mean_flow(problem.get("initial"), domain), problem.get("noise")
    forcings = [_domain_means(problem.get("force"), domain, part * time) for part in _TEST_TIMES]
    for scalar in described_scalars(problem).values():
        forcings.append(np.array([b != 0 for b in scalar.get("buoyancy", (0, 0))]))
    if _damps_mean_flow(problem):
        forcings.append(mean)
    for part in filter(None, noise if isinstance(noise, list) else [noise]):
        if part["kind"] == "modal" and isinstance(part["modes"], list):
            forcings += [_domain_means(mode, domain) for mode in part["modes"]]
        elif part["kind"] not in ("ring", "spectral"):
            forcings.append(np.ones(2))
    is_multiplicative = noise and not isinstance(problem.get("g"), float | int)
    is_salt = (problem.get("transport") or {}).get("kind") == "salt"
    has_form_drag = problem.get("topography") and domain.WALLS
    if is_multiplicative or is_salt or has_form_drag:
        forcings.append(np.ones(2))
    return np.where(np.any(forcings, axis=0), np.nan, mean)


def saved_velocity(omega: Array, domain: Domain, problem: dict[str, Any], time: float) -> Array:
    """The velocity [..., component, x, y] of a result's vorticity, with its run's mean flow."""
    ops = FieldOps(domain)
    flows = np.array([vorticity_velocity(ops, w) for w in omega.reshape(-1, *domain.modes)])
    mean, lid = np.zeros((len(flows), 2)), problem["domain"].get("lid", 0)
    if isinstance(domain, Channel) and domain.walls[0] == "no-slip":
        mean[:, 0] = -flows[:, 0, :, 0].mean(axis=1)
    elif isinstance(domain, Channel) and domain.walls[1] == "no-slip":
        speed = np.nan
        if not (isinstance(lid, dict) or parametric_expression(lid, "xt")):
            speed = point_values(lid, {"x": domain.x, "t": np.full_like(domain.x, time)}).mean()
        mean[:, 0] = speed - flows[:, 0, :, -1].mean(axis=1)
    elif not isinstance(domain, Box):
        axes = 1 if isinstance(domain, Channel) else 2
        mean[:, :axes] = _conserved_mean_flow(problem, domain, time)[:axes]
    if np.isnan(mean).any():
        warn(
            RestartWarning,
            "the vorticity does not tell the mean flow that the earlier run may have had, so this "
            "one starts without it; write u and v to the trajectory",
        )
    return (flows + np.nan_to_num(mean)[..., None, None]).reshape(
        *omega.shape[:-2], 2, *domain.modes
    )
