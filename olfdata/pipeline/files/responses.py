"""Responses from whatever a laboratory has: tables, traces, spikes or sweeps, of any animals."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.errors import InputError, UnknownExclusionError, warn
from olfdata.core.files import PathLike
from olfdata.core.kinds import source_of
from olfdata.core.labels import are_positions, as_labels
from olfdata.core.progress import track
from olfdata.pipeline.files.onsets import read_onsets, timings_for
from olfdata.pipeline.files.reader import Reader
from olfdata.pipeline.files.settings import keyword_annotations
from olfdata.signals.timing.conditions import check_repeats
from olfdata.signals.timing.placement import cut_dimension
from olfdata.signals.timing.presentations import relabelled
from olfdata.signals.trials.reduction import Reduction, reduce_recording
from olfdata.tables.responses import as_responses, combine_animals

_P_VALUES = re.compile(r"pval|(?<![a-z])p[-_ ]val|(::|/)p(::|$)", re.IGNORECASE)
_FEWEST_ONSETS = 5


def load_responses(
    paths: PathLike | Sequence[PathLike],
    reader: Reader,
    absent: list[str] | None = None,
    *,
    stimulus_table: Path | Sequence[Path] | None = None,
    labels: Path | Sequence[Path] | None = None,
    frame_clock: Path | Sequence[Path] | None = None,
    clock_offset_s: float | Sequence[float] | None = None,
    baseline_s: tuple[float, float] | None = None,
    window_s: tuple[float, float] | None = None,
    animals: Sequence[str] | None = None,
    cells_in_rows: bool = False,
    stimuli: Sequence[str] | None = None,
    exclude: Sequence[str] | None = None,
    neuropil: float | None = None,
    dff: bool | None = None,
    all_cells: bool = False,
) -> xr.Dataset:
    """Read responses from one file, or from one file for each animal.

    Tables and ready responses pass through, as do time courses when no window is given. Anything
    else is reduced to (trial, cell), and ``attrs["preparation"]`` says how.

    Parameters
    ----------
    paths, reader
        The files, and how to open them.
    absent
        A list that takes the names in `exclude` that a single file lacks, in place of an error.
    stimulus_table, labels, frame_clock, clock_offset_s
        As in `Timing`: one for all files, or one for each. In a shared table, a column `animal`
        says whose each row is. For an array of ready responses, the table's rows name the trials.
    baseline_s, window_s
        Spans in seconds from onset.
    animals
        A name for each file; by default, the part of its path that differs. Files of one name
        are different cells of one animal.
    cells_in_rows, stimuli, exclude
        As for `as_responses`. With several files, a cell is called "animal/cell".
    neuropil
        The share of the neuropil to subtract. By default 0.7, from raw traces that have one.
    dff
        Whether to convert to ΔF/F against each trial's baseline. By default, for raw traces.
    all_cells
        Keep ROIs that are not cells, and clusters labelled as noise or multi-unit.
    """
    files = _listed(paths)
    names = _animal_names(files, animals)
    timings = timings_for(len(files), stimulus_table, labels, frame_clock, clock_offset_s)
    how = None if window_s is None else Reduction(baseline_s, window_s, neuropil, dff, all_cells)
    exclude = [exclude] if isinstance(exclude, str) else list(exclude or ())
    unused, parts, reduced, named = list(exclude), [], False, False
    layout = {"cells_in_rows": True} if cells_in_rows else {}
    inputs = list(zip(files, timings, names, strict=True))
    for file, timing, name in track(inputs, "Reading recordings") if len(inputs) > 1 else inputs:
        data = (reader.load if how is None else reader.load_recording)(file, **layout)
        if _is_recording(data) and (how is not None or data.attrs["kind"] != "responses"):
            recording, onsets = read_onsets(data, reader, timing, name)
            data, reduced = measured(recording, onsets, how), True
            if reader.controls is not None and how is not None:
                reader.controls.run(file, recording, onsets, how)
        elif isinstance(table := timing.labels or timing.stimuli, Path) and _is_unnamed(data):
            data, named = relabelled(data, reader.load_companion(table, kind="table")), True
        columns = [n for n in exclude if len(files) == 1 or _has_column(data, n)]
        unused = [n for n in unused if n not in columns]
        parts.append(_without(data, columns, absent))
        _warn_of_p_values(parts[-1], f"{file.name}::{reader.given.get('variable', '')}")
    if not reduced:
        given = {
            "window_s": window_s,
            "stimulus_table": None if named and not labels else stimulus_table,
            "labels": None if named else labels,
            "frame_clock": frame_clock,
            "clock_offset_s": clock_offset_s,
            "baseline_s": baseline_s,
        }
        given_too = {"neuropil": neuropil, "dff": dff, "all_cells": all_cells or None}
        _refuse_unused({**given, **given_too}, parts[0])
    responses = _joined(parts, names, named=animals is not None)
    return as_responses(responses, stimuli=stimuli, exclude=unused)


def take_loading_options(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the options of `load_responses` from an analysis's options, and return them."""
    return {
        name: options.pop(name) for name in keyword_annotations(load_responses) if name in options
    }


