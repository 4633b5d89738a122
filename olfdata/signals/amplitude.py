"""One number for each trial and cell, from aligned time courses."""

import numpy as np
import xarray as xr

from olfdata.core.arrays import Floats
from olfdata.core.errors import InputError, warn
from olfdata.core.kinds import as_kind, make, source_of
from olfdata.core.tables import TableLike
from olfdata.signals.alignment import align
from olfdata.signals.steps import coords_along, with_step
from olfdata.signals.windows import Window, as_window, describe, samples_within

# A mean over less of a window than this would no longer compare with other trials' means.
_LEAST_MEASURED_SHARE = 0.8
_DIMS = ("trial", "cell")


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
        `baseline_count`. A response is NaN where over a fifth of either span was not measured
        (for spikes, any of it).
    """
    aligned = as_time_courses(aligned)
    spans = _spans(baseline_s, window_s)
    return _reduce(dict.fromkeys(spans, aligned), spans)


def spike_amplitudes(
    spikes: xr.Dataset, stimuli: "TableLike | None", baseline_s: Window | None, window_s: Window
) -> xr.Dataset:
    """Give the `amplitudes` of spikes by counting each span as one bin, whatever its edges."""
    spans = _spans(baseline_s, window_s)
    parts = {n: align(spikes, stimuli, window_s=s, bin_s=s[1] - s[0]) for n, s in spans.items()}
    return _reduce(parts, spans)


def _spans(baseline_s: Window | None, window_s: Window) -> dict[str, Window]:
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


def _reduce(parts: dict[str, xr.Dataset], spans: dict[str, Window]) -> xr.Dataset:
    """Average each span in the aligned data that hold it, and subtract the baseline."""
    aligned = parts["window_s"]
    described = aligned["response"].attrs
    counted = described.get("signal") == "spike rate" and "bin_s" in aligned.attrs
    variables: dict[str, object] = {}
    durations = {n.replace("_s", "_duration_s"): span[1] - span[0] for n, span in spans.items()}
    means = {}
    for name, span in spans.items():
        samples = samples_within(parts[name], name, span)
        if counted:
            count = _spike_count(parts[name], name, span, samples)
            variables["count" if name == "window_s" else "baseline_count"] = (_DIMS, count)
            means[name] = count / (span[1] - span[0])
        else:
            means[name] = window_mean(parts[name], samples)
    response = means["window_s"] - means.get("baseline_s", 0)
    variables["response"] = (_DIMS, response, described)
    sentence = f"Each response is the mean {'rate ' * counted}from {describe(spans['window_s'])}"
    if "baseline_s" in spans:
        variables["baseline"] = (_DIMS, means["baseline_s"], described)
        sentence += f", less that from {describe(spans['baseline_s'])}"
    if not counted:
        _report_gaps(aligned, response)
    coords = coords_along(aligned, "trial") | coords_along(aligned, "cell")
    coords.pop("complete", None)
    return with_step(make("responses", variables, coords, **durations), aligned, f"{sentence}.")


def as_time_courses(data: xr.Dataset) -> xr.Dataset:
    """Check for responses (trial, cell, time)."""
    data = as_kind(data, "responses")
    if "time" not in data["response"].dims:
        raise InputError(
            f"{source_of(data)} has one value for each trial and cell, where time courses are "
            "needed. Pass what olfdata.signals.align returns."
        )
    return data


def window_mean(aligned: xr.Dataset, samples: slice) -> Floats:
    """Average over some samples, as (trial, cell); NaN where too few of them were measured."""
    values = aligned["response"].values[:, :, samples]
    measured = np.isfinite(values).sum(axis=2)
    enough = measured >= _LEAST_MEASURED_SHARE * values.shape[2]
    return np.asarray(np.nansum(values, axis=2, dtype=float) / np.where(enough, measured, np.nan))


def _spike_count(aligned: xr.Dataset, name: str, span: Window, samples: slice) -> Floats:
    width, starts = aligned.attrs["bin_s"], aligned["time"].values[samples]
    if not np.allclose([starts[0], starts[-1] + width], span, rtol=0, atol=1e-6 * width):
        raise InputError(
            f"`{name}=` ({describe(span)}) cuts through bins of {width:g} s. Move it to bin edges, "
            "or align with a `bin_s=` that divides it."
        )
    counts = np.rint(aligned["response"].values[:, :, samples] * width).sum(axis=2, dtype=float)
    return np.asarray(counts)


def _report_gaps(aligned: xr.Dataset, response: Floats) -> None:
    """Warn of responses lost to gaps, where no earlier step has said why."""
    lost = np.isnan(response)
    if "complete" in aligned.coords:
        lost &= aligned["complete"].values[:, None]
    lost[lost] = np.isfinite(aligned["response"].values[lost]).any(axis=1)
    if lost.any():
        warn(
            f"{lost.sum()} of {lost.size} responses are NaN, because too much of their window or "
            "baseline was not measured."
        )
