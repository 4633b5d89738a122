"""A constant floor under the exponential, for false or distant connections.

Floor and length constant trade off along a curved ridge, so their intervals come from the
likelihood itself, at a threshold that the scatter between groups sets.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from olfdata.core.arrays import Floats
from olfdata.core.errors import InputError
from olfdata.core.intervals import z_score
from olfdata.followers.estimators.shells import Profile, ShellCounts
from olfdata.followers.estimators.uncertainty import confidence_ellipse, leave_out_steps

FLOORS = ("auto", "fit", "none")
# "auto" fits a floor where a one-sided test at this level calls for one.
AUTO_SIGNIFICANCE = 0.01
# Below this many standard errors, one step towards a floor shows that the test cannot succeed.
_PROMISING = 1.4
# The length constants that are tried, as multiples of the range of distances.
_LONGEST, _SHORTEST = 20.0, 1 / 300
_SHARES = np.array([0.02, 0.15, 0.4, 0.7, 0.9, 0.97])
_GRID, _ZOOMS = np.linspace(0, 1, 25), 3


@dataclass(frozen=True)
class _Model:
    """A mixture of an exponential and a flat profile that keeps the observed total."""

    counts: ShellCounts

    @cached_property
    def limits(self) -> Floats:
        """The range of the logarithm of the decay rate."""
        return np.asarray(-np.log(np.ptp(self.counts.distances) * np.array([_LONGEST, _SHORTEST])))

    def decaying(self, log_rates: Floats) -> Floats:
        """Return the density (..., shell) if all connections followed the exponential."""
        counts = self.counts
        shape = np.exp(
            -np.multiply.outer(np.exp(log_rates), counts.distances - counts.distances[0])
        )
        return np.asarray(
            shape * (counts.count / (shape @ counts.pooled + 1e-300))[..., np.newaxis]
        )

    @cached_property
    def flat(self) -> float:
        """The density if all connections belonged to the floor."""
        return float(self.counts.count / self.counts.pooled.sum())

    def densities(self, log_rates: Floats, shares: Floats) -> Floats:
        """Return the density (..., shell) for the floor's share of the connections."""
        shares = np.asarray(shares)[..., np.newaxis]
        return np.asarray((1 - shares) * self.decaying(log_rates) + shares * self.flat)

    def deviances(self, log_rates: Floats, shares: Floats) -> Floats:
        """Return minus twice the log-likelihood."""
        return -2 * self.counts.log_likelihoods(self.densities(log_rates, shares))

    def tangents(self, log_rate: float, share: float) -> tuple[Floats, Floats]:
        """Return the density, and its log's slopes (shell, 3) by log count, log rate and share."""
        counts, decaying = self.counts, self.decaying(np.asarray(log_rate))
        densities = np.maximum((1 - share) * decaying + share * self.flat, 1e-100)
        offsets = np.average(counts.distances, weights=decaying * counts.pooled) - counts.distances
        by_rate = (1 - share) * decaying * offsets * np.exp(log_rate)
        return densities, (np.array([densities, by_rate, self.flat - decaying]) / densities).T

    def profile(self, log_rates: Floats, shares: Floats, log_gains: Floats) -> Profile:
        """Describe points of the model, each with its total multiplied by a gain."""
        rates = np.exp(log_rates)
        with np.errstate(divide="ignore"):
            nearest = np.log((1 - shares) * self.decaying(log_rates)[:, 0])
        log_peaks = nearest + rates * self.counts.distances[0] + log_gains
        # The longest length constant that is tried stands for none at all.
        rates[log_rates <= self.limits[0] + 1e-9] = 0
        return Profile(rates, log_peaks, shares * self.flat * np.exp(log_gains))


def fit_floor(counts: ShellCounts, rate: float, floor: str) -> Profile | None:
    """Fit an exponential on a floor, unless `floor` is "none", or "auto" and the data need none.

    `rate` is the decay rate without a floor. Only the estimate is returned: see `outlined`.
    """
    from scipy import optimize

    counts = counts.occupied()
    if floor == "fit" and len(counts.distances) < 3:
        raise InputError("A floor takes data at three or more distances. Leave out `floor=`.")
    if floor == "none" or len(counts.distances) < 3:
        return None
    model = _Model(counts)
    plain = np.array([np.clip(np.log(max(rate, 1e-12)), *model.limits), 0.0])
    if floor == "auto" and (rate <= 0 or _step_towards_floor(model, plain) < _PROMISING):
        return None
    log_rates, shares = np.append(np.interp(_GRID, [0, 1], model.limits), plain[0]), _SHARES
    deviances = model.deviances(log_rates[:, np.newaxis], shares)
    start = np.unravel_index(np.argmin(deviances), deviances.shape)
    best = optimize.minimize(
        lambda point: float(model.deviances(*point) - deviances[start]),
        [log_rates[start[0]], shares[start[1]]],
        method="L-BFGS-B",
        bounds=[model.limits, (0, 1)],
        options={"eps": 1e-6},
    ).x
    least = float(model.deviances(*best))
    if floor == "auto":
        strict = 1 - 2 * AUTO_SIGNIFICANCE
        gain = model.deviances(*plain) - least
        if gain < z_score(strict) ** 2 or gain < _margins(model, best, strict)[1]:
            return None
    return model.profile(*np.array([[*best, 0.0]]).T)


