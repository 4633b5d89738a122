"""Tested pairs as people hold them, each brought to one row for each pair."""

import operator
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.arrays import Bools, Floats, Ints, Strings
from olfdata.core.checks import check_range
from olfdata.core.errors import InputError, counted, listing, suggestion, warn
from olfdata.core.labels import are_positions, as_labels
from olfdata.followers.layout import POSITION
from olfdata.tables.columns import matching_columns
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
SOMATA = Schema(
    "cells",
    {},
    {
        "cell": "label",
        **dict.fromkeys(POSITION, "measurement"),
        "animal": "label",
    },
)
# One column of text, as "[x y z]", may stand for the three coordinates.
PACKED_POSITION = Schema("cells", {}, {"position_um": "note"})
_MOST_PAIRS = 30_000_000
_FARTHEST_UM = 20_000
# Units seem mixed if this many times more pairs lie within 1 µm than an even spread puts there.
_MIXED_UNITS = 10
_FEW_DISTANCES = 30  # with fewer they may be bins, of which the first is at 0
_COMPARISONS = {
    ">=": operator.ge,
    "<=": operator.le,
    "!=": operator.ne,
    ">": operator.gt,
    "<": operator.lt,
    "=": operator.eq,
}


def read_pairs(
    pairs: "TableLike | Floats",
    cells: "TableLike | None",
    triggers: str | None,
    by: Sequence[str],
    unit: str | None,
) -> pd.DataFrame:
    """Return `distance_um` and `connected`, and any of `trigger`, `animal`, `unit` and `type`."""
    if cells is not None:
        return _between_cells(pairs, as_frame(cells, "cells"), triggers, by, unit)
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
    is_binned = find_column(frame, "tested") is not None
    table = as_table(frame, COUNTS if is_binned else PAIRS)
    if by:
        table["type"] = _joined([labels_in(frame, name, "by") for name in by], ", ")
    if unit is not None:
        table["unit"] = labels_in(frame, unit, "unit")
    return _from_counts(table) if is_binned else table


def labels_in(frame: pd.DataFrame, name: str, option: str) -> Strings:
    """Return the labels in the column that an option names."""
    return column_values(frame, _named(frame, name, option), "label").astype(str)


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


def _named(frame: pd.DataFrame, name: str, option: str) -> object:
    if (column := name if name in frame else find_column(frame, name)) is None:
        raise InputError(
            f"`{option}=` names '{name}', which is no column of {frame.attrs['source']}. "
            f"{suggestion(name, frame.columns)}"
        )
    return column


def _joined(parts: list[Strings], separator: str) -> Strings:
    first, *others = (pd.Series(part) for part in parts)
    return np.asarray(first.str.cat(others, sep=separator) if others else first, dtype=str)


def _check_size(count: float, remedy: str) -> None:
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
    _check_size(tested.sum(), "Count a sample of the triggers.")
    rows = np.repeat(np.arange(len(table)), tested.astype(int))
    within = np.arange(len(rows)) - (np.cumsum(tested) - tested)[rows]
    return table.iloc[rows].assign(connected=within < connected[rows])


def _between_cells(
    connections: "TableLike | Floats",
    frame: pd.DataFrame,
    triggers: str | None,
    by: Sequence[str],
    unit: str | None,
) -> pd.DataFrame:
    """Pair every trigger with every other cell of its animal or unit, or with those listed."""
    somata, source = as_table(frame, SOMATA), frame.attrs["source"]
    names = pd.Index(somata["cell"] if "cell" in somata else as_labels(np.arange(len(somata))))
    if names.has_duplicates:
        raise InputError(
            f"{source} lists cell {listing(names[names.duplicated()].unique())} more than once. "
            "Give each cell one row, and a name that is unique across animals."
        )
    labels = {"animal": somata["animal"].to_numpy(dtype=str)} if "animal" in somata else {}
    if unit is not None:
        labels["unit"] = labels_in(frame, unit, "unit")
    _check_size(len(names) ** 2 / 10, "Give a part of the cells.")
    tested, connected = _matrices(connections, names, "cell" in somata, source)
    tested &= ~np.eye(len(names), dtype=bool) & _chosen(frame, triggers)[:, np.newaxis]
    for codes in (pd.factorize(values)[0] for values in labels.values()):
        tested &= np.equal.outer(codes, codes)
    _check_size(tested.sum(), "Choose fewer with `triggers=`.")
    if triggers is None and not by:
        _check_silent_cells(tested, connected)
    pre, post = np.nonzero(tested)
    positions = _positions(frame, somata)
    columns = {
        "distance_um": np.linalg.norm(positions[pre] - positions[post], axis=1),
        "connected": connected[pre, post],
        "trigger": names.to_numpy(dtype=str)[pre],
        **{name: values[pre] for name, values in labels.items()},
    }
    if by:
        kinds = _joined([labels_in(frame, name, "by") for name in by], ", ")
        columns["type"] = _joined([kinds[pre], kinds[post]], " → ")
    table = pd.DataFrame(columns, index=pd.RangeIndex(1, len(pre) + 1))
    table.attrs = {"source": f"the pairs of {source}", "position": "pair"}
    return table


