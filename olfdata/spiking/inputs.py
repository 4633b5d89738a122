"""Poisson inputs, pieced together from epochs."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from olfdata.core.arrays import Floats, Ints
from olfdata.core.checks import check_range
from olfdata.core.errors import InputError
from olfdata.spiking.checks import check_number, per_cell

Train = tuple[Floats, Ints]


@dataclass(frozen=True, eq=False)
class Epoch(ABC):
    """A stretch of time with one form of firing rate."""

    duration_s: float

    def __post_init__(self) -> None:
        check_number("duration_s", self.duration_s, 0)

    @abstractmethod
    def _ceiling_hz(self, count: int) -> Floats:
        """Return a bound on each cell's rate."""

    def _relative_rate(self, times_s: Floats, cells: Ints, count: int) -> Floats:
        """Return the rate over its bound, at times from the epoch's start."""
        return np.ones(len(times_s))

    def _draw(self, span_s: float, last_s: Floats, rng: np.random.Generator) -> Train:
        """Draw spikes by thinning. `last_s` holds each cell's last spike before the epoch."""
        count = len(last_s)
        cells = np.repeat(np.arange(count), rng.poisson(self._ceiling_hz(count) * span_s))
        times = rng.random(len(cells)) * span_s
        kept = rng.random(len(cells)) < self._relative_rate(times, cells, count)
        return times[kept], cells[kept]


@dataclass(frozen=True, eq=False)
class Silent(Epoch):
    """An epoch of `duration_s` without spikes."""

    def _ceiling_hz(self, count: int) -> Floats:
        return np.zeros(count)


@dataclass(frozen=True, eq=False)
class Constant(Epoch):
    """An epoch of constant rate.

    Parameters
    ----------
    duration_s
        The length of the epoch.
    rate_hz
        The mean rate, for all cells or for each. It allows for the refractory period.
    refractory_s
        The silence after each spike, also after the last one of an earlier epoch.
    """

    _: KW_ONLY
    rate_hz: ArrayLike
    refractory_s: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("rate_hz", self.rate_hz, 0)
        check_number("refractory_s", self.refractory_s, 0)
        if np.max(np.asarray(self.rate_hz), initial=0) * self.refractory_s >= 1:
            raise InputError(
                f"With a refractory period of {self.refractory_s:g} s, `rate_hz=` must be below "
                f"{1 / self.refractory_s:g}."
            )

    def _ceiling_hz(self, count: int) -> Floats:
        return per_cell("rate_hz", self.rate_hz, count)

    def _draw(self, span_s: float, last_s: Floats, rng: np.random.Generator) -> Train:
        if self.refractory_s == 0:
            return super()._draw(span_s, last_s, rng)
        rates = self._ceiling_hz(len(last_s))
        cells = np.flatnonzero(rates)
        ready = np.maximum(last_s[cells] + self.refractory_s, 0)
        trains: list[Train] = []
        while len(cells):
            shape = (int(np.mean(rates[cells] * (span_s - ready))) + 8, len(cells))
            waits = rng.standard_exponential(shape) * (1 / rates[cells] - self.refractory_s)
            times = ready - self.refractory_s + np.cumsum(waits + self.refractory_s, axis=0)
            trains.append((times[times < span_s], cells[np.nonzero(times < span_s)[1]]))
            ready = times[-1] + self.refractory_s
            cells, ready = cells[ready < span_s], ready[ready < span_s]
        return joined(trains)


@dataclass(frozen=True, eq=False)
class PhasicTonic(Epoch):
    """An epoch whose rate rises from baseline to a peak, and then decays to a plateau.

    Above baseline, the rate is proportional to p + (1 − p) exp(−t/decay) − exp(−t/rise), with p
    chosen to give the plateau.

    Parameters
    ----------
    duration_s
        The length of the epoch.
    peak_hz
        The height of the peak above baseline, for all cells or for each.
    rise_s, decay_s
        The two time constants; the rise is the shorter.
    plateau
        The share of the peak that remains in the end, from 0 to below 1.
    baseline_hz
        A constant rate beneath it all, for all cells or for each.
    """

    _: KW_ONLY
    peak_hz: ArrayLike
    rise_s: float
    decay_s: float
    plateau: float = 0.0
    baseline_hz: ArrayLike = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("peak_hz", self.peak_hz, 0)
        check_range("baseline_hz", self.baseline_hz, 0)
        check_number("rise_s", self.rise_s, 0, closed=False)
        check_number("decay_s", self.decay_s, 0, closed=False)
        check_number("plateau", self.plateau, 0)
        if self.rise_s >= self.decay_s or self.plateau >= 1:
            raise InputError("A peak needs `rise_s=` below `decay_s=`, and `plateau=` below 1.")

    def _ceiling_hz(self, count: int) -> Floats:
        baseline = per_cell("baseline_hz", self.baseline_hz, count)
        return baseline + per_cell("peak_hz", self.peak_hz, count)

    def _relative_rate(self, times_s: Floats, cells: Ints, count: int) -> Floats:
        tonic, peak = _phasic_shape(self.rise_s, self.decay_s, self.plateau)
        shape = _phasic(times_s, self.rise_s, self.decay_s, tonic) / peak
        phasic_share = per_cell("peak_hz", self.peak_hz, count)[cells]
        return 1 - (1 - shape) * phasic_share / self._ceiling_hz(count)[cells]


