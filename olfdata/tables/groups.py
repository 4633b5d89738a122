"""Columns that an analysis does not read, although they split a table's rows into unlike groups."""

import re
from collections.abc import Hashable, Iterable, Iterator

import numpy as np
import pandas as pd

from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.core.errors import InputError
from olfdata.core.patterns import stimulus_means
from olfdata.tables.columns import column_key, matching_columns
from olfdata.tables.schemas import Schema, plain_columns

_PLACE = r"(pos|loc|coord|centr|soma|cell)[a-z]*"
_DEPTH = re.compile(
    rf"\w*depth\w*|({_PLACE}_?)?(z|i?plane)(_?({_PLACE}|id|index))?(_([unmc]?m|px))?"
)
_BY_CHANCE, _FEW_CELLS, _ROUNDING = 1e-4, 10, 0.2
_CLEARLY_MORE = 2.0  # times the variance between repeats


def unread_columns(frame: pd.DataFrame, schema: Schema) -> list[str]:
    """Return the plain columns that a schema does not name."""
    names = (*schema.required, *schema.optional)
    read = {column for name in names for column in matching_columns(name, frame.columns)}
    return plain_columns(frame.drop(columns=list(read))) if len(read) < frame.shape[1] else []


def check_flat(cells: pd.DataFrame, schema: Schema, effect: str) -> None:
    """Refuse to put cells in one plane, for want of `z_um`, if another column gives their depth."""
    for column in () if matching_columns("z_um", cells.columns) else unread_columns(cells, schema):
        if _DEPTH.fullmatch(column_key(column)) and _adds_a_dimension(cells, column):
            mapped = f" If that column is it, in µm, map it with `columns=` z_um={column}."
            raise InputError(
                f"The cells of {cells.attrs['source']} differ in '{column}', but have no 'z_um'. "
                f"Taken as flat, the tissue would make {effect}. "
                f"Give each cell's depth in 'z_um', "
                f"as 0 if they lie in one plane.{mapped * ('plane' not in column_key(column))}"
            )


def _adds_a_dimension(cells: pd.DataFrame, column: str) -> bool:
    """Tell a depth across the plane from one within it, such as that below the pia in a slice."""
    lateral = [c for name in ("x_um", "y_um") for c in matching_columns(name, cells.columns)]
    numbers = cells[[*lateral, column]].apply(pd.to_numeric, errors="coerce").dropna()
    if len(numbers) < _FEW_CELLS or numbers[column].nunique() < 2:
        return bool(cells[column].nunique() > 1)
    centred = (numbers - numbers.mean()).to_numpy(float)
    plane, depths = centred[:, :-1], centred[:, -1]
    left = depths - plane @ np.linalg.lstsq(plane, depths)[0]
    return bool(left.std() > _ROUNDING * depths.std())


def unjoined_groups(
    cells: pd.DataFrame, pairs: tuple[Ints, Ints], distances: Floats, connected: Bools
) -> tuple[Hashable, Bools] | None:
    """Find the finest column whose groups no connection joins, as with slices or animals.

    `pairs` are rows of `cells`. Groups that merely lie apart do not count, since pairs are
    compared at like distances. Returns the column, and which pairs lie within a group.
    """
    pre, post = (rows[connected] for rows in pairs)
    for column, codes in sorted(_groupings(cells, cells.columns), key=lambda it: -it[1].max()):
        if (codes[pre] == codes[post]).all() and len(np.unique(codes[pre])) > 1:
            within = codes[pairs[0]] == codes[pairs[1]]
            near = distances <= np.median(np.nan_to_num(distances[connected]))
            if near.any() and within[near].mean() ** (len(pre) / 2) < _BY_CHANCE:
                return column, within
    return None


def explaining_columns(
    frame: pd.DataFrame, columns: Iterable[str], values: Floats, repeats: Ints
) -> list[str]:
    """Return the columns whose groups differ far more in `values` (row, _) than their members do.

    Rows with the same code in `repeats` are supposed to repeat one measurement.
    """
    if not (groupings := list(_groupings(frame, columns))):
        return []
    from scipy import special

    found, (total, freedom) = [], _scatter(values, repeats)
    for column, codes in groupings:
        within, left = _scatter(values, repeats * (codes.max() + 1) + codes)
        if 0 < left < freedom and within > 0:
            ratio = (total - within) / (freedom - left) / (within / left)
            # Cells may share their noise, so the columns of `values` add no degrees of freedom.
            chance = special.fdtrc(*np.divide([freedom - left, left], values.shape[1]), ratio)
            if ratio > _CLEARLY_MORE and chance < _BY_CHANCE:
                found.append(column)
    return found


def _groupings(frame: pd.DataFrame, columns: Iterable[str]) -> Iterator[tuple[str, Ints]]:
    for column in columns:
        codes, distinct = pd.factorize(frame[column], use_na_sentinel=False)
        if 1 < len(distinct) < len(frame):
            yield column, codes


def _scatter(values: Floats, codes: Ints) -> tuple[float, float]:
    """Return the sum of squares within groups, and its degrees of freedom."""
    means = stimulus_means(values, codes)
    freedom = np.maximum(means.repeats - 1, 0)
    return float(np.nansum(means.variance * freedom)), float(freedom.sum())
