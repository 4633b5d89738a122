"""The sparseness index of Vinje and Gallant (2000): 1 for a single response, 0 for equal ones."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from olfdata.core.arrays import Bools, Floats
from olfdata.core.patterns import nan_mean, zeroed
from olfdata.sparseness.estimators.fraction import Share
from olfdata.sparseness.estimators.noise import Table, critical_t, ramp, ratio

# How far above zero the sum of unclear means lies, in its SDs, as they come to count in full:
# for the estimate, and for either end of the interval.
_WEAK_Z = ((1.5, 3.5), (0.75, 2.5), (3.0, 6.0))
_INHIBITED_Z = (1.0, 3.0)  # likewise for the weak inhibition that is taken out of them
_FICKLE = (0.1, 0.3)  # squared coefficients of variation, as responses come to count as unreliable
_KERNEL_SE = 0.6
_CLEAR_ALPHA, _CLEAR_RANGE = 2e-4, (0.7, 1.3)  # a mean becomes clear around this critical value
_POWER_Z = (3.0, 6.0)  # likewise for a profile's power, as the profile comes to count in a mean
_SHOWN_WEIGHT = 0.5  # a profile that counts for less has no index of its own
_NOISE_PAIRS, _MOST_NOISE_DRAWS = 10_000, 10


class Indices(NamedTuple):
    """Both indices and their means. The arrays' columns are the index and its two bounds."""

    lifetime: Floats
    population: Floats
    mean_lifetime: Share = Share()
    mean_population: Share = Share()

    @classmethod
    def unknown(cls, n_stimuli: int, n_cells: int) -> "Indices":
        """Return NaN throughout."""
        return cls(np.full((n_cells, 3), np.nan), np.full((n_stimuli, 3), np.nan))

    def spanning(self, others: list["Indices"]) -> "Indices":
        """Widen the intervals to hold those of other readings of the same data."""
        if not others:
            return self

        def widened(tables: list[Floats]) -> Floats:
            stack = np.array(tables)
            ends = np.fmin.reduce(stack[..., 1]), np.fmax.reduce(stack[..., 2])
            return np.where(np.isnan(tables[0]), np.nan, np.column_stack([stack[0, :, 0], *ends]))

        return Indices(
            widened([own.lifetime for own in (self, *others)]),
            widened([own.population for own in (self, *others)]),
            self.mean_lifetime.spanning(own.mean_lifetime for own in others),
            self.mean_population.spanning(own.mean_population for own in others),
        )


def measured_indices(mean: Floats, level: float) -> Indices:
    """Take mean responses as they are, with negative ones set to zero."""
    positive = np.maximum(mean, 0)
    return _indices(_terms(positive, positive**2, np.sign(positive), np.zeros(mean.shape)), level)


