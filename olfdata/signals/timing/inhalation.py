"""Inhalations: found in a breathing trace, and used as the clock of a recording."""

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.arrays import Floats, Ints
from olfdata.core.checks import check_choice, check_count, check_positive
from olfdata.core.clocks import clock_of, on_clock
from olfdata.core.errors import InputError, listing, warn
from olfdata.core.kinds import source_of, times_of
from olfdata.signals.steps import with_step
from olfdata.signals.timing.crossings import upward_crossings
from olfdata.signals.timing.placement import placed
from olfdata.signals.timing.presentations import Presentations, from_table, presentations
from olfdata.signals.trials.alignment import as_recording, binned, cut_trials
from olfdata.signals.trials.binning import Bins
from olfdata.signals.windows import Window, edge_tolerance, sampling_interval
from olfdata.tables.schemas import Schema, TableLike, as_table, make_table

INHALATIONS = Schema("inhalations", {"onset_s": "number"}, {"trial": "label"})
# Flow must reach this share of a usual inhalation's peak to count as one.
_BREATH_SHARE = 0.3
# The onset is where the flow leaves this share of that peak, traced back to rest.
_FOOT_SHARE = 0.1


def detect_inhalations(
    breathing: xr.Dataset | xr.DataArray, *, inhalation: str, cutoff_hz: float = 30.0
) -> xr.Dataset:
    """Find inhalation onsets in a trace of airflow or nasal pressure.

    Parameters
    ----------
    breathing
        One trace, or one channel of sweeps, with times in seconds.
    inhalation
        "positive" or "negative": the way the trace moves on breathing in. Sensors differ, and a
        trace cannot tell, so there is no default.
    cutoff_hz
        The trace is first smoothed, without delay, to below this frequency.

    Returns
    -------
    xarray.Dataset
        A table with `onset_s`, and with `trial` where there are several sweeps.
    """
    check_choice("inhalation", inhalation, ("positive", "negative"))
    check_positive(cutoff_hz=cutoff_hz)
    flow = _single_trace(breathing)
    times = times_of(flow, "Finding inhalations")
    rate_hz = 1 / sampling_interval(flow, "Finding inhalations")
    sweeps = np.atleast_2d(flow.values).astype(float) * (1 if inhalation == "positive" else -1)
    found = [_onset_samples(sweep, rate_hz, cutoff_hz) for sweep in sweeps]
    columns = {"onset_s": np.interp(np.concatenate(found), np.arange(len(times)), times)}
    if not len(columns["onset_s"]):
        raise InputError(f"No breath was found in {source_of(breathing)}. Check the channel.")
    if flow.ndim == 2:
        columns["trial"] = np.repeat(flow[flow.dims[0]].values, [len(f) for f in found])
    elif (clock := clock_of(breathing)) is not None:
        if "sweep_start_s" in flow.coords:
            columns["onset_s"] += np.nan_to_num(float(flow["sweep_start_s"]))
        return on_clock(make_table(columns), clock)
    return make_table(columns)


def align_to_inhalation(
    recording: xr.Dataset,
    inhalations: TableLike,
    *,
    stimuli: "TableLike | None" = None,
    window_s: Window | None = None,
    bin_s: float | None = None,
    phase_bins: int | None = None,
) -> xr.Dataset:
    """Cut a recording into breaths, by latency from inhalation or by phase of the cycle.

    Parameters
    ----------
    recording
        Spikes, traces or sweeps, as for `align`.
    inhalations
        A table with `onset_s`, and with `trial` for a recording that is cut into trials.
        `detect_inhalations` makes one from a breathing trace.
    stimuli
        With a stimulus table, each presentation's first inhalation is a trial, and keeps its
        labels; it must begin before the presentation ends and before the next one begins.
        Without a table, every breath is a trial.
    window_s, bin_s
        For alignment by latency, as in `align`.
    phase_bins
        For alignment by phase: the number of equal parts into which each breath is divided, from
        its inhalation to the next. The last breath has no known end, and is left out.

    Returns
    -------
    xarray.Dataset
        Responses (trial, cell, time), with `inhalation_s` for each trial. By phase, the last
        dimension has the coordinate `phase` (the start of each bin, in cycles) and no times.
    """
    if (window_s is None) == (phase_bins is None) or (phase_bins and bin_s is not None):
        raise InputError(
            "Give either `window_s=` (with `bin_s=`) to align by latency, or `phase_bins=` to "
            "align by phase."
        )
    recording = as_recording(recording)
    breaths = read_breaths(recording, inhalations)
    if stimuli is None:
        chosen, labels = np.arange(len(breaths.cut)), dict(breaths.labels)
        del labels["onset_s"]
    else:
        chosen, shown = first_breaths(breaths, presentations(recording, stimuli))
        labels = shown.labels
    labels["inhalation_s"] = xr.Variable("trial", breaths.onset_s[chosen], {"units": "s"})
    trials = Presentations(breaths.onset_s[chosen], breaths.cut[chosen], labels)
    event = "each inhalation" if stimuli is None else "the first inhalation of each stimulus"
    if window_s is not None:
        return cut_trials(recording, trials, window_s, bin_s, event)
    assert phase_bins is not None
    check_count("phase_bins", phase_bins, 2)
    aligned = _by_phase(recording, trials, breath_lengths(breaths)[chosen], phase_bins)
    sentence = f"The breath that began with {event} was divided into {phase_bins} bins of phase."
    return with_step(aligned, recording, sentence)


