"""Appending frames to a temporary file, which replaces the result at each checkpoint."""

import io
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from economy.errors import warn
from economy.storage.events import EVENT
from economy.storage.permissions import create_temporary
from economy.storage.results import PACKED

_CHECKPOINTS = "checkpoints"  # a group, which xarray.open_dataset passes over
_CHUNK_VALUES, _MOST_CHUNK_VALUES = 4096, 2**22
# agglo's attributes that a result may lose. Any other extra attribute is the user's, and is kept.
_OCCASIONAL = {"unfinished", "replaces", "notes", "note_data"}
# These attributes describe how one file encodes its values, and must not be copied to another.
_ENCODING_ATTRIBUTES = re.compile(
    r"CLASS|NAME|(DIMENSION|REFERENCE)_LIST|_(Netcdf4|NC|nc3|FillValue|Unsigned).*"
    r"|scale_factor|add_offset|missing_value|coordinates"
)


class TemporaryFile:
    """Begin it with `create` or `copy`. Any method may raise `OSError`; then `discard` it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._disk: _DeferredErrorFile | None = None
        self._file: Any = None

    @property
    def is_open(self) -> bool:
        return self._disk is not None

    def create(self, frames: xr.Dataset, total: int, is_replacing: bool) -> None:
        """Create the file from the first frames of a run that will have `total`."""
        encoding = {
            name: {**PACKED, "chunksizes": _chunks(values, total)}
            for name, values in frames.data_vars.items()
        }
        growing = [dim for dim in ("time", EVENT) if dim in frames.dims]
        create_temporary(self.path, is_replacing)
        self.path.write_bytes(
            frames.to_netcdf(engine="h5netcdf", encoding=encoding, unlimited_dims=growing)
        )
        self._open()

    def keep_attributes(self, source: Path) -> None:
        """After `create`, copy the attributes that a user added to `source` or its variables."""
        with _reading(source) as earlier:
            for place in ["/", *(name for name in earlier if name != _CHECKPOINTS)]:
                if place not in self._file:
                    warn(
                        f"{place} was added to {source.name} after its run. The run is being "
                        f"repeated, so the new file will not have {place}.",
                        "run.addition-lost",
                    )
                    continue
                old, new = earlier[place].attrs, self._file[place].attrs
                for name in old:
                    if not (name in new or _ENCODING_ATTRIBUTES.fullmatch(name)):
                        new.create(name, old[name], dtype=old.get_id(name).dtype)

    def copy(self, source: Path) -> None:
        create_temporary(self.path, is_replacing=True)
        shutil.copyfile(source, self.path)
        self._open()
        del self._file[_CHECKPOINTS]  # first, so that HDF5 reuses its space

    def write(self, frames: xr.Dataset, first: int) -> None:
        """Replace all frames from index `first` onwards by these."""
        for name, values in frames.variables.items():
            if "time" in values.dims:
                axis, stored = values.dims.index("time"), self._file[name]
                stored.resize(first + frames.sizes["time"], axis)
                stored[(slice(None),) * axis + (slice(first, None),)] = np.asarray(
                    values, stored.dtype
                )
        self._check()

    def rewrite(self, variables: Mapping[str, xr.Variable]) -> None:
        """Replace the values of variables that have no time axis."""
        for name, values in variables.items():
            if EVENT in values.dims:
                self._file[EVENT].resize(values.sizes[EVENT], 0)
                self._file[name].resize(values.shape)
            self._file[name][...] = values.to_numpy()
        self._check()

    def close(self, attrs: dict[str, Any], checkpoints: Sequence[bytes]) -> None:
        _update(self._file.attrs, attrs)
        group = self._file.create_group(_CHECKPOINTS, track_order=True)
        for number, content in enumerate(checkpoints):
            name = f"state{number}"
            # As a dimension of its own, which NetCDF demands.
            group.create_dataset(name, data=np.frombuffer(content, np.uint8)).make_scale(name)
        self._file.close()
        self._check()
        self._release()

    def discard(self) -> None:
        self._release()
        self.path.unlink(missing_ok=True)

    def _open(self) -> None:
        self._disk = _DeferredErrorFile(self.path, "r+")
        self._file = h5py.File(self._disk, "r+")

    def _check(self) -> None:
        if self._disk and self._disk.failure:
            raise self._disk.failure

    def _release(self) -> None:
        if self._file:
            self._file.close()
        if self._disk:
            self._disk.close()
        self._disk = self._file = None


def read_checkpoints(path: Path) -> list[bytes]:
    """The file's checkpoints, with the latest first. A file from `save_result` has none."""
    with _reading(path) as file:
        group = file.get(_CHECKPOINTS, {})
        return [group[name][...].tobytes() for name in sorted(group)]