def corrected_indices(
    table: Table, stimuli: Bools, level: float, *, after_common_signal: bool = False
) -> Indices:
    """Estimate the indices of the true responses to the chosen stimuli, from their repeats.

    Rectifying noise turns it into responses. So only means that are clearly negative become zero,
    and the variance of each mean is subtracted from its square. Means that are not clear count to
    the degree that together they are positive, and their noise cancels. Every weight is a smooth
    function of the data.

    `after_common_signal`, the unclear means may be only what is left of it, so the interval also
    reaches the index of the clear ones alone. Where responses are unreliable, it is chance which of
    them are clear, so the interval reaches both that and the index with all means counted in full.
    """
    pooled, mean = table.pooled, table.mean[stimuli]
    critical = critical_t(pooled.freedom, _CLEAR_ALPHA) * table.standard_error(pooled, own=True)
    clear = ramp(ratio(np.abs(mean), critical[stimuli]), *_CLEAR_RANGE)
    own = np.where(table.repeats > 1, table.variance, pooled.variance)
    square = mean**2 - (own / np.maximum(table.repeats, 1))[stimuli]
    error = table.standard_error(pooled)[stimuli]
    # Weak inhibition would cancel weak excitation. It is the negative part, less that of noise.
    at_zero = zeroed(np.exp(-0.5 * ratio(mean, _KERNEL_SE * error) ** 2))
    of_noise = error * at_zero * math.sqrt((1 + _KERNEL_SE**-2) / (2 * math.pi))
    inhibition = (1 - clear) * (np.maximum(-mean, 0) - of_noise)
    inhibited = ramp(_z_of_sum(inhibition, error), *_INHIBITED_Z)
    unclear = (1 - clear) * mean + inhibited * inhibition
    unclear_square = (1 - clear) * square * (1 - inhibited * (mean < 0))
    above, weak = clear * (mean > 0), _z_of_sum(unclear, error)

    def counting(share: float) -> Indices:
        first, second = above * mean + share * unclear, above * square + share * unclear_square
        return _indices(_terms(first, second, above, 2 * (share * error**2) ** 2), level)

    shares = [float(ramp(weak, *z)) for z in _WEAK_Z] + [0.0] * after_common_signal
    fickle = float(ramp(_variation(table, stimuli), *_FICKLE))
    shares += [max(*shares, fickle), min(*shares, 1 - fickle)]
    likely, *possibly = map(counting, dict.fromkeys(shares))
    return likely.spanning(possibly)


def _variation(table: Table, stimuli: Bools) -> float:
    """Return the variance of clear responses between trials, beyond noise, over their power."""
    clear = table.stands_out & (table.repeats > 1) & stimuli[:, np.newaxis]
    excess = (table.variance - table.resting.variance)[clear]
    return float(ratio(excess.sum(), (table.mean[clear] ** 2).sum()))


def _z_of_sum(terms: Floats, error: Floats) -> float:
    scaled = ratio(terms, error)
    scaled = scaled[np.isfinite(scaled)]
    return float(ratio(scaled.sum(), math.sqrt(scaled @ scaled)))


