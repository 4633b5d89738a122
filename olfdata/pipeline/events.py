"""From traces on disk to calcium events."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from olfdata import signals
from olfdata.core.errors import InputError, OlfdataError, collect_warnings
from olfdata.core.kinds import source_of
from olfdata.loaders import formats
from olfdata.pipeline.files.reader import Reader
from olfdata.signals.traces.review import review_events
from olfdata.signals.traces.selection import accepted_cells
from olfdata.tables.schemas import make_table


def analyse(
    path: Path,
    reader: Reader,
    *,
    spikes: Path | None = None,
    detector: str = "deconvolution",
    neuropil: float | None = None,
    **options: Any,
) -> tuple[xr.Dataset, dict[str, xr.Dataset]]:
    """Detect events. Return a review of them, and a table with a row for each."""
    traces = reader.load(path, **({"kind": "traces"} if (path / "suite2p").is_dir() else {}))
    if traces.attrs["kind"] != "traces":
        raise InputError(
            f"{path} was read as {traces.attrs['kind']}, not traces. A matrix of traces needs "
            "`dims=` time,cell or cell,time, and a movie needs 'olfdata extract' first."
        )
    traces = accepted_cells(traces)
    if "neuropil" in traces and neuropil != 0 and detector != "none":
        share = {} if neuropil is None else {"coefficient": neuropil}
        traces = signals.subtract_neuropil(traces, **share)
    elif neuropil:
        raise InputError(f"No neuropil is subtracted from {source_of(traces)}. Drop `neuropil=`.")
    traces = signals.detect_events(traces, method=detector, **options)
    result = review_events(traces, None if spikes is None else _load_spikes(spikes, reader))
    cell, frame = np.nonzero(traces["event"].values)
    clock = "time_s" if "time" in traces.coords else "frame"
    events = {"cell": traces["cell"].values[cell], clock: traces["time"].values[frame]}
    return result, {"events": make_table(events)}


def _load_spikes(path: Path, reader: Reader) -> xr.Dataset:
    """Read spike times as they are, and anything else with the axes given for the traces."""
    try:
        with collect_warnings(mute=True):
            are_times = reader.load_companion(path).attrs["kind"] == "spikes"
    except OlfdataError:  # the fault to report is that of a table of spikes, if it is one
        are_times = bool(formats()["spike_table"].claims(path, {}))
    return reader.load_companion(path) if are_times else reader.load(path)
