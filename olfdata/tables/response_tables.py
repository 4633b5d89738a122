"""Long, wide and transposed tables of responses."""

import functools
from collections.abc import Collection

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.arrays import Ints
from olfdata.core.errors import InputError, counted, listing, warn
from olfdata.core.kinds import make
from olfdata.core.labels import as_labels, integers_if_exact
from olfdata.core.patterns import nan_mean
from olfdata.tables.columns import column_key, is_index_name
from olfdata.tables.groups import unread_columns
from olfdata.tables.response_columns import (
    MEASURES,
    cell_id_column,
    concentration_column,
    describing_columns,
    pooled_columns,
    possible_ids,
    role_column,
    sorts_rows,
    varying_kind_of_cell,
    warn_of_left_out,
    warn_of_odd_names,
    warn_of_pooling,
    with_concentration,
)
from olfdata.tables.schemas import (
    ColumnType,
    Schema,
    as_table,
    column_values,
    find_column,
    measurements,
    place,
)

_LABELS: dict[str, ColumnType] = {
    "stimulus": "label",
    "ratio": "ratio",
    "animal": "label",
    "trial": "label",
}
_KEYS = (*_LABELS, "concentration")
_VARIED = 6
# Sorted cells and a series of mixtures are smooth too, but seldom come in tables this large.
_MANY_STIMULI, _MANY_FRAMES, _SMOOTH = 30, 200, 0.4
_LONG = Schema(
    "responses",
    {"cell": "label", "response": "measurement"},
    {**_LABELS, **dict.fromkeys(MEASURES, "measurement")},
)


def responses_from_table(frame: pd.DataFrame, *, cells_in_rows: bool = False) -> xr.Dataset:
    """Read a frame from `as_frame` as responses, in the order of its rows and columns."""
    if frame.empty:
        raise InputError(f"{frame.attrs['source']} holds no responses: it has no rows of data.")
    if cells_in_rows:
        return _from_transposed(frame)
    if find_column(frame, "cell") is None:
        return _from_wide(frame)
    if find_column(frame, "response") is None:
        raise InputError(
            f"{frame.attrs['source']} has a column 'cell' but none called 'response'. If each row "
            "is a cell and each column a stimulus, use `cells_in_rows=`; otherwise map the column "
            "with `columns=` response=NAME."
        )
    return _from_long(frame)


def responses_to_frame(responses: xr.Dataset) -> pd.DataFrame:
    """Write responses (trial, cell) as the long table that `responses_from_table` reads."""
    trial, cell = np.nonzero(responses["response"].notnull().values)
    columns = {"cell": responses["cell"].values[cell]}
    columns |= {
        n: responses[n].values[trial] for n in _KEYS if n in responses.coords and n != "trial"
    }
    columns["trial"] = trial + 1
    columns |= {
        n: responses[n].values[trial, cell] for n in ("response", *MEASURES) if n in responses
    }
    return pd.DataFrame(columns)


def _from_long(frame: pd.DataFrame) -> xr.Dataset:
    table = with_concentration(as_table(frame, _LONG), frame)
    keys = [name for name in _KEYS if name in table]
    if not {"stimulus", "ratio"} & set(keys):
        raise InputError(
            f"{table.attrs['source']} needs a column 'stimulus' or 'ratio'. Rename one, or map it "
            "with `columns=` stimulus=NAME."
        )
    cell, cells = pd.factorize(table["cell"].to_numpy())
    condition = _groups(
        *(pd.factorize(table[k].to_numpy(), use_na_sentinel=False)[0] for k in keys)
    )
    repeat = _earlier_equals(condition * len(cells) + cell)
    if "trial" in keys and repeat.any():
        row = table.index[repeat.argmax()]
        raise InputError(
            f"{place(table, row)}: cell '{table.at[row, 'cell']}' has a second response in trial "
            f"'{table.at[row, 'trial']}'. Remove it, or add a column 'animal' if it is another's."
        )
    trial, variables = _groups(condition, repeat), {}
    if unread := unread_columns(frame, _LONG):
        repeated = table[["cell", *(key for key in keys if key != "trial")]]
        pooled = pooled_columns(frame, unread, repeated, table[["response"]].to_numpy(), trial)
        warn_of_pooling(frame.attrs["source"], pooled)
    for name in ("response", *MEASURES):
        if name in table:
            variables[name] = np.full((trial.max() + 1, len(cells)), np.nan)
            variables[name][trial, cell] = table[name].to_numpy()
    return _assemble(variables, as_labels(cells), table.iloc[np.unique(trial, True)[1]])


def _groups(*codes: Ints) -> Ints:
    """Number the combinations of some codes in the order in which they first appear."""
    return functools.reduce(lambda a, b: pd.factorize(a * (b.max() + 1) + b)[0], codes)


