"""Tables of onsets, matched to the recording that they describe."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.arrays import Floats, Ints, Strings
from olfdata.core.errors import InputError, listing, warn
from olfdata.core.kinds import coords_along, source_of
from olfdata.core.labels import are_positions, as_labels
from olfdata.signals.timing.placement import cut_dimension, is_continuous
from olfdata.signals.timing.stimulus_tables import onset_table
from olfdata.tables.schemas import TableLike, place

_NAMING = ("stimulus", "ratio")
_UNITS = {"onset_s": "s", "duration_s": "s", "ratio": "%"}


class Presentations(NamedTuple):
    """The trials to cut: each one's onset, the sweep or trial that holds it, and its labels."""

    onset_s: Floats
    cut: Ints
    labels: dict[str, xr.Variable]


def presentations(
    recording: xr.Dataset, stimuli: "TableLike | None", offset_s: float | None = None
) -> Presentations:
    """Read a stimulus table. A recording that is already cut needs no onsets, nor any table."""
    dim = cut_dimension(recording)
    if dim is None and stimuli is None:
        raise InputError(
            f"{source_of(recording)} is a continuous recording. Say when each stimulus came, in a "
            "table with the columns onset_s and stimulus (or ratio): pass it as the stimuli or, to "
            "a command or study, as `stimulus_table=`, which also takes a line as FILE::CHANNEL."
        )
    table = onset_table(recording, every_cut(recording) if stimuli is None else stimuli, offset_s)
    trials = from_table(recording, _for_each_cut(recording, table))
    if (unread := table.attrs.get("unread")) and trials.labels.keys().isdisjoint(_NAMING):
        warn(
            f"{table.attrs['source']} has no column 'stimulus', so its trials count as repeats of "
            f"one, although they differ in {listing(unread)}. That hides what is particular to "
            f"each stimulus. If a column names them, map it with `columns=` stimulus={unread[0]}."
        )
    return trials


def every_cut(recording: xr.Dataset) -> pd.DataFrame:
    """Return the stimulus table that says nothing but that each sweep or trial is a trial."""
    return pd.DataFrame(index=range(recording.sizes[str(cut_dimension(recording))]))


def _for_each_cut(recording: xr.Dataset, table: pd.DataFrame) -> pd.DataFrame:
    """Repeat the rows of a table that has one for each stimulus, or one for all trials."""
    if is_continuous(recording) or "trial" in table:
        return table
    own = coords_along(recording, str(cut_dimension(recording)))
    for name in _NAMING:
        if name in table and name in own and (listed := pd.Index(_keys(table[name]))).is_unique:
            rows = listed.get_indexer(_keys(own[name].values))
            if (rows >= 0).all():
                return table.iloc[rows]
    if len(table) == 1 and "onset_s" in table:
        return table.iloc[np.zeros(len(every_cut(recording)), dtype=int)]
    return table


def relabelled(responses: xr.Dataset, stimuli: TableLike) -> xr.Dataset:
    """Give responses that are aligned already the trials and labels of a stimulus table."""
    trials = presentations(responses, stimuli)
    chosen = responses.isel(trial=trials.cut).drop_vars("trial", errors="ignore")
    return chosen.assign_coords(trials.labels)


def from_table(recording: xr.Dataset, table: pd.DataFrame) -> Presentations:
    """Take one trial from each row of a checked table of onsets."""
    if not len(table):
        raise InputError(f"{table.attrs['source']} lists no onsets. Give it one row for each.")
    cut = _match_cuts(recording, table)
    labels = _inherited_labels(recording, cut)
    _check_agreement(recording, labels, table)
    for name in table.columns.drop("trial", errors="ignore"):
        if name in _UNITS:
            labels[name] = xr.Variable("trial", table[name].to_numpy(), {"units": _UNITS[name]})
        elif name == "concentration":
            labels[name] = xr.Variable("trial", table[name].to_numpy())
        else:
            labels[name] = xr.Variable("trial", as_labels(table[name]))
    if "onset_s" in table:
        return Presentations(table["onset_s"].to_numpy(), cut, labels)
    return Presentations(_own_onsets(recording)[cut] + table.attrs.get("delay_s", 0), cut, labels)


def _keys(labels: Iterable[object]) -> Strings:
    return np.asarray(np.char.lower(as_labels(labels)))


def _check_agreement(
    recording: xr.Dataset, labels: dict[str, xr.Variable], table: pd.DataFrame
) -> None:
    """Refuse a table that gives a trial another stimulus than the recording does.

    A table may put new names for all of the recording's, as odours for valve numbers.
    """
    for name in _NAMING:
        if name not in table or name not in labels or is_continuous(recording):
            continue
        ours, theirs = _keys(labels[name].values), _keys(table[name])
        differ = (ours != theirs) & (ours != "")
        if name == "ratio":
            differ &= ~np.isclose(labels[name].values, table[name])
        pairs = set(zip(ours, theirs, strict=True))
        renamed = set(ours).isdisjoint(theirs) and len(set(ours)) in (1, len(pairs))
        if differ.any() and not renamed and not are_positions(ours):
            row = int(np.argmax(differ))
            raise InputError(
                f"{place(table, table.index[row])} says '{table[name].iloc[row]}' of a trial that "
                f"{source_of(recording)} labels '{labels[name].values[row]}', and they disagree on "
                f"{differ.sum()} of {len(differ)} trials. Name each row's trial in a column "
                f"'trial', or remove the column '{name}' that is wrong."
            )


def _match_cuts(recording: xr.Dataset, table: pd.DataFrame) -> Ints:
    """Return the sweep or trial of each row: by the column `trial`, or else in order."""
    if is_continuous(recording):
        return np.zeros(len(table), dtype=np.int64)
    dim = cut_dimension(recording)
    names = as_labels(recording[dim].values)
    if "trial" not in table:
        if len(table) != len(names):
            raise InputError(
                f"{source_of(recording)} has {len(names)} {dim}s, and {table.attrs['source']} has "
                f"{len(table)} rows. Give one row for each {dim}, or add a column 'trial'."
            )
        return np.arange(len(names))
    cut: Ints = pd.Index(names).get_indexer(table["trial"])
    if (cut < 0).any():
        row = table.index[np.argmax(cut < 0)]
        raise InputError(
            f"{place(table, row)}: {source_of(recording)} has no {dim} '{table.at[row, 'trial']}'. "
            f"Number them as it does: {listing(names, 4)}."
        )
    return cut


def _own_onsets(recording: xr.Dataset) -> Floats:
    """Return each cut's onset on its own clock, which is 0 unless the recording gives another."""
    dim = str(cut_dimension(recording))
    given = recording.coords.get("onset_s")
    if "time_zero" not in recording.attrs and given is not None and set(given.dims) <= {dim}:
        return np.broadcast_to(given, recording.sizes[dim]).astype(float)
    return np.zeros(recording.sizes[dim])


def _inherited_labels(recording: xr.Dataset, cut: Ints) -> dict[str, xr.Variable]:
    dim = cut_dimension(recording)
    labels = {} if dim is None else coords_along(recording, dim)
    if len(np.unique(cut)) < len(cut):
        labels.pop(str(dim), None)  # it would no longer name one trial
    return {
        "trial" if name == dim else name: xr.Variable("trial", label.values[cut], label.attrs)
        for name, label in labels.items()
    }
