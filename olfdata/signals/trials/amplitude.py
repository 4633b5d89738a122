"""One number for each trial and cell, from aligned time courses."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from olfdata.core.arrays import Bools, Floats
from olfdata.core.errors import InputError, warn
from olfdata.core.kinds import as_kind, coords_along, make, source_of
from olfdata.signals.steps import with_step
from olfdata.signals.timing.placement import is_continuous
from olfdata.signals.timing.presentations import presentations
from olfdata.signals.trials.alignment import RATE_ATTRS, as_recording, report_outside
from olfdata.signals.trials.binning import Bins, spike_rates
from olfdata.signals.trials.unobserved import absent, unrecorded, with_pauses
from olfdata.signals.windows import Window, as_window, describe, edge_tolerance, samples_within
from olfdata.tables.responses import missing_places
from olfdata.tables.schemas import TableLike

Spans: TypeAlias = dict[str, tuple[float, float]]
Coords: TypeAlias = dict[str, xr.Variable]

# A mean over less of a window than this would no longer compare with other trials' means.
_LEAST_MEASURED_SHARE = 0.8
_RATE_PRECISION = 1e-5  # rates are held in single precision
_DIMS = ("trial", "cell")
_COUNT_NAMES = {"window_s": "count", "baseline_s": "baseline_count"}


def amplitudes(aligned: xr.Dataset, *, baseline_s: Window | None, window_s: Window) -> xr.Dataset:
    """Reduce each time course to its mean in a window, less its mean in a baseline.

    Parameters
    ----------
    aligned
        Responses (trial, cell, time), as from `align`.
    baseline_s, window_s
        Half-open spans in seconds from onset, which for spikes must end on bin edges. With a
        baseline of None, nothing is subtracted.

    Returns
    -------
    xarray.Dataset
        Responses (trial, cell) with `response` and `baseline`, and the attributes
        `window_duration_s` and `baseline_duration_s`. Spikes also give `count` and
        `baseline_count`, unless their rates were smoothed or rescaled. A response is NaN where
        over a fifth of either span was not measured (for counts, any of it).
    """
    aligned, spans = as_time_courses(aligned), as_spans(baseline_s, window_s)
    samples = {name: samples_within(aligned, name, span) for name, span in spans.items()}
    if all(_holds_counts(aligned, within) for within in samples.values()):
        counts = {n: _spike_count(aligned, n, span, samples[n]) for n, span in spans.items()}
        return _from_counts(counts, spans, _checked_labels(aligned, spans), aligned)
    responses = from_span_means(span_means(aligned, spans), spans)
    if "p_value" in aligned:
        return with_step(responses, responses, "P-values that came with the traces were not used.")
    return responses


def span_means(aligned: xr.Dataset, spans: Spans) -> xr.Dataset:
    """Replace time courses by their mean in each span, and whether any of each was `measured`."""
    response = aligned["response"]
    means = {
        name: (_DIMS, window_mean(aligned, samples_within(aligned, name, span)), response.attrs)
        for name, span in spans.items()
    }
    measured = (_DIMS, np.isfinite(response.values).any(axis=2))
    return aligned.drop_dims("time").assign({**means, "measured": measured})


def from_span_means(means: xr.Dataset, spans: Spans) -> xr.Dataset:
    """Turn what `span_means` gave into responses, and report those that are missing."""
    coords, values = _checked_labels(means, spans), {name: means[name].values for name in spans}
    _report_gaps(means, np.isnan(sum(values.values())))
    return _from_means(values, spans, coords, means["window_s"].attrs, means)


def _checked_labels(aligned: xr.Dataset, spans: Spans) -> Coords:
    """Return the labels of trials and cells, after reporting spans that fit the onsets badly."""
    if "time_zero" in aligned.attrs:
        _report_late_baseline(spans)
    coords = coords_along(aligned, "trial") | coords_along(aligned, "cell")
    coords.pop("complete", None)
    if aligned.attrs.get("clock") == "continuous" and "onset_s" in coords:
        _report_overlaps(coords["onset_s"].values, spans)
    return coords


def spike_amplitudes(
    spikes: xr.Dataset, stimuli: "TableLike | None", baseline_s: Window | None, window_s: Window
) -> xr.Dataset:
    """Give the `amplitudes` of spikes by counting each span as one bin, whatever its edges."""
    spikes, spans = as_recording(spikes), as_spans(baseline_s, window_s)
    trials = presentations(spikes, stimuli)
    spikes = with_pauses(spikes, trials.onset_s[:, None] + np.unique(list(spans.values())))
    counts, outside = {}, []
    for name, (start, stop) in spans.items():
        bins = Bins(trials.onset_s + start, np.full(len(trials.cut), stop - start), 1, trials.cut)
        unseen = unrecorded(spikes, bins)[..., 0]
        outside.append(unseen.all(axis=1, keepdims=True))
        count = np.rint(spike_rates(spikes, bins)[..., 0].astype(float) * (stop - start))
        counts[name] = np.where(unseen | absent(spikes, bins), np.nan, count)
    report_outside(spikes, np.any(outside, axis=0))
    if trials.onset_s.any():
        _report_late_baseline(spans)
    if is_continuous(spikes):
        _report_overlaps(trials.onset_s, spans)
    origin = with_step(spikes, spikes, "Spikes were aligned to stimulus onset.")
    return _from_counts(counts, spans, trials.labels | coords_along(spikes, "cell"), origin)


def as_spans(baseline_s: Window | None, window_s: Window) -> Spans:
    """Check a window and its baseline, and return them by the names of their options."""
    window = as_window("window_s", window_s)
    if baseline_s is None:
        return {"window_s": window}
    baseline = as_window("baseline_s", baseline_s)
    if max(baseline[0], window[0]) < min(baseline[1], window[1]):
        raise InputError(
            f"`baseline_s=` ({describe(baseline)}) overlaps `window_s=` ({describe(window)}). "
            "End the baseline before the window starts."
        )
    return {"window_s": window, "baseline_s": baseline}


def _report_late_baseline(spans: Spans) -> None:
    if "baseline_s" in spans and 0 < spans["baseline_s"][1] <= spans["window_s"][0]:
        warn(
            f"The baseline ({describe(spans['baseline_s'])}) reaches past the stimulus's onset, so "
            "responses are understated. `baseline_s=` and `window_s=` count from that onset, not "
            "from the trial's start, so a baseline is usually negative."
        )


def _from_counts(
    counts: dict[str, Floats], spans: Spans, coords: Coords, origin: xr.Dataset
) -> xr.Dataset:
    rates = {name: counts[name] / (stop - start) for name, (start, stop) in spans.items()}
    kept = {_COUNT_NAMES[name]: count for name, count in counts.items()}
    return _from_means(rates, spans, coords, RATE_ATTRS, origin, **kept)


def _from_means(
    means: dict[str, Floats],
    spans: Spans,
    coords: Coords,
    described: Mapping[Any, Any],
    origin: xr.Dataset,
    **counts: Floats,
) -> xr.Dataset:
    """Subtract the baseline's mean from the window's, and label the responses."""
    variables: dict[str, object] = {name: (_DIMS, count) for name, count in counts.items()}
    variables["response"] = (_DIMS, means["window_s"] - means.get("baseline_s", 0), described)
    what = "mean rate" if counts else "mean"
    sentence = f"Each response is the {what} from {describe(spans['window_s'])}"
    if "baseline_s" in spans:
        variables["baseline"] = (_DIMS, means["baseline_s"], described)
        sentence += f", less that from {describe(spans['baseline_s'])}"
    durations = {n.replace("_s", "_duration_s"): span[1] - span[0] for n, span in spans.items()}
    return with_step(make("responses", variables, coords, **durations), origin, f"{sentence}.")


def as_time_courses(data: xr.Dataset) -> xr.Dataset:
    """Check for responses (trial, cell, time)."""
    data = as_kind(data, "responses")
    if "time" not in data["response"].dims:
        raise InputError(
            f"{source_of(data)} has one value for each trial and cell, where time courses are "
            "needed. Pass what olfdata.signals.align returns."
        )
    if "time_zero" not in data.attrs and {"onset_s", "time"} <= data.coords.keys():
        onsets = data["onset_s"].values
        if onsets.min() < onsets.max() < data["time"].values[-1]:
            warn(
                f"The time of {source_of(data)} counts from each trial's start, and its stimuli "
                "begin at different times, so spans miss some responses and understate them. "
                "Count from onset, with olfdata.signals.align."
            )
    return data


def window_mean(aligned: xr.Dataset, samples: slice) -> Floats:
    """Average over some samples, as (trial, cell); NaN where too few of them were measured."""
    values = aligned["response"].values[:, :, samples]
    total, count = (
        values.sum(axis=2, dtype=float),
        np.full(values.shape[:2], values.shape[2], float),
    )
    gaps = ~np.isfinite(total)  # rare, and only these need the slow way
    total[gaps] = np.nansum(values[gaps], axis=1, dtype=float)
    count[gaps] = np.isfinite(values[gaps]).sum(axis=1)
    enough = count >= _LEAST_MEASURED_SHARE * values.shape[2]
    return np.asarray(total / np.where(enough, count, np.nan))


def _holds_counts(aligned: xr.Dataset, samples: slice) -> bool:
    """Tell rates of whole spikes from smoothed or true rates, which are labelled alike."""
    if aligned["response"].attrs.get("signal") != "spike rate" or "bin_s" not in aligned.attrs:
        return False
    counts = aligned["response"].values[:, :, samples] * aligned.attrs["bin_s"]
    return not np.any(np.abs(counts - np.rint(counts)) > _RATE_PRECISION * counts)


def _spike_count(aligned: xr.Dataset, name: str, span: Window, samples: slice) -> Floats:
    width, starts = aligned.attrs["bin_s"], aligned["time"].values[samples]
    if not np.allclose([starts[0], starts[-1] + width], span, rtol=0, atol=1e-6 * width):
        raise InputError(
            f"`{name}=` ({describe(span)}) cuts through bins of {width:g} s. Move it to bin edges, "
            "or align with a `bin_s=` that divides it."
        )
    counts = np.rint(aligned["response"].values[:, :, samples] * width).sum(axis=2, dtype=float)
    return np.asarray(counts)


def _report_gaps(aligned: xr.Dataset, lost: Bools) -> None:
    """Warn of the (trial, cell) lost to gaps, where no earlier step has said why."""
    if "complete" in aligned.coords:
        lost = lost & aligned["complete"].values[:, None]
    # A cell that is blank throughout was reported by ΔF/F, but a blank trial fell in a pause.
    measured = aligned["measured"].values
    lost = lost & (measured | (~measured.any(axis=1, keepdims=True) & measured.any()))
    if lost.any():
        warn(
            f"{lost.sum()} of {lost.size} responses are NaN, because too much of their window or "
            f"baseline was not measured. {missing_places(aligned, lost)}"
        )


def _report_overlaps(onsets_s: Floats, spans: Spans) -> None:
    """Warn where one trial's response window reaches into a span of another trial."""
    ordered, (start, stop) = np.sort(onsets_s), spans["window_s"]
    slack, mixed = edge_tolerance(ordered), np.zeros(len(ordered), dtype=bool)
    for name, (first, last) in spans.items():
        lags = first - stop + slack, last - start - slack
        others = np.searchsorted(ordered, ordered + lags[1])
        mixed |= others > np.searchsorted(ordered, ordered + lags[0]) + (name == "window_s")
    if mixed.any():
        warn(
            f"In {mixed.sum()} of {len(ordered)} trials (the first at {ordered[mixed][0]:g} s), "
            f"{' or '.join(f'`{name}=`' for name in spans)} overlaps the response window of "
            "another, whose response is then added or subtracted. Shorten the spans, or check the "
            "onsets for repeated rows, and that they are in seconds."
        )
