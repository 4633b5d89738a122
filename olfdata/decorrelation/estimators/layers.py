"""The pattern correlations in one set of responses, corrected for noise, with their errors.

Pairs of stimuli are in the order of `pairs_of`. Errors are kept as deviations, one row for each
independent unit (a group of cells, or an animal), whose squares sum to the variance. Any linear
combination of correlations then has its error at hand. Each measure is computed when first needed.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np

from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.core.patterns import nan_mean, pattern_correlations, stimulus_means, zeroed
from olfdata.decorrelation.estimators.baselines import drift_shift
from olfdata.decorrelation.estimators.jackknife import (
    correlations_leaving_out,
    deviations_of,
    pairs_of,
    square,
)

_MOST_GROUPS = 200
_MOST_VALUES = 5_000_000  # in each array of the jackknife
_DETECTION = 3.0  # standard errors by which a pattern must stand out from pure noise


class OneAnimal:
    """What one animal's responses (trial, cell) say about its patterns.

    `codes` numbers each trial's stimulus. Trials `in_rounds` run through all stimuli in order, and
    those of a round may share noise.
    """

    method = "jackknife over cells"

    def __init__(
        self, responses: Floats, codes: Ints, n_stimuli: int, *, in_rounds: bool = False
    ) -> None:
        # An empty trial of each stimulus fixes their order, and gives absent ones a row.
        self.responses = np.vstack([np.full((n_stimuli, responses.shape[1]), np.nan), responses])
        self.means = means = stimulus_means(self.responses, np.append(np.arange(n_stimuli), codes))
        self.groups = min(
            responses.shape[1], max(20, min(_MOST_GROUPS, _MOST_VALUES // n_stimuli**2))
        )
        self._in_rounds, self._patterns = in_rounds, _centred(means.mean)
        # A trial's common offset does not enter a correlation, so it must not count as noise.
        self._residuals = zeroed(_centred(self.as_errors(self.responses, means.mean)))
        self._scatter = (means.codes == np.arange(n_stimuli)[:, np.newaxis]) @ self._residuals**2
        self._noise = _with_lone_trials(self._scatter, means.repeats)
        self.reliability, self._distinct = _reliability(self._patterns, self._noise, means.repeats)
        plain = pattern_correlations(means.mean)
        self._distinct &= np.isfinite(np.diag(plain))
        first, second = pairs_of(n_stimuli)
        self.uncorrected = plain[first, second]
        usable = self._distinct[first] & self._distinct[second] & ~np.isnan(self.uncorrected)
        self.correlation = np.where(usable, self._leaving_out(1)[0], np.nan)

    @property
    def animals(self) -> list["OneAnimal"]:
        """The one animal."""
        return [self]

    @cached_property
    def deviations(self) -> Floats:
        """The errors (group of cells, pair)."""
        # A pattern that rests on one cell has no correlation without it; zero widens the interval.
        return deviations_of(zeroed(self._leaving_out(self.groups)[1:]))

    @cached_property
    def shared_deviations(self) -> Floats:
        """Further errors (group of trials, pair) from noise that cells share, to rank pairs by."""
        (unit, size), n_stimuli = self._normalised, len(self._patterns)
        trials = np.flatnonzero(self._residuals.any(axis=1))
        trials = trials[np.argsort(self.means.codes[trials], kind="stable")]
        own = self.means.codes[trials]
        moved = self._residuals[trials] / size[own]
        r, along = square(zeroed(self.correlation), diagonal=1)[own], moved * unit[own]
        effects = moved @ unit.T - r * along.sum(axis=1, keepdims=True)
        independent = moved**2 @ unit.T**2 - 2 * r * ((moved * along) @ unit.T)
        independent += r**2 * (along**2).sum(axis=1, keepdims=True)
        total = (effects**2).sum()
        if not total > max(independent.sum(), 0):
            return np.empty((0, len(self.correlation)))
        grouped = np.zeros((min(len(trials), self.groups), n_stimuli, n_stimuli))
        np.add.at(grouped, (np.arange(len(trials)) % self.groups, own), effects)
        both = (grouped + grouped.swapaxes(1, 2))[:, *pairs_of(n_stimuli)]
        # Shared noise acts mostly as a product of two patterns' noise, which each of them counts.
        return np.asarray(both * np.sqrt((1 - independent.sum() / total) / 2))

    def shared_variance(self, weights: Floats) -> float:
        """Return what noise that cells share adds to the variance of a weighted sum of pairs."""
        unit, size = self._normalised
        slopes = square(weights, diagonal=0)
        slopes -= np.diag(square(weights * zeroed(self.correlation), diagonal=0).sum(axis=1))
        gradient = slopes @ unit / size  # of the sum, by each mean response
        by_trial = np.einsum("tc,tc->t", gradient[self.means.codes], self._residuals)
        return max(float(by_trial @ by_trial - np.vdot(gradient**2, self._scatter)), 0.0)

    @cached_property
    def drift(self) -> Floats:
        """How much each correlation would change without the lasting part of a slow drift."""
        if self._in_rounds:
            return np.zeros(len(self.correlation))
        signal = nan_mean(self._patterns**2 - self._noise, axis=1)
        return drift_shift(self._residuals, self.means, signal, self.correlation)

    @property
    def skewness(self) -> float:
        """The patterns' mean skewness."""
        centred = self._patterns[self._distinct]
        squares = centred**2
        return float(nan_mean(nan_mean(squares * centred, 1) / nan_mean(squares, 1) ** 1.5))

    def as_errors(self, trials: Floats, means: Floats) -> Floats:
        """Scale each trial's departure from its mean, so that the squares sum to its variance."""
        repeats = np.where(self.means.repeats > 1, self.means.repeats, np.nan)
        codes = self.means.codes
        return np.asarray((trials - means[codes]) / np.sqrt(repeats * (repeats - 1))[codes])

    @cached_property
    def _normalised(self) -> tuple[Floats, Floats]:
        """The patterns divided by their length without noise, and that length."""
        values = zeroed(self._patterns)
        signal = (values**2 - self._noise).sum(axis=1, keepdims=True)
        size = np.sqrt(np.where(signal > 0, signal, np.inf))
        return values / size, size

    def _leaving_out(self, groups: int) -> Floats:
        rounds = list(self._residuals.reshape(-1, *self._patterns.shape)) if self._in_rounds else []
        return correlations_leaving_out(self._patterns, self._noise, rounds, groups)


