"""The initial velocity, made to fit the constraints."""

import numpy as np

from ..kernels.jit.compiling import Array
from ..kernels.spaces.box.basis import basis, eigenfunctions, orthonormal_legendre
from ..kernels.spaces.field_ops import Discretisation
from ..problem.domains import Box
from ..results.health import warn

_NEGLIGIBLE = 1e-5


def _no_slip_projection(domain: Box, u: Array) -> Array:
    """The nearest curl of a polynomial that vanishes on the walls with its normal derivative."""
    lines = []
    for n, length in zip(domain.modes, domain.size, strict=True):
        line = basis(n, length)
        polynomials = orthonormal_legendre(n) * np.sqrt(2 / length)
        conditions = np.vstack([polynomials[[0, -1]], line.derivative[[0, -1]] @ polynomials])
        clamped = polynomials @ np.linalg.svd(conditions)[2][4:].T
        functions, eigenvalues = eigenfunctions(clamped, line.weights, line.derivative)
        lines.append((functions, line.derivative @ functions, eigenvalues))
    (x, dx, along_x), (y, dy, along_y) = lines
    weighted = domain.weights * u
    psi = (x.T @ weighted[0] @ dy - dx.T @ weighted[1] @ y) / (along_x[:, None] + along_y)
    return np.array([x @ psi @ dy.T, -dx @ psi @ y.T])


def _slips(domain: Box, u: Array) -> bool:
    """Whether u moves on a wall that is at rest, or crosses the lid."""
    top = u[1, :, -1] if domain.lid != 0 else u[:, :, -1]
    walls = (u[:, 0, :-1], u[:, -1, :-1], u[:, :, 0], top)
    return bool(max(np.abs(wall).max() for wall in walls) > 1e-9 * np.abs(u).max())


def initial_velocity(grid: Discretisation, inputs: dict[str, Array]) -> Array:
    """The coefficients of u⁰. Warns if the given field had to change."""
    domain = grid.domain
    if "stream_function" in inputs:
        given = grid.values(grid.rotated_gradient(grid.coefficients(inputs["stream_function"])))
    else:
        given = inputs.get("initial", inputs.get("saved_velocity", np.zeros((2, *domain.modes))))
    if (largest := np.abs(given).max()) == 0:
        return grid.zeros(2)

    # A projection scheme leaves a slip of the size of its error, so a saved velocity keeps its own.
    slips = isinstance(domain, Box) and "saved_velocity" not in inputs and _slips(domain, given)
    u = grid.coefficients(
        _no_slip_projection(domain, given) if slips and isinstance(domain, Box) else given
    )
    u -= grid.gradient_part(u)

    before, change = (
        (domain.weights * (field / largest) ** 2).sum() for field in (given, grid.values(u) - given)
    )
    if (relative := np.sqrt(change / before)) > _NEGLIGIBLE:
        flaw = "breaks the no-slip condition" if slips else "is not divergence-free or not resolved"
        warn(
            f"the initial field {flaw}, so it was projected; "
            f"that changed it by {100 * relative:.3g}% in the L2 norm"
        )
    return u
