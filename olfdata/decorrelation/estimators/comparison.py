"""Means over pairs of stimuli, before and after, with their intervals."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import stdtrit

from olfdata.core.arrays import Bools, Floats
from olfdata.core.errors import warn
from olfdata.core.patterns import zeroed
from olfdata.decorrelation.estimators.activity import Activity
from olfdata.decorrelation.estimators.layers import Layer

# From the input correlations and the fraction of active cells to the output correlations.
Transfer: TypeAlias = Callable[[Floats, float], Floats]

_DRAWS = 200
_JITTER = 0.5  # of a standard error, by which the input correlations are shaken to rank them again
_ROOM = 0.25  # of 1 − r², the largest error that can still be near normal
_DOUBTFUL, _MOST_GROWTH = 0.1, 3.0
_STEP = 1e-3


class Estimate(NamedTuple):
    """A value, its standard error, and the degrees of freedom of that error.

    Other accounts of the same data put the value as much as `below` lower, or `above` higher.
    """

    value: float
    error: float
    freedom: float
    below: float = 0.0
    above: float = 0.0

    def interval(self, level: float) -> tuple[float, float]:
        """Return Student's intervals about all accounts, as one."""
        margin = float(stdtrit(self.freedom, (1 + level) / 2)) * self.error
        return self.value - self.below - margin, self.value + self.above + margin

    def spanning(self, *others: float) -> "Estimate":
        """Allow for the values under one more doubt."""
        shifts = [0.0, *(other - self.value for other in others)]
        shifts = [float(shift) for shift in shifts if not math.isnan(shift)]
        return self._replace(below=self.below - min(shifts), above=self.above + max(shifts))


UNKNOWN = Estimate(np.nan, np.nan, 1.0)


class Pairs(NamedTuple):
    """The pairs to average.

    `luck` (2, unit, pair) says how the inputs' errors favoured each, by a high and a low account.
    Their errors were measured at the inflated correlations, and are truly `growth` times as large.
    """

    chosen: Bools
    luck: Floats | None = None
    growth: float = 1.0


def most_similar(inputs: Layer, usable: Bools, count: int, seed: int | None) -> Pairs:
    """Choose the pairs with the highest input correlation.

    Some are chosen because they were overestimated, and would seem to decorrelate in any second
    measurement. Ranking the pairs again under simulated errors measures that optimism. Where a
    correlation rests on a few cells, its error is large and far from normal. Taking it as normal
    then overstates the optimism, and limiting it to the room left below 1 understates it.
    """
    if count >= usable.sum():
        return Pairs(usable)
    correlation = np.where(usable, inputs.correlation, -np.inf)
    deviations = np.vstack([inputs.deviations, inputs.shared_deviations])
    draws = np.random.default_rng(seed).standard_normal((_DRAWS, len(deviations)))
    errors = np.maximum(np.linalg.norm(deviations, axis=0), 1e-12)
    limited = np.fmin(1, _ROOM * (1 - inputs.uncorrected**2) / errors)
    # The factor makes the correction exact where all pairs are truly alike, the worst case.
    scale = np.sqrt(1 + _JITTER**2) / _JITTER / (2 * _DRAWS * count)
    shifts, luck = _JITTER * (draws @ deviations), []
    for size in (1.0, limited):
        shaken = correlation + size * np.vstack([0 * errors, shifts, -shifts])
        chosen = np.zeros(shaken.shape)
        np.put_along_axis(chosen, np.argpartition(-shaken, count, axis=1)[:, :count], 1, axis=1)
        luck.append(scale * size * (draws.T @ (chosen[1 : _DRAWS + 1] - chosen[_DRAWS + 1 :])))
    similar, (high, low) = chosen[0] > 0, np.sum(luck * deviations[np.newaxis], axis=(1, 2))
    if high - low > _DOUBTFUL:
        warn(
            "The most similar pairs owe their correlation to a few cells. The correction for "
            "choosing them then tends to be too large, and their intervals too narrow."
        )
    # An error that is near normal is in proportion to 1 − r².
    seen, normal = inputs.uncorrected[similar].mean(), np.mean(limited[similar] ** 2)
    growth = np.clip((1 - max(seen - low, 0) ** 2) / max(1 - seen**2, 1e-12), 1, _MOST_GROWTH)
    return Pairs(similar, np.array(luck), float(1 + normal * (growth - 1)))


def _freedom(deviations: Floats) -> float:
    """Return a variance's degrees of freedom, which are fewer where a few units dominate it."""
    squares, most = deviations**2, max(len(deviations) - 1, 1)
    total = float(squares.sum())
    scatter = float(squares @ squares) - total**2 / len(squares)
    return min(most, 2 * total**2 / scatter) if scatter > 0 else most


