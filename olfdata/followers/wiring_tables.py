"""Tested pairs from a list or matrix of connections, and a table of their cells."""

import operator
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from olfdata.core.arrays import Bools, Floats
from olfdata.core.errors import InputError, counted, listing, warn
from olfdata.core.labels import as_labels
from olfdata.followers.connection_matrices import as_matrices
from olfdata.followers.layout import POSITION
from olfdata.followers.pair_tables import check_size, joined, labels_in, named_column
from olfdata.tables.columns import matching_columns
from olfdata.tables.groups import check_flat, unjoined_groups, unread_columns
from olfdata.tables.schemas import (
    Schema,
    TableLike,
    as_frame,
    as_table,
    column_values,
    find_column,
    place,
)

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
_MOST_PLANES, _FEW_CONNECTIONS, _FEW_LAYERS = 20, 15, 4
_COMPARISONS = {
    ">=": operator.ge,
    "<=": operator.le,
    "!=": operator.ne,
    ">": operator.gt,
    "<": operator.lt,
    "=": operator.eq,
}


def between_cells(
    connections: "TableLike | Floats",
    cells: TableLike,
    triggers: str | None,
    by: Sequence[str],
    unit: str | None,
) -> pd.DataFrame:
    """Pair every trigger with every other cell of its animal or unit, or with those listed."""
    frame = as_frame(cells, "cells")
    somata, source = as_table(frame, SOMATA), frame.attrs["source"]
    names = pd.Index(somata["cell"] if "cell" in somata else as_labels(np.arange(len(somata))))
    if names.has_duplicates:
        raise InputError(
            f"{source} lists cell {listing(names[names.duplicated()].unique())} more than once. "
            "Give each cell one row, and a name that is unique across animals. Spreadsheets round "
            "ids of over 15 digits, unless they are kept as text."
        )
    labels = {"animal": somata["animal"].to_numpy(dtype=str)} if "animal" in somata else {}
    if unit is not None:
        labels["unit"] = labels_in(frame, unit, "unit")
    check_size(len(names) ** 2 / 10, "Give a part of the cells.")
    positions = _positions(frame, somata)
    tested, connected = as_matrices(connections, names, "cell" in somata, positions, source)
    all_count = tested.sum() >= len(names) * (len(names) - 1)
    if undirected := _why_undirected(connected, all_count):
        tested, connected = tested | tested.T, connected | connected.T
    tested &= ~np.eye(len(names), dtype=bool) & _chosen(frame, triggers)[:, np.newaxis]
    for codes in (pd.factorize(values)[0] for values in labels.values()):
        tested &= np.equal.outer(codes, codes)
    if undirected:
        tested &= ~np.tril(tested.T)
        warn(
            f"Every connection {undirected}, so they were taken to have no direction, and each "
            "pair counts once. The probability is that of a pair's being connected."
        )
    check_size(tested.sum(), "Choose fewer with `triggers=`.")
    positions = _without_placeholders(positions, tested, source)
    pre, post = np.nonzero(tested)
    distances = np.linalg.norm(positions[pre] - positions[post], axis=1)
    unread = frame[[column for column in unread_columns(frame, SOMATA) if column not in by]]
    if all_count and (apart := unjoined_groups(unread, (pre, post), distances, connected[tested])):
        column, within = apart
        warn(
            f"No connection joins cells that differ in '{column}' of {source}, so only pairs "
            f"within one count as tested. `unit=` {column} says so; to count all, remove it."
        )
        tested[pre[~within], post[~within]] = False
        pre, post, distances = pre[within], post[within], distances[within]
    if triggers is None and not by and not undirected:
        _check_silent_cells(tested, connected)
    columns = {
        "distance_um": distances,
        "connected": connected[pre, post],
        "trigger": names.to_numpy(dtype=str)[pre],
        **{name: values[pre] for name, values in labels.items()},
    }
    if by:
        kinds = joined([labels_in(frame, name, "by") for name in by], ", ")
        columns["type"] = joined([kinds[pre], kinds[post]], " → ")
    table = pd.DataFrame(columns, index=pd.RangeIndex(1, len(pre) + 1))
    table.attrs = {"source": f"the pairs of {source}", "position": "pair"}
    return table


def _why_undirected(connected: Bools, all_count: bool) -> str:
    """Say so if connections always come in both directions, or only in the order of the cells."""
    pre, post = np.nonzero(connected & ~np.eye(len(connected), dtype=bool))
    if len(pre) < _FEW_CONNECTIONS:
        return ""
    if connected[post, pre].all():
        return "is listed both ways"
    # Through a few layers they also run one way, but not in long chains.
    ends = post
    for _ in range(_FEW_LAYERS - 1):
        ends = post[np.isin(pre, ends)]
    one_way = all_count and len(ends) and len(np.unique(pre < post)) == 1
    return "runs the same way through the table of cells" if one_way else ""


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
        check_flat(frame, SOMATA, "the probability too low")
        _check_depths(somata, frame.attrs["source"])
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


def _without_placeholders(positions: Floats, tested: Bools, source: str) -> Floats:
    """Take the position away from cells that share one such as (0, 0, 0) with several others."""
    level = np.flatnonzero((positions == positions[:, :1]).all(axis=1))
    alike = np.equal.outer(positions[level, 0], positions[level, 0]) & tested[np.ix_(level, level)]
    if not len(shared := level[(alike | alike.T).sum(axis=1) >= 2]):
        return positions
    warn(
        f"{source} puts {counted(len(shared), 'cell')} at {positions[shared[0], 0]:g} on every "
        "axis, which was read as no position."
    )
    return np.where(np.isin(np.arange(len(positions)), shared)[:, np.newaxis], np.nan, positions)


def _check_depths(somata: pd.DataFrame, source: str) -> None:
    """Warn of depths that run 0, 1, 2 and so on, beside x and y that are not rounded so."""
    depths = np.unique(somata["z_um"].dropna()) if "z_um" in somata else np.empty(0)
    if not 1 < len(depths) <= _MOST_PLANES or not (somata["x_um"] % 1 > 0).any():
        return
    if depths[0] in (0, 1) and (np.diff(depths) == 1).all():
        warn(
            f"The depths in {source} are the whole numbers from {depths[0]:g} to {depths[-1]:g}. "
            "If they count planes, distances are too short and the peak probability is too low: "
            "multiply them by the planes' spacing in µm."
        )


def _chosen(frame: pd.DataFrame, condition: str | None) -> Bools:
    if condition is None:
        return np.ones(len(frame), dtype=bool)
    if not (parts := re.fullmatch(rf"\s*(.+?)\s*({'|'.join(_COMPARISONS)})\s*(.+?)\s*", condition)):
        raise InputError(
            f"`triggers=` takes a condition such as 'axon_um>=100', not '{condition}'."
        )
    name, sign, value = parts.groups()
    column, number = named_column(frame, name, "triggers"), pd.to_numeric(value, errors="coerce")
    if sign in ("=", "!="):
        chosen = _COMPARISONS[sign](as_labels(frame[column]), value)
    else:
        chosen = _COMPARISONS[sign](column_values(frame, column, "measurement"), number)
    if not chosen.any():
        raise InputError(f"No cell of {frame.attrs['source']} has {condition}. Change `triggers=`.")
    return np.asarray(chosen)
