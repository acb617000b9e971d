"""Safe writing: a file is replaced whole or not at all, and has one writer at a time."""

import contextlib
import glob
import hashlib
import os
import shutil
import stat
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError, SimulationError
from ..inputs.sources import as_path
from ..system.interrupts import signals_as_exceptions

_RENAME_WAITS = (0.01, 0.04, 0.15, 0.4, 0.9)  # Seconds. Virus scanners let go within these.


class FileInUse(SimulationError):
    """A file could not be replaced, and its new content is under `spare_name`."""


def spare_name(path: Path) -> Path:
    """Where new content goes while another program holds the file."""
    target = Path(os.path.realpath(path))
    return target.with_name(f"{target.stem}.savns-new{target.suffix}")


def replace_file(partial: Path, target: Path) -> None:
    """Rename `partial` to `target`, with retries: Windows refuses while the target is open."""
    for wait in _RENAME_WAITS:
        try:
            partial.replace(target)
            return
        except PermissionError:
            time.sleep(wait)
    partial.replace(spare_name(target))
    raise FileInUse(
        f"cannot replace {target}, so the new content is in {spare_name(target)}; "
        "close the program that holds the file"
    )


def _partial_name(target: Path) -> Path:
    return target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.part")


def remove_folder(path: Path) -> None:
    """Delete a folder, if there is one, so that a kill leaves no part of it under its name."""
    with contextlib.suppress(FileNotFoundError):
        path.rename(_partial_name(path))
    remove_leftovers(path)


def replace_file_or_folder(partial: Path, target: Path) -> None:
    """Rename `partial` to `target`, where either may be a folder. The old one is deleted last."""
    if target.exists() and (target.is_dir() or partial.is_dir()):
        with contextlib.suppress(PermissionError):  # It is in use, as `replace_file` will say.
            target.rename(_partial_name(target))
    replace_file(partial, target)
    remove_leftovers(target)


def exists_error(path: Path) -> InputError:
    """The error for a file that exists and may not be replaced."""
    return InputError(
        f"{path} exists; choose another name, or replace it with --force (force=True)"
    )


def check_writable(path: object, overwrite: bool) -> Path:
    """The path, after checking now, and not after a long run, that it can be written."""
    path = as_path(path)
    try:
        with contextlib.suppress(FileNotFoundError):
            if not stat.S_ISREG(path.stat().st_mode):
                raise InputError(f"{path} is a folder or a device; give the name of a file")
            if not overwrite:
                raise exists_error(path)
        tempfile.TemporaryFile(dir=Path(os.path.realpath(path)).parent).close()
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror}; choose a file in an existing, writable folder"
        ) from None
    return path


@contextlib.contextmanager
def atomic_write(path: Path, overwrite: bool) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete and on the disk."""
    target = Path(os.path.realpath(path))
    partial = _partial_name(target)
    with signals_as_exceptions():
        try:
            with partial.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if not overwrite and target.exists():
                raise exists_error(path)
            replace_file(partial, target)
        except OSError as error:
            kept = "; the earlier file is unchanged" if target.exists() else ""
            raise SimulationError(
                f"cannot write {path}: {error.strerror or error}{kept}; "
                "free some space or use another disk"
            ) from None
        finally:
            with contextlib.suppress(OSError):
                partial.unlink()


def remove_leftovers(path: Path) -> None:
    """Delete the partial files of earlier writers of `path` that were killed."""
    target = Path(os.path.realpath(path))
    for partial in target.parent.glob(f".{glob.escape(target.name[:100])}.????????.part"):
        with contextlib.suppress(OSError):
            (shutil.rmtree if partial.is_dir() else os.remove)(partial)


_LONGEST_NAME = 249  # File systems take 255 bytes.


def _acquire_lock(lock: Path) -> int | None:
    """The descriptor of the lock file, or None if it is held. A process that dies releases it."""
    if sys.platform == "win32":
        try:
            lock.unlink(missing_ok=True)  # Windows refuses while the file is open.
            return os.open(lock, os.O_RDWR | os.O_CREAT | os.O_EXCL)
        except (PermissionError, FileExistsError):
            return None
    import fcntl

    while True:
        descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            return None
        except OSError:  # Some file systems of clusters have no locks.
            return descriptor
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                return descriptor
        os.close(descriptor)  # Its last holder has just removed it.


@contextlib.contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Refuse other writers of `path` within the block, in this process or any other."""
    target = Path(os.path.realpath(path))
    name = os.fsencode(target.name)
    short = target.name if len(name) <= _LONGEST_NAME else hashlib.sha256(name).hexdigest()
    lock = target.with_name(f".{short}.lock")
    try:
        descriptor = _acquire_lock(lock)
    except OSError as error:
        raise InputError(
            f"cannot write {lock}: {error.strerror}; choose a file in an existing, writable folder"
        ) from None
    if descriptor is None:
        raise InputError(f"another run is writing {path}; choose another name, or wait for its end")
    try:
        yield
    finally:
        if sys.platform == "win32":
            os.close(descriptor)
        with contextlib.suppress(OSError):
            lock.unlink()
        if sys.platform != "win32":  # Only now, or the next holder's file might be removed.
            os.close(descriptor)
