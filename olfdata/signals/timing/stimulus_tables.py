"""Stimulus tables as people keep them, turned into onsets in seconds on a recording's clock."""

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.arrays import Bools, Strings
from olfdata.core.clocks import Clock, clock_of
from olfdata.core.errors import InputError, counted, warn
from olfdata.core.kinds import source_of, times_of
from olfdata.core.labels import as_labels
from olfdata.signals.timing.conditions import with_conditions
from olfdata.signals.timing.placement import cut_dimension, placed
from olfdata.signals.windows import sampling_interval
from olfdata.tables.columns import column_key, is_index_name, matching_columns
from olfdata.tables.schemas import (
    Schema,
    TableLike,
    as_frame,
    as_table,
    column_values,
    find_column,
    only_column,
    place,
)

STIMULI = Schema(
    "stimuli",
    {"onset_s": "number"},
    {"stimulus": "label", "ratio": "ratio", "duration_s": "measurement", "trial": "label"},
)
LABELS = Schema("stimuli", {}, STIMULI.optional)
# Beside "frame" or "sample", the words of a column's name that leave it an onset.
_ONSET_WORDS = {"onset", "onsets", "start", "on", "first", "stim", "stimulus"}
_NUMBER_WORDS = {"number", "no", "nr", "num", "index", "idx", "in"}
_IDLE = ("", "-", "false", "none", "off", "baseline", "iti")
_MOST_CODES = 1000


def onset_table(
    recording: xr.Dataset,
    stimuli: TableLike,
    offset_s: float | None = None,
    *,
    clock: Clock | None = None,
    strict: bool = False,
) -> pd.DataFrame:
    """Check a stimulus table, and give it `onset_s` on the recording's own times.

    Only a recording that is cut into trials can do without onsets. The table is on `clock` or the
    one that it states; `offset_s` and `strict` are those of `placed`. ``attrs["steps"]`` has a
    sentence for each conversion, and a table that has it is returned as it is.
    ``attrs["unread"]`` lists the columns that may name the stimuli, where none is called so.
    """
    if isinstance(stimuli, pd.DataFrame) and "steps" in stimuli.attrs and offset_s is None:
        return stimuli
    frame, clock = as_frame(stimuli, "stimuli"), clock or clock_of(stimuli)
    steps: list[str] = []
    if find_column(frame, "onset_s") is None and (found := _in_other_terms(recording, frame)):
        found[0].attrs, clock = frame.attrs, None
        frame, steps = found[0], [found[1]]
    elif cut_dimension(recording) and (names := _lone_labels(frame)) is not None:
        frame, steps = names, [f"The stimuli were those listed in {frame.attrs['source']}."]
    # A column that only lacks its unit must not pass for no column at all.
    timed = cut_dimension(recording) is None or any("onset" in column_key(c) for c in frame.columns)
    table = as_table(frame, STIMULI if timed else LABELS)
    unread = [] if {"stimulus", "ratio"} & set(table) else _possible_labels(frame)
    table = with_conditions(table, frame, STIMULI)
    if "time_zero" in recording.attrs:
        table = _without_onsets(recording, table, offset_s)
    elif timed:
        table = placed(recording, table, clock, offset_s, strict=strict)
    if offset_s:
        steps.append(f"Onsets were shifted by {offset_s:+g} s.")
    table.attrs = {**table.attrs, "steps": steps, "delay_s": offset_s or 0.0, "unread": unread}
    return table


def _possible_labels(frame: pd.DataFrame) -> list[str]:
    """Return the columns of unknown meaning that sort the rows into groups, as stimuli would."""
    known = {find_column(frame, name) for name in ("onset_s", "animal", *STIMULI.optional)}
    counts = {c: frame[c].nunique() for c in frame if c not in known and not is_index_name(c)}
    # Numbers that all differ are times or counters, and names that all differ are still names.
    return [c for c, n in counts.items() if 1 < n < len(frame) + (frame[c].dtype.kind in "OU")]


def _lone_labels(frame: pd.DataFrame) -> pd.DataFrame | None:
    """Take a bare list of names or whole numbers for the stimuli. A gap in it is "unknown"."""
    columns = [column for column in frame if not is_index_name(column)]
    if len(columns) != 1 or columns != _possible_labels(frame) or "onset" in column_key(columns[0]):
        return None
    values = frame[columns[0]]
    if values.dtype.kind == "f" and (values % 1 > 0).any():
        return None
    names = as_labels(values)
    return frame[[]].assign(stimulus=np.where(names == "", "unknown", names))


def _without_onsets(
    recording: xr.Dataset, table: pd.DataFrame, offset_s: float | None
) -> pd.DataFrame:
    aligned = f"The times of {source_of(recording)} count from {recording.attrs['time_zero']}"
    if offset_s:
        raise InputError(
            f"{aligned} already, so `clock_offset_s=` has no onsets to shift. Move `baseline_s=` "
            "and `window_s=` instead."
        )
    if "onset_s" not in table or not table["onset_s"].any():
        return table
    warn(
        f"{aligned} already, so only the labels of {table.attrs['source']} are used, and not its "
        "onsets. If the stimulus came at those, `window_s=` is so much early."
    )
    return table.drop(columns="onset_s")


