"""The periodic domain's kernels for adjoints. Each runs on one thread."""

from ...fields.arithmetic import load_complex, store_complex
from ...fields.workspace import Work
from ...jit.compiling import Array, inner
from ...simd.butterflies import LINE
from ...simd.lanes import LANES
from ...simd.vector import fma, load, splat, store
from .. import operators
from .convection import flux_divergence
from .fft import forward, inverse
from .space import FROM_SPECTRUM, KY, TO_SPECTRUM, PeriodicSpace
from .transforms import clear_gaps, inverse_fft_y, to_mixed
from .vorticity import velocity_to_mixed


@inner
def _strain_to_mixed(space: PeriodicSpace, cotangent: Array, block: int, mixed: Array) -> None:
    """One block of the mixed fields A and B: the cotangent times kx² - ky², and times 2·kx·ky."""
    source, a, b = cotangent[block], mixed[2, block], mixed[3, block]
    scale = load(space.columns[TO_SPECTRUM], block * LANES)
    ky = load(space.columns[KY], block * LANES)
    for k in range(len(source)):
        slot, kx, (re, im) = space.x_slots[k] * LINE, space.kx[k], load_complex(source, k * LINE)
        first, second = (splat(kx * kx) - ky * ky) * scale, 2 * kx * ky * scale
        store_complex(a, slot, (first * re, first * im))
        store_complex(b, slot, (second * re, second * im))
    for lines in (a, b):
        clear_gaps(space, len(source), lines)
        inverse(space.x, lines)


@operators.drift_adjoint.register(PeriodicSpace)
@inner
def drift_adjoint(
    space: PeriodicSpace, work: Work, omega: Array, cotangent: Array, out: Array
) -> None:
    """With A and B from `_strain_to_mixed`, u has the cotangent Av - Bu, and v has Au + Bv."""
    mixed, centre = work.spare, omega.shape[1] // 2
    for block in range(len(omega)):
        velocity_to_mixed(space, omega, block, mixed)
        _strain_to_mixed(space, cotangent, block, mixed)
    fields = work.velocity[0, 0], work.velocity[1, 0], work.product[0, 0], work.product[1, 0]
    for strip in range(len(work.temporary)):
        for k in range(4):
            inverse_fft_y(space, mixed[k], strip, fields[k])
        for i in range(0, space.y.points * LINE, LANES):
            u, v = load(fields[0], i), load(fields[1], i)
            a, b = load(fields[2], i), load(fields[3], i)
            store(fields[0], i, fma(a, u, b * v))
            store(fields[1], i, b * u - a * v)
        for k in range(2):
            forward(space.y, fields[k], 0)
            to_mixed(space, fields[k], strip, mixed[k])
    for block in range(len(out)):
        for k in range(2):
            forward(space.x, mixed[k, block], 0)
        flux_divergence(space, block, mixed[0, block], mixed[1, block], out[block])
    scale, slot = space.columns[FROM_SPECTRUM, 0], space.x_slots[centre]
    out[0, centre, 0] = -scale * mixed[1, 0, slot, 0]
    out[0, centre, LANES] = scale * mixed[0, 0, slot, 0]
