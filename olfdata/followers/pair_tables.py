"""Tested pairs, listed or counted in bins, brought to one row for each pair."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from olfdata.core.arrays import Floats, Strings
from olfdata.core.checks import check_range
from olfdata.core.errors import InputError, suggestion, warn
from olfdata.tables.columns import column_key, is_index_name, matching_columns
from olfdata.tables.schemas import (
    Schema,
    TableLike,
    as_frame,
    as_table,
    column_values,
    find_column,
    place,
)

PAIRS = Schema(
    "pairs",
    {"distance_um": "measurement", "connected": "flag"},
    {"trigger": "label", "animal": "label"},
)
COUNTS = Schema(
    "pairs",
    {"tested": "number", "connected": "number"},
    {**PAIRS.optional, **dict.fromkeys(("distance_um", "from_um", "to_um"), "measurement")},
)
EDGES = Schema("connections", {"pre": "label", "post": "label"}, {"connected": "flag"})
_MOST_PAIRS = 30_000_000
_FARTHEST_UM = 20_000
# Units seem mixed if this many times more pairs lie within 1 µm than an even spread puts there.
_MIXED_UNITS = 10
_FEW_DISTANCES = 30  # with fewer they may be bins, of which the first is at 0
_FEW_CONNECTIONS = 15  # at distinct distances; fewer could all come twice by chance


def read_pairs(
    pairs: "TableLike | Floats",
    triggers: str | None,
    by: Sequence[str],
    unit: str | None,
) -> pd.DataFrame:
    """Return `distance_um` and `connected`, and any of `trigger`, `animal`, `unit` and `type`."""
    if triggers is not None:
        raise InputError("`triggers=` chooses among `cells=`. Give those too, or use `where=`.")
    if isinstance(pairs, np.ndarray):
        raise InputError("A connection matrix needs the cells' positions: give `cells=`.")
    frame = as_frame(pairs, "pairs")
    if all(matching_columns(name, frame.columns) for name in EDGES.required) and not any(
        matching_columns("distance_um", frame.columns)
    ):
        raise InputError(
            f"{frame.attrs['source']} lists connections without distances. Give the cells' "
            "positions with `cells=`, or map a column with `columns=` distance_um=NAME."
        )
    frame = _with_plain_counts(frame)
    is_binned = find_column(frame, "tested") is not None
    table = as_table(frame, COUNTS if is_binned else PAIRS)
    if is_binned and "%" in str(find_column(frame, "connected")):
        table["connected"] = np.rint(table["connected"] * table["tested"] / 100)
    if by:
        table["type"] = joined([labels_in(frame, name, "by") for name in by], ", ")
    if unit is not None:
        table["unit"] = labels_in(frame, unit, "unit")
    return _from_counts(table) if is_binned else _without_copies(table, frame)


def _with_plain_counts(frame: pd.DataFrame) -> pd.DataFrame:
    """Read `n_tested` as `tested` beside counts. Beside a yes or no it may well count sweeps."""
    named = {c: key[2:] for c in frame if (key := column_key(c)) in ("n_tested", "n_connected")}
    if not named or any(matching_columns(name, frame.columns) for name in named.values()):
        return frame
    plain = frame.rename(columns=named)
    column = find_column(plain, "connected")
    are_counts = column is not None and (pd.to_numeric(plain[column], errors="coerce") > 1).any()
    return plain if are_counts else frame


def _without_copies(table: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """Undo the pasting of a whole table several times, which would narrow the intervals.

    The two directions of a pair share a distance too, but not every outcome.
    """
    counts = table["distance_um"][table["connected"]].value_counts().to_numpy()
    if len(counts) < _FEW_CONNECTIONS or np.gcd.reduce(counts) == 1:
        return table
    columns = [column for column in frame if not is_index_name(str(column))]
    alike = frame.groupby(columns, dropna=False, sort=False)
    if (copies := int(np.gcd.reduce(alike.size().to_numpy()))) == 1:
        return table
    warn(
        f"Every row of {frame.attrs['source']} occurs {copies} times, as if it were pasted again "
        "or listed symmetric connections both ways. Each was counted once, since copies would "
        "make the intervals too narrow."
    )
    return table[alike.cumcount().to_numpy() % copies == 0]


def labels_in(frame: pd.DataFrame, name: str, option: str) -> Strings:
    """Return the labels in the column that an option names."""
    return column_values(frame, named_column(frame, name, option), "label").astype(str)


def with_distances(table: pd.DataFrame) -> pd.DataFrame:
    """Check `distance_um`, and leave out the rows that have none."""
    for row in table.index[table["distance_um"] < 0][:1]:
        raise InputError(f"{place(table, row)}: the distance is negative. Correct it.")
    if 0 < (farthest := table["distance_um"].max()) < 1:
        raise InputError(
            f"The distances in {table.attrs['source']} reach only {farthest:.3g} µm, which is less "
            "than a cell. Name their unit in the column: distance_m or distance_mm."
        )
    distances = table["distance_um"].to_numpy()
    tiny = np.count_nonzero((distances > 0) & (distances < 1)) / max(len(table), 1)
    if farthest > _FARTHEST_UM or (tiny > 0.02 and tiny * farthest > _MIXED_UNITS):
        sign, error = f"reach {farthest:,.0f} µm", "nm, lengths are 1,000 times too large"
        if farthest <= _FARTHEST_UM:
            sign, error = f"are under 1 µm in {tiny:.0%} of the pairs", "mm, lengths are too long"
        warn(
            f"The distances in {table.attrs['source']} {sign}. If those are in {error}: give all "
            "in one unit, and name it in the column, as in distance_nm."
        )
    missing, zeros, why = np.isnan(distances), np.count_nonzero(distances == 0), ""
    others = table["distance_um"].value_counts().drop(0) if zeros else pd.Series()
    if len(others) >= _FEW_DISTANCES and zeros > 5 * others.max():
        missing, why = missing | (distances == 0), f" ({zeros:,} give exactly 0, as not measured)"
    if not missing.any():
        return table
    warn(f"Left out {missing.sum():,} of {len(table):,} pairs, which have no distance{why}.")
    return table[~missing]


def beyond(table: pd.DataFrame, exclude_um: float) -> pd.DataFrame:
    """Leave out the rows that are nearer than `exclude_um`."""
    check_range("exclude_um", exclude_um, 0)
    return table[table["distance_um"] >= exclude_um] if exclude_um else table


def named_column(frame: pd.DataFrame, name: str, option: str) -> object:
    """Return the column that an option names."""
    if (column := name if name in frame else find_column(frame, name)) is None:
        raise InputError(
            f"`{option}=` names '{name}', which is no column of {frame.attrs['source']}. "
            f"{suggestion(name, frame.columns)}"
        )
    return column


def joined(parts: list[Strings], separator: str) -> Strings:
    """Join columns of labels row by row."""
    first, *others = (pd.Series(part) for part in parts)
    return np.asarray(first.str.cat(others, sep=separator) if others else first, dtype=str)


def check_size(count: float, remedy: str) -> None:
    """Refuse more pairs than memory is likely to hold."""
    if count > _MOST_PAIRS:
        raise InputError(f"{count:,.0f} pairs are more than the {_MOST_PAIRS:,} that fit. {remedy}")


def _from_counts(table: pd.DataFrame) -> pd.DataFrame:
    tested, connected = table["tested"].to_numpy(), table["connected"].to_numpy()
    for row in table.index[
        (connected < 0) | (connected > tested) | (connected % 1 + tested % 1 > 0)
    ]:
        raise InputError(
            f"{place(table, row)}: 'tested' and 'connected' must be whole counts, with no more "
            "pairs connected than tested."
        )
    if "distance_um" not in table:
        if not {"from_um", "to_um"} <= set(table):
            raise InputError(
                f"{table.attrs['source']} counts pairs, but gives no distances. Add 'distance_um' "
                "(each bin's middle), or 'from_um' and 'to_um'."
            )
        table["distance_um"] = (table["from_um"] + table["to_um"]) / 2
    check_size(tested.sum(), "Count a sample of the triggers.")
    rows = np.repeat(np.arange(len(table)), tested.astype(int))
    within = np.arange(len(rows)) - (np.cumsum(tested) - tested)[rows]
    return table.iloc[rows].assign(connected=within < connected[rows])
