"""A table read as a matrix of numbers, with whatever labels its rows and columns have."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.errors import InputError, listing, warn
from olfdata.core.labels import as_labels, integers_if_exact
from olfdata.tables.columns import column_key, is_index_name
from olfdata.tables.response_columns import (
    describing_columns,
    is_sum,
    summing_columns,
    warn_of_left_out,
    warn_of_odd_names,
)
from olfdata.tables.schemas import as_frame, column_values, measurements, place

from .._arrays.kinds import labelled
from .._arrays.spike_rows import stated_unit
from .._base.column_roles import columns_for
from .._base.spike_times import in_seconds

_LABEL_NAMES = ("cell", "trial", "stimulus", "ratio", "frame", "sweep")
_TOTALS = ("total", "totals", "grand_total", "sum")


class Matrix(NamedTuple):
    """Numbers, the name of the first column if that labels the rows, and the labels."""

    values: np.ndarray
    corner: str | None = None
    rows: np.ndarray | None = None
    columns: np.ndarray | None = None


def as_matrix(table: xr.Dataset, *, only_measurements: bool = False) -> Matrix:
    """Split a table. A column labels the rows if it is named like an axis, or is first and text.

    `only_measurements` also leaves out columns named like a position or a mean. Elsewhere, as in
    a connectome, such a name can be a cell's.
    """
    frame = as_frame(table, "matrix")
    names = list(frame.columns)
    if frame.empty:
        raise InputError(f"{frame.attrs['source']} holds no matrix: it has no rows of data.")
    has_header = names != [str(number + 1) for number in range(len(names))]
    labels = _label_columns(frame)
    corner = next(iter(labels), None)
    spare = [name for name in labels[1:] if not _only_counts(name)]
    names = [name for name in names if name not in labels]
    if only_measurements and has_header:
        others = describing_columns(frame, names, of_trials=False)
        # ImageJ calls a lone trace "Mean", and pasting such traces side by side repeats the name.
        others = [name for name in others if f"{name} [2]" not in names][: len(names) - 1]
        names, spare = [name for name in names if name not in others], spare + others
    else:
        sums = summing_columns(frame, names) or [
            n for n in names[1:][-1:] if column_key(n) in _TOTALS
        ]
        names, spare = [name for name in names if name not in sums], spare + sums
    warn_of_left_out(frame.attrs["source"], spare)
    if not names:
        raise InputError(f"{frame.attrs['source']} has labels but no column of numbers.")
    if is_sum(values := measurements(frame, names), -1):
        warn(f"{place(frame, frame.index[-1])} adds up the rows above it, and was left out.")
        frame, values = frame.iloc[:-1], values[:-1]
    return Matrix(
        values,
        corner,
        None if corner is None else _row_labels(frame, corner),
        np.array(names) if has_header else None,
    )


def _label_columns(frame: pd.DataFrame) -> list[str]:
    """Return the columns that label the rows, those that only count them last."""
    first, *others = frame.columns
    is_label = (
        any(columns_for(role, [first]) for role in ("cell", "trial", "time", "pre", "post"))
        or is_index_name(first)
        or column_key(first) in (*_LABEL_NAMES, "id", "name", "pre_post", "post_pre")
        or frame[first].dtype.kind not in "iuf"
    )
    # Further on, a name as short as "T" is likelier to be a cell's.
    times = columns_for("time", [name for name in others if len(name) > 2])
    later = [name for name in others if name in times or column_key(name) in _LABEL_NAMES]
    return sorted([first, *later] if is_label else later, key=_only_counts)


def _row_labels(frame: pd.DataFrame, column: str) -> np.ndarray:
    is_time = columns_for("time", [column])
    return column_values(frame, column, "number") if is_time else frame[column].to_numpy()


def _only_counts(name: str) -> bool:
    return is_index_name(name) or column_key(name) == "frame"


def named_axes(
    matrix: Matrix, dims: tuple[str, ...], path: Path, time_unit: str | None = None
) -> xr.DataArray:
    """Name the rows and columns, and keep their labels as coordinates."""
    array = labelled(matrix.values, dims, str(path))
    for dim, labels in zip(dims, (matrix.rows, matrix.columns), strict=False):
        if labels is None or len(labels) != array.sizes[dim]:
            continue
        if dim == "cell" and labels is matrix.columns:
            warn_of_odd_names(str(path), list(labels))
        if dim != "time":
            labels = integers_if_exact(as_labels(labels))
            unique, counts = np.unique(labels, return_counts=True)
            if dim in ("cell", "post", "pre") and (counts > 1).any():
                raise InputError(f"{path} lists {listing(unique[counts > 1])} twice. Rename one.")
            array = array.assign_coords({dim: labels})
        elif labels is matrix.rows and columns_for("time", [matrix.corner]):
            unit = stated_unit(matrix.corner, time_unit, path)
            array = array.assign_coords(time=in_seconds(labels, path, unit, None))
    return array