class AcrossAnimals:
    """The mean of the animals' own measures, with their spread as its error."""

    method = "Student's t across animals"

    def __init__(self, animals: list[OneAnimal]) -> None:
        self.animals = animals
        self.correlation, self.deviations = averaged([a.correlation for a in animals], fewest=2)
        self.shared_deviations = np.empty((0, len(self.correlation)))
        self.uncorrected = nan_mean([own.uncorrected for own in animals])
        self.reliability = nan_mean([own.reliability for own in animals])

    def shared_variance(self, weights: Floats) -> float:
        """Return nothing, since the spread of the animals includes it."""
        return 0.0

    @cached_property
    def drift(self) -> Floats:
        """The mean of the animals'."""
        return nan_mean([own.drift for own in self.animals])

    @property
    def skewness(self) -> float:
        """The mean of the animals'."""
        return float(nan_mean([own.skewness for own in self.animals]))


Layer: TypeAlias = OneAnimal | AcrossAnimals


def averaged(by_animal: Sequence[Floats | float], fewest: int = 1) -> tuple[Floats, Floats]:
    """Return the mean over animals, where enough of them have a value, and its deviations."""
    values = np.array(by_animal)
    count = np.isfinite(values).sum(axis=0)
    count = np.where(count >= fewest, count, np.nan)
    mean = np.nansum(values, axis=0) / count
    return mean, zeroed((values - mean) / np.sqrt(count * np.maximum(count - 1, 1)))


def _centred(values: Floats) -> Floats:
    return values - nan_mean(values, axis=1)[:, np.newaxis]


def _with_lone_trials(noise: Floats, repeats: Ints) -> Floats:
    """Give a lone trial its cell's variance, or failing that the average."""
    if not (repeats == 1).any():
        return noise
    of_trials = np.where(repeats > 1, noise * repeats, np.nan)
    borrowed = nan_mean(of_trials)
    borrowed = np.where(np.isnan(borrowed), zeroed(nan_mean(of_trials, axis=None)), borrowed)
    return np.where(repeats == 1, borrowed, noise)


def _reliability(patterns: Floats, noise: Floats, repeats: Ints) -> tuple[Floats, Bools]:
    """Return the share of each pattern's variance that is not noise, and whether it is above 0."""
    if repeats.max() < 2:
        return np.full(len(patterns), np.nan), np.ones(len(patterns), dtype=bool)
    total, noisy = np.nansum(patterns**2, axis=1), noise.sum(axis=1)
    # E[s⁴] = σ⁴(n + 1)/(n − 1), and under pure noise var(mean² − s²/n) = 2n(σ²/n)²/(n − 1).
    chance = np.sqrt((2 * repeats / (repeats + 1) * noise**2).sum(axis=1))
    return 1 - noisy / np.where(total > 0, total, np.nan), total - noisy > _DETECTION * chance
