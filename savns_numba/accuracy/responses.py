"""The linear response of a sample to an input, and the variance of a noise that long steps lose."""

import math

import numpy as np

from ..inputs.noises import AnyNoise, checked_noise, motion_numbers
from ..kernels.fields.named import field_views
from ..kernels.fields.sample import Flow
from ..kernels.fields.workspace import new_work
from ..kernels.formulas.callbacks import values_of
from ..kernels.jit.compiling import Array
from ..kernels.jit.references import StructRef
from ..kernels.random.brownian import area_variance
from ..kernels.spaces.spectra import squared_norms
from ..kernels.terms.noise import factor_size, new_noise, noise_field
from ..physics.noise_modes import flow_table, table_of
from ..solver.experiment import Outcome
from ..solver.solver import Solver


def noise_of(solver: Solver, of_scalar: bool) -> AnyNoise | None:
    """The noise of the flow, or of the scalar."""
    problem = solver.problem
    if of_scalar:
        return solver.given_scalar.noise if solver.given_scalar else None
    return checked_noise("noise", problem.noise)


def noise_field_of(solver: Solver, of_scalar: bool) -> Array:
    """W of the flow's or the scalar's noise on the grid, with each Wiener component at ±1."""
    ops, noise, modes = solver.ops, noise_of(solver, of_scalar), solver.inputs.get("noise_modes")
    assert noise is not None
    if of_scalar and "scalar_modes" in solver.inputs:
        modes = np.stack([solver.inputs["scalar_modes"]] * 2, axis=1)
    table = (
        table_of(ops, noise, modes, False)
        if of_scalar
        else flow_table(ops, solver.problem, modes, False)
    )
    term = new_noise(ops.tables, table, 0, (1.0, 1.0))
    motions = motion_numbers(noise, solver.problem.domain).size
    signs = np.random.default_rng(0).choice([-1.0, 1.0], motions)
    work, field = new_work(ops.space.layout, 0, factor_size(term)), ops.zeros(2)
    noise_field(StructRef(term).reference, StructRef(work).reference, signs, field)
    return ops.values(field)


def impulse_response(solver: Solver, impulse: Array, of_scalar: bool) -> tuple[Array, Array]:
    """The coefficients of what an impulse on the grid adds to a field, and their rates of decay."""
    if of_scalar and solver.scalar is not None:
        tracer = solver.equation.tracers[solver.scalar.slots.number]
        return solver.scalar.ops.coefficients(impulse[0]), tracer.damping
    field = solver.ops.coefficients(impulse)
    return field - solver.ops.gradient_part(field), solver.equation.linear.damping


def fastest_state(solver: Solver, outcome: Outcome, place: int, peak: float = 0.0) -> Array:
    """u, v and the scalar on the grid at a sample's fastest stop, with ‖u‖² raised to `peak`."""
    stops = np.array([states[place] for states in outcome.states])
    squares = np.nan_to_num(squared_norms(field_views(Flow, stops).u))
    names, fastest = ["u", "v", "scalar"][: 2 + bool(solver.scalar)], int(squares.argmax())
    state = np.zeros((3, *solver.problem.domain.modes))
    state[: len(names)] = solver.at(place).fields(stops[fastest, None], outcome.run.tau, names)[0]
    state[:2] *= math.sqrt(max(peak / squares[fastest], 1)) if squares[fastest] > 0 else 1
    return np.nan_to_num(state)


def _noise_factor(solver: Solver, place: int, state: Array, time: float, of_scalar: bool) -> Array:
    """The factor g of a noise on the grid, as two components."""
    own, domain = solver.at(place), solver.problem.domain
    if (g := own.functions.get("scalar's g" if of_scalar else "g")) and g.address:
        points = *state[:2], domain.x[:, None], domain.y, state[2]
        return values_of(g.address, points, time, solver.parameters_on_grid(place))
    if of_scalar and own.given_scalar:
        return np.full((2, 1, 1), own.given_scalar.g)
    return np.reshape(own.functions["g"].gain, (2, 1, 1))


def _lost_variance(solver: Solver, z: Array) -> Array:
    """The share of its variance that a mode loses in the steps, if it decays by exp(-z) in one.

    For small z it leaves out the part that shrinks with τ like the other errors.
    """
    if (response := solver.scheme.local_error.noise_response) is None:  # Backward differences.
        return (z / (2 + z)) ** 2
    z = np.maximum(z, 1e-3)
    of_state, of_increment, of_area = response(solver.equation).factors(z, 1)
    return np.abs(1 - 2 * z * (of_increment**2 + of_area**2 * area_variance(1)) / (1 - of_state**2))


def lost_noise_shares(solver: Solver, outcome: Outcome, gradients: bool) -> Array:
    """For each sample, the share of its final variance that the steps lose in stiff modes.

    It is the larger of the shares of the velocity and the scalar, or of their `gradients`. All
    steps that are too long for such a mode lose the same variance, so comparing them does not
    reveal it.
    """
    run, shares, ops = outcome.run, np.zeros(len(outcome.batch.fields)), solver.ops
    span = run.stops[-1] * run.tau
    for of_scalar in (False, True):
        if (noise := noise_of(solver, of_scalar)) is None:
            continue
        for i in range(len(shares)):
            own, state = solver.at(i), fastest_state(solver, outcome, i)
            gain = _noise_factor(solver, i, state, run.start + span, of_scalar)
            field, rates = impulse_response(own, gain * noise_field_of(own, of_scalar), of_scalar)
            memory = noise.correlation_time
            lasting = 1 / (2 * rates + 1 / span) / (1 + rates * memory)
            lost = field**2 * lasting * _lost_variance(own, run.tau * rates / (1 + rates * memory))
            basis = own.scalar.ops if of_scalar and own.scalar else ops
            present = basis.coefficients(state[2:] - state[2].mean() if of_scalar else state[:2])
            if gradients:
                lost = lost * basis.tables.laplacian
                present = np.array(
                    [ops.rotated_gradient(f) for f in ops.coefficients(basis.values(present))]
                )
            shares[i] = max(shares[i], lost.sum() / ((lost.sum() + np.sum(present**2)) or 1.0))
    return np.nan_to_num(shares)
