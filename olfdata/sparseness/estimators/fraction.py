"""The fraction responding: the share of tests that pass, less those that pass by chance."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from olfdata.core.arrays import Floats, Ints
from olfdata.core.intervals import z_score
from olfdata.core.patterns import zeroed
from olfdata.sparseness.estimators.noise import ramp, ratio
from olfdata.sparseness.estimators.response_tests.repeats import Battery, Tests

_MISSED = 2.5  # exponential sizes with a mean of 5 standard errors miss 2.5 for each in the band
_GAIN_SD = (1.0, 3.3)  # chance exceeds the second once in 2,000 times
_MISSED_SD = 2.0


class Share(NamedTuple):
    """An estimate with its interval, not yet clipped to what is possible.

    `below` and `above` are the parts of the interval that more cells would not remove.
    """

    value: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    below: float = 0.0
    above: float = 0.0

    def spanning(self, others: Iterable["Share"]) -> "Share":
        """Widen the interval to hold those of other readings of the same data."""
        if math.isnan(self.lower):
            return self
        every = [self, *others]  # min and max pass over NaN, unless it comes first
        return Share(
            self.value,
            min(own.lower for own in every),
            max(own.upper for own in every),
            max(self.value - own.value + own.below for own in every),
            max(own.value + own.above - self.value for own in every),
        )


class Fractions(NamedTuple):
    """What one animal's tests say."""

    corrected: Share = Share()
    across_stimuli: Share = Share()
    raw: Share = Share()
    false_positive_rate: float = math.nan
    too_weak: float = 0.0  # the share that only a lenient test finds, if that is beyond chance
    missed: float = math.nan  # what the upper end adds for responses that fail the test, likewise


def population_fraction(result: Mapping[Any, xr.DataArray | xr.Variable]) -> str:
    """Name the variable to compare with a network, which has its silent cells too."""
    name = "fraction_responding_with_unseen"
    bounded = name in result and result[f"{name}_ci"].notnull().all()
    return name if bounded else "fraction_responding"


class Tally:
    """The fraction responding, between what surely responds and what may.

    Responses that fail the strict test are taken to be a multiple of those in the band between the
    firm and the strong one, as they are if small responses are somewhat commoner than those. The
    more clearly the lenient test finds others still, the more of its gain is added.
    """

    def __init__(self, tests: Battery, blank: Battery | None, level: float) -> None:
        self._tests, self._blank, self._level = tests, blank, level
        self._main = _AboveChance(tests.main, blank and blank.main)
        self._steady = _AboveChance(tests.steady, blank and blank.steady)
        self._gain = _Mean(tests.lenient.excess - tests.strict.excess, tests.lenient)
        self._most, self._solvent = _possible(tests), 0.0
        if blank is not None:
            control = _possible(blank)
            self._solvent = min(max(control.value - control.margin(level), 0), 0.99)
        most = self._most.value + 2 * float(ramp(self._gain.z, *_GAIN_SD)) * self._gain.value
        self._highest = (most - self._solvent) / (1 - self._solvent)

    def share(self, *, across_stimuli: bool = False) -> Share:
        """Return the estimate, with an interval for these stimuli or for others like them."""
        if not self._main.passes.count:
            return Share()
        main, least = (own.share(self._level, across_stimuli) for own in (self._main, self._steady))
        margin = self._most.margin(self._level, *self._most.between_stimuli(across_stimuli))
        upper = np.maximum(main.upper, self._highest + margin / (1 - self._solvent))
        lower = np.minimum(least.lower, main.value)
        return Share(main.value, float(lower), float(upper), above=self._highest - main.value)

    def fractions(self) -> Fractions:
        """Return all that the tests say."""
        passes, share, blank = self._main.passes, self.share(), self._blank
        if not passes.count:
            return Fractions()
        surely_weak = self._gain.z > _GAIN_SD[1]
        too_weak = self._gain.value * surely_weak
        if blank is not None:
            too_weak -= max(_Mean(blank.lenient.excess - blank.strict.excess).value, 0)
        some_respond = too_weak > 0 and self._steady.share(self._level, False).lower > 0
        some_missed = _Mean(self._most.scores - self._tests.main.excess).z > _MISSED_SD
        return Fractions(
            share,
            self.share(across_stimuli=True),
            passes.interval(self._level, passes.variance),
            self._main.chance,
            too_weak=too_weak if some_respond else 0.0,
            missed=max(share.above, 0) * (surely_weak or some_missed),
        )


