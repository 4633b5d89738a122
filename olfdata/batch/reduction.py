"""One recording, reduced to a response for each trial and cell by the usual steps."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from olfdata import signals
from olfdata.core.errors import InputError, warn
from olfdata.core.kinds import source_of
from olfdata.core.tables import TableLike
from olfdata.signals.action_potentials import voltage_channels
from olfdata.signals.amplitude import spike_amplitudes
from olfdata.signals.steps import with_step
from olfdata.signals.windows import Window, as_window

_NOT_SINGLE_CELLS = ("noise", "mua")


@dataclass(frozen=True)
class Reduction:
    """How to measure responses. None leaves the choice to what the recording says of itself."""

    baseline_s: Window | None
    window_s: Window
    neuropil: float | None = None
    dff: bool | None = None
    all_cells: bool = False


def reduce_recording(
    recording: xr.Dataset, stimuli: "TableLike | None", how: Reduction
) -> xr.Dataset:
    """Turn traces, spikes, sweeps or time courses into responses (trial, cell)."""
    if recording.attrs["kind"] == "sweeps" and voltage_channels(recording):
        recording = signals.detect_action_potentials(recording)
        if not recording.sizes["spike"]:
            warn(f"{source_of(recording)} has no action potential that reaches 0 mV.")
    if not how.all_cells:
        recording = accepted_cells(recording)
    kind = recording.attrs["kind"]
    if how.neuropil and kind != "traces":
        raise InputError(f"`neuropil=` is for traces, and {source_of(recording)} holds {kind}.")
    if kind == "spikes":
        if how.dff:
            raise InputError(f"`dff=` is for traces, and {source_of(recording)} holds spikes.")
        return spike_amplitudes(recording, stimuli, how.baseline_s, how.window_s)
    convert = _needs_dff(recording, how)
    if how.neuropil:
        recording = signals.subtract_neuropil(recording, coefficient=how.neuropil)
    elif how.neuropil is None and "neuropil" in recording and _signal(recording) == "raw":
        recording = signals.subtract_neuropil(recording)
    if stimuli is not None or kind != "responses":
        spans = [as_window("window_s", how.window_s)]
        spans += [] if how.baseline_s is None else [as_window("baseline_s", how.baseline_s)]
        recording = signals.align(recording, stimuli, window_s=(np.min(spans), np.max(spans)))
    if convert:
        recording = signals.dff(recording, baseline_s=how.baseline_s)
    return signals.amplitudes(recording, baseline_s=how.baseline_s, window_s=how.window_s)


def accepted_cells(recording: xr.Dataset) -> xr.Dataset:
    """Drop the ROIs and clusters that the recording's own labels reject, and record how many."""
    if "is_cell" in recording:
        keep, rejected = recording["is_cell"].values != 0, "ROIs not classified as cells"
    elif "quality" in recording and recording["quality"].dtype.kind in "OUT":
        quality = np.char.lower(recording["quality"].values.astype(str))
        keep = ~np.isin(quality, _NOT_SINGLE_CELLS)
        rejected = "clusters labelled as noise or multi-unit"
    else:
        return recording
    if keep.all():
        return recording
    if not keep.any():
        raise InputError(
            f"{source_of(recording)} holds only {rejected}. To use them, give `all_cells=`."
        )
    sentence = f"The {rejected} ({np.sum(~keep)} of {len(keep)}) were left out."
    return with_step(signals.select_cells(recording, keep), recording, sentence)


def _signal(recording: xr.Dataset) -> str | None:
    main = next(name for name in ("trace", "response", "signal") if name in recording)
    signal: str | None = recording[main].attrs.get("signal")
    return signal


def _needs_dff(recording: xr.Dataset, how: Reduction) -> bool:
    source, signal = source_of(recording), _signal(recording)
    convert = signal == "raw" if how.dff is None else how.dff
    if convert and how.baseline_s is None:
        raise InputError(
            f"ΔF/F of {source} needs a span before the stimulus. Give it with `baseline_s=`."
        )
    if how.dff is None and signal is None and _looks_raw(recording):
        warn(
            f"{source} does not say whether it holds raw fluorescence, and is used as it is, "
            "although it is positive throughout. To convert it to ΔF/F, give `dff=`."
        )
    return convert


def _looks_raw(recording: xr.Dataset) -> bool:
    values = recording.get("trace", recording.get("response"))
    return values is not None and not (values.values <= 0).any()
