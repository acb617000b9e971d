"""Structs that kernels take by address.

A struct is a named tuple. numba would spread it over one argument for each number in it, and an
array is a dozen numbers. An address is one number, which shortens both the calls and their
compilation. Compiled code reads a reference like the tuple, and a struct within a struct is a
reference again.
"""

import array
import functools
import hashlib
import operator
from collections.abc import Iterable, Iterator, Sequence
from struct import pack
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.imputils import RefType, impl_ret_borrowed, iternext_impl
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

from .lowering import Args, Builder, Context, Intrinsic, Signature, TypingContext, Value, cgutils

_BYTES = ir.IntType(8).as_pointer()
_ORDER_AND_WRITABLE = 0x403  # Of an array's flags.


class Reference(types.Type):
    """The numba type of the address of a named tuple."""

    def __init__(self, struct: Any) -> None:
        self.struct = struct
        super().__init__(name=f"&{struct}")

    @property
    def key(self) -> Any:
        return self.struct

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        digest = hashlib.sha256(self.name.encode()).hexdigest()[:12]
        return f"{self.struct.instance_class.__name__}{digest}", ()

    def member(self, name: str) -> Any:
        """The type of an attribute."""
        kind = self.struct[self.struct.fields.index(name)]
        return Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


register_model(Reference)(models.OpaqueModel)


def _flatten(values: Iterable[Any], words: list[Any], outline: list[object]) -> None:
    """Append some values to `words` as numba lays them out, and to `outline` what fixes their type.

    Binding a run's kernels is mostly this loop, so the common cases come first.
    """
    for item in values:
        if (kind := type(item)) is int or kind is float:
            words.append(item)
            outline.append(kind)
        elif kind is np.ndarray:
            words += 0, 0, item.size, item.itemsize, item.ctypes.data, *item.shape, *item.strides
            outline.append((item.dtype, item.ndim, item.flags.num & _ORDER_AND_WRITABLE))
        elif isinstance(item, tuple):
            outline.append((kind, len(item)))
            _flatten(item, words, outline)
        elif isinstance(item, float | int | np.int64):
            words.append(item)
            outline.append(float if isinstance(item, float) else bool if kind is bool else int)
        else:  # A hook, a reference or a list.
            words.append(item.address)
            outline.append(id(item._numba_type_))


class _Layout(NamedTuple):
    """The numba type of a value, the type of a reference to it, and how its words are packed."""

    value: types.Type
    reference: Reference | None  # None unless it is a named tuple that a struct may be.
    packing: str


_layouts: dict[tuple[object, ...], _Layout] = {}  # They live for ever, so an id stands for a type.


def _layout(value: object, words: list[float]) -> _Layout:
    """The layout of a value, whose words are appended. `numba.typeof` alone takes milliseconds."""
    outline: list[object] = []
    first = len(words)
    _flatten([value], words, outline)
    if (layout := _layouts.get(key := tuple(outline))) is None:
        kind = numba.typeof(value)
        kind = getattr(kind, "as_tuple", kind)  # See `PublicStruct`.
        packing = "".join("d" if isinstance(word, float) else "q" for word in words[first:])
        is_struct = isinstance(kind, types.BaseNamedTuple) and not any(o is bool for o in outline)
        reference = Reference(kind) if is_struct else None
        layout = _layouts[key] = _Layout(kind, reference, packing)
    return layout


def type_of(value: object) -> types.Type:
    """The numba type of a value that a struct may hold."""
    return _layout(value, []).value


_Struct = TypeVar("_Struct")


class StructRef(Generic[_Struct]):
    """Structs of one type, side by side at a fixed address. A kernel gets a reference to the first.

    They may hold arrays, integers, floats, hooks, lists of structs and tuples of those. In Python,
    the attributes are those of the first struct.
    """

    def __init__(self, *structs: _Struct) -> None:
        self.structs, words = structs, list[float]()
        layout = _layout(structs[0], words)
        if layout.reference is None:
            raise TypeError(
                "a struct is a named tuple without a bool, which takes less than a word"
            )
        if any(_layout(other, words).value is not layout.value for other in structs[1:]):
            raise TypeError("structs that lie side by side must all have one type")
        self._words = array.array("q", pack(layout.packing * len(structs), *words))
        self.address, self._numba_type_ = self._words.buffer_info()[0], layout.reference

    @property
    def reference(self) -> _Struct:
        """This object, with the type that it has as the argument of a kernel."""
        return cast(_Struct, self)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.structs[0], name)


def type_key(value: Any) -> object:
    """Tells apart the types of the arguments that one kernel gets, faster than `type_of`.

    It does not look into a named tuple, unless that is in a `StructRef`.
    """
    if issubclass(kind := type(value), np.ndarray):
        return kind, value.dtype, value.ndim, value.flags.num & _ORDER_AND_WRITABLE
    if kind is tuple:
        return tuple(map(type_key, value))
    return id(value._numba_type_) if kind is StructRef else kind


class _ListType(types.SimpleIterableType):
    """The numba type of a `StructList`. Its value is the address of (count, first item)."""

    def __init__(self, item: Reference) -> None:
        super().__init__(f"[{item}]", _ListIterator(f"iter[{item}]", item))


class _ListIterator(types.SimpleIteratorType):
    """The numba type of a loop over a `StructList`. Its value is the address of (left, next)."""


