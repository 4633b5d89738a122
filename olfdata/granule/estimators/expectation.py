"""Spikes within the sniffs of an odour, beside what the same sniffs would give without it."""

from typing import NamedTuple

import numpy as np

from olfdata.core.arrays import Floats
from olfdata.core.errors import InputError
from olfdata.granule.estimators.breaths import Breaths
from olfdata.granule.estimators.sniffs import Sniffs
from olfdata.granule.estimators.trains import Trains
from olfdata.signals.trials.unobserved import unrecorded

BIN_S = 0.01
# A resting cell may keep its phase as breaths shorten, or its latency, or something between.
_STRETCHES = (1.0, 0.5, 0.0)
_THINNEST_REST = 1 / 8  # of the time observed under odour, at each latency


class Profile(NamedTuple):
    """Spike counts (trial, cell, bin) and the seconds observed (trial, bin), by latency."""

    counts: Floats
    seconds: Floats

    @property
    def rate_hz(self) -> Floats:
        """The rate over all trials, as (cell, bin)."""
        return np.asarray(self.counts.sum(axis=0) / np.maximum(self.seconds.sum(axis=0), 1e-12))

    @property
    def residuals(self) -> Floats:
        """Each trial's spikes beyond that rate."""
        return self.counts - self.seconds[:, np.newaxis] * self.rate_hz


def profile(
    trains: Trains, breaths: Breaths, width_s: Floats | float, shape: tuple[int, int]
) -> Profile:
    """Sum each trial's breaths, for a `shape` of (trial, bin)."""
    bins, inside = breaths.bins(trains, width_s, shape[1])
    inside &= ~unrecorded(trains.spikes, bins).any(axis=1)
    member = (breaths.trial == np.arange(shape[0])[:, np.newaxis]).astype(float)
    counts = np.tensordot(member, trains.counts(bins) * inside[:, np.newaxis], 1)
    return Profile(counts, member @ (bins.width_s[:, np.newaxis] * inside))


def from_resting_breaths(
    trains: Trains, rest: Breaths, odour: Breaths, seen: Profile
) -> list[Profile]:
    """Lay the resting breaths over the sniffs in each way; none if too few were recorded.

    Each is stretched to one of its own trial's sniffs, so that no spike counts twice.
    """
    if not len(rest.trial):
        return []
    first = np.searchsorted(odour.trial, rest.trial)
    partner = first + rest.rank % np.bincount(odour.trial)[rest.trial]
    ratio = np.nan_to_num(rest.length_s / odour.length_s[partner], nan=1.0)
    shape, least = (len(seen.seconds), seen.seconds.shape[1]), _THINNEST_REST * seen.seconds.sum(0)
    by_phase, *others = (profile(trains, rest, BIN_S * ratio**power, shape) for power in _STRETCHES)
    if (by_phase.seconds.sum(axis=0) < least).any():
        return []
    profiles = [by_phase]
    for other in others:
        # Latencies that no resting breath reaches are known only by phase.
        thin = other.seconds.sum(axis=0) < least
        profiles.append(
            Profile(*(np.where(thin, *two) for two in zip(by_phase, other, strict=True)))
        )
    return profiles


def baseline_span(
    trains: Trains, sniffs: Sniffs, baseline_s: tuple[float, float] | None, length_s: float
) -> Floats:
    """Return each trial's start and stop of the baseline, by default just before inhalation."""
    if baseline_s is not None:
        return np.asarray(np.add.outer(baseline_s, sniffs.onset_s))
    inhaled = sniffs.inhalation_s
    start = np.clip(trains.start_s, inhaled - length_s, inhaled)
    if (start == inhaled).all():
        raise InputError("Nothing was recorded before the inhalations. Give `baseline_s=`.")
    return np.array([start, inhaled])


def from_flat_baseline(trains: Trains, sniffs: Sniffs, span_s: Floats, number: int) -> Profile:
    """Share the spikes of each trial's baseline out evenly over `number` bins."""
    counts, seconds = sniffs.counts(trains, *span_s), span_s[1] - span_s[0]
    return Profile(*(np.repeat(v[..., np.newaxis] / number, number, -1) for v in (counts, seconds)))
