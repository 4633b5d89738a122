"""From raw fluorescence to ΔF/F."""

import numpy as np
import xarray as xr

from olfdata.core.arrays import Bools, Floats
from olfdata.core.checks import check_count, check_positive, check_range
from olfdata.core.errors import InputError, listing, warn
from olfdata.core.kinds import as_kind, source_of
from olfdata.core.progress import track
from olfdata.signals.steps import with_step
from olfdata.signals.trials.amplitude import as_time_courses, window_mean
from olfdata.signals.windows import Window, describe, frames_in, samples_within, sampling_interval

_DFF_ATTRS = {"signal": "dff", "units": "ΔF/F"}
_FAINT_ERRORS = 3  # a baseline within this many standard errors of zero is reported
_NOT_FLUORESCENCE = {
    "dff": "ΔF/F already",
    "denoised": "denoised traces, which have lost their baseline",
    "noisy": "CaImAn traces, which have lost their baseline",
    "events": "the amplitudes of detected events",
    "spike rate": "firing rates",
}


def subtract_neuropil(traces: xr.Dataset, *, coefficient: float = 0.7) -> xr.Dataset:
    """Subtract a share of the surrounding neuropil's fluorescence from each trace.

    Parameters
    ----------
    traces
        Raw traces with a variable `neuropil`.
    coefficient
        The share to subtract. The default is the one that Suite2p uses.

    Returns
    -------
    xarray.Dataset
        The corrected traces. They no longer hold `neuropil`, so it cannot be subtracted twice.
    """
    traces = as_kind(traces, "traces")
    check_range("coefficient", coefficient, 0, 2)
    _check_fluorescence(traces, "trace")
    if "neuropil" not in traces:
        raise InputError(
            f"{source_of(traces)} has no neuropil traces: it never had any, or they have been "
            "subtracted. Leave out this step, or extract with `neuropil=`."
        )
    trace = traces.variables["trace"]
    values = np.multiply(
        traces["neuropil"].transpose(*trace.dims).values, -coefficient, dtype=float
    )
    values += trace.values
    corrected = (trace.dims, values, {**trace.attrs, "neuropil_coefficient": coefficient})
    sentence = f"Neuropil fluorescence, weighted by {coefficient:g}, was subtracted."
    return with_step(traces.drop_vars("neuropil").assign(trace=corrected), traces, sentence)


def dff(
    data: xr.Dataset,
    *,
    baseline_s: Window | None = None,
    window_s: float = 60.0,
    window_frames: int | None = None,
    percentile: float = 20.0,
) -> xr.Dataset:
    """Express fluorescence as its change over a baseline, (F − F₀)/F₀.

    Where F₀ is not positive the result is NaN, and a warning names the cells.

    Parameters
    ----------
    data
        Traces, for a running-percentile baseline; or aligned responses (trial, cell, time), for
        a pre-stimulus one.
    baseline_s
        For aligned responses: the span, in seconds from onset, whose mean is each trial's F₀.
    window_s
        For traces: the length of the centred running window, which is made an odd
        number of frames and mirrored at the ends. Gaps are skipped.
    window_frames
        That length in frames instead, for traces whose rate is unknown.
    percentile
        For traces: the percentile of the window that is F₀.

    Returns
    -------
    xarray.Dataset
        Data of the same kind, as ΔF/F (0.1 is 10%).
    """
    if baseline_s is not None or "trial" in getattr(data, "dims", ()):
        return _against_prestimulus(data, baseline_s)
    traces = as_kind(data, "traces")
    _check_fluorescence(traces, "trace")
    check_range("percentile", percentile, 0, 100)
    if window_frames is None:
        check_positive(window_s=window_s)
        interval = sampling_interval(traces, "A window in seconds (and not `window_frames=`)")
        frames, length = max(frames_in(window_s, interval), 3), f"{window_s:g} s"
    else:
        check_count("window_frames", window_frames, 3)
        frames, length = window_frames, f"{window_frames} frames"
    values = traces["trace"].values.astype(float)
    unusable = np.zeros(len(values), dtype=bool)
    for cell in track(range(len(values)), "Computing ΔF/F"):
        baseline = _running_percentile(values[cell], frames, percentile)
        unusable[cell] = (baseline <= 0).any()
        values[cell] = values[cell] / np.where(baseline > 0, baseline, np.nan) - 1
    _report_faint(traces, unusable)
    converted = traces.drop_vars("neuropil", errors="ignore")
    converted["trace"] = (("cell", "time"), values, traces["trace"].attrs | _DFF_ATTRS)
    sentence = f"ΔF/F was taken against percentile {percentile:g} of a running window of {length}."
    return with_step(converted, traces, sentence)


