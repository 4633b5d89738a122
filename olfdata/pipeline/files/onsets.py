"""From the files that say when stimuli came to their onsets on a recording's clock."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.errors import InputError, counted, listing, warn
from olfdata.core.files import PathLike
from olfdata.core.kinds import source_of
from olfdata.core.labels import as_labels
from olfdata.pipeline.files.reader import Reader
from olfdata.pipeline.files.stimulus_sources import Source, rows_of, stimulus_sources
from olfdata.pipeline.files.timing_sources import (
    offered_sources,
    read_pulses,
    split_channel,
)
from olfdata.signals.steps import with_step
from olfdata.signals.timing.frames import with_frame_times
from olfdata.signals.timing.labels import as_label_table, labelled
from olfdata.signals.timing.placement import cut_dimension
from olfdata.signals.timing.presentations import every_cut
from olfdata.signals.timing.pulses import has_codes, report_doubts, report_mostly_on
from olfdata.signals.timing.stimulus_tables import onset_table
from olfdata.signals.timing.trains import merge_trains, trains_numbering
from olfdata.tables.schemas import find_column

_NOTABLE_S = 0.1


@dataclass(frozen=True)
class Timing:
    """What says when one recording's stimuli came.

    Attributes
    ----------
    stimuli
        A table, or lines as FILE::CHANNEL. Several are joined.
    labels
        A table that names the onsets in order.
    frame_clock
        The line with the frames' pulses, as FILE::CHANNEL.
    clock_offset_s
        Seconds to add to the onsets.
    """

    stimuli: PathLike | Sequence[PathLike] | None = None
    labels: PathLike | None = None
    frame_clock: PathLike | None = None
    clock_offset_s: float | None = None


def timings_for(
    files: int, stimuli: Any, labels: Any, frame_clock: Any, clock_offset_s: Any
) -> list[Timing]:
    """Deal out options that are given once for all files, or once for each."""
    given = {"stimulus_table": stimuli, "labels": labels, "frame_clock": frame_clock}
    dealt = {name: [Path(path) for path in _listed(paths)] for name, paths in given.items()}
    columns: list[list[Any]] = []
    for name, values in {**dealt, "clock_offset_s": _listed(clock_offset_s)}.items():
        if name == "stimulus_table" and files == 1 and len(values) > 1:
            columns.append([values])  # a line for each stimulus
        elif len(values) in (0, 1, files):
            columns.append((values or [None]) * (1 if len(values) == files else files))
        else:
            noun = "tables" if name in ("stimulus_table", "labels") else "values"
            raise InputError(
                f"`{name}=` gives {len(values)} {noun} for {counted(files, 'file')}. Give one for "
                "all, or one for each in their order."
            )
    return [Timing(*own) for own in zip(*columns, strict=True)]


def _listed(given: Any) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def read_onsets(
    recording: xr.Dataset, reader: Reader, timing: Timing, animal: str = ""
) -> tuple[xr.Dataset, pd.DataFrame | None]:
    """Return a recording with its measured frame times, and its stimulus table on the same clock.

    The table is checked, and has `onset_s` unless the recording is cut into trials that need none.
    It is None where `timing` names no stimuli. `animal` chooses the rows of shared tables.
    """
    if timing.frame_clock is not None:
        recording = with_frame_times(recording, _frame_pulses(timing.frame_clock, reader))
    animal, offset_s = reader.animal or animal, timing.clock_offset_s
    paths = _listed(timing.stimuli)
    labels = None
    if timing.labels is not None:
        labels = rows_of(reader.load_companion(timing.labels, kind="table"), animal)
    if paths:
        sources = [
            found for path in paths for found in stimulus_sources(path, recording, reader, animal)
        ]
        table = _joined(recording, sources, labels, offset_s)
        if timing.frame_clock is not None and offset_s is None:
            _report_typed_onsets(recording, sources)
    elif labels is None and offset_s is None:
        return recording, None
    elif recording.attrs["kind"] == "movie" or cut_dimension(recording) is None:
        raise InputError(
            f"`{'clock_offset_s' if labels is None else 'labels'}=` applies to onsets, and "
            f"{source_of(recording)} has none. Give them as `stimulus_table=`."
        )
    else:
        rows = every_cut(recording) if labels is None else as_label_table(labels)
        table = onset_table(recording, rows, offset_s)
    for sentence in table.attrs["steps"]:
        recording = with_step(recording, recording, sentence)
    return recording, table


def _frame_pulses(path: PathLike, reader: Reader) -> xr.Dataset:
    file, channel = split_channel(path)
    if not channel and (offered := offered_sources(file)):
        raise InputError(
            f"`frame_clock=` needs one line of {file}, as FILE::CHANNEL. It has {listing(offered)}."
        )
    if not channel:
        return reader.load_companion(file, kind="table")
    lines = read_pulses(file, channel, reader)
    if len(lines) > 1:
        raise InputError(f"`frame_clock=` takes one line, and not {listing(lines)}.")
    return next(iter(lines.values()))


def _report_typed_onsets(recording: xr.Dataset, sources: list[Source]) -> None:
    """Warn of seconds that could count from the first frame as well as on the frame clock."""
    first_s = float(recording["time"][0])
    for source in sources:
        typed = isinstance(source.rows, pd.DataFrame) and source.clock is None
        if typed and abs(first_s) > _NOTABLE_S and find_column(source.rows, "onset_s") is not None:
            warn(
                f"The onsets of {source.rows.attrs['source']} are taken to be on the frame clock's "
                f"time, in which the first frame came at {first_s:.3f} s. If they count from that "
                f"frame, they are so much early: give `clock_offset_s=` {first_s:.3f}, or else 0."
            )


def _joined(
    recording: xr.Dataset,
    sources: list[Source],
    labels: pd.DataFrame | None,
    offset_s: float | None,
) -> pd.DataFrame:
    count = len(as_label_table(labels)) if labels is not None and len(sources) == 1 else None
    tables = []
    for source in sources:
        rows, steps = _stimuli_of(source, count) if source.line else (source.rows, [])
        table = onset_table(recording, rows, offset_s, clock=source.clock, strict=bool(source.line))
        table.attrs["steps"] = steps + table.attrs["steps"]
        tables.append(table)
    table = tables[0]
    if len(tables) > 1:
        table = _in_order(recording, tables)
    return table if labels is None else labelled(table, labels)


def _stimuli_of(source: Source, count: int | None) -> tuple[xr.Dataset, list[str]]:
    """Make a stimulus of each pulse or train. `count` says how many there should be, if known."""
    pulses = source.rows
    assert isinstance(pulses, xr.Dataset)
    report_doubts(pulses)
    found, stimuli = pulses.sizes["row"], pulses
    if found != count and not has_codes(pulses) and "duration_s" in pulses:
        stimuli = merge_trains(pulses)
        if count and stimuli.sizes["row"] != count:
            stimuli = trains_numbering(pulses, count) or stimuli
    if "stimulus" not in stimuli:
        stimuli = stimuli.assign(stimulus=("row", np.full(stimuli.sizes["row"], source.line)))
    stimuli.encoding = pulses.encoding
    report_mostly_on(stimuli)
    what = counted(found, "inverted pulse" if pulses.attrs.get("inverted") else "pulse")
    trains = f", in {counted(stimuli.sizes['row'], 'train')}" * (stimuli.sizes["row"] < found)
    return stimuli, [f"Onsets were taken from the line '{source.line}' ({what}{trains})."]


def _in_order(recording: xr.Dataset, tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Join the onsets of several lines in the order in which they came."""
    sources = [table.attrs["source"] for table in tables]
    needed = [set(table.columns) - {"duration_s"} for table in tables]
    if any(own != needed[0] or "onset_s" not in own for own in needed):
        raise InputError(
            f"`stimulus_table=` gives {listing(sources)} for one recording, and only onsets with "
            "the same columns can be joined. Give one table, or one line for each stimulus."
        )
    table, dim = pd.concat(tables), cut_dimension(recording)
    cuts = np.zeros(len(table))
    if dim is not None and "trial" in table:
        cuts = pd.Index(as_labels(recording[dim].values)).get_indexer(table["trial"])
    table = table.iloc[np.lexsort((table["onset_s"], cuts))]
    table.index = pd.RangeIndex(1, len(table) + 1)
    steps = dict.fromkeys(step for own in tables for step in own.attrs["steps"])
    table.attrs = {"source": " and ".join(sources), "position": "onset", "steps": list(steps)}
    table.attrs["unread"] = tables[0].attrs["unread"]
    return table
