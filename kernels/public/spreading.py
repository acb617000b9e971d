"""Running a public kernel on every sample: on numba's threads, or in the caller's scratch."""

from typing import NamedTuple

from numba import prange, types
from numba.extending import register_jitable

from ..fields.workspace import Work, new_work
from ..jit.compiling import Kernel, allocating, inner, parallel, public
from ..jit.references import by_reference, keep_alive
from ..jit.threads import exchange_claim, thread_count
from ..spaces.tables import display_work
from .grid import Grid, Internals
from .serial import BUFFERS, Call


class Scratch(NamedTuple):
    """See `make_scratch`."""

    work: Work
    display: Work
    key: tuple[int, ...]


@inner
def _scratch_sizes(internals: Internals) -> tuple[int, ...]:
    """The array sizes that a `Scratch` must have for this grid."""
    tables = internals.tables
    layout, factor_count = tables.space.layout, internals.factor_size + internals.motions
    return (*layout.coefficients, *layout.nodal, *tables.display.layout.nodal, factor_count)


@allocating
def new_scratch(internals: Internals) -> Scratch:
    work = new_work(
        internals.tables.space.layout, BUFFERS, internals.factor_size + internals.motions
    )
    return Scratch(work, display_work(internals.tables, work), _scratch_sizes(internals))


@public
def make_scratch(grid: Grid) -> Scratch:
    """Make memory for the kernels' `scratch` argument. Each of your threads needs its own.

    Args:
        grid: The grid from `make_grid`.

    Example:
        >>> scratch = kernels.make_scratch(kernels.make_grid(sv.Box(16)))
    """
    return new_scratch(by_reference(grid.internals))


def _with_unique_name(function: Kernel, body: Kernel) -> Kernel:
    """Prefix a closure's name with that of `body`, since the cache tells kernels apart by name."""
    function.__qualname__ = f"{body.__name__}_{function.__name__}"
    return function


def for_all_samples(body: Kernel) -> Kernel:
    """Make a function (call, scratch) that runs body(call, work, display, i) on every sample."""

    def with_new_scratch(call: Call, thread: int, count: int) -> None:
        memory = new_scratch(call.internals)
        scratch = by_reference(memory)
        for i in range(thread, len(call.out), count):
            body(call, scratch.work, scratch.display, i)
        keep_alive(memory)

    part = allocating(_with_unique_name(with_new_scratch, body))

    def on_threads(call: Call) -> None:
        # One thread enters no parallel region, which is what lets it run after a fork.
        count = min(len(call.out), thread_count())
        if count <= 1 or exchange_claim(1):
            part(call, 0, 1)
        else:
            for thread in prange(count):
                part(call, types.int64(thread), count)
            exchange_claim(0)

    threaded = parallel(_with_unique_name(on_threads, body))

    def run(arguments: Call, scratch: Scratch | None) -> None:
        call = by_reference(arguments)
        if scratch is None:
            threaded(call)
        else:
            memory = by_reference(scratch)
            if memory.key != _scratch_sizes(call.internals):
                raise ValueError("the scratch is of another grid; call make_scratch with this one")
            for i in range(len(call.out)):
                body(call, memory.work, memory.display, i)
        keep_alive(arguments)

    return register_jitable(_with_unique_name(run, body))