def _against_prestimulus(data: xr.Dataset, baseline_s: Window | None) -> xr.Dataset:
    if baseline_s is None or "trial" not in data.dims:
        raise InputError(
            "A pre-stimulus baseline needs both `baseline_s=` and trials, as olfdata.signals.align "
            "returns them. For a running baseline, pass continuous traces without it."
        )
    aligned = as_time_courses(data)
    baseline = window_mean(aligned, samples_within(aligned, "baseline_s", baseline_s))
    error = baseline_error(aligned, baseline_s, baseline)
    return relative_to_baseline(aligned, ["response"], baseline, error, baseline_s)


def baseline_error(aligned: xr.Dataset, baseline_s: Window, baseline: Floats) -> Floats:
    """Return the standard error of each (trial, cell) baseline."""
    frames = aligned["response"].values[:, :, samples_within(aligned, "baseline_s", baseline_s)]
    residuals = frames - baseline[:, :, None]
    squares = np.einsum("tcf,tcf->tc", residuals, residuals)
    gaps = np.isnan(squares)
    squares[gaps] = np.nansum(residuals[gaps] ** 2, axis=1)
    return np.asarray(np.sqrt(squares) / frames.shape[2])


def relative_to_baseline(
    data: xr.Dataset, names: list[str], baseline: Floats, error: Floats, baseline_s: Window
) -> xr.Dataset:
    """Turn some variables of trials into ΔF/F, and report the baselines that do not allow it."""
    _check_fluorescence(data, names[0])
    _report_faint(data, np.any(baseline <= _FAINT_ERRORS * error, axis=0))
    divisor = xr.Variable(("trial", "cell"), np.where(baseline > 0, baseline, np.nan))
    converted = {name: data.variables[name] / divisor - 1 for name in names}
    for name, variable in converted.items():
        variable.attrs = data[name].attrs | _DFF_ATTRS
    sentence = f"ΔF/F was taken against each trial's mean from {describe(baseline_s)}."
    return with_step(data.assign(converted), data, sentence)


def _running_percentile(trace: Floats, frames: int, percentile: float) -> Floats:
    from scipy import ndimage

    baseline, measured = np.full(len(trace), np.nan), np.isfinite(trace)
    samples = trace[measured]
    if len(samples) > frames:
        baseline[measured] = ndimage.percentile_filter(samples, percentile, frames | 1)
    elif len(samples):
        baseline[measured] = np.percentile(samples, percentile)
    return baseline


def _check_fluorescence(data: xr.Dataset, name: str) -> None:
    if holds := _NOT_FLUORESCENCE.get(data[name].attrs.get("signal", "")):
        raise InputError(
            f"This step needs raw fluorescence, but {source_of(data)} holds {holds}. Leave it out."
        )


def _report_faint(data: xr.Dataset, faint: Bools) -> None:
    if faint.any():
        warn(
            f"In {faint.sum()} of {len(faint)} cells of {source_of(data)} "
            f"({listing(data['cell'].values[faint], 20)}) the baseline is at times below zero or "
            "within its noise of zero, where ΔF/F is NaN or far too large. Check for a detector "
            "offset, for too much neuropil subtracted, or for traces that are ΔF/F already."
        )