def replaced_by(path: Path) -> str:
    """The fingerprint of the result that the run at `path` is to replace, if it is such a run."""
    with suppress(OSError), _reading(path) as file:
        return str(file.attrs.get("replaces", ""))
    return ""


@contextmanager
def _reading(path: Path) -> Iterator[h5py.File]:
    """Open by handle. Given a name, HDF5 would lock the file, and fail where locks do not work."""
    with path.open("rb") as handle, h5py.File(handle, "r") as file:
        yield file


def _update(stored: Any, attrs: dict[str, Any]) -> None:
    """Update attributes in place if possible: HDF5 counts every one ever created, in 16 bits."""
    for name in _OCCASIONAL & set(stored) - set(attrs):
        del stored[name]
    if all(name in stored and _can_hold(stored.get_id(name), attrs[name]) for name in attrs):
        for name, value in attrs.items():
            if not np.array_equal(stored[name], value):
                stored.modify(name, value)
        return
    # The count may have run out, and it begins again only when no attribute is left.
    kept = {name: (stored[name], stored.get_id(name).dtype) for name in stored}
    for name in kept:
        del stored[name]
    for name, (value, dtype) in (kept | {name: (attrs[name], None) for name in attrs}).items():
        stored.create(name, value, dtype=dtype)


def _can_hold(attribute: Any, value: Any) -> bool:
    """Whether the stored attribute has the type and size to hold `value` without loss."""
    dtype = object if isinstance(value, str) else np.asarray(value).dtype
    return attribute.dtype == dtype and np.prod(attribute.shape) == np.size(value)


def _chunks(values: xr.DataArray, frames: int) -> tuple[int, ...]:
    """HDF5 chunk sizes: one frame per chunk, or several if the frames are small."""
    if "time" not in values.dims:
        return tuple(_CHUNK_VALUES if dim == EVENT else 1 for dim in values.dims)
    sizes = {**values.sizes, "time": 1}
    for name in sizes:
        sizes[name] = max(1, min(sizes[name], sizes[name] * _MOST_CHUNK_VALUES // _size(sizes)))
    sizes["time"] = max(1, min(_CHUNK_VALUES // _size(sizes), max(frames, 64)))
    return tuple(sizes.values())


def _size(sizes: dict[Any, int]) -> int:
    return int(np.prod(list(sizes.values())))


class _DeferredErrorFile(io.FileIO):
    """A file that hides write errors from HDF5, which could crash. Failed writes stay in memory."""

    failure: OSError | None = None
    _unwritten: tuple[tuple[int, bytes], ...] = ()

    def write(self, content: Any) -> int:
        content, place, done = memoryview(content).cast("B"), self.tell(), 0
        try:
            while done < len(content) and not self.failure:
                done += super().write(content[done:])
        except OSError as error:
            self.failure = OSError(error.errno, error.strerror)
        if self.failure:
            self._unwritten += ((place, bytes(content)),)
        return len(content)

    def readinto(self, buffer: Any) -> int:
        buffer, place = memoryview(buffer).cast("B"), self.tell()
        done = super().readinto(buffer) or 0
        buffer[done:] = bytes(len(buffer) - done)
        for start, content in self._unwritten:
            low, high = max(start, place), min(start + len(content), place + len(buffer))
            if low < high:
                buffer[low - place : high - place] = content[low - start : high - start]
        return len(buffer)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or OSError(error.errno, error.strerror)
            return 0
