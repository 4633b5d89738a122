"""From one row for each spike, in a table or in parallel arrays, to the `spikes` kind."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.errors import InputError, counted, listing, warn
from olfdata.core.kinds import in_natural_order
from olfdata.core.labels import as_labels
from olfdata.tables.columns import column_key, is_index_name, matching_columns
from olfdata.tables.ratios import parse_ratios
from olfdata.tables.schemas import column_values, place

from .._base.column_roles import (
    columns_for,
    identifiers,
    optional_column,
    required_column,
    value_per_id,
)
from .._base.spike_times import PER_SECOND, checked_spikes, in_seconds

_CONDITIONS = ("stimulus", "ratio")
_SITES = ("probe", "shank", "tetrode", "electrode", "channel")


def spikes_from_rows(
    frame: pd.DataFrame,
    path: Path,
    *,
    time_unit: str | None,
    sample_rate_hz: float | None,
    start_s: float | None,
    stop_s: float | None,
) -> xr.Dataset:
    """Read a frame from `as_frame`. A row without a time lists a silent cell or trial."""
    _check_one_recording(frame, path)
    time, cell = required_column(frame, "time"), required_column(frame, "cell")
    trial = optional_column(frame, "trial")
    times = column_values(frame, time, "measurement")
    times_s = in_seconds(times, path, stated_unit(time, time_unit, path), sample_rate_hz)
    ids = {"cell": _kept_apart(frame, cell, "cell", _SITES, path)}
    if trial is not None:
        ids["trial"] = _kept_apart(frame, trial, "trial", _CONDITIONS, path)
    others = [column for column in frame.columns if column not in (time, cell, trial)]
    others = [column for column in others if not is_index_name(column)]
    fired = ~np.isnan(times_s)
    if (lost := ~fired & _shares_train(ids, fired)).any():
        warn(
            f"{place(frame, frame.index[lost][0])}: left out {counted(lost.sum(), 'row')} without "
            "a time, from here on. If they are spikes, fill in their times."
        )
    order = {"cell": in_natural_order(ids["cell"])}
    if trial is not None:
        order["trial"] = _recorded_order(ids["trial"])
    labels = {
        name: (dim, values[np.searchsorted(np.unique(order[dim]), order[dim])], *attrs)
        for name, (dim, values, *attrs) in _labels(frame, others, ids, path).items()
    }
    return checked_spikes(
        path,
        times_s[fired],
        ids["cell"][fired],
        all_cells=order["cell"],
        trials=None if trial is None else ids["trial"][fired],
        all_trials=order.get("trial"),
        coords=labels,
        start_s=start_s,
        stop_s=stop_s,
    )


def _shares_train(ids: dict[str, np.ndarray], fired: np.ndarray) -> np.ndarray:
    """Tell the rows whose cell and trial have a spike, so that they need not be listed bare."""
    if fired.all():
        return fired
    return np.asarray(pd.Series(fired).groupby(list(ids.values())).transform("any"))


def _recorded_order(trials: np.ndarray) -> np.ndarray:
    """Trust the file's order of named trials, unless sorting by cell or by text has undone it."""
    seen = np.asarray(pd.unique(trials), trials.dtype)
    in_one_run = np.count_nonzero(trials[1:] != trials[:-1]) == len(seen) - 1
    is_sorted = (seen[1:] > seen[:-1]).all()
    is_own = in_one_run and not is_sorted and trials.dtype.kind != "i"
    return seen if is_own else in_natural_order(trials)


def stated_unit(column: object, time_unit: str | None, path: Path) -> str | None:
    """Return the unit of time that a column's name or the option states; they must agree."""
    named = column_key(column).rpartition("_")[2]
    named = "samples" if named == "sample" else named
    if named not in (*PER_SECOND, "samples"):
        return time_unit
    if time_unit not in (None, named):
        raise InputError(
            f"{path}: column '{column}' is in {named}, but `time_unit=` says {time_unit}. If the "
            f"name is wrong, map the column with `columns=` time={column}."
        )
    return named


def _check_one_recording(frame: pd.DataFrame, path: Path) -> None:
    for column in columns_for("animal", frame.columns) + columns_for("session", frame.columns):
        if frame[column].nunique() > 1:
            raise InputError(
                f"{path} mixes the spikes of several values of '{column}', whose cells and clocks "
                "differ. Save one table for each, or read the rows with `kind=` table."
            )


def _kept_apart(
    frame: pd.DataFrame, column: Any, noun: str, groups: Sequence[str], path: Path
) -> np.ndarray:
    """Return ids that stay distinct where the numbering starts afresh in each group."""
    ids = identifiers(frame, column)
    for role in groups:
        group = optional_column(frame, role)
        if group is not None and value_per_id(frame, group, ids) is None:
            recurring = frame[group].groupby(ids).nunique() > 1
            if noun == "cell" or recurring.mean() <= 0.5:  # repeats are often counted afresh
                warn(
                    f"{path}: {noun} numbers recur for each {role}, so {noun}s are named "
                    f"{role}/{noun}. If a number always means one {noun}, that splits them: set "
                    f"the column aside with `columns=` ignored={group}."
                )
            ids = as_labels(frame[group]) + "/" + as_labels(ids)
    return ids


def _labels(
    frame: pd.DataFrame, columns: list[Any], ids: dict[str, np.ndarray], path: Path
) -> dict[str, Any]:
    """Keep the columns that describe a whole cell or a whole trial."""
    labels: dict[str, Any] = {}
    unused = []
    for column in columns:
        name = column_key(column)
        onset = matching_columns("onset_s", [column])
        of_trial = onset or name in (*_CONDITIONS, "animal")
        dims = [dim for dim in ids if dim == "trial" or not of_trial]
        found = {dim: value_per_id(frame, column, ids[dim]) for dim in dims}
        dim, values = next(((d, v) for d, v in found.items() if v is not None), ("", None))
        if values is None:
            unused.append(column)
        elif onset:
            seconds = column_values(frame, column, "number") * onset[column]
            labels["onset_s"] = (
                dim,
                seconds[np.unique(ids[dim], return_index=True)[1]],
                {"units": "s"},
            )
        elif name == "ratio":
            labels[name] = (dim, parse_ratios(values, percent="%" in str(column)), {"units": "%"})
        else:
            labels[name] = (dim, values)
    if unused:
        warn(
            f"{path} was read as one spike in each row, leaving out {listing(unused)}. "
            "To keep every column, or if the rows are not spikes, give `kind=` table."
        )
    return labels