def _check_silent_cells(tested: Bools, connected: Bools) -> None:
    """Warn where many cells have no outputs, as when a volume does not hold their axons."""
    trials, outputs = tested.sum(axis=1), (tested & connected).sum(axis=1)
    trials, outputs = trials[trials > 0], outputs[trials > 0]
    silent = int((outputs == 0).sum())
    expected = ((1 - outputs.sum() / max(trials.sum(), 1)) ** trials).sum()
    # Cells at the edge have fewer neighbours than that allows for, hence the wide margin.
    if silent > max(len(trials) / 4, 3 * expected + 10):
        warn(
            f"{silent:,} of {len(trials):,} cells make no connection, where about {expected:,.0f} "
            "would by chance. If their axons are cut or were not traced, the connection "
            "probability is too low: choose the presynaptic cells with `triggers=`."
        )


def _positions(frame: pd.DataFrame, somata: pd.DataFrame) -> Floats:
    if {"x_um", "y_um"} <= set(somata):
        return np.asarray(somata[[axis for axis in POSITION if axis in somata]])
    if (column := find_column(frame, "position_um")) is None:
        raise InputError(
            f"{frame.attrs['source']} gives no positions. It needs x_um, y_um and z_um, or one "
            "column of [x y z] that is mapped with `columns=`, as in position_nm=NAME."
        )
    texts = column_values(frame, column, "label")
    numbers = [re.findall(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?", text) for text in texts]
    for row, found in zip(frame.index, numbers, strict=True):
        if len(found) not in (2, 3) or len(found) != len(numbers[0]):
            raise InputError(f"{place(frame, row)}: '{column}' must hold x, y and z, as [1 2 3].")
    return np.asarray(np.array(numbers, float) * matching_columns("position_um", [column])[column])


def _chosen(frame: pd.DataFrame, condition: str | None) -> Bools:
    if condition is None:
        return np.ones(len(frame), dtype=bool)
    if not (parts := re.fullmatch(rf"\s*(.+?)\s*({'|'.join(_COMPARISONS)})\s*(.+?)\s*", condition)):
        raise InputError(
            f"`triggers=` takes a condition such as 'axon_um>=100', not '{condition}'."
        )
    name, sign, value = parts.groups()
    column, number = _named(frame, name, "triggers"), pd.to_numeric(value, errors="coerce")
    if sign in ("=", "!="):
        chosen = _COMPARISONS[sign](as_labels(frame[column]), value)
    else:
        chosen = _COMPARISONS[sign](column_values(frame, column, "measurement"), number)
    if not chosen.any():
        raise InputError(f"No cell of {frame.attrs['source']} has {condition}. Change `triggers=`.")
    return np.asarray(chosen)


def _matrices(
    connections: "TableLike | Floats", names: pd.Index, named: bool, source: str
) -> tuple[Bools, Bools]:
    """Return which pairs (pre, post) were tested, and which were connected."""
    shape = (len(names), len(names))

    def index_of(labels: object) -> Ints:
        given = as_labels(np.asarray(labels))
        if len(unknown := np.unique(given[(found := names.get_indexer(given)) < 0])):
            hint = "" if named else " Name its cells with `columns=` cell=NAME."
            raise InputError(
                f"The connections name {counted(len(unknown), 'cell')} that {source} lacks: "
                f"{listing(unknown, 3)}.{hint}"
            )
        return np.asarray(found)

    if isinstance(connections, xr.Dataset) and connections.attrs.get("kind") == "connectivity":
        connections = connections["weight"].transpose("pre", "post")
        for dim in EDGES.required if named else ():
            if not are_positions(as_labels(connections[dim].values)):
                connections = connections.isel({dim: np.argsort(index_of(connections[dim]))})
    if isinstance(connections, np.ndarray | xr.DataArray):
        values = np.asarray(connections, dtype=float)
        if values.shape != shape:
            raise InputError(
                f"The matrix has the shape {values.shape}, and {source} has {len(names)} cells. "
                "It needs a row and a column for each, in their order."
            )
        return ~np.isnan(values), np.nan_to_num(values) != 0
    frame = as_frame(connections, "connections")
    if any(find_column(frame, name) is not None for name in EDGES.required):
        edges = as_table(frame, EDGES)
        pre, post = index_of(edges["pre"]), index_of(edges["post"])
        listed, connected = np.zeros((2, *shape), dtype=bool)
        listed[pre, post] = True
        if "connected" not in edges:
            return np.ones(shape, dtype=bool), listed
        connected[pre[edges["connected"]], post[edges["connected"]]] = True
        return listed, connected
    is_cell = names.get_indexer(as_labels(frame.columns.to_numpy())) >= 0
    values = np.full(shape, np.nan)
    # The columns of a file without a header are only counted.
    unheaded = np.array_equal(as_labels(frame.columns), as_labels(np.arange(len(names)) + 1))
    if frame.shape == shape and (
        not named or not is_cell.any() or (unheaded and not is_cell.all())
    ):
        rows, columns, block = np.arange(len(names)), np.arange(len(names)), frame
    elif is_cell.all():
        own_rows = (
            isinstance(connections, pd.DataFrame) and connections.index.isin(frame.columns).all()
        )
        rows = index_of(connections.index if own_rows else frame.columns)
        columns, block = index_of(frame.columns), frame
    elif is_cell[1:].any():
        rows, columns, block = (
            index_of(frame.iloc[:, 0]),
            index_of(frame.columns[1:]),
            frame.iloc[:, 1:],
        )
    else:
        rows = columns = np.empty(0, dtype=int)
    if not len(rows) or len(rows) != len(frame):
        raise InputError(
            f"{frame.attrs['source']} is neither a list of connections (columns 'pre' and 'post'; "
            "see `columns=`) nor a matrix whose header and first column name the cells."
        )
    numbers = [column_values(block, column, "measurement") for column in block.columns]
    values[np.ix_(rows, columns)] = np.column_stack(numbers)
    return _matrices(values, names, named, source)
