"""An on-disk cache of compiled kernels.

numba's own cache misses edits to a callee in another file, numbers its files in a way that two
processes can race on, and fails without a writable folder. Here a file's name is a hash of all
that its content depends on, and it appears by an atomic rename, so there is no index to share.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import shutil
import sys
import sysconfig
import tempfile
import uuid
import warnings
from collections.abc import Callable, Iterable
from importlib.metadata import version
from pathlib import Path

import llvmlite
import numba
from numba import types
from numba.core.caching import NullCache
from numba.core.codegen import CPUCodegen
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from .lowering import Context, Signature

_SOURCES = Path(__file__).parents[1]

_CODE_SETTINGS = (
    "OPT LOOP_VECTORIZE SLP_VECTORIZE ENABLE_AVX DISABLE_INTEL_SVML USING_SVML BOUNDSCHECK "
    "DEBUGINFO_DEFAULT EXTEND_VARIABLE_LIFETIMES ENABLE_PROFILING DEBUG_JIT DEBUG_NRT "
    "DEBUG_NRT_STACK_LIMIT NRT_STATS DEBUG_ARRAY_OPT_RUNTIME PARFOR_MAX_TUPLE_SIZE "
    "LLVM_REFPRUNE_PASS LLVM_REFPRUNE_FLAGS"
)
"""The numba settings that change machine code. The CPU's features enter through `kernel_key`."""


def _settings() -> str:
    return repr([getattr(numba.config, name, None) for name in _CODE_SETTINGS.split()])


_settings_seen = [_settings()]


def _settings_so_far() -> tuple[str, ...]:
    """Every value of the settings in this process, since a kernel includes its callees' code."""
    if (settings := _settings()) not in _settings_seen:
        _settings_seen.append(settings)
    return tuple(_settings_seen)


_settings_at_first_use = functools.cache(_settings_so_far)


def digest_of(folder: Path, without: str = "") -> str:
    """A hash of a folder's source files, except one subfolder. It is the same on every system."""
    files = {path.relative_to(folder).parts: path for path in folder.rglob("*.py")}
    digest = hashlib.sha256()
    for parts in sorted(files):
        if parts[0] != without and not any(part.startswith(".") for part in parts):
            digest.update(files[parts].read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


@functools.cache
def source_digest() -> str:
    """A hash of every source file of the kernels."""
    return digest_of(_SOURCES)


def _clear_installed_caches() -> None:
    """Delete what releases up to 1.1.0 cached inside the package.

    pip leaves it behind, and Python then takes the bare folders for the package.
    """
    for kernels in (_SOURCES, Path(sysconfig.get_path("purelib"), "savns_numba", "kernels")):
        with contextlib.suppress(OSError):
            for folder in list(kernels.glob("__pycache__/savns-" + "[0-9a-f]" * 16)):
                shutil.rmtree(folder)
            for emptied in (kernels / "__pycache__", kernels, kernels.parent):
                emptied.rmdir()


@functools.cache
def _folder() -> Path | None:
    """The cache folder.

    It belongs to the user and not to the installation, so it is None if the user has no home.
    """
    _clear_installed_caches()
    tools = (sys.version, numba.__version__, llvmlite.__version__, version("rocket-fft"))
    key = repr((source_digest(), tools, _settings_at_first_use()))
    name = "savns-" + hashlib.sha256(key.encode()).hexdigest()[:16]
    if numba.config.CACHE_DIR:
        return Path(numba.config.CACHE_DIR, name).absolute()
    homes = (os.environ.get("XDG_CACHE_HOME", ""), os.path.expanduser("~/.cache"))
    return next((Path(home, "savns-numba", name) for home in homes if os.path.isabs(home)), None)


@functools.cache
def writable_folder() -> Path | None:
    """The cache folder if it is writable. Otherwise warn and return None."""
    if (folder := _folder()) is not None:
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    warnings.warn(
        "no folder for compiled kernels is writable, so every start compiles them again; "
        "set NUMBA_CACHE_DIR to a writable folder",
        RuntimeWarning,
        stacklevel=1,
    )
    return None


def kernel_key(
    function: Callable[..., object], arguments: Iterable[types.Type], codegen: CPUCodegen
) -> str:
    """A hash of a function, its argument types, the CPU and the kernels' source."""
    name = f"{function.__module__}.{function.__qualname__}"
    key = repr((source_digest(), name, list(map(str, arguments)), codegen.magic_tuple()))
    return hashlib.sha256(key.encode()).hexdigest()[:32]


class KernelCache(NullCache):
    """Keeps each compiled signature of one function in a file of its own."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._function = function

    def load_overload(
        self, sig: Signature | tuple[types.Type, ...], target_context: Context
    ) -> CompileResult | None:
        name = kernel_key(self._function, getattr(sig, "args", sig), target_context.codegen())
        if (folder := _folder()) is not None:
            with contextlib.suppress(OSError):
                content = (folder / name).read_bytes()
                if hashlib.sha256(content[32:]).digest() == content[:32]:
                    rtsys.initialize(target_context)  # numba would load all its compiler here.
                    code, payload = pickle.loads(content[32:])
                    result = CompileResult._rebuild(target_context, *payload)
                    result.library._compiled_object = code  # numba drops it; linking needs it.
                    return result
        return None

    def save_overload(self, sig: Signature | tuple[types.Type, ...], cres: CompileResult) -> None:
        folder, changed = writable_folder(), _settings_so_far() != _settings_at_first_use()
        if folder is None or changed or cres.library.has_dynamic_globals:
            return
        payload = dumps((cres.library._get_compiled_object(), cres._reduce()))
        partial = folder / f"{uuid.uuid4().hex}.part"
        try:
            partial.write_bytes(hashlib.sha256(payload).digest() + payload)
            partial.replace(folder / kernel_key(self._function, cres.signature.args, cres.codegen))
        except OSError:  # A full disk costs a later start some time, and this run nothing.
            partial.unlink(missing_ok=True)


def dumps_by_value(value: object) -> bytes:
    """Pickle a value, including the code of any lambdas and local functions."""
    return bytes(dumps(value))
