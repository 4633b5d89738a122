"""The tables that analyses take: which columns they need, and what each may hold."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.arrays import Floats
from olfdata.core.errors import InputError, counted, listing, warn
from olfdata.core.kinds import as_kind, frame_along, make, source_of
from olfdata.core.labels import as_labels
from olfdata.tables.columns import column_key, matching_columns
from olfdata.tables.ratios import parse_ratios

TableLike: TypeAlias = "xr.Dataset | pd.DataFrame"
# A "number" and a "label" must be filled in; a "measurement" and a "note" may be missing.
ColumnType: TypeAlias = Literal["number", "measurement", "label", "note", "flag", "ratio"]

_CALLS = ("connected", "coupled", "follower", "partner", "responder", "significant")
# Words that say whether a pair is connected, under whatever heading.
VERDICT_WORDS = {
    **dict.fromkeys(_CALLS, True),
    **{
        f"{no}{word}": False
        for word in _CALLS
        for no in ("not ", "not_", "non-", "non", "un", "no ")
    },
}
_FLAGS = {
    **dict.fromkeys(["1", "true", "yes", "y", "wahr", "vrai"], True),
    **dict.fromkeys(["0", "false", "no", "n", "falsch", "faux"], False),
    **VERDICT_WORDS,
}
_MISSING_CODES, _FEWEST_DISTINCT = (999, 9999, 99999, 999999), 10


@dataclass(frozen=True)
class Schema:
    """The columns of one sort of table, by their names in the data contract."""

    name: str
    required: Mapping[str, ColumnType]
    optional: Mapping[str, ColumnType] = field(default_factory=dict)


def make_table(columns: Mapping[str, Any], **attrs: Any) -> xr.Dataset:
    """Assemble the `table` kind from columns, or from a DataFrame."""
    arrays = {str(name): np.asarray(values) for name, values in columns.items()}
    variables = {
        name: ("row", as_labels(values) if values.dtype == object else values)
        for name, values in arrays.items()
    }
    return make("table", variables, **attrs)


def as_frame(table: TableLike, name: str) -> pd.DataFrame:
    """Return a table's columns as they are, remembering where each row came from."""
    if isinstance(table, pd.DataFrame):
        if "source" in table.attrs:
            return table
        named_index = [n for n in table.index.names if n is not None and n not in table.columns]
        frame, encoding = table.reset_index(named_index) if named_index else table.copy(), {}
    else:
        table = as_kind(table, "table")
        frame, encoding = frame_along(table, "row"), table.encoding
    lines = encoding.get("lines")
    from_file = lines is not None and len(lines) == len(frame)
    frame.index = (
        pd.Index(np.asarray(lines, dtype=int)) if from_file else pd.RangeIndex(1, len(frame) + 1)
    )
    frame.attrs = {
        "source": source_of(table, f"the {name} table"),
        "position": "line" if from_file else "row",
        "no_cells": encoding.get("no_cells", ()),  # known to whoever selected its rows
    }
    return frame


def as_table(table: TableLike, schema: Schema) -> pd.DataFrame:
    """Check a table against a schema.

    Returns the schema's columns under their contract names and units: labels as text, numbers as
    floats, flags as booleans, ratios in percent. Optional columns that are absent or empty are
    left out. The index holds each row's place in its file, for `place`.
    """
    frame = as_frame(table, schema.name)
    columns = {}
    for name, column_type in {**schema.required, **schema.optional}.items():
        column = find_column(frame, name)
        if column is None and name in schema.required:
            raise InputError(_missing_column(frame, name, schema))
        if column is None or (name in schema.optional and _is_empty(frame[column])):
            continue
        values = column_values(frame, column, column_type)
        factor = matching_columns(name, [column])[column]
        columns[name] = values if factor == 1 else values * factor
    checked = pd.DataFrame(columns, index=frame.index)
    checked.attrs = frame.attrs
    return checked


def find_column(frame: pd.DataFrame, name: str) -> Any:
    """Return the one column that means `name`, or None."""
    columns = frame.columns.tolist()
    matches = list(matching_columns(name, columns))
    for twin in (f"{match} [2]" for match in matches):
        if twin in columns:
            warn(
                f"{frame.attrs['source']} has two columns '{matches[0]}', and the first is used. "
                f"For the other, give `columns=` {name}='{twin}'."
            )
    return name if matches.count(name) == 1 else only_column(frame, name, matches)


def plain_columns(frame: pd.DataFrame) -> list[Any]:
    """Return the columns that have a name of their own, and hold no lists or arrays."""

    def is_plain(values: pd.Series) -> bool:
        return values.dtype != object or all(map(pd.api.types.is_scalar, values.to_numpy()))

    twins = frame.columns.duplicated(keep=False)
    return [column for column in frame.columns[~twins] if is_plain(frame[column])]


