"""Tested pairs from a list or matrix of connections, and a table of their cells."""

import operator
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.arrays import Bools, Floats, Ints, Strings
from olfdata.core.errors import InputError, counted, listing, warn
from olfdata.core.labels import are_positions, are_shuffled_numbers, as_labels
from olfdata.followers.layout import POSITION
from olfdata.followers.pair_tables import EDGES, check_size, joined, labels_in, named_column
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
from olfdata.tables.verdicts import negative_code, verdicts_of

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
_CLEARLY_NEARER = 4.0  # standard errors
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
    tested, connected = _matrices(connections, names, "cell" in somata, positions, source)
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


def _matrices(
    connections: "TableLike | Floats", names: pd.Index, named: bool, positions: Floats, source: str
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

    labels: list[Strings] = []
    if isinstance(connections, xr.Dataset) and connections.attrs.get("kind") == "connectivity":
        connections = connections["weight"].transpose("pre", "post")
        labels = [as_labels(connections[dim].values) for dim in EDGES.required if named]
    if isinstance(connections, np.ndarray | xr.DataArray):
        values = np.asarray(connections, dtype=float)
        # An axis without names of its own is in the order of the other.
        naming = [own for own in labels if not are_positions(own)]
        if naming and set(labels[0]) == set(labels[1]):
            naming = labels
        orders = [np.argsort(index_of(own)) for own in naming]
        if values.shape != shape:
            raise InputError(
                f"The matrix has the shape {values.shape}, and {source} has {len(names)} cells. "
                "It needs a row and a column for each, in their order."
            )
        if orders:
            return _flags(values[np.ix_(orders[0], orders[-1])])
        return _flags(_in_order(values, names, positions, source, by_number=False))
    frame = as_frame(connections, "connections")
    ends = [find_column(frame, name) for name in EDGES.required]
    # In the corner of a matrix, "pre" only says what its rows are.
    is_matrix = ends == [frame.columns[0], None] and as_labels(frame.columns[-1:])[0] in names
    if not is_matrix and ends != [None, None]:
        edges = as_table(frame, EDGES)
        pre, post = index_of(edges["pre"]), index_of(edges["post"])
        listed, connected = np.zeros((2, *shape), dtype=bool)
        marked, lists_tested = verdicts_of(frame)
        listed[pre, post], connected[pre[marked], post[marked]] = True, True
        if lists_tested is None and listed.sum() < len(names) * (len(names) - 1):
            raise InputError(
                f"{frame.attrs['source']} does not show which pairs were tested. If those that it "
                "lists were, add a column 'connected'; if all were, remove its unconnected rows."
            )
        return listed if lists_tested else np.ones(shape, dtype=bool), connected
    is_cell = names.get_indexer(as_labels(frame.columns.to_numpy())) >= 0
    values = np.full(shape, np.nan)
    # The columns of a file without a header are only counted.
    unheaded = np.array_equal(as_labels(frame.columns), as_labels(np.arange(len(names)) + 1))
    index = connections.index if isinstance(connections, pd.DataFrame) else None
    own_rows = index is not None and index.isin(frame.columns).all()
    bare = not named or not is_cell.any() or (unheaded and not (own_rows and is_cell.all()))
    if frame.shape == shape and bare:
        values = np.column_stack([column_values(frame, name, "measurement") for name in frame])
        return _flags(_in_order(values, names, positions, source, by_number=bool(is_cell.all())))
    if is_cell.all():
        rows = index_of(index if own_rows else frame.columns)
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
    return _flags(values)


def _flags(values: Floats) -> tuple[Bools, Bools]:
    if doubt := negative_code(values, "The matrix of connections"):
        raise InputError(f"{doubt} Leave those empty; or, for inhibition, give the weights' sizes.")
    return ~np.isnan(values), np.nan_to_num(values) != 0


def _in_order(
    values: Floats, names: pd.Index, positions: Floats, source: str, *, by_number: bool
) -> Floats:
    """Bring a matrix that names no cells into the order of their table.

    Where the table numbers its cells out of order, the matrix may follow its rows or its numbers.
    The wrong one scatters the connections, and `by_number` decides only where neither clearly does.
    """
    if not are_shuffled_numbers(names):
        return values
    rows = np.argsort(names.to_numpy(dtype=np.int64))
    pre, post = np.nonzero(np.triu(_flags(values)[1] | _flags(values.T)[1], 1))
    by_row, numbered = (
        np.linalg.norm(own[pre] - own[post], axis=1) for own in (positions, positions[rows])
    )
    nearer = np.nan_to_num(by_row - numbered)
    if abs(nearer.sum()) > _CLEARLY_NEARER * np.linalg.norm(nearer):
        by_number = bool(nearer.sum() > 0)
    else:
        ways = ["the table's rows", "the cells' numbers"]
        warn(
            f"The matrix names no cells, and {source} numbers them out of order. It was taken to "
            f"follow {ways[by_number]}. If it follows {ways[not by_number]}, the length constant "
            "is too long: name the cells in its header and first column."
        )
    return values[np.ix_(np.argsort(rows), np.argsort(rows))] if by_number else values
