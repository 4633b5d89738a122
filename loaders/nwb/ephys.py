"""NWB's sorted units, its sampled series, and its tables of trials and events."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from olfdata.core.clocks import with_observed
from olfdata.core.errors import listing, suggestion, warn
from olfdata.core.kinds import make
from olfdata.tables.columns import converted
from olfdata.tables.schemas import make_table

from .._base.curation import marking_empty_clusters, unit_coords
from .._base.spike_times import checked_spikes, with_pauses
from .._base.unsettled import unknown_column
from .._neo.recording import unit_symbol
from .series import Session, plain_columns, ragged_rows, scaled, whole, with_time


def units(table: Any, session: Session) -> xr.Dataset:
    """Read a table of units, each with its own id and whatever else describes it."""
    ids = np.asarray(table.id.data[:], dtype=np.int64)
    if len(np.unique(ids)) < len(ids):
        warn(f"{session.path} gives several units one id, so the cells are numbered by row.")
        ids = np.arange(len(ids))
    times, rows = ragged_rows(table["spike_times"], session.path)
    times = session.since_start(times)
    observed = _observed(table, session)
    spans = np.concatenate(observed) if observed else _epochs(session, times)
    spikes = checked_spikes(
        session.path,
        times,
        ids[rows],
        all_cells=ids,
        coords=unit_coords(plain_columns(table, session.path), ids),
        start_s=spans.min() if len(spans) else None,
        stop_s=spans.max() if len(spans) else None,
    )
    spikes = marking_empty_clusters(spikes)
    if not observed:
        return with_pauses(spikes, spans)
    # A unit for which nothing is listed was observed whenever any was.
    return with_observed(spikes, by_cell=[own if len(own) else spans for own in observed])


def _observed(table: Any, session: Session) -> list[np.ndarray]:
    """Return each unit's `obs_intervals`, or nothing if there are none or only placeholders."""
    if "obs_intervals" not in table.colnames:
        return []
    spans, rows = ragged_rows(table["obs_intervals"], session.path)
    spans = session.since_start(spans).reshape(-1, 2)
    is_real = spans[:, 1] > spans[:, 0]
    ends = np.searchsorted(rows[is_real], np.arange(1, len(table)))
    return np.split(spans[is_real], ends) if is_real.any() else []


def _epochs(session: Session, times: np.ndarray) -> np.ndarray:
    """Return the epochs, if they span all spikes."""
    epochs = session.file.epochs
    if epochs is not None and len(epochs) and times.size:
        spans = session.since_start(
            np.column_stack([epochs["start_time"].data[:], epochs["stop_time"].data[:]])
        )
        if spans.min() <= times.min() and times.max() <= spans.max() and np.ptp(spans) > 0:
            return spans
    return np.empty((0, 2))


def sampled_series(series: Any, session: Session) -> xr.Dataset:
    """Read any other series, such as breathing or a field potential, as one sweep."""
    stored = whole(series.data, session.path)
    stored = stored.reshape(len(stored), -1)
    if getattr(series, "channel_conversion", None) is not None:
        stored = stored * np.asarray(series.channel_conversion[:], dtype=float)
    count = stored.shape[1]
    names = [series.name] if count == 1 else [f"{series.name} {k}" for k in range(count)]
    data = make(
        "sweeps",
        {"signal": (("sweep", "channel", "time"), scaled(series, stored).T[None])},
        {
            "sweep": [0],
            "channel": names,
            "units": ("channel", [unit_symbol(series.unit)] * count),
        },
    )
    data = with_time(data, series, session, None)
    if "time" not in data.coords:
        return data
    times = data["time"].values
    return data.assign_coords(
        time=("time", times - times[0], {"units": "s"}),
        sweep_start_s=("sweep", times[:1], {"units": "s"}),
    )


def trial_table(table: Any, session: Session, mapping: Mapping[str, str]) -> xr.Dataset:
    """Read a table. Intervals also get the `onset_s` and `duration_s` of a table of stimuli.

    Columns of lists or references are left out.
    """
    columns = {"id": np.asarray(table.id.data[:])} | plain_columns(table, session.path)
    times = [
        n for n, v in columns.items() if n.endswith(("_time", "_times")) and v.dtype.kind == "f"
    ]
    columns |= {name: session.since_start(columns[name]) for name in times}
    for ours, theirs in mapping.items():
        if theirs not in columns:
            offer = suggestion(theirs, columns)
            raise unknown_column(ours, f"{session.path} has no column '{theirs}'. {offer}")
    columns |= {ours: converted(columns[theirs], theirs, ours) for ours, theirs in mapping.items()}
    if "onset_s" not in columns and {"start_time", "stop_time"} <= columns.keys():
        rivals = [
            n
            for n in columns
            if n not in ("start_time", "stop_time") and (n in times or "onset" in n)
        ]
        if rivals:
            warn(
                f"{session.path}: `onset_s` is each interval's start_time. If the stimulus begins "
                f"at one of {listing(rivals)}, the onsets are too early: map it with `columns=` "
                "onset_s=NAME."
            )
        columns["onset_s"] = columns["start_time"]
        columns.setdefault("duration_s", columns["stop_time"] - columns["start_time"])
    elif "onset_s" not in columns and "timestamp" in columns:  # a table of events
        columns["onset_s"] = session.since_start(columns["timestamp"])
        if "duration" in columns:
            columns.setdefault("duration_s", columns["duration"])
    return make_table(columns)
