"""The transforms between coefficients and point values in the periodic domain, by blocks."""

from ...fields.arithmetic import copy, store_complex
from ...fields.workspace import Work
from ...jit.compiling import Array, inline, inner, kernel
from ...jit.team import barrier, my_blocks
from ...simd.butterflies import LINE, pack_spectra, unpack_spectra
from ...simd.lanes import LANES
from ...simd.vector import load, splat, store, zero_like
from .. import operators
from .fft import forward, inverse
from .space import FROM_SPECTRUM, TO_SPECTRUM, PeriodicSpace


@inline
def clear_gaps(space: PeriodicSpace, retained: int, lines: Array) -> None:
    """Zero the lines of the kx that are not retained."""
    for k in range(retained, len(lines)):
        store_complex(lines, space.x_slots[k] * LINE, (zero_like(lines), zero_like(lines)))


@inner
def inverse_fft_x(space: PeriodicSpace, field: Array, block: int, mixed: Array) -> None:
    """Transform one block of coefficients along x, into the mixed field."""
    source, lines = field[block], mixed[block]
    scale = load(space.columns[TO_SPECTRUM], block * LANES)
    for k in range(len(source)):
        slot = space.x_slots[k] * LINE
        store(lines, slot, load(source, k * LINE) * scale)
        store(lines, slot + LANES, load(source, k * LINE + LANES) * scale)
    clear_gaps(space, len(source), lines)
    inverse(space.x, lines)


@inner
def inverse_fft_y(space: PeriodicSpace, mixed: Array, strip: int, lines: Array) -> None:
    """Transform the mixed field along y, into the point values of one strip of sixteen x."""
    for block in range(len(mixed)):
        tile = (block * mixed.shape[1] + strip * LINE) * LINE
        pack_spectra(mixed, tile, lines, space.y_slots[0], block * LANES)
    for k in range(len(space.y_gaps)):
        store(lines, space.y_gaps[k] * LINE, splat(0.0))
        store(lines, space.y_gaps[k] * LINE + LANES, splat(0.0))
    inverse(space.y, lines)


@inner
def to_mixed(space: PeriodicSpace, lines: Array, strip: int, mixed: Array) -> None:
    """Copy one strip's spectra along y, which `forward` has computed, into the mixed field."""
    for block in range(len(mixed)):
        tile = (block * mixed.shape[1] + strip * LINE) * LINE
        unpack_spectra(mixed, tile, lines, space.y_slots[1], block * LANES)


@operators.to_nodes.register(PeriodicSpace)
@kernel
def to_nodes(space: PeriodicSpace, work: Work, field: Array, out: Array) -> None:
    """Point values of a scalar field."""
    first, last = my_blocks(work.team, len(field))
    for block in range(first, last):
        inverse_fft_x(space, field, block, work.spare[0])
    barrier(work.team)
    first, last = my_blocks(work.team, len(out))
    for strip in range(first, last):
        inverse_fft_y(space, work.spare[0], strip, out[strip])
    barrier(work.team)


@operators.to_coefficients.register(PeriodicSpace)
@kernel
def to_coefficients(space: PeriodicSpace, work: Work, values: Array, out: Array) -> None:
    """The retained coefficients of a scalar field. `values` is overwritten."""
    barrier(work.team)
    first, last = my_blocks(work.team, len(values))
    for strip in range(first, last):
        lines = values[strip]
        # Lanes beyond the last x share a transform with real ones, and g may be NaN there.
        for lane in range(space.x.points - strip * LINE, LINE):
            for k in range(len(lines)):
                lines[k, lane] = 0.0
        forward(space.y, lines, 0)
        to_mixed(space, lines, strip, work.spare[0])
    barrier(work.team)
    first, last = my_blocks(work.team, len(out))
    for block in range(first, last):
        lines, target = work.spare[0, block], out[block]
        forward(space.x, lines, 0)
        scale = load(space.columns[FROM_SPECTRUM], block * LANES)
        for k in range(len(target)):
            slot = space.x_slots[k] * LINE
            store(target, k * LINE, load(lines, slot) * scale)
            store(target, k * LINE + LANES, load(lines, slot + LANES) * scale)


operators.product_to_coefficients.register(PeriodicSpace)(operators.multiply_then_transform)


@operators.change_basis.register(PeriodicSpace)
@kernel
def change_basis(
    space: PeriodicSpace, work: Work, field: Array, out: Array, to_pressure: bool
) -> None:
    """Copy the field, since velocity and pressure have the same basis here."""
    copy(work.team, field, out)
