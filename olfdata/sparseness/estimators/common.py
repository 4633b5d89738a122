"""Signals that are locked to the stimulus and are no cell's own: neuropil, movement, a floor.

Nothing in a table of responses tells such a signal from a weak response of every cell. So the
table is read in several ways, of which the first gives the estimates and all give the intervals.
"""

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.core.patterns import nan_mean, zeroed
from olfdata.sparseness.estimators.noise import Table, ramp, ratio

_LEAST_CELLS, _LEAST_STIMULI = 15, 3
_MOST_ZEROS = 0.05  # counts and rectified values have more, and no background that cells share
_FEWEST_NEGATIVE = 0.12  # for each positive value
_STEPS = 12
_LEAST_PEAK = 0.12  # a peak of cells that is this high, and nearest zero, is the silent ones
# Where each ramp starts and ends. Sizes are in standard errors of one cell's mean.
_SIZE = (0.15, 0.3)  # weak responses alone pull the peak by about the first
_EVIDENCE_Z = (2.0, 3.3)
_PEAK_HEIGHT = (0.56, 0.68)  # a signal common to all cells leaves most of them within noise of it
_OUTLYING_Z = (2.5, 4.5)
_HIGHEST_FLOOR_SD = 4.0  # the largest of ten thousand samples of noise


class Readings(NamedTuple):
    """Responses with the common signal removed to the degrees that data allow, the best first."""

    tables: list[Table]
    common_signal: float = 0.0  # what was removed from the best, as a root mean square


def has_floor(values: Floats) -> bool:
    """Tell whether noise fails to scatter about zero, as in peaks or rectified values."""
    below, zero, above = map(np.count_nonzero, (values < 0, values == 0, values > 0))
    return bool(below < _FEWEST_NEGATIVE * above and above > zero / 10)


def without_floor(peaks: Table, baseline_sd: Floats) -> Table:
    """Subtract from peak amplitudes what the largest sample of noise alone comes to.

    That is one multiple of each cell's baseline SD, found where most cells lie. A largest sample is
    skewed, so the search is broad enough to find its mean and not its mode.
    """
    scale = nan_mean(baseline_sd)
    scale = np.where(scale > 0, scale, np.nan)
    levels = _peaks(peaks.mean / scale, 1.5 * _errors(peaks) / scale)[0]
    floor = np.clip(np.median(levels), 0, _HIGHEST_FLOOR_SD)
    return peaks.with_values(peaks.values - floor * scale)


def readings(table: Table, blank: Bools | None = None) -> Readings:
    """Remove what all cells share on each trial, and what each cell adds to every stimulus.

    `blank` marks the stimuli without odour, which show what is no response to one.
    """
    values, codes = table.values, table.codes
    blank = np.zeros(len(table.mean), dtype=bool) if blank is None else blank
    if np.count_nonzero(values == 0) > _MOST_ZEROS * table.repeats.sum():
        return _above_rest(table) if has_floor(values) else Readings([table])
    errors = _errors(table)
    if (errors > 0).any(axis=0).sum() < _LEAST_CELLS:
        return Readings([table])
    level, weights = _peaks(table.mean, errors)
    rest = table.mean - level[:, np.newaxis]
    if (offsets := _own_shares(rest, errors, level, blank)).any():  # they had blurred the peak
        shift, weights = _peaks(rest - offsets, errors)
        level = level + shift
    by_trial = _weighted_mean(values - table.mean[codes], weights[codes])
    # A peak's position is 1.54 times as variable as a mean, whose variance the trials show.
    sampling = 1.54 * ratio(1, math.sqrt(2) * weights.sum(axis=1))
    evidence = _evidence(level, by_trial, sampling, codes)
    size = math.sqrt(max(float(np.mean(level**2 - np.where(sampling < np.inf, sampling, 0))), 0))
    common = (level[codes] + by_trial)[:, np.newaxis]

    @cache
    def read(share: float, *, offsets: bool = True) -> Table:
        rest = table.mean - share * level[:, np.newaxis]
        change = _own_shares(rest, errors, share * level, blank) * offsets
        touched = share or change.any()
        return table.with_values(values - share * common - change[codes]) if touched else table

    if removed := float(ramp(size / np.median(errors[errors > 0]), *_SIZE)):
        height = math.sqrt(2) * nan_mean(np.exp(-0.5 * (read(1.0).mean / errors) ** 2), None)
        removed *= float(ramp(height, *_PEAK_HEIGHT))
    best = read(removed)
    tables = [best, read(evidence)] if evidence > removed else [best]
    if removed * evidence or (best is not table and not blank.any()):
        tables.append(read(removed * (1 - evidence), offsets=bool(blank.any())))
    return Readings(tables, math.sqrt(nan_mean((table.mean - best.mean)[~blank] ** 2, None)))


def _above_rest(table: Table) -> Readings:
    """Subtract each cell's mean over the stimuli that it does not answer.

    Noise that was cut off at zero, or counted without a baseline, has a positive mean.
    """
    if len(table.mean) <= _LEAST_STIMULI:
        return Readings([table])
    mean = zeroed(table.mean)
    level = np.quantile(np.where(table.repeats > 0, mean, zeroed(nan_mean(table.mean))), 0.3, 0)
    for _ in range(3):
        rest = replace(table, mean=table.mean - level)
        weights = table.repeats * (1 - ramp(ratio(np.abs(rest.mean), rest.error), *_OUTLYING_Z))
        level = np.where(weights.any(axis=0), _weighted_mean(mean.T, weights.T), level)
    # Without noise there is nothing for zero to cut off.
    level = level * (nan_mean(table.variance) > 1e-24 * nan_mean(table.values**2))
    if not level.any():
        return Readings([table])
    return Readings([table.with_values(table.values - level), table], math.sqrt(np.mean(level**2)))


