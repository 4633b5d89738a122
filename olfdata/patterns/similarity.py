"""Correlations and distances between patterns, over the cells that both of a pair have measured.

Patterns are (..., pattern, cell) and results (..., pattern, pattern), so that a whole stack of
resamples takes one call.
"""

import numpy as np

from olfdata.core.arrays import Floats

# A spread below this share of a pattern's sum of squares is rounding error.
_CONSTANT = 1e-12


def pattern_correlations(patterns: Floats) -> Floats:
    """Return Pearson correlations; NaN where a pattern is constant over the shared cells."""
    measured = ~np.isnan(patterns)
    # Subtracting a value of its own leaves a constant pattern exactly zero, as its mean need not.
    first = np.take_along_axis(patterns, measured.argmax(-1)[..., np.newaxis], -1)
    values = np.where(measured, patterns - first, 0)
    shared, sums, squares = _shared_sums(values, measured.astype(float))
    spread = squares - sums**2 / shared
    spread = np.where(spread > _CONSTANT * squares, spread, np.nan)
    products = values @ values.swapaxes(-1, -2) - sums * sums.swapaxes(-1, -2) / shared
    correlations: Floats = np.clip(products / np.sqrt(spread * spread.swapaxes(-1, -2)), -1, 1)
    return correlations


def pattern_distances(patterns: Floats) -> Floats:
    """Return Euclidean distances, scaled up from the shared cells to all; NaN if none is shared."""
    measured = ~np.isnan(patterns)
    # Removing each cell's largest response keeps a common offset from swamping the differences.
    values = np.where(measured, patterns - np.fmax.reduce(patterns, -2, keepdims=True), 0)
    shared, _, squares = _shared_sums(values, measured.astype(float))
    squared = squares + squares.swapaxes(-1, -2) - 2 * values @ values.swapaxes(-1, -2)
    squared *= 1 - np.eye(patterns.shape[-2])
    distances: Floats = np.sqrt(np.maximum(squared, 0) * patterns.shape[-1] / shared)
    return distances


def _shared_sums(values: Floats, measured: Floats) -> tuple[Floats, Floats, Floats]:
    """Count the cells that i shares with j (NaN for none), and sum i's values and squares there."""
    other = measured.swapaxes(-1, -2)
    shared = measured @ other
    return np.where(shared > 0, shared, np.nan), values @ other, values**2 @ other
