"""Each odour's fraction responding against threshold, and fits that read these curves.

A cell fires if its summed input, less `inhibition` times the mean over cells, reaches the
threshold. The curves are tabulated once, so that thousands of fits take a moment. Between two
entries lies a mixture of cells with either threshold, so equal inputs do not make a fit miss.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from olfdata.core.arrays import Bools, Floats

_ENTRIES = 600
_POOLED = 20_000  # inputs that place the entries; the fractions there count all inputs


class Curves(NamedTuple):
    """At one strength of inhibition: rising thresholds, and fractions (threshold, stimulus)."""

    inhibition: float
    thresholds: Floats
    fractions: Floats

    @classmethod
    def of(cls, summed: Floats, inhibition: float) -> "Curves":
        """Tabulate sorted inputs (stimulus, sample), most finely where few cells respond."""
        shifts = inhibition * summed.mean(axis=1, keepdims=True)
        pooled = np.sort(summed[:, :: -max(summed.size // _POOLED, 1)] - shifts, axis=None)
        from_top = np.geomspace(1, len(pooled), _ENTRIES).round().astype(int)
        ends = (summed[:, :1] - shifts).min(), pooled[-1] + (np.ptp(pooled) or 1) / _ENTRIES
        thresholds = np.union1d(pooled[-from_top], ends)
        below = [
            np.searchsorted(s - own, thresholds) for s, own in zip(summed, shifts, strict=True)
        ]
        return cls(inhibition, thresholds, 1 - np.transpose(below) / summed.shape[1])

    def at(self, thresholds: Floats) -> Floats:
        """Return the fractions (threshold, stimulus) at any thresholds."""
        place = np.interp(thresholds, self.thresholds, np.arange(len(self.thresholds)))
        lower = np.minimum(place.astype(int), len(self.thresholds) - 2)
        share = (place - lower)[:, np.newaxis]
        return np.asarray((1 - share) * self.fractions[lower] + share * self.fractions[lower + 1])

    def threshold_for(self, means: Floats, stimuli: Bools) -> Floats:
        """Return the thresholds at which these stimuli have each of these mean fractions."""
        curve = self.fractions[:, stimuli].mean(axis=1)
        return np.asarray(np.interp(means, curve[::-1], self.thresholds[::-1]))


class Fits(NamedTuple):
    """For each set of measurements: the parameters, and the fractions (set, stimulus)."""

    threshold: Floats
    inhibition: Floats
    fractions: Floats


def fit(
    candidates: Sequence[Curves], measured: Floats, stimuli: Bools, threshold: float | None
) -> Fits:
    """Fit each row of `measured` (set, stimulus) on some stimuli.

    The threshold, unless given, matches their mean. The inhibition has the least squared error.
    """
    wanted, count = measured[:, stimuli], len(measured)
    best = Fits(np.empty(count), np.empty(count), np.empty(measured.shape))
    least = np.full(count, np.inf)
    for curves in candidates:
        if threshold is None:
            thresholds = curves.threshold_for(wanted.mean(axis=1), stimuli)
        else:
            thresholds = np.full(count, float(threshold))
        fractions = curves.at(thresholds)
        error = ((fractions[:, stimuli] - wanted) ** 2).sum(axis=1)
        better = error < least
        least[better], best.inhibition[better] = error[better], curves.inhibition
        best.threshold[better], best.fractions[better] = thresholds[better], fractions[better]
    return best
