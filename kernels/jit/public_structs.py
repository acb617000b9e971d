"""Named tuples that users hold and pass around, such as a grid.

To numba they have a type of their own. `prange` could not pass a nested tuple to its threads, and
the type can then tell the version of the kernels.
"""

import copy
import functools
from typing import Any

from numba import types
from numba.core.imputils import impl_ret_borrowed, lower_constant
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    box,
    infer_getattr,
    lower_getattr_generic,
    register_model,
    typeof_impl,
    unbox,
)

from .cache import source_digest
from .lowering import Builder, Context, Value
from .references import Reference, StructRef


class PublicStruct:
    """A mixin for such a named tuple."""

    @functools.cached_property
    def reference(self) -> StructRef[Any]:
        """What Python passes to a kernel in its place."""
        return StructRef(copy.copy(self))  # To hold the tuple itself would make a cycle.

    def __getstate__(self) -> dict[str, object]:
        """Leave the reference out of copies and pickles, since it holds addresses."""
        return {name: value for name, value in vars(self).items() if name != "reference"}


class PublicStructType(types.Type):
    """The numba type of a `PublicStruct`. Its values are those of the type `as_tuple`.

    A user's function with `cache=True` holds our machine code, and numba renews it only for other
    types of arguments. So the type has a hash of the kernels' source.
    """

    def __init__(self, as_tuple: types.BaseNamedTuple) -> None:
        self.as_tuple, self.build = as_tuple, source_digest()
        super().__init__(name=as_tuple.instance_class.__name__)

    @property
    def key(self) -> tuple[types.Type, str]:
        return self.as_tuple, self.build

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        return Reference(self.as_tuple).mangling_args


@typeof_impl.register(PublicStruct)
def _type_of(struct: Any, context: object) -> PublicStructType:
    return PublicStructType(
        types.NamedTuple([typeof_impl(one, context) for one in struct], type(struct))
    )


register_model(PublicStructType)(lambda models, kind: models[kind.as_tuple])
unbox(PublicStructType)(lambda kind, struct, c: c.unbox(kind.as_tuple, struct))
box(PublicStructType)(lambda kind, value, c: c.box(kind.as_tuple, value))


@lower_constant(PublicStructType)
def _constant(context: Context, builder: Builder, kind: PublicStructType, struct: object) -> Value:
    return context.get_constant_generic(builder, kind.as_tuple, struct)


@infer_getattr
class _Members(AttributeTemplate):
    key = PublicStructType

    def generic_resolve(self, kind: PublicStructType, name: str) -> types.Type | None:
        return dict(zip(kind.as_tuple.fields, kind.as_tuple, strict=True)).get(name)


@lower_getattr_generic(PublicStructType)
def _member(
    context: Context, builder: Builder, kind: PublicStructType, value: Value, name: str
) -> Value:
    index = kind.as_tuple.fields.index(name)
    return impl_ret_borrowed(
        context, builder, kind.as_tuple[index], builder.extract_value(value, index)
    )
