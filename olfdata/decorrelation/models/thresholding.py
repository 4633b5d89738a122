"""Moments of standard normal variables that are rectified at a threshold."""

import functools

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from olfdata.core.arrays import Floats
from olfdata.core.checks import check_range

# Beyond this the moments underflow; fewer than one cell in 10¹³⁷ would be active.
HIGHEST_THRESHOLD = 25.0

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


def active_share(threshold: ArrayLike) -> Floats:
    """Return M₀, the probability of exceeding the threshold."""
    return np.asarray(ndtr(np.negative(threshold)), dtype=float)


def mean_rate(threshold: ArrayLike) -> Floats:
    """Return M₁, the mean excess over the threshold."""
    eta = np.asarray(threshold, dtype=float)
    return np.asarray(np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi) - eta * active_share(eta))


def rate_skewness(threshold: ArrayLike) -> Floats:
    """Return the skewness of the excess over the threshold."""
    eta, first = np.asarray(threshold, dtype=float), mean_rate(threshold)
    second = active_share(eta) - eta * first
    third = 2 * first - eta * second
    return np.asarray((third - 3 * first * second + 2 * first**3) / (second - first**2) ** 1.5)


def rate_covariance(rho: ArrayLike, threshold: ArrayLike) -> Floats:
    """Return C(η, ρ), the covariance of two rectified variables; at ρ = 1, their variance."""
    r, eta = (np.asarray(value, dtype=float)[..., np.newaxis] for value in (rho, threshold))
    half = np.arcsin(r) / 2
    sine = np.sin(half * (_NODES + 1))
    integral = (half * np.exp(-(eta**2) / (1 + sine)) * (r - sine)) @ _WEIGHTS
    return np.asarray(active_share(threshold) ** 2 * r[..., 0] + integral / (2 * np.pi))


def threshold_correlation(rho: ArrayLike, threshold: ArrayLike) -> Floats | float:
    """Return the correlation that is left when two normal patterns are thresholded.

    Parameters
    ----------
    rho
        Correlation of the patterns before thresholding.
    threshold
        The threshold, in standard deviations above the patterns' mean. Broadcasts with `rho`.

    Returns
    -------
    float or ndarray
        Pearson correlation of the parts above the threshold, with the rest counted as zero.
    """
    check_range("rho", rho, -1, 1)
    check_range("threshold", threshold, high=HIGHEST_THRESHOLD)
    ratio: Floats = rate_covariance(rho, threshold) / rate_covariance(1, threshold)
    return ratio if np.ndim(ratio) else float(ratio)


@functools.lru_cache(maxsize=16)
def covariance_curve(threshold: float, points: int = 1025) -> tuple[Floats, Floats]:
    """Tabulate ρ and C(η, ρ) at an odd number of points; by default, to interpolate to 10⁻⁶."""
    angles, step = np.linspace(-np.pi / 2, np.pi / 2, points, retstep=True)
    # The integral of `rate_covariance`, accumulated from ρ = 0 with two nodes to each step.
    sine = np.sin(angles[:-1] + step * (0.5 + np.array([[-0.5], [0.5]]) / np.sqrt(3)))
    density = step / 2 * np.exp(-(threshold**2) / (1 + sine))
    plain, weighted = (np.append(0, own.sum(axis=0).cumsum()) for own in (density, density * sine))
    rho, zero = np.sin(angles), points // 2
    integral = rho * (plain - plain[zero]) - (weighted - weighted[zero])
    return rho, active_share(threshold) ** 2 * rho + integral / (2 * np.pi)
