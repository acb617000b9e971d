"""The directions, among all Brownian paths, that decide most of the flow at the end of a run.

A mode that decays at the rate a remembers its noise with the weight exp(-a·lag), where the lag is
the time until the end. Walls and convection mix it with modes that decay at other rates, and make
it oscillate. So each motion gets the principal components of a family of such responses. A pilot
may then rotate the leading ones: see `studies/pilot.py`.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..inputs.noises import ModalNoise, OneNoise, ThermalNoise, parts_of, wave_modes
from ..inputs.scalar import by_name, own_key
from ..kernels.jit.compiling import Array, Indices
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.terms.sine_modes import SineNoise, sine_numbers
from ..physics.noise_modes import forced_parts, modes_of_parts
from ..problem.definition import Problem, grid_inputs, typical
from ..problem.motions import path_numbers

MOST_DIRECTIONS = 256
_BINS_PER_OCTAVE = 128  # Of the lag. The last twice so many steps each have their own bin.
_MOST_HALF_PERIODS = 8  # Of a response that oscillates, in half periods.
_NEGLIGIBLE = 1e-6  # A direction's variance, over that of the first.


class Directions(NamedTuple):
    """Orthonormal directions that each move one motion, and combinations of those."""

    tau: float
    edges: Indices  # The step of the clock at which each bin of steps begins, and the run's end.
    shapes: Array  # [bin, direction]: its value in each step of the bin.
    motions: Indices  # The number of each one's motion. The most important direction is first.
    rotation: Array = np.zeros((0, 0))  # Orthogonal rows, which combine the leading directions.


def _modes(noise: OneNoise, fields: Array | None, problem: Problem) -> tuple[Array, Array]:
    """The variance of each of a noise's motions up to a factor, and its squared wavenumber."""
    domain = problem.domain
    if isinstance(noise, SineNoise):
        j, k = np.indices((noise.modes, noise.modes)) + 1.0
        numbers = sine_numbers(noise)
        squares = np.pi**2 * ((j / domain.size[0]) ** 2 + (k / domain.size[1]) ** 2)
        tables = (
            np.broadcast_to(one, numbers.shape) for one in ((j + k) ** (-2 * noise.decay), squares)
        )
        variances, squares = (one.ravel()[np.argsort(numbers, axis=None)] for one in tables)
        return variances, squares
    if isinstance(noise, ThermalNoise):  # Between walls, each mode gets the same energy.
        ops = FieldOps(domain, reuse=True)
        squares = ops.tables.laplacian.ravel()[ops.positions.ravel()]
        return (squares > 0).astype(float), squares
    if isinstance(noise, ModalNoise):
        values = np.asarray(fields).reshape(len(noise.modes), -1, *domain.modes)
        slopes = np.gradient(values, domain.x, domain.y, axis=(2, 3))
        norms, steepness = (
            (one * domain.weights).sum(axis=(1, 2, 3))
            for one in (values**2, slopes[0] ** 2 + slopes[1] ** 2)
        )
        return np.square(noise.amplitudes) * norms, steepness / np.where(norms > 0, norms, 1)
    m, velocities = wave_modes(noise, domain)
    squares = ((2 * np.pi * m / domain.size) ** 2).sum(axis=1)
    return np.repeat((velocities**2).sum(axis=1), 2), np.repeat(squares, 2)


