"""Arrays (sample, time, x, y) on disk, in NetCDF or Zarr, that are filled a frame at a time.

Frames are plain writes at known offsets. No library has the file open meanwhile, so a kill or a
full disk damages nothing. Until it is whole, a store has another name and lacks what readers need
to open it.

Space that was never written reads as bytes of 0, and no frame that was written does. So the frames
themselves tell how far a store has come, whoever wrote or copied it.
"""

from __future__ import annotations

import contextlib
import functools
import io
import json
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from ..inputs.sources import netcdf_store
from ..kernels.jit.compiling import Array
from .atomic import FileInUse, remove_folder, replace_file_or_folder, spare_name
from .marks import RunMark

if TYPE_CHECKING:
    import xarray as xr

_CHUNK_BYTES = 2**24
_PROBE_BYTES = 2**8
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MARK_FILE = ".savns-run"
_DIMENSIONS = ("sample", "time", "x", "y")


def _attributes(meaning: str) -> dict[str, object]:
    return {"long_name": meaning, "units": "1"}


def _write_synced(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _has_content(file: BinaryIO, start: int, size: int) -> bool:
    """Whether any byte in a range of a file is not 0. A few in the middle are tried first."""
    for offset, count in ((size // 2, min(_PROBE_BYTES, size // 2)), (0, size)):
        file.seek(start + offset)
        if file.read(count).strip(b"\0"):
            return True
    return False


@dataclass
class Frames:
    """The store of a trajectory.

    `meanings` has the long name of each variable. The argument `labels` of its methods is a dataset
    with the coordinates and the attributes.
    """

    path: Path
    shape: tuple[int, ...]
    meanings: dict[str, str]
    dtype: np.dtype
    mark: RunMark
    particles: int = 0  # How many the variables "particle_…" have, in the place of x and y.

    def layout(self, name: str) -> tuple[tuple[str, ...], tuple[int, ...], tuple[int, ...]]:
        """A variable's dimensions, its shape and that of its chunks."""
        if not (self.particles and name.startswith("particle_")):
            return _DIMENSIONS, self.shape, self.chunks
        own = (self.particles,)
        return (*_DIMENSIONS[:2], "particle"), self.shape[:2] + own, self.chunks[:2] + own

    @functools.cached_property
    def unfinished(self) -> Path:
        """The store's path until it is complete."""
        return self.path.with_name(f"{self.path.name}.unfinished")

    @functools.cached_property
    def chunks(self) -> tuple[int, ...]:
        """The shape of a chunk: one sample's frames, or an equal part of them if they are many."""
        _, frames, nx, ny = self.shape
        parts = -(-frames * nx * ny * self.dtype.itemsize // _CHUNK_BYTES)
        return 1, -(-frames // parts), nx, ny

    @property
    def size(self) -> int:
        """The number of bytes in the complete store."""
        chunks = self.shape[0] * -(-self.shape[1] // self.chunks[1])
        each = sum(math.prod(self.layout(name)[2]) for name in self.meanings)
        return chunks * each * self.dtype.itemsize

    def create(self, labels: xr.Dataset) -> None:
        """Create an empty, unfinished store that carries `mark`."""
        raise NotImplementedError

    def mark_on_disk(self) -> RunMark | None:
        """The mark of the unfinished store that is on the disk, if there is one."""
        raise NotImplementedError

    def is_partly_created(self) -> bool:
        """Whether an unfinished store without a mark is what an interrupted `create` leaves."""
        raise NotImplementedError

    def reopen(self) -> bool:
        """Resume the unfinished store on disk if it carries `mark`, and return whether it does."""
        return self.mark_on_disk() == self.mark

    def _chunk(self, name: str, sample: int, part: int) -> tuple[Path, int]:
        """The file that holds a chunk, and the chunk's offset in it."""
        raise NotImplementedError

    def _opened(self, path: Path) -> contextlib.AbstractContextManager[BinaryIO]:
        """Open a chunk's file. Raises FileNotFoundError if the store is no longer this run's.

        No lock stops a task that outlives its run. The mark is read after the file is opened, so a
        store that is replaced later gets none of what is written.
        """
        raise NotImplementedError

    def _complete(self, labels: xr.Dataset) -> None:
        raise NotImplementedError

    def _unmark(self, path: Path) -> None:
        """Remove from the finished store the mark and whatever else only served to resume it."""
        raise NotImplementedError

    def write(self, name: str, sample: int, frame: int, values: Array) -> Path:
        """Write one frame, and return the file that it went to."""
        part, row = divmod(frame, self.chunks[1])
        (path, start) = self._chunk(name, sample, part)
        data = np.ascontiguousarray(values, self.dtype)
        if not (data.flat[-1] or data.any()):  # Bytes of 0 would look unwritten.
            data = np.full_like(data, -0.0)
        with self._opened(path) as file:
            file.seek(start + row * data.nbytes)
            file.write(data.data)
            if frame == self.shape[1] - 1:  # The last chunk is as large as the others.
                file.write(bytes((self.chunks[1] - 1 - row) * data.nbytes))
                if hasattr(os, "posix_fadvise"):  # The disk gets to work while the run goes on.
                    os.posix_fadvise(
                        file.fileno(), start, row * data.nbytes, os.POSIX_FADV_DONTNEED
                    )
        return path

    def written(self, name: str, sample: int, frames: int) -> list[bool]:
        """For each of a sample's first frames, whether it has been written.

        Raises FileNotFoundError if a file that should hold one is gone or cut short.
        """
        found, rows = [], self.chunks[1]
        size = math.prod(self.layout(name)[1][2:]) * self.dtype.itemsize
        for first in range(0, frames, rows):
            path, start = self._chunk(name, sample, first // rows)
            due = rows if frames == self.shape[1] else min(rows, frames - first)
            with path.open("rb", buffering=0) as file:
                if os.fstat(file.fileno()).st_size < start + due * size:
                    raise FileNotFoundError
                for row in range(min(rows, frames - first)):
                    found.append(_has_content(file, start + row * size, size))
        return found

    def complete(self, labels: xr.Dataset) -> None:
        """Make the store readable."""
        if not self.reopen():
            raise FileNotFoundError
        self._complete(labels)

    def rename(self, path: Path) -> Path:
        """Put the complete store in the place of whatever is at `path`. Returns where it went."""
        try:
            replace_file_or_folder(self.unfinished, path)
        except FileInUse:
            path = spare_name(path)
        with contextlib.suppress(OSError):
            self._unmark(path)
        return path


class NetcdfFrames(Frames):
    """A store in one NetCDF file, with an index of its chunks appended to it.

    The file's HDF5 signature is blank until the store is complete.
    """

    _index: dict[str, Any]

    def create(self, labels: xr.Dataset) -> None:
        import h5netcdf
        import h5py

        header = io.BytesIO()
        with netcdf_store(header, "w") as store:
            labels.dump_to_store(store)
        self.unfinished.unlink(missing_ok=True)  # A writer of the old one may have it open.
        self.unfinished.write_bytes(header.getvalue())
        with h5netcdf.File(self.unfinished, "a") as file:
            for name, meaning in self.meanings.items():
                early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                dimensions, _, shape = self.layout(name)
                variable = file.create_variable(
                    name, dimensions, self.dtype, chunks=shape, dcpl=early, fill_time="never"
                )
                variable.attrs.update(_attributes(meaning))
        self._index = {"mark": str(self.mark), "end": self.unfinished.stat().st_size, "starts": {}}
        with h5py.File(self.unfinished) as file:
            for name in self.meanings:
                chunks: list[Any] = []
                file[name].id.chunk_iter(chunks.append)
                self._index["starts"][name] = [
                    c.byte_offset for c in sorted(chunks, key=lambda c: c.chunk_offset)
                ]
        with self.unfinished.open("r+b") as raw:
            raw.write(bytes(len(_SIGNATURE)))
            raw.seek(self._index["end"])
            raw.write(json.dumps(self._index).encode() + self._index["end"].to_bytes(8))
            raw.flush()
            os.fsync(raw.fileno())

    def mark_on_disk(self) -> RunMark | None:
        try:
            with self.unfinished.open("rb") as raw:
                raw.seek(-8, os.SEEK_END)
                raw.seek(int.from_bytes(raw.read()))
                index = json.loads(raw.read()[:-8])
            mark = RunMark.parsed(index["mark"])
        except (OSError, ValueError, OverflowError, KeyError, TypeError):
            return None
        if mark == self.mark:
            self._index = index
        return mark

    def is_partly_created(self) -> bool:
        if not self.unfinished.is_file():
            return False
        with self.unfinished.open("rb") as raw:
            return raw.read(len(_SIGNATURE)) in (b"", _SIGNATURE, bytes(len(_SIGNATURE)))

    def _chunk(self, name: str, sample: int, part: int) -> tuple[Path, int]:
        starts = self._index["starts"][name]
        return self.unfinished, starts[sample * (len(starts) // self.shape[0]) + part]

    @contextlib.contextmanager
    def _opened(self, path: Path) -> Iterator[BinaryIO]:
        start_of_index = json.dumps({"mark": str(self.mark)})[:-1].encode()
        with path.open("r+b") as file:
            file.seek(self._index["end"])
            if file.read(len(start_of_index)) != start_of_index:
                raise FileNotFoundError
            yield file

    def _complete(self, labels: xr.Dataset) -> None:
        with self.unfinished.open("r+b") as raw:
            raw.write(_SIGNATURE)
            raw.flush()
            os.fsync(raw.fileno())

    def _unmark(self, path: Path) -> None:
        os.truncate(path, self._index["end"])


class ZarrFrames(Frames):
    """A Zarr store. Each chunk is a file, so workers can write theirs. Metadata comes last."""

    def create(self, labels: xr.Dataset) -> None:
        remove_folder(self.unfinished)
        self.unfinished.mkdir()
        _write_synced(self.unfinished / _MARK_FILE, os.fsencode(str(self.mark)))
        for name in self.meanings:
            (self.unfinished / name).mkdir()

    def mark_on_disk(self) -> RunMark | None:
        try:
            return RunMark.parsed(os.fsdecode((self.unfinished / _MARK_FILE).read_bytes()))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def is_partly_created(self) -> bool:
        return self.unfinished.is_dir() and not any(self.unfinished.iterdir())

    def _unmark(self, path: Path) -> None:
        (path / _MARK_FILE).unlink()

    def _chunk(self, name: str, sample: int, part: int) -> tuple[Path, int]:
        return (
            self.unfinished / name / f"{sample}.{part}{'.0' * (len(self.layout(name)[0]) - 2)}",
            0,
        )

    @contextlib.contextmanager
    def _opened(self, path: Path) -> Iterator[BinaryIO]:
        flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)
        with open(os.open(path, flags, 0o666), "r+b") as file:
            if not self.reopen():
                raise FileNotFoundError
            yield file

    def _complete(self, labels: xr.Dataset) -> None:
        """Write the metadata.

        Zarr's own writer would describe the chunks by the user's settings.
        """
        entries: dict[str, object] = {".zgroup": {"zarr_format": 2}}
        for name, meaning in self.meanings.items():
            dimensions, shape, chunks = self.layout(name)
            entries[f"{name}/.zarray"] = _zarr_array(shape, chunks, self.dtype, "NaN")
            entries[f"{name}/.zattrs"] = _attributes(meaning) | {"_ARRAY_DIMENSIONS": dimensions}
        others = " ".join(str(name) for name in labels.coords if name not in labels.dims)
        entries[".zattrs"] = labels.attrs | ({"coordinates": others} if others else {})
        for key, axis in labels.coords.items():
            name, parts = str(key), axis.values if axis.ndim == 3 else [axis.values]
            chunk = (1, *axis.shape[1:]) if axis.ndim == 3 else axis.shape
            entries[f"{name}/.zarray"] = _zarr_array(axis.shape, chunk, axis.dtype, None)
            entries[f"{name}/.zattrs"] = axis.attrs | {"_ARRAY_DIMENSIONS": axis.dims}
            (self.unfinished / name).mkdir(exist_ok=True)
            for i, part in enumerate(parts):
                _write_synced(
                    self.unfinished / name / f"{i}{'.0' * (axis.ndim - 1)}", part.tobytes()
                )
        entries[".zmetadata"] = {"metadata": dict(entries), "zarr_consolidated_format": 1}
        for name, entry in entries.items():
            _write_synced(self.unfinished / name, json.dumps(entry, indent=2).encode())


def _zarr_array(
    shape: tuple[int, ...], chunks: tuple[int, ...], dtype: np.dtype, fill_value: str | None
) -> dict[str, object]:
    """The metadata of an array of uncompressed chunks, in version 2 of Zarr's specification."""
    return {
        "zarr_format": 2,
        "shape": shape,
        "chunks": chunks,
        "dtype": dtype.str,
        "fill_value": fill_value,
        "order": "C",
        "dimension_separator": ".",
        "compressor": None,
        "filters": None,
    }