def noise_indices(
    table: Table, background: Floats, stimuli: Bools, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the mean lifetime and population indices that noise gives without any response.

    The noise is the difference between two random halves of a stimulus's trials. It lies on the
    `background` (stimulus, cell): any floor or common signal.
    """
    draws = min(math.ceil(_NOISE_PAIRS / table.mean.size), _MOST_NOISE_DRAWS)
    # With each stimulus's trials together and in random order, alternate ones make the halves.
    ranks = np.argsort(np.argsort(table.codes + rng.random((draws, 1, len(table.codes)))))
    halves = (1.0 - 2 * (ranks % 2)) * (table.codes == np.flatnonzero(stimuli)[:, np.newaxis])
    # An odd number of trials has unequal halves, whose difference is a little too small.
    n = np.where(table.repeats > 1, table.repeats, np.nan)[stimuli]
    noise = np.fmax(halves @ table.residuals / np.sqrt(n**2 - n % 2) + background[stimuli], 0)

    def mean_index(axis: int) -> float:
        length = (n > 1).sum(axis=axis)
        spread = ratio(noise.sum(axis=axis) ** 2, (noise**2).sum(axis=axis))
        return float(nan_mean((length - spread) / np.where(length > 1, length - 1, np.nan), None))

    return mean_index(-2), mean_index(-1)


def _terms(response: Floats, square: Floats, clear: Floats, noise: Floats) -> Floats:
    """Stack what an index sums over a profile, as (term, stimulus, cell).

    `response` is rectified, and NaN if not measured; `square` is that of the true response, and
    `noise` its variance. `clear` says from 0 to 1 how far the response stands above noise.
    """
    measured = ~np.isnan(response)
    terms = np.array([measured, response, response**2, square, square * clear, clear, noise])
    terms[:, ~measured] = 0
    return terms


def _indices(terms: Floats, level: float) -> Indices:
    """Compute both indices. Intervals leave out one element of a profile at a time."""
    lifetime, by_cell, without_stimulus = _index(terms)
    population, by_stimulus, without_cell = _index(terms.swapaxes(1, 2))
    mean_population = float(_weighted(population, by_stimulus))
    # A stimulus that loses its only response keeps its index, so that the same ones are averaged.
    left_out = np.where(np.isnan(without_cell), population, without_cell)
    spread = float(_jackknife_margin(_weighted(left_out, by_stimulus), level))
    return Indices(
        _bounded(lifetime, by_cell, _jackknife_margin(without_stimulus, level)),
        _bounded(population, by_stimulus, _jackknife_margin(without_cell, level)),
        _across_cells(lifetime, by_cell, len(population), level),
        Share(mean_population, mean_population - spread, mean_population + spread),
    )


def _weighted(index: Floats, weights: Floats) -> Floats:
    total = weights.sum() if weights.max(initial=0) >= _SHOWN_WEIGHT else np.nan
    return np.asarray(zeroed(index) @ weights / total)


def _across_cells(lifetime: Floats, weights: Floats, n_stimuli: int, level: float) -> Share:
    """Return the mean index, with a score interval for its distance from 1.

    In a sparse code that distance comes from the few cells with several responses, so its
    variance grows with its mean, as a count's does.
    """
    value, n = float(_weighted(lifetime, weights)), np.count_nonzero(weights)
    if n < 2 or math.isnan(value):
        return Share(value)
    mean, cells = max(1 - value, 0), weights.sum() ** 2 / (weights @ weights)
    variance = (zeroed(weights * (lifetime - value)) ** 2).sum() / (weights @ weights) * n / (n - 1)
    # One cell's distance is about that of a second response; variance beyond that is noise.
    second_response = 1 / (n_stimuli - 1)
    seen = mean > second_response / (2 * cells)
    dispersion = min(float(variance / mean), second_response) if seen else second_response
    t = special.stdtrit(n - 1, (1 + level) / 2)
    step, rest = t**2 * dispersion / cells, max(variance - dispersion * mean, 0)
    margin = np.sqrt(step * mean + step**2 / 4 + t**2 * rest / cells)
    return Share(value, 1 - mean - step / 2 - margin, 1 - mean - step / 2 + margin)


def _index(terms: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each column's index, its weight in a mean, and its index with each row left out."""
    totals = terms.sum(axis=1, keepdims=True)
    index, weight = _from_sums(np.concatenate([totals, totals - terms], axis=1))
    return index[0], weight[0], np.where(terms[0], index[1:], np.nan)


def _from_sums(sums: Floats) -> tuple[Floats, Floats]:
    """Return the index, from products of different responses over their power, and its weight."""
    n, total, diagonal, power, clear_power, n_clear, noise = sums
    noise_sd = np.sqrt(np.maximum(noise, 0))
    weight = np.maximum(
        ramp(n_clear, 1e-9, 1), ramp(power / np.where(noise_sd > 0, noise_sd, np.nan), *_POWER_Z)
    )
    power = np.maximum(np.maximum(power, clear_power), noise_sd)
    # Leaving out a profile's only response leaves rounding error.
    weight = weight * ((n > 1) & (power > 0))
    products = (total**2 - diagonal) / np.where(weight > 0, power, np.nan)
    return 1 - products / np.maximum(n - 1, 1), weight


def _jackknife_margin(left_out: Floats, level: float) -> Floats:
    known = ~np.isnan(left_out)
    n = known.sum(axis=0)
    deviations = zeroed(left_out - zeroed(left_out).sum(axis=0) / np.maximum(n, 1))
    variance = (deviations**2).sum(axis=0) * (1 - 1 / np.maximum(n, 1))
    return np.asarray(critical_t(np.where(n > 2, n - 1, 0), (1 - level) / 2) * np.sqrt(variance))


def _bounded(index: Floats, weight: Floats, margin: Floats) -> Floats:
    value = np.where(weight >= _SHOWN_WEIGHT, index, np.nan)
    return np.array([value, value - margin, value + margin]).T
