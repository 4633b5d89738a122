"""Telling a table's header from the titles above it and the data below it."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from olfdata.core.errors import warn
from olfdata.tables.columns import UNIT_FACTORS, column_key, without_digits

from .text_grid import MISSING, NUMBER, Grid

_SAMPLE_ROWS = 200
_MOST_TITLES = 40
_HEADING = re.compile(
    r"(cell|roi|neuron|unit|glomerulus|pathway|stimulus|trial|animal|trigger|pre|post)(_id)?"
    r"|id|name|ratio|response|p_value|cell_type|connected|weight|time|frame"
    r"|(\w+_)?([xyz]|min|max|distance|thickness)_[unm]m|(onset|duration|time)_([mu]?s|min)"
)
_UNITS = {unit for factors in UNIT_FACTORS.values() for unit in factors}
_OTHER_UNITS = {"", "hz", "a_u", "au", "df_f", "δf_f", "px", "mv", "pa", "spikes_s", "samples"}


def find_header(grid: Grid, path: Path) -> tuple[int, int]:
    """Return the header's line (0 for none) and the line on which the table starts."""
    sample = dict(itertools.islice(grid.items(), _SAMPLE_ROWS))
    if is_ragged(sample):
        return 0, min(grid)
    uses = Counter(i for row in sample.values() for i, cell in enumerate(row) if cell)
    enough = min(len(sample), max(uses.values())) / 2
    main = sorted(i for i, count in uses.items() if count >= enough)
    # Only the columns that most rows fill say anything about a row's part in the table.
    rows = {n: [row[i] if i < len(row) else "" for i in main] for n, row in sample.items()}
    rows = {n: r for n, r in rows.items() if all(r) or not grid[n][0].startswith("#")} or rows
    line = _first_wide_row(rows)
    if named := _best_named_row(rows):
        header = start = named
    elif all(map(is_value, rows[line])):
        header, start = _above_numbers(rows, line, path)
    elif _is_labelled_data(rows, line, path):
        form = without_digits(rows[line][0])  # a short row above is no title, if it is named alike
        header, start = 0, next(n for n, row in rows.items() if without_digits(row[0]) == form)
    else:
        header, start = (0 if _is_like_the_rest(rows, line, path) else line), line
    skipped = [n for n, row in rows.items() if n < start and _is_wide(row) and _has_numbers(row)]
    if skipped:
        warn_of_guess(path, skipped[0], "a title")
    return header, start


def warn_of_guess(path: Path, line: int, taken_for: str) -> None:
    """Say what a line was taken for, where it could be something else."""
    remedy = {
        "a header": "If it is data, a row is lost: set `header_row=` to 0",
        "data": "If it is the header, there is a false row: give `header_row=`",
        "a title": "If it is the header or data, it is lost: give `header_row=`",
    }
    warn(f"{path}: line {line} was taken for {taken_for}. {remedy[taken_for]}.")


def is_ragged(grid: Grid) -> bool:
    """Tell lists of numbers that have no common length, such as spike times or a triangle."""
    rows = list(grid.values())
    if 2 * max(Counter(map(len, rows)).values()) > len(rows):
        return False
    starts = {"#" if NUMBER.fullmatch(row[0]) else without_digits(row[0]) for row in rows}
    return len(starts) == 1 and all(is_value(cell) for row in rows for cell in row[1:])


def with_units(header: list[str], below: list[str]) -> list[str] | None:
    """Join a row of units to the names above it; None if the row is anything else."""
    units = [column_key(cell) for cell in below]
    first = column_key(header[0]) if header else ""
    # In a table of frames, a row of dashes is a frame that was lost.
    is_dashes = set(below) <= {"-", "–", ""} and not first.startswith(("time", "frame"))
    are_units = any(units) or (is_dashes and _HEADING.fullmatch(first))
    if not are_units or not set(units) <= _UNITS | _OTHER_UNITS or len(below) < len(header):
        return None
    return [
        f"{name} ({cell.strip('()[]')})"
        if (unit in _UNITS or "%" in cell) and not column_key(name).endswith(f"_{unit}")
        else name
        for name, cell, unit in zip(header, below, units, strict=False)
    ]


def is_value(cell: str) -> bool:
    """Tell a number, or a mark for a missing one."""
    return bool(NUMBER.fullmatch(cell)) or cell.casefold() in MISSING


def _has_numbers(row: list[str]) -> bool:
    return any(map(NUMBER.fullmatch, row))


def _is_wide(row: list[str]) -> bool:
    return 2 * sum(map(bool, row)) > len(row)


def _first_wide_row(rows: Grid) -> int:
    """A title fills a cell or two. A header names every column, except perhaps the first."""
    lines = list(rows)
    position = next((k for k, n in enumerate(lines) if all(rows[n][1:] or rows[n])), 0)
    if position and _has_numbers(rows[lines[position]]):
        above = rows[lines[position - 1]]
        is_names = not _has_numbers(above) or not (is_value(above[0]) and above[0])
        if is_names and _is_wide(above):
            position -= 1  # a header with a gap in it
    return lines[position]


