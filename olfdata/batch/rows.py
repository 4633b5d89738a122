"""Selecting the rows of a table by their values, as `--where` does."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.columns import column_key
from olfdata.core.errors import InputError, suggestion
from olfdata.core.kinds import source_of
from olfdata.core.labels import as_labels


def column_named(table: xr.Dataset, name: str) -> str | None:
    """Return the column of this name, forgiving case and spelling where that is unambiguous."""
    matches = [str(column) for column in table if column_key(column) == column_key(name)]
    return name if name in matches else matches[0] if len(matches) == 1 else None


def rows_where(table: xr.Dataset, column: str, values: Sequence[object]) -> xr.Dataset:
    """Keep the rows that hold any of the values. In a column of numbers, 1e-2 equals 0.01."""
    held = table[column].values
    labels, keep = as_labels(held), np.zeros(len(held), dtype=bool)
    for value in as_labels(values):
        found = labels == value
        if held.dtype.kind == "f":
            found |= held == pd.to_numeric(value, errors="coerce")
        if not found.any():
            raise InputError(
                f"{source_of(table)} has no row whose '{column}' is '{value}', which `where=` "
                f"asks for. {suggestion(value, pd.unique(labels))}"
            )
        keep |= found
    kept = table.isel(row=keep)
    if "lines" in table.encoding:
        kept.encoding = table.encoding | {"lines": np.asarray(table.encoding["lines"])[keep]}
    return kept
