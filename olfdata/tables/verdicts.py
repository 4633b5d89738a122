"""Lists of connections that also hold the pairs which were tested in vain."""

import re

import pandas as pd

from olfdata.core.errors import InputError
from olfdata.tables.columns import column_key
from olfdata.tables.schemas import Schema, as_table, column_values, find_column

_CONNECTED = Schema("connections", {}, {"connected": "flag"})
_VERDICT = re.compile(r"(is_?)?(signif\w*|sig|partner|follower|respon(der|ds|sive)|detected)")


def connected_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """Keep the rows that a column `connected` marks, and refuse to ignore one that seems to."""
    if find_column(frame, "connected") is not None:
        verdicts = as_table(frame, _CONNECTED)
        return frame[verdicts["connected"].to_numpy()] if "connected" in verdicts else frame
    for column in frame.columns:
        if _VERDICT.fullmatch(column_key(column)):
            try:
                marked = column_values(frame, column, "flag")
            except InputError:
                continue
            if not marked.all():
                raise InputError(
                    f"Every row of {frame.attrs['source']} would count as a connection, yet "
                    f"'{column}' says no in {len(frame) - marked.sum():,} of them. Map it with "
                    f"`columns=` connected={column}, or remove it."
                )
    return frame