def _best_named_row(rows: Grid) -> int | None:
    """Return the row with the most familiar column names; of equals, the nearest to the data."""
    distinct = {tuple(row): line for line, row in reversed(rows.items())}
    firsts = Counter(row[0] for row in distinct)
    scores = {}
    for line in sorted(distinct.values())[:_MOST_TITLES]:
        row = rows[line]
        familiar = [bool(_HEADING.fullmatch(column_key(cell))) for cell in row[:_MOST_TITLES]]
        # Beside numbers, a familiar word may be a value, unless it heads the row and never recurs.
        is_names = not _has_numbers(row) or (
            len(row) > 2 and firsts[row[0]] == 1 and familiar[0 if row[0] else 1]
        )
        if any(familiar) and is_names and _is_wide(row):
            scores[line] = sum(familiar)
        elif scores and _has_numbers(row):
            break
    return max(reversed(scores), key=scores.__getitem__, default=None)


def _above_numbers(rows: Grid, line: int, path: Path) -> tuple[int, int]:
    """Decide whether a first row of numbers is data, or numbers the columns."""
    below = [row for n, row in rows.items() if n > line]
    if not rows[line][0] and all(row[0] for row in below) and _is_index([r[0] for r in below]):
        return line, line
    start = next(n for n, row in rows.items() if any(row) and all(map(is_value, row)))
    first, numbered = rows[start], _rises(rows[start])
    if numbered and all(cell.isdecimal() for row in below for cell in row if cell):
        numbered = len(first) > 3 and _counts(first) and bool(below) and not _counts(below[0])
    if numbered and not (len(first) > 4 and _counts(first)):  # no data count up so far
        warn_of_guess(path, start, "a header")
    return (start if numbered else 0), start


def _is_index(column: list[str]) -> bool:
    """Tell names or ids from measurements whose first value is missing."""
    whole = all(cell.isdecimal() for cell in column) and len(set(column)) == len(column)
    return whole or not all(map(is_value, column))


def _rises(row: list[str]) -> bool:
    if len(row) < 3 or not all(cell.isdecimal() for cell in row):
        return False
    return all(int(a) < int(b) for a, b in itertools.pairwise(row))


def _counts(row: list[str]) -> bool:
    return _rises(row) and int(row[-1]) - int(row[0]) == len(row) - 1


def _is_labelled_data(rows: Grid, line: int, path: Path) -> bool:
    """Tell "c1, 0.3, -1.2" above "c2, …" from a header whose columns are numbers."""
    label, *values = rows[line]
    if not values or not all(map(is_value, values)) or not _has_numbers(values):
        return False
    if without_digits(label) in {without_digits(row[0]) for n, row in rows.items() if n > line}:
        warn_of_guess(path, line, "data")
        return True
    return False


def _is_like_the_rest(rows: Grid, line: int, path: Path) -> bool:
    """Tell a first row of data, such as "10.5, oil", by the columns below it."""
    first, below = rows[line], [row for n, row in rows.items() if n > line and row != rows[line]]
    if not below or not all(first):
        return False
    columns = list(zip(*below, strict=True))
    numeric = [k for k, cells in enumerate(columns) if 2 * sum(map(is_value, cells)) > len(cells)]
    if not all(is_value(first[k]) for k in numeric):
        return False
    recurs = [
        without_digits(cell) in set(map(without_digits, columns[k]))
        or (len(first) == 1 and list(rows.values()).count(first) > 1)
        for k, cell in enumerate(first)
        if k not in numeric
    ]
    if recurs and all(recurs):
        return True
    if not _has_numbers([first[k] for k in numeric]):
        return False
    numbers = [[row[k] for k in numeric] for row in (first, *below)]
    is_header = bool(_HEADING.fullmatch(column_key(first[0]))) or _are_headings(*numbers)
    if not is_header:
        warn_of_guess(path, line, "data")
    elif not all(first[k].isdecimal() for k in numeric) or _are_whole(columns[numeric[0]]):
        warn_of_guess(path, line, "a header")
    return not is_header


def _are_headings(cells: list[str], *below: list[str]) -> bool:
    """Numbers that head columns are distinct and, unlike those below, in order or whole."""
    if not all(map(NUMBER.fullmatch, cells)) or len(set(cells)) < max(2, len(cells)):
        return False
    order = _order(cells)
    if order and (len(cells) > 3 or any(_order(row) != order for row in below)):
        return True
    return _are_whole(cells) and not all(map(_are_whole, below))


def _order(cells: list[str]) -> int:
    """Return 1 for numbers that rise, -1 for those that fall, and otherwise 0."""
    texts = (cell.replace(",", ".").replace("−", "-") for cell in cells if NUMBER.fullmatch(cell))
    signs = {(b > a) - (b < a) for a, b in itertools.pairwise(map(float, texts))}
    return signs.pop() if len(signs) == 1 else 0


def _are_whole(cells: Sequence[str]) -> bool:
    return all(cell.lstrip("-").isdecimal() for cell in cells if NUMBER.fullmatch(cell))