def mean_score(scores: Floats, level: float) -> Share:
    """Average scores (stimulus, cell) that estimate a share, with cells as the sample."""
    mean = _Mean(scores)
    if not mean.count:
        return Share()
    mean.value = min(max(mean.value, 0.0), 1.0)
    margin = mean.margin(level)
    symmetric = Share(mean.value, mean.value - margin, mean.value + margin)
    # Scores may leave the range from 0 to 1, but cells cannot count for fewer than they are.
    variance = min(mean.variance, mean.value * (1 - mean.value) / mean.n_cells)
    return mean.interval(level, variance).spanning([symmetric])


def _possible(tests: Battery) -> "_Mean":
    band = tests.firm.excess - tests.strong.excess
    return _Mean(tests.strict.excess + _MISSED * band, tests.strict)


class _AboveChance:
    """The share of passes corrected for chance, which a blank measures if there is one."""

    def __init__(self, tests: Tests, blank: Tests | None) -> None:
        self.passes, self._by_blank = _Mean(tests.passed, tests), blank is not None
        if blank is not None:
            self._other = _Mean(blank.passed, blank)
            self.chance = self._other.value
        else:
            self._other = excess = _Mean(tests.excess, tests)
            failed = (1 - self.passes.value) / (1 - excess.value) if excess.value < 1 else 1
            self.chance = max(1 - failed, 0.0)

    def share(self, level: float, across_stimuli: bool) -> Share:
        """Treat cells as the sample, and add the variance from noise that they share."""
        passes, other, chance = self.passes, self._other, self.chance
        if self._by_blank:
            return _above_blank(passes, other, level, *passes.between_stimuli(across_stimuli))
        extra, freedom = other.between_stimuli(across_stimuli)
        raw = passes.interval(level, (other.variance + extra) * (1 - chance) ** 2, freedom)
        return Share(*((end - chance) / (1 - chance) for end in raw[:3]))


def stimulus_fractions(tests: Tests, blank: Tests | None, n_stimuli: int) -> Floats:
    """Return the corrected fraction for each stimulus, unclipped; NaN where it has no tests."""
    scores = tests.excess
    if blank is not None:
        chance = np.nanmean(blank.passed)
        scores = (tests.passed - chance) / (1 - chance)
    counts = np.bincount(tests.stimulus, (~np.isnan(scores)).sum(axis=1), n_stimuli)
    totals = np.bincount(tests.stimulus, zeroed(scores).sum(axis=1), n_stimuli)
    return totals / np.where(counts > 0, counts, np.nan)


