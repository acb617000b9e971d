"""The modes of any noise as a table for the kernels, and as fields of a graph."""

from __future__ import annotations

import collections
import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from ..features import Need
from ..inputs.domains import Domain, Periodic
from ..inputs.fields import mesh
from ..inputs.noises import (
    AnyNoise,
    ModalNoise,
    OneNoise,
    RingNoise,
    SpectralNoise,
    ThermalNoise,
    as_waves,
    modal_values,
    mode_rows,
    motion_numbers,
    parts_of,
    wave_modes,
)
from ..inputs.random_field import spectrum_values
from ..inputs.scalar import by_name
from ..kernels.fields.workspace import aligned, new_work
from ..kernels.jit.compiling import Array, Indices
from ..kernels.jit.references import StructRef
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.rectangle import SIDES
from ..kernels.terms.noise import (
    Dense,
    Mixed,
    ModeTable,
    Noise,
    Separable,
    Sparse,
    factor_size,
    new_noise,
    noise_field,
)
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
    assert isinstance(noise, ModalNoise)
    fields = ops.coefficients(np.reshape(noise.amplitudes, (-1, 1, 1, 1)) * np.asarray(modes))
    return Dense((ops.at_nodes(fields) if at_nodes else fields).reshape(len(fields), -1))


def modes_of_parts(parts: Sequence[OneNoise], modes: Array | None) -> list[Array | None]:
    """The modes on the grid of each part of a noise, from those of the whole."""
    return [
        None if modes is None or rows.start == rows.stop else modes[rows]
        for rows in mode_rows(parts)
    ]


def forced_parts(problem: ProblemView) -> list[OneNoise]:
    """The parts of one sample's noise, with thermal noise as its waves in a periodic domain."""
    rates = problem.viscosity, problem.drag
    return [
        cast(OneNoise, as_waves(part, problem.domain, *rates)) for part in parts_of(problem.noise)
    ]


def thermal_stress(ops: FieldOps, noise: ThermalNoise, viscosity: float) -> Sparse:
    """White noise s, such that (∂s/∂y, -∂s/∂x) has the covariance 2kT times the viscous operator.

    That operator gives ν‖ω‖², and ω is 0 on free-slip walls.
    """
    from scipy import sparse  # A plain run does without it.

    domain, places = ops.domain, ops.positions.ravel()
    shapes = [sparse.identity(n, format="lil") for n in ops.positions.shape]  # [motion, function]
    for axis, end in (SIDES[wall] for wall in domain.WALLS):
        # Functions 0 and 1 are even and odd on the two walls. Each wall gets a motion of its own.
        shapes[axis][-end, :2] = np.array([1, 1 + 2 * end]) / math.sqrt(2)
    for axis, end in (SIDES[wall] for wall in domain.free_walls):
        shapes[axis][-end] = 0
    sizes = np.abs(ops.coefficients(np.random.default_rng(0).standard_normal(domain.modes)))
    is_kept = sizes.ravel()[places] > 1e-11 * sizes.max()  # Other coefficients are always 0.
    whole = functools.reduce(sparse.kron, shapes) @ sparse.diags(1.0 * is_kept)
    motions, functions, values = sparse.find(whole)
    entries = np.column_stack([motions, 0 * motions, places[functions]]).astype(np.int64)
    return Sparse(entries, math.sqrt(2 * viscosity * float(noise.kT)) * values)


def _as_fields(ops: FieldOps, table: ModeTable, count: int) -> Array:
    """The coefficients of each of a table's modes, as the rows of a `Dense`."""
    term, fields = new_noise(ops.tables, table, 0, (1.0, 1.0)), ops.zeros(count, 2)
    struct, work = StructRef(term), StructRef(new_work(ops.space.layout, 0, factor_size(term)))
    for beta, field in zip(np.eye(count), fields, strict=True):
        noise_field(struct.reference, work.reference, beta, field)
    return fields.reshape(count, -1)


def _renumbered(table: Sparse, first: int) -> Sparse:
    return table._replace(entries=table.entries + np.array([first, 0, 0]))


def _joined(tables: Sequence[Sparse]) -> Sparse:
    return Sparse(*map(np.concatenate, zip(*tables, strict=True)))


def flow_table(
    ops: FieldOps, problem: ProblemView, modes: Array | None, at_nodes: bool
) -> ModeTable:
    """The kernels' table of the whole noise of one sample's flow."""
    parts = forced_parts(problem)
    if len(parts) == 1 and not isinstance(parts[0], ThermalNoise):
        return table_of(ops, parts[0], modes, at_nodes)
    empty = Sparse(np.zeros((0, 3), np.int64), np.zeros(0))
    stresses, waves, fields = [empty], [empty], [np.zeros((0, 2 * math.prod(ops.shape)))]
    dense_motions, first = list[int](), 0
    for part, own in zip(parts, modes_of_parts(parts, modes), strict=True):
        count = motion_numbers(part, problem.domain).size
        if isinstance(part, ThermalNoise):
            stresses.append(_renumbered(thermal_stress(ops, part, problem.viscosity), first))
        elif isinstance(table := table_of(ops, part, own, False), Sparse):
            waves.append(_renumbered(table, first))
        else:
            fields.append(_as_fields(ops, table, count))
            dense_motions += range(first, first + count)
        first += count
    dense = Dense(aligned(np.concatenate(fields)))
    return Mixed(
        ops.space, _joined(stresses), _joined(waves), dense, np.array(dense_motions, np.int64)
    )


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
    elif isinstance(given, RingNoise | SpectralNoise):
        assert isinstance(own, RingNoise | SpectralNoise) and isinstance(term.table, Sparse)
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
    has_waves = any(isinstance(one, RingNoise | SpectralNoise) for one in parts_of(noise))
    return [Need.PERIODIC] if has_waves else []


def mode_inputs(name: str, noise: AnyNoise, domain: Domain) -> dict[str, Array]:
    """The modes of a `ModalNoise` on the grid, under this name, for `Term.inputs`."""
    modes = [modal_values(part, domain) for part in parts_of(noise) if isinstance(part, ModalNoise)]
    return {name: np.concatenate(modes)} if modes else {}


def first_later_motion(problem: ProblemView) -> int:
    """The first Brownian motion after those of g(u)dW."""
    return motion_numbers(problem.noise, problem.domain).size


def first_scalar_motion(problem: ProblemView, name: str | None = None) -> int:
    """The first Brownian motion of the scalar of this name, or else of the first scalar."""
    scalars = by_name(problem.scalar)
    before = list(scalars.values())[: list(scalars).index(name) if name else 0]
    noises = [one.noise for one in before]
    if problem.transport:
        noises.append(problem.transport.modes)
    return first_later_motion(problem) + sum(motion_numbers(n, problem.domain).size for n in noises)


def is_stratonovich(noise: AnyNoise, problem: ProblemView) -> bool:
    """A coloured noise has only one sense, whose white limit is that of Stratonovich."""
    return problem.calculus == "stratonovich" or noise.correlation_time > 0
