"""Repeated stimulations, reduced to the fluorescence before and after each."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from olfdata.core.arrays import Bools, Floats
from olfdata.core.errors import InputError, counted, warn
from olfdata.followers.recordings import Plane
from olfdata.signals.windows import edge_tolerance

MIN_REPETITIONS = 3
# The published test runs on for this long after the window that makes the map.
PUBLISHED_TAIL_S = 1.0


@dataclass(frozen=True)
class Timing:
    """The spans around each onset, and whether the test is the published one, on frames."""

    baseline_s: tuple[float, float]
    window_s: tuple[float, float]
    published: bool


@dataclass(frozen=True)
class Repetitions:
    """What a plane's pixels or cells did; they form the last axes of each array.

    Attributes
    ----------
    rest
        The mean fluorescence before the onsets.
    changes
        For each repetition, the mean after the onset less that before it.
    frames_before, frames_after
        The frames around the onset, averaged over repetitions; only the published test has them.
    """

    rest: Floats
    changes: Floats
    frames_before: Floats
    frames_after: Floats


def reduce_repetitions(values: Any, plane: Plane, timing: Timing, binning: int = 1) -> Repetitions:
    """Reduce an array (time, ...), lazy or not, in one pass. Images can be binned on the way."""
    before, after, tail = _frames(plane, timing)
    aligned = [_by_latency(spans) if timing.published else [] for spans in (before, tail)]
    means = _means(values, [*before, *after, *aligned[0], *aligned[1]], binning)
    rests, responses, *frames = np.split(means, np.cumsum([len(before)] * 2 + [len(aligned[0])]))
    recorded = np.array([np.isfinite(trial).any() for trial in rests + responses])
    _report_lost(plane, recorded)
    rests, changes = rests[recorded], (responses - rests)[recorded]
    starts, ends = (
        np.array([plane.times_s[span].mean() for span in spans])[recorded]
        for spans in (before, after)
    )
    rest, slope = _trend(starts, rests)
    if not timing.published:
        # A steady drift adds the same to every repetition, and would pass for a response.
        changes -= np.multiply.outer(ends - starts, slope)
    return Repetitions(rest, changes, *frames)


def _frames(plane: Plane, timing: Timing) -> list[list[np.ndarray]]:
    """Return the frames of the baseline, the window and the tested span of each whole trial."""
    onsets, times = np.sort(np.ravel(plane.recording.onsets_s)), plane.times_s
    tested = timing.window_s[0], timing.window_s[1] + PUBLISHED_TAIL_S * timing.published
    spans = np.array([timing.baseline_s, timing.window_s, tested])
    if np.any(np.diff(onsets) < np.ptp(spans) - 1e-6):
        raise InputError(
            f"Onsets of {plane.recording.source} lie {np.diff(onsets).min():g} s apart, so that "
            "one's window reaches the next one's baseline. Check the onsets, or shorten "
            "`baseline_s=` and `window_s=`."
        )
    edges = np.searchsorted(times, spans[..., np.newaxis] + onsets - edge_tolerance(times))
    step = np.median(np.diff(times)) if len(times) > 1 else 0.0
    whole = (onsets + spans.min() > times[0] - step) & (
        onsets + spans.max() < times[-1] + 1.01 * step
    )
    whole &= np.all(edges[:, 1] > edges[:, 0], axis=0)
    _report_lost(plane, whole)
    return [[np.arange(*pair) for pair in span.T[whole]] for span in edges]


def _report_lost(plane: Plane, usable: Bools) -> None:
    source = plane.recording.source
    if usable.sum() < MIN_REPETITIONS:
        raise InputError(
            f"{source} covers the baseline and window of only {usable.sum()} of "
            f"{counted(len(usable), 'stimulation')}, and a test needs {MIN_REPETITIONS}. Check the "
            "onsets, which are in seconds, and the frame rate."
        )
    if not usable.all():
        lost = counted(int(np.sum(~usable)), "stimulation")
        warn(f"Left out {lost} that {source} does not fully cover.")


def _by_latency(spans: list[np.ndarray]) -> list[np.ndarray]:
    return [np.array(frames) for frames in zip(*spans, strict=False)]


def _means(values: Any, groups: list[np.ndarray], binning: int) -> Floats:
    """Average each group of rising frames, reading every chunk at most once."""
    chunks = values.chunks[0] if hasattr(values, "chunks") else [256] * -(-len(values) // 256)
    total = np.zeros((len(groups), *(size // binning for size in values.shape[1:])))
    for start, stop in itertools.pairwise(np.cumsum([0, *chunks])):
        frames = None
        for row, group in enumerate(groups):
            if group[0] < stop and group[-1] >= start:
                frames = np.asarray(values[start:stop]) if frames is None else frames
                own = frames[group[(group >= start) & (group < stop)] - start]
                total[row] += _binned(own.sum(axis=0, dtype=float), binning) / len(group)
    return total


def _binned(image: Floats, factor: int) -> Floats:
    if factor == 1:
        return image
    height, width = (size // factor for size in image.shape)
    rows = image[: height * factor, : width * factor].reshape(height, factor, -1).mean(axis=1)
    return np.asarray(rows.reshape(height, width, factor) @ np.full(factor, 1 / factor))


def _trend(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the least-squares slope along the first axis, skipping NaN."""
    known, times = np.isfinite(values), times - times.mean()
    powers = np.vander(times, 3).T
    squares, total, count = np.tensordot(powers, known, 1)
    products, sums = np.tensordot(powers[1:], np.where(known, values, 0), 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        slope = (count * products - total * sums) / (count * squares - total**2)
        return sums / count, np.where(count > 1, slope, np.nan)