class _Mean:
    """The mean of scores (row, cell), and what each cell and stimulus contributes to its error.

    Without `tests`, each row is a stimulus, and cells share no noise.
    """

    def __init__(self, scores: Floats, tests: Tests | None = None) -> None:
        self.scores = scores
        self._stimulus = np.arange(len(scores)) if tests is None else tests.stimulus
        totals, counts = scores.sum(axis=0), len(scores)
        total, self.count, self.n_cells = float(totals.sum()), scores.size, len(totals)
        if math.isnan(total):
            totals, counts = zeroed(scores).sum(axis=0), (~np.isnan(scores)).sum(axis=0)
            total, self.count = float(totals.sum()), int(np.sum(counts))
            self.n_cells = int(np.count_nonzero(counts))
        self.value = total / self.count if self.count else math.nan
        count = max(self.count, 1)
        self.by_cell = (totals - self.value * counts) / count
        shared = 0.0 if tests is None else float(tests.shared_variance.sum())
        self.shared = max(shared, 0) / count**2
        self.variance = _clustered(self.by_cell, self.n_cells)

    @property
    def z(self) -> float:
        """The mean in standard errors."""
        return float(ratio(self.value, math.sqrt(self.variance + self.shared)))

    @cached_property
    def _stimuli(self) -> Ints:
        rows = self._stimulus
        if self.count < self.scores.size:
            rows = rows[~np.isnan(self.scores).all(axis=1)]
        return np.bincount(rows).nonzero()[0]

    def between_stimuli(self, sampled: bool) -> tuple[float, float]:
        """Return the variance added if stimuli are sampled, and the total's degrees of freedom."""
        if not sampled:
            return 0.0, math.inf
        if (n := len(self._stimuli)) < 2:
            return math.nan, math.nan
        by_pair = self.scores - self.value
        by_pair = zeroed(by_pair) if self.count < by_pair.size else by_pair
        if n < len(by_pair):
            by_pair = (self._stimuli[:, np.newaxis] == self._stimulus) @ by_pair
        counted = float(np.vdot(by_pair, by_pair)) / self.count**2 + self.shared
        between = _clustered(by_pair.sum(axis=1) / self.count, n)
        extra = max(between - counted, 0)
        if not extra:
            return extra, np.inf
        total = self.variance + self.shared + extra
        return extra, (n - 1) * (total / between) ** 2  # Satterthwaite's approximation

    def margin(self, level: float, extra: float = 0.0, freedom: float = np.inf) -> float:
        """Return half the width of Student's interval."""
        t = special.stdtrit(min(freedom, max(self.n_cells - 1, 1)), (1 + level) / 2)
        return float(t * math.sqrt(self.variance + self.shared + extra))

    def interval(self, level: float, variance: float, freedom: float = np.inf) -> Share:
        """Return Clopper and Pearson's interval, at the sample size that its variance implies.

        Shared noise is added afterwards, since it does not shrink with the share.
        """
        if math.isnan(variance):
            return Share(self.value)
        spread = self.value * (1 - self.value)
        if spread > 0 and variance > 1e-20:
            n = spread / variance
        else:
            n = min(self.count, self.n_cells * len(self._stimuli))
        tail = (1 + level) / 2
        t = special.stdtrit(min(freedom, max(self.n_cells - 1, 1)), tail)
        n *= (z_score(level) / t) ** 2  # few clusters count for less (Korn and Graubard)
        hits, misses = n * self.value, n * (1 - self.value)
        lower = special.betaincinv(hits, misses + 1, 1 - tail) if hits > 0 else 0.0
        upper = special.betaincinv(hits + 1, misses, tail) if misses > 0 else 1.0
        # Shared noise adds passes in rare bursts, so its excess gets an exponential tail.
        shared = math.sqrt(self.shared)
        below = math.hypot(self.value - lower, max(t, -math.log(1 - tail) - 1) * shared)
        above = math.hypot(upper - self.value, t * shared)
        return Share(self.value, self.value - below, self.value + above)


def _clustered(sums: Floats, n: int) -> float:
    return float(sums @ sums) * n / max(n - 1, 1)


def _above_blank(
    passes: _Mean, control: _Mean, level: float, extra: float, freedom: float
) -> Share:
    """Combine two intervals from the same cells (Zou and Donner's MOVER)."""
    variance = passes.variance + extra
    raw = passes.interval(level, variance, freedom)
    chance = control.interval(level, control.variance)
    value = (raw.value - chance.value) / (1 - chance.value)
    scale = math.sqrt((variance + passes.shared) * (control.variance + control.shared))
    correlation = float(passes.by_cell @ control.by_cell) / scale if scale > 0 else 0.0

    def margin(of_raw: float, of_chance: float) -> float:
        a, b = abs(of_raw - raw.value), abs(of_chance - chance.value) * (1 - value)
        return math.sqrt(abs(a * a + b * b - 2 * correlation * a * b)) / (1 - chance.value)

    return Share(
        value, value - margin(raw.lower, chance.upper), value + margin(raw.upper, chance.lower)
    )
