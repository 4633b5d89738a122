"""Connectivity in a table: an edge list, or a matrix."""

import fnmatch
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack

import pandas as pd
import xarray as xr

from olfdata.core.errors import InputError, listing
from olfdata.core.labels import as_labels
from olfdata.tables.columns import is_index_name
from olfdata.tables.schemas import as_frame

from . import table
from ._arrays.edge_rows import connectivity_from_rows, warn_of_orientation
from ._arrays.kinds import Scales, as_meant
from ._base.column_roles import columns_for, required_column
from ._base.format import Claim, Format, reader
from ._tables.file import TableOptions, peek_columns
from ._tables.matrix import as_matrix, named_axes

_ENDS = {"pre", "post"}


@reader
def read(
    path: Path,
    *,
    square: bool = False,
    columns: Mapping[str, str] | None = None,
    **options: Unpack[TableOptions],
) -> xr.Dataset:
    """Read `weight` (post, pre) from the columns `pre`, `post` and `weight`, or from a matrix.

    Rows for the same pair add up, and without weights each counts as 1. Pairs that are not listed
    are 0, or NaN if a column `connected` shows that the rows are the tested pairs. Where a row
    lists a cell's partners in several columns, map them with a *, as in ``{"pre": "input_*"}``.

    Parameters
    ----------
    path
        Delimited text or a workbook.
    square
        Both ends of an edge list are cells of one population, so list every cell on both axes.
    columns, sheet, header_row, delimiter, decimal, encoding
        As in `olfdata.loaders.table.read`.
    """
    several = {
        end: name for end, name in (columns or {}).items() if end in _ENDS and "*" in str(name)
    }
    columns = {ours: theirs for ours, theirs in (columns or {}).items() if ours not in several}
    rows = table.read(path, columns=columns, **options)
    if several:
        return connectivity_from_rows(_stacked(rows, several, path), path, square=square)
    names = list(rows.data_vars)
    if square or columns or columns_for("pre", names[1:]) or columns_for("post", names[1:]):
        return connectivity_from_rows(as_frame(rows, "connections"), path, square=square)
    try:
        matrix = as_matrix(rows)
    except InputError as error:
        raise InputError(
            f"{error} If it is an edge list, map its ends with `columns=` pre=NAME and post=NAME; "
            "a * in NAME takes several columns, where each row lists a cell's partners."
        ) from None
    rows_are_pre = columns_for("pre", [matrix.corner])
    if not rows_are_pre and not columns_for("post", [matrix.corner]):
        warn_of_orientation(path)
    array = named_axes(matrix, ("pre", "post") if rows_are_pre else ("post", "pre"), path)
    return as_meant(array.to_dataset(name="values"), path, Scales())


def _stacked(rows: xr.Dataset, several: Mapping[str, str], path: Path) -> pd.DataFrame:
    """Give a row of its own to each partner that is filled in."""
    frame = as_frame(rows, "connections")
    (end, pattern), *others = several.items()
    lists = fnmatch.filter(frame.columns, pattern)
    if others or not lists:
        raise InputError(
            f"`columns=` takes one end with a * that fits columns of {path}, which has "
            f"{listing(frame.columns)}."
        )
    other = required_column(frame.drop(columns=lists), *(_ENDS - {end}))
    parts = [frame[[other]].assign(**{end: as_labels(frame[name])}) for name in lists]
    edges = pd.concat(parts).loc[lambda stacked: stacked[end] != ""]
    edges.attrs = frame.attrs
    return edges


def _claims(path: Path, options: Mapping[str, Any]) -> Claim:
    if options.get("kind") not in (None, "connectivity"):
        return Claim.NONE
    names = [name for name in peek_columns(path, options) if not is_index_name(name)]
    has_lists = any("*" in str((options.get("columns") or {}).get(end)) for end in _ENDS)
    if names and (has_lists or options.get("kind") == "connectivity"):
        return Claim.SPECIFIC
    pre, post, weight = (columns_for(role, names) for role in ("pre", "post", "weight"))
    mapped = {"pre", "post"} <= set(options.get("columns") or ())
    is_edge_list = pre and post and (mapped or len(pre + post + weight) == len(names))
    return Claim.SPECIFIC if is_edge_list else Claim.NONE


FORMAT = Format("connectivity table", _claims, read)
