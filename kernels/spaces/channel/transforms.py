"""The transforms between coefficients and point values in the channel, by blocks and strips."""

from ...fields.arithmetic import load_complex, store_complex
from ...fields.named import field_views
from ...fields.workspace import Work
from ...jit.compiling import Array, inner, kernel
from ...jit.team import barrier, my_blocks
from ...simd.butterflies import LINE
from ...simd.lanes import LANES
from ...simd.tiles import ADD, pointer, product
from ...simd.vector import fma, load, store, zero_like
from .. import operators
from ..box.space import (
    EXCHANGING,
    FROM_PRESSURE,
    NODAL_DERIVATIVE,
    TO_COEFFICIENTS,
    TO_NODES,
    TO_PRESSURE,
)
from ..periodic.fft import forward
from ..periodic.space import FROM_SPECTRUM, KY, TO_SPECTRUM
from ..periodic.transforms import inverse_fft_y, to_mixed
from .space import ChannelSpace, ChannelSpare


@inner
def apply_along_y(space: ChannelSpace, operator: int, block: Array, out: Array, add: bool) -> None:
    """Apply an operator along y to one block; `add` accumulates into `out`."""
    rows, pairs = space.y.shape[2:]
    for part in range(1 + space.asymmetric * (operator <= FROM_PRESSURE)):
        which = operator + part * EXCHANGING
        for parity in range(2):
            matrix = pointer(space.y, (2 * which + parity) * rows * pairs)
            source = pointer(block, (parity ^ (which >= NODAL_DERIVATIVE)) * LINE)
            abc, flags = (matrix, source, pointer(out, parity * LINE)), ADD * (add or part > 0)
            product(abc, (pairs, 2 * LINE, 2 * LINE), (rows, pairs, LINE), flags)


@inner
def mirror_lines(space: ChannelSpace, factor: int, block: int, lines: Array) -> None:
    """Fold or unfold a block, and scale it by the row `factor` of `PeriodicSpace.columns`."""
    scale = load(space.fourier.columns[factor], block * LANES)
    for row in range(0, lines.size, 2 * LINE):
        for i in (row, row + LANES):
            upper, lower = load(lines, i) * scale, load(lines, i + LINE) * scale
            store(lines, i, upper + lower)
            store(lines, i + LINE, upper - lower)


@inner
def add_x_derivative(
    space: ChannelSpace, block: int, keep: float, factor: float, lines: Array, out: Array
) -> None:
    """out = keep·out + factor·∂ₓ(lines), for one block. `keep` is 0 or 1."""
    k = load(space.fourier.columns[KY], block * LANES) * factor
    for i in range(0, lines.size, LINE):
        re, im = load_complex(lines, i)
        old = load_complex(out, i) if keep else (zero_like(out), zero_like(out))
        store_complex(out, i, (old[0] - k * im, fma(k, re, old[1])))


@operators.to_nodes.register(ChannelSpace)
@kernel
def to_nodes(space: ChannelSpace, work: Work, field: Array, out: Array) -> None:
    """Point values of a scalar field."""
    mixed = field_views(ChannelSpare, work.spare).plain[0]
    first, last = my_blocks(work.team, len(field))
    for block in range(first, last):
        apply_along_y(space, TO_NODES, field[block], mixed[block], False)
        mirror_lines(space, TO_SPECTRUM, block, mixed[block])
    barrier(work.team)
    first, last = my_blocks(work.team, len(out))
    for strip in range(first, last):
        inverse_fft_y(space.fourier, mixed, strip, out[strip])
    barrier(work.team)


@operators.to_coefficients.register(ChannelSpace)
@kernel
def to_coefficients(space: ChannelSpace, work: Work, values: Array, out: Array) -> None:
    """The retained coefficients of a scalar field. `values` is overwritten."""
    mixed, y_count = field_views(ChannelSpare, work.spare).plain[0], 2 * space.y.shape[3]
    barrier(work.team)
    first, last = my_blocks(work.team, len(values))
    for strip in range(first, last):
        lines = values[strip]
        # Lanes beyond the last y share a transform with real ones, and g may be NaN there.
        for lane in range(y_count - strip * LINE, LINE):
            for k in range(len(lines)):
                lines[k, lane] = 0.0
        forward(space.fourier.y, lines, 0)
        to_mixed(space.fourier, lines, strip, mixed)
    barrier(work.team)
    first, last = my_blocks(work.team, len(out))
    for block in range(first, last):
        mirror_lines(space, FROM_SPECTRUM, block, mixed[block])
        apply_along_y(space, TO_COEFFICIENTS, mixed[block], out[block], False)


operators.product_to_coefficients.register(ChannelSpace)(operators.multiply_then_transform)


@operators.change_basis.register(ChannelSpace)
@kernel
def change_basis(
    space: ChannelSpace, work: Work, field: Array, out: Array, to_pressure: bool
) -> None:
    """Convert between the velocity basis and the pressure basis, which differ only along y."""
    first, last = my_blocks(work.team, len(field))
    for block in range(first, last):
        apply_along_y(
            space, TO_PRESSURE if to_pressure else FROM_PRESSURE, field[block], out[block], False
        )
