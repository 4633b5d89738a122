"""The trial-to-trial noise of a series, and repeating the experiment with that noise."""

from dataclasses import dataclass

import numpy as np

from olfdata.core.arrays import Floats, Ints
from olfdata.core.kernels import blocks, kernel, map_threads
from olfdata.core.progress import progress
from olfdata.morphing.estimators.boundaries import Rule
from olfdata.morphing.estimators.series import Series

_VALUES_PER_BLOCK = 100_000
_TELLING_VALUES = 8


@dataclass(frozen=True)
class Noise:
    """Whole-trial residual vectors, which keep the correlations between cells.

    Attributes
    ----------
    residuals
        Independent vectors (residual, cell), each as noisy as one trial at the pooled level.
    scale
        The SD of each (ratio, cell) mean, relative to that of such a trial.
    variance
        The variance of one trial of each cell, pooled over ratios.
    correlation
        The correlation which, shared by all pairs of cells, would make the noise as coherent.
    vials
        How each (ratio, cell) changes when the vial's ratio is off by one SD, if vials may be off.
    """

    residuals: Floats
    scale: Floats
    variance: Floats
    correlation: float
    vials: Floats | None = None

    @property
    def power(self) -> Floats:
        """The expected squared length of the noise in each ratio's mean pattern."""
        return np.asarray(self.scale**2 @ self.variance)

    def deal(self, draws: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Shuffle the residuals and deal them out, with signs, as (draw, ratio, residual)."""
        available, n_ratios = len(self.residuals), len(self.scale)
        shape = (draws, n_ratios, max(available // n_ratios, 1))
        order = rng.permuted(np.tile(np.arange(available), (draws, 1)), axis=1)
        hands = order[:, np.arange(shape[1] * shape[2]) % available].reshape(shape)
        signs = rng.choice(np.array([-1.0, 1.0]) / np.sqrt(shape[2]), shape)
        return np.ascontiguousarray(hands), signs

    def added_to(self, patterns: Floats, hands: Ints, signs: Floats) -> Floats:
        """Return the mean patterns (draw, ratio, cell) of experiments with these true patterns."""
        patterns = np.ascontiguousarray(patterns)
        return _noisy_means(patterns, self.residuals, self.scale, hands, signs)

    def distances(
        self,
        patterns: Floats,
        rule: Rule,
        draws: int,
        rng: np.random.Generator,
        vial_errors: Floats | None = None,
    ) -> Floats:
        """Return the distances (draw, ratio, ratio) of experiments with these true patterns.

        `vial_errors` (draw, ratio) are standard normal, and the same for animals that share vials.
        """
        hands, signs = self.deal(draws, rng)
        with progress("Resampling trials", draws) as advance:

            def measure(block: slice) -> Floats:
                advance(block.stop - block.start)
                means = self.added_to(patterns, hands[block], signs[block])
                if self.vials is not None and vial_errors is not None:
                    _add_scaled(means, vial_errors[block], self.vials)
                return rule.distances(means)

            parts = map_threads(measure, blocks(draws, _VALUES_PER_BLOCK // patterns.size + 1))
        return np.concatenate(parts)


def has_repeats(series: Series) -> bool:
    """Tell whether there is a residual for every step, from enough ratios to stand for all."""
    residuals = series.counts.max(axis=1) - 1
    return bool(residuals.sum() >= len(residuals) - 1 and np.mean(residuals > 0) > 0.5)


def copied_trials(series: Series) -> int:
    """Count the trials that repeat another of their ratio exactly, though cells differ in it.

    Small counts can coincide, so only trials with many distinct values are looked at.
    """
    ordered = np.sort(series.trials, axis=1)
    telling = (np.diff(ordered, axis=1) > 0).sum(axis=1) >= _TELLING_VALUES - 1
    keys = [(series.step[t], series.trials[t].tobytes()) for t in np.flatnonzero(telling)]
    return len(keys) - len(set(keys))


def measure_noise(series: Series) -> Noise:
    """Take the residuals about each ratio's own mean, for a series that `has_repeats`."""
    residuals, step = _contrasts(series)
    variance = _share((residuals**2).sum(axis=0), (series.counts - 1).sum(axis=0))
    coherence = _coherence(residuals, step)
    power = (step == np.arange(len(series.ratios))[:, np.newaxis]) @ np.vecdot(residuals, residuals)
    spread = _relative_spread(series, power, variance, coherence)[:, np.newaxis]
    residuals /= spread[step]
    # Missing values entered as zeros, which must not lower a cell's variance.
    residuals *= np.sqrt(_share(variance, np.mean(residuals**2, axis=0)))
    n_cells = len(series.cells)
    correlation = np.sqrt(max(coherence * n_cells - 1, 0) / max(n_cells - 1, 1))
    scale = np.ascontiguousarray(spread / np.sqrt(series.counts))
    return Noise(residuals, scale, variance, float(correlation))


def without_power(patterns: Floats, added: Floats) -> Floats:
    """Shrink patterns along their principal axes, by products (ratio, ratio) that noise adds."""
    centre = patterns.mean(axis=0)
    centred = patterns - centre
    power, axes = np.linalg.eigh(centred @ centred.T)
    kept = np.sqrt(np.clip(_share(power - np.sum(axes * (added @ axes), axis=0), power), 0, 1))
    return np.asarray(centre + (axes * kept) @ axes.T @ centred)


def _contrasts(series: Series) -> tuple[Floats, Ints]:
    """Return uncorrelated residuals, each a trial less its ratio's mean so far, and their ratios.

    Plain residuals sum to zero, and shuffling them makes the test too liberal with few repeats.
    """
    order = np.argsort(series.step, kind="stable")
    step, trials = series.step[order], series.trials[order]
    measured = ~np.isnan(trials)
    values, earlier = np.where(measured, trials, 0.0), np.tril(step == step[:, np.newaxis], -1)
    later = earlier.any(axis=1)
    before, total = earlier[later].astype(float) @ np.array([measured, values])
    weights = measured[later] * np.sqrt(before / (before + 1))
    return weights * (values[later] - total / np.maximum(before, 1)), step[later]


def _coherence(residuals: Floats, step: Ints) -> float:
    """Estimate tr(Σ²)/tr(Σ)², one over the noise's effective dimension, from pairs of ratios."""
    products = residuals @ residuals.T
    apart = step != step[:, np.newaxis]
    power = np.diag(products)
    return float(_share((products**2)[apart].sum(), np.outer(power, power)[apart].sum()))


def _relative_spread(series: Series, power: Floats, variance: Floats, coherence: float) -> Floats:
    """Return each ratio's noise SD relative to the pooled one.

    A noisier ratio lies further from all others, which draws boundary lines by itself. The trend
    along the series is kept whole, and departures from it as far as chance cannot explain them.
    """
    freedom, noisy = series.counts - 1, power > 0
    if noisy.sum() < 3:
        return np.ones(len(power))
    log_variance = np.log(power[noisy] / (freedom @ variance)[noisy])
    ratios, residuals = series.ratios[noisy], freedom.mean(axis=1)[noisy]
    weights = residuals / residuals.sum()
    centred = ratios - weights @ ratios
    slope = (weights * centred) @ log_variance / (weights @ centred**2)
    trend = weights @ log_variance + slope * centred
    scatter = residuals @ (log_variance - trend) ** 2 / (len(ratios) - 2)
    kept = np.sqrt(max(1 - float(_share(2 * coherence, scatter)), 0))
    relative = np.exp(np.interp(series.ratios, ratios, trend + kept * (log_variance - trend)))
    return np.asarray(np.sqrt(relative / (relative @ freedom).sum() * freedom.sum()))


def _share(part: Floats | float, whole: Floats | Ints | float) -> Floats:
    """Divide, with zero where the whole is zero."""
    return np.asarray(part / np.where(np.asarray(whole) > 0, whole, np.inf))


@kernel
def _noisy_means(
    patterns: Floats, residuals: Floats, scale: Floats, hands: Ints, signs: Floats
) -> Floats:
    n_ratios, n_cells = patterns.shape
    means = np.zeros((len(hands), n_ratios, n_cells))
    for draw in range(len(hands)):
        for ratio in range(n_ratios):
            mean = means[draw, ratio]
            for k in range(hands.shape[2]):
                residual, sign = residuals[hands[draw, ratio, k]], signs[draw, ratio, k]
                for cell in range(n_cells):
                    mean[cell] += sign * residual[cell]
            for cell in range(n_cells):
                mean[cell] = patterns[ratio, cell] + scale[ratio, cell] * mean[cell]
    return means


@kernel
def _add_scaled(means: Floats, factors: Floats, patterns: Floats) -> None:
    for draw in range(len(means)):
        for ratio in range(len(patterns)):
            mean, factor, pattern = means[draw, ratio], factors[draw, ratio], patterns[ratio]
            for cell in range(len(mean)):
                mean[cell] += factor * pattern[cell]
