"""Tests of whether responses exceed their baselines, with trials as the units. Arrays only."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from olfdata.core.arrays import Floats, Ints

DIRECTIONS = ("increase", "decrease", "both")
# Bursts make the dispersion uncertain and skewed, so its upper limit at this level is used.
_DISPERSION_CONFIDENCE = 0.8


def t_test(differences: ArrayLike, direction: str = "increase") -> Floats:
    """Return Student's p-values for the mean over the first axis; NaN with under two trials."""
    values = np.asarray(differences, dtype=float)
    measured = np.isfinite(values)
    trials, total = measured.sum(axis=0), np.sum if measured.all() else np.nansum
    usable = np.where(trials > 1, trials, np.nan)
    mean = total(values, axis=0) / usable
    error = np.sqrt(total((values - mean) ** 2, axis=0) / (usable - 1) / usable)
    # Identical values have no spread to judge by, so only their signs count.
    flat = error <= 1e-12 * np.abs(mean)
    statistic = mean / np.where(flat, np.nan, error)
    signed = np.abs(statistic) if direction == "both" else statistic
    p_values = special.stdtr(usable - 1, signed if direction == "decrease" else -signed)
    p_values = p_values * (2 if direction == "both" else 1)
    return np.where(flat, sign_test(values, direction), p_values) if flat.any() else p_values


def sign_test(differences: ArrayLike, direction: str = "increase") -> Floats:
    """Return exact p-values for the signs along the first axis; NaN where there is no trial."""
    values = np.asarray(differences, dtype=float)
    up, down = (values > 0).sum(axis=0), (values < 0).sum(axis=0)
    p_values = _directed(binomial_tail(up, down, 0.5), binomial_tail(down, up, 0.5), direction)
    return np.where(np.isfinite(values).any(axis=0), p_values, np.nan)


def count_test(
    count: Floats,
    baseline_count: Floats,
    groups: Ints,
    window_share: float,
    direction: str = "increase",
) -> Floats:
    """Return p-values (group, cell) for spike counts (trial, cell) against their baselines.

    Without a response, a share `window_share` of each trial's spikes falls in the window,
    whatever that trial's rate. Bursts and rate changes scatter that share more than chance
    would, so counts are divided by the cell's dispersion between trials (a quasi-binomial test).
    The p-value is the larger of the binomial tail of those counts and Student's tail of the score.
    """
    measured = np.isfinite(count + baseline_count)
    inside, total = np.where(measured, count, 0), np.where(measured, count + baseline_count, 0)
    member = (groups == np.arange(groups.max() + 1)[:, None]).astype(float)
    hits, spikes, active = member @ inside, member @ total, member @ (total > 0)
    variance = window_share * (1 - window_share)
    residuals = inside - total * (hits / np.maximum(spikes, 1))[groups]
    scatter = (residuals**2).sum(axis=0) / variance
    expected = (spikes - member @ total**2 / np.maximum(spikes, 1)).sum(axis=0)
    freedom = np.maximum(np.maximum(active - 1, 0).sum(axis=0), 1)
    dispersion = np.maximum(scatter / np.maximum(expected, 1), 1)
    score = (hits - window_share * spikes) / np.sqrt(np.maximum(spikes, 1) * variance * dispersion)
    # Rare bursts that all fell on one side leave no scatter, so the largest trial that may have
    # been one burst is counted as if it were.
    burst = np.where((inside == 0) | (inside == total), total, 0).max(axis=0)
    cautious = (scatter + burst**2) / np.maximum(expected + burst, 1)
    cautious *= (freedom + 1) / special.chdtri(freedom + 1, _DISPERSION_CONFIDENCE)
    cautious = np.maximum(cautious, 1)

    def tail(wanted: Floats, share: float, signed_score: Floats) -> Floats:
        binomial = binomial_tail(wanted / cautious, (spikes - wanted) / cautious, share)
        student = special.stdtr(freedom, -signed_score)
        # Spikes in a single trial can say no more than a single spike.
        floor = np.where(active > 1, 0, share)
        return np.asarray(np.maximum(np.maximum(binomial, student), floor))

    tails = tail(hits, window_share, score), tail(spikes - hits, 1 - window_share, -score)
    return np.where(member @ measured > 1, _directed(*tails, direction), np.nan)


def adjust_fdr(p_values: ArrayLike) -> Floats:
    """Return Benjamini and Hochberg's q-values over all the tests that are not NaN."""
    # As scipy.stats.false_discovery_control, which takes half a second to import.
    p = np.asarray(p_values, dtype=float)
    order = np.argsort(p, axis=None)[: np.count_nonzero(~np.isnan(p))]  # NaN sorts last
    scaled = p.ravel()[order] * (len(order) / np.arange(1, len(order) + 1))
    adjusted = np.full(p.size, np.nan)
    adjusted[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return adjusted.reshape(p.shape)


def binomial_tail(hits: np.ndarray, misses: np.ndarray, share: ArrayLike) -> Floats:
    """Return the chance of at least this many hits; the counts need not be whole."""
    return np.where(hits > 0, special.betainc(np.where(hits > 0, hits, 1), misses + 1, share), 1.0)


def _directed(increase: Floats, decrease: Floats, direction: str) -> Floats:
    if direction == "both":
        return np.asarray(np.minimum(2 * np.minimum(increase, decrease), 1))
    return increase if direction == "increase" else decrease