def _motions(problem: Problem, duration: float) -> Iterator[tuple[Array, Array]]:
    """For each noise, its motions' shares of the variance that it leaves, and their memories.

    Noises of different kinds cannot be compared, so the shares of each add up to 1.
    """
    inputs = grid_inputs(problem)
    parts = forced_parts(problem)
    noises = list(zip(parts, modes_of_parts(parts, inputs.get("noise_modes")), strict=True))
    if problem.transport:
        noises.append((problem.transport.modes, inputs.get("transport_fields")))
    dampings = [(problem.viscosity, problem.drag)] * len(noises)
    for name, scalar in by_name(problem.scalar).items():
        for part in parts_of(scalar.noise):
            noises.append((part, inputs.get(own_key("scalar_modes", name))))
            dampings.append((scalar.diffusivity, 0.0))
    for (noise, fields), (diffusivity, drag) in zip(noises, dampings, strict=True):
        variances, squares = _modes(noise, fields, problem)
        rates = float(diffusivity) * squares + float(drag)
        memories = 1 / (rates + 1e-3 / duration)
        variances = (
            variances * np.minimum(memories, 2 * duration) / (1 + rates * noise.correlation_time)
        )
        yield variances / (variances.sum() or 1), memories + noise.correlation_time


def _bin_lags(steps: int) -> Indices:
    """The lags in steps at which the bins end and begin. Their widths grow with the lag."""
    lags = [0]
    while lags[-1] < steps:
        lags.append(min(lags[-1] + max(lags[-1] // _BINS_PER_OCTAVE, 1), steps))
    return np.array(lags[::-1])


def _response_basis(lags: Indices, memory: float, for_difference: bool) -> tuple[Array, Array]:
    """Orthonormal functions [bin, function] for a motion that is remembered for so many steps.

    They are the principal components of a family of responses, each with its share of their
    variance. The family's weights are guesses that suit several test flows, and affect only the
    gain. `for_difference` adds responses that change their sign in every step, as the difference
    between a run and one with steps of twice the length does.
    """
    widths, lag = -np.diff(lags), (lags[1:, None] + lags[:-1, None] - 1) / 2
    octaves = np.arange(-4, math.log2(5 * memory), 0.5)  # Of a rate, over the mode's own.
    halves = np.arange(1, _MOST_HALF_PERIODS + 1)
    responses = np.hstack(
        [
            np.exp(-lag / memory * 2**octaves),
            np.exp(-lag / (2 * memory)) * np.cos(np.pi * halves * lag / min(lags[0], 4 * memory)),
            np.ones_like(lag),  # A dye may not forget at all.
        ]
    )
    # Two runs differ most in their fast modes, so those then count for more.
    faster = 2 ** (-(0.25 if for_difference else 1.5) * octaves)
    weights = np.hstack([np.minimum(4**octaves, faster), halves**-4.0, 0.01])
    responses *= np.sqrt(widths)[:, None]
    responses *= np.sqrt(weights / weights.sum()) / np.linalg.norm(responses, axis=0)
    if for_difference:
        responses = np.hstack(
            [responses, responses * ((widths == 1) * (-1.0) ** lags[1:])[:, None]]
        )
    functions, sizes, _ = np.linalg.svd(responses, full_matrices=False)
    return functions / np.sqrt(widths)[:, None], sizes**2


def damped_directions(
    problem: Problem, tau: float, steps: range, for_difference: bool
) -> Directions:
    """The directions for a run over these steps of the clock, without any rotation."""
    problem, lags = typical(problem), _bin_lags(len(steps))
    variances, memories = map(
        np.concatenate, zip(*_motions(problem, tau * len(steps)), strict=True)
    )
    # Memories are rounded to half octaves, so that few families are needed.
    classes = np.round(2 * np.log2(np.clip(memories / tau, 0.5, len(steps))))
    families = {one: _response_basis(lags, 2 ** (one / 2), for_difference) for one in set(classes)}
    leading = np.argsort(-variances.astype(np.float32), kind="stable")[:MOST_DIRECTIONS]
    candidates = sorted(
        (-np.float32(variances[m] * share), m, k)
        for m in leading
        for k, share in enumerate(families[classes[m]][1])
    )[:MOST_DIRECTIONS]
    kept = [(m, k) for size, m, k in candidates if size <= _NEGLIGIBLE * candidates[0][0]]
    return Directions(
        tau,
        steps.stop - lags,
        np.column_stack([families[classes[m]][0][:, k] for m, k in kept]),
        path_numbers(problem)[[m for m, _ in kept]],
    )
