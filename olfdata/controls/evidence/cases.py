"""The validation cases of the controls."""

import math
from functools import partial

import numpy as np
import pandas as pd

from olfdata.controls.evidence.sessions import Simulated, any_session, mistimed
from olfdata.controls.measures.activity import Activity
from olfdata.controls.measures.session import Session
from olfdata.controls.measures.sham import responses_of, sham_session
from olfdata.controls.measures.timing import Timing, judge_timing
from olfdata.controls.running import Settings, check_recall, run_controls, sample_of
from olfdata.core.errors import InputError, collect_warnings
from olfdata.core.intervals import bounds_of
from olfdata.core.topic.evidence import Case, Outcomes, Recovery, at_least, at_most
from olfdata.signals.trials.reduction import reduce_recording
from olfdata.sparseness import estimate
from olfdata.sparseness.estimators.detection import responding

_KINDS = ("traces", "spikes")
_ERRORS_TRIED = 5


def _right(kind: str, seed: int) -> Outcomes:
    """Run the default controls at right onsets. In a quarter of the sessions nothing responds."""
    simulated = any_session(kind, seed, fraction=0.0 if seed % 4 == 0 else None)
    found = run_controls(Session.of(*simulated[:3]), Settings())
    fails = {f"{n} fails": float(not found[f"{n}_ok"]) for n in ("timing", "window", "sham")}
    return fails | {"warns": max(fails.values())}


def _fraction(simulated: Simulated, stimuli: pd.DataFrame) -> tuple[float, float]:
    """Return the fraction responding and the lower end of its interval."""
    try:
        result = estimate(reduce_recording(simulated.recording, stimuli, simulated.how), seed=0)
    except InputError:
        return math.nan, math.nan
    return float(result["fraction_responding"]), bounds_of(result, "fraction_responding")[0]


def _wrong(kind: str, seed: int) -> Outcomes:
    """Draw errors until one halves a fraction responding that is significantly above zero."""
    simulated, rng = any_session(kind, seed), np.random.default_rng([seed, 1])
    with collect_warnings(mute=True):
        fraction, lower = _fraction(simulated, simulated.stimuli)
        for _ in range(_ERRORS_TRIED if lower > 0 else 0):
            stimuli = mistimed(simulated.stimuli, rng)
            if _fraction(simulated, stimuli)[0] <= fraction / 2:
                session = Session.of(simulated.recording, stimuli, simulated.how)
                return {"found": float(not judge_timing(Activity.of(sample_of(session)), rng).ok)}
    return {"found": math.nan}


def _recall(kind: str, seed: int) -> Outcomes:
    """Plant responses of the size of the true ones, and compare the shares found."""
    rng = np.random.default_rng([seed, 1])
    hz = float(rng.choice([2, 4, 8]))
    simulated = any_session(kind, seed, cells=250, stimuli=8, fraction=0.1, response_hz=hz)
    with collect_warnings(mute=True):
        responses = reduce_recording(*simulated[:3])
    values = responses["response"].values
    shown = np.array([int(name.split()[1]) for name in responses["stimulus"].values])
    responds = simulated.responds[shown]
    size = np.nanmean(values[responds]) - np.nanmean(values[~responds])
    passed = responding(values, shown, Settings.alpha, counted=kind == "spikes")
    true = float(passed[simulated.responds[pd.unique(shown)]].mean())
    # The onsets are right, and the other cases test the search for better ones.
    timing = Timing("fits")
    sham = sham_session(Session.of(*simulated[:3]), np.random.default_rng(0))
    settings = Settings(amplitudes=[size], seed=seed)
    noise = None if sham is None else responses_of(sham)
    planted = float(check_recall(responses, noise, timing, settings)["recall"][0])
    return {
        "recall": Recovery(planted, true),
        "within 10 points": float(abs(planted - true) <= 0.1),
    }


CASES = [
    *(
        Case(
            f"right onsets, {kind}",
            partial(_right, kind),
            [
                at_most("timing fails", 0.02),
                at_most("window fails", 0.05),
                at_most("sham fails", 0.05),
                at_most("warns", 0.1),
            ],
            quick=24,
        )
        for kind in _KINDS
    ),
    *(
        Case(
            f"errors that halve the fraction responding, {kind}",
            partial(_wrong, kind),
            [at_least("found", 0.95)],
            quick=16,
        )
        for kind in _KINDS
    ),
    *(
        Case(
            f"planted against true responses, {kind}",
            partial(_recall, kind),
            [at_least("within 10 points", 0.9)],
            quick=4,
        )
        for kind in _KINDS
    ),
]
