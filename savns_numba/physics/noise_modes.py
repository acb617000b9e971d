"""The modes of any noise as a table for the kernels, and as fields of a graph."""

from __future__ import annotations

import collections
import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..features import Need
from ..inputs.domains import Domain, Periodic
from ..inputs.fields import mesh
from ..inputs.noises import (
    AnyNoise,
    ModalNoise,
    RingNoise,
    SpectralNoise,
    modal_values,
    motion_numbers,
    wave_modes,
)
from ..inputs.random_field import spectrum_values
from ..kernels.jit.compiling import Array, Indices
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.terms.noise import Dense, Noise, Separable, Sparse
from ..kernels.terms.sine_modes import SineNoise, sine_table
from .term import ProblemView

if TYPE_CHECKING:
    from ..kernels.adjoint.graph import Field
    from ..kernels.adjoint.trace import Trace


def wave_entries(ops: FieldOps, m: Indices, velocity: Array) -> Sparse:
    """The table of the waves of these wavenumbers m, each with this velocity."""
    assert isinstance(ops.domain, Periodic)
    wave, part, component = np.indices((len(m), 2, velocity.shape[1])).reshape(3, -1)
    (mx, my), centre = m[wave].T, ops.domain.reaches()[0]
    values = velocity[wave, component] * np.where(my == 0, np.sqrt(0.5), 1)
    entries = np.stack([2 * wave + part, component, ops.positions[centre + mx, my, part]], axis=1)
    # On the axis ky = 0 a wave is stored twice, the second time as its conjugate at -kx.
    twins = np.column_stack([entries[:, :2], ops.positions[centre - mx, 0, part]])[my == 0]
    twin_values = (values * (1 - 2 * part))[my == 0]
    return Sparse(np.vstack([entries, twins]), np.concatenate([values, twin_values]))


def table_of(
    ops: FieldOps, noise: AnyNoise, modes: Array | None, at_nodes: bool
) -> Separable | Dense | Sparse:
    """The kernels' table of a noise. `modes` are those of a `ModalNoise` on the grid."""
    if isinstance(noise, SineNoise):
        make = functools.partial(sine_table, ops.domain, ops.tables, noise, at_nodes)
        return ops.latest("sine noise", (noise, at_nodes), make)
    if isinstance(noise, RingNoise | SpectralNoise):
        assert isinstance(ops.domain, Periodic)
        return wave_entries(ops, *wave_modes(noise, ops.domain))
    fields = ops.coefficients(np.reshape(noise.amplitudes, (-1, 1, 1, 1)) * np.asarray(modes))
    return Dense((ops.at_nodes(fields) if at_nodes else fields).reshape(len(fields), -1))


def _wave_growths(
    trace: Trace, given: RingNoise | SpectralNoise, own: RingNoise | SpectralNoise
) -> dict[str, Array]:
    """The derivatives of the logarithm of each wave's amplitude, by parameter."""
    domain = trace.ops.domain
    assert isinstance(domain, Periodic)
    (m, _), rate = wave_modes(own, domain), trace.number(given.rate)
    growths = {
        name: np.full(len(m), derivative / (2 * rate.value or np.nan))
        for name, derivative in rate.derivatives.items()
    }
    if isinstance(given, SpectralNoise) and isinstance(own, SpectralNoise):
        k = np.hypot(*(2 * np.pi * m / trace.ops.domain.size).T)
        spectrum = spectrum_values(own.spectrum, k)
        for name, derivative in trace.derivatives(given.spectrum, {"k": k}).items():
            growths[name] = (
                growths.get(name, 0)
                + (derivative / spectrum - derivative.sum() / spectrum.sum()) / 2
            )
    for name in growths if not rate.value else ():
        trace.underived[name] = "the noise's rate is 0, where its slope is infinite; name g instead"
    return growths


def _mode_derivatives(
    trace: Trace, given: ModalNoise, own: ModalNoise, modes: Array
) -> dict[str, Array]:
    """The derivatives of the modes on the grid, with their amplitudes, by parameter."""
    derivatives = collections.defaultdict[str, Array](lambda: np.zeros(modes.shape))
    points = mesh(trace.ops.domain.x, trace.ops.domain.y)
    for m, (mode, amplitude) in enumerate(zip(given.modes, given.amplitudes, strict=True)):
        for name, derivative in trace.derivatives(amplitude).items():
            derivatives[name][m] += derivative * modes[m]
        for k, part in enumerate(mode if isinstance(mode, tuple) else [mode]):
            for name, derivative in trace.derivatives(part, points).items():
                derivatives[name][m, k] += own.amplitudes[m] * derivative
    return derivatives


def traced_modes(
    trace: Trace,
    noises: tuple[AnyNoise, AnyNoise],
    modes: Array | None,
    term: Noise,
    first: int,
    ops: FieldOps,
) -> Callable[[int], list[Field]]:
    """A function from `INCREMENTS` or `AREAS` to the components of δW or of its area.

    `noises` are the noise as it is given, which may name parameters, and as the sample has it.
    `first` is its first motion.
    """
    (given, own), tables = noises, dict[str, Separable | Dense | Sparse]()
    if isinstance(given, ModalNoise) and isinstance(own, ModalNoise) and modes is not None:
        plain = dataclasses.replace(own, amplitudes=[1.0] * len(own.modes))
        for name, derivative in _mode_derivatives(trace, given, own, modes).items():
            tables[name] = table_of(ops, plain, derivative, bool(term.at_nodes))
    elif isinstance(given, RingNoise | SpectralNoise) and isinstance(
        own, RingNoise | SpectralNoise
    ):
        assert isinstance(term.table, Sparse)
        for name, growth in _wave_growths(trace, given, own).items():
            tables[name] = term.table._replace(
                values=term.table.values * growth[term.table.entries[:, 0] // 2]
            )
    derivatives = {name: term._replace(table=table) for name, table in tables.items()}

    def components(which: int) -> list[Field]:
        varied = {
            name: trace.modes(derivative, first, which, False)
            for name, derivative in derivatives.items()
        }
        return [
            field + trace.graph.varied({name: fields[k] for name, fields in varied.items()})
            for k, field in enumerate(trace.modes(term, first, which))
        ]

    return components


def needs_of(noise: AnyNoise | None) -> list[Need]:
    """What a noise needs of the domain."""
    return [Need.PERIODIC] * isinstance(noise, RingNoise | SpectralNoise)


def mode_inputs(name: str, noise: AnyNoise, domain: Domain) -> dict[str, Array]:
    """The modes of a `ModalNoise` on the grid, under this name, for `Term.inputs`."""
    return {name: modal_values(noise, domain)} if isinstance(noise, ModalNoise) else {}


def first_later_motion(problem: ProblemView) -> int:
    """The first Brownian motion of transport noise or of a scalar, after those of g(u)dW."""
    return motion_numbers(problem.noise, problem.domain).size


def is_stratonovich(noise: AnyNoise, problem: ProblemView) -> bool:
    """A coloured noise has only one sense, whose white limit is that of Stratonovich."""
    return problem.calculus == "stratonovich" or noise.correlation_time > 0
