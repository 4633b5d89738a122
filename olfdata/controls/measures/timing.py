"""Whether the onsets fit the recording."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from olfdata.controls.measures.activity import Activity
from olfdata.controls.measures.course import Course
from olfdata.controls.measures.labelling import label_shift
from olfdata.controls.measures.scan import Scan, Shift
from olfdata.core.arrays import Floats

# A latency beyond the first is ordinary only if the window allows for it: a long one, the longest.
_COMMON_LATENCY_S, _LONG_LATENCIES_S = 0.5, (1.25, 2.0)
_FEWEST_TRIALS = 5
# Other onsets are better if the given ones score under this share, and so many null SDs less.
_FAULT, _FAULT_SD = 0.8, 3.0
_DETAIL, _DETAIL_SD = 0.95, 1.0  # the same, for telling which fault it is
_OWN_RESPONSE_SD, _OWN_RESPONSE_SHARE = 4.0, 0.3

Verdict = Literal["fits", "no response", "untested", "offset", "scale", "jump", "labels"]


@dataclass(frozen=True)
class Timing:
    """The outcome of the timing control.

    Attributes
    ----------
    best
        The onsets at which the response starts; the given ones, unless those are at fault.
    share
        The given onsets' score over the best one.
    course
        The response around the best onsets, if there is one.
    offsets_s, as_given, at_best
        Scores in null SDs against a further offset, for the given onsets and the best scale.
    label_shift
        How many trials later each label belongs.
    """

    verdict: Verdict
    best: Shift = field(default_factory=Shift)
    share: float = math.nan
    course: Course | None = None
    offsets_s: Floats = field(default_factory=lambda: np.empty(0))
    as_given: Floats = field(default_factory=lambda: np.empty(0))
    at_best: Floats = field(default_factory=lambda: np.empty(0))
    chance: float = math.nan
    label_shift: int = 0

    @property
    def ok(self) -> bool:
        """False only where other onsets, or shifted labels, are clearly better."""
        return self.verdict not in ("offset", "scale", "jump", "labels")


def judge_timing(activity: Activity, rng: np.random.Generator) -> Timing:
    """Search for better onsets, and tell a fault from latency and from chance."""
    session, scan = activity.session, Scan(activity, activity.patterns())
    offsets, width = scan.offsets(), scan.patterns.width_s
    distinct = len(scan.onsets_s) >= _FEWEST_TRIALS and session.interval_s >= width / 2
    if not distinct or not (np.abs(offsets) <= width / 2).any():
        return Timing("untested")
    sd, chance = scan.null(rng)
    if not sd:
        return Timing("no response")
    scores = scan.scores(offsets)
    best = shifted = scan.best_offset(offsets, scores)

    def beats(one: Shift, other: Shift, share: float = _FAULT, sds: float = _FAULT_SD) -> bool:
        return other.score < min(share * one.score, one.score - sds * sd)

    if session.continuous and np.ptp(scan.onsets_s) > 0:
        coarse = scan.coarse()
        if beats(stretched := scan.best_stretch(coarse, shifted), best, _DETAIL, _DETAIL_SD):
            best = stretched
        if beats(jumped := scan.best_jump(coarse, _best_between(scan, *_ordinary_s(scan))), best):
            best = jumped
    scanned = Timing("no response", offsets_s=offsets, as_given=scores / sd, chance=chance / sd)
    if scan.without_luck(best) < chance:
        return _with_labels_checked(scanned, scan, max(session.how.window_s[0], 0))
    course = Course.of(activity, scan.patterns, best.applied(scan.onsets_s), 0.0)
    given = _as_given(scan, shifted, course)
    share = max(given.score / best.score, 0)
    second_part = not beats(best, shifted) and _is_second_part(scan, given, shifted, sd)
    if second_part or not beats(best, given):
        own = given if given.score > _OWN_RESPONSE_SD * sd else shifted
        course = Course.of(activity, scan.patterns, scan.onsets_s, own.offset_s)
        fits = replace(scanned, verdict="fits", share=share, course=course)
        return _with_labels_checked(fits, scan, given.offset_s)
    verdict: Verdict = "jump" if best.jump_s else "offset" if best is shifted else "scale"
    start = course.start_s
    best = best._replace(offset_s=best.offset_s + start)
    course = Course.of(activity, scan.patterns, best.applied(scan.onsets_s), -start)
    if verdict != "offset":
        scanned = replace(scanned, at_best=scan.scores(offsets, best) / sd)
    return replace(scanned, verdict=verdict, best=best, share=share, course=course)


def _with_labels_checked(timing: Timing, scan: Scan, latency_s: float) -> Timing:
    shift, share = label_shift(scan.patterns, scan.onsets_s, latency_s)
    return replace(timing, verdict="labels", share=share, label_shift=shift) if shift else timing


def _ordinary_s(scan: Scan) -> tuple[float, float]:
    """Return how early and how late a response may start at right onsets."""
    session = scan.activity.session
    start, stop = session.how.window_s
    caught = max(stop - scan.patterns.width_s / 3, _COMMON_LATENCY_S)
    latest = min(max(start, 0) + float(np.clip((stop - start) / 2, *_LONG_LATENCIES_S)), caught)
    # A cell is scanned up to a frame after the time that its frame is given.
    return min(start, 0) - session.frame_s / 2, latest + session.frame_s


def _best_between(scan: Scan, first_s: float, last_s: float) -> Shift:
    offsets = scan.activity.lags(first_s, max(last_s, first_s) + scan.activity.grid.step_s)
    return scan.best_offset(offsets, scan.scores(offsets))


def _as_given(scan: Scan, shifted: Shift, course: Course) -> Shift:
    """Return the best offset that latency explains, for a response that rises like this one."""
    earliest, latest = _ordinary_s(scan)
    first, last = earliest + max(-course.passes_s(0.5), 0), latest + max(-course.start_s, 0)
    if (start := shifted.offset_s + course.start_s) > latest:  # its foot must not count for them
        last = min(last, start - scan.patterns.width_s)
    return _best_between(scan, min(first, max(last, earliest)), last)


def _is_second_part(scan: Scan, given: Shift, best: Shift, sd: float) -> bool:
    """Tell a further response within the trial: to a cue, of slower cells, or to the end."""
    later_s = best.offset_s - given.offset_s
    if (
        given.score < _OWN_RESPONSE_SD * sd
        or abs(later_s) > 0.75 * scan.activity.session.interval_s
    ):
        return False
    between = scan.scores(scan.activity.lags(*sorted([given.offset_s, best.offset_s])))
    is_sizeable = later_s > 0 and given.score > _OWN_RESPONSE_SHARE * best.score
    return bool(is_sizeable or between.min() < given.score / 2)