def _earlier_equals(codes: Ints) -> Ints:
    """Count for each entry how often its code came before."""
    order, counts = np.argsort(codes, kind="stable"), np.empty_like(codes)
    counts[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return counts


def _from_wide(frame: pd.DataFrame) -> xr.Dataset:
    source = frame.attrs["source"]
    labels = with_concentration(as_table(frame, Schema("responses", {}, _LABELS)), frame)
    taken = [find_column(frame, name) for name in _LABELS]
    taken += [concentration_column(frame)] if "concentration" in labels else []
    columns = [column for column in frame.columns if column not in taken]
    others = describing_columns(frame, columns, of_trials=True)
    naming = [labels[name].to_numpy() for name in ("stimulus", "ratio") if name in labels]
    ids = possible_ids(frame, columns, pd.factorize(naming[0])[0]) if naming else []
    others = list(dict.fromkeys([*others, *ids]))
    cells = [column for column in columns if column not in others]
    # Beside one column of values, names that recur for each stimulus are cells and not repeats.
    has_response = find_column(frame, "response") is not None
    named = cell_id_column(columns) or varying_kind_of_cell(frame, columns)
    if named := named or (ids[0] if ids and (len(cells) == 1 or has_response) else None):
        raise InputError(
            f"{source}: column '{named}' seems to name cells. If each row is one response, map "
            f"`columns=` cell={named} and response=NAME; if each row is a cell, use "
            "`cells_in_rows=`; if it names something else, drop it with `exclude=`."
        )
    if has_response and (len(cells) > 1 or any(sorts_rows(frame, column) for column in others)):
        raise InputError(
            f"{source} has a column 'response' but none called 'cell'. Map the one that names the "
            "cells with `columns=` cell=NAME or, if it holds one cell, drop the others with "
            f"`exclude=`. It has {listing(frame.columns, 12)}."
        )
    if others and not naming:
        raise InputError(_unlabelled(source, others[0]))
    responses = _assemble({"response": _matrix(frame, cells)}, as_labels(cells), labels)
    if not len(labels.columns) and _are_counted(cells):
        _check_bare(responses["response"].values, source)
    warn_of_odd_names(source, cells)
    repeated = labels.drop(columns="trial", errors="ignore")
    pooled = pooled_columns(frame, others, repeated, responses["response"].values)
    warn_of_pooling(source, pooled)
    return _noting_left_out(responses, others, frame, pooled)


def _are_counted(columns: list[str]) -> bool:
    """Tell the names that the columns of a file without a header are given."""
    return columns == [str(number + 1) for number in range(len(columns))]


def _check_bare(values: np.ndarray, source: str) -> None:
    """Question a table that names neither axis, the more so if it runs on as traces do."""
    rows, columns = values.shape
    frames, traces = "", "cell,time"
    if min(rows, columns) >= _MANY_STIMULI and _is_smooth(values.T):
        frames = " Yet neighbouring columns are alike, as frames are."
    elif rows >= _MANY_FRAMES and _is_smooth(values):
        frames, traces = " Yet neighbouring rows are alike, as frames are.", "time,cell"
    warn(
        f"{source} names neither stimuli nor cells, so its {rows:,} rows were taken as stimuli and "
        f"its {columns:,} columns as cells.{frames} If that is wrong, the results mean nothing. "
        f"Name its axes with `dims=`: stimulus,cell for responses, or {traces} for traces."
    )


def _is_smooth(values: np.ndarray) -> bool:
    """Tell whether each row is much like the next, in what it does not share with all."""
    own = np.nan_to_num(values - nan_mean(values))
    return bool(np.sum(own[1:] * own[:-1]) > _SMOOTH * np.sum(own**2))


def _unlabelled(source: str, column: str) -> str:
    if is_index_name(column):
        return (
            f"{source}: the first column has no name, so its rows could be stimuli or cells. Use "
            f"`cells_in_rows=` for cells, or `columns=` stimulus={column} for stimuli."
        )
    return (
        f"{source} has no column 'stimulus' or 'ratio', and '{column}' does not look like a cell. "
        f"If it names the stimuli, map it with `columns=` stimulus={column} or ratio={column}; if "
        "it names cells, use `cells_in_rows=`; if the rows are frames, give `dims=` time,cell; "
        "otherwise drop it with `exclude=`."
    )


def _from_transposed(frame: pd.DataFrame) -> xr.Dataset:
    named = find_column(frame, "cell") or cell_id_column(list(frame.columns))
    ids = frame.columns[0] if named is None else named
    if column_key(ids) in ("stimulus", "ratio"):
        warn(
            f"{frame.attrs['source']}: its rows are read as cells, although the first column is "
            f"headed '{ids}'. If each row is a stimulus, leave out `cells_in_rows=`."
        )
    columns = [column for column in frame.columns if column != ids]
    others = describing_columns(frame, columns, of_trials=False, of_cells=True)
    columns = [column for column in columns if column not in others]
    # The table reader numbers repeated headers as "name [2]"; here they are repeated trials.
    stimuli = pd.Series(as_labels(columns), dtype=object).str.replace(r" \[\d+\]$", "", regex=True)
    cells, values = column_values(frame, ids, "label"), _matrix(frame, columns)
    if _are_counted(list(frame.columns)) and (pd.to_numeric(cells, errors="coerce") % 1 > 0).any():
        warn(
            f"{frame.attrs['source']} has no header, and its first column ({listing(cells, 2)}) "
            "was taken to name the cells. If it holds responses, a stimulus is lost: give `dims=` "
            "cell,stimulus in place of `cells_in_rows=`, or cell,time for traces."
        )
    keys = {name: c for name in ("animal", "trial") if (c := role_column(others, name)) is not None}
    if not keys or pd.Index(cells).is_unique:
        responses = _assemble({"response": values.T}, cells, pd.DataFrame({"stimulus": stimuli}))
        return _noting_left_out(responses, others, frame)
    # A row for each cell and trial, or for each cell and animal.
    rows = {name: column_values(frame, column, "label") for name, column in keys.items()}
    if (twice := pd.DataFrame(rows | {"cell": cells}).duplicated()).any():
        raise InputError(
            f"{place(frame, frame.index[twice.idxmax()])}: an earlier row has the same "
            f"{listing([ids, *keys.values()])}. Give each cell its own name."
        )
    if stimuli.duplicated().any():
        rows.pop("trial", None)  # repeats are then counted in their order
    long = pd.DataFrame(
        {n: np.repeat(v, len(columns)) for n, v in (rows | {"cell": cells}).items()}
    )
    long = long.assign(stimulus=np.tile(stimuli, len(cells)), response=values.ravel())
    long.attrs = frame.attrs
    return _noting_left_out(_from_long(long), [c for c in others if c not in keys.values()], frame)


def _noting_left_out(
    responses: xr.Dataset, columns: list[str], frame: pd.DataFrame, told: Collection[str] = ()
) -> xr.Dataset:
    """Record the columns that hold no responses, and name those of which the user has not heard."""
    known = {*frame.attrs.get("no_cells", ()), *told}
    warn_of_left_out(frame.attrs["source"], [c for c in columns if c not in known])
    responses.encoding["left_out"] = columns
    return responses


def _matrix(frame: pd.DataFrame, columns: list[str]) -> np.ndarray:
    if not columns:
        raise InputError(f"{frame.attrs['source']} has labels but no column of responses.")
    try:
        return measurements(frame, columns)
    except InputError as error:
        raise InputError(
            f"{error} If the column holds no responses, drop it with `exclude=`; if it names the "
            "stimuli, map it with `columns=` stimulus=NAME; if it names cells, use "
            "`cells_in_rows=`."
        ) from None


def _assemble(
    variables: dict[str, np.ndarray], cells: np.ndarray, trials: pd.DataFrame
) -> xr.Dataset:
    repeated = pd.unique(cells[pd.Index(cells).duplicated()])
    if len(repeated):
        raise InputError(f"The cells {listing(repeated)} are listed twice. Give each its own name.")
    _check_copies(variables["response"], trials)
    coords: dict[str, object] = {"cell": integers_if_exact(cells)}
    coords |= {n: ("trial", as_labels(trials[n])) for n in ("stimulus", "animal") if n in trials}
    if "concentration" in trials:
        coords["concentration"] = ("trial", trials["concentration"].to_numpy())
    if "ratio" in trials:
        coords["ratio"] = ("trial", trials["ratio"].to_numpy(), {"units": "%"})
    return make("responses", {n: (("trial", "cell"), v) for n, v in variables.items()}, coords)


def _check_copies(values: np.ndarray, trials: pd.DataFrame) -> None:
    """Warn of repeats that agree in every cell, as where rows were pasted twice."""
    names = [name for name in ("stimulus", "ratio") if name in trials]
    if not names or "source" not in trials.attrs:
        return
    labels = zip(*(as_labels(trials[name].to_numpy()) for name in names), strict=True)
    # Calls of 0 and 1, and small counts, can agree by chance.
    varied = (np.diff(np.sort(values)) > 0).sum(axis=1) + 1 >= _VARIED
    rows = [
        (own, row.tobytes()) for own, row, kept in zip(labels, values, varied, strict=True) if kept
    ]
    copies = len(rows) - len(set(rows))
    if copies:
        warn(
            f"{trials.attrs['source']} has {counted(copies, 'trial')} with exactly the responses "
            "of an earlier one. Copies count as repeats without noise, so too much looks "
            "significant. Remove them."
        )
