"""Tables: CSV, TSV and other delimited text, and xlsx, xls and ods workbooks."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from olfdata.core.checks import check_choice, check_count
from olfdata.core.columns import column_key, in_unit_of, matching_columns
from olfdata.core.errors import InputError, UnknownColumnError, collect_warnings, suggestion
from olfdata.core.responses import as_responses
from olfdata.core.tables import make_table

from ._format import Claim, Format, check_size, first_bytes, reader
from ._sheet_grid import read_sheet
from ._table_layout import Layout, find_layout
from ._table_values import typed_columns
from ._text_grid import Grid, decode, decode_start, split_text, unicode_encoding
from ._unsettled import unknown_column

_LIMIT_MB = 500
_PEEK_BYTES = 1 << 20
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SUFFIXES = {".csv", ".tsv", ".tab", ".txt", ".xls", ".xlsx", ".xlsm", ".xlsb", ".ods"}


@reader
def read(
    path: Path,
    *,
    columns: Mapping[str, str] | None = None,
    cells_in_rows: bool = False,
    sheet: str | None = None,
    header_row: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    text_columns: Sequence[str] = (),
) -> xr.Dataset:
    """Read a table, with one variable along `row` for each column.

    Parameters
    ----------
    path
        Delimited text or a workbook. The content decides which, not the file's ending.
    columns
        Renames columns, as ``{ours: theirs}``: ``{"x_um": "PosX"}``. A column whose name states
        another unit keeps it: ``{"x_um": "PosX (mm)"}`` gives `x_mm`, which analyses convert.
    cells_in_rows
        Read responses from a table with one row for each cell, whose first column holds the
        cell's id, and one column for each stimulus. Returns the `responses` kind.
    sheet
        The sheet of a workbook. By default the first, with a warning if there are others.
    header_row
        The line that holds the column names, counted from 1, or 0 for none. Found by default.
    delimiter, decimal, encoding
        Settle what the file leaves ambiguous. Found by default.
    text_columns
        Columns to keep as text. Those named like identifiers, and those with leading zeros or
        more digits than a float holds, keep their exact values anyway.
    """
    check_choice("decimal", decimal, (None, ".", ","))
    if header_row is not None:
        check_count("header_row", header_row, 0)
    check_size(path, path.stat().st_size, _LIMIT_MB, "Split it, or save it as npy or HDF5.")
    layout = find_layout(read_grid(path, sheet, delimiter, encoding), path, header_row)
    layout = Layout(_renamed(layout.columns, columns or {}, path), layout.lines)
    named = [text_columns] if isinstance(text_columns, str) else text_columns
    text = [_find(name, layout.columns, path) for name in named]
    if cells_in_rows and not matching_columns("cell", layout.columns):
        text.append(next(iter(layout.columns)))
    workbook = first_bytes(path, 4) in _WORKBOOK_MARKS
    typed = typed_columns(layout, path, decimal=decimal, text_columns=text, workbook=workbook)
    table = make_table({name: typed[name] for name in layout.columns})
    table.encoding.update(source=str(path), lines=layout.lines)
    return as_responses(table, cells_in_rows=True) if cells_in_rows else table


def read_grid(
    path: Path,
    sheet: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> Grid:
    """Return the rows of a table file as text, by line number."""
    if first_bytes(path, 4) in _WORKBOOK_MARKS:
        return read_sheet(path, sheet)
    if sheet is not None:
        raise InputError(f"{path} is text and has no sheets. Leave out `sheet=`.")
    return split_text(decode(path.read_bytes(), path, encoding), path, delimiter)


def peek_columns(path: Path, options: Mapping[str, Any]) -> list[str]:
    """Return a table's column names cheaply, for formats that are tables; else nothing."""
    if _claims(path, options) == Claim.NONE or path.stat().st_size > _LIMIT_MB * 1e6:
        return []
    try:
        with collect_warnings(mute=True):
            start = first_bytes(path, _PEEK_BYTES)
            if start[:4] in _WORKBOOK_MARKS:
                grid = dict(itertools.islice(read_sheet(path, options.get("sheet")).items(), 50))
            else:
                text = "\n".join(decode_start(start).splitlines()[:50])
                grid = split_text(text, path, options.get("delimiter"))
            names = find_layout(grid, path, options.get("header_row")).columns
    except Exception:  # reading it in earnest reports the fault
        return []
    ours = {column_key(theirs): name for name, theirs in (options.get("columns") or {}).items()}
    return [ours.get(column_key(name), name) for name in names]


def _find(name: str, columns: Mapping[str, object], path: Path) -> str:
    matches = (
        [name] if name in columns else [c for c in columns if column_key(c) == column_key(name)]
    )
    if len(matches) != 1:
        raise UnknownColumnError(f"{path} has no column '{name}'. {suggestion(name, columns)}")
    return matches[0]


def _renamed(
    columns: dict[str, list[str]], mapping: Mapping[str, str], path: Path
) -> dict[str, list[str]]:
    names = {}
    for ours, theirs in mapping.items():
        try:
            column = _find(str(theirs), columns, path)
        except UnknownColumnError as error:
            raise unknown_column(ours, str(error)) from None
        if column in names:
            raise InputError(f"`columns=` maps '{column}' twice. Give each name its own column.")
        names[column] = in_unit_of(column, ours)
    # A column that would compete with a mapped one steps aside, and is kept.
    rivals = {str(c) for ours in mapping for c in matching_columns(ours, columns)} - names.keys()
    names |= {rival: f"unmapped {rival}" for rival in rivals}
    return {names.get(name, name): cells for name, cells in columns.items()}


def _claims(path: Path, options: Mapping[str, Any]) -> Claim:
    if not path.is_file():
        return Claim.NONE
    if path.suffix.lower() in _SUFFIXES:
        return Claim.CONTAINER
    start = first_bytes(path, 1024)
    is_text = unicode_encoding(start) is not None or b"\0" not in start
    return Claim.FALLBACK if is_text and path.suffix.lower() in ("", ".dat") else Claim.NONE


FORMAT = Format("table (CSV, TSV, xlsx, xls)", _claims, read)
