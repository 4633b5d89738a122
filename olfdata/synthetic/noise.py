"""Noise that is correlated in time."""

import numpy as np

from olfdata.core.arrays import Floats


def wandering(
    rng: np.random.Generator, shape: tuple[int, ...], step_s: float, timescale_s: float
) -> Floats:
    """Draw stationary unit-variance noise whose correlation decays along the last axis."""
    from scipy import signal

    draws = rng.standard_normal(shape)
    if timescale_s == 0:
        return draws
    memory = np.exp(-step_s / timescale_s)
    draws[..., 1:] *= np.sqrt(1 - memory**2)
    return np.asarray(signal.lfilter([1.0], [1.0, -memory], draws))


def drifting(
    rng: np.random.Generator, cells: int, steps: int, step_s: float, timescale_s: float
) -> Floats:
    """Draw slow unit-variance drift (cell, time), half of whose variance all cells share."""
    drift = wandering(rng, (cells + 1, steps), step_s, timescale_s)
    return np.asarray((drift[1:] + drift[0]) / np.sqrt(2))
