"""Where the table lies among a file's rows: below titles, above notes, under which header."""

import itertools
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from olfdata.core.columns import SUMMARY_WORDS, column_key, without_digits
from olfdata.core.csv_text import unprotect
from olfdata.core.errors import FormatError, InputError, warn

from ._table_header import find_header, with_units
from ._text_grid import NUMBER, Grid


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
    elif header_row and header_row not in grid:
        raise InputError(f"{path}: line {header_row}, given as `header_row=`, is blank or absent.")
    else:
        first = header_row
    header = grid.get(header_row, [])
    body = {line: row for line, row in grid.items() if line >= first and line != header_row}
    _drop_notes(body, header, path)
    if body and (joined := with_units(header, body[min(body)])):
        header = joined
        del body[min(body)]
    _check_widths(body, len(header) or len(next(iter(body.values()))), path)
    cells = itertools.zip_longest(header, *body.values(), fillvalue="")
    filled = [column for column in cells if any(column)]
    names = [unprotect(column[0]) for column in filled]
    names = _unique(names) if header else [str(number + 1) for number in range(len(filled))]
    return Layout(
        {n: list(column[1:]) for n, column in zip(names, filled, strict=True)}, list(body)
    )


def _drop_notes(body: Grid, header: list[str], path: Path) -> None:
    """Remove comments, repeated headers, and totals or remarks below the table."""
    if sum(map(bool, header)) < 2:
        return
    notes = {n for n, row in body.items() if row == header or _is_comment(row)}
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
            f"{path}: left out {len(notes)} line(s) that hold a note or a total, or repeat the "
            f"header, starting at line {first} ('{next(filter(None, body[first]))[:40]}')."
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


def _check_widths(body: Grid, width: int, path: Path) -> None:
    for line, row in body.items():
        if any(row[width:]):
            raise FormatError(
                f"{path}, line {line}: {len(row)} cells under {width} columns. Put quotation marks "
                "around values that contain the delimiter, or give `delimiter=` or `header_row=`."
            )
    short = [line for line, row in body.items() if len(row) < width]
    if short and 2 * len(short) < len(body):
        fault = "The file may be cut off" if short[0] == max(body) else "A value may be misplaced"
        warn(f"{path}, line {short[0]}: the row is short, and was filled up at its end. {fault}.")


def _unique(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    unique = []
    for position, name in enumerate(names, 1):
        name = " ".join(name.split()) or f"column_{position}"
        seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name} [{seen[name]}]")
    return unique
