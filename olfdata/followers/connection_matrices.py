"""A list or matrix of connections, as which pairs of cells were tested and connected."""

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.arrays import Bools, Floats, Ints, Strings
from olfdata.core.errors import InputError, counted, listing, warn
from olfdata.core.labels import are_positions, are_shuffled_numbers, as_labels
from olfdata.followers.pair_tables import EDGES
from olfdata.tables.schemas import (
    TableLike,
    as_frame,
    as_table,
    column_values,
    find_column,
)
from olfdata.tables.verdicts import negative_code, verdicts_of

_CLEARLY_NEARER = 4.0  # standard errors


def as_matrices(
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
