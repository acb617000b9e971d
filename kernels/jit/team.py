"""Several threads on one sample.

Every member of a team runs the same kernels on its own blocks of each field, and they meet at a
barrier wherever one reads what another wrote. A team of one never waits.
"""

import sys
from typing import NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .compiling import Array, Indices, inline, inner
from .lowering import Args, Builder, Context, Intrinsic, Signature, TypingContext, Value

_SPINS_BEFORE_YIELD = 2000


class Team(NamedTuple):
    """One thread's place in a team."""

    rank: int
    size: int
    # Element 0 counts arrivals at barriers. Between barriers, it is a multiple of `size`.
    arrivals: Indices


@intrinsic
def take_ticket(typing: TypingContext, counter: types.Type) -> Intrinsic:
    """Add one to counter[0] atomically, and return its previous value."""

    def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
        pointer = context.make_array(counter)(context, builder, args[0]).data
        return builder.atomic_rmw("add", pointer, ir.IntType(64)(1), "acq_rel")

    return types.int64(counter), generate


@intrinsic
def _load_counter(typing: TypingContext, counter: types.Type) -> Intrinsic:
    """Read counter[0] atomically."""

    def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
        pointer = context.make_array(counter)(context, builder, args[0]).data
        return builder.load_atomic(pointer, "acquire", 8)

    return types.int64(counter), generate


@intrinsic
def _yield_core(typing: TypingContext) -> Intrinsic:
    """Let the operating system run another thread on this core."""

    def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> None:
        name = "SwitchToThread" if sys.platform == "win32" else "sched_yield"
        kind = ir.FunctionType(ir.IntType(32), [])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [])

    return types.none(), generate


@inner
def _wait(team: Team) -> None:
    all_arrived = (take_ticket(team.arrivals) // team.size + 1) * team.size
    spins = 0
    while _load_counter(team.arrivals) < all_arrived:
        spins += 1
        if spins > _SPINS_BEFORE_YIELD:
            _yield_core()


@inline
def barrier(team: Team) -> None:
    """Wait until every member of the team has reached this barrier."""
    if team.size > 1:
        _wait(team)


@inline
def my_blocks(team: Team, blocks: int) -> tuple[int, int]:
    """The range of blocks that this member works on."""
    if team.size == 1:
        return 0, blocks
    return blocks * team.rank // team.size, blocks * (team.rank + 1) // team.size


@inline
def my_span(team: Team, field: Array) -> tuple[int, int]:
    """The range of flat indices, in one component of `field`, that this member works on."""
    first, last = my_blocks(team, field.shape[-3])
    block = field.shape[-2] * field.shape[-1]
    return first * block, last * block
