"""Lists of connections that also hold the pairs which were tested in vain."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from olfdata.core.arrays import Bools
from olfdata.core.errors import InputError, listing, warn
from olfdata.core.labels import as_labels
from olfdata.tables.columns import column_key
from olfdata.tables.schemas import (
    VERDICT_WORDS,
    Schema,
    as_table,
    column_values,
    find_column,
    place,
    plain_columns,
)

_CONNECTED = Schema("connections", {}, {"connected": "flag"})
_VERDICT = re.compile(
    r"(is_?|has_?)?(signif\w*|sig|partner|follower|respon(der|ds|sive)|detected|conn(ect\w*)?"
    r"|hit|result|outcome|verdict)|has_?synapse"
)
# Cells may lack a gap junction, and still have the synapse that their row is about.
_DENIALS = [word for word, yes in VERDICT_WORDS.items() if not yes and "coupled" not in word]
_NO = ("0", "false", "no", "n", "falsch", "faux", "none", "-", "negative", "absent", "no response")
_P_VALUE = re.compile(r"(adj(usted)?_)?([pq](_?val(ue)?)?|fdr)(_?(adj\w*|corr\w*|bh))?")
_STRENGTH = re.compile(
    r"((mean|peak|syn(aptic)?)_)?(weights?|strength|(n|num)_?(syn(apses)?|contacts)|synapses"
    r"|syn(apse)?_?count|amp(litude)?|[ei]?ps[pc](_amp(litude)?)?)(_(mv|uv|pa|ns))?"
)
_SIGNED = re.compile(r"(peak_|mean_)?(df_?f0?|response|z_?score|sttc|r|corr(elation)?)")
# No threshold is as lax as this, and three quarters of the pairs that are not connected exceed it.
_LAX_P = 0.25
_CLEAR_SHARE = 0.3
_MANY, _FEWEST_ROWS, _FEW_WORDS = 0.2, 10, 6


class Verdicts(NamedTuple):
    """Which rows are connections, and whether the rows are all the pairs that were tested.

    The second is None where the table does not show it.
    """

    connected: Bools
    lists_tested: bool | None


def verdicts_of(frame: pd.DataFrame) -> Verdicts:
    """Read a column `connected`, or else strengths, and never ignore another column like them."""
    if find_column(frame, "connected") is not None:
        marked = as_table(frame, _CONNECTED).get("connected")
        if marked is not None:
            return Verdicts(marked.to_numpy(), lists_tested=True)
    frame = frame[plain_columns(frame)]
    _check_marks(frame)
    connected = _with_strength(frame)
    for column, values in _numbers(frame, _P_VALUE).items():
        _check_p_values(frame, column, values[connected])
    for column, values in _numbers(frame, _SIGNED).items():
        _check_signs(frame, column, values[connected])
    # Most tested pairs are unconnected, whereas a list of connections has few that lost their size.
    share = connected.mean() if len(frame) else 1
    is_clear = min(share, 1 - share) < _CLEAR_SHARE
    return Verdicts(connected, bool(share < 0.5) if is_clear else None)


def connected_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """Keep the rows that are connections."""
    connected = verdicts_of(frame).connected
    return frame if connected.all() else frame[connected]


def negative_code(weights: np.ndarray, source: str) -> str:
    """Describe a matrix's one negative value, such as -1, if it follows no cell's sign."""
    if weights.dtype.kind not in "if" or not (negative := weights < 0).any():
        return ""
    mixed = [(negative.any(axis) & (weights > 0).any(axis)).mean() for axis in (0, 1)]
    if (code := np.nanmin(weights)) < weights[negative].max() or min(mixed) <= _MANY:
        return ""
    return (
        f"{source} holds {code:g} in {negative.sum():,} places, for cells that also have positive "
        "weights. Each counts as a synapse, so if it marks pairs that were not tested, there seem "
        "to be far too many."
    )


def judges_rows(column: str) -> bool:
    """Tell whether a column is named like the evidence for a connection."""
    forms = (_VERDICT, _P_VALUE, _SIGNED)
    return any(form.fullmatch(column_key(column)) for form in forms)


def _numbers(frame: pd.DataFrame, form: re.Pattern[str]) -> dict[str, np.ndarray]:
    """Return the columns of such a name, unless they hold words. One stray word is an error."""
    named = (column for column in frame.columns if form.fullmatch(column_key(column)))
    numeric = (c for c in named if pd.to_numeric(frame[c], errors="coerce").notna().any())
    return {column: column_values(frame, column, "measurement") for column in numeric}


def _check_marks(frame: pd.DataFrame) -> None:
    """Refuse a column that says no of some rows, by its name or by the words that it holds."""
    for column in frame.columns:
        is_named = _VERDICT.fullmatch(column_key(column))
        if frame[column].dtype.kind in "biuf" and not (is_named and frame[column].nunique() <= 2):
            continue
        counts = frame[column].value_counts()
        words = (
            np.char.lower(as_labels(counts.index)) if len(counts) <= _FEW_WORDS else np.array([])
        )
        denied = np.isin(words, [*_DENIALS, *(_NO if is_named else ())])
        if denied.any():
            raise InputError(
                f"Every row of {frame.attrs['source']} would count as a connection, yet "
                f"'{column}' says no in {counts[denied].sum():,} of them. If it holds only yes or "
                f"no, map it with `columns=` connected={column}; otherwise add a column "
                "'connected', or remove it."
            )


def _with_strength(frame: pd.DataFrame) -> Bools:
    """Mark the rows whose strengths are not all zero."""
    strengths = {c: v for c, v in _numbers(frame, _STRENGTH).items() if np.nan_to_num(v).any()}
    values = np.array(list(strengths.values())).reshape(len(strengths), len(frame))
    absent: Bools = (values == 0).any(axis=0) & ~np.nan_to_num(values).any(axis=0)
    source, is_empty = frame.attrs["source"], np.isnan(values).all(axis=0)
    if 2 * absent.sum() > len(frame) and is_empty.any():
        raise InputError(
            f"{place(frame, frame.index[is_empty.argmax()])} has nothing in {listing(strengths)}, "
            "where 0 marks the unconnected pairs. Remove it if it was not tested, or add a column "
            "'connected'."
        )
    if absent.any():
        warn(
            f"{source}: {absent.sum():,} of {len(frame):,} rows have 0 in {listing(strengths)}, "
            "and count as unconnected. To decide otherwise, add a column 'connected'."
        )
    elif strengths and 2 * (empty := is_empty.sum()) > len(frame):
        warn(
            f"{source}: {empty:,} of {len(frame):,} rows have nothing in {listing(strengths)}, and "
            "count as connections. If they are none, far too many are found: write 0 there."
        )
    return ~absent


def _check_p_values(frame: pd.DataFrame, column: str, values: np.ndarray) -> None:
    if (lax := np.sum(values > _LAX_P)) > len(values) / 20 and np.nanmax(values) <= 1:
        message = (
            f"Every row of {frame.attrs['source']} counts as a connection, yet '{column}' exceeds "
            f"{_LAX_P} in {lax:,} of them. If it holds p-values, far too many are found: add a "
            f"column 'connected', or select with `where=`, as in '{column}<0.001'."
        )
        if len(column_key(column)) > 1:
            raise InputError(message)
        warn(message)  # a bare "p" may as well be a probability of release


def _check_signs(frame: pd.DataFrame, column: str, values: np.ndarray) -> None:
    if min(falling := np.sum(values <= 0), np.sum(values > 0)) > _MANY * len(values) + _FEWEST_ROWS:
        warn(
            f"Every row of {frame.attrs['source']} counts as a connection, yet '{column}' is 0 or "
            f"less in {falling:,} of {len(values):,}. If it lists all that were tested, "
            "connections seem too many and too distant: add a column 'connected'."
        )
