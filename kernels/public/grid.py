"""The grid, which is the first argument of every public kernel."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...errors import InputError
from ...expressions.arguments import brief
from ...expressions.parametric import checked_g
from ..formulas import callbacks
from ..formulas.functions import compile_g
from ..jit.compiling import Array
from ..spaces.rectangle import Rectangle
from ..spaces.tables import Tables
from ..terms.noise import Noise, factor_size, new_noise
from ..terms.sine_modes import SineNoise, check_sines, sine_numbers, sine_table

NoiseFactor = float | str | Sequence[float | str] | Callable[..., float | Sequence[float]]
"""A number, an expression, a pair of those, or a function that returns one number or two."""


class Internals(NamedTuple):
    """The part of a grid that only the kernels read."""

    modes: tuple[int, int]
    tables: Tables
    noise: Noise
    motions: int
    factor_size: int
    stamp: int  # From `new_stamp`. It tells in which processes the address of g is valid.


class Grid(NamedTuple):
    """See `make_grid`."""

    x: Array
    y: Array
    weights: Array
    motions: int
    internals: Internals


@functools.cache
def _permanent_address(address: int) -> tuple[int, int]:
    """The address of g as a plain int, and its stamp.

    The cache keeps the code alive for ever, since a user's compiled code may hold both as
    constants.
    """
    return int(address), callbacks.new_stamp()


def make_grid(domain: Rectangle, noise: SineNoise | None = None, g: NoiseFactor = 1.0) -> Grid:
    """Make the first argument of the kernels. Call this from Python, and not from compiled code.

    Args:
        domain: A `Box`, a `Channel` or a `Periodic`. Its walls must be no-slip and at rest.
        noise: A `SineNoise`, for `noise_term`.
        g: The factor of that noise, in any form that `Problem` takes.

    Returns:
        A grid. Its attributes `x`, `y` and `weights` are the domain's, and `motions` is the number
        of the noise's Brownian motions.

    Example:
        >>> kernels.make_grid(sv.Box(32), sv.SineNoise(4), g="2 - cos(u)").motions
        16
    """
    if not isinstance(domain, Rectangle) or not isinstance(noise, SineNoise | None):
        raise InputError(
            f"expected a domain and a SineNoise, not {brief(domain)} and {brief(noise)}"
        )
    if domain.has_lid or domain.free_walls:
        raise InputError(
            "the kernels take no-slip walls at rest; give a domain without a lid or free slip"
        )
    if noise is not None and noise.correlation_time:
        raise InputError("the kernels take the increments as they are; drop correlation_time")
    tables, motions, address, gain = domain.tables(), 0, 0, (1.0, 1.0)
    if noise is not None:
        check_sines(domain, noise)
        motions = sine_numbers(noise).size
        g = checked_g("g", g)
        if names := [
            n for part in (g if isinstance(g, tuple) else [g]) for n in getattr(part, "names", ())
        ]:
            raise InputError(f"g: unknown name {names[0]!r}; use u, v, x, y, t, pi, e or a number")
        address, variables, _, gain, _ = compile_g(g, domain)
        if "scalar" in variables:
            raise InputError("g: the kernels carry no scalar; write it in u, v, x, y and t")
    table = sine_table(domain, tables, noise or SineNoise(1), address != 0)
    address, stamp = _permanent_address(address)
    term = new_noise(tables, table, address, gain)
    internals = Internals(domain.modes, tables, term, motions, factor_size(term), stamp)
    return Grid(domain.x, domain.y, domain.weights, motions, internals)
