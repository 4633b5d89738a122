"""Tests of the shape of a response within a sniff, at any latency. Arrays only.

A transient is a brief stretch that stands above the expected rate and above its two flanks. A
sustained response is what remains when any stretch that could hold a transient is cut out.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from olfdata.core.arrays import Bools, Floats
from olfdata.granule.estimators.expectation import BIN_S, Profile
from olfdata.signals.trials.trial_tests import binomial_tail, t_test

# Lengths are in bins of 10 ms.
_WIDTHS = (2, 4, 8)
_FLANK, _SHORTEST_FLANK = 6, 2
_EARLIEST = 3  # a peak that starts by then needs no lower flank before it
_BRIEF = 10
_TAIL = 0.15  # of the rate in the stretch cut out: a remainder this small may be a peak's tail
_FLANK_TESTS = 8  # the independent chances that a flat response has to show a peak
_FLOOR_HZ = 3.0  # keeps the ratio of two nearly silent stretches from being noise alone
_HINT = 0.05


class Shape(NamedTuple):
    """P-values for each cell: a peak, a lasting rise or drop, and any brief rise or drop."""

    peak: Floats
    lasting_rise: Floats
    lasting_drop: Floats
    rise: Floats
    drop: Floats

    @property
    def sustained(self) -> Floats:
        """The two-sided p-value of a lasting change."""
        return np.asarray(np.minimum(2 * np.minimum(self.lasting_rise, self.lasting_drop), 1))


class Excess:
    """What an odour adds to the spikes that its sniffs would bring anyway."""

    def __init__(self, odour: Profile, rest: Profile) -> None:
        self.seconds = odour.seconds.sum(axis=0)
        self.seen, self.expected = odour.counts.sum(axis=0), rest.rate_hz * self.seconds
        self.resting_hz, self.rate_hz = rest.rate_hz, odour.rate_hz - rest.rate_hz
        self._leverage = self.seconds / np.maximum(rest.seconds.sum(axis=0), 1e-12)
        self._residuals = odour.residuals - self._leverage * rest.residuals
        self._by_trial = len(self._residuals) * self._residuals + self.seen - self.expected

    @property
    def misfit(self) -> float:
        """How badly the resting profile fits, counting a cell that responds for little."""
        variance = (self.seen + self.expected + 1) / 2 * (1 + self._leverage)
        return float(np.log1p(np.mean((self.seen - self.expected) ** 2 / variance, axis=1)).sum())

    @property
    def latency_s(self) -> Floats:
        """The middle of each cell's 30 ms with the clearest rise."""
        number = len(self.seconds)
        near = np.abs(np.subtract.outer(np.arange(number), np.arange(number))) <= 1
        score = (self.seen - self.expected) @ near / np.sqrt(self.seconds @ near + 1e-12)
        return np.asarray((score.argmax(axis=1) + 0.5) * BIN_S)

    def shape(self, *, repeating: bool) -> Shape:
        """Test each cell. Where sniffs are `repeating`, the start of one follows another's end."""
        lasting_rise, lasting_drop = self._lasting()
        stretches = _stretches(len(self.seconds))
        inside, tests = stretches.inside, stretches.tests
        seen, expected = self.seen @ inside, self.expected @ inside
        leverage = (self._leverage * self.seconds) @ inside / (self.seconds @ inside + 1e-12) + 1e-9
        # Bursts and changes of state scatter the counts more than chance would.
        scatter = np.tensordot(self._residuals, inside, 1).var(axis=0, ddof=1)
        alike, by_chance = stretches.of_same_width, seen + leverage * expected
        dispersion = (len(self._residuals) * scatter) @ alike / np.maximum(by_chance @ alike, 1)
        dispersion, share = np.maximum(dispersion, 1), 1 / (1 + 1 / leverage)
        hits, misses = seen / dispersion, expected / leverage / dispersion
        rise = tests * _small_tail(hits, misses, share)
        drop = tests * _small_tail(misses, hits, 1 - share)

        def above(flank: Floats, wanted: Bools) -> Floats:
            return self._above(inside, flank, dispersion, leverage, wanted & (rise < 1))

        wraps = (repeating & (lasting_rise > _HINT))[:, np.newaxis]
        ends, early = stretches.after.sum(axis=0) >= _SHORTEST_FLANK, stretches.start <= _EARLIEST
        fall = np.minimum(above(stretches.after, ends & ~wraps), above(stretches.around, wraps))
        flanks = np.maximum(fall, np.where(early, 0, above(stretches.before, ~early)))
        peak = np.maximum(rise, _FLANK_TESTS * flanks)
        peak, rise, drop = (p.min(axis=1).clip(max=1) for p in (peak, rise, drop))
        return Shape(peak, lasting_rise, lasting_drop, rise, drop)

    def _above(
        self, inside: Floats, other: Floats, dispersion: Floats, leverage: Floats, wanted: Bools
    ) -> Floats:
        """Test against an odour that adds one rate to both stretches, or multiplies both."""
        p_values, (cell, start) = np.ones(wanted.shape), np.nonzero(wanted)
        both = np.array([inside, other])
        seen, expected = ((own @ both)[:, cell, start] for own in (self.seen, self.expected))
        seconds = ((self.seconds + 1e-12) @ both)[:, start]
        added = expected + seconds * (seen - expected).sum(axis=0) / seconds.sum(axis=0)
        nulls = added.clip(1e-9), expected + _FLOOR_HZ * seconds
        share = np.maximum(*(null[0] / null.sum(axis=0) for null in nulls))
        resting = np.minimum(expected.sum(axis=0) / np.maximum(seen.sum(axis=0), 1), 1)
        hits, misses = seen / (dispersion[cell, start] * (1 + leverage[start] * resting))
        p_values[cell, start] = binomial_tail(hits, misses, share)
        return p_values

    def _lasting(self) -> Floats:
        """Test for a rise, and a drop, that outlasts half the sniff or comes late and stays."""
        # The last latencies, which few sniffs reach, would leave too little to test.
        number = int(max(np.sum(self.seconds >= 0.6 * self.seconds.max()), 0.7 * len(self.seconds)))
        lag = np.subtract.outer(np.arange(number), np.arange(number)) % number
        longest = max(number // 2, min(_BRIEF, 3 * number // 4))
        p_values = self._without_any(lag < longest, np.ones(number, dtype=bool))
        late = np.arange(number) >= 0.4 * number
        if late.sum() < 1.3 * _BRIEF:
            return p_values
        end = (np.arange(number) >= 0.8 * number)[:, np.newaxis]
        stays = np.maximum(self._without_any(lag < _BRIEF, late), _weakest(self._rates(end)))
        return np.asarray(np.minimum(p_values, stays))

    def _without_any(self, cuts: Bools, within: Bools) -> Floats:
        """Return the largest p-values of what is left `within` by each of the `cuts` (bin, cut)."""
        left = self._rates(~cuts & within[:, np.newaxis])
        p_values, tail = _weakest(left), _weakest(left - _TAIL * self._rates(cuts))
        return np.where(tail > _HINT, np.maximum(p_values, tail), p_values)

    def _rates(self, stretches: Bools) -> Floats:
        """Return values (trial, cell, stretch) whose mean is the excess rate, with its error."""
        weights = np.zeros((len(self.seconds), stretches.shape[1]))
        weights[: len(stretches)] = stretches
        return np.tensordot(self._by_trial, weights / np.maximum(self.seconds @ weights, 1e-12), 1)


class _Stretches(NamedTuple):
    """The stretches in which to look for a peak, and their flanks, as (bin, stretch)."""

    inside: Floats
    before: Floats
    after: Floats
    around: Floats  # after it, and on into the next sniff
    start: np.ndarray
    of_same_width: Floats  # (stretch, stretch)
    tests: float


@functools.lru_cache(maxsize=8)
def _stretches(number: int) -> _Stretches:
    widths = [width for width in _WIDTHS if 2 * width <= number]
    start, width = np.array([(s, w) for w in widths for s in range(number - w + 1)]).T
    lag, flank = np.arange(number)[:, np.newaxis] - start, np.maximum(width, _FLANK)
    after, around = (1.0 * ((own >= width) & (own < width + flank)) for own in (lag, lag % number))
    inside, before = 1.0 * ((lag >= 0) & (lag < width)), 1.0 * ((lag < 0) & (lag >= -flank))
    tests = 2 * sum(number / own for own in widths)  # overlapping stretches count for less
    alike = 1.0 * np.equal.outer(width, width)
    return _Stretches(inside, before, after, around, start, alike, tests)


def _small_tail(hits: Floats, misses: Floats, share: Floats) -> Floats:
    """Return binomial tails, and 1 for those too large to matter, as they are slow to compute."""
    p_values, usual = np.ones(hits.shape), (hits + misses) * share
    far = hits > usual + 0.5 * np.sqrt(usual * (1 - share))
    shares: Any = np.broadcast_to(share, far.shape)[far]
    p_values[far] = binomial_tail(hits[far], misses[far], shares)
    return p_values


def _weakest(rates: Floats) -> Floats:
    """Return the largest p-values over stretches (direction, cell), of a rise and of a drop."""
    mean, square = rates.mean(axis=0), np.einsum("tcs,tcs->cs", rates, rates)
    # This rises with Student's t, so only two stretches of each cell need the test.
    score, cells = mean / np.sqrt(square + 1e-300), np.arange(len(mean))
    least, most = (rates[:, cells, own] for own in (score.argmin(axis=1), score.argmax(axis=1)))
    return t_test(np.stack([least, -most], axis=1))
