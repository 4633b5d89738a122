"""Whether a recording stayed the same from its start to its end."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.controls.measures.activity import Grid
from olfdata.controls.measures.session import Session
from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.core.kernels import blocks
from olfdata.core.patterns import nan_mean, nan_median, stimulus_means

_BINS, STRETCHES = 1000, 10
_DRIFT_FACTOR = {"raw": 1.5, "spikes": 3.0}
_DRIFT_SD, _FEWEST_SPIKES = 3.0, 30
_DARK, _LOST_SHARE, _SHORTEST_DEAD_S, _IMPROBABLE = 0.2, 0.15, 2.0, 1e-6
_FEWEST_CLIPPED, _CELLS_AT_ONCE = 5, 100


class Stability(NamedTuple):
    """What changed in the course of a recording.

    Attributes
    ----------
    cells, fault
        Each cell, and "lost", "saturated", "drifting" or nothing.
    level
        The typical brightness or the mean rate in each tenth, over that in the first; NaN for
        traces that are not raw.
    bleaching
        The share of the brightness that was lost from the first tenth to the last.
    dead_s, dead_trials
        The time for which all cells were flat, dark or silent, and the trials that it touches.
    """

    cells: np.ndarray
    fault: np.ndarray
    level: Floats
    bleaching: float
    dead_s: float
    dead_trials: int


def judge_stability(session: Session) -> Stability:
    """Look at every cell, in a thousand bins of time."""
    (start, stop), frame = session.extent_s, session.frame_s
    step = (stop - start) / max(_BINS // session.n_cuts, 1)
    step = frame * max(step // frame, 1) if frame else step
    grid = Grid(start, step, max(math.floor((stop - start) / step + 1e-6), 1), session.n_cuts)
    values = grid.measure(session)
    kind = "spikes" if session.spiking else "raw" if session.is_raw else "other"
    silent = values == 0
    if not session.spiking:
        silent[1:] |= values[1:] == values[:-1]
    if kind == "raw":
        silent |= values < _DARK * nan_median(values)
    dead = _dead(silent, np.isfinite(values), step)
    values[dead] = np.nan
    average = nan_mean if session.spiking else nan_median
    levels = np.array([average(part) for part in np.array_split(values, STRETCHES)])
    level = np.full(STRETCHES, np.nan)
    if kind != "other":
        overall = nan_mean(levels, axis=1)[:, None] if session.spiking else levels
        level = nan_median((overall / np.where(overall[0] > 0, overall[0], np.nan)).T)
    faults = {
        "lost": _lost(silent[~dead], anywhere=not session.spiking),
        "saturated": _saturated(session),
        "drifting": _drifting(values, levels, kind, step),
    }
    lags = np.arange(*session.span_s, min(step, np.ptp(session.span_s) / 2))
    rows = grid.rows(session.onset_s[:, None] + lags - step / 2, session.cut[:, None])
    return Stability(
        session.cells,
        np.select(list(faults.values()), list(faults), ""),
        level,
        1 - level[-1] if kind == "raw" else math.nan,
        float(dead.sum() * step),
        int(np.append(dead, False)[rows].any(axis=1).sum()),
    )


def fading(responses: xr.Dataset) -> tuple[Floats, float, float]:
    """Return the response on each repeat over the mean, the share lost, and the p-value of that.

    A trial's response is its projection on the other repeats of its stimulus. A line is fitted
    through them, and the share is how far that falls from the first repeat to the last.
    """
    from scipy import stats

    values = responses["response"].values
    measured = np.isfinite(values).any(axis=1)
    spread = np.sqrt(nan_mean(values**2))
    values = np.nan_to_num(values[measured] / np.where(spread > 0, spread, np.nan))
    means = stimulus_means(values, responses["stimulus"].values[measured])
    repeats = means.repeats[means.codes]
    others = (repeats * means.mean[means.codes] - values) / np.maximum(repeats - 1, 1)
    strength, n = (values * others).sum(axis=1), repeats[:, 0]

    def of_stimulus(each: Floats) -> Floats:
        return np.asarray(stimulus_means(each[:, None], means.codes).mean[means.codes, 0])

    # The others are weaker for a strong trial than for a weak one, which would hide some fading.
    weights = np.ones(len(strength))
    for _ in range(3):
        gain = np.maximum(strength * weights, 1e-9)
        weights = (np.maximum(n - 1, 1) / np.maximum(n - gain / of_stimulus(gain), 0.5)).clip(
            0.5, 2
        )
    strength *= weights
    usual = of_stimulus(strength)
    repeat = pd.Series(means.codes).groupby(means.codes).cumcount().to_numpy()
    if repeat.max() < 2 or strength.mean() <= 0:
        return np.empty(0), math.nan, math.nan
    relative = 1 + (strength - usual) / strength.mean()
    line = stats.linregress(repeat / np.maximum(n - 1, 1), relative)
    lost = -line.slope / line.intercept if line.intercept > 0 else -math.inf
    return np.bincount(repeat, relative) / np.bincount(repeat), min(lost, 1.0), line.pvalue


def _run_lengths(marked: Bools) -> Ints:
    """Give each marked bin (bin, ...) the length of the run that it belongs to."""
    places = np.arange(len(marked), dtype=np.int32).reshape(-1, *[1] * (marked.ndim - 1))
    before = np.maximum.accumulate(np.where(marked, -1, places), axis=0)
    after = np.minimum.accumulate(np.where(marked, len(marked), places)[::-1], axis=0)[::-1]
    return np.asarray((after - before - 1) * marked)


def _dead(silent: Bools, known: Bools, step_s: float) -> Bools:
    """Mark the bins in which nearly all cells are silent, for longer than chance allows."""
    hushed = known.any(axis=1) & (silent.sum(axis=1) >= 0.9 * known.sum(axis=1))
    if hushed.all():
        return np.asarray(hushed)
    # Cells that are mostly silent anyway say nothing by it.
    usually = silent[~hushed].mean(axis=0)
    surprise = silent @ -np.log(np.maximum(usually, 0.01)) - (~silent) @ np.ones(len(usually))
    lengths = _run_lengths(hushed & (surprise > 0.75 * -np.log(np.maximum(usually, 0.01)).sum()))
    improbable = lengths * surprise > -2 * math.log(_IMPROBABLE)
    return np.asarray(improbable & (lengths * step_s >= _SHORTEST_DEAD_S))


def _lost(silent: Bools, *, anywhere: bool) -> Bools:
    """Mark cells that are silent for a long stretch, though active otherwise.

    A unit may rest for long, so only a silence that reaches the start or the end counts for it.
    """
    if not len(silent):
        return np.zeros(silent.shape[1], dtype=bool)
    lengths = _run_lengths(silent)
    longest = (lengths if anywhere else lengths[[0, -1]]).max(axis=0)
    otherwise = (silent.sum(axis=0) - longest + 1) / (len(silent) - longest + 1)
    return np.asarray((longest >= _LOST_SHARE * len(silent)) & (otherwise**longest < _IMPROBABLE))


def _saturated(session: Session) -> Bools:
    """Mark graded signals that reach their very highest value again and again."""
    marked = np.zeros(session.n_cells, dtype=bool)
    if session.spiking:
        return marked
    cells = "cell" if "cell" in session.signal.dims else "channel"
    for some in blocks(session.n_cells, _CELLS_AT_ONCE):
        values = session.signal.isel({cells: some}).transpose(cells, ...).values
        values = values.reshape(len(values), -1)
        low, high = (edge.reduce(values, axis=1, keepdims=True) for edge in (np.fmin, np.fmax))
        clipped = (values == high).sum(axis=1)
        near = (values > 0.7 * high + 0.3 * low).sum(axis=1) - clipped
        marked[some] = (clipped >= _FEWEST_CLIPPED) & (near > 0)
    return marked


def _drifting(values: np.ndarray, levels: Floats, kind: str, step_s: float) -> Bools:
    """Mark cells whose level changes from the first three tenths to the last three."""
    early, late = nan_mean(levels[:3]), nan_mean(levels[-3:])
    if kind == "other":
        within = nan_mean(
            [nan_median(np.abs(part - nan_median(part))) for part in np.array_split(values, 3)]
        )
        return np.asarray(
            np.abs(late - early) > _DRIFT_SD * 1.48 * np.where(within > 0, within, np.inf)
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        change = np.log(late / early)
    if kind == "raw":  # what all cells share is bleaching
        change -= nan_median(np.where(np.isfinite(change), change, np.nan))
    else:
        change[np.fmax(early, late) * 0.3 * len(values) * step_s < _FEWEST_SPIKES] = 0
    return np.asarray(np.abs(change) > math.log(_DRIFT_FACTOR[kind]))