def _single_trace(breathing: xr.Dataset | xr.DataArray) -> xr.DataArray:
    flow: object = breathing
    if isinstance(breathing, xr.Dataset):
        flow = breathing.get("signal", breathing.get("trace"))
    if isinstance(flow, xr.DataArray) and set(flow.squeeze().dims) - {"sweep"} == {"time"}:
        return flow.squeeze().transpose(..., "time")
    raise InputError(
        "Finding inhalations needs a single trace over time, as a Dataset or DataArray. Select the "
        "breathing channel first, as in sweeps.sel(channel=NAME)."
    )


def _onset_samples(flow: Floats, rate_hz: float, cutoff_hz: float) -> Floats:
    from scipy import ndimage

    # A Gaussian does not ring, so it cannot invent a crossing ahead of a sharp onset.
    flow = ndimage.gaussian_filter1d(flow, np.sqrt(np.log(2)) / (2 * np.pi) * rate_hz / cutoff_hz)
    if np.isnan(flow).all():
        return np.empty(0)
    flow -= np.nanmean(flow)  # as much air goes out as comes in, so the mean is no flow
    peak = np.nanpercentile(flow, 95)
    breaths = upward_crossings(flow, _BREATH_SHARE * peak, 0.0)
    feet = upward_crossings(flow, _FOOT_SHARE * peak, _FOOT_SHARE * peak)
    latest = np.searchsorted(feet, breaths) - 1
    breaths, feet = breaths[latest >= 0], feet[latest[latest >= 0]]
    onsets = feet - (breaths - feet) * _FOOT_SHARE / (_BREATH_SHARE - _FOOT_SHARE)
    return onsets[onsets >= 0]


def read_breaths(recording: xr.Dataset, inhalations: TableLike) -> Presentations:
    """Check a table of inhalations, and find each one's place in the recording."""
    table = as_table(inhalations, INHALATIONS)
    return from_table(recording, placed(recording, table, clock_of(inhalations)))


def first_breaths(breaths: Presentations, stimuli: Presentations) -> tuple[Ints, Presentations]:
    """Return the first breath of each presentation that has one, and those presentations."""
    at = stimuli.onset_s - edge_tolerance(stimuli.onset_s)
    first, end = np.full(len(at), -1), np.full(len(at), np.inf)
    for cut in np.unique(stimuli.cut):
        shown, own = stimuli.cut == cut, np.flatnonzero(breaths.cut == cut)
        own, onsets = own[np.argsort(breaths.onset_s[own], kind="stable")], np.sort(at[shown])
        first[shown] = np.append(own, -1)[np.searchsorted(breaths.onset_s[own], at[shown])]
        end[shown] = np.append(onsets, np.inf)[np.searchsorted(onsets, at[shown], "right")]
    if "duration_s" in stimuli.labels:
        end = np.fmin(end, stimuli.onset_s + stimuli.labels["duration_s"].values)
    inhaled = (first >= 0) & (breaths.onset_s[first] < end)
    if not inhaled.any():
        raise InputError("No inhalation falls within any stimulus. Check that they share a clock.")
    if not inhaled.all():
        warn(
            f"{np.sum(~inhaled)} of {len(inhaled)} stimuli were never inhaled, and are left out "
            f"(counting from 1: {listing(np.flatnonzero(~inhaled) + 1)})."
        )
    labels = {name: label[inhaled] for name, label in stimuli.labels.items()}
    return first[inhaled], Presentations(stimuli.onset_s[inhaled], stimuli.cut[inhaled], labels)


def breath_lengths(breaths: Presentations) -> Floats:
    """Return the time to the next inhalation; NaN for the last of a recording or trial."""
    onsets = pd.Series(breaths.onset_s).sort_values()
    return np.asarray((onsets.groupby(pd.Series(breaths.cut)).shift(-1) - onsets).sort_index())


def _by_phase(
    recording: xr.Dataset, trials: Presentations, lengths_s: Floats, number: int
) -> xr.Dataset:
    ended = lengths_s > 0
    if not ended.any():
        raise InputError(
            "Phase needs the end of a breath, and no inhalation here is followed by another. "
            "Align by latency, with `window_s=`."
        )
    labels = {name: label[ended] for name, label in trials.labels.items()}
    labels["breath_s"] = xr.Variable("trial", lengths_s[ended], {"units": "s"})
    bins = Bins(trials.onset_s[ended], lengths_s[ended] / number, number, trials.cut[ended])
    phase = ("time", np.arange(number) / number, {"units": "cycles"})
    return binned(recording, bins, labels).assign_coords(phase=phase)
