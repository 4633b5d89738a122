"""One contrast between conditions' means, whichever animals the conditions share."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from olfdata.core.arrays import Bools, Floats


class Contrast(NamedTuple):
    """A weighted sum of conditions' means, and the same in SDs between animals (Hedges' g)."""

    difference: float
    lower: float = math.nan
    upper: float = math.nan
    p_value: float = math.nan
    effect_size: float = math.nan
    effect_lower: float = math.nan
    effect_upper: float = math.nan


def contrast(values: Floats, weights: Floats, level: float) -> Contrast:
    """Test a contrast of values (animal, condition), which are NaN where an animal has none.

    This is a regression on the conditions, with errors clustered by animal and corrected for small
    samples. For two conditions it equals the paired t-test if they share all their animals, and
    Welch's if they share none.
    """
    present = ~np.isnan(values)
    sizes = present.sum(axis=0)
    means = values.sum(axis=0, where=present) / sizes
    difference = float(weights @ means)
    if sizes.min() < 2:
        return Contrast(difference)
    # Residuals about a mean of n animals are too small by this factor (Bell and McCaffrey's CR2).
    residuals = np.where(present, values - means, 0) * np.sqrt(sizes / (sizes - 1))
    products = residuals.T @ residuals
    parts = np.outer(weights / sizes, weights / sizes) * products  # the sandwich, for plain means
    if parts.sum() <= 1e-12 * parts.trace() + (1e-12 * np.abs(means).max()) ** 2:
        return Contrast(difference)  # no scatter from which to judge the difference
    error, freedom = math.sqrt(parts.sum()), _freedom(parts, present)
    margin = special.stdtrit(freedom, (1 + level) / 2) * error
    return Contrast(
        difference,
        difference - margin,
        difference + margin,
        2 * special.stdtr(freedom, -abs(difference) / error),
        *_standardised(difference, margin, products / sizes, sizes, level),
    )


def _freedom(parts: Floats, present: Bools) -> float:
    """Return Satterthwaite's degrees of freedom, between those for shared and separate animals."""
    sizes = present.sum(axis=0)
    # Conditions form a group if animals link them, directly or through others.
    reached = np.linalg.matrix_power(present.T @ present, len(sizes))
    groups = reached[reached.argmax(axis=1) == np.arange(len(sizes))]
    linked = _satterthwaite(
        np.array([g @ parts @ g for g in groups]),
        np.array([sizes[g].min() - 1 for g in groups]),
    )
    alone = np.sum(present.sum(axis=1) == 1) / sizes.sum()
    return float(alone * _satterthwaite(parts.diagonal(), sizes - 1) + (1 - alone) * linked)


def _satterthwaite(variances: Floats, freedom: Floats) -> float:
    return float(variances.sum() ** 2 / np.sum(variances**2 / freedom))


def _standardised(
    difference: float, margin: float, covariance: Floats, sizes: Floats, level: float
) -> tuple[float, float, float]:
    """Divide by the conditions' root-mean-square SD, whose own error widens the interval.

    That error is a factor, so the interval holds zero just when the difference's does.
    """
    spread = math.sqrt(covariance.diagonal().mean())
    freedom = covariance.trace() ** 2 / np.sum(covariance * covariance.T / (sizes - 1))
    least, most = np.sqrt(special.chdtri(freedom, [(1 + level) / 2, (1 - level) / 2]) / freedom)
    size, reach = abs(difference) / spread, margin / spread
    near, far = size - reach, size + math.hypot(reach, size * (most - 1))
    if near > 0:
        near = size * math.exp(-math.hypot(math.log(near / size), math.log(least)))
    lower, upper = (near, far) if difference >= 0 else (-far, -near)
    return difference / spread * (1 - 3 / (4 * max(freedom, 2) - 1)), lower, upper
