"""Long, wide and transposed tables of responses."""

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.columns import as_labels, integers_if_exact
from olfdata.core.errors import InputError, listing
from olfdata.core.kinds import make
from olfdata.core.tables import ColumnType, Schema, as_table, column_values, find_column, place

_LABELS: dict[str, ColumnType] = {
    "stimulus": "label",
    "ratio": "ratio",
    "animal": "label",
    "trial": "label",
}
_LONG = Schema(
    "responses", {"cell": "label", "response": "measurement"}, {**_LABELS, "p_value": "measurement"}
)
# What the table reader, or pandas, calls a first column that has no name.
_UNNAMED = ("column_1", "Unnamed: 0", "")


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
    return _from_long(as_table(frame, _LONG))


def responses_to_frame(responses: xr.Dataset) -> pd.DataFrame:
    """Write responses (trial, cell) as the long table that `responses_from_table` reads."""
    trial, cell = np.nonzero(responses["response"].notnull().values)
    columns = {"cell": responses["cell"].values[cell]}
    columns |= {
        n: responses[n].values[trial] for n in _LABELS if n in responses.coords and n != "trial"
    }
    columns["trial"] = trial + 1
    columns |= {
        n: responses[n].values[trial, cell] for n in ("response", "p_value") if n in responses
    }
    return pd.DataFrame(columns)


def _from_long(table: pd.DataFrame) -> xr.Dataset:
    keys = [name for name in _LABELS if name in table]
    if not {"stimulus", "ratio"} & set(keys):
        raise InputError(
            f"{table.attrs['source']} needs a column 'stimulus' or 'ratio'. Rename one, or map it "
            "with `columns=` stimulus=NAME."
        )
    repeat = table.groupby([*keys, "cell"], sort=False, dropna=False).cumcount()
    if "trial" in keys and repeat.any():
        row = repeat.idxmax()
        raise InputError(
            f"{place(table, row)}: cell '{table.at[row, 'cell']}' has a second response in trial "
            f"'{table.at[row, 'trial']}'. Remove it, or add a column 'animal' if it is another's."
        )
    trial = (
        table.assign(repeat=repeat).groupby([*keys, "repeat"], sort=False, dropna=False).ngroup()
    )
    cell, cells = pd.factorize(table["cell"])
    variables = {}
    for name in ("response", "p_value"):
        if name in table:
            variables[name] = np.full((trial.max() + 1, len(cells)), np.nan)
            variables[name][trial, cell] = table[name]
    return _assemble(variables, as_labels(cells), table[~trial.duplicated()])


def _from_wide(frame: pd.DataFrame) -> xr.Dataset:
    first = frame.columns[0]
    if first in _UNNAMED and find_column(frame, "stimulus") is find_column(frame, "ratio") is None:
        raise InputError(
            f"{frame.attrs['source']}: the first column has no name, so its rows could be stimuli "
            "or cells. Use `cells_in_rows=` for cells, or `columns=` stimulus=column_1 for stimuli."
        )
    labels = as_table(frame, Schema("responses", {}, _LABELS))
    taken = [find_column(frame, name) for name in _LABELS]
    cells = [c for c in frame.columns if c not in taken and c not in _UNNAMED]
    return _assemble({"response": _matrix(frame, cells)}, as_labels(cells), labels)


def _from_transposed(frame: pd.DataFrame) -> xr.Dataset:
    cells, columns = column_values(frame, frame.columns[0], "label"), list(frame.columns[1:])
    # The table reader numbers repeated headers as "name [2]"; here they are repeated trials.
    stimuli = pd.Series(as_labels(columns), dtype=object).str.replace(r" \[\d+\]$", "", regex=True)
    return _assemble(
        {"response": _matrix(frame, columns).T}, cells, pd.DataFrame({"stimulus": stimuli})
    )


def _matrix(frame: pd.DataFrame, columns: list[str]) -> np.ndarray:
    if not columns:
        raise InputError(f"{frame.attrs['source']} has labels but no column of responses.")
    try:
        return np.column_stack([column_values(frame, c, "measurement") for c in columns])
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
    coords: dict[str, object] = {"cell": integers_if_exact(cells)}
    coords |= {n: ("trial", as_labels(trials[n])) for n in ("stimulus", "animal") if n in trials}
    if "ratio" in trials:
        coords["ratio"] = ("trial", trials["ratio"].to_numpy(), {"units": "%"})
    return make("responses", {n: (("trial", "cell"), v) for n, v in variables.items()}, coords)
