"""The public kernels that make, convert and measure fields."""

from ..jit.compiling import Array, inner
from ..jit.references import by_reference
from ..simd.lanes import LANES
from ..simd.vector import load, splat, store
from . import serial
from .arguments import alike_fields, check_field, field, numbers, or_new, public_kernel, result
from .grid import Grid
from .sample_loop import bind_body, for_all_samples
from .scratch import Scratch, new_scratch
from .serial import Call


@public_kernel()
def make_scratch(grid: Grid) -> Scratch:
    """Make memory for the kernels' `scratch` argument. Each of your threads needs its own.

    Args:
        grid: The grid from `make_grid`.

    Example:
        >>> scratch = kernels.make_scratch(kernels.make_grid(sv.Box(16)))
    """
    return new_scratch(grid.internals.sizes)


@public_kernel(f=field, out=result(5))
def to_spectral(
    grid: Grid, f: Array, out: Array | None = None, scratch: Scratch | None = None
) -> Array:
    """A field in the solver's own coefficients, which every kernel takes in place of grid values.

    The result has the axes (samples, components) and three more, whose order is not public. Add
    spectral fields and scale them like any array. A kernel that gets one returns one, and saves the
    transforms to and from the grid.

    Args:
        grid: The grid from `make_grid`.
        f: Values on the grid, as (samples, components, nx, ny).
        out: An array for the result.
        scratch: Memory from `make_scratch`. With it the call stays on your thread.

    Example:
        >>> grid, u = kernels.make_grid(sv.Box(16), sv.SineNoise(4)), np.ones((3, 2, 16, 16))
        >>> spectral = kernels.to_spectral(grid, u)
    """
    internals = grid.internals
    check_field(internals, f, len(f), f.shape[1])
    made = or_new((len(f), f.shape[1], *internals.tables.space.layout.coefficients), out)
    call = by_reference(Call(internals.tables, f, made, ()))
    for_all_samples(bind_body(serial.transform, call), internals.sizes, len(made), scratch)
    return made


@public_kernel(f=field, out=result(4))
def to_values(
    grid: Grid, f: Array, out: Array | None = None, scratch: Scratch | None = None
) -> Array:
    """The values of a spectral field on the grid, as (samples, components, nx, ny).

    Args:
        grid: The grid from `make_grid`.
        f: A field from `to_spectral`, or from a kernel that got one.
        out: An array for the result.
        scratch: Memory from `make_scratch`. With it the call stays on your thread.

    Example:
        >>> grid, u = kernels.make_grid(sv.Box(16), sv.SineNoise(4)), np.ones((3, 2, 16, 16))
        >>> values = kernels.to_values(grid, kernels.to_spectral(grid, u))
    """
    internals = grid.internals
    check_field(internals, f, len(f), f.shape[1])
    made = or_new((len(f), f.shape[1], *internals.modes), out)
    call = by_reference(Call(internals.tables, f, made, ()))
    for_all_samples(bind_body(serial.transform, call), internals.sizes, len(made), scratch)
    return made


@public_kernel(a=field, b=field, out=result(1))
def inner_product(
    grid: Grid, a: Array, b: Array, out: Array | None = None, scratch: Scratch | None = None
) -> Array:
    """The integral of a·b over the domain, for each sample.

        (a, b) = ∫ a·b dx dy

    Args:
        grid: The grid from `make_grid`.
        a: Fields in any unit, as (samples, components, nx, ny).
        b: Fields of the same shape.
        out: An array for the result, as (samples,).
        scratch: Memory from `make_scratch`. With it the call stays on your thread.

    Example:
        >>> grid, u = kernels.make_grid(sv.Box(16), sv.SineNoise(4)), np.ones((3, 2, 16, 16))
        >>> kernels.inner_product(grid, u, u).round(12)
        array([2., 2., 2.])
    """
    internals = grid.internals
    check_field(internals, a, len(a), a.shape[1])
    check_field(internals, b, len(a), a.shape[1])
    made = or_new((len(a),), out)
    call = by_reference(Call(internals.tables, a, made, (b,)))
    for_all_samples(bind_body(serial.inner_product, call), internals.sizes, len(made), scratch)
    return made


@public_kernel(weights=numbers, fields=alike_fields, out=result(4, 5, contiguous=True))
def combine(
    weights: tuple[float, ...], fields: tuple[Array, ...], out: Array | None = None
) -> Array:
    """The sum of some fields, each times its weight.

    NumPy's arithmetic gives the same. In compiled code this is several times faster, both to
    compile and to run.

    Args:
        weights: A tuple with a number for each field.
        fields: A tuple of contiguous float64 fields of one shape, as values or spectral.
        out: A contiguous array for the result, which may be one of the fields.

    Example:
        >>> u, c = np.ones((2, 3, 2, 16, 16))
        >>> w = kernels.combine((1, -0.01), (u, c))
    """
    made = or_new(fields[0].shape, out)
    if len(weights) != len(fields):
        raise ValueError("combine needs as many weights as fields")
    for one in fields:
        if one.shape != made.shape:
            raise ValueError("the fields of combine must have one shape")
    _weighted_sum(weights, fields, made)
    return made


@inner
def _weighted_sum(weights: tuple[float, ...], fields: tuple[Array, ...], out: Array) -> None:
    whole = out.size - out.size % LANES
    for i in range(0, whole, LANES):
        total = splat(0.0)
        for k in range(len(fields)):
            total += weights[k] * load(fields[k], i)
        store(out, i, total)
    for i in range(whole, out.size):  # It rounds as above, so a sample's place does not matter.
        rest = 0.0
        for k in range(len(fields)):
            rest += weights[k] * fields[k].flat[i]
        out.flat[i] = rest
