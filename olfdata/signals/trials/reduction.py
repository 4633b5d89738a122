"""One recording, reduced to a response for each trial and cell by the usual steps."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from olfdata.core.checks import check_range
from olfdata.core.errors import InputError, collect_warnings, warn
from olfdata.core.kernels import blocks
from olfdata.core.kinds import source_of
from olfdata.core.progress import track
from olfdata.signals.timing.presentations import relabelled
from olfdata.signals.traces.action_potentials import detect_action_potentials, voltage_channels
from olfdata.signals.traces.fluorescence import (
    baseline_error,
    dff,
    relative_to_baseline,
    subtract_neuropil,
)
from olfdata.signals.traces.selection import accepted_cells
from olfdata.signals.trials.alignment import align
from olfdata.signals.trials.amplitude import (
    amplitudes,
    as_spans,
    from_span_means,
    span_means,
    spike_amplitudes,
)
from olfdata.signals.windows import Window
from olfdata.tables.schemas import TableLike

_BLOCK_VALUES = 4_000_000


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
    recording = counted_cells(recording, how)
    kind = recording.attrs["kind"]
    if how.neuropil and kind != "traces":
        raise InputError(f"`neuropil=` is for traces, and {source_of(recording)} holds {kind}.")
    if kind == "spikes":
        if how.dff:
            raise InputError(f"`dff=` is for traces, and {source_of(recording)} holds spikes.")
        return spike_amplitudes(recording, stimuli, how.baseline_s, how.window_s)
    if stimuli is not None and kind == "responses" and "time_zero" in recording.attrs:
        recording, stimuli = relabelled(recording, stimuli), None
    convert = _needs_dff(recording, how)
    unaligned = "onset_s" in recording.coords and "time_zero" not in recording.attrs
    if stimuli is not None or kind != "responses" or unaligned:
        return _in_blocks(recording, stimuli, how, convert)
    if convert:
        recording = dff(recording, baseline_s=how.baseline_s)
    return amplitudes(recording, baseline_s=how.baseline_s, window_s=how.window_s)


def counted_cells(recording: xr.Dataset, how: Reduction) -> xr.Dataset:
    """Return the cells that count, with voltage sweeps turned into their action potentials."""
    if recording.attrs["kind"] == "sweeps" and voltage_channels(recording):
        recording = detect_action_potentials(recording)
        if not recording.sizes["spike"]:
            warn(
                f"{source_of(recording)} has no action potential that reaches 0 mV, so all its "
                "responses are zero. Smaller spikes are missed."
            )
    return recording if how.all_cells else accepted_cells(recording)


def without_neuropil(traces: xr.Dataset, how: Reduction) -> xr.Dataset:
    """Subtract the neuropil if that is asked for, or else from raw traces that have one."""
    if how.neuropil:
        check_range("neuropil", how.neuropil, 0, 2)
        return subtract_neuropil(traces, coefficient=how.neuropil)
    by_default = how.neuropil is None and "neuropil" in traces and _signal(traces) == "raw"
    return subtract_neuropil(traces) if by_default else traces


def _in_blocks(
    recording: xr.Dataset, stimuli: "TableLike | None", how: Reduction, convert: bool
) -> xr.Dataset:
    """Align and average a block of cells at a time, so that no whole recording is copied."""
    spans = as_spans(how.baseline_s, how.window_s)
    reach = np.min(list(spans.values())), np.max(list(spans.values()))
    parts = [recording]
    if recording.attrs["kind"] == "traces":
        cells = blocks(recording.sizes["cell"], max(_BLOCK_VALUES // recording.sizes["time"], 1))
        parts = [recording.isel(cell=block) for block in cells] or parts

    def averaged(part: xr.Dataset) -> xr.Dataset:
        aligned = align(without_neuropil(part, how), stimuli, window_s=reach)
        means = span_means(aligned, spans)
        if not convert:
            return means
        error = baseline_error(aligned, spans["baseline_s"], means["baseline_s"].values)
        return means.assign(error=(("trial", "cell"), error))

    # What aligning warns of concerns the trials, and so is the same for every block.
    found = [averaged(parts.pop(0))]
    with collect_warnings(mute=True):
        found += [averaged(parts.pop(0)) for _ in track(range(len(parts)), "Measuring responses")]
    means = found[0]
    if len(found) > 1:
        means = xr.concat(found, "cell", "minimal", "minimal", "override", join="override")
    if convert:
        baseline, error = means["baseline_s"].values, means["error"].values
        means = relative_to_baseline(means, list(spans), baseline, error, spans["baseline_s"])
        means["measured"] &= baseline > 0
    return from_span_means(means, spans)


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
            "although it is positive throughout. If it is raw, bright cells outweigh dim ones: to "
            "convert it to ΔF/F, give `dff=`."
        )
    return convert


def _looks_raw(recording: xr.Dataset) -> bool:
    values = recording.get("trace", recording.get("response"))
    return values is not None and not (values.values <= 0).any()
