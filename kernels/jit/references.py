"""Records that kernels take by address.

numba spreads a named tuple over one argument for each number in it, and an array is a dozen
numbers. A reference is one, which shortens both the calls and their compilation. Compiled code
reads it like the tuple, and a record within a record is a reference again.
"""

import array
import hashlib
import struct
from typing import Any, Generic, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

from .lowering import cgutils

_BYTES = ir.IntType(8).as_pointer()


class Reference(types.Type):
    """The numba type of the address of a named tuple."""

    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(name=f"&{record}")

    @property
    def key(self) -> Any:
        return self.record

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        digest = hashlib.sha256(self.name.encode()).hexdigest()[:12]
        return f"{self.record.instance_class.__name__}{digest}", ()

    def member(self, name: str) -> Any:
        """The type of an attribute."""
        kind = self.record[self.record.fields.index(name)]
        return Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


register_model(Reference)(models.OpaqueModel)


def words_of(value: Any) -> list[int]:
    """A value as numba lays it out in memory."""
    words: list[int] = []
    for item in value if isinstance(value, tuple) else [value]:
        if (kind := type(item)) is int:
            words.append(item)
        elif isinstance(item, np.ndarray):
            words += 0, 0, item.size, item.itemsize, item.ctypes.data, *item.shape, *item.strides
        elif isinstance(item, tuple):
            words += words_of(item)
        elif isinstance(item, float):
            words += struct.unpack("q", struct.pack("d", item))
        else:
            words.append(
                int(item) if kind is not bool and isinstance(item, int | np.int64) else item.address
            )
    return words


def _outline(value: Any) -> Any:
    """All that a value's numba type depends on."""
    if (kind := type(value)) is int or kind is float:
        return kind
    if isinstance(value, np.ndarray):
        return value.dtype.char, value.ndim, value.flags.num & 0x403  # Its order, and if writable.
    if isinstance(value, tuple):
        return kind, *map(_outline, value)
    return id(value._numba_type_) if kind is StructRef else kind


_types: dict[Any, Any] = {}  # They live for ever, so an id stands for one, and is quicker to hash.


def type_of(value: Any, wrap: Any = None) -> Any:
    """`numba.typeof`, which takes milliseconds for a large record, remembered."""
    if (key := (_outline(value), wrap)) not in _types:
        _types[key] = wrap(numba.typeof(value)) if wrap else numba.typeof(value)
    return _types[key]


_Record = TypeVar("_Record")


class StructRef(Generic[_Record]):
    """Records of one type, side by side at a fixed address. A kernel gets a reference to the first.

    They may hold arrays, integers, floats, hooks and tuples of those. In Python, attributes are
    those of the first.
    """

    def __init__(self, *records: _Record) -> None:
        self.records = records
        self._words = array.array("q", words_of(records))
        self.address = self._words.buffer_info()[0]
        self._numba_type_ = type_of(records[0], Reference)

    @property
    def reference(self) -> _Record:
        """This object, with the type that it has as the argument of a kernel."""
        return cast(_Record, self)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.records[0], name)


@unbox(Reference)
def _unbox(kind: Any, struct_ref: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(struct_ref, "address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Members(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Any, name: str) -> Any:
        return kind.member(name) if name in kind.record.fields else None


def _typed(context: Any, builder: Any, kind: Any, reference: Any) -> Any:
    return builder.bitcast(reference, context.get_data_type(kind.record).as_pointer())


@lower_getattr_generic(Reference)
def _member(context: Any, builder: Any, kind: Any, reference: Any, name: str) -> Any:
    record = _typed(context, builder, kind, reference)
    index = kind.record.fields.index(name)
    place, member = cgutils.gep_inbounds(builder, record, 0, index), kind.record[index]
    if isinstance(member, types.BaseNamedTuple):
        return builder.bitcast(place, _BYTES)
    data = builder.load(place)
    data.set_metadata("invariant.load", builder.module.add_metadata([]))  # Out of the loops.
    value = context.data_model_manager[member].from_data(builder, data)
    return impl_ret_borrowed(context, builder, member, value)


@intrinsic
def nth(typing: Any, first: Any, index: Any) -> Any:
    """Another of the records that were pinned together."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        record = _typed(context, builder, first, args[0])
        return builder.bitcast(builder.gep(record, [args[1]]), _BYTES)

    return first(first, types.int64), generate


@intrinsic
def by_reference(typing: Any, record: Any) -> Any:
    """A reference to a copy on the stack. See `keep_alive`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.data_model_manager[record].as_data(builder, args[0])
        copy = builder.bitcast(cgutils.alloca_once_value(builder, data), _BYTES)
        # Reads count as constant, so they must not be seen to move before this write.
        return builder.asm(ir.FunctionType(_BYTES, [_BYTES]), "", "=r,0,~{memory}", [copy], True)

    return Reference(record)(record), generate


@intrinsic
def keep_alive(typing: Any, record: Any) -> Any:
    """A use of a record, before which numba does not free its arrays."""
    return types.none(record), lambda context, *_: context.get_dummy_value()
