"""Correlations between pairs of patterns, over all cells and without each group of them."""

import functools

import numpy as np

from olfdata.core.arrays import Floats, Ints

FEWEST_CELLS = 5


@functools.lru_cache(maxsize=8)
def pairs_of(n_stimuli: int) -> tuple[Ints, Ints]:
    """Return the first and the second stimulus of each pair."""
    first, second = np.triu_indices(n_stimuli, 1)
    return first, second


def square(by_pair: Floats, diagonal: float = np.nan) -> Floats:
    """Spread values (..., pair) over a symmetric matrix."""
    size = int(np.sqrt(2 * by_pair.shape[-1])) + 1
    first, second = pairs_of(size)
    matrix = np.full((*by_pair.shape[:-1], size, size), float(diagonal))
    matrix[..., first, second] = matrix[..., second, first] = by_pair
    return matrix


def grouped(values: Floats, groups: int) -> Floats:
    """Deal the cells of (..., cell) out to (group, ..., member), with NaN as zero."""
    padded = np.zeros((*values.shape[:-1], -(-values.shape[-1] // groups) * groups))
    np.copyto(padded[..., : values.shape[-1]], values, where=~np.isnan(values))
    return np.moveaxis(padded.reshape(*values.shape[:-1], -1, groups), -1, 0).copy()


def leave_out(by_group: Floats) -> Floats:
    """Return the sum over all groups, followed by the sums without each."""
    total = by_group.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - by_group])


def deviations_of(without_each: Floats) -> Floats:
    """Turn estimates without each group into errors whose squares sum to the variance."""
    groups = len(without_each)
    return np.asarray((without_each.mean(axis=0) - without_each) * np.sqrt((groups - 1) / groups))


def correlations_leaving_out(
    patterns: Floats, noise: Floats, rounds: list[Floats], groups: int
) -> Floats:
    """Correlate each pair over its shared cells, with the noise taken out of the variances.

    The residuals (stimulus, cell) of any `rounds` give the noise in the covariances too. The
    result is (1 + group, pair), as from `leave_out`.
    """
    first, second = pairs_of(len(patterns))
    terms = np.array([np.isfinite(patterns), patterns, patterns**2 - noise])
    measured, values, squares = grouped(terms, groups).swapaxes(0, 1)

    def summed(left: Floats, right: Floats) -> Floats:
        return leave_out((left @ right.swapaxes(1, 2))[:, first, second])

    count = summed(measured, measured)
    count = np.where(count[0] >= FEWEST_CELLS, np.maximum(count, 1), np.nan)
    sums = summed(values, measured), summed(measured, values)
    spreads = (
        summed(squares, measured) - sums[0] ** 2 / count,
        summed(measured, squares) - sums[1] ** 2 / count,
    )
    defined = np.logical_and(*(own > 1e-9 * np.abs(own[0]) for own in spreads))
    products = summed(values, values) - sums[0] * sums[1] / count
    if rounds:
        shared = np.concatenate([grouped(own, groups) for own in rounds], axis=2)
        products -= summed(shared, shared)
    return np.asarray(products / np.sqrt(np.where(defined, spreads[0] * spreads[1], np.nan)))
