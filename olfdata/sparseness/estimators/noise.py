"""Each cell's trial-to-trial noise, and how far a mean stands out from it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.core.patterns import stimulus_means, zeroed

_RESPONSIVE_Z = (2.0, 3.5)  # between these, a stimulus stops counting as a sample of noise
_LEAST_WEIGHT = 0.02  # so that a cell that answers everything still has a variance
_STANDS_OUT_ALPHA = 5e-4


class Noise(NamedTuple):
    """A single-trial variance for each (stimulus, cell), taken from the cell's other stimuli.

    It is zero where those say less than the pair's own repeats, whose freedom is then given.
    """

    variance: Floats
    freedom: Floats


@dataclass(frozen=True)
class Table:
    """Responses (trial, cell), the fields of their `StimulusMeans`, and their noise."""

    values: Floats
    labels: np.ndarray
    codes: Ints
    mean: Floats
    repeats: Ints
    variance: Floats

    @classmethod
    def of(cls, values: Floats, stimulus: ArrayLike) -> "Table":
        """Average the trials of each stimulus."""
        return cls(values, *stimulus_means(values, stimulus))

    def with_values(self, values: Floats) -> "Table":
        """Return the table of other values for the same trials."""
        return replace(Table.of(values, self.codes), labels=self.labels)

    @cached_property
    def residuals(self) -> Floats:
        """Each trial less its stimulus's mean; zero where it is missing."""
        return zeroed(self.values - self.mean[self.codes])

    @cached_property
    def pooled(self) -> Noise:
        """The noise over the cell's other stimuli, since a few repeats say little about it."""
        return self._pool(1.0)

    @cached_property
    def resting(self) -> Noise:
        """The noise over stimuli that the cell does not answer, since responses vary more."""
        z = ratio(np.abs(self.mean), self.standard_error(self.pooled))
        return self._pool(np.maximum(1 - ramp(z, *_RESPONSIVE_Z), _LEAST_WEIGHT))

    @cached_property
    def error(self) -> Floats:
        """Each mean's standard error without a response."""
        return self.standard_error(self.resting)

    @cached_property
    def stands_out(self) -> Bools:
        """Which means are clearly above the noise."""
        return self.mean > critical_t(self.resting.freedom, _STANDS_OUT_ALPHA) * self.error

    @cached_property
    def correlation(self) -> float:
        """The mean correlation between two cells' noise."""
        lengths = np.sqrt((self.residuals**2).sum(axis=0))
        total = self.residuals @ (1 / np.where(lengths > 0, lengths, np.inf))
        n = int(np.count_nonzero(lengths))
        return float((total @ total - n) / max(n * (n - 1), 1))

    def standard_error(self, noise: Noise, *, own: bool = False) -> Floats:
        """Return each mean's standard error; with `own`, from its own variance if larger."""
        variance = np.fmax(noise.variance, self.variance * (own | (noise.variance == 0)))
        return np.asarray(np.sqrt(variance / np.maximum(self.repeats, 1)))

    def _pool(self, weights: Floats | float) -> Noise:
        own = np.maximum(self.repeats - 1.0, 0)
        counted = weights * own
        terms = np.array([own, counted, counted * np.fmax(self.variance, 0), counted * weights])
        others, total, squares, weighted = np.maximum(terms.sum(axis=1, keepdims=True) - terms, 0)
        useful = others > own
        freedom = np.fmax(np.rint(ratio(total**2, weighted)), 1)
        return Noise(np.where(useful, ratio(squares, total), 0), np.where(useful, freedom, own))


def ramp(values: Floats | float, start: float, stop: float) -> Floats:
    """Rise smoothly from 0 at `start` to 1 at `stop`. NaN gives 0."""
    x: Floats = np.minimum(np.fmax((values - start) / (stop - start), 0), 1)
    return x * x * (3 - 2 * x)


@np.errstate(divide="ignore", invalid="ignore")
def ratio(top: ArrayLike, bottom: ArrayLike) -> Floats:
    """Divide silently, giving infinity or NaN where the divisor is zero."""
    return np.asarray(np.divide(top, bottom))


def critical_t(freedom: Floats, alpha: float) -> Floats:
    """Return Student's one-sided critical values, NaN without degrees of freedom."""
    whole = freedom.astype(int)
    least = whole.min()
    return np.asarray(-special.stdtrit(np.arange(least, whole.max() + 1.0), alpha)[whole - least])
