"""Noise that is correlated in time, and the noise of counting photons."""

import math

import numpy as np
from numpy.typing import NDArray

from olfdata.core.arrays import Floats
from olfdata.core.kernels import kernel


def white(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray[np.float32]:
    """Draw normal noise by Box and Muller's method, at three times the generator's own speed."""
    count = math.prod(shape)
    radii = np.sqrt(-2 * np.log((1 - rng.random((count + 1) // 2)).astype(np.float32)))
    angles = 2 * math.pi * rng.random(len(radii), dtype=np.float32)
    return np.concatenate([radii * np.cos(angles), radii * np.sin(angles)])[:count].reshape(shape)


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


@kernel(error_model="numpy", fastmath=True)
def photon_counts(means: Floats, deviates: NDArray[np.float32]) -> NDArray[np.uint16]:
    """Turn normal deviates into Poisson counts of the same rank, which saturate at 16 bits.

    That is several times faster than drawing the counts. Giles (2016, ACM Trans. Math. Softw.
    42:7) gives the series and the bound on its error; where that leaves doubt, chances are summed.
    """
    counts, doubtful = np.empty(len(means), np.uint16), np.empty(len(means), np.bool_)
    for k in range(len(means)):
        mean, w = max(means[k], 1e-30), np.float64(deviates[k])
        root, square = math.sqrt(mean), w * w
        rank = mean + root * w + (2 + square) / 6 - w * (2 + square) * root / (72 * mean)
        margin = (4 + square * (2 + square)) / (160 * mean)
        doubtful[k] = (abs(rank - np.rint(rank)) < margin) | (square > 9) | (min(mean, rank) < 10)
        counts[k] = np.int32(min(max(rank, 0.0), 65535.0))
    for pixel in np.flatnonzero(doubtful):
        mean = min(max(means[pixel], 1e-30), 1e5)
        count, left = (
            int(max(mean - 8 * math.sqrt(mean), 0)),
            math.erfc(deviates[pixel] / -(2**0.5)) / 2,
        )
        chance = math.exp(count * math.log(mean) - mean - math.lgamma(count + 1))
        while left > chance and (count < mean or chance > 1e-17):
            count += 1
            left, chance = left - chance, chance * (mean / count)
        counts[pixel] = min(count, 65535)
    return counts
