"""A table file as rows of text, and the options that all readers of tables take."""

import functools
import gzip
import itertools
import re
import zlib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, TypedDict

from olfdata.core.errors import FormatError, InputError, collect_warnings
from olfdata.tables.columns import column_key

from .._base.format import ANY_TEXT, check_size, first_bytes
from .layout import find_layout
from .sheet_grid import read_sheet
from .text_grid import NUMBER, Grid, decode, split_text, unicode_encoding

_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".xls", ".xlsx", ".xlsm", ".xlsb", ".ods")
_NUMBER_CELL = re.compile(rf'(^|[\s,;|"])({NUMBER.pattern})($|[\s,;|"])', re.IGNORECASE)
_LIMIT_MB = 500
_PEEK_BYTES = 1 << 20
_PEEK_ROWS = 50
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_GZIP_MARK = b"\x1f\x8b"


class TextOptions(TypedDict, total=False):
    """Settle what a table leaves ambiguous; `olfdata.loaders.table.read` describes each."""

    header_row: int | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None


class TableOptions(TextOptions, total=False):
    """The same for one file, which may be a workbook."""

    sheet: str | None


def is_named_table(path: Path) -> bool:
    """Tell a table by its ending, which ".gz" may follow."""
    return path.name.lower().removesuffix(".gz").endswith(_SUFFIXES) and path.is_file()


def may_be_table(path: Path, options: Collection[str] = ()) -> bool:
    """Also allow text whose ending says nothing; and with `ANY_TEXT`, rows under any ending."""
    if (is_named := is_named_table(path)) or not path.is_file():
        return is_named
    is_bare = path.suffix.lower() in ("", ".dat")
    if not is_bare and ANY_TEXT not in options:
        return False
    start = _unpacked(path, 1024) if ANY_TEXT in options else first_bytes(path, 1024)
    is_text = unicode_encoding(start) is not None or b"\0" not in start
    return is_text and (is_bare or _has_rows(path))


def _has_rows(path: Path) -> bool:
    """Tell a table from prose, settings and code: most lines hold a number, or one delimiter."""
    lines = [line for line in first_lines(path) if line.strip() and line[0] != "#"]
    if not lines or lines[0].lstrip().startswith(("<", "{", "[")) or "\0" in "".join(lines):
        return False
    numeric = [line for line in lines if "=" not in line and _NUMBER_CELL.search(line)]
    counts = [{line.count(mark) for line in lines} for mark in "\t;,"]
    is_even = len(lines) > 1 and any(len(found) == 1 and 0 not in found for found in counts)
    return 2 * len(numeric) >= len(lines) or is_even


def is_workbook(path: Path) -> bool:
    """Tell a workbook by its content, since programs save text as ".xls"."""
    return first_bytes(path, 4) in _WORKBOOK_MARKS


def read_grid(path: Path, options: TableOptions) -> Grid:
    """Return the rows of a table file as text, by line number."""
    if is_workbook(path):
        _check_size(path)
        return read_sheet(path, options.get("sheet"))
    return split_text(read_text(path, options), path, options.get("delimiter"))


def read_text(path: Path, options: TableOptions) -> str:
    """Return a text file unpacked and decoded."""
    _check_size(path)
    if options.get("sheet") is not None:
        raise InputError(f"{path} is text and has no sheets. Leave out `sheet=`.")
    content = _unpacked(path, _LIMIT_MB * 10**6 + 1)
    if len(content) > _LIMIT_MB * 10**6:
        raise FormatError(f"{path} unpacks to more than the limit of {_LIMIT_MB} MB. Split it.")
    return decode(content, path, options.get("encoding"))


def _check_size(path: Path) -> None:
    check_size(path, path.stat().st_size, _LIMIT_MB, "Split it, or save it as npy or HDF5.")


def first_lines(path: Path, encoding: str | None = None) -> list[str]:
    """Return the start of a text file, well enough decoded to recognise its format."""
    start = _unpacked(path, _PEEK_BYTES)
    text = start.decode(encoding or unicode_encoding(start[:256]) or "utf-8", errors="ignore")
    return "\n".join(text.split("\n", _PEEK_ROWS)[:_PEEK_ROWS]).splitlines()[:_PEEK_ROWS]


def peek_columns(path: Path, options: Mapping[str, Any]) -> list[str]:
    """Return a table's column names cheaply; nothing for any other file."""
    if not may_be_table(path, options) or path.stat().st_size > _LIMIT_MB * 1e6:
        return []
    try:
        with collect_warnings(mute=True):
            if is_workbook(path):
                rows = read_sheet(path, options.get("sheet"))
                grid = dict(itertools.islice(rows.items(), _PEEK_ROWS))
                names = list(find_layout(grid, path, options.get("header_row")).columns)
            else:
                text = "\n".join(first_lines(path, options.get("encoding")))
                names = _names_in(text, options.get("delimiter"), options.get("header_row"))
    except Exception:  # reading it in earnest reports the fault
        return []
    ours = {column_key(theirs): name for name, theirs in (options.get("columns") or {}).items()}
    return [ours.get(column_key(name), name) for name in names]


@functools.lru_cache(maxsize=4)  # several formats ask of one file
def _names_in(text: str, delimiter: str | None, header_row: int | None) -> list[str]:
    return list(find_layout(split_text(text, Path(), delimiter), Path(), header_row).columns)


def _unpacked(path: Path, count: int) -> bytes:
    """Return up to so many bytes of a file, which gzip may have packed."""
    with path.open("rb") as stream:
        if not stream.peek(2).startswith(_GZIP_MARK):
            return stream.read(min(count, path.stat().st_size))
    try:
        with gzip.open(path) as packed:
            return packed.read(count)
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise FormatError(f"{path} is a gzip file that is cut or damaged. Copy it again.") from None