def only_column(frame: pd.DataFrame, name: str, matches: list[Any]) -> Any:
    """Return the one of `matches`, or None; refuse to choose among several."""
    if len(matches) > 1:
        raise InputError(
            f"{frame.attrs['source']}: the columns {listing(matches)} could each be '{name}'. "
            f"Choose one with `columns=` {name}=NAME."
        )
    return matches[0] if matches else None


def place(frame: pd.DataFrame, row: Hashable) -> str:
    """Say where the row with this index label is, as in "fields.csv, line 7"."""
    return f"{frame.attrs['source']}, {frame.attrs['position']} {row}"


def column_values(frame: pd.DataFrame, column: Hashable, column_type: ColumnType) -> np.ndarray:
    """Convert one column, naming the first value that does not fit."""
    raw = frame[column]
    values: np.ndarray
    if column_type == "ratio":
        try:
            return parse_ratios(raw, percent="%" in str(column))
        except InputError as error:
            raise InputError(f"{frame.attrs['source']}, column '{column}': {error}") from None
    if column_type in ("label", "note", "flag"):
        # Dates are spelt as pandas does. Missing ones get the code -1.
        codes, distinct = pd.factorize(raw.to_numpy(object if raw.dtype.kind in "mM" else None))
        labels = as_labels([*distinct, ""])
        if column_type == "flag":
            words = [label.casefold() for label in labels]
            values = np.array([_FLAGS.get(word, False) for word in words])[codes]
            bad, wanted = ~np.isin(words, list(_FLAGS))[codes], "1 or 0 (or yes or no)"
        else:
            values = labels[codes]
            bad, wanted = (labels == "")[codes] & (column_type == "label"), "a name"
    else:
        values = raw.to_numpy()
        if values.dtype.kind not in "iuf":
            values = pd.to_numeric(raw, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        values = values.astype(float)
        bad, wanted = ~np.isfinite(values), "a finite number"
        if column_type == "measurement" and bad.any():
            bad[bad] = as_labels(raw.to_numpy()[bad]) != ""
    if bad.any():
        first = int(np.argmax(bad))
        text = as_labels([raw.iloc[first]])[0]
        found = f"holds '{text}'" if text else "is empty"
        is_unticked = column_type == "flag" and not text
        remedy = "Write 0 for no, or remove a row that was not tested" if is_unticked else ""
        raise InputError(
            f"{place(frame, frame.index[first])}: column '{column}' {found}, where {wanted} is "
            f"needed. {remedy or 'Correct it or remove the row'}."
        )
    return _without_codes(values, frame) if column_type == "measurement" else values


def measurements(frame: pd.DataFrame, names: list[str]) -> Floats:
    """Return columns as (row, column), or name the first value that is not a number."""
    block = frame[names].to_numpy()
    if block.dtype.kind in "iuf" and not np.isinf(block).any():
        # Far faster than column by column.
        return _without_codes(np.ascontiguousarray(block, float), frame)
    return np.column_stack([column_values(frame, name, "measurement") for name in names])


def _without_codes(values: np.ndarray, frame: pd.DataFrame) -> Floats:
    """Read a 999 or -9999 that lies far beyond every other value as missing."""
    ends = (np.fmin.reduce(values, None, initial=0), np.fmax.reduce(values, None, initial=0))
    if not (codes := [end for end in ends if abs(end) in _MISSING_CODES]):
        return values
    others = np.unique(values[np.isfinite(values) & ~np.isin(values, codes)])
    largest = np.abs(others).max(initial=0)
    codes = [c for c in codes if abs(c) > largest * (1.5 if np.sum(values == c) >= 5 else 3)]
    if not codes or len(others) < _FEWEST_DISTINCT:
        return values
    coded = np.isin(values, codes)
    warn(
        f"{frame.attrs['source']}: {' and '.join(f'{code:g}' for code in codes)} "
        f"({counted(int(coded.sum()), 'value')}) was read as missing, since the rest run from "
        f"{others[0]:.3g} to {others[-1]:.3g}."
    )
    return np.where(coded, np.nan, values)


def _is_empty(column: pd.Series) -> bool:
    return all(pd.isna(value) or value == "" for value in column.to_numpy())


def _missing_column(frame: pd.DataFrame, name: str, schema: Schema) -> str:
    stem, _, unit = name.rpartition("_")
    bare = (stem, f"{stem}s")
    unitless = [c for c in frame.columns if unit in ("um", "s") and column_key(c) in bare]
    remedy = (
        f"Column '{unitless[0]}' names no unit; if it is in {unit}, say so with `columns=` "
        f"{name}={unitless[0]}."
        if unitless
        else f"It has {listing(frame.columns, 12) or 'no columns'}. Rename a column, or map it "
        f"with `columns=` {name}=NAME."
    )
    others = [n for n in schema.required if n != name and not matching_columns(n, frame.columns)]
    also = f", and also {listing(others, len(others))}" if others else ""
    whose = f"the {schema.name} table"
    needed = "the column" if frame.attrs["source"] == whose else f"{whose}'s column"
    return f"{frame.attrs['source']} lacks {needed} '{name}'{also}. {remedy}"
