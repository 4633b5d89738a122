"""A MATLAB file's variables as mat-io gives them, with large arrays left on disk."""

import contextlib
import dataclasses
import math
import warnings
from collections.abc import Collection
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from olfdata.core.errors import FormatError, listing

from .._arrays.hdf5 import is_hdf5, open_hdf5, stored_dataset, survey
from .._arrays.stored_array import ARRAY_LIMIT_MB, StoredArray
from .._base.format import check_size

_NUMERIC_CLASSES = ("double", "single", "int", "uint", "logical")
_TOO_LARGE = "Name one with `variable=`, or save it on its own with save -v7.3."


class Unreadable:
    """Stands for an object that could not be decoded."""


def read_variables(path: Path, names: Collection[str] = ()) -> dict[str, Any]:
    """Read the named variables; all of them, if none is named or one is not there.

    Values are those of `matio.load_from_mat`. In version 7.3, an array of numbers outside any
    cell is a `StoredArray` instead.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # what it cannot decode shows in the values
        _import_matio()
        return (_from_hdf5 if is_hdf5(path, 512) else _from_classic)(path, set(names))


def _import_matio() -> None:
    """Import mat-io, which would change how pandas 2 stores text for the whole process."""
    option, is_old = "future.infer_string", pd.__version__.startswith("2.")
    with pd.option_context(option, pd.get_option(option)) if is_old else nullcontext():
        import matio  # noqa: F401


def _needed(wanted: set[str], present: set[str]) -> set[str]:
    """Return the wanted variables with any that marks the cells, or none if some are absent."""
    return wanted | (present & {"iscell", "is_cell"}) if wanted and wanted <= present else set()


def _from_classic(path: Path, wanted: set[str]) -> dict[str, Any]:
    import matio

    listed = matio.whosmat(path)
    names = sorted(_needed(wanted, set(listed)) or listed)
    declared = sum(
        math.prod(shape) * np.dtype(kind.replace("logical", "bool")).itemsize
        for shape, kind in (listed[name] for name in names)
        if kind.rstrip("123468") in _NUMERIC_CLASSES
    )
    check_size(path, max(declared, path.stat().st_size), ARRAY_LIMIT_MB, _TOO_LARGE)
    try:
        content = matio.load_from_mat(path, variable_names=list(names))
    except Exception as error:
        content = _one_by_one(path, names, error)
    # mat-io puts a message in the place of a variable that it gives up on.
    return {n: Unreadable() if isinstance(content[n], str) else content[n] for n in names}


def _one_by_one(path: Path, names: list[str], error: Exception) -> dict[str, Any]:
    """Keep an object that cannot be converted from hiding the variables beside it."""
    import matio

    content: dict[str, Any] = {}
    for name in names:
        with contextlib.suppress(Exception):
            content[name] = matio.load_from_mat(path, variable_names=[name], raw_data=True)[name]
            content[name] = matio.load_from_mat(path, variable_names=[name])[name]
    if len(content) < len(names):
        raise error
    return content


def _from_hdf5(path: Path, wanted: set[str]) -> dict[str, Any]:
    from matio.v7.matreader7 import MatRead7, read_subsystem

    class Lazy(MatRead7):  # type: ignore[misc]
        def read_h5_data(self, obj: Any) -> Any:
            if obj.name[1:] in plain:
                return plain[obj.name[1:]]
            if "MATLAB_object_decode" not in obj.attrs and "MATLAB_class" in obj.attrs:
                return super().read_h5_data(obj)
            try:
                return super().read_h5_data(obj)
            except Exception:
                return Unreadable()

        def read_char(self, obj: Any, is_empty: int = 0) -> Any:
            if is_empty or "MATLAB_int_decode" in obj.attrs:
                return super().read_char(obj, is_empty)
            return np.array(["".join(map(chr, row)) for row in obj[()].T])  # not by MATLAB itself

    with open_hdf5(path) as file:
        datasets, elsewhere = survey(file)
        if elsewhere:
            raise FormatError(
                f"{path} points to other files, in {listing(elsewhere)}, which MATLAB never does. "
                "Read it with `format=` hdf5."
            )
        names = _needed(wanted, set(file)) or {n for n in file if n[0] != "#"}
        datasets = {n: d for n, d in datasets.items() if n.partition("/")[0] in (*names, "#refs#")}
        plain = {n: array for n, d in datasets.items() if (array := _plain_array(n, d))}
        rest = sum(d.nbytes for name, d in datasets.items() if name not in plain)
        check_size(path, rest, ARRAY_LIMIT_MB, _TOO_LARGE)
        if names <= plain.keys():
            return {name: plain[name] for name in sorted(names)}
        objects = read_subsystem(file, "<", raw_data=False, add_table_attrs=False)
        return {name: Lazy(file, objects).read_h5_data(file[name]) for name in sorted(names)}


def _plain_array(name: str, dataset: Any) -> StoredArray | None:
    """Describe a numeric array outside any cell, with its axes in MATLAB's order."""
    if name[0] == "#" or {"MATLAB_empty", "MATLAB_object_decode"} & set(dataset.attrs):
        return None
    kind = np.asarray(dataset.attrs.get("MATLAB_class", "")).astype(str).item()
    if kind.rstrip("123468") not in _NUMERIC_CLASSES or dataset.dtype.names:
        return None
    array = stored_dataset(dataset)
    if array is None or (lazy := array.lazy) is None:
        return None
    return dataclasses.replace(
        array,
        shape=array.shape[::-1],
        fetch=lambda: array.fetch().T,
        lazy=lambda axis: lazy(None if axis is None else len(array.shape) - 1 - axis).T,
    )
