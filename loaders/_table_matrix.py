"""A table read as a matrix of numbers, with whatever labels its rows and columns have."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from olfdata.core.columns import as_labels, column_key, integers_if_exact, is_index_name
from olfdata.core.errors import InputError, listing
from olfdata.core.tables import as_frame, column_values

from ._array_kinds import labelled
from ._column_roles import columns_for
from ._spike_rows import stated_unit
from ._spike_times import in_seconds

_LABEL_NAMES = ("id", "name", "stimulus", "ratio", "frame", "sweep")


class Matrix(NamedTuple):
    """Numbers, the name of the first column if that labels the rows, and the labels."""

    values: np.ndarray
    corner: str | None = None
    rows: np.ndarray | None = None
    columns: np.ndarray | None = None


def as_matrix(table: xr.Dataset) -> Matrix:
    """Split a table. Its first column labels the rows if it is text or is named like an axis."""
    frame = as_frame(table, "matrix")
    names, corner = list(frame.columns), None
    if frame.empty:
        raise InputError(f"{frame.attrs['source']} holds no matrix: it has no rows of data.")
    has_header = names != [str(number + 1) for number in range(len(names))]
    key = column_key(names[0])
    is_axis = any(columns_for(role, names[:1]) for role in ("cell", "trial", "time", "pre", "post"))
    if (
        is_axis
        or is_index_name(names[0])
        or key in (*_LABEL_NAMES, "pre_post", "post_pre")
        or frame[names[0]].dtype.kind not in "iuf"
    ):
        corner = names.pop(0)
    if not names:
        raise InputError(f"{frame.attrs['source']} has labels but no column of numbers.")
    return Matrix(
        np.column_stack([column_values(frame, name, "measurement") for name in names]),
        corner,
        None if corner is None else frame[corner].to_numpy(),
        np.array(names) if has_header else None,
    )


def named_axes(
    matrix: Matrix, dims: tuple[str, ...], path: Path, time_unit: str | None = None
) -> xr.DataArray:
    """Name the rows and columns, and keep their labels as coordinates."""
    array = labelled(matrix.values, dims, str(path))
    for dim, labels in zip(dims, (matrix.rows, matrix.columns), strict=False):
        if labels is None or len(labels) != array.sizes[dim]:
            continue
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
