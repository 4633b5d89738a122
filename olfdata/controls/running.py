"""Running the controls on a session, and labelling their outcomes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from olfdata.controls.measures import pictures, planting, stability
from olfdata.controls.measures.activity import Activity, Grid
from olfdata.controls.measures.course import carry_over, window_share
from olfdata.controls.measures.pictures import Variables
from olfdata.controls.measures.session import Session
from olfdata.controls.measures.sham import responses_of, sham_session
from olfdata.controls.measures.timing import Timing, judge_timing
from olfdata.controls.notes import LEAST_WINDOW_SHARE, MOST_CARRY_OVER
from olfdata.controls.summary import ESTIMATES
from olfdata.core.errors import collect_warnings
from olfdata.core.intervals import bounds_of, proportion_interval, quantity, with_interval
from olfdata.core.patterns import nan_mean
from olfdata.core.results import recorded
from olfdata.sparseness import estimate
from olfdata.sparseness.estimators.detection import typical_error

# The controls look at a sample of cells, so that their cost does not grow with the recording.
_FEWEST_CELLS, _MOST_CELLS, _SHAM_CELLS, _THOROUGH = 75, 300, 150, 4
_MOST_BINNED, _MOST_FRAMES = 3_000_000, 9_000_000  # times the number of cells
_LEAST_SHAM, _SHAM_SHARE = 0.005, 0.2
_MOST_BLEACHING, _MOST_FAULTY, _MOST_FADING, _FADING_LEVEL = 0.3, 0.1, 0.5, 0.01


@dataclass(frozen=True)
class Settings:
    """The options of the analysis that the controls follow, and whether to run them all."""

    alpha: float = 0.01
    invert: bool = False
    level: float = 0.95
    thorough: bool = False
    amplitudes: Sequence[float] | None = None
    seed: int = 0

    @classmethod
    def of(cls, options: Mapping[str, Any], **more: Any) -> "Settings":
        """Take what the controls follow from the options of `sparseness.estimate`."""
        return cls(**{n: options[n] for n in ("alpha", "invert", "level") if n in options}, **more)


@recorded
def check(
    found: xr.Dataset, *, amplitudes: Sequence[float] | None = None, seed: int | None = None
) -> xr.Dataset:
    """Start the result of a check from the estimates that its controls bear on."""
    names = [name for name in found.data_vars if str(name).removesuffix("_ci") in ESTIMATES]
    return (
        found[names]
        .drop_attrs(deep=False)
        .assign_attrs(preparation=found.attrs.get("preparation", ""))
    )


def run_controls(session: Session, settings: Settings) -> Variables:
    """Check timing, window and sham onsets and, if thorough, recall and stability.

    Only planting depends on the seed, so that no verdict changes from one run to the next.
    """
    rng = np.random.default_rng(0)
    with collect_warnings(mute=True):  # the analysis itself has said all that
        sample = sample_of(session, thorough=settings.thorough)
        timing, variables = check_timing(sample, rng)
        variables |= check_window(sample, timing)
        sample = sample if settings.thorough else sample.sampled(_SHAM_CELLS)
        sham = sham_session(sample, rng)
        noise = None if sham is None else _signed(responses_of(sham), settings)
        variables |= _sham(sample, noise, settings, judged=timing.ok)
        if settings.thorough:
            responses = _signed(responses_of(sample), settings)
            variables |= check_recall(responses, noise, timing, settings)
            variables |= check_stability(session, responses if timing.verdict == "fits" else None)
    return variables


def run_without_stimuli(session: Session, settings: Settings) -> Variables:
    """Run the controls that need no responses, at the onsets of a `sham_table`."""
    with collect_warnings(mute=True):
        noise = _signed(responses_of(sample_of(session, thorough=True)), settings)
        variables = _sham(None, noise, settings) | check_stability(session)
        return variables | check_recall(noise, noise, Timing("untested"), settings)


def sample_of(session: Session, *, thorough: bool = False) -> Session:
    """Keep as many cells as the controls can afford."""
    grid, factor = Grid.of(session), _THOROUGH if thorough else 1
    frames = session.recording.sizes.get("time", 0) * grid.cuts
    affordable = min(_MOST_BINNED // (grid.bins * grid.cuts), _MOST_FRAMES // max(frames, 1))
    cells = np.clip(affordable, _FEWEST_CELLS, _MOST_CELLS)
    return session.sampled(factor * int(cells))


def check_timing(session: Session, rng: np.random.Generator) -> tuple[Timing, Variables]:
    """Return the outcome of the timing control, and its variables with the pictures."""
    activity = Activity.of(session)
    timing = judge_timing(activity, rng)
    best = timing.best
    jumped_s = session.onset_s[best.jump_at] if best.jump_s else math.nan
    return timing, {
        "timing_ok": quantity(timing.ok, "no other onsets or labels fit clearly better"),
        "timing_verdict": quantity(timing.verdict, "outcome of the timing control"),
        "timing_offset_s": quantity(float(best.offset_s), "offset of the best onsets", "s"),
        "timing_scale": quantity(float(best.scale), "scale of the best onsets"),
        "timing_jump_s": quantity(float(best.jump_s), "step in the offset", "s"),
        "timing_jump_at_s": quantity(jumped_s, "first onset after the step", "s"),
        "timing_label_shift": quantity(timing.label_shift, "trials by which labels belong later"),
        "timing_share": quantity(timing.share, "repeatability, over that at the best onsets"),
        "control_cells": quantity(session.n_cells, "cells in the controls"),
        **pictures.around_onsets(activity),
        **pictures.of_timing(activity, timing),
    }


def check_stability(session: Session, responses: xr.Dataset | None = None) -> Variables:
    """Look for bleaching, faulty cells, dead stretches and, in any responses, fading."""
    found = stability.judge_stability(session)
    by_repeat, lost, p_value = (
        (np.empty(0), math.nan, math.nan) if responses is None else stability.fading(responses)
    )
    faulty = found.fault != ""
    failures = {
        "bleaching": found.bleaching > _MOST_BLEACHING,
        "cells": faulty.mean() > _MOST_FAULTY,
        "dead": found.dead_trials > 0,
        "fading": lost > _MOST_FADING and p_value < _FADING_LEVEL,
    }
    return {
        "stability_ok": quantity(not any(failures.values()), "the recording is stable"),
        "stability_verdict": quantity(" ".join(n for n in failures if failures[n]), "what failed"),
        "bleaching": quantity(found.bleaching, "share of brightness lost"),
        **{
            f"fraction_{fault}": quantity(
                np.mean(found.fault == fault), f"fraction of cells {fault}"
            )
            for fault in ("lost", "saturated", "drifting")
        },
        "dead_s": quantity(found.dead_s, "time without signal", "s"),
        "dead_trials": quantity(found.dead_trials, "trials that reach into that time"),
        "fading": quantity(lost, "share of the response lost from first to last repeat"),
        "fading_p_value": quantity(p_value, "p-value of the change across repeats"),
        "faulty_cell": quantity(found.cells[faulty].astype(str), "cell", dims="faulty_cell"),
        "cell_fault": quantity(found.fault[faulty], "what is wrong", dims="faulty_cell"),
        "shown_level": quantity(found.level, "level, over the first", dims="shown_tenth"),
        "response_by_repeat": quantity(by_repeat, "response, over the mean", dims="repeat"),
    }


def _signed(responses: xr.Dataset | None, settings: Settings) -> xr.Dataset | None:
    if responses is None or not settings.invert:
        return responses
    return responses.assign(response=responses["response"].copy(data=-responses["response"].values))


def check_window(session: Session, timing: Timing) -> Variables:
    """Say where the response lies against the baseline and the window, at the best onsets."""
    course, onsets = timing.course, timing.best.applied(session.onset_s)
    rise, peak, end, share, left = (
        [math.nan] * 5
        if course is None
        else [
            course.rise_s,
            course.peak_s,
            course.end_s,
            window_share(course, onsets),
            carry_over(course, onsets),
        ]
    )
    failed = timing.ok and (share < LEAST_WINDOW_SHARE or left > MOST_CARRY_OVER)
    return {
        "window_ok": quantity(not failed, "the spans suit the response"),
        "response_rise_s": quantity(rise, "response reaches a quarter of its peak", "s"),
        "response_peak_s": quantity(peak, "response peaks", "s"),
        "response_end_s": quantity(end, "response has fallen to a quarter", "s"),
        "window_share": quantity(share, "response measured, over that in the best window"),
        "carry_over": quantity(left, "response left in the next baseline, over its peak"),
    }


def _sham(
    session: Session | None, noise: xr.Dataset | None, settings: Settings, *, judged: bool = True
) -> Variables:
    """Estimate at sham onsets, and compare with the true ones of any `session`."""

    def analysed(responses: xr.Dataset) -> xr.Dataset:
        return estimate(responses, alpha=settings.alpha, level=settings.level, seed=0)

    if noise is None:
        return _sham_variables(0, math.nan, (math.nan, math.nan), settings.level, ok=True)
    sham = analysed(noise)
    fraction, bounds = float(sham["fraction_responding"]), bounds_of(sham, "fraction_responding")
    ok = not (judged and bounds[0] > _LEAST_SHAM)
    if not ok and session is not None:
        real = _signed(responses_of(session), settings)
        ok = real is None or is_minor(fraction, float(analysed(real)["fraction_responding"]))
    return _sham_variables(noise.sizes["trial"], fraction, bounds, settings.level, ok=ok)


def is_minor(sham: float, real: float) -> bool:
    """Tell whether what is found at sham onsets is a small part of what is found at true ones."""
    return not sham > _SHAM_SHARE * real


def sham_counts(onsets: int, found: int, tested: int, *, ok: bool) -> Variables:
    """Label what a detector found at sham onsets."""
    if not tested:
        return _sham_variables(0, math.nan, (math.nan, math.nan), Settings.level, ok=True)
    lower, upper = proportion_interval(found, tested, Settings.level)
    bounds = float(lower), float(upper)
    return _sham_variables(onsets, found / tested, bounds, Settings.level, ok=ok)


def _sham_variables(
    onsets: int, fraction: float, bounds: tuple[float, float], level: float, *, ok: bool
) -> Variables:
    return {
        "sham_ok": quantity(ok, "little seems to respond when nothing is presented"),
        "sham_onsets": quantity(onsets, "sham onsets"),
        **with_interval(
            "sham_fraction_responding",
            quantity(fraction, "fraction responding at sham onsets"),
            bounds,
            level=level,
            method="as for the true onsets",
        ),
    }


def check_recall(
    responses: xr.Dataset | None, noise: xr.Dataset | None, timing: Timing, settings: Settings
) -> Variables:
    """Plant responses in the `noise` of sham trials or, failing those, in that of the true ones."""
    rng = np.random.default_rng(settings.seed)
    sizes, cv, units = np.empty(0), math.nan, ""
    found: list[float] = []
    if responses is not None:
        if noise is None or noise.sizes["trial"] < 0.8 * responses.sizes["trial"]:
            noise = planting.without_responses(responses, rng)
        error = typical_error(noise["response"].values, noise["stimulus"].values)
        if not math.isnan(error):
            given = settings.amplitudes
            sizes = (
                planting.sizes_around(error) if given is None else np.unique(given).astype(float)
            )
            cv = planting.variability(responses, noise) if timing.verdict == "fits" else 0.0
            found = [planting.recall(noise, size, cv, settings.alpha, rng) for size in sizes]
        units = responses["response"].attrs.get("units", "")
    return recall_variables(sizes, found, units, cv, _peak_over_mean(timing))


def recall_variables(
    sizes: np.ndarray, found: Sequence[float], units: str, cv: float, peak_over_mean: float
) -> Variables:
    """Label the shares of planted responses that were found."""
    return {
        "amplitude": quantity(sizes, "mean in the window, less the baseline", units, "amplitude"),
        "recall": quantity(np.array(found), "share of planted responses found", dims="amplitude"),
        "peak_amplitude": quantity(sizes * peak_over_mean, "peak", units, "amplitude"),
        "planted_cv": quantity(cv, "CV of planted responses from trial to trial"),
    }


def _peak_over_mean(timing: Timing) -> float:
    if timing.course is None:
        return math.nan
    session = timing.course.activity.session
    mean = nan_mean(
        timing.course.within(timing.best.applied(session.onset_s), session.how.window_s)
    )
    return float(1 / mean) if mean > 0 else math.nan