def outlined(
    counts: ShellCounts, fitted: Profile, level: float, log_count_variance: float = 0.0
) -> Profile:
    """Surround what `fit_floor` gave with the curves that span its intervals.

    `log_count_variance` adds to the uncertainty of the profile's height.
    """
    assert fitted.floors is not None
    model = _Model(counts.occupied())
    log_rate = np.log(fitted.rates[0]) if fitted.rates[0] else model.limits[0]
    best = np.array([log_rate, min(fitted.floors[0] / model.flat, 1)])
    least, (margin, threshold) = model.deviances(*best), _margins(model, best, level)
    margin = np.hypot(margin, z_score(level) * np.sqrt(log_count_variance))
    if np.isnan(threshold):
        return model.profile(*np.column_stack([[*best, 0.0], np.full(3, np.nan)]))
    log_rates, shares, deviances = _explore(model, threshold, best[0])
    rows, columns = np.nonzero(deviances <= least + threshold)
    gains = margin * np.sqrt(1 - np.maximum(deviances[rows, columns] - least, 0) / threshold)
    outline = np.column_stack([[*best, margin], [log_rates[rows], shares[rows, columns], gains]])
    return model.profile(*np.column_stack([[*best, 0.0], outline, outline * [[1], [1], [-1]]]))


def shape_tangents(counts: ShellCounts, profile: Profile) -> Floats:
    """Return the slopes (shell, parameter) of the log of a fitted profile by its parameters."""
    if profile.floors is None:
        return np.vander(counts.distances / 100, 2)
    densities = profile.at(counts.distances)
    decaying = 1 - profile.floors[0] / np.maximum(densities, 1e-100)
    slopes = [np.ones(len(densities)), decaying * counts.distances / 100]
    return np.column_stack(slopes + [1 - decaying] * bool(profile.floors[0] > 0))


def _step_towards_floor(model: _Model, point: Floats) -> float:
    scores, information = model.counts.scores(*model.tangents(*point))
    covariance = np.linalg.pinv(information.sum(axis=0), hermitian=True)
    if covariance[2, 2] < 1e-6 / model.counts.count:  # the far tail is too thin to judge by
        return np.inf
    return float((covariance @ scores.sum(axis=0))[2] / np.sqrt(covariance[2, 2]))


def _margins(model: _Model, point: Floats, level: float) -> tuple[float, float]:
    """Return the half-width for the log count, and the rise in deviance that bounds the shape."""
    # At its limits a share has no curvature to measure, so it is taken a little within them.
    share = np.clip(point[1], 1 / model.counts.count, 0.95)
    scores, information = model.counts.scores(*model.tangents(point[0], share))
    total = information.sum(axis=0)
    ridge = np.diag(np.diag(total)) * 1e-9 + 1e-12 * np.eye(3)
    covariance, steps = np.linalg.inv(total + ridge), leave_out_steps(scores, information, ridge)
    steps[model.counts.observed.sum(axis=1) == model.counts.count] = np.nan  # all in one group
    widths = np.empty(3)
    for pair in ([0, 1], [0, 2]):
        independent = covariance[np.ix_(pair, pair)]
        weights = information[:, 0, 0]
        ellipse = confidence_ellipse(np.zeros(2), steps[:, pair], weights, independent, level)
        widths[pair] = ellipse.max(axis=1)
    return float(widths[0]), float(np.mean(widths[1:] ** 2 / np.diag(covariance)[1:]))


def _explore(model: _Model, threshold: float, known: float) -> tuple[Floats, Floats, Floats]:
    """Lay a grid over the region whose deviance is within a threshold of the least.

    Returns log rates (row), and shares and deviances (row, column). `known` is a good log rate.
    """

    def rows(log_rates: Floats) -> tuple[Floats, Floats]:
        ends = np.tile([0.0, 1.0], (len(log_rates), 1))
        return _zoom(lambda s: model.deviances(log_rates[:, np.newaxis], s), ends, threshold)

    def least(log_rates: Floats) -> Floats:
        return np.asarray(rows(log_rates[0])[1].min(axis=1)[np.newaxis])

    coarse = _zoom(least, model.limits[np.newaxis], threshold)[0][0]
    log_rates = np.append(np.linspace(coarse[0], coarse[-1], 4 * len(_GRID)), known)
    return log_rates, *rows(log_rates)


def _zoom(
    cost: Callable[[Floats], Floats], ends: Floats, threshold: float
) -> tuple[Floats, Floats]:
    """Narrow each row's range (row, 2) to where its cost is within a threshold of its least."""
    for _ in range(_ZOOMS):
        grid = ends[:, :1] + np.diff(ends) * _GRID
        costs = cost(grid)
        within = costs <= costs.min(axis=1, keepdims=True) + threshold
        first, last = within.argmax(axis=1), len(_GRID) - 1 - within[:, ::-1].argmax(axis=1)
        if np.all(last - first > len(_GRID) / 3):
            break
        beside = np.clip(np.column_stack([first - 1, last + 1]), 0, len(_GRID) - 1)
        ends = np.take_along_axis(grid, beside, axis=1)
    return grid, costs
