"""Running a public kernel on every sample: on numba's threads, or in the caller's scratch."""

from typing import NamedTuple

from numba import prange, types

from ..jit.compiling import allocating, by_last_argument, parallel
from ..jit.hooks import Hook, call, local_hook
from ..jit.references import Reference, by_reference, keep_alive
from ..jit.threads import exchange_claim, thread_count
from .scratch import MEMORY_TYPE, Scratch, Sizes, memory_of, new_scratch

bind_body = local_hook(*map(Reference(MEMORY_TYPE).member, ("work", "display")), types.int64)
"""bind_body(body, reference to its first argument) gives the hook for `for_all_samples`."""


@allocating
def _in_turn(body: Hook, scratch: Scratch, first: int, samples: int, stride: int) -> None:
    memory = memory_of(scratch)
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
    if memory_of(scratch).sizes != sizes:
        raise ValueError("the scratch is of another grid; call make_scratch with this one")
    _in_turn(body, scratch, 0, samples, 1)


for_all_samples = by_last_argument(_on_threads, _in_scratch)
"""for_all_samples(body, sizes, samples, scratch) calls body(work, display, i) for each sample i.

It knows the body by its address alone, so one compilation serves all kernels.
"""