def _in_other_terms(recording: xr.Dataset, frame: pd.DataFrame) -> tuple[pd.DataFrame, str] | None:
    """Convert codes for each frame, frame numbers or sample numbers, and say which it was."""
    if recording.attrs["kind"] == "traces":
        if len(frame) == 1 and len(frame.columns) == recording.sizes["time"]:
            frame, attrs = pd.DataFrame({"stimulus": frame.iloc[0].to_numpy()}), frame.attrs
            frame.attrs = attrs
        if len(frame) == recording.sizes["time"]:
            sentence = "Each stimulus began with the first frame that has its code."
            return _from_codes(recording, frame), sentence
    for unit in ("frame", "sample"):
        if (column := _numbering(frame, unit)) is not None:
            onsets = _seconds(recording, frame, column, unit)
            sentence = f"Onsets were given as {unit} numbers, counted from 0."
            return frame.drop(columns=column).assign(onset_s=onsets), sentence
    alone = recording.attrs["kind"] == "traces" and len(frame.columns) == 1
    if alone and np.sum(as_labels(frame.iloc[:, 0]) == "0") > len(frame) / 2:
        raise InputError(
            f"{frame.attrs['source']} seems to hold a code for each of "
            f"{counted(len(frame), 'frame')}, but {source_of(recording)} has "
            f"{recording.sizes['time']:,}. Give it one row for each frame, or list the onsets."
        )
    return None


def _numbering(frame: pd.DataFrame, unit: str) -> object:
    """Return the column that gives each onset as the number of a frame or sample."""
    words = {column: set(column_key(column).split("_")) for column in frame.columns}
    units = {unit, f"{unit}s"}
    fitting = [
        c for c, own in words.items() if own & units and own <= units | _ONSET_WORDS | _NUMBER_WORDS
    ]
    explicit = [column for column in fitting if words[column] & _ONSET_WORDS]
    if unit == "sample" and not explicit:  # alone, the word may mean a specimen or an odour
        fitting = [
            c for c in fitting if frame[c].dtype.kind in "iuf" and frame[c].max() > 10 * len(frame)
        ]
    return only_column(frame, f"onset_{unit}", explicit or fitting)


def _seconds(recording: xr.Dataset, frame: pd.DataFrame, column: object, unit: str) -> np.ndarray:
    numbers, source = column_values(frame, column, "number"), source_of(recording)
    if unit == "sample" and recording.attrs["kind"] != "sweeps":
        rate_hz = frame.attrs.get("sample_rate_hz") or recording.attrs.get("sample_rate_hz")
        if not rate_hz:
            raise InputError(
                f"{frame.attrs['source']} counts samples, and {source} does not say how many make "
                "a second. Give `sample_rate_hz=`, or the onsets in seconds as onset_s."
            )
        return np.asarray(numbers / rate_hz)
    if recording.attrs["kind"] == "spikes":
        raise InputError(
            f"{frame.attrs['source']} counts frames, and {source} holds spikes. Give the onsets "
            "in seconds, as onset_s."
        )
    times = times_of(recording, f"An onset in {unit}s")
    if (beyond := (numbers < 0) | (numbers > len(times) - 1)).any():
        raise InputError(
            f"{place(frame, frame.index[np.argmax(beyond)])}: {source} has no {unit} "
            f"{numbers[beyond][0]:g}, as they count from 0 to {len(times) - 1}. With several "
            "planes, count whole volumes."
        )
    return np.asarray(np.interp(numbers, np.arange(len(times)), times))


def _from_codes(recording: xr.Dataset, frame: pd.DataFrame) -> pd.DataFrame:
    """Make a trial of each run of one code. No stimulus is written as 0, or left empty."""
    times = times_of(recording, "A code for each frame")
    named = [c for name in ("stimulus", "ratio") for c in matching_columns(name, frame.columns)]
    clerical = {"time", "frame", "frames", "trial"}
    columns = named[:1] or [
        c for c in frame.columns if not clerical & set(column_key(c).split("_"))
    ]
    columns = [c for c in columns if not is_index_name(c)] or columns
    role = "ratio" if named and matching_columns("ratio", named[:1]) else "stimulus"
    parts = []
    for column in columns:
        codes = as_labels(frame[column])
        idle = np.isin(np.char.lower(codes), _IDLE if role == "ratio" else [*_IDLE, "0"])
        bounds = np.flatnonzero(np.r_[True, codes[1:] != codes[:-1], True])
        idle = idle if idle.any() else _resting(codes, codes[bounds[:-1]])
        distinct = len(set(codes[~idle]))
        if distinct > (min(_MOST_CODES, len(codes) / 2) if len(columns) == 1 else 1):
            raise InputError(
                f"{frame.attrs['source']} has a row for each frame, but its column '{column}' "
                "holds no stimulus codes. Name the one that does with `columns=` stimulus=NAME, "
                "or a line of pulses as FILE::COLUMN."
            )
        starts, lengths = bounds[:-1][~idle[bounds[:-1]]], np.diff(bounds)[~idle[bounds[:-1]]]
        # A code in one frame alone marks the onset, and says nothing of the duration.
        interval = sampling_interval(recording, "Codes") if (lengths > 1).any() else np.nan
        names = codes[starts] if len(columns) == 1 else str(column)
        parts.append(
            pd.DataFrame({"onset_s": times[starts], role: names, "duration_s": lengths * interval})
        )
    if not parts:
        raise InputError(f"{frame.attrs['source']} has a row for each frame, but no codes.")
    return pd.concat(parts).sort_values("onset_s", kind="stable", ignore_index=True)


def _resting(codes: Strings, runs: Strings) -> Bools:
    """Mark a code such as -1 or "air" that fills most frames, and parts all other runs."""
    is_rest = codes == pd.Series(codes).mode()[0]
    others = runs != codes[is_rest][0]
    parts_all = others.sum() > 1 and not np.any(others[1:] & others[:-1])
    return np.asarray(is_rest & (parts_all and is_rest.mean() > 0.5))
