"""The steady state of a randomly wired threshold-linear network (SNORE theory).

Thresholds are in standard deviations above the mean: η_a of the input, η_x of the potentials.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from olfdata.core.arrays import Floats
from olfdata.core.checks import check_range
from olfdata.core.errors import InputError
from olfdata.decorrelation.models.coupling import Coupling
from olfdata.decorrelation.models.thresholding import (
    HIGHEST_THRESHOLD,
    active_share,
    covariance_curve,
    mean_rate,
    rate_covariance,
)

TRUSTED = 0.7  # the P·M₀ beyond which the theory overstates decorrelation
_LOWEST_THRESHOLD = -1e6


@dataclass(frozen=True)
class RandomState:
    """A solution of the theory: the threshold η_x that a network of variance P settles at."""

    threshold: float
    variance: float

    @property
    def input_share(self) -> float:
        """g(1), the share of the potentials' variance that comes from the input."""
        return 1 - self.variance * float(rate_covariance(1, self.threshold))

    @property
    def mean_rate(self) -> float:
        """The mean rate, in standard deviations of the potentials."""
        return float(mean_rate(self.threshold))

    @property
    def coupling_margin(self) -> float:
        """η_x + P·M₀·M₁. Where it is not negative, a higher baseline decorrelates more."""
        eta = self.threshold
        return eta + self.variance * float(active_share(eta)) * self.mean_rate

    def covariances(self) -> tuple[Floats, Floats]:
        """Tabulate the correlation of potentials and the covariance of rates."""
        return covariance_curve(self.threshold)

    def correlations(self, rho: ArrayLike) -> tuple[Floats, Floats]:
        """Return the correlations of potentials and of rates, for inputs of correlation rho."""
        potentials, covariances = self.covariances()
        inputs = potentials - self.variance * covariances
        given = np.asarray(rho, dtype=float) * inputs[-1]
        rates = covariances / covariances[-1]
        return np.interp(given, inputs, potentials), np.interp(given, inputs, rates)


def threshold_leaving(active: float) -> float:
    """Return the threshold η_x above which this fraction of the cells lie."""
    return -float(ndtri(min(max(active, 1e-12), 1 - 1e-12)))


def thresholding_alone(rho: Floats, active: float) -> Floats:
    """Return the correlations of rates in unconnected cells, of which this fraction is active."""
    potentials, covariances = covariance_curve(threshold_leaving(active))
    return np.asarray(np.interp(rho, potentials, covariances) / covariances[-1])


def solve_random(threshold: float, coupling: Coupling) -> RandomState:
    """Find the one stable steady state, or say which of the theory's conditions fails."""
    check_premises(threshold, coupling)
    variance = coupling.variance

    def imbalance(eta: float) -> float:
        spread = np.sqrt(max(RandomState(eta, variance).input_share, 0))
        return float(eta + coupling.total_weight * mean_rate(eta) - threshold * spread)

    eta = find_threshold(imbalance, 1 / variance if variance else np.inf)
    if eta is None:
        failing = f"P·M₀ < 1 fails for P = {variance:.3g}" if variance >= 1 else "Λ·M₀ < 1 fails"
        raise InputError(
            f"The theory has no stable steady state: the condition {failing}, so the network is "
            "not expected to settle. Raise `fan_in=` or `threshold=`, or weaken `total_weight=`."
        )
    return RandomState(eta, variance)


def check_premises(threshold: float, coupling: Coupling) -> None:
    """Refuse parameters for which the theory's solution need not be unique."""
    check_range("threshold", threshold, -1000, HIGHEST_THRESHOLD - 1)
    if coupling.total_weight > 1:
        raise InputError(
            f"The theory needs a total weight Λ ≤ 1, not {coupling.total_weight:g}: stronger "
            "excitation can run away. Lower `total_weight=`."
        )
    if coupling.weight >= 1:
        raise InputError(
            f"The theory needs single weights λ < 1, not {coupling.weight:g}: stronger synapses "
            "make cells compete as winners and losers. Raise `fan_in=`, or weaken the weights."
        )


def find_threshold(imbalance: Callable[[float], float], most_active: float) -> float | None:
    """Return the root at which fewer than `most_active` of the cells are active, if any."""
    from scipy.optimize import brentq

    lowest = threshold_leaving(most_active) if most_active < 1 else _LOWEST_THRESHOLD
    if imbalance(lowest) >= 0:
        return None
    return float(brentq(imbalance, lowest, HIGHEST_THRESHOLD, xtol=1e-12))
