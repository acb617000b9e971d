"""The gradient, the curl, stresses and the pressure projection in the periodic domain."""

from ...fields.arithmetic import Complex, load_complex, store_complex
from ...fields.workspace import Work
from ...jit.compiling import Array, inline, inner, kernel
from ...jit.hooks import Hook, call
from ...jit.team import barrier, my_blocks
from ...simd.butterflies import LINE
from ...simd.lanes import LANES
from ...simd.vector import Vector, fma, load, store, zero_like
from .. import operators
from .fft import forward, inverse
from .space import FROM_SPECTRUM, KY, TO_SPECTRUM, PeriodicSpace
from .transforms import clear_gaps, inverse_fft_y, to_mixed


@inline
def _potential_at(
    space: PeriodicSpace, kx: float, ky: Vector, u: Array, re: int
) -> tuple[Vector, Vector]:
    """The real and the imaginary part of φ in the line that begins at `re`."""
    u1, u2, im, inverse = u[0], u[-1], re + LANES, load(space.inverse_laplacian, re)
    return (
        fma(kx, load(u1, im), ky * load(u2, im)) * inverse,
        fma(kx, load(u1, re), ky * load(u2, re)) * inverse * -1.0,
    )


@operators.potential.register(PeriodicSpace)
@kernel
def potential(space: PeriodicSpace, work: Work, u: Array, out: Array) -> None:
    """The φ of zero mean with Δφ = div u. One component of u stands for two equal ones."""
    first, last = my_blocks(work.team, len(out))
    lines = out.shape[1]
    for block in range(first, last):
        ky = load(space.columns[KY], block * LANES)
        for k in range(lines):
            re = (block * lines + k) * LINE
            real, imaginary = _potential_at(space, space.kx[k], ky, u, re)
            store(out, re, real)
            store(out, re + LANES, imaginary)


@operators.gradient.register(PeriodicSpace)
@kernel
def gradient(space: PeriodicSpace, work: Work, phi: Array, out: Array) -> None:
    """The gradient ∇φ."""
    first, last = my_blocks(work.team, len(phi))
    out1, out2, lines = out[0], out[1], phi.shape[1]
    for block in range(first, last):
        ky = load(space.columns[KY], block * LANES)
        for k in range(lines):
            kx, re = space.kx[k], (block * lines + k) * LINE
            rotated_re, rotated_im = load(phi, re + LANES) * -1.0, load(phi, re)
            store(out1, re, kx * rotated_re)
            store(out1, re + LANES, kx * rotated_im)
            store(out2, re, ky * rotated_re)
            store(out2, re + LANES, ky * rotated_im)


@operators.split.register(PeriodicSpace)
@inner
def split(space: PeriodicSpace, work: Work, u: Array, out: Array, keep: bool) -> None:
    """Subtract from u the gradient ∇φ of its potential, and write ∇φ to `out`, in one pass."""
    first, last = my_blocks(work.team, u.shape[1])
    lines, size = u.shape[2], u.size // 2
    for block in range(first, last):
        ky = load(space.columns[KY], block * LANES)
        for k in range(lines):
            kx, re = space.kx[k], (block * lines + k) * LINE
            real, imaginary = _potential_at(space, kx, ky, u, re)
            if keep:
                store(work.pressure, re, real)
                store(work.pressure, re + LANES, imaginary)
            for i, rotated in ((re, imaginary * -1.0), (re + LANES, real)):
                for j, derivative in ((i, kx * rotated), (size + i, ky * rotated)):
                    store(out, j, derivative)
                    store(u, j, load(u, j) - derivative)


@operators.partial_derivative.register(PeriodicSpace)
@kernel
def partial_derivative(
    space: PeriodicSpace, work: Work, axis: int, adjoint: bool, field: Array, out: Array
) -> None:
    first, last = my_blocks(work.team, len(field))
    lines, sign = field.shape[1], -1.0 if adjoint else 1.0
    along_x = zero_like(field) + sign * (1 - axis)
    for block in range(first, last):
        ky = load(space.columns[KY], block * LANES) * (sign * axis)
        for line in range(lines):
            i, k = (block * lines + line) * LINE, fma(space.kx[line], along_x, ky)
            re, im = load_complex(field, i)
            store_complex(out, i, (k * im * -1.0, k * re))


@operators.curl.register(PeriodicSpace)
@kernel
def curl(space: PeriodicSpace, work: Work, u: Array, out: Array) -> None:
    """∂ₓu₂ - ∂ᵧu₁."""
    first, last = my_blocks(work.team, len(out))
    u1, u2, lines = u[0], u[1], out.shape[1]
    for block in range(first, last):
        ky = load(space.columns[KY], block * LANES)
        for k in range(lines):
            kx, re = space.kx[k], (block * lines + k) * LINE
            store(out, re, ky * load(u1, re + LANES) - kx * load(u2, re + LANES))
            store(out, re + LANES, kx * load(u2, re) - ky * load(u1, re))


@inline
def complex_derivative_at(
    kx: Vector | float, ky: Vector, f: Complex, g: Complex
) -> tuple[Complex, Complex]:
    """The `complex_derivative` of one line: ikₓf - ikᵧg and ikₓg + ikᵧf."""
    first = ky * g[1] - kx * f[1], kx * f[0] - ky * g[0]
    return first, (fma(kx, g[1], ky * f[1]) * -1.0, fma(kx, g[0], ky * f[0]))


@operators.complex_derivative.register(PeriodicSpace)
@inner
def complex_derivative(
    space: PeriodicSpace, work: Work, f: Array, g: Array, sign: float, add: bool, out: Array
) -> None:
    """(∂ₓf - sign·∂ᵧg, ∂ₓg + sign·∂ᵧf), in one pass."""
    first, last = my_blocks(work.team, len(f))
    lines, zero = f.shape[1], zero_like(f)
    for block in range(first, last):
        ky = load(space.columns[KY], block * LANES) * sign
        for k in range(lines):
            i = (block * lines + k) * LINE
            derivative = complex_derivative_at(
                space.kx[k], ky, load_complex(f, i), load_complex(g, i)
            )
            for j, (re, im) in ((i, derivative[0]), (f.size + i, derivative[1])):
                old = load_complex(out, j) if add else (zero, zero)
                store_complex(out, j, (old[0] + re, old[1] + im))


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