register_model(_ListType)(models.OpaqueModel)
register_model(_ListIterator)(models.OpaqueModel)
_list_type = functools.cache(_ListType)
_LIST = ir.LiteralStructType([ir.IntType(64), _BYTES])


class StructList(Generic[_Struct]):
    """A list of structs of one type, which compiled code can index, measure and loop over.

    `example` gives the type of the items, since there may be none.
    """

    def __init__(self, example: _Struct, items: Iterable[_Struct] = ()) -> None:
        self.example, self._items = example, tuple(items)
        self._first = StructRef(*self._items or [example])
        first = self._first.structs[0]
        if first is not example and type_of(first) is not type_of(example):
            raise TypeError("the structs of a list must all have the type of its example")
        self._words = array.array("q", [len(self._items), self._first.address])
        self.address = self._words.buffer_info()[0]
        self._numba_type_ = _list_type(self._first._numba_type_)

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[_Struct]:
        return iter(self._items)

    def __getitem__(self, index: int) -> _Struct:
        return self._items[index]


@unbox(Reference)
def _unbox(kind: Reference, struct_ref: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(struct_ref, "address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Members(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        return kind.member(name) if name in kind.struct.fields else None


def _typed(context: Context, builder: Builder, kind: Reference, reference: Value) -> Any:
    return builder.bitcast(reference, context.get_data_type(kind.struct).as_pointer())


@lower_getattr_generic(Reference)
def _member(
    context: Context, builder: Builder, kind: Reference, reference: Value, name: str
) -> Any:
    struct = _typed(context, builder, kind, reference)
    index = kind.struct.fields.index(name)
    place, member = cgutils.gep_inbounds(builder, struct, 0, index), kind.struct[index]
    if isinstance(member, types.BaseNamedTuple):
        return builder.bitcast(place, _BYTES)
    data = builder.load(place)
    data.set_metadata("invariant.load", builder.module.add_metadata([]))  # Out of the loops.
    value = context.data_model_manager[member].from_data(builder, data)
    return impl_ret_borrowed(context, builder, member, value)


def _shifted(context: Context, builder: Builder, kind: Reference, first: Value, by: Value) -> Value:
    """A reference to the struct that lies so many places after another."""
    return builder.bitcast(builder.gep(_typed(context, builder, kind, first), [by]), _BYTES)


@intrinsic
def nth(typing: TypingContext, first: Reference, index: types.Type) -> Intrinsic:
    """A reference to the struct at this index in a `StructRef`."""

    def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
        return _shifted(context, builder, first, *args)

    return first(first, types.int64), generate


def stack_copy(context: Context, builder: Builder, struct: types.Type, value: Value) -> Value:
    """Emit a copy of a struct on the stack, and return the reference to it."""
    data = context.data_model_manager[struct].as_data(builder, value)
    place = builder.bitcast(cgutils.alloca_once_value(builder, data), _BYTES)
    # Reads count as constant, so they must not be seen to move before this write.
    return builder.asm(ir.FunctionType(_BYTES, [_BYTES]), "", "=r,0,~{memory}", [place], True)


@intrinsic
def by_reference(typing: TypingContext, struct: types.Type) -> Intrinsic:
    """A reference to a copy of a struct on the stack. Call `keep_alive` after its last use."""

    def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
        return stack_copy(context, builder, struct, args[0])

    return Reference(struct)(struct), generate


@intrinsic
def keep_alive(typing: TypingContext, struct: types.Type) -> Intrinsic:
    """Keep numba from freeing the arrays of a struct before this point."""
    return types.none(struct), lambda context, *_: context.get_dummy_value()


def _list_part(builder: Builder, address: Value, index: int) -> Value:
    """A pointer to the count (0) or to the item's address (1) of a list or of its iterator."""
    return cgutils.gep_inbounds(builder, builder.bitcast(address, _LIST.as_pointer()), 0, index)


@infer_global(len)
class _Length(AbstractTemplate):
    def generic(self, args: Sequence[types.Type], kws: dict[str, types.Type]) -> Signature | None:
        return types.int64(*args) if isinstance(args[0], _ListType) else None


@lower_builtin(len, _ListType)
def _length(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
    return builder.load(_list_part(builder, args[0], 0))


@infer_global(operator.getitem)
class _Item(AbstractTemplate):
    def generic(self, args: Sequence[types.Type], kws: dict[str, types.Type]) -> Signature | None:
        is_list = isinstance(args[0], _ListType)
        return args[0].iterator_type.yield_type(args[0], types.int64) if is_list else None


@lower_builtin(operator.getitem, _ListType, types.Integer)
def _item(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
    first = builder.load(_list_part(builder, args[0], 1))
    return _shifted(context, builder, signature.return_type, first, args[1])


@lower_builtin("getiter", _ListType)
def _iterator(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
    start = builder.load(builder.bitcast(args[0], _LIST.as_pointer()))
    return builder.bitcast(cgutils.alloca_once_value(builder, start), _BYTES)


@lower_builtin("iternext", _ListIterator)
@iternext_impl(RefType.UNTRACKED)
def _next(context: Context, builder: Builder, signature: Signature, args: Args, out: Any) -> None:
    left, place = (_list_part(builder, args[0], index) for index in (0, 1))
    count, item = builder.load(left), builder.load(place)
    out.set_valid(builder.icmp_signed(">", count, count.type(0)))
    out.yield_(item)
    following = _shifted(context, builder, signature.args[0].yield_type, item, count.type(1))
    builder.store(builder.sub(count, count.type(1)), left)
    builder.store(following, place)
