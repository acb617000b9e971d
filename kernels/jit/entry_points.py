"""Functions that users call, from Python or from their own compiled code.

A plain numba function would do that too. But it would take a grid as some hundred numbers, which
costs seconds of compilation for each kernel, and would answer a wrong type with pages of text.
"""

import contextlib
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import TypingError, types
from numba.core.typing.templates import AbstractTemplate
from numba.extending import NativeValue, lower_builtin, models, register_model, unbox

from .compiling import CachedDispatcher, Kernel
from .lowering import Args, Builder, Context, Signature, TypingContext, Value
from .public_structs import PublicStruct, PublicStructType
from .references import Reference, stack_copy, type_key

Function = TypeVar("Function", bound=Kernel)

Rule = Callable[[types.Type], types.Type | str]
"""From an argument's type, the type to convert it to. A string says what it should have been."""


def _in_words(kind: types.Type) -> str:
    if not isinstance(kind, types.Array):
        return str(kind)
    traits = "read-only " * (not kind.mutable) + "strided " * (kind.layout != "C") + str(kind.dtype)
    axes = "1 axis" if kind.ndim == 1 else f"{kind.ndim} axes"
    return f"{'an' if traits.startswith('int') else 'a'} {traits} array with {axes}"


def _type_of(value: object) -> types.Type:
    if not isinstance(value, list | np.ma.MaskedArray):
        with contextlib.suppress(ValueError, numba.NumbaError):
            return numba.typeof(value)
    return types.Opaque(type(value).__name__)


def _is_struct(kind: types.Type) -> bool:
    return isinstance(kind, PublicStructType)


def _passed(kinds: Sequence[types.Type]) -> tuple[types.Type, ...]:
    return tuple(Reference(kind.as_tuple) if _is_struct(kind) else kind for kind in kinds)


class _FunctionType(types.Function):
    """The numba type of an entry point."""

    def get_call_type(self, context: TypingContext, args: Any, kws: Any) -> Signature:
        # The one line of a wrong type passes here. numba would bury it in a report.
        self.templates[0](context).generic(args, kws)
        return super().get_call_type(context, args, kws)


register_model(_FunctionType)(models.OpaqueModel)
unbox(_FunctionType)(lambda kind, value, c: NativeValue(c.context.get_dummy_value()))


class EntryPoint(CachedDispatcher):
    """A compiled function with a rule for each argument. It gets each `PublicStruct` by address."""

    def __init__(self, function: Kernel, rules: Mapping[str, Rule]) -> None:
        self._arguments = inspect.signature(function)
        self._rules = {name: rules[name] for name in self._arguments.parameters}
        self._entries: dict[object, Kernel] = {}  # By the `type_key` of the arguments.
        super().__init__(function, _nrt=True)
        self.enable_caching()
        lower_builtin(self, types.VarArg(types.Any))(lambda *given: self._lowered(*given))

    @functools.cached_property
    def _numba_type_(self) -> types.Type:
        members = {"key": self, "generic": staticmethod(self._typed)}
        return _FunctionType(type("Typing", (AbstractTemplate,), members))

    def __reduce__(self) -> str:
        """Pickle it by its name."""
        return str(self.__name__)

    def _converted(self, kinds: Sequence[types.Type]) -> tuple[types.Type, ...]:
        """The types that the function is compiled for. Raises TypingError for a wrong one."""
        wanted = [rule(kind) for rule, kind in zip(self._rules.values(), kinds, strict=True)]
        for name, kind, words in zip(self._rules, kinds, wanted, strict=True):
            if isinstance(words, str):
                message = f"{self.__name__}: {name} is {_in_words(kind)}; give {words}"
                raise TypingError(message, highlighting=False)
        return tuple(wanted)

    def __call__(self, *args: object, **kwargs: object) -> object:
        """Call it from Python."""
        (bound := self._arguments.bind(*args, **kwargs)).apply_defaults()
        values = [one.reference if isinstance(one, PublicStruct) else one for one in bound.args]
        if (entry := self._entries.get(key := type_key(tuple(values)))) is None:
            kinds = list(map(_type_of, bound.args))
            entry = self._entries[key] = self.compile(_passed(self._converted(kinds)))
        return entry(*values)

    def _typed(self, args: Sequence[types.Type], kws: Mapping[str, types.Type]) -> Signature:
        """The signature of a call from compiled code."""
        try:
            (bound := self._arguments.bind(*args, **kws)).apply_defaults()
        except TypeError as error:
            raise TypingError(f"{self.__name__}: {error}") from None
        given = [one if isinstance(one, types.Type) else _type_of(one) for one in bound.args]
        kinds = self._converted(list(map(types.unliteral, given)))
        self.compile(_passed(kinds))
        result = self.overloads[_passed(kinds)].signature.return_type
        return result(*kinds).replace(pysig=self._arguments)

    def _lowered(
        self, context: Context, builder: Builder, signature: Signature, args: Args
    ) -> Value:
        """Emit a call from compiled code."""
        result = self.overloads[_passed(signature.args)]
        values = [
            stack_copy(context, builder, kind.as_tuple, value) if _is_struct(kind) else value
            for kind, value in zip(signature.args, args, strict=True)
        ]
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, result.signature, values)


def entry_point(**rules: Rule) -> Callable[[Function], Function]:
    """Compile a function for users, as an `EntryPoint` with these rules."""

    def decorate(function: Function) -> Function:
        return cast(Function, EntryPoint(function, rules))

    return decorate
