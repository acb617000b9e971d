"""One name for several kernels, like `functools.singledispatch`, but settled at compile time."""

import functools
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin


def by_first_argument(declaration: Callable[..., Any]) -> Any:
    """Give one name to several kernels, like `functools.singledispatch` but at compile time.

    The class of the struct in the first argument selects the kernel, and `@name.register(cls)` adds
    one. Unlike `numba.extending.overload`, this compiles no wrapper.
    """
    implementations: dict[type, Any] = {}

    @functools.wraps(declaration)
    def dispatch(first: Any, *rest: Any) -> Any:
        return implementations[type(first.records[0])](first, *rest)

    def register(cls: type) -> Callable[[Any], Any]:
        return functools.partial(implementations.setdefault, cls)

    def callee(first: Any) -> Any:
        return types.Dispatcher(implementations[first.record.instance_class])

    class Typing(AbstractTemplate):
        key = dispatch

        def generic(self, args: Any, kws: Any) -> Any:
            return self.context.resolve_function_type(callee(args[0]), args, kws)

    infer_global(dispatch, types.Function(Typing))

    @lower_builtin(dispatch, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = callee(signature.args[0]).dispatcher.get_compile_result(signature)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, args)

    vars(dispatch)["register"] = register
    return dispatch
