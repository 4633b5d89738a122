"""Mixture series as a real preparation gives them: sparse, drifting and bent by an indicator."""

import math
from dataclasses import dataclass

import numpy as np

from olfdata.core.arrays import Floats, Ints

_ANSWERING = 0.4
_AMPLITUDE_SHAPE = 4.0
_GAIN_MEMORY, _BASELINE_MEMORY = 0.8, 0.95
_SWITCH_SHARE = 0.55


@dataclass(frozen=True)
class Preparation:
    """Nine even ratios, and cells of which 40% answer each odour, with a mean response of 1.

    Attributes
    ----------
    steepness
        Of the logistic course from one pattern to the other: 0 is linear, infinity a switch.
    in_blocks
        Whether a ratio's repeats follow each other, or each round has every ratio. Either way
        the order is random.
    vial_error, odour_error
        The relative SD of each vial's total concentration, and of each odour in it.
    rundown, gain_drift
        The share of the response that is lost by the last trial; the SD of a slow log gain.
    baseline_drift, common_drift
        The SD of each cell's own slow baseline, and of one that all cells share.
    hill
        The indicator's Hill coefficient, with half saturation at 1; by default it is linear.
    """

    n_cells: int = 100
    repeats: int = 5
    noise_sd: float = 0.35
    steepness: float = 0.0
    in_blocks: bool = True
    vial_error: float = 0.0
    odour_error: float = 0.0
    rundown: float = 0.0
    gain_drift: float = 0.0
    baseline_drift: float = 0.0
    common_drift: float = 0.0
    hill: float | None = None

    @property
    def ratios(self) -> Floats:
        """The nominal ratios in percent."""
        return np.linspace(0, 100, 9)

    def record(self, rng: np.random.Generator) -> tuple[Floats, Ints, Floats]:
        """Return trials (trial, cell), each one's ratio, and the steady patterns (ratio, cell)."""
        shares, size = self._course(), (2, self.n_cells)
        ends = rng.gamma(_AMPLITUDE_SHAPE, 1 / _AMPLITUDE_SHAPE, size)
        ends *= rng.random(size) < _ANSWERING
        doses = np.column_stack([1 - shares, shares])
        doses *= rng.lognormal(0, self.vial_error, (len(shares), 1))
        doses *= rng.lognormal(0, self.odour_error, doses.shape)
        if self.in_blocks:
            step = np.repeat(rng.permutation(len(shares)), self.repeats)
        else:
            step = np.concatenate([rng.permutation(len(shares)) for _ in range(self.repeats)])
        gain = np.linspace(1, 1 - self.rundown, len(step))[:, np.newaxis]
        gain = gain * np.exp(_wander(self.gain_drift, _GAIN_MEMORY, gain.shape, rng))
        trials = self._indicate(gain * doses[step] @ ends)
        trials += _wander(self.baseline_drift, _BASELINE_MEMORY, trials.shape, rng)
        trials += _wander(self.common_drift, _BASELINE_MEMORY, gain.shape, rng)
        trials += self.noise_sd * rng.standard_normal(trials.shape)
        return trials, step, self._indicate(doses @ ends)

    def _course(self) -> Floats:
        shares = self.ratios / 100
        if math.isinf(self.steepness):
            return (shares > _SWITCH_SHARE).astype(float)
        if self.steepness:
            shares = np.tanh(self.steepness * (shares - _SWITCH_SHARE) / 2)
        return np.asarray((shares - shares[0]) / np.ptp(shares))

    def _indicate(self, drive: Floats) -> Floats:
        return drive if self.hill is None else 2 * drive**self.hill / (1 + drive**self.hill)


def _wander(sd: float, memory: float, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Draw normal values whose correlation from one row to the next is `memory`."""
    if not sd:
        return np.zeros(shape)
    values = sd * rng.standard_normal(shape)
    for row in range(1, len(values)):
        values[row] = memory * values[row - 1] + math.sqrt(1 - memory**2) * values[row]
    return values
