"""Checks of a grid beyond its tail: the stability of τ on it, and energy that is cut off."""

import dataclasses

import numpy as np

from ..errors import InputError
from ..inputs.labelled.grids import regridded
from ..inputs.noises import RingNoise, SpectralNoise, ThermalNoise, wave_modes
from ..kernels.fields.named import field_views
from ..kernels.fields.sample import Flow
from ..kernels.jit.compiling import Array
from ..kernels.schemes.scheme import Scheme
from ..kernels.spaces.operators import curl
from ..kernels.spaces.tables import unpadded
from ..kernels.terms.sine_modes import SineNoise
from ..problem.definition import Problem, noises_of, terms_of
from ..solver.solver import Solver

_UNUSED = 1e-7  # A wave with less than this share of the energy counts as absent.


def log_amplification(
    problem: Problem,
    scheme: Scheme,
    speeds: Array,
    tau: float,
    diffusivity: float | Array,
    finer: float | Array,
) -> Array:
    """The logarithm of a step's largest amplification of a wave, on a grid `finer` times as fine.

    This is von Neumann's analysis, with the spacing and the speeds [..., axis, x, y] of each point.
    The result has the leading axes of the speeds, and `diffusivity` may differ along the last.
    """
    domain, kmax = problem.domain, []
    for axis, (points, reach) in enumerate(
        zip((domain.x, domain.y), domain.reaches(), strict=True)
    ):
        k = np.pi / np.gradient(points)
        if reach is not None:
            k = np.full_like(points, 2 * np.pi * reach / domain.size[axis])
        kmax.append(np.expand_dims(k * np.broadcast_to(finer, 2)[axis], 1 - axis))
    phase = tau * (speeds[..., 0, :, :] * kmax[0] + speeds[..., 1, :, :] * kmax[1])
    squares, decays = kmax[0] ** 2 + kmax[1] ** 2, [t.decay for t in terms_of(problem) if t.decay]
    diffusivity, largest = np.asarray(diffusivity)[..., None, None], np.ones(phase.shape[:-2])

    def damping(squares: Array) -> Array:
        return tau * (diffusivity * squares + sum(decay(squares) for decay in decays))

    for share in np.linspace(0.1, 1, 10):
        factors = scheme.amplification(share * phase, damping(share**2 * squares))
        largest = np.fmax(largest, factors.max(axis=(-2, -1)))
    return np.log(largest)


def _last_harmonic_share(solver: Solver, u: Array, field: Array) -> Array:
    """The share of each field in the last resolved harmonic of u.

    If all wavenumbers of u are multiples of one, convection moves energy in strides of that size.
    The energy may then jump over the tail and leave the grid unseen.
    """
    domain = solver.problem.domain
    modes = (unpadded(f, solver.ops.positions) for f in (u, field))
    energies = [np.einsum("icxyp,icxyp->ixy", f, f) for f in modes]
    last = np.zeros(len(u))
    for axis, (m, reach) in enumerate(zip(domain.wavenumbers(), domain.reaches(), strict=True)):
        if reach is not None:
            m, along = np.abs(m).astype(int), [e.sum(axis=2 - axis) for e in energies]
            used = along[0] > _UNUSED * (along[0] * (m > 0)).sum(axis=1, keepdims=True)
            stride = np.gcd.reduce(used * m, axis=1)[:, None]
            last += (along[1] * (m > reach - stride) * (stride > 1)).sum(axis=1)
    return np.sqrt(last / np.maximum(energies[1].sum(axis=(1, 2)), np.finfo(float).tiny))


def _truncated_norm(solver: Solver, u: Array, theta: Array | None, duration: float) -> float:
    """The norm that convection would give to the unresolved waves of u or of θ within a time."""
    ops, problem, domain = solver.ops, solver.problem, solver.problem.domain
    periodic = [axis for axis, reach in enumerate(domain.reaches()) if reach is not None]
    modes = [
        min(n * (1 + (axis in periodic)), domain.MOST_MODES) for axis, n in enumerate(domain.modes)
    ]
    finer = dataclasses.replace(domain, modes=modes)
    advected = ops.apply(curl, u, ops.zeros()) if theta is None else theta
    values = ops.values(np.array([*u, *ops.rotated_gradient(advected)]))
    a, b, by_y, minus_by_x = regridded(values, domain, finer)
    waves = np.fft.fftn(
        np.sqrt(finer.weights) * (b * by_y - a * minus_by_x), axes=periodic, norm="ortho"
    )
    squares, beyond = np.zeros(finer.modes), np.zeros(finer.modes, bool)
    for axis in periodic:
        m = np.expand_dims(np.fft.fftfreq(modes[axis], 1 / modes[axis]), 1 - axis)
        squares += (2 * np.pi * m / domain.size[axis]) ** 2
        beyond |= np.abs(m) > domain.reaches()[axis]
    scalar = None if theta is None else solver.given_scalar
    rate = scalar.diffusivity if scalar else problem.viscosity
    gains = duration / (1 + duration * float(rate) * squares[beyond])
    return float(
        np.linalg.norm(waves[beyond] * gains / (np.sqrt(squares[beyond]) if theta is None else 1))
    )


def _fluctuations(solver: Solver, states: Array, of_scalar: bool) -> Array:
    """Each velocity or scalar less its mean, as [sample, component, …]."""
    field, uniform = field_views(Flow, states).u, solver.ops.uniform
    if of_scalar and solver.scalar is not None:
        field = solver.scalar.total(states)[:, None]
    return field - (field * uniform).sum(axis=(2, 3, 4), keepdims=True) * uniform


def truncated_share(solver: Solver, states: Array, duration: float, of_scalar: bool) -> float:
    """The largest share of these velocities, or scalars, that is cut off within a time."""
    pairs = zip(field_views(Flow, states).u, _fluctuations(solver, states, of_scalar), strict=True)
    return max(
        _truncated_norm(solver, u, field[0] if of_scalar else None, duration)
        / (float(np.linalg.norm(field)) or 1.0)
        for u, field in pairs
    )


def resolves_noises(solver: Solver) -> bool:
    """Whether no noise of a periodic problem would force shorter waves on a finer grid."""
    domain = solver.problem.domain
    gains = (solver.functions.get(name) for name in ("g", "scalar's g"))
    if any(g and g.variables & {"x", "y"} for g in gains):
        return False
    for noise in noises_of(solver.problem):
        if isinstance(noise, SineNoise | ThermalNoise):  # Sines have a kink at the edges.
            return False
        if isinstance(noise, RingNoise | SpectralNoise):
            try:
                m, velocity = wave_modes(
                    noise, dataclasses.replace(domain, modes=domain.scaled_modes(2))
                )
            except InputError:  # It is a spectrum on the problem's own grid alone.
                return False
            beyond = (np.abs(m) > domain.reaches()).any(axis=1)
            if np.sum(velocity[beyond] ** 2) > _UNUSED * np.sum(velocity**2):
                return False
    return True


def skipped_share(solver: Solver, stops: list[Array], duration: float, of_scalar: bool) -> Array:
    """The share of each sample's velocity, or scalar, that may jump over the tail and be lost."""
    shares = np.zeros(len(stops[0]))
    if solver.problem.domain.reaches() == (None, None):
        return shares
    for states in stops:
        last = _last_harmonic_share(
            solver, field_views(Flow, states).u, _fluctuations(solver, states, of_scalar)
        )
        for i in np.flatnonzero(last > 1e-3).tolist():
            lost = truncated_share(solver.at(i), states[i : i + 1], duration, of_scalar)
            shares[i] = max(shares[i], min(last[i], lost))
    return shares
