"""Fitting the decay rate, 1/ℓ, of observed distances given the volume seen at each.

The rate may come out zero or negative, which is how data say that they show no decay. Every
function fits several subsets of the data at once: `volumes` is (subset, shell), and `included`
(subset, follower) marks each subset's followers. The search begins at the rate `start`. A subset
without a finite answer gives NaN.
"""

from collections.abc import Callable

import numpy as np

from olfdata.core.arrays import Bools, Floats
from olfdata.followers.estimators.exposure import SHELL_EDGES_UM, SHELL_MIDDLES_UM, shell_of

_MAX_STEPS = 200
_TOLERANCE = 1e-7


def shell_shares(rates: Floats, volumes: Floats, power: int = 1) -> tuple[Floats, Floats]:
    """Return each shell's share of the followers, and the logarithm of Σ volume·exp(−rate·d).

    A `power` of 2 gives the Gaussian profile.
    """
    distances = SHELL_MIDDLES_UM[: volumes.shape[-1]] ** power
    held = volumes > 0
    nearest, farthest = distances[held.argmax(axis=-1)], distances[~held[..., ::-1].argmax(axis=-1)]
    with np.errstate(invalid="ignore", divide="ignore"):
        largest = -np.minimum(rates * nearest, rates * farthest)[..., np.newaxis]
        weights = volumes * np.exp((np.multiply.outer(-rates, distances) - largest) * held)
        total = weights.sum(axis=-1, keepdims=True)
        return weights / total, (np.log(total) + largest)[..., 0]


def moments(shares: Floats, power: int = 1) -> tuple[Floats, Floats]:
    """Return the mean and the variance of the distance, raised to a power."""
    distances = SHELL_MIDDLES_UM[: shares.shape[-1]] ** power
    mean = shares @ distances
    return mean, np.maximum(shares @ distances**2 - mean**2, 0)


def cumulate(per_shell: Floats, distances_um: Floats) -> Floats:
    """Sum what the shells (..., shell) hold up to each distance."""
    shells = np.minimum(shell_of(distances_um), per_shell.shape[-1] - 1)
    beyond = (SHELL_EDGES_UM[shells + 1] - distances_um) / np.diff(SHELL_EDGES_UM)[shells]
    summed = np.cumsum(per_shell, axis=-1)[..., shells]
    return np.asarray(summed - np.maximum(beyond, 0) * per_shell[..., shells])


def likeliest_rates(
    distances: Floats, included: Bools, volumes: Floats, start: float, power: int = 1
) -> Floats:
    """Maximise the likelihood, which makes the model's mean distance equal the observed one."""
    with np.errstate(invalid="ignore"):
        observed = included @ distances**power / included.sum(axis=1)

    def step(shares: Floats) -> Floats:
        mean, variance = moments(shares, power)
        return np.asarray((mean - observed) / variance)

    # Newton's last step leaves an error of about its square.
    return _settle(step, np.full(len(volumes), start), volumes, power, _TOLERANCE**0.5)


def closest_rates(distances: Floats, included: Bools, volumes: Floats, start: float) -> Floats:
    """Minimise the Cramér–von Mises statistic by Gauss–Newton steps. Distances must be sorted."""
    counts = np.maximum(included.sum(axis=1, keepdims=True), 1)
    ranks = (np.cumsum(included, axis=1) - 0.5) / counts
    middles = SHELL_MIDDLES_UM[: volumes.shape[1]]

    def step(shares: Floats) -> Floats:
        offsets = (shares @ middles)[:, np.newaxis] - middles
        slopes = cumulate(shares * offsets, distances) * included
        misses = ranks - cumulate(shares, distances)
        return np.asarray(np.sum(slopes * misses, axis=1) / np.sum(slopes**2, axis=1))

    return _settle(
        step, likeliest_rates(distances, included, volumes, start), volumes, 1, _TOLERANCE
    )


METHODS: dict[str, Callable[[Floats, Bools, Floats, float], Floats]] = {
    "mle": likeliest_rates,
    "cvm": closest_rates,
}


def _settle(
    step: Callable[[Floats], Floats], rates: Floats, volumes: Floats, power: int, tolerance: float
) -> Floats:
    """Take steps until they vanish, measuring them by the spread of the model's distances."""
    damping, previous = np.ones(len(rates)), np.zeros(len(rates))
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        for _ in range(_MAX_STEPS):
            shares = shell_shares(rates, volumes, power)[0]
            spread = np.sqrt(moments(shares, power)[1])
            size = (step(shares) * spread).clip(-0.75, 0.75)
            damping[size * previous < -0.7 * previous**2] /= 2  # it overshoots back and forth
            rates, previous = rates + damping * size / spread, size
            if not (np.abs(size) > tolerance).any():
                break
    return np.where(np.abs(previous) <= tolerance, rates, np.nan)