def _errors(table: Table) -> Floats:
    """Return the standard error of each mean without a response; NaN where there is none."""
    variance = table.resting.variance
    variance = np.where(variance.any(axis=0), variance, nan_mean(table.variance))
    rounding = 1e-24 * nan_mean(table.values**2)
    known = (variance > rounding) & (table.repeats > 0)
    return np.sqrt(np.where(known, variance, np.nan) / np.maximum(table.repeats, 1))


def _weighted_mean(values: Floats, weights: Floats) -> Floats:
    weights = np.where(np.isnan(values), 0, weights)
    return zeroed(ratio(np.vecdot(weights, zeroed(values)), weights.sum(axis=1)))


def _peaks(mean: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Find where each stimulus's silent cells lie, and each cell's weight in that position.

    It is the peak of the cells' distribution that is nearest zero, or else that of their bulk.
    """
    precision, values = zeroed(1 / errors**2), zeroed(mean)
    exponent = -0.5 * precision

    def climb(level: Floats) -> tuple[Floats, Floats]:
        for _ in range(_STEPS):
            weights = precision * np.exp(exponent * (values - level[:, np.newaxis]) ** 2)
            total = weights.sum(axis=1)
            np.divide(np.vecdot(weights, values), total, out=level, where=total > 0)
        return level, weights

    level, weights = climb(np.zeros(len(mean)))
    low = math.sqrt(2) * weights.sum(axis=1) < _LEAST_PEAK * precision.sum(axis=1)
    if low.any():
        start = level.copy()
        start[low] = np.nanmedian(mean[low], axis=1)
        level, weights = climb(start)
    return level, weights


def _evidence(level: Floats, by_trial: Floats, sampling: Floats, codes: Ints) -> float:
    """Grade from 0 to 1 how surely the common signal follows the stimuli, and is not just noise."""
    repeats, known = np.bincount(codes), np.isfinite(sampling)
    freedom = max(int((repeats - 1).sum()), 1)
    from_trials = by_trial @ by_trial / freedom / repeats
    z = (level / np.sqrt(np.maximum(from_trials + 0.35 * sampling, sampling)))[known]
    p_value = min(
        2 * special.stdtr(freedom, -abs(z.sum()) / math.sqrt(len(z))),
        special.fdtrc(len(z), freedom, z @ z / len(z)),
    )
    return float(ramp(-special.ndtri(p_value / 2), *_EVIDENCE_Z))


def _own_shares(mean: Floats, errors: Floats, level: Floats, blank: Bools) -> Floats:
    """Return what to take from each mean for the cell's offset, and its own share of `level`."""
    if len(mean) < _LEAST_STIMULI:
        return np.zeros(mean.shape)
    z, most = mean / errors, math.inf
    if np.isfinite(z[blank]).any():  # an offset that the blank lacks is a response to odours
        most = max(float(nan_mean(z[blank] ** 2, None)) - 1, 0)
    steps = [(np.ones(len(z)), most), (level, math.inf)]
    if level.mean() ** 2 > np.mean(level**2) / 2:  # the more specific cause is tried first
        steps.reverse()
    (first, first_most), (second, second_most) = steps
    rest, taken = _without_pattern(z, first, first_most)
    second = second - taken * first * (first @ second) / (first @ first)
    rest = _without_pattern(rest, second, second_most)[0]
    return zeroed((z - rest) * errors)


def _without_pattern(z: Floats, pattern: Floats, most: float) -> tuple[Floats, float]:
    """Remove each cell's multiple of a pattern over stimuli, as its other stimuli show it.

    The multiples are taken to scatter evenly about zero, as responses do not, with a variance of
    at most `most`. What is left is scaled back to unit variance, so that tests keep their size.
    Also returns the share of a typical multiple that is removed.
    """
    if not pattern.any():
        return z, 0.0
    pattern = pattern / np.sqrt(np.mean(pattern**2))
    measured, column = ~np.isnan(z), pattern[:, np.newaxis]
    values, cells = zeroed(z), measured.any(axis=0)

    def fit(multiple: Floats, scale: Floats | float, prior: float) -> tuple[Floats, Floats]:
        """Return each stimulus's information and score, giving responses no weight."""
        for _ in range(3):
            distance = np.abs(values - multiple * column) / scale
            weights = measured * (1 - ramp(distance, *_OUTLYING_Z))
            information, score = weights * column**2, weights * column * values
            multiple, scale = score.sum(axis=0) / (information.sum(axis=0) + prior), 1.0
        return information, score

    strong = np.abs(pattern) >= 0.7
    information, score = fit(np.median(values[strong] / column[strong], axis=0), 1.0, 1e-9)
    known = np.maximum(information.sum(axis=0)[cells], 1)
    side = min(np.maximum(sign * score.sum(axis=0)[cells] / known, 0).mean() for sign in (1, -1))
    by_chance = np.mean(known**-0.5) ** 2 * (1 + 3 / math.sqrt(cells.sum()))
    variance = min(2 * math.pi * side**2 - by_chance, most)
    if variance <= 0:
        return z, 0.0
    # Starting again from zero leaves alone a cell that answers most stimuli far more strongly.
    information, score = fit(
        np.zeros(z.shape[1]), 0.7 * np.sqrt(2 + variance * column**2), 1 / variance
    )
    precision = information.sum(axis=0) - information + 1 / variance
    rest = z - column * (score.sum(axis=0) - score) / precision
    return rest / np.sqrt(1 + column**2 / precision), 1 - 1 / (1 + variance * np.median(known))