def _without(data: xr.Dataset, names: list[str], absent: list[str] | None) -> xr.Dataset:
    try:
        return as_responses(data, exclude=names)
    except UnknownExclusionError as error:
        if absent is None:
            raise
        absent.append(error.name)
        return _without(data, [name for name in names if str(name) != error.name], absent)


def _warn_of_p_values(responses: xr.Dataset, name: str) -> None:
    values = responses.variables["response"].values
    if _P_VALUES.search(name) and not ((values < 0) | (values > 1)).any():
        warn(
            f"{source_of(responses)} is read as responses, but its name and range are those of "
            "p-values. If it holds those, the results mean nothing: give the responses, and map "
            "these beside them with `columns=` p_value=NAME."
        )


def _listed(paths: PathLike | Sequence[PathLike]) -> list[Path]:
    return [Path(paths)] if isinstance(paths, str | os.PathLike) else [*map(Path, paths)]


def _animal_names(files: list[Path], animals: Sequence[str] | None) -> list[str]:
    if not files:
        raise InputError("Give at least one file.")
    resolved = [Path(os.path.normpath(file.absolute())) for file in files]
    if len(set(resolved)) < len(files):
        twice = next(file for file in resolved if resolved.count(file) > 1)
        raise InputError(f"{twice} is given twice, and would count as two animals. Give it once.")
    if animals is not None:
        names = [animals] if isinstance(animals, str) else [str(name) for name in animals]
        if len(names) != len(files):
            raise InputError(
                f"`animals=` gives {len(names)} names for {len(files)} files. Name each file's "
                "animal, in their order."
            )
        return names
    for depth in range(1, min(len(file.parts) for file in resolved)):
        for names in (
            [Path(f.parts[-depth]).stem for f in resolved],
            [f.parts[-depth] for f in resolved],
        ):
            if len(set(names)) == len(files):
                return names
    return [file.as_posix() for file in files]


def _is_recording(data: xr.Dataset) -> bool:
    kind = data.attrs["kind"]
    if kind == "movie":
        raise InputError(
            f"{source_of(data)} is a movie. Take its traces first: olfdata extract MOVIE --rois SET"
        )
    return kind in ("traces", "spikes", "sweeps") or (kind == "responses" and "time" in data.dims)


def _is_unnamed(data: xr.Dataset) -> bool:
    """Tell ready responses whose trials have only their positions for names."""
    if data.attrs["kind"] != "responses" or "ratio" in data.coords:
        return False
    return "stimulus" not in data.coords or are_positions(as_labels(data["stimulus"].values))


def measured(data: xr.Dataset, onsets: pd.DataFrame | None, how: Reduction | None) -> xr.Dataset:
    """Reduce a recording to responses that have a stimulus each, or say what is lacking."""
    source = source_of(data)
    if how is None:
        table = "" if cut_dimension(data) else "`stimulus_table=`, "
        raise InputError(
            f"{source} holds {data.attrs['kind']}. To measure responses in them, give {table}"
            "`baseline_s=` and `window_s=`."
        )
    names = {*data.coords, *(() if onsets is None else onsets.columns)}
    if (onsets is not None or cut_dimension(data)) and not names & {"stimulus", "ratio"}:
        unread = [] if onsets is None else onsets.attrs.get("unread", [])
        raise InputError(
            f"Nothing says which stimulus each trial of {source} had. Give `stimulus_table=` a "
            "table with a column 'stimulus' or 'ratio', or map one with `columns=` "
            f"stimulus={unread[0] if unread else 'NAME'}."
        )
    is_timed = "onset_s" in names and cut_dimension(data) is None
    if onsets is not None and is_timed and len(onsets) > 2 and onsets["onset_s"].nunique() == 1:
        raise InputError(
            f"All {len(onsets)} rows of {onsets.attrs['source']} have the same onset, and {source} "
            "is one continuous recording. If there is a file for each trial, give their folder."
        )
    if onsets is not None and is_timed:
        _refuse_minutes(data, onsets, how)
    responses = reduce_recording(data, onsets, how)
    if onsets is not None:
        check_repeats(responses, onsets)
    return responses


