"""The ladder of nulls: each gives a burst its chance of meeting one of an interneuron's.

A frame is a hit if a burst of the interneuron lies within the window. Each rung models that with
the terms of the rung below and one more, and asks whether a cell's bursts still favour the hits.
"""

from collections.abc import Sequence

import numpy as np

from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.core.kernels import kernel
from olfdata.pathways.estimators.search.coincidence import Bursts, excess_scores, odds_ratios
from olfdata.pathways.estimators.search.population import beyond_population
from olfdata.pathways.estimators.search.rasters import Raster, widen

# What each null keeps of the activity that cells share, beside all that those before it keep.
NULLS = {
    "drift": "slow drift",
    "fluctuations": "fluctuations over seconds",
    "stimulus": "the stimulus or task",
    "population": "population activity",
}
# In tiles, which are as wide as the window on both sides of a frame.
SEGMENT_TILES, INTERVAL_TILES = 40, 5
# If rates wander over 2 s, a tile's odds within its interval are its shoulders' to this power.
_SHOULDER_POWER = 0.55
_SWEEPS = 30


def climb(
    raster: Raster, row: int, bursts: Bursts, present: Floats, classes: Sequence[Ints]
) -> dict[str, Floats]:
    """Return each cell's normal deviate with one interneuron, under each null that applies.

    `present` is the share of the cells that each frame measures. `classes` number the frames by
    stimulus and latency, if there are stimuli.
    """
    tiled, measured = raster.around_bursts(row), raster.unpack(raster.measured[row])
    bursts = bursts.where(measured[bursts.frame])
    hit, tile = tiled[bursts.frame], 2 * raster.window + 1
    interval = np.arange(raster.length) // (INTERVAL_TILES * tile)
    segment = np.arange(raster.length) // (SEGMENT_TILES * tile)
    models = {"drift": [segment], "fluctuations": [interval]}
    models |= {"stimulus": [interval, *classes]} if classes else {}
    margin = _shoulder_odds(tiled, measured, segment, bursts.frame, tile) ** _SHOULDER_POWER
    scores = {}
    for name, factors in models.items():
        fitted = _fit(tiled, measured, np.array(factors))
        dependence = _autocorrelation((tiled - fitted) * measured, INTERVAL_TILES * tile)
        chance = _with_odds(fitted[bursts.frame], 1.0 if name == "drift" else margin)
        scores[name] = excess_scores(bursts, hit, chance, dependence)
    odds = beyond_population(bursts, hit, chance, segment & 1, present * measured, raster.window)
    scores["population"] = excess_scores(bursts, hit, _with_odds(chance, odds), dependence)
    # A partner has to pass every rung below its own.
    return dict(zip(scores, np.minimum.accumulate(list(scores.values())), strict=True))


@kernel(error_model="numpy")
def _fit(hit: Bools, used: Bools, factors: Ints) -> Floats:
    """Fit a logistic model with a term for each class of each factor, by matching their totals.

    `factors` is (factor, frame). Frames that are not `used` get no chance.
    """
    chance, classes = np.where(used, 0.5, 0.0), factors.max() + 1
    for turn in range(1 if len(factors) == 1 else _SWEEPS * len(factors)):
        # The intervals come last, so that their totals are the exact ones.
        factor, totals = factors[len(factors) - 1 - turn % len(factors)], np.zeros((classes, 3))
        for frame in range(len(hit)):
            totals[factor[frame], 0] += used[frame]
            totals[factor[frame], 1] += used[frame] and hit[frame]
            totals[factor[frame], 2] += chance[frame]
        for own in range(classes):
            frames, hits, expected = totals[own, 0], totals[own, 1], totals[own, 2]
            totals[own, 0] = hits / max(expected, 1e-12)
            totals[own, 1] = (frames - hits) / max(frames - expected, 1e-12)
        for frame in range(len(hit)):
            if used[frame]:
                up = totals[factor[frame], 0] * chance[frame]
                chance[frame] = up / (up + totals[factor[frame], 1] * (1 - chance[frame]))
    return chance


def _shoulder_odds(tiled: Bools, measured: Bools, segment: Ints, frames: Ints, tile: int) -> float:
    """Return the odds by which all cells' bursts favour the frames just beside the tiles.

    A rate that wanders over seconds is not flat within an interval, and a long enough recording
    would make partners of all cells. It also raises these shoulders, which partners do not, so
    they tell how large a margin to leave.
    """
    outside, beside = measured & ~tiled, widen(tiled, tile)
    chance = _fit(beside, outside, np.array([segment]))
    frames = frames[outside[frames]]
    odds = odds_ratios(np.zeros_like(frames), beside[frames], chance[frames], 1, doubt=1)
    return max(odds.item(), 1.0)


def _with_odds(chance: Floats, odds: float | Floats) -> Floats:
    return np.asarray(chance * odds / (1 - chance + chance * odds))


def _autocorrelation(residual: Floats, lags: int) -> Floats:
    lagged = [residual[lag:] @ residual[: -lag or None] for lag in range(lags)]
    return np.array(lagged) / (lagged[0] or 1)
