"""Where the table lies among a file's rows: below titles, above notes, under which header."""

import itertools
import statistics
from pathlib import Path
from typing import NamedTuple

from olfdata.core.checks import check_count
from olfdata.core.errors import FormatError, InputError, counted, warn
from olfdata.tables.columns import SUMMARY_WORDS, column_key, without_digits
from olfdata.tables.csv_text import unprotect

from .._base.format import numbering_repeats
from .._base.unsettled import UnsettledError
from .header import find_header, is_ragged, with_units
from .text_grid import NUMBER, Grid


class Layout(NamedTuple):
    """A table's cells as text, column by column, and the line that each row is on."""

    columns: dict[str, list[str]]
    lines: list[int]


def find_layout(grid: Grid, path: Path, header_row: int | None) -> Layout:
    """Cut the table out of a grid. `header_row` is the header's line, or 0 for none."""
    if not grid:
        raise FormatError(f"{path} holds no table: all its rows are blank.")
    if header_row is None:
        header_row, first = find_header(grid, path)
    else:
        check_count("header_row", header_row, 0)
        first = header_row
    if header_row and header_row not in grid:
        raise InputError(f"{path}: line {header_row}, given as `header_row=`, is blank or absent.")
    header = grid.get(header_row, [])
    body = {line: row for line, row in grid.items() if line >= first and line != header_row}
    _drop_notes(body, header, path)
    if body and (joined := with_units(header, body[min(body)])):
        header = joined
        del body[min(body)]
    body = _with_diagonal_in_place(body, header, path)
    _check_widths(body, header, path)
    cells = itertools.zip_longest(header, *body.values(), fillvalue="")
    filled = [column for column in cells if any(column)]
    names = numbering_repeats(
        " ".join(unprotect(column[0]).split()) or f"column_{position}" if header else str(position)
        for position, column in enumerate(filled, 1)
    )
    return Layout(
        {n: list(column[1:]) for n, column in zip(names, filled, strict=True)}, list(body)
    )


def _drop_notes(body: Grid, header: list[str], path: Path) -> None:
    """Remove comments, repeated headers, and totals or remarks below the table."""
    if sum(map(bool, header)) < 2:
        return
    notes = {n for n, row in body.items() if row == header or ("#" in row[0] and _is_comment(row))}
    lines = [line for line in body if line not in notes]
    tail = []
    while len(lines) > 1 and (_is_lone_text(body[lines[-1]]) or _is_total(body[lines[-1]])):
        tail.append(lines.pop())
    labels = {without_digits(body[line][0]) for line in lines} if tail else set()
    for line in reversed(tail):
        row = body[line]
        set_off = line > lines[-1] + 1 or " " in row[0] or len(row) == 1
        # A name like those above it is a cell or stimulus that has no values.
        if (set_off or _is_total(row)) and (not row[0] or without_digits(row[0]) not in labels):
            notes.add(line)
        else:
            lines.append(line)
    if notes:
        first = min(notes)
        warn(
            f"{path}: left out {counted(len(notes), 'line')} with a note or a total, or the "
            f"header again, starting at line {first} ('{next(filter(None, body[first]))[:40]}')."
        )
    for line in notes:
        del body[line]


def _is_lone_text(row: list[str]) -> bool:
    return not any(row[1:]) and not NUMBER.fullmatch(row[0])


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("#") and (row[0].startswith("# ") or not any(row[1:]))


def _is_total(row: list[str]) -> bool:
    words = [cell for cell in row if cell and not NUMBER.fullmatch(cell)]
    return len(words) == 1 and column_key(words[0]) in SUMMARY_WORDS


def _with_diagonal_in_place(body: Grid, header: list[str], path: Path) -> Grid:
    """Indent the rows of an upper triangle, whose leading blanks were spaces or were left out."""
    rows = list(body.values())
    if len(rows) < 3:
        return body
    names = int(header[:1] == [""] or not NUMBER.fullmatch(rows[0][0]))
    is_staircase = all(len(row) == names + len(rows) - k for k, row in enumerate(rows))
    # Under a header, short rows are otherwise only rows whose last values are missing.
    is_matrix = not header or (names and {row[0] for row in rows} & set(header))
    if not (is_staircase and is_matrix) or not all(
        NUMBER.fullmatch(c) for row in rows for c in row[names:]
    ):
        return body
    warn(f"{path}: its rows shrink by one cell each, so it was read as an upper triangle.")
    width = max(len(header), len(rows[0]))
    return {n: row[:names] + [""] * (width - len(row)) + row[names:] for n, row in body.items()}


def _check_widths(body: Grid, header: list[str], path: Path) -> None:
    if not header and is_ragged(body):
        _warn_of_short_rows(path, "its rows differ in length")
        return
    lengths = [len(row) for row in body.values()]
    width = len(header) or max(lengths[0], statistics.mode(lengths))
    if set(lengths) <= {width}:
        return
    for line, row in body.items():
        if any(row[width:]) and not header and len(set(lengths)) > 2:
            raise UnsettledError(
                f"{path} has rows of {min(lengths)} to {max(lengths)} cells, and no header. If "
                "each is a spike train, give `dims=` cell,spike. If not, check `delimiter=`.",
                example={"dims": "cell,spike"},
            )
        if any(row[width:]):
            raise FormatError(
                f"{path}, line {line}: {len(row)} cells under {counted(width, 'column')}. Put "
                "quotation marks around values that contain the delimiter, or give `delimiter=` or "
                "`header_row=`."
            )
    short = [line for line, row in body.items() if len(row) < width]
    if short and 2 * len(short) < len(body):
        cut = ", as if the file were cut off" * (short[0] == max(body))
        _warn_of_short_rows(path, f"line {short[0]} is short{cut}")


def _warn_of_short_rows(path: Path, finding: str) -> None:
    warn(
        f"{path}: {finding}. The last values are taken as missing. If earlier ones are, the rest "
        "stand in the wrong columns."
    )
