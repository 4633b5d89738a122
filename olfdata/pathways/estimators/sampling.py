"""How far a count in the slab can lie from the count in the whole volume."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from olfdata.core.arrays import Floats, Ints
from olfdata.core.intervals import percentile_interval
from olfdata.pathways.models.theory import discriminant

METHOD = "Jeffreys, for Poisson counts"
CURVES = 47

# A lattice covers the space of two counts, a curve and a firing probability evenly, so no random
# draws are needed. Its first two axes are Fibonacci's.
_POINTS = 987
_SECOND_AXIS, _THIRD_AXIS, _FOURTH_AXIS = np.outer([610, 292, 149], np.arange(_POINTS)) % _POINTS
_CURVE = _THIRD_AXIS * CURVES // _POINTS
_SHARES = (np.arange(_POINTS) + 0.5) / _POINTS
_DEVIATES = special.ndtri(_SHARES)


class Counts(NamedTuple):
    """One account of the slab: each pathway's partners, and those that it shares with each other.

    `gap` is a factor on each pathway's gap between its firing probabilities.
    """

    sizes: Floats
    shared: Floats
    gap: Floats

    @classmethod
    def of(cls, matrix: Ints) -> "Counts":
        """Take the partners that were counted, with the sizes on the diagonal."""
        return cls(np.diag(matrix).astype(float), matrix.astype(float), np.ones(len(matrix)))


class Sample(NamedTuple):
    """What lies behind a projected matrix.

    Attributes
    ----------
    accounts
        The partners counted, and then the extremes that missed partners allow.
    scales
        The cells that each counted cell stands for (curve, pathway, other), under each of
        `CURVES` plausible falls with distance, or under just one.
    """

    accounts: Sequence[Counts]
    scales: Floats


def count_interval(counts: Floats, scales: Floats, level: float) -> tuple[Floats, Floats]:
    """Return the interval of a list of counts, each times one of its scales (curve, count)."""
    return percentile_interval(_plausible(counts).T * _on_lattice(scales), level)


def shared_interval(sample: Sample, level: float) -> tuple[Floats, Floats]:
    """Return the interval of the projected matrix."""
    fewest = sample.accounts[0].shared
    most = np.max([account.shared for account in sample.accounts], axis=0)
    lower, upper = np.empty((2, *fewest.shape))
    for k, scales in enumerate(sample.scales.swapaxes(0, 1)):
        lower[k], upper[k] = count_interval(fewest[k], scales, level)
        if np.any(most[k] > fewest[k]):
            upper[k] = count_interval(most[k], scales, level)[1]
    return lower, upper


def discriminant_interval(
    sample: Sample, p: float, p0: float, gap_error: float, level: float
) -> tuple[Floats, Floats]:
    """Return the interval of D (pathway, other), which spans all accounts of the slab.

    A shared cell counts towards both size and overlap, so it is the shared and the unshared
    partners that vary independently.
    """
    sizes, shared, gaps = (np.array(part) for part in zip(*sample.accounts, strict=True))
    lower, upper = np.empty((2, *sample.scales.shape[1:]))
    for k, scales in enumerate(sample.scales.swapaxes(0, 1)):
        factors = _on_lattice(scales).T  # (other, point); the counts have the account before these
        common = _plausible(shared[:, k])
        unshared = _plausible(sizes[:, k, np.newaxis] - shared[:, k]).take(_SECOND_AXIS, axis=-1)
        size = (common + unshared) * factors[k]
        draws = discriminant(size, np.minimum(common * factors, size), p, p0)
        bounds = percentile_interval((draws * _gap_factors(gap_error)).T, level) * gaps[:, k]
        lower[k], upper[k] = bounds[0].min(axis=1), bounds[1].max(axis=1)
    return lower, upper


def sum_interval(
    estimates: Floats, contributions: Floats, level: float, gap_error: float = 0.0
) -> tuple[float, float]:
    """Return the interval of a smooth statistic, from its value under each curve.

    `contributions` are what each sampled cell adds to it, as shares. The shift is the
    second-order correction for skewness, which matters where few cells count.
    """
    variance = np.sum(contributions**2)
    if not variance > 0:  # counting nothing shows nothing about the error
        return np.nan, np.nan
    shift = (2 * _DEVIATES**2 + 1) * np.sum(contributions**3) / (6 * variance)
    factors = np.maximum(1 + shift + _DEVIATES * np.sqrt(variance), 0) * _gap_factors(gap_error)
    lower, upper = percentile_interval(factors * _on_lattice(estimates), level)
    return float(lower), float(upper)


def _on_lattice(by_curve: Floats) -> Floats:
    return np.asarray(by_curve[_CURVE % len(by_curve)])


def _gap_factors(error: float) -> Floats:
    return np.asarray(np.maximum(1 + error * _DEVIATES[_FOURTH_AXIS], 0))


def _plausible(counts: Floats) -> Floats:
    """Return the means that could have given some counts, along a new last axis."""
    return np.array([_quantiles(round(count)) for count in counts.flat]).reshape(*counts.shape, -1)


@functools.lru_cache(maxsize=4096)
def _quantiles(count: int) -> Floats:
    return np.asarray(special.gammaincinv(count + 0.5, _SHARES))
