"""What else a table of stimuli says of its trials: a concentration, and columns of its own."""

import pandas as pd
import xarray as xr

from olfdata.tables.groups import unread_columns
from olfdata.tables.response_columns import pooled_columns, warn_of_pooling, with_concentration
from olfdata.tables.schemas import Schema

_NAMING = ("stimulus", "ratio")


class _Unread:
    """Holds a table among another's attributes, which pandas would copy and compare."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame

    def __deepcopy__(self, _: object) -> "_Unread":
        return self


def with_conditions(table: pd.DataFrame, given: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    """Give a checked table the concentrations of the one `given`, and remember its other columns.

    The two have the same rows in the same order.
    """
    if table.columns.intersection(_NAMING).empty or not (others := unread_columns(given, schema)):
        return table
    table = with_concentration(table, given)
    if table.index.is_unique:
        table.attrs["conditions"] = _Unread(given[others].set_axis(table.index))
    return table


def check_repeats(responses: xr.Dataset, onsets: pd.DataFrame) -> None:
    """Point out the unread columns in which the repeats of a stimulus differ."""
    if "conditions" not in onsets.attrs:
        return
    frame, values = onsets.attrs["conditions"].frame, None
    if "onset_s" in onsets and "onset_s" in responses.coords and onsets["onset_s"].is_unique:
        rows = pd.Index(onsets["onset_s"]).get_indexer(responses["onset_s"].values)
        if (rows >= 0).all():
            onsets, values = onsets.iloc[rows], responses["response"].transpose("trial", ...).values
    keys = onsets[[name for name in (*_NAMING, "concentration") if name in onsets]]
    pooled = pooled_columns(frame.loc[onsets.index], list(frame), keys, values)
    warn_of_pooling(frame.attrs["source"], pooled)
