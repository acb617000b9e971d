"""The scratch of one thread that runs public kernels."""

from typing import Any, NamedTuple

from numba import types
from numba.experimental import structref
from numba.extending import intrinsic

from ..fields.named import VectorField, stack_size
from ..fields.workspace import Layout, Work, new_work
from ..jit.compiling import public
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
from ..jit.references import Reference, type_of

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
MEMORY_TYPE = type_of(Memory(_WORK, _WORK, (_TINY, _TINY, 0)))
_SCRATCH, _BUFFERS = ScratchType([("memory", MEMORY_TYPE)]), stack_size(Buffers)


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
def memory_of(typing: TypingContext, scratch: types.Type) -> Intrinsic:
    """A reference to the `Memory` of a scratch. Call `keep_alive` after its last use."""

    def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
        owner = cgutils.create_struct_proxy(scratch)(context, builder, args[0]).meminfo
        return context.nrt.meminfo_data(builder, owner)

    return Reference(MEMORY_TYPE)(scratch), generate


@public
def _sizes_of(scratch: Scratch) -> Sizes:
    return memory_of(scratch).sizes
