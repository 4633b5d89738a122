"""The search for the onsets under which responses repeat best, and what chance alone reaches."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from olfdata.controls.measures.activity import Activity, Patterns
from olfdata.controls.measures.session import evenly
from olfdata.core.arrays import Floats

MOST_OFFSET_S, MOST_STRETCH = 64.0, 0.05
# A rate of frames taken for one of volumes, and the reverse.
_GROSS_SCALES = (1 / 4, 1 / 3, 1 / 2, 2, 3, 4)
_COARSE_LOOKUPS, _COARSE_SUMS, _FEWEST_CELLS = 1e6, 1e8, 64
_FAR_PENALTY = 0.1  # stimuli in a fixed order fit as well a whole cycle away
_NEVER_S = -1e12
_NULL_DRAWS, _FALSE_ALARMS = 600, 0.005


class Shift(NamedTuple):
    """Other onsets than those given, and their score.

    They are `scale` × given + `offset_s`, and `jump_s` later still from the trial `jump_at` on.
    """

    offset_s: float = 0.0
    scale: float = 1.0
    jump_at: int = 0
    jump_s: float = 0.0
    score: float = -math.inf

    def applied(self, onsets_s: Floats) -> Floats:
        """Move onsets, which are in the order in which they came."""
        late = np.arange(len(onsets_s)) >= self.jump_at
        return np.asarray(self.scale * onsets_s + self.offset_s + self.jump_s * late)


@dataclass(frozen=True)
class Scan:
    """Scores onsets by how much better repeats agree just after them than just before."""

    activity: Activity
    patterns: Patterns

    @property
    def onsets_s(self) -> Floats:
        """The onsets as given."""
        return self.activity.session.onset_s

    def offsets(self) -> Floats:
        """Return the offsets to try: within reach, and within the cuts of a cut recording."""
        session, grid, width = self.activity.session, self.activity.grid, self.patterns.width_s
        lags = self.activity.lags(-MOST_OFFSET_S, MOST_OFFSET_S)
        if not session.continuous:
            lags = lags[np.abs(lags) < grid.bins * grid.step_s]
            ends = (self.activity.rows(self.onsets_s, lags + end) for end in (-width, width))
            seen = np.logical_and(*(self.activity.observed[rows] for rows in ends))
            return np.asarray(lags[seen.mean(axis=0) >= 0.9])
        return lags[:: max(round(width / grid.step_s / 3), 1)]

    def scores(self, offsets_s: Floats, around: Shift = Shift()) -> Floats:  # noqa: B008
        """Score further offsets."""
        return self.patterns.rise(around.applied(self.onsets_s) + offsets_s[:, np.newaxis])

    def best_offset(self, offsets_s: Floats, scores: Floats) -> Shift:
        """Return the best of some offsets, preferring near ones."""
        best = np.argmax(scores * _nearness(offsets_s))
        return Shift(float(offsets_s[best]), score=float(scores[best]))

    def best_stretch(self, coarse: "Scan", shifted: Shift) -> Shift:
        """Search all scales coarsely, and then finely there and around the best plain offset."""
        given, half = self.onsets_s, coarse.patterns.width_s / 2
        grid = self.activity.grid
        steps = math.ceil(MOST_STRETCH * np.ptp(given) / 4 / half)
        scales = np.append(1 + MOST_STRETCH * np.linspace(-1, 1, 2 * steps + 1), _GROSS_SCALES)
        width = round(2 * half / grid.step_s)
        stride, back = width // 2, round(width / (width // 2))
        step_s = stride * grid.step_s
        offsets = np.arange(-MOST_OFFSET_S - back * step_s, MOST_OFFSET_S + step_s, step_s)
        found = []
        for scale in scales:
            shift = Shift((1 - scale) * grid.start_s, scale)
            moved = shift.applied(given)
            agreement = coarse.patterns.agreement_along(moved + offsets[0], stride, len(offsets))
            away = np.mean(moved - given) + offsets[back:]
            scores = (agreement[back:] - agreement[:-back]) * _nearness(away)
            offset = shift.offset_s + offsets[back:][np.argmax(scores)]
            found.append(shift._replace(offset_s=offset, score=scores.max()))
        return _best([self._refined(_best(found), 2 * half), self._refined(shifted, 3 * half)])

    def best_jump(self, coarse: "Scan", before: Shift) -> Shift:
        """Search for a step in the offset from one trial on, as lost frames or pulses leave."""
        trials, half = len(self.onsets_s), coarse.patterns.width_s / 2
        steps = np.arange(-MOST_OFFSET_S, MOST_OFFSET_S, half)
        found = coarse._best_step(before, np.arange(1, 4) * trials // 4, steps)
        places = 1 + evenly(trials - 1, 48)
        found = self._best_step(before, places, np.array([found.jump_s]))
        near = found.jump_s + self.activity.lags(-2 * half, 2 * half)
        return self._best_step(before, np.array([found.jump_at]), near)

    def coarse(self) -> "Scan":
        """Return a scan with wider patterns and fewer cells, as far as a full search needs that."""
        given = self.onsets_s
        lookups_s2 = MOST_OFFSET_S * MOST_STRETCH * np.ptp(given) * len(given)
        half = max(math.sqrt(lookups_s2 / _COARSE_LOOKUPS), self.patterns.width_s / 2)
        wide = (
            self.activity.patterns(2 * half) if 2 * half > self.patterns.width_s else self.patterns
        )
        cells = max(round(_COARSE_SUMS * half**2 / max(lookups_s2, 1)), _FEWEST_CELLS)
        return replace(self, patterns=wide.of_most_active(cells))

    def null(self, rng: np.random.Generator) -> tuple[float, float]:
        """Return the SD of scores at unrelated onsets, and what a whole search of them can reach.

        The unrelated onsets keep the order and rhythm of those given. A search tries far more than
        can be drawn, so their tail is extrapolated.
        """
        from scipy import special

        given, grid, width = self.onsets_s, self.activity.grid, self.patterns.width_s
        length, tries = grid.bins * grid.step_s, 2 * np.ptp(self.offsets()) / width + 1
        if self.activity.session.continuous:
            stretch = rng.choice([-1, 1], _NULL_DRAWS) * rng.uniform(0.1, 0.3, _NULL_DRAWS)
            times = np.outer(1 + stretch, given) + rng.uniform(0, length, (_NULL_DRAWS, 1))
            tries *= MOST_STRETCH * np.ptp(given) / width + len(_GROSS_SCALES)
        else:
            times = rng.uniform(0, length, (_NULL_DRAWS, len(given)))
        draws = self.patterns.agreement(grid.start_s + times % length)
        if not (sd := float(draws.std())):
            return 0.0, math.inf
        tail = tail_sds(draws, _FALSE_ALARMS / tries)
        return math.sqrt(2) * sd, sd * math.hypot(tail, special.ndtri(_FALSE_ALARMS / tries))

    def without_luck(self, shift: Shift) -> float:
        """Score onsets without the best trial: a search can bring any two onto two artefacts."""
        times = shift.applied(self.onsets_s)
        own = self.patterns.at(times)
        times[np.argmax((own * self.patterns.of_others(own)).sum(axis=1))] = _NEVER_S
        return float(self.patterns.rise(times))

    def _refined(self, shift: Shift, reach_s: float) -> Shift:
        """Shift and tilt the onsets by up to `reach_s`, in ever finer steps."""
        given = self.onsets_s
        lever = (given - given.mean()) / max(np.ptp(given) / 2, reach_s / MOST_STRETCH)
        for steps in (4, 2, 2):
            moves = np.linspace(-reach_s, reach_s, 2 * steps + 1)
            shifts, tilts = (axis.ravel() for axis in np.meshgrid(moves, moves))
            times = shift.applied(given) + shifts[:, np.newaxis] + np.outer(tilts, lever)
            scores = self.patterns.rise(times)
            scale, offset = np.polyfit(given, times[np.argmax(scores)], 1)
            shift, reach_s = Shift(offset, scale, score=scores.max()), reach_s / steps
        return shift

    def _best_step(self, before: Shift, places: np.ndarray, steps_s: Floats) -> Shift:
        late = np.arange(len(self.onsets_s)) >= places[:, np.newaxis, np.newaxis]
        given = before.applied(self.onsets_s)
        times = given + late * steps_s[:, np.newaxis]
        # Trials that a step back would lay on earlier ones were lost, and must not count twice.
        lost = late & (times < given[places - 1, np.newaxis, np.newaxis] + self.patterns.width_s)
        scores = self.patterns.rise(np.where(lost, _NEVER_S, times))
        place, step = np.unravel_index(np.argmax(scores * _nearness(steps_s)), scores.shape)
        return Shift(before.offset_s, 1.0, int(places[place]), steps_s[step], scores[place, step])


def tail_sds(draws: Floats, chance: float) -> float:
    """Return the SDs above the mean that a gamma distribution like the draws passes this rarely."""
    from scipy import special

    shape = 4 / max(np.mean(((draws - draws.mean()) / draws.std()) ** 3), 0.01) ** 2
    return float((special.gammainccinv(shape, chance) - shape) / math.sqrt(shape))


def _nearness(distances_s: Floats) -> Floats:
    return np.asarray(1 - _FAR_PENALTY * np.minimum(np.abs(distances_s) / MOST_OFFSET_S, 1))


def _best(shifts: list[Shift]) -> Shift:
    return max(shifts, key=lambda shift: shift.score)
