"""Correlations between patterns, over the cells that both of a pair have measured.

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
    # For each pair: the number of cells that both have, and the first one's sums over them.
    other = measured.swapaxes(-1, -2).astype(float)
    shared, sums, squares = measured @ other, values @ other, values**2 @ other
    shared[shared == 0] = np.nan
    spread = squares - sums**2 / shared
    spread = np.where(spread > _CONSTANT * squares, spread, np.nan)
    products = values @ values.swapaxes(-1, -2) - sums * sums.swapaxes(-1, -2) / shared
    correlations: Floats = np.clip(products / np.sqrt(spread * spread.swapaxes(-1, -2)), -1, 1)
    return correlations
