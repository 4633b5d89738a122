"""Where the table lies among a file's rows: below titles, above notes, under which header."""

import itertools
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from olfdata.core.csv_text import unprotect
from olfdata.core.errors import FormatError, InputError, warn

from ._text_grid import Grid

_NUMBER = re.compile(r"[-+−]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?|nan", re.IGNORECASE)
_SAMPLE_ROWS = 200


class Layout(NamedTuple):
    """A table's cells as text, column by column, and the line that each row is on."""

    columns: dict[str, list[str]]
    lines: list[int]


def find_layout(grid: Grid, path: Path, header_row: int | None) -> Layout:
    """Cut the table out of a grid. `header_row` is the header's line, or 0 for none."""
    if not grid:
        raise FormatError(f"{path} holds no table: all its rows are blank.")
    if header_row is None:
        header_row, first = _find_header(grid, path)
    elif header_row and header_row not in grid:
        raise InputError(f"{path}: line {header_row}, given as `header_row=`, is blank or absent.")
    else:
        first = header_row
    header = grid.get(header_row, [])
    body = {line: row for line, row in grid.items() if line >= first and line != header_row}
    _drop_notes(body, header, path)
    _check_widths(body, len(header) or len(next(iter(body.values()))), path)
    cells = itertools.zip_longest(header, *body.values(), fillvalue="")
    filled = [column for column in cells if any(column)]
    names = [unprotect(column[0]) for column in filled]
    names = _unique(names) if header else [str(number + 1) for number in range(len(filled))]
    return Layout(
        {n: list(column[1:]) for n, column in zip(names, filled, strict=True)}, list(body)
    )


def _find_header(grid: Grid, path: Path) -> tuple[int, int]:
    """Return the header's line (0 for none) and the line on which the table starts."""
    sample = dict(itertools.islice(grid.items(), _SAMPLE_ROWS))
    uses = Counter(i for row in sample.values() for i, cell in enumerate(row) if cell)
    main = sorted(
        i for i, count in uses.items() if 2 * count >= min(len(sample), max(uses.values()))
    )

    def named(line: int, columns: list[int]) -> int:
        return sum(i < len(grid[line]) and bool(grid[line][i]) for i in columns)

    def numbers(line: int) -> list[bool]:
        return [bool(_NUMBER.fullmatch(cell)) for cell in grid[line] if cell]

    # A title fills a cell or two. A header names every column, except perhaps the first.
    needed = main[1:] or main
    lines = [n for n in sample if not (grid[n][0].startswith("#") and named(n, main) < len(main))]
    lines = lines or list(sample)
    position = next((k for k, n in enumerate(lines) if named(n, needed) == len(needed)), 0)
    line = lines[position]
    if position and any(numbers(line)):
        above = lines[position - 1]
        if not any(numbers(above)) and 2 * named(above, main) > len(main):
            return above, above
    if not all(numbers(line)):
        return line, line
    if not grid[line][main[0]] and all(grid[n][main[0]] for n in lines[position + 1 :]):
        return line, line  # numbered columns beside a column of names
    start = next((n for n in lines if all(numbers(n))), line)
    if _counts_up(grid[start]) and not all(
        c.isdigit() for n in lines[position + 1 :] for c in grid[n]
    ):
        warn(f"{path}: line {start} was taken for a header. If it is data, give `header_row=` 0.")
        return start, start
    return 0, start


def _counts_up(row: list[str]) -> bool:
    if len(row) < 3 or not all(cell.isdecimal() for cell in row):
        return False
    return all(int(a) < int(b) for a, b in itertools.pairwise(row))


def _drop_notes(body: Grid, header: list[str], path: Path) -> None:
    """Remove comments, repeated headers, and remarks set off below the table."""
    width = sum(map(bool, header))
    if width < 2:
        return
    lone = {line for line, row in body.items() if row[0] and not any(row[1:])}
    notes = [n for n, row in body.items() if row == header or (n in lone and row[0][0] == "#")]
    lines, tail = list(body), []
    while lines and lines[-1] in lone and not _NUMBER.fullmatch(body[lines[-1]][0]):
        tail.append(lines.pop())
    if tail and lines and (tail[-1] > lines[-1] + 1 or " " in body[tail[-1]][0]):
        notes += tail
    if notes:
        first = min(notes)
        warn(
            f"{path}: left out {len(set(notes))} line(s) that hold a note or repeat the header, "
            f"starting at line {first} ('{body[first][0][:40]}')."
        )
    for line in set(notes):
        del body[line]


def _check_widths(body: Grid, width: int, path: Path) -> None:
    for line, row in body.items():
        if any(row[width:]):
            raise FormatError(
                f"{path}, line {line}: {len(row)} cells under {width} columns. Put quotation marks "
                "around values that contain the delimiter, or give `delimiter=` or `header_row=`."
            )
    short = [line for line, row in body.items() if len(row) < width]
    if short == list(body)[-1:] and len(body) > 2:
        warn(f"{path}, line {short[0]}: the last row is short. The file may be cut off.")


def _unique(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    unique = []
    for position, name in enumerate(names, 1):
        name = " ".join(name.split()) or f"column_{position}"
        seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name} [{seen[name]}]")
    return unique