class Comparison(NamedTuple):
    """Two layers, whose errors are `paired` if they hold the same cells or the same animals.

    `activity` is the outputs'. `missed` is how much their correlations would change if the cells
    without an ROI responded as the weakest with one do.
    """

    inputs: Layer
    outputs: Layer
    paired: bool
    activity: Activity = Activity(np.nan)
    missed: Floats | float = 0.0

    @property
    def usable(self) -> Bools:
        """The pairs of stimuli that have a correlation in both layers."""
        return np.isfinite(self.inputs.correlation + self.outputs.correlation)

    @property
    def active(self) -> Estimate:
        """The fraction of active responses among the outputs."""
        fraction, deviations, shared, *_ = self.activity
        error = float(np.sqrt(deviations @ deviations + shared))
        return Estimate(fraction, error, _freedom(deviations)).spanning(*self.activity.others)

    @property
    def method(self) -> str:
        """Where the intervals come from, in words."""
        inputs, outputs = self.inputs.method, self.outputs.method
        return inputs if inputs == outputs else f"inputs: {inputs}; outputs: {outputs}"

    def mean(self, pairs: Pairs, *, inputs: float = 0, outputs: float = 0) -> Estimate:
        """Estimate the mean over pairs of a weighted sum of input and output correlation."""
        sums = inputs * self.inputs.correlation if inputs else 0
        sums = sums + (outputs * self.outputs.correlation if outputs else 0)
        return self._estimate(pairs, np.asarray(sums), inputs, outputs, 0)

    def predicted(
        self, pairs: Pairs, transfer: Transfer, *, less_outputs: bool = False
    ) -> Estimate:
        """Estimate the mean output correlation under a model, or its excess over the measured."""
        rho = zeroed(self.inputs.correlation).clip(-1, 1)
        low, high = np.maximum(rho - _STEP, -1), np.minimum(rho + _STEP, 1)
        active = min(max(self.activity.fraction, 1e-9), 1.0)
        values, below, above = transfer(np.array([rho, low, high]), active)
        by_active = (values - transfer(rho, active * (1 - _STEP))) / (active * _STEP)
        estimate = self._estimate(
            pairs,
            values - self.outputs.correlation if less_outputs else values,
            (above - below) / (high - low),
            -1.0 * less_outputs,
            float(by_active[pairs.chosen].mean()),
        )
        others = (transfer(rho, max(end, _STEP)) - values for end in self.activity.others)
        return estimate.spanning(*(estimate.value + own[pairs.chosen].mean() for own in others))

    def _estimate(
        self,
        pairs: Pairs,
        values: Floats,
        by_input: Floats | float,
        by_output: float,
        by_active: float,
    ) -> Estimate:
        """Average values over the pairs, and carry each error through the value's slope in it."""
        chosen = pairs.chosen & np.isfinite(values)
        if 2 * chosen.sum() <= pairs.chosen.sum():
            return UNKNOWN
        weights = chosen / chosen.sum()
        of_inputs, of_outputs = weights * by_input, weights * by_output
        before, after = self.inputs.deviations @ of_inputs, self.outputs.deviations @ of_outputs
        if by_active:
            after += by_active * self.activity.deviations
        parts = [before + after] if self.paired else [before, after]
        parts[0] = parts[0] * pairs.growth
        variances = np.array([part @ part for part in parts])
        # Welch and Satterthwaite's degrees of freedom.
        spread = float(variances**2 @ [1 / _freedom(part) for part in parts])
        freedom = variances.sum() ** 2 / spread if spread > 0 else 1.0
        variance = variances.sum() + by_active**2 * self.activity.shared_variance
        for layer, own in ((self.inputs, of_inputs), (self.outputs, of_outputs)):
            variance += layer.shared_variance(own) if own.any() else 0
        optimism = 0.0
        if pairs.luck is not None:
            units = len(before)
            gained = (pairs.luck[:, :units] * self.inputs.deviations).sum(axis=1)
            gained += (pairs.luck[:, units:] * self.inputs.shared_deviations).sum(axis=1)
            gained *= by_input
            if self.paired:
                gained += by_output * (pairs.luck[:, :units] * self.outputs.deviations).sum(axis=1)
            high, low = gained.sum(axis=1)
            optimism, variance = float(high + low) / 2, variance + (high - low) ** 2 / 12
        value = float(values[chosen].mean()) - optimism
        return (
            Estimate(value, float(np.sqrt(variance)), freedom)
            .spanning(value + self.inputs.drift @ of_inputs)
            .spanning(value + self.outputs.drift @ of_outputs)
            .spanning(value + np.sum(self.missed * of_outputs))
        )
