"""The fraction of active outputs, where noise, a common signal or missing ROIs bias its count.

Counting signs finds the weak responses that no test does, as long as silent cells lie at zero. But
a little neuropil makes every cell count. The patterns' skewness ignores such an offset, so it shows
when the count is in doubt, and the sparseness estimator then says whether there is one.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from olfdata.core.arrays import Floats
from olfdata.core.patterns import StimulusMeans, nan_mean, stimulus_means, zeroed
from olfdata.decorrelation.estimators.jackknife import deviations_of, grouped, leave_out
from olfdata.decorrelation.estimators.layers import Layer, OneAnimal, averaged
from olfdata.decorrelation.estimators.recordings import Animal, Recording
from olfdata.decorrelation.models.theory import threshold_leaving
from olfdata.decorrelation.models.thresholding import active_share, rate_covariance, rate_skewness
from olfdata.sparseness.estimators.detection import common_signal, fraction_interval

_DOUBT_Z = 2.0
_LEAST_OFFSET = 0.3  # standard errors of a mean; weak responses alone can pass for a little less
_THRESHOLDS = np.linspace(-4, 4, 161)


class Activity(NamedTuple):
    """The fraction of responses above zero.

    Attributes
    ----------
    deviations, shared_variance
        Its errors, by the units of its layer, and what noise that cells share adds to them.
    suppressed
        The fraction of responses that lie clearly below zero.
    others, common_signal
        Other values that it may have, and whether a common signal is the reason.
    """

    fraction: float
    deviations: Floats = np.zeros(1)
    shared_variance: float = 0.0
    suppressed: float = 0.0
    others: tuple[float, ...] = ()
    common_signal: bool = False


def activity_of(recording: Recording, layer: Layer, weak: Layer | None, level: float) -> Activity:
    """Count, and allow for a common signal or, without one, for weak responses that noise hides.

    `weak` is the layer if the cells without an ROI were not silent.
    """
    counted = _counted(layer)._replace(others=() if weak is None else (_counted(weak).fraction,))
    if np.isnan(layer.reliability).all():
        return counted
    if common := _under_common_signal(recording, layer, counted.fraction, level):
        return common
    lost = _lost_to_noise(layer, counted.fraction)
    others = tuple(end + lost for end in counted.others)
    return counted._replace(fraction=counted.fraction + lost, others=others)


def _counted(layer: Layer) -> Activity:
    each = [_signs(own) for own in layer.animals]
    if len(each) == 1:
        return each[0]
    fraction, deviations = averaged([own.fraction for own in each])
    return Activity(float(fraction), deviations, 0.0, float(np.mean([a.suppressed for a in each])))


def _signs(animal: OneAnimal) -> Activity:
    """Count responses above zero less those below, since noise tips silent cells either way.

    Noise also tips weak responses below zero, in proportion to its size, so the counts in single
    trials and in their means are extrapolated to no noise.
    """
    means, trials = animal.means, np.sign(animal.responses)
    of_means, of_trials = np.sign(means.mean), stimulus_means(trials, means.codes).mean
    root = np.sqrt(means.repeats)
    signs = of_means + (of_means - of_trials) / np.where(root > 1, root - 1, np.inf)
    by_cell = np.array([zeroed(signs), np.isfinite(signs)]).sum(axis=1)
    total, count = leave_out(grouped(by_cell, animal.groups).sum(axis=2)).T
    fractions = total / np.where(count > 0, count, np.nan)
    # A shift of a silent cell's trials moves its estimate √n + 1 times as far as their own signs.
    effects = zeroed(animal.as_errors(trials, of_trials)) * (root + 1)[means.codes]
    shared = max((effects.sum(axis=1) ** 2).sum() - (effects**2).sum(), 0) / max(count[0], 1) ** 2
    return Activity(float(fractions[0]), deviations_of(fractions[1:]), shared, _suppressed(means))


def _suppressed(means: StimulusMeans) -> float:
    """Return the share of means below zero at p < 0.01; without repeats, of all below zero."""
    by_freedom = special.stdtrit(np.arange(1, means.repeats.max() + 2), 0.99)
    critical = by_freedom[np.maximum(means.repeats - 2, 0)]
    margin = zeroed(critical * np.sqrt(means.variance / np.maximum(means.repeats, 1)))
    return float((means.mean < -margin).sum() / max(np.count_nonzero(means.repeats), 1))


def _under_common_signal(
    recording: Recording, layer: Layer, counted: float, level: float
) -> Activity | None:
    """Take the sparseness estimator's interval, which spans neuropil and a dense code.

    Its own estimate leaves out the many weak responses of a thresholded pattern, so the fraction
    at which thresholding gives the patterns' skewness stands in for it.
    """
    skewness, error = _skewness(layer)
    if not abs(skewness - rate_skewness(threshold_leaving(counted))) > _DOUBT_Z * error:
        return None
    animals = [own.less_blank(recording.n_stimuli) for own in recording.animals]
    if not nan_mean([common_signal(own.values, own.codes) for own in animals]) > _LEAST_OFFSET:
        return None
    lower, upper = nan_mean([_responding(own, level) for own in animals])
    if not lower <= upper:
        return None
    active = active_share(np.interp(skewness, rate_skewness(_THRESHOLDS), _THRESHOLDS))
    return Activity(float(np.clip(active, lower, upper)), others=(lower, upper), common_signal=True)


def _lost_to_noise(layer: Layer, counted: float) -> float:
    """Return what the count's straight extrapolation to no noise misses in thresholded patterns."""
    repeats = nan_mean([np.mean(own.means.repeats[own.means.repeats > 0]) for own in layer.animals])
    reliability, lost = float(nan_mean(layer.reliability)), 0.0
    if not (0 < counted < 1 and 0 < reliability < 1 and repeats > 1.5):
        return 0.0
    for _ in range(3):
        active = min(counted + lost, 1 - 1e-6)
        threshold = threshold_leaving(active)
        rates = -special.ndtri(active * (np.arange(200) + 0.5) / 200) - threshold
        noise = np.sqrt(rate_covariance(1, threshold) * (1 / reliability - 1))
        of_means, of_trials = (
            special.erf(rates / (noise * np.sqrt(2 * n))).mean() for n in (1, repeats)
        )
        lost = active * (1 - of_means - (of_means - of_trials) / (np.sqrt(repeats) - 1))
    return float(np.clip(lost, 0, 1 - counted))


def _skewness(layer: Layer) -> tuple[float, float]:
    """Return the skewness of the patterns without their noise, and its error over cells."""
    moments = []
    for means in (own.means for own in layer.animals):
        centred = means.mean - nan_mean(means.mean, axis=1)[:, np.newaxis]
        second = centred**2 - zeroed(means.variance / np.maximum(means.repeats, 1))
        variance = nan_mean(second, axis=None)
        if variance > 0:
            third = centred * (centred**2 - 3 * variance)  # the second term is the centring's error
            moments.append([nan_mean(second) / variance, nan_mean(third) / variance**1.5])
    if not moments:
        return np.nan, np.nan
    second, third = np.hstack(moments)
    skewness = float(nan_mean(third))
    influence = third - skewness - 1.5 * skewness * (second - 1)
    return skewness, float(np.sqrt(nan_mean(influence**2) / np.isfinite(influence).sum()))


def _responding(animal: Animal, level: float) -> Floats:
    """Return the interval of the fraction responding, among all cells."""
    segmented = animal.n_cells / (animal.n_cells + animal.n_silent)
    return np.multiply(
        segmented, fraction_interval(animal.values, animal.codes, level), dtype=float
    )
