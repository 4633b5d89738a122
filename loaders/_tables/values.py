"""Turning a table's text into numbers, without touching identifiers."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.checks import check_choice
from olfdata.core.errors import FormatError, warn
from olfdata.core.labels import integers_if_exact
from olfdata.tables.columns import column_key
from olfdata.tables.csv_text import unprotect
from olfdata.tables.schemas import make_table

from .layout import Layout
from .text_grid import MISSING

_IDENTIFIER = re.compile(
    r"cell|trigger|interneuron|animal|trial|pre|post|unit|cell_type"
    r"|neuron|cluster|roi|glomerulus|pathway|source|target"
    r"|id(_?[a-z]+)?|(.*_)?(ids?|skid|names?|labels?)"
)
_AS_FLOAT = re.compile(r"(0|[1-9]\d{0,14})\.0|\d\.\d+e\+0\d")
_LOSES_DIGITS = re.compile(r"\n[-+]?(0\d+|\d{16,})\n")
_NUMBER_LIKE = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)(e[-+]?\d+)?|[-+]?inf(inity)?", re.IGNORECASE)
_SIGNS = str.maketrans({"−": "-", "\u202f": " ", "\u2009": " ", "’": "'"})


def _grouped(decimal: str) -> re.Pattern[str]:
    """Match a number written with this decimal mark, with or without marks between thousands."""
    mark, other = re.escape(decimal), re.escape("," if decimal == "." else ".")
    whole = rf"(\d*|[1-9]\d{{0,2}}([{other}' ]\d{{3}})+)"
    return re.compile(rf"[-+]?({whole}({mark}\d*)?(e[-+]?\d+)?|inf(inity)?)", re.IGNORECASE)


_WRITTEN_WITH = {mark: _grouped(mark) for mark in ".,"}


def typed_table(
    layout: Layout,
    path: Path,
    *,
    decimal: str | None,
    text_columns: Collection[str] = (),
    workbook: bool = False,
) -> xr.Dataset:
    """Give each column the type that holds its values exactly: integer, float or text.

    A `workbook` stores numbers as such, so there only text with a comma can be ambiguous.
    """
    check_choice("decimal", decimal, (None, ".", ","))
    typed: dict[str, np.ndarray] = {}
    plain, marked = {}, {}
    for name, cells in layout.columns.items():
        joined = "\n".join(cells)
        if name in text_columns:
            typed[name] = _text(cells)
        elif column_key(name) == "stimulus":
            typed[name] = _identifiers(_in_one_case(cells, path))
        elif _IDENTIFIER.fullmatch(column_key(name)):
            typed[name] = _identifiers(_without_points(cells))
        elif _LOSES_DIGITS.search(f"\n{joined}\n"):
            typed[name] = _identifiers(cells)
        elif "_" not in joined and (numbers := _parse(cells, joined)) is not None:
            typed[name] = numbers
            plain[name] = cells if "." in joined and not workbook else []
        else:
            cleaned = ["" if c.casefold() in MISSING else c.translate(_SIGNS) for c in cells]
            typed[name] = _text(cells)
            if not all(_NUMBER_LIKE.fullmatch(cell) for cell in set(cleaned) - {""}):
                continue
            if workbook and "," not in joined:
                typed |= _with_decimal_mark({name: cleaned}, layout.lines, path, ".")
            else:
                marked[name] = cleaned
    if marked or decimal == ",":
        candidates = {name: cells for name, cells in (plain | marked).items() if cells}
        typed |= _with_decimal_mark(candidates, layout.lines, path, decimal)
    table = make_table({name: typed[name] for name in layout.columns})
    table.encoding.update(source=str(path), lines=layout.lines)
    return table


def _text(cells: list[str]) -> np.ndarray:
    return np.array([*map(unprotect, cells)] if "'" in "".join(cells) else cells, dtype=str)


def _identifiers(cells: list[str]) -> np.ndarray:
    codes, distinct = pd.factorize(np.array(cells, dtype=object))  # most recur many times
    return np.asarray(integers_if_exact(_text(distinct.tolist()))[codes])


def _without_points(cells: list[str]) -> list[str]:
    """Undo what pandas and NumPy do to a whole column of ids: 7 written as 7.0 or 7.000e+00."""
    distinct = set(cells) - {""}
    if len(distinct) < 2 or not all(map(_AS_FLOAT.fullmatch, distinct)):
        return cells
    whole = {cell: f"{float(cell):.0f}" for cell in distinct if float(cell).is_integer()}
    return [whole.get(c, c) for c in cells] if len(set(whole.values())) == len(distinct) else cells


def _in_one_case(cells: list[str], path: Path) -> list[str]:
    """Spell "Rose." like "rose". Codes such as "Ab" and "aB" can differ on purpose, and stay."""
    spellings: dict[str, str] = {}
    respelled = {}
    for cell, _ in Counter(cells).most_common():
        words = " ".join(unicodedata.normalize("NFKC", cell).split()).removesuffix(".")
        forms = (words.lower(), words.upper(), words.title(), words.capitalize())
        is_word = words in forms and re.search(r"[^\W\d_]{3}", words)
        usual = spellings.setdefault(words.casefold() if is_word else " ".join(cell.split()), cell)
        if usual != cell:
            respelled[cell] = usual
    if respelled:
        cell, usual = next(iter(respelled.items()))
        more = f", and {len(respelled) - 1} more likewise" * (len(respelled) > 1)
        warn(f"{path}: '{cell}' was read as '{usual}'{more}. If two stimuli differ, rename one.")
    return [respelled.get(cell, cell) for cell in cells] if respelled else cells


def _parse(cells: list[str], joined: str) -> np.ndarray | None:
    whole = bool(cells) and all(cells) and not re.search(r"[^-+\d\n]", joined)
    try:
        return np.array([cell or "nan" for cell in cells], dtype=np.int64 if whole else float)
    except ValueError:
        return None


def _with_decimal_mark(
    columns: dict[str, list[str]], lines: list[int], path: Path, stated: str | None
) -> dict[str, np.ndarray]:
    """Read columns whose numbers may hold decimal commas or marks between thousands."""
    fits = {
        name: {m for m, form in _WRITTEN_WITH.items() if all(map(form.fullmatch, set(cells)))}
        for name, cells in columns.items()
    }
    certain = {next(iter(marks)) for marks in fits.values() if len(marks) == 1}
    typed = {}
    for name, cells in columns.items():
        marks = fits[name]
        if not marks:
            continue  # dates, lists or mixed styles: text, which an analysis then refuses by line
        row = next((k for k, cell in enumerate(cells) if "," in cell or "." in cell), None)
        if len(marks) == 2 and row is not None:
            doubt = f"{path}, line {lines[row]}: '{cells[row]}' in column '{name}'"
            marks = {stated} if stated else certain
            if len(marks) != 1 and not any("," in cell for cell in cells):
                marks = {"."}
            if len(marks) != 1:
                raise FormatError(
                    f"{doubt} could hold a decimal comma or a mark between thousands. "
                    "Give `decimal=` as ',' or '.'."
                )
            if not stated and next(iter(marks)) not in cells[row]:
                warn(f"{doubt} was read as thousands. If that is wrong, give `decimal=`.")
        mark = min(marks)
        cleaned = [re.sub(rf"[^\w+\-{mark}]", "", cell).replace(",", ".") for cell in cells]
        if (numbers := _parse(cleaned, "\n".join(cleaned))) is not None:
            typed[name] = numbers
    return typed
