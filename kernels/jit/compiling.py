"""The decorators that compile kernels, the one place for their flags, and the dry run.

No fast-math flag is set. Vectors and fused multiply-adds are explicit in the source, so a
kernel gives the same bits wherever LLVM inlines it, and NaN and infinity propagate.
"""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numpy as np
from numba import types
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin
from numpy.typing import NDArray

from .cache import KernelCache, kernel_key
from .linking import link_by_symbol
from .lowering import Args, Builder, Context, Signature, Value
from .pipelines import ShortPipeline, fast_compilation
from .signals import held_signals

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Kernel = Callable[..., Any]
_Function = TypeVar("_Function", bound=Kernel)  # Decorators keep this type, so mypy checks calls.

_FLAGS = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "forceinline": False,  # If unset, a kernel would inherit it from its first caller.
}
_NO_PYTHON = {"_nrt": False, "no_cpython_wrapper": True}


class _Dispatcher(CPUDispatcher):
    """A dispatcher with our flags, which compiles one version for all constant arguments."""

    def __init__(self, function: Kernel, **flags: bool) -> None:
        pipeline = {} if flags["_nrt"] else {"pipeline_class": ShortPipeline}
        super().__init__(function, targetoptions=_FLAGS | flags, **pipeline)

    def get_call_template(self, args: Sequence[types.Type], kws: dict[str, types.Type]) -> Any:
        # numba would compile a copy of the callee for each constant that it is called with.
        plain = {name: types.unliteral(kind) for name, kind in kws.items()}
        return super().get_call_template(tuple(map(types.unliteral, args)), plain)


class CachedDispatcher(_Dispatcher):
    """The dispatcher of a kernel that is compiled once, cached, and linked to by its callers."""

    def _compilation_chain_init_hook(self) -> None:
        """Skip the import of numba's plug-ins here.

        numba imports them anyway before it compiles.
        """

    def enable_caching(self) -> None:
        self._cache = KernelCache(self.py_func)

    @held_signals()
    @global_compiler_lock
    def compile(self, sig: Signature | tuple[types.Type, ...]) -> Any:
        if is_dry_run():
            return _record_request(self, sig)
        known = set(self.overloads)
        with fast_compilation(self.targetoptions["_nrt"]):
            entry = super().compile(sig)
        for arguments in self.overloads.keys() - known:
            result = self.overloads[arguments]
            link_by_symbol(result, f"savns_{kernel_key(self.py_func, arguments, result.codegen)}")
        return entry


class _CompiledOnly(CachedDispatcher):
    """The dispatcher of a kernel without a wrapper for Python, whose call would crash."""

    def __call__(self, *arguments: object, **keywords: object) -> None:
        raise TypeError(f"{self.__name__} can be called from compiled code alone")


def _cached_kernel(function: _Function, **flags: bool) -> _Function:
    kind = _CompiledOnly if flags.get("no_cpython_wrapper") else CachedDispatcher
    dispatcher = kind(function, **flags)
    dispatcher.enable_caching()
    return cast(_Function, dispatcher)


def kernel(function: _Function) -> _Function:
    """A serial kernel that Python may call. It cannot allocate, and so counts no references."""
    return _cached_kernel(function, _nrt=False)


def inner(function: _Function) -> _Function:
    """A serial kernel for compiled callers and hooks only. It compiles faster than a `kernel`."""
    return _cached_kernel(function, **_NO_PYTHON)


def inline(function: _Function) -> _Function:
    """A function of a few lines that is inlined into each caller.

    Only compiled code may call it.
    """
    return cast(_Function, _Dispatcher(function, **_NO_PYTHON, forceinline=True))


def allocating(function: _Function) -> _Function:
    """A serial function that may allocate arrays. Only compiled code may call it."""
    return _cached_kernel(function, **_NO_PYTHON | {"_nrt": True})


def public(function: _Function) -> _Function:
    """A serial function that may allocate arrays, for Python and for compiled code."""
    return _cached_kernel(function, _nrt=True)


def parallel(function: _Function) -> _Function:
    """A function with a `prange` loop: `njit(parallel=True)`, cached."""
    return _cached_kernel(function, _nrt=True, parallel=True)


class _CompileListener(event.Listener):
    def __init__(self, notify: Callable[[], None]) -> None:
        self._notify = notify

    def on_start(self, compile_event: event.Event) -> None:
        if isinstance(compile_event.data["dispatcher"], CachedDispatcher):
            self._notify()

    def on_end(self, _: event.Event) -> None:
        pass


def on_compiling(notify: Callable[[], None]) -> contextlib.AbstractContextManager[Any]:
    """Call `notify` whenever numba starts to compile one of our kernels within the block."""
    return event.install_listener("numba:compile", _CompileListener(notify))


Request = tuple[CPUDispatcher, Any]  # A kernel, and the signature to compile it for.
_requested: list[list[Request]] = []  # The kernels requested so far, during a dry run.


def is_dry_run() -> bool:
    """Whether this is a dry run, in which requested kernels are listed but not compiled or run."""
    return bool(_requested)


def _record_request(
    dispatcher: CPUDispatcher, signature: Signature | tuple[types.Type, ...]
) -> Callable[..., None]:
    """Add a kernel to the dry run's list, and return a stand-in that does nothing."""
    _requested[0].append((dispatcher, signature))
    return lambda *_: None


def rehearse(run: Callable[[], object]) -> list[Request]:
    """Call `run` without compiling or running kernels, and list those it requests, in order.

    Each entry is a dispatcher and a signature. The process must exit afterwards.
    """
    _requested.append([])
    try:
        run()
    finally:
        wanted = _requested.pop()
    return list(dict.fromkeys(wanted))


def _call_by_types(name: Kernel, choose: Callable[[Sequence[types.Type]], Kernel]) -> None:
    """In compiled code, let `name` stand for the kernel that the types of its arguments choose."""

    class Typing(AbstractTemplate):
        key = name

        def generic(self, args: Sequence[types.Type], kws: dict[str, types.Type]) -> Signature:
            return self.context.resolve_function_type(types.Dispatcher(choose(args)), args, kws)

    infer_global(name, types.Function(Typing))

    @lower_builtin(name, types.VarArg(types.Any))
    def lower(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
        result = cast(CPUDispatcher, choose(signature.args)).get_compile_result(signature)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, args)


def by_first_argument(declaration: Kernel) -> Any:
    """Give one name to several kernels, like `functools.singledispatch` but at compile time.

    The class of the struct in the first argument selects the kernel, and `@name.register(cls)` adds
    one. Unlike `numba.extending.overload`, this compiles no wrapper.
    """
    implementations: dict[type, Kernel] = {}

    @functools.wraps(declaration)
    def dispatch(first: Any, *rest: Any) -> Any:
        return implementations[type(first.structs[0])](first, *rest)

    def register(cls: type) -> Callable[[Any], Any]:
        return functools.partial(implementations.setdefault, cls)

    _call_by_types(dispatch, lambda kinds: implementations[kinds[0].struct.instance_class])
    vars(dispatch)["register"] = register
    return dispatch


def by_last_argument(if_none: Kernel, otherwise: Kernel) -> Kernel:
    """One name for two kernels, of which only one is compiled. Only compiled code may call it.

    The first is taken if the last argument is None. numba would compile both branches of an `if`.
    """

    def dispatch(*arguments: Any) -> Any:
        raise NotImplementedError

    _call_by_types(dispatch, lambda kinds: if_none if kinds[-1] == types.none else otherwise)
    return dispatch
