"""Recordings cut into trials around each onset."""

import numpy as np
import xarray as xr

from olfdata.core.arrays import Bools, Floats
from olfdata.core.checks import check_positive
from olfdata.core.errors import InputError, listing, warn
from olfdata.core.kinds import KINDS, as_kind, coords_along, make, source_of, times_of
from olfdata.signals.steps import with_step
from olfdata.signals.timing.placement import cut_dimension, is_continuous
from olfdata.signals.timing.presentations import Presentations, presentations
from olfdata.signals.trials.binning import Bins, sample_means, spike_rates
from olfdata.signals.trials.unobserved import absent, unrecorded, with_pauses
from olfdata.signals.windows import (
    Window,
    as_window,
    describe,
    frame_edges,
    sampling_interval,
    whole_steps,
)
from olfdata.tables.schemas import TableLike

RATE_ATTRS = {"units": "Hz", "signal": "spike rate"}
_SAMPLED = {"traces": "trace", "sweeps": "signal", "responses": "response"}


def align(
    recording: xr.Dataset,
    stimuli: "TableLike | None" = None,
    *,
    window_s: Window,
    bin_s: float | None = None,
    clock_offset_s: float | None = None,
) -> xr.Dataset:
    """Cut a recording into trials around each stimulus onset.

    A bin holds the spikes or frames from its start up to, but not including, its end. Nothing is
    interpolated, so nothing after an onset reaches a bin before it.

    Parameters
    ----------
    recording
        Traces, spikes, sweeps, or responses with a time course.
    stimuli
        A table with `onset_s` (or `onset_frame`, `onset_sample`, or a code for each frame), and
        optionally `stimulus`, `ratio` and `duration_s`. If it states a clock, its onsets are
        brought to the recording's. Otherwise, for a recording that is already cut into trials or
        sweeps, they are on each one's own clock, and 0 if not given. Rows then match the trials by
        a column `trial`, by their stimulus, or in order; a single row serves them all.
    window_s
        Start and stop in seconds from onset, such as ``(-2, 5)``.
    bin_s
        Bin width, which spikes need. Bins begin at the window's start, and a remainder shorter
        than a bin is left out. By default, sampled data keep their own interval,
        with a bin that begins at onset.
    clock_offset_s
        Seconds to add to the onsets. Between two clocks with no known map, it is that map.

    Returns
    -------
    xarray.Dataset
        Responses (trial, cell, time), where `time` is the start of each bin. Spikes give rates
        in Hz. Bins outside the recording are NaN, and their trials have `complete` false.
    """
    recording = as_recording(recording)
    trials = presentations(recording, stimuli, clock_offset_s)
    aligned = cut_trials(recording, trials, window_s, bin_s, "stimulus onset")
    if is_continuous(recording):
        aligned.attrs["clock"] = "continuous"
    return aligned


