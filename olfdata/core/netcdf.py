"""Writing a Dataset in the netCDF-4 layout.

A result has dozens of small variables. For these, xarray's h5netcdf engine takes many times as long
as h5py itself, and longer than most analyses. Reading is left to that engine.
"""

import functools
import io
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import xarray as xr
from xarray.conventions import encode_cf_variable, encode_dataset_coordinates

from olfdata.core.errors import InputError

# Both are fixed by the format.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable.{:10}"
_NAMESAKE_PREFIX = "_nc4_non_coord_"
_TEXT = h5py.string_dtype()


def write_netcdf(data: xr.Dataset, path: Path, advance: Callable[[float], None]) -> None:
    """Write a Dataset, copying lazy variables piece by piece and reporting each piece's share."""
    variables, attrs = encode_dataset_coordinates(data)
    with _ForgivingFile(path) as stream:
        try:
            with h5py.File(stream, "w", track_order=True) as file:
                _set_attrs(file, attrs)
                if lazy := _write_variables(file, variables, data.sizes):
                    _copy(lazy, stream, advance)
        finally:
            stream.raise_failure()


def _write_variables(
    file: h5py.File, variables: Mapping[Any, xr.Variable], sizes: Mapping[Any, int]
) -> list[tuple[Any, h5py.Dataset]]:
    """Write all that is in memory. Return each lazy array with the place that is kept for it."""
    scales, stored, lazy = {}, [], []
    for name, variable in variables.items():
        is_scale = variable.dims == (name,)
        label = _NAMESAKE_PREFIX * (name in sizes and not is_scale) + name
        values, dtype, attrs = _encode(variable, name)
        target = _create(file, label, variable.shape, dtype, attrs.get("_FillValue"))
        _set_attrs(target, attrs)
        if hasattr(values, "dask"):
            lazy.append((values, target))
        elif variable.size:
            target.id.write(h5py.h5s.ALL, h5py.h5s.ALL, np.asarray(values, dtype, order="C"))
        if is_scale:
            scales[name] = target
            target.make_scale(name)
        else:
            stored.append((target, variable.dims))
    for number, (dim, size) in enumerate(sizes.items()):
        if dim not in scales:
            scales[dim] = _create(file, dim, (size,), np.dtype(">f4"), None)
            scales[dim].make_scale(_BARE_DIMENSION.format(size))
        scales[dim].attrs["_Netcdf4Dimid"] = np.int32(number)
    for target, dims in stored:
        for axis, dim in enumerate(dims):
            h5py.h5ds.attach_scale(target.id, scales[dim].id, axis)
    return lazy


def _encode(variable: xr.Variable, name: str) -> tuple[Any, np.dtype, dict[Any, Any]]:
    """Return a variable's values, type and attributes as the CF conventions store them."""
    if not isinstance(variable.dtype, np.dtype) or variable.dtype.kind in "OUT":
        values = np.array(variable.values, dtype=object)
        content = pd.api.types.infer_dtype(values.ravel())
        if content in ("string", "empty"):
            values[pd.isna(values)] = ""
            return values, _TEXT, variable.attrs
        if content.startswith("mixed") and content != "mixed-integer-float":
            raise InputError(f"'{name}' mixes text with other values. Make it one or the other.")
        plain = pd.Series(values.ravel()).infer_objects().to_numpy()
        plain = plain.astype(bytes) if content == "bytes" else plain
        variable = xr.Variable(variable.dims, plain.reshape(values.shape), variable.attrs)
    variable = encode_cf_variable(variable, name=name)
    return variable.data, variable.dtype, variable.attrs


def _create(
    file: h5py.File, name: str, shape: tuple[int, ...], dtype: np.dtype, fill: Any
) -> h5py.Dataset:
    # Only an unlimited dimension can be empty.
    limits = tuple(size or None for size in shape) if 0 in shape else None
    return file.create_dataset(
        name, shape, dtype, maxshape=limits, fillvalue=fill, track_order=True
    )


def _set_attrs(owner: h5py.HLObject, attrs: Mapping[Any, Any]) -> None:
    for name, value in attrs.items():
        values = np.array(str(value), _TEXT) if isinstance(value, str) else np.array(value, ndmin=1)
        kind, space = _stored_type(values.dtype), h5py.h5s.create_simple(values.shape)
        h5py.h5a.create(owner.id, name.encode(), kind, space).write(values)


@functools.cache
def _stored_type(dtype: np.dtype) -> h5py.h5t.TypeID:
    return h5py.h5t.py_create(dtype, logical=True)


def _copy(
    lazy: list[tuple[Any, h5py.Dataset]], stream: "_ForgivingFile", advance: Callable[[float], None]
) -> None:
    import dask.array
    from dask.callbacks import Callback

    def count_task(key: object, result: object, graph: Any, *_: object) -> None:
        stream.raise_failure()
        advance(1 / len(graph))

    sources, targets = zip(*lazy, strict=True)
    with Callback(posttask=count_task):
        dask.array.store(list(sources), list(targets), scheduler="threads")


class _ForgivingFile(io.FileIO):
    """Keeps a failed write from HDF5, which would crash the process, and reports it later.

    HDF5 reads back what it wrote, so what could not be written is kept in memory until then.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def write(self, content: Any, /) -> int:
        remaining = everything = memoryview(content).cast("B")
        try:
            while remaining and self._failure is None:
                remaining = remaining[super().write(remaining) :]
        except OSError as error:
            self._failure = error
        if remaining:
            self._unwritten.append((self.tell(), bytes(remaining)))
            self.seek(len(remaining), io.SEEK_CUR)
        return len(everything)

    def readinto(self, buffer: Any, /) -> int | None:
        if not self._unwritten:
            return super().readinto(buffer)
        start, target = self.tell(), memoryview(buffer).cast("B")
        target[:] = bytes(len(target))
        super().readinto(target)
        for offset, content in self._unwritten:
            first, last = max(offset, start), min(offset + len(content), start + len(target))
            if first < last:
                target[first - start : last - start] = content[first - offset : last - offset]
        self.seek(start + len(target))
        return len(target)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
            return size or 0

    def raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure
