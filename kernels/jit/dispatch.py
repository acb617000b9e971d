"""One name for several kernels, like `functools.singledispatch`, but settled at compile time."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from .compiling import Kernel
from .lowering import Args, Builder, Context, Signature, Value


def by_first_argument(declaration: Kernel) -> Any:
    """Give one name to several kernels, like `functools.singledispatch` but at compile time.

    The class of the struct in the first argument selects the kernel, and `@name.register(cls)` adds
    one. Unlike `numba.extending.overload`, this compiles no wrapper.
    """
    implementations: dict[type, Kernel] = {}

    @functools.wraps(declaration)
    def dispatch(first: Any, *rest: Any) -> Any:
        return implementations[type(first.records[0])](first, *rest)

    def register(cls: type) -> Callable[[Any], Any]:
        return functools.partial(implementations.setdefault, cls)

    def callee(first: types.Type) -> types.Dispatcher:
        return types.Dispatcher(implementations[first.record.instance_class])

    class Typing(AbstractTemplate):
        key = dispatch

        def generic(self, args: Sequence[types.Type], kws: dict[str, types.Type]) -> Signature:
            return self.context.resolve_function_type(callee(args[0]), args, kws)

    infer_global(dispatch, types.Function(Typing))

    @lower_builtin(dispatch, types.VarArg(types.Any))
    def lower(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
        result = callee(signature.args[0]).dispatcher.get_compile_result(signature)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, args)

    vars(dispatch)["register"] = register
    return dispatch
