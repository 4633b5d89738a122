"""From one row for each connection, in a table or in parallel arrays, to `connectivity`."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.errors import listing, warn
from olfdata.core.kinds import make
from olfdata.core.labels import as_labels
from olfdata.tables.columns import column_key, is_index_name
from olfdata.tables.schemas import column_values

from .._base.column_roles import identifiers, optional_column, required_column, value_per_id
from .._base.format import check_size
from .stored_array import ARRAY_LIMIT_MB


def warn_of_orientation(where: object) -> None:
    """Say which way a matrix was read that does not tell."""
    warn(
        f"{where} was read as a matrix with a row for each postsynaptic cell. If the rows are "
        "presynaptic, every connection is reversed. Give `dims=` as post,pre or pre,post, or map "
        "the ends of an edge list with `columns=`."
    )


def connectivity_from_rows(frame: pd.DataFrame, path: Path, *, square: bool = False) -> xr.Dataset:
    """Add up the rows of each pair: their weights, or else their number.

    A pair that is not listed has weight 0, unless a column `connected` shows that the rows are
    the pairs that were tested; then it is NaN.
    """
    ends = {dim: required_column(frame, dim) for dim in ("post", "pre")}
    ids = {dim: identifiers(frame, column) for dim, column in ends.items()}
    if square and ids["post"].dtype.kind != ids["pre"].dtype.kind:
        ids = {dim: as_labels(values) for dim, values in ids.items()}
    cells = {d: np.union1d(ids["post"], ids["pre"]) if square else np.unique(ids[d]) for d in ids}
    shape = (len(cells["post"]), len(cells["pre"]))
    check_size(path, 8 * shape[0] * shape[1], ARRAY_LIMIT_MB, "Keep the rows of fewer cells.")
    weighted, tested = optional_column(frame, "weight"), optional_column(frame, "connected")
    weights = (
        np.ones(len(frame)) if weighted is None else column_values(frame, weighted, "measurement")
    )
    pairs = tuple(np.searchsorted(cells[dim], ids[dim]) for dim in ids)
    matrix = np.zeros(shape)
    if tested is not None:
        weights = np.where(column_values(frame, tested, "flag"), weights, 0.0)
        matrix.fill(np.nan)
        matrix[pairs] = 0
    np.add.at(matrix, pairs, weights)
    others = [c for c in frame.columns if c not in (*ends.values(), weighted, tested)]
    others = [column for column in others if not is_index_name(column)]
    labels, unused = ({}, others) if square else _cell_labels(frame, others, ids)
    unused = [column for column in unused if not column_key(column).endswith(("id", "ids"))]
    if weighted is None and (numeric := [c for c in unused if frame[c].dtype.kind in "iuf"]):
        warn(
            f"{path}: each row counts as 1. If one of {listing(numeric)} holds the weights, map "
            "it with `columns=` weight=NAME."
        )
    return make("connectivity", {"weight": (("post", "pre"), matrix)}, cells | labels)


def _cell_labels(
    frame: pd.DataFrame, columns: list[Any], ids: dict[str, np.ndarray]
) -> tuple[dict[str, Any], list[Any]]:
    """Return the columns that describe the cells at one end, and the rest."""
    labels, unused = {}, []
    for column in columns:
        found = {dim: value_per_id(frame, column, values) for dim, values in ids.items()}
        fitting = [(dim, values) for dim, values in found.items() if values is not None]
        if len(fitting) == 1:
            labels[column_key(column)] = fitting[0]
        if len(fitting) != 1 or frame[column].dtype.kind == "f":
            unused.append(column)
    return labels, unused