def _phasic(times_s: Floats | float, rise_s: float, decay_s: float, tonic: float) -> Floats:
    return np.asarray(tonic + (1 - tonic) * np.exp(-times_s / decay_s) - np.exp(-times_s / rise_s))


@functools.lru_cache
def _phasic_shape(rise_s: float, decay_s: float, plateau: float) -> tuple[float, float]:
    """Return the tonic term that gives a plateau, and the peak of the shape with it."""
    from scipy.optimize import brentq

    def peak(tonic: float) -> float:
        if tonic == 1:
            return 1.0
        time_s = math.log((1 - tonic) * rise_s / decay_s) / (1 / decay_s - 1 / rise_s)
        return float(_phasic(time_s, rise_s, decay_s, tonic))

    tonic = float(brentq(lambda tonic: tonic - plateau * peak(tonic), 0, 1))
    return tonic, peak(tonic)


@dataclass(frozen=True, eq=False)
class Oscillatory(Epoch):
    """An epoch with the rate offset + amplitude × cos(2π (frequency × t + phase)), cut off at zero.

    Parameters
    ----------
    duration_s
        The length of the epoch; t counts from its start.
    frequency_hz
        The frequency of the oscillation.
    offset_hz, amplitude_hz
        For all cells or for each. A negative offset narrows the bursts.
    phase_cycles
        For all cells or for each: 0 gives a cosine and −0.25 a sine.
    """

    _: KW_ONLY
    frequency_hz: float
    offset_hz: ArrayLike
    amplitude_hz: ArrayLike
    phase_cycles: ArrayLike = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("frequency_hz", self.frequency_hz, 0, closed=False)
        check_range("offset_hz", self.offset_hz)
        check_range("amplitude_hz", self.amplitude_hz, 0)
        check_range("phase_cycles", self.phase_cycles)

    def _ceiling_hz(self, count: int) -> Floats:
        offset = per_cell("offset_hz", self.offset_hz, count)
        return np.maximum(offset + per_cell("amplitude_hz", self.amplitude_hz, count), 0)

    def _relative_rate(self, times_s: Floats, cells: Ints, count: int) -> Floats:
        phase = per_cell("phase_cycles", self.phase_cycles, count)[cells]
        dip = 1 - np.cos(2 * np.pi * (self.frequency_hz * times_s + phase))
        amplitude = per_cell("amplitude_hz", self.amplitude_hz, count)[cells]
        return np.asarray(1 - dip * amplitude / self._ceiling_hz(count)[cells])


def most_spikes(epochs: Sequence[Epoch], count: int, stop_s: float) -> float:
    """Return a bound on the number of spikes to expect before `stop_s`."""
    spans = _spans(epochs, stop_s)
    return sum(float(epoch._ceiling_hz(count).sum()) * span for epoch, _, span in spans)


def draw_spikes(
    epochs: Sequence[Epoch], count: int, stop_s: float, rng: np.random.Generator
) -> Train:
    """Draw the times and cells of all spikes before `stop_s`, in no particular order."""
    trains, last_s = [], np.full(count, -np.inf)
    for epoch, start_s, span_s in _spans(epochs, stop_s):
        times, cells = epoch._draw(span_s, last_s - start_s, rng)
        trains.append((start_s + times, cells))
        np.maximum.at(last_s, cells, start_s + times)
    return joined(trains)


def joined(trains: Sequence[Train]) -> Train:
    """Join any number of trains."""
    times, cells = zip((np.empty(0), np.empty(0, np.int64)), *trains, strict=True)
    return np.concatenate(times), np.concatenate(cells)


def _spans(epochs: Sequence[Epoch], stop_s: float) -> list[tuple[Epoch, float, float]]:
    starts = np.cumsum([0.0, *(epoch.duration_s for epoch in epochs)])
    return [
        (epoch, start, min(epoch.duration_s, stop_s - start))
        for epoch, start in zip(epochs, starts[:-1], strict=True)
        if start < stop_s
    ]
