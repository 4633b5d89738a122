"""Tables with a row for each cell and trial, whose other columns are frames or spikes."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.errors import InputError, listing, warn
from olfdata.core.labels import as_labels, integers_if_exact
from olfdata.tables.columns import column_key, is_index_name
from olfdata.tables.response_columns import describing_columns, warn_of_left_out
from olfdata.tables.schemas import as_frame, column_values, measurements, place

from .._arrays.labels import attached
from .._arrays.stored_array import ARRAY_LIMIT_MB
from .._base.column_roles import columns_for, optional_column, required_column
from .._base.format import check_size
from .._base.spike_times import in_seconds

# In which the numbers of trials may start afresh.
_GROUPS = ("animal", "stimulus", "ratio", "concentration")


def keyed_array(
    table: xr.Dataset, axes: tuple[str, ...], path: Path, time_unit: str | None
) -> xr.DataArray:
    """Place each row by its columns named like the axes. The last axis runs along the row."""
    frame, (*named, along) = as_frame(table, "rows"), axes
    if along not in ("time", "spike"):
        raise InputError(
            "For a row for each cell and trial, end `dims=` with time or spike. If each column "
            "is a stimulus, leave it out and give `cells_in_rows=`."
        )
    if frame.empty:
        raise InputError(f"{path} has no rows of data.")
    columns = {dim: required_column(frame, dim) for dim in named}
    groups = {g: c for g in _GROUPS if g not in named and (c := optional_column(frame, g))}
    for group, column in groups.items():
        is_label = "trial" in columns and _decides(frame, columns["trial"], column)
        if not is_label or (group == "animal" and frame[column].nunique() > 1):
            if group != "animal" and not frame.duplicated(list(columns.values())).any():
                warn(
                    f"{path}: the cells of one trial differ in '{column}', so each value makes a "
                    "trial of its own. If the cells were recorded together, correct the column."
                )
            columns = {group: column} | columns
    if (twice := frame.duplicated(list(columns.values()))).any():
        raise InputError(
            f"{place(frame, twice.idxmax())}: an earlier row has the same "
            f"{listing(columns.values())}. Add the column that tells them apart to `dims=`."
        )
    rest = [c for c in frame if c not in (*columns.values(), *groups.values())]
    others = [c for c in describing_columns(frame, rest, of_trials=True) if not _is_frame(c)]
    rest = [column for column in rest if column not in others]
    if not rest:
        raise InputError(f"{path} has labels but no column of numbers.")
    codes, coords = [], {}
    for dim, column in columns.items():
        code, labels = pd.factorize(column_values(frame, column, "label"))
        codes.append(code)
        coords[dim] = integers_if_exact(as_labels(labels))
    shape = (*map(len, coords.values()), len(rest))
    check_size(path, 8 * int(np.prod(shape)), ARRAY_LIMIT_MB, "Save a table for each animal.")
    values = np.full(shape, np.nan)
    values[tuple(codes)] = measurements(frame, rest)
    data = xr.DataArray(values, coords, (*columns, along)).to_dataset(name="values")
    stamps = pd.to_numeric(pd.Series(rest), errors="coerce")
    if along == "time" and time_unit is not None and stamps.notna().all():
        data = data.assign_coords(time=in_seconds(stamps, path, time_unit, None))
    unused = []
    for column in [*(c for g, c in groups.items() if g not in columns), *others]:
        home = next((d for d in ("trial", "cell") if _decides(frame, columns.get(d), column)), None)
        if home is None or columns_for("time", [column]):
            unused.append(column)
            continue
        labels = frame[column].groupby(codes[list(columns).index(home)]).first().to_numpy()
        labels = as_labels(labels) if labels.dtype == object else labels
        name = next((g for g, c in groups.items() if c == column), column_key(column))
        if home == "trial" and name.startswith("onset_"):
            data = attached(data, name, labels, path, None)
        else:
            data = data.assign_coords({name: (home, labels)})
    warn_of_left_out(path, unused)
    return data["values"]


def _decides(frame: pd.DataFrame, key: str | None, column: str) -> bool:
    return key is not None and frame.groupby(key)[column].nunique(dropna=False).max() == 1


def _is_frame(column: str) -> bool:
    return any(character.isdigit() for character in column) and not is_index_name(column)
