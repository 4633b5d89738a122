"""Text that is no rectangular table: rows of 0 and 1 characters, and ragged rows of times."""

import re
from pathlib import Path

import numpy as np

from olfdata.core.errors import FormatError, counted, warn
from olfdata.tables.schemas import as_frame, column_values

from .._base.column_roles import columns_for
from .file import TableOptions, first_lines, read_text
from .header import is_value, warn_of_guess
from .layout import Layout
from .matrix import Matrix
from .text_grid import Grid, split_text
from .values import typed_table

# Shorter rows of 0 and 1 could be numbers, unless the user says that they make a matrix.
_SURELY_BITS = 16
_BITS = re.compile(r"[01]{2,}")


def may_be_bits(path: Path) -> bool:
    """Tell a file of long rows of 0 and 1 without separators."""
    rows = [line.strip() for line in first_lines(path) if line.strip()]
    return len(rows) > 1 and len(rows[0]) >= _SURELY_BITS and all(map(_BITS.fullmatch, rows[:-1]))


def bit_rows(text: str, path: Path) -> Matrix | None:
    """Read a character for each value; None if the text is anything else."""
    rows = {n: line.strip() for n, line in enumerate(text.splitlines(), 1) if line.strip()}
    first = next(iter(rows.values()), "")
    fitting = [n for n, row in rows.items() if len(row) == len(first) and _BITS.fullmatch(row)]
    if len(fitting) < len(rows) and (len(first) < _SURELY_BITS or not _BITS.fullmatch(first)):
        return None
    if odd := sorted(rows.keys() - set(fitting)):
        raise FormatError(
            f"{path}, line {odd[0]}: it is not a row of {len(first)} characters 0 and 1, as the "
            "first is. Correct or remove it."
        )
    codes = np.frombuffer("".join(rows.values()).encode(), np.uint8)
    return Matrix((codes - ord("0")).reshape(len(rows), -1)) if rows else None


def ragged_rows(path: Path, options: TableOptions) -> Matrix | None:
    """Read a line of times for each train, filled up with NaN; None for an ordinary table.

    A blank line is a train without spikes. A line may start with the train's name.
    """
    text = read_text(path, options).replace("\r\r\n", "\n")
    grid = split_text(text, path, options.get("delimiter") or _delimiter(text))
    lines = dict(enumerate(text.splitlines(), 1))
    comments = {n for n in grid if lines.get(n, "").startswith("#") and not is_value(grid[n][0])}
    rows = {n: row for n, row in grid.items() if n not in comments}
    start = next((n for n, row in rows.items() if _is_train(row)), None)
    titles = {n: rows.pop(n) for n in list(rows) if start is not None and n < start}
    if start is None or any(_heads_ids(row) for row in titles.values()):
        return None
    if 2 * sum(not is_value(row[0]) for row in rows.values()) > len(rows):
        names, trains = (
            np.array([row[0] for row in rows.values()]),
            {n: r[1:] for n, r in rows.items()},
        )
    else:
        # Blank lines under a title only set it off.
        first = start if titles or comments or text.startswith("sep=") else 1
        names, trains = None, _with_blank_lines(rows, comments, first, len(lines), path)
    if len(set(map(len, trains.values()))) < 2:
        return None
    if titles:
        warn_of_guess(path, min(titles), "a title")
    times, places = list(trains.values()), [line for line, row in trains.items() for _ in row]
    layout = Layout({"times": [cell for row in times for cell in row]}, places)
    frame = as_frame(typed_table(layout, path, decimal=options.get("decimal")), "spikes")
    lengths = np.array([len(row) for row in times])
    values = np.full((len(times), max(1, lengths.max())), np.nan)
    values[np.arange(values.shape[1]) < lengths[:, None]] = column_values(
        frame, "times", "measurement"
    )
    return Matrix(values) if names is None else Matrix(values, "name", names)


def _is_train(row: list[str]) -> bool:
    """Tell times, perhaps after a name; a lone word with a number in it is a silent unit's name."""
    is_name = len(row) > 1 or bool(re.fullmatch(r"\S*\d\S*", row[0]))
    return all(map(is_value, row[1:])) and any(row[1:] or row) and (is_value(row[0]) or is_name)


def _heads_ids(row: list[str]) -> bool:
    return len(row) > 1 and any(columns_for(role, row[:1]) for role in ("cell", "trial", "id"))


def _with_blank_lines(rows: Grid, comments: set[int], first: int, last: int, path: Path) -> Grid:
    """Where no other line is blank, those at the end are likelier an editor's than a cell's."""
    trains = {n: rows.get(n, []) for n in range(first, last + 1) if n not in comments}
    ending = [n for n in trains if n > max(rows)]
    has_blanks = len(trains) - len(ending) > len(rows)
    if ending and (has_blanks or len(set(map(len, rows.values()))) > 1):
        fate = "count as silent" if has_blanks else "were left out"
        warn(f"{path} ends in {counted(len(ending), 'blank line')}, which {fate}.")
    return trains if has_blanks else rows


def _delimiter(text: str) -> str | None:
    """Rows of every length show no regularity, so take the mark that can be least else."""
    if text.lower().startswith("sep="):
        return None
    text = "\n".join(
        line for line in text.splitlines() if re.search(r"\d\W*$", line) and line[0] != "#"
    )
    if mark := next((mark for mark in "\t;" if mark in text), None):
        return mark
    has_decimal_commas = "." not in text and re.search(r"\d +[-\d]", text)
    return "," if "," in text and not has_decimal_commas else " "
