"""How often cells' events coincide with an interneuron's, and how far that exceeds chance."""

import math
from typing import NamedTuple

import numpy as np

from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.core.kernels import kernel
from olfdata.pathways.estimators.search.rasters import Raster, count_common

_CERTAIN = 1e-6


class Bursts(NamedTuple):
    """The bursts of many cells in one list, by cell and then by frame."""

    cell: Ints
    frame: Ints
    cells: int

    @classmethod
    def of(cls, raster: Raster, cells: Ints) -> "Bursts":
        """List the bursts of some cells, which are numbered anew from 0."""
        frames = [raster.bursts[cell] for cell in cells]
        owners = np.arange(len(cells)).repeat([len(own) for own in frames])
        return cls(owners, np.concatenate(frames), len(cells))

    def where(self, kept: Bools) -> "Bursts":
        """Keep some bursts."""
        return self if kept.all() else Bursts(self.cell[kept], self.frame[kept], self.cells)


def tiling_coefficients(raster: Raster, row: int, columns: Ints) -> Floats:
    """Return the spike time tiling coefficient of one cell with others, where both were measured.

    It is NaN where either has no event there.
    """
    both = raster.measured[columns] & raster.measured[row]
    events, tiles = (
        [bits[cells] & both for cells in (row, columns)] for bits in (raster.event, raster.tiled)
    )
    coefficient = np.zeros(len(columns))
    with np.errstate(divide="ignore", invalid="ignore"):
        for event, tile in zip(events, tiles[::-1], strict=True):
            near = count_common(event, tile) / count_common(event, event)
            tiled = count_common(tile, tile) / count_common(both, both)
            coefficient += (near - tiled) / (1 - near * tiled) / 2
    return coefficient


def odds_ratios(group: Ints, hit: Bools, chance: Floats, groups: int, *, doubt: float) -> Floats:
    """Return Mantel and Haenszel's odds of hits over their chances in each group.

    A group without any burst gets 1 / `doubt`.
    """
    above, below = (
        np.bincount(group, part, groups) for part in (hit * (1 - chance), ~hit * chance)
    )
    return np.asarray((above + 1) / (below + doubt))


def excess_scores(bursts: Bursts, hit: Bools, chance: Floats, dependence: Floats) -> Floats:
    """Return, as a normal deviate, how far each cell's hits exceed what their chances predict.

    `dependence` is the correlation between the outcomes of two bursts, by their lag in frames.
    """
    informative = (chance > _CERTAIN) & (chance < 1 - _CERTAIN)
    bursts = bursts.where(informative)
    starts = bursts.cell.searchsorted(np.arange(bursts.cells + 1))
    return _scores(starts, bursts.frame, hit[informative], chance[informative], dependence)


@kernel(error_model="numpy")
def _scores(starts: Ints, frames: Ints, hit: Bools, chance: Floats, dependence: Floats) -> Floats:
    scores = np.full(len(starts) - 1, -np.inf)
    spread = np.sqrt(chance * (1 - chance))
    for cell in range(len(scores)):
        first, stop = starts[cell], starts[cell + 1]
        hits, variance, covariance = 0, 0.0, 0.0
        for k in range(first, stop):
            hits += hit[k]
            variance += spread[k] ** 2
            later = k + 1
            while later < stop and frames[later] - frames[k] < len(dependence):
                covariance += 2 * dependence[frames[later] - frames[k]] * spread[k] * spread[later]
                later += 1
        if hits:
            clustering = max(1 + covariance / variance, 1.0)
            scores[cell] = _saddlepoint(chance[first:stop], hits) / math.sqrt(clustering)
    return scores


@kernel(error_model="numpy", fastmath=True)
def _saddlepoint(chance: Floats, hits: int) -> float:
    """Return the normal deviate of at least this many hits, by Barndorff-Nielsen's r*.

    Unlike a normal approximation it holds far into the tail, and unlike a shuffle it has no floor.
    """
    target, tilt, variance = hits - 0.5, 0.0, 1.0
    for turn in range(100):
        odds, mean, variance = math.exp(tilt), 0.0, 0.0
        for p in chance:
            tilted = p * odds / (1 - p + p * odds)
            mean += tilted
            variance += tilted * (1 - tilted)
        step = (target - mean) / variance
        if turn == 0 and abs(step) * math.sqrt(variance) < 0.05:  # r* divides zero by zero here
            return step * math.sqrt(variance)
        if abs(step) < 1e-5:
            break
        tilt += min(max(step, -1.0), 1.0) * (1.0 if turn < 20 else 0.3)
    cumulant, product, growth = 0.0, 1.0, math.expm1(tilt)
    for p in chance:
        product *= 1 + p * growth
        if not 1e-100 < product < 1e100:
            cumulant, product = cumulant + math.log(product), 1.0
    root = math.sqrt(2 * (tilt * target - cumulant - math.log(product)))
    wald = 2 * math.sinh(abs(tilt) / 2) * math.sqrt(variance)
    return math.copysign(1.0, tilt) * (root + math.log(wald / root) / root)