def _refuse_minutes(data: xr.Dataset, onsets: pd.DataFrame, how: Reduction) -> None:
    """Refuse trials that overlap at the very start of a recording which, as minutes, they fill."""
    times = data.variables.get("spike_time", data.variables.get("time"))
    given = np.unique(onsets.get("onset_s", []))
    if times is None or not times.size or len(given) < _FEWEST_ONSETS:
        return
    end_s, span_s = float(times.max()), np.ptp([*how.window_s, *(how.baseline_s or ())])
    if end_s / 3 < 60 * given[-1] < 1.1 * end_s and np.median(np.diff(given)) < span_s:
        raise InputError(
            f"All onsets of {onsets.attrs['source']} lie in the first {given[-1]:.3g} s of the "
            f"{end_s:,.0f} s of {source_of(data)}, and their trials overlap. If they are minutes, "
            "head their column onset_min. If not, shorten `baseline_s=` and `window_s=`."
        )


def _has_column(data: xr.Dataset, name: str) -> bool:
    names = [str(column).casefold().split() for column in data.variables]
    return data.attrs["kind"] == "table" and name.casefold().split() in names


def _refuse_unused(options: dict[str, object], responses: xr.Dataset) -> None:
    for name, value in options.items():
        if value is None:
            continue
        if "time" in responses.dims:
            raise InputError(f"`{name}=` needs a span for the response too. Give `window_s=`.")
        raise InputError(
            f"`{name}=` is for traces or spikes, and {source_of(responses)} was read as responses. "
            "Leave it out; or, if the file is a bare matrix, name its axes: `dims=` time,cell for "
            "traces, or trial,cell for responses whose stimuli are listed apart."
        )


def _joined(parts: list[xr.Dataset], names: list[str], *, named: bool) -> xr.Dataset:
    """Join the files' responses. A file's own `animal` labels stand unless names were given."""
    if len(parts) == 1 and not named:
        return parts[0]
    owners = [
        part["animal"].values if "animal" in part.coords and not named else [name] * len(part.trial)
        for part, name in zip(parts, names, strict=True)
    ]
    labels = {"animal": ("trial", as_labels(np.concatenate(owners)))}
    if len(parts) == 1:
        return parts[0].assign_coords(labels)
    _check_comparable(parts)
    keys = [
        name if names.count(name) == 1 else f"{name}.{names[: index + 1].count(name)}"
        for index, name in enumerate(names)
    ]
    joined = combine_animals(dict(zip(keys, parts, strict=True))).assign_coords(labels)
    histories = [part.attrs.get("preparation", "") for part in parts]
    if any(histories):
        joined.attrs["preparation"] = _merged(histories, keys)
    joined.encoding["source"] = "the joined recordings"
    return joined


def _check_comparable(parts: list[xr.Dataset]) -> None:
    known = {part["response"].attrs.get("units"): source_of(part) for part in parts}
    known.pop(None, None)
    if len(known) > 1:
        found = " and ".join(f"{source} in {units}" for units, source in known.items())
        raise InputError(f"The responses cannot be pooled: {found}. Analyse them separately.")
    if len({"time" in part.dims for part in parts}) > 1:
        raise InputError("Only some of the files hold time courses. Reduce them with `window_s=`.")
    if "time" in parts[0].dims and not all(p["time"].equals(parts[0]["time"]) for p in parts):
        raise InputError(
            "The files' time courses are sampled at different times. Reduce them with "
            "`window_s=`, or align them to the same bins first."
        )


def _merged(histories: list[str], names: list[str]) -> str:
    """Say once what was done to all recordings, and by name what was done to some."""
    steps = [history.removesuffix(".").split(". ") for history in histories]
    owners: dict[str, list[str]] = {}
    for name, sentences in zip(names, steps, strict=True):
        for sentence in filter(None, sentences):
            owners.setdefault(sentence, []).append(name)
    return " ".join(
        f"{sentence}." if len(some) == len(names) else f"{sentence} in {', '.join(some)}."
        for sentence, some in owners.items()
    )
