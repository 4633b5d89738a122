"""Means and correlations of response patterns, with unequal repeats and missing cells."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from olfdata.core.arrays import Floats, Ints

# A spread below this share of a pattern's sum of squares is rounding error.
_CONSTANT = 1e-12


class StimulusMeans(NamedTuple):
    """Statistics over repeats, each (stimulus, cell), with stimuli in order of first appearance."""

    labels: NDArray[Any]
    codes: Ints  # for each trial, its row in the other arrays
    mean: Floats  # NaN where the cell was never measured
    repeats: Ints
    variance: Floats  # unbiased variance of single trials; NaN with under two repeats


def stimulus_means(responses: Floats, labels: ArrayLike) -> StimulusMeans:
    """Average a (trial, cell) matrix over the trials that share a label, leaving out NaN."""
    codes, names = pd.factorize(np.asarray(labels), use_na_sentinel=False)
    order = np.argsort(codes, kind="stable")
    starts = np.searchsorted(codes[order], np.arange(len(names)))
    values = np.asarray(responses, dtype=float)[order]
    repeats = np.outer(np.bincount(codes), np.ones(values.shape[1], np.int64))
    if has_gaps := (missing := np.isnan(values)).any():
        repeats -= np.add.reduceat(missing, starts, axis=0, dtype=np.int64)
        values[missing] = 0
    mean = np.add.reduceat(values, starts, axis=0) / np.where(repeats > 0, repeats, np.nan)
    values -= mean[codes[order]]
    if has_gaps:
        values[missing] = 0
    squares = np.add.reduceat(np.square(values, out=values), starts, axis=0)
    variance = squares / np.where(repeats > 1, repeats - 1, np.nan)
    return StimulusMeans(np.asarray(names), codes.astype(np.int64), mean, repeats, variance)


def nan_mean(values: ArrayLike, axis: int | None = 0) -> Floats:
    """Average along an axis, leaving out NaN. Unlike NumPy's, it is silent if nothing is left."""
    values = np.asarray(values, dtype=float)
    if values.size and not np.isnan(mean := values.mean(axis=axis)).any():
        return np.asarray(mean)
    count = (~np.isnan(values)).sum(axis=axis)
    return np.asarray(np.nansum(values, axis=axis) / np.where(count > 0, count, np.nan))


def nan_median(values: np.ndarray, axis: int = 0) -> Floats:
    """Take the median along an axis, leaving out NaN: faster than NumPy's, and silent."""
    ordered = np.sort(np.moveaxis(values, axis, 0), axis=0)
    if not len(ordered):
        return np.full(ordered.shape[1:], np.nan)
    count = np.sum(~np.isnan(ordered), axis=0)
    middle = np.take_along_axis(ordered, np.array([(count - 1) // 2, count // 2]), axis=0)
    return np.asarray(middle.mean(axis=0), dtype=float)


def zeroed(values: Floats) -> Floats:
    """Put zero for NaN, several times as fast as `numpy.nan_to_num` does."""
    return np.where(np.isnan(values), 0.0, values)


def pattern_correlations(patterns: Floats) -> Floats:
    """Return Pearson correlations; NaN where a pattern is constant over the shared cells.

    Patterns are (..., pattern, cell) and results (..., pattern, pattern), so that a whole stack of
    resamples takes one call. Each pair is compared over the cells that both have measured.
    """
    measured = ~np.isnan(patterns)
    # Subtracting a value of its own leaves a constant pattern exactly zero, as its mean need not.
    first = np.take_along_axis(patterns, measured.argmax(-1)[..., np.newaxis], -1)
    values = np.where(measured, patterns - first, 0)
    # For each pair: the number of cells that both have, and the first one's sums over them.
    other = measured.swapaxes(-1, -2).astype(float)
    if measured.all():
        other = other[..., :1]  # every pair shares all cells, so one column serves
    shared, sums, squares = measured @ other, values @ other, values**2 @ other
    shared[shared == 0] = np.nan
    spread = squares - sums**2 / shared
    spread = np.where(spread > _CONSTANT * squares, spread, np.nan)
    products = values @ values.swapaxes(-1, -2) - sums * sums.swapaxes(-1, -2) / shared
    correlations: Floats = np.clip(products / np.sqrt(spread * spread.swapaxes(-1, -2)), -1, 1)
    return correlations
