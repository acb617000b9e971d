"""Running a public kernel on every sample: on numba's threads, or in the caller's scratch."""

from typing import Any, NamedTuple

from numba import prange, types
from numba.experimental import structref
from numba.extending import intrinsic

from ..fields.named import VectorField, stack_size
from ..fields.workspace import Layout, Work, new_work
from ..jit.compiling import allocating, by_last_argument, parallel, public
from ..jit.hooks import Hook, call, local_hook
from ..jit.lowering import (
    Args,
    Builder,
    Context,
    Intrinsic,
    Signature,
    TypingContext,
    Value,
    cgutils,
)
from ..jit.references import Reference, by_reference, keep_alive, type_of
from ..jit.threads import exchange_claim, thread_count

Sizes = tuple[tuple[Any, ...], tuple[Any, ...], int]
"""A grid's `Layout` and that of its display, as plain tuples, and the length of `Work.factors`."""


class Buffers(NamedTuple):
    """The fields of `Work.scratch`, for the coefficients of an argument and of a result."""

    given: VectorField
    result: VectorField


class Memory(NamedTuple):
    """The scratch of one thread."""

    work: Work
    display: Work  # For `Tables.display`.
    sizes: Sizes


@structref.register
class ScratchType(types.StructRef):
    """The numba type of a `Scratch`, which is one pointer and so is cheap to pass."""


class Scratch(structref.StructRefProxy):
    """See `make_scratch`."""

    def __reduce__(self) -> tuple[Any, tuple[Sizes]]:
        return _unpickled, (_sizes_of(self),)


structref.define_boxing(ScratchType, Scratch)

_TINY = (1, 1, 1), (1, 1, 1), (1, 1, 1, 1)
_WORK = new_work(Layout(*_TINY), 0, 0)
_MEMORY = type_of(Memory(_WORK, _WORK, (_TINY, _TINY, 0)))
_SCRATCH, _BUFFERS = ScratchType([("memory", _MEMORY)]), stack_size(Buffers)

bind_body = local_hook(*map(Reference(_MEMORY).member, ("work", "display")), types.int64)
"""bind_body(body, reference to its first argument) gives the hook for `for_all_samples`."""


@public
def new_scratch(sizes: Sizes) -> Scratch:
    """Zeroed scratch of these sizes."""
    own, shown = Layout(*sizes[0]), Layout(*sizes[1])
    work = new_work(own, _BUFFERS, sizes[2])
    display = work if shown.nodal == own.nodal else new_work(shown, 0, 0)
    scratch: Any = structref.new(_SCRATCH)
    scratch.memory = Memory(work, display, sizes)
    return scratch


def _unpickled(sizes: Sizes) -> Scratch:
    return new_scratch(sizes)


@intrinsic
def _memory_of(typing: TypingContext, scratch: types.Type) -> Intrinsic:
    """A reference to the `Memory` of a scratch. Call `keep_alive` after its last use."""

    def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
        owner = cgutils.create_struct_proxy(scratch)(context, builder, args[0]).meminfo
        return context.nrt.meminfo_data(builder, owner)

    return Reference(_MEMORY)(scratch), generate


@public
def _sizes_of(scratch: Scratch) -> Sizes:
    return _memory_of(scratch).sizes


@allocating
def _in_turn(body: Hook, scratch: Scratch, first: int, samples: int, stride: int) -> None:
    memory = _memory_of(scratch)
    for i in range(first, samples, stride):
        call(body, memory.work, memory.display, i)
    keep_alive(scratch)


class _Task(NamedTuple):
    """What the threads share. `prange` cannot pass a nested tuple, but a reference to one."""

    body: Hook
    sizes: Sizes
    samples: int


@allocating
def _in_new_scratch(task: _Task, thread: int, count: int) -> None:
    _in_turn(task.body, new_scratch(task.sizes), thread, task.samples, count)


@parallel
def _on_threads(body: Hook, sizes: Sizes, samples: int, scratch: None) -> None:
    # One thread enters no parallel region, which is what lets it run after a fork.
    task, count = by_reference(_Task(body, sizes, samples)), min(samples, thread_count())
    if count <= 1 or exchange_claim(1):
        _in_new_scratch(task, 0, 1)
    else:
        for thread in prange(count):
            _in_new_scratch(task, types.int64(thread), count)
        exchange_claim(0)


@allocating
def _in_scratch(body: Hook, sizes: Sizes, samples: int, scratch: Scratch) -> None:
    if _memory_of(scratch).sizes != sizes:
        raise ValueError("the scratch is of another grid; call make_scratch with this one")
    _in_turn(body, scratch, 0, samples, 1)


for_all_samples = by_last_argument(_on_threads, _in_scratch)
"""for_all_samples(body, sizes, samples, scratch) calls body(work, display, i) for each sample i.

It knows the body by its address alone, so one compilation serves all kernels.
"""
