"""The divergence of a stress, with the stress formed while a strip is in cache."""

from ...fields.complex import load_complex, store_complex
from ...fields.workspace import Work
from ...jit.compiling import Array, inner
from ...jit.hooks import Hook, call
from ...jit.team import barrier, my_blocks
from ...simd.butterflies import LINE
from ...simd.lanes import LANES
from ...simd.vector import load
from .. import operators
from .fft import forward, inverse
from .poisson import complex_derivative_at
from .space import FROM_SPECTRUM, KY, TO_SPECTRUM, PeriodicSpace
from .transforms import clear_gaps, inverse_fft_y, to_mixed


@operators.add_stress.register(PeriodicSpace)
@inner
def add_stress(
    space: PeriodicSpace, work: Work, u: Array, law: Hook, factor: float, out: Array
) -> None:
    """Add factor·div σ, with the stress formed while a strip is in cache.

    The derivatives are taken as the spectrum is read or written, and so need no pass of their own.
    """
    team, mixed, lines = work.team, work.spare, u.shape[2]
    first, last = my_blocks(team, u.shape[1])
    for block in range(first, last):
        scale = load(space.columns[TO_SPECTRUM], block * LANES)
        ky, a, b = load(space.columns[KY], block * LANES) * scale, mixed[0, block], mixed[1, block]
        for k in range(lines):
            i, slot = (block * lines + k) * LINE, space.x_slots[k] * LINE
            f, g = load_complex(u, i), load_complex(u, u.size // 2 + i)
            normal, shear = complex_derivative_at(space.kx[k] * scale, ky, f, g)
            store_complex(a, slot, normal)
            store_complex(b, slot, shear)
        for k in range(2):
            clear_gaps(space, lines, mixed[k, block])
            inverse(space.x, mixed[k, block])
    barrier(team)

    (own_strip, end), size = my_blocks(team, len(work.temporary)), work.temporary[0].size
    span = own_strip * size, own_strip * size + space.y.points * LINE
    for strip in range(own_strip, end):
        for k in range(2):
            inverse_fft_y(space, mixed[k], strip, work.product[k, own_strip])
        call(law, work, span, (strip - own_strip) * size, factor)
        for k in range(2):
            forward(space.y, work.product[k, own_strip], 0)
            to_mixed(space, work.product[k, own_strip], strip, mixed[k])
    barrier(team)

    for block in range(first, last):
        scale = load(space.columns[FROM_SPECTRUM], block * LANES)
        ky, a, b = load(space.columns[KY], block * LANES) * scale, mixed[0, block], mixed[1, block]
        for k in range(2):
            forward(space.x, mixed[k, block], 0)
        for k in range(lines):
            i, slot = (block * lines + k) * LINE, space.x_slots[k] * LINE
            f, g = load_complex(a, slot), load_complex(b, slot)
            force = complex_derivative_at(space.kx[k] * scale, ky * -1.0, f, g)
            for j, (re, im) in ((i, force[0]), (u.size // 2 + i, force[1])):
                old = load_complex(out, j)
                store_complex(out, j, (old[0] + re, old[1] + im))
