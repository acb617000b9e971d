"""One writer at a time for a file that is written over a long time."""

import contextlib
import hashlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError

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
