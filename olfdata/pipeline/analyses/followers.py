"""From followers, tested pairs, responses or a whole experiment to their profile in distance."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.controls.analyses.followers import check_followers, check_stimulations
from olfdata.controls.measures.session import evenly
from olfdata.core.checks import check_choice
from olfdata.core.errors import InputError, counted
from olfdata.core.kinds import source_of
from olfdata.core.progress import track
from olfdata.core.results import set_warnings, warnings_of
from olfdata.followers import detect, detected_tables, fit, fit_pairs, influence, map_influence
from olfdata.followers.estimators.fitting import check_model
from olfdata.followers.estimators.imaging.detection import example_map
from olfdata.followers.estimators.optical.mapping import mapped_tables
from olfdata.followers.estimators.optical.signed import RESPONSES
from olfdata.followers.estimators.sample import TooFewFollowersError
from olfdata.followers.layout import CELLS, FIELDS, FOLLOWERS
from olfdata.followers.models import GEOMETRIES
from olfdata.followers.pair_tables import COUNTS, EDGES, PAIRS
from olfdata.followers.reporting.detection_words import detection_methods
from olfdata.followers.stimulations import LOG
from olfdata.followers.wiring_tables import PACKED_POSITION, SOMATA
from olfdata.pipeline.analyses.followers_experiment import (
    Experiment,
    cleaned_traces,
    read_experiment,
)
from olfdata.pipeline.files.onsets import Timing, read_onsets
from olfdata.pipeline.files.reader import Reader
from olfdata.tables.columns import matching_columns
from olfdata.tables.schemas import Schema, as_frame, as_table, find_column

Outcome = tuple[xr.Dataset, dict[str, xr.Dataset]]
_OF_DETECTION = ("baseline_s", "window_s", "fdr")
_CHECKED_MOVIES = 3
_TRIALS = Schema("stimulations", {}, {"trial": "label"})


def analyse(
    path: Path,
    reader: Reader,
    *,
    pairs: bool = False,
    detect_only: bool = False,
    seed: int | None = None,
    **options: Any,
) -> Outcome:
    """Analyse followers with `fields`, an experiment file, `pairs`, or traces with their log."""
    options = {name: value for name, value in options.items() if value is not None}
    is_experiment = Path(path).suffix.lower() == ".toml" and not pairs
    if is_experiment and "fields" in options:
        raise InputError(f"{path} describes its own planes. Leave out `fields=`.")
    detection_options = {n: options.pop(n) for n in _OF_DETECTION if is_experiment and n in options}
    if detect_only and (options or not is_experiment):
        raise InputError("`detect_only=` takes an experiment file, and no options of the fit.")
    if pairs:
        return _tested_pairs(path, reader, seed, options), {}
    if "stimulus_table" in options and not is_experiment:
        return _optical(path, reader, seed, options)
    fields = options.pop("fields", None)
    _check_apply(options, fit, "followers and their fields")
    if "cells" in options:
        options["cells"] = reader.load_companion(options["cells"], kind="table")
    if is_experiment:
        experiment = read_experiment(Path(path), reader)
        experiment.detect.update(detection_options)
        if detect_only:
            detection = _detect(experiment, reader)
            return detection, detected_tables(detection)
        return _detect_and_fit(experiment, Path(path), reader, seed, experiment.fit | options)
    if fields is None:
        raise InputError(
            f"The followers in {path} need the planes that were imaged: give them with `fields=`. "
            "For a table of tested pairs, use `pairs=`; for traces, give the log of the "
            "stimulation with `stimulus_table=`."
        )
    tables = reader.load(path, kind="table"), reader.load_companion(fields, kind="table")
    reader.note_columns_read(FOLLOWERS, FIELDS, CELLS)
    return fit(*tables, seed=seed, **options), {}


def _check_apply(options: dict[str, Any], function: Callable[..., Any], what: str) -> None:
    for name in sorted(options.keys() - inspect.signature(function).parameters.keys()):
        raise InputError(f"`{name}=` does not apply to {what}. Leave it out.")


def _tested_pairs(
    path: Path, reader: Reader, seed: int | None, options: dict[str, Any]
) -> xr.Dataset:
    is_matrix = "cells" in options and reader.given.get("dims")
    table = reader.load(path, kind="connectivity" if is_matrix else "table")
    mapped = reader.given.get("columns") or {}
    responses, connected = (matching_columns(n, table.variables) for n in ("response", "connected"))
    if responses and "cells" not in options and ("response" in mapped or not connected):
        _check_apply(options, influence, "a table of responses")
        reader.note_columns_read(RESPONSES)
        return influence(table, seed=seed, **options)
    _check_apply(options, fit_pairs, "tested pairs")
    if "cells" in options:
        options["cells"] = reader.load_companion(options["cells"], kind="table")
        reader.note_columns_read(EDGES, SOMATA, PACKED_POSITION)
    else:
        reader.note_columns_read(PAIRS, COUNTS)
    if any("*" in str(name) for name in mapped.values()):  # arrays of several types were stacked
        options.setdefault("by", "type")
    return fit_pairs(table, seed=seed, **options)


def _optical(path: Path, reader: Reader, seed: int | None, options: dict[str, Any]) -> Outcome:
    stimuli, labels = options.pop("stimulus_table"), options.pop("labels", None)
    frame_clock, offset_s = options.pop("frame_clock", None), options.pop("clock_offset_s", None)
    _check_apply(options, map_influence, "traces with a log of the stimulation")
    recording = reader.load(path)
    if recording.attrs["kind"] != "traces":
        raise InputError(
            f"Optical mapping takes cells' traces, and {source_of(recording)} holds "
            f"{recording.attrs['kind']}. From a movie, get them with 'olfdata extract'."
        )
    log = as_frame(reader.load_companion(labels or stimuli, kind="table"), "stimulations")
    # With `labels`, the onsets are the pulses of a line, and the log only says where each aimed.
    timing = (
        Timing(None, None, frame_clock)
        if labels is None
        else Timing(stimuli, None, frame_clock, offset_s)
    )
    traces, pulses = read_onsets(cleaned_traces(recording, {}), reader, timing)
    if pulses is not None:
        log = _with_pulses(log, pulses)
    elif offset_s is not None:
        log = _shifted(log, offset_s)
    reader.note_columns_read(LOG, _TRIALS)
    result = map_influence(traces, log, seed=seed, **options)
    if reader.controls is not None:
        reader.controls.keep(path, check_stimulations(traces, log, options))
    return result, mapped_tables(result)


def _with_pulses(log: pd.DataFrame, pulses: pd.DataFrame) -> pd.DataFrame:
    """Give the log's trials, in their order, the pulses' onsets and durations."""
    column = find_column(log, "trial")
    trials = np.arange(len(log)) if column is None else pd.factorize(log[column])[0]
    if (count := len(np.unique(trials))) != len(pulses):
        raise InputError(
            f"{log.attrs['source']} describes {counted(count, 'trial')}, and there are "
            f"{counted(len(pulses), 'pulse')}. Targets that were lit together need the same number "
            "in a column 'trial'."
        )
    timed = [name for name in ("onset_s", "duration_s") if name in pulses]
    replaced = [c for name in (*timed, "onset_frame") for c in matching_columns(name, log.columns)]
    return log.drop(columns=replaced).assign(**{n: pulses[n].to_numpy()[trials] for n in timed})


def _shifted(log: pd.DataFrame, offset_s: float) -> pd.DataFrame:
    if (column := find_column(log, "onset_s")) is None:
        raise InputError(f"`clock_offset_s=` needs a column 'onset_s' in {log.attrs['source']}.")
    return log.drop(columns=column).assign(onset_s=as_table(log, LOG)["onset_s"] + offset_s)


def _detect(experiment: Experiment, reader: Reader) -> xr.Dataset:
    """Find followers, and check the recordings. Movies are slow, so by default only some are."""
    detection = detect(experiment.recordings, **experiment.detect)
    if (controls := reader.controls) is not None:
        movies = [index for index, own in enumerate(experiment.recordings) if "movie" in own.data]
        most = len(movies) if controls.settings.thorough else _CHECKED_MOVIES
        skipped = np.delete(movies, evenly(len(movies), most))
        for index, recording in enumerate(track(experiment.recordings, "Running controls")):
            if index not in skipped:
                among = len(experiment.recordings)
                found = check_followers(recording, experiment.detect, controls.settings, among)
                controls.keep(Path(recording.source), found, index)
    return detection


def _detect_and_fit(
    experiment: Experiment, path: Path, reader: Reader, seed: int | None, options: dict[str, Any]
) -> Outcome:
    # Detection can take long, so the likeliest mistakes are caught before it.
    check_choice("geometry", options.get("geometry", "sphere"), GEOMETRIES)
    check_model(**{name: options[name] for name in options.keys() & {"method", "density", "floor"}})
    sphere = options.get("geometry", "sphere") == "sphere"
    if sphere and any(recording.centre_um is None for recording in experiment.recordings):
        raise InputError(
            f"The sphere geometry needs the bulb's centre. Give every trigger in {path} its "
            "'centre_um', or choose `geometry=` euclidean."
        )
    detection = _detect(experiment, reader)
    tables = detected_tables(detection)
    for table in tables.values():
        table.encoding["source"] = str(path)
    try:
        result = fit(tables["followers"], tables["fields"], seed=seed, **options)
    except TooFewFollowersError as error:
        raise InputError(f"{error} To see the maps, run again with `detect_only=`.") from None
    steps = detection.attrs.get("preparation", ""), detection_methods(detection)
    counts = {name: detection[name] for name in ("followers_found", "n_small") if name in detection}
    result = result.assign(example_map(detection)).assign(counts)
    result = result.assign_attrs(preparation=" ".join(steps).strip())
    set_warnings(result, warnings_of(detection) + warnings_of(result))
    return result, {**tables, "detection": detection}
