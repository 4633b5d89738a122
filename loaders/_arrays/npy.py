"""The arrays in NumPy's files, found by their headers. Pickled ones are never opened."""

import functools
import math
import warnings
import zipfile
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from olfdata.core.errors import FormatError

from .paths import warn_of_unread
from .stored_array import StoredArray, lazily

_PICKLED = (
    "pickled Python objects, which could run code when opened. Save plain arrays of numbers or "
    "text instead."
)


@dataclass(frozen=True)
class _Mapped:
    """Maps the file afresh for each slice, so that what was read does not stay in memory."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: Any) -> np.ndarray:
        return np.array(np.load(self.path, mmap_mode="r", allow_pickle=False)[key], self.dtype)


def npy_array(path: Path) -> StoredArray:
    """Return the array of an npy file."""
    with path.open("rb") as stream:
        shape, dtype = npy_header(stream)
        found = path.stat().st_size - stream.tell()
    if dtype.hasobject:
        raise FormatError(f"{path} holds {_PICKLED}")
    if found < (expected := math.prod(shape) * dtype.itemsize):
        raise FormatError(
            f"{path} is cut off: it has {found:,} of its {expected:,} bytes. Copy it again."
        )
    mapped = _Mapped(path.resolve(), shape, dtype.newbyteorder("="))
    fetch = functools.partial(np.load, path, allow_pickle=False)
    return StoredArray(shape, dtype, fetch, functools.partial(lazily, mapped, path, ""))


def npz_arrays(path: Path, wanted: list[str]) -> dict[str, StoredArray]:
    """Return the arrays of an npz file by name."""
    arrays, pickled = {}, []
    with zipfile.ZipFile(path) as archive:
        for member in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(member) as stream:
                shape, dtype = npy_header(stream)
            if dtype.hasobject:
                pickled.append(member[:-4])
            else:
                fetch = functools.partial(_read_member, path, member)
                arrays[member[:-4]] = StoredArray(shape, dtype, fetch)
    if pickled and not arrays:
        raise FormatError(f"{path} holds only {_PICKLED}")
    warn_of_unread(path, arrays, wanted, pickled, _PICKLED)
    return arrays


def _read_member(path: Path, member: str) -> np.ndarray:
    with zipfile.ZipFile(path) as archive, archive.open(member) as stream, _quietly():
        return npy_format.read_array(stream, allow_pickle=False)


def _quietly() -> AbstractContextManager[None]:
    """NumPy urges that a file from Python 2 be saved again, which changes nothing in it."""
    return warnings.catch_warnings(action="ignore", category=UserWarning)


def npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """Read an array's shape and type, and leave the stream at its content."""
    first = npy_format.read_magic(stream) == (1, 0)
    read = npy_format.read_array_header_1_0 if first else npy_format.read_array_header_2_0
    with _quietly():
        shape, _, dtype = read(stream)
    return shape, dtype
