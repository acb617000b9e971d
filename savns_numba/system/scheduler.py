"""Connecting to a Dask scheduler."""

import contextlib
from collections.abc import Iterator
from typing import Any

from ..errors import InputError

_CONNECT_SECONDS = 10


@contextlib.contextmanager
def _dask_client(address: str) -> Iterator[Any]:
    """A Dask client that is connected to the scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a scheduler needs Dask; install savns-numba with its extra [dask]"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"no Dask scheduler answers at {address}; start one with 'dask scheduler' and give "
            "the address that it prints, such as tcp://127.0.0.1:8786"
        ) from None
    try:
        yield client
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=1)