def as_recording(data: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Check that data are of a kind that can be aligned."""
    if not isinstance(data, xr.Dataset):
        return as_kind(data, "responses" if "trial" in getattr(data, "dims", ()) else "traces")
    alignable = (*_SAMPLED, "spikes")
    kind = data.attrs.get("kind") or next((k for k in alignable if set(KINDS[k]) <= set(data)), "")
    if kind not in alignable or (kind == "responses" and "time" not in data.dims):
        remedy = " Take its traces first, with olfdata extract." if kind == "movie" else ""
        raise InputError(
            f"Aligning needs traces, spikes, sweeps or time courses, but {source_of(data)} holds "
            f"{kind or 'none of them'}.{remedy}"
        )
    data = as_kind(data, kind)
    if kind == "spikes":
        named = {"cell": "spike_cell", "trial": "spike_trial"}
        unlisted = {n: v for n, v in named.items() if v in data and n not in data.coords}
        data = data.assign_coords({n: np.unique(data[v]) for n, v in unlisted.items()})
    return data


def cut_trials(
    recording: xr.Dataset, trials: Presentations, window_s: Window, bin_s: float | None, event: str
) -> xr.Dataset:
    """Bin a recording at fixed latencies from each trial's onset."""
    times, width = _bin_starts(recording, as_window("window_s", window_s), bin_s)
    widths, anchor = np.full(len(trials.cut), width), trials.onset_s if bin_s is None else None
    bins = Bins(trials.onset_s + times[0], widths, len(times), trials.cut, anchor)
    aligned = binned(recording, bins, trials.labels)
    aligned = aligned.assign_coords(time=("time", times, {"units": "s"}))
    aligned = aligned.assign_attrs(bin_s=width, rate_hz=1 / width, time_zero=event)
    subject = "Spikes" if recording.attrs["kind"] == "spikes" else "Signals"
    return with_step(aligned, recording, f"{subject} were aligned to {event}.")


def binned(recording: xr.Dataset, bins: Bins, labels: dict[str, xr.Variable]) -> xr.Dataset:
    """Return the responses in given bins, and report trials that run past the recording."""
    values: np.ndarray
    kind, cells = recording.attrs["kind"], coords_along(recording, "cell")
    if kind == "spikes":
        values, attrs = spike_rates(recording, bins), dict(RATE_ATTRS)
        recording = with_pauses(recording, bins.edges_s)
        unseen = unrecorded(recording, bins)
        outside = np.asarray(unseen.all(axis=1))
        if unseen.shape[1] > 1 or "observed" in recording.coords:
            np.copyto(values, np.nan, where=unseen | absent(recording, bins)[..., None])
    else:
        values, outside = _sampled(recording, bins)
        attrs = dict(recording[_SAMPLED[kind]].attrs)
    if kind == "sweeps":
        cells = {"cell": xr.Variable("cell", recording["channel"].values)}
        if "units" in recording.coords:
            cells["units"] = xr.Variable("cell", recording["units"].values)
    trial, time = np.nonzero(outside)
    values[trial, :, time] = np.nan
    report_outside(recording, outside)
    coords = {**cells, **labels, "complete": ("trial", ~outside.any(axis=1))}
    return make("responses", {"response": (("trial", "cell", "time"), values, attrs)}, coords)


def _bin_starts(
    recording: xr.Dataset, window: tuple[float, float], bin_s: float | None
) -> tuple[Floats, float]:
    start, stop = window
    spiking = recording.attrs["kind"] == "spikes"
    interval = 0.0 if spiking else sampling_interval(recording, "Aligning")
    if bin_s is None:
        if spiking:
            raise InputError("Aligning spikes needs a bin width. Give it with `bin_s=`.")
        width, (start, stop) = interval, frame_edges(window, interval)
        times = np.arange(-whole_steps(-start, width), -whole_steps(-stop, width)) * width
    else:
        check_positive(bin_s=bin_s)
        if bin_s < interval * (1 - 1e-6):
            raise InputError(
                f"`bin_s=` is {bin_s:g} s, and {source_of(recording)} has a sample only every "
                f"{interval:g} s. Use wider bins, or leave it out."
            )
        width = float(bin_s)
        times = start + np.arange(whole_steps(stop - start, width)) * width
    if not len(times):
        raise InputError(
            f"`window_s=` ({describe(window)}) is shorter than one bin of {width:g} s. Widen it."
        )
    return np.round(times, 12) + 0.0, width


def _sampled(recording: xr.Dataset, bins: Bins) -> tuple[Floats, Bools]:
    values = recording[_SAMPLED[recording.attrs["kind"]]].values
    values = values if cut_dimension(recording) else values[np.newaxis]
    times, interval = times_of(recording, "Aligning"), sampling_interval(recording, "Aligning")
    # A bin is whole as long as it lacks no sample, which it can be while it overhangs the ends.
    outside = bins.outside(times[0] - interval * (1 - 1e-4), times[-1] + interval)
    if "plane_offset_s" not in coords_along(recording, "cell"):
        return sample_means(values, times, bins), outside
    offsets = np.nan_to_num(recording["plane_offset_s"].values)
    means = np.empty((len(bins.cut), len(offsets), bins.number))
    for offset in np.unique(offsets):
        cells = offsets == offset
        means[:, cells] = sample_means(values[:, cells], times + offset, bins)
    return means, outside


def report_outside(recording: xr.Dataset, outside: Bools) -> None:
    """Name the trials with a (trial, bin) outside the recording, and refuse if all are."""
    source = source_of(recording, "the recording")
    late, marked = np.flatnonzero(outside.any(axis=1)), "observed_start_s" in recording.coords
    where = f"reach into unobserved time in {source}"
    if silence := recording.attrs.get("silence"):
        where = f"reach into a silence of all cells of {source}, {silence}"
    elif not marked:
        where = f"run past the start or end of {source}"
    if outside.all():
        cause = f"All trials {where}" if marked else f"No trial lies within {source}"
        check = "`baseline_s=` and `window_s=`" if marked else "its rate"
        raise InputError(
            f"{cause}. Check {check}, and that the onsets are in seconds. If they are on another "
            "clock, give `clock_offset_s=`."
        )
    if len(late):
        outcome = (
            "It is far longer than their other silences, so it is taken as not recorded or not "
            "sorted, and is NaN. If they did fall silent, responses are overstated."
            if silence
            else "What was not recorded is NaN."
        )
        if 2 * len(late) > len(outside) and not (silence or marked):
            outcome += (
                " If the onsets are frames or milliseconds, the other trials are misplaced too: "
                "name their column onset_frame or onset_ms."
            )
        warn(
            f"{len(late)} of {len(outside)} trials {where} (counting from 1: "
            f"{listing(late + 1)}). {outcome}"
        )
