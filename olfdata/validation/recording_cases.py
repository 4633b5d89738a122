"""Recovery studies that start from simulated traces and spikes, and not from responses."""

from functools import partial

import numpy as np
import xarray as xr

from olfdata import morphing, signals, sparseness, synthetic
from olfdata.core.errors import collect_warnings
from olfdata.core.seeds import spawn_seeds
from olfdata.core.topic.evidence import (
    Case,
    Outcomes,
    Recovery,
    Target,
    at_least,
    at_most,
    covers,
    unbiased,
)
from olfdata.morphing.estimators.boundaries import Rule
from olfdata.morphing.estimators.nulls import compare, outcome
from olfdata.morphing.estimators.series import as_series
from olfdata.morphing.simulators.mixtures import as_rates_hz
from olfdata.signals.trials.reduction import Reduction, reduce_recording
from olfdata.signals.trials.responders import p_values
from olfdata.signals.trials.trial_tests import adjust_fdr
from olfdata.tables.responses import as_responses

_ALPHA, _DRAWS = 0.05, 199
_SPANS = Reduction(baseline_s=(-2.0, 0.0), window_s=(0.0, 1.0))
_RESPONSE_HZ, _REPEATS = 15.0, 8
_KINDS = ("traces", "spikes")


def _record(
    responses_hz: xr.DataArray, seed: int, baseline_hz: float = 1.0, spikes_per_burst: float = 1.0
) -> tuple[dict[str, xr.Dataset], xr.Dataset]:
    """Return one session as traces and as spikes, and its stimulus table.

    Resting rates drift. The traces also drift and bleach, and their noise is autocorrelated.
    """
    seeds = spawn_seeds(seed, 3)
    session = synthetic.simulate_session(
        responses_hz, baseline_hz=baseline_hz, interval_s=8.0, drift=0.3, step_s=1.0, seed=seeds[0]
    ).data
    recordings = synthetic.simulate_spikes(
        session["rates"], spikes_per_burst=spikes_per_burst, seed=seeds[1]
    ).data
    recordings |= synthetic.simulate_calcium(
        recordings["spikes"], rate_hz=4.0, noise_s=0.5, drift=0.05, bleach_s=2000.0, seed=seeds[2]
    ).data
    return recordings, session["stimuli"]


def _planted(fraction: float, cells: int, stimuli: int, repeats: int, seed: int) -> xr.DataArray:
    """Return true responses (trial, cell), to stimuli whose names sort in order."""
    responds = np.random.default_rng(seed).random((stimuli, cells)) < fraction
    names = np.repeat([f"odour {index:02}" for index in range(stimuli)], repeats)
    rates = _RESPONSE_HZ * np.repeat(responds, repeats, axis=0)
    return xr.DataArray(rates, dims=("trial", "cell"), coords={"stimulus": ("trial", names)})


def nothing_planted(seed: int, *, baseline_hz: float, spikes_per_burst: float) -> Outcomes:
    """Look for responses where there are none."""
    silent = _planted(0, 30, 4, _REPEATS, seed)
    recordings, stimuli = _record(silent, seed, baseline_hz, spikes_per_burst)
    outcomes: dict[str, float] = {}
    for kind, units in zip(_KINDS, ("frames", "spikes"), strict=True):
        responses = reduce_recording(recordings[kind], stimuli, _SPANS)
        p_value = p_values(as_responses(responses))[1]
        fraction = sparseness.estimate(responses, seed=seed)["fraction_responding_ci"]
        naive = _with_wrong_units(recordings[kind], stimuli, responses)
        outcomes |= {
            f"{kind}: tests passed at 5%": float(np.mean(p_value <= _ALPHA)),
            f"{kind}: any discovery": float(np.any(adjust_fdr(p_value) <= _ALPHA)),
            f"{kind}: fraction responding excludes 0": float(fraction[0] > 0),
            f"{kind}: any discovery, {units} as units": float(np.any(adjust_fdr(naive) <= _ALPHA)),
        }
    return outcomes


def _with_wrong_units(
    recording: xr.Dataset, stimuli: xr.Dataset, responses: xr.Dataset
) -> np.ndarray:
    """Return p-values that take every frame, or every spike, as an independent observation."""
    from scipy import stats

    names = responses["stimulus"].values
    groups = [names == name for name in np.unique(names)]
    if "count" in responses:
        inside, before = (
            np.array([responses[name].values[group].sum(axis=0) for group in groups])
            for name in ("count", "baseline_count")
        )
        return np.asarray(stats.binom.sf(inside - 1, inside + before, 1 / 3))
    aligned = signals.align(recording, stimuli, window_s=(-2, 1))
    frames, after = aligned["response"].values, aligned["time"].values >= 0
    frames = frames / frames[..., ~after].mean(axis=2, keepdims=True)
    window, baseline = (
        np.array([np.hstack(list(frames[group][..., span])) for group in groups])
        for span in (after, ~after)
    )
    return np.asarray(stats.ttest_ind(window, baseline, axis=2, alternative="greater").pvalue)


def planted_fraction(seed: int, *, fraction: float) -> Outcomes:
    """Find the responders, and their share."""
    truth = _planted(fraction, 40, 5, _REPEATS, seed)
    recordings, stimuli = _record(truth, seed)
    responds, outcomes = truth.values[::_REPEATS] > 0, dict[str, Recovery | float]()
    for kind in _KINDS:
        with collect_warnings() as messages:
            responses = reduce_recording(recordings[kind], stimuli, _SPANS)
            estimate = sparseness.estimate(responses, seed=seed)
        found = signals.responsiveness(responses)["responding"].sortby("stimulus").values == 1
        outcomes |= {
            f"{kind}: warns": float(bool(messages)),
            f"{kind}: false discoveries": np.sum(found & ~responds) / max(found.sum(), 1),
            f"{kind}: responders found": found[responds].mean() if responds.any() else np.nan,
            f"{kind}: fraction responding": Recovery.of(estimate, "fraction_responding", fraction),
        }
    return outcomes


def through_sync_lines(seed: int) -> Outcomes:
    """Time a session by a board that starts early, drifts and glitches, and find the responders."""
    truth = _planted(0.2, 20, 3, _REPEATS, seed)
    recordings, stimuli = _record(truth, seed)
    faults = {"offset_s": 13.0, "drift_ppm": 100.0, "rate_error": 0.02, "noise_v": 0.3}
    rig, timed = synthetic.simulate_sync(
        recordings["traces"],
        stimuli,
        **faults,
        scans_per_frame=4,
        dropped_frames=3,
        glitches=50,
        rate_hz=1000.0,
        seed=seed,
    )
    frames = signals.find_pulses(rig["sync"], channel="Frame Out", train_gap_s=0)
    onsets = signals.find_pulses(rig["sync"], channel="Valve")
    if onsets.sizes["row"] != rig["labels"].sizes["row"]:  # a command would refuse
        return {"every frame and onset within 10 ms": 0.0}
    onsets["stimulus"] = rig["labels"]["stimulus"]
    traces = signals.with_frame_times(rig["traces"], frames)
    errors_s = np.r_[
        traces["time"].values - timed["frame_s"], onsets["onset_s"].values - timed["onset_s"].values
    ]
    outcomes = {"every frame and onset within 10 ms": float(np.abs(errors_s).max() < 0.01)}
    ways = {
        "responders found": (traces, onsets),
        "found by the typed rate": (rig["traces"], stimuli),
    }
    for name, inputs in ways.items():
        found = signals.responsiveness(reduce_recording(*inputs, _SPANS))["responding"]
        outcomes[name] = np.mean(found.sortby("stimulus").values[truth.values[::_REPEATS] > 0] == 1)
    return outcomes


def too_few_trials(seed: int) -> Outcomes:
    """Check that three trials of weak responses are not reported as no responders."""
    recordings, stimuli = _record(0.3 * _planted(0.1, 30, 4, 3, seed), seed)
    outcomes = {}
    for kind in _KINDS:
        responses = reduce_recording(recordings[kind], stimuli, _SPANS)
        with collect_warnings() as messages:
            discoveries = float(signals.responsiveness(responses)["discoveries"])
        said_so = np.isnan(discoveries) and any("too few" in message for message in messages)
        outcomes[f"{kind}: finds some or says why not"] = float(discoveries > 0 or said_so)
    return outcomes


def mixture_series(seed: int, *, model: str, n_cells: int) -> Outcomes:
    """Test a series of nine ratios, with five repeats of each, for a step."""
    series = morphing.simulate_series(model=model, n_cells=n_cells, noise_sd=0.3, seed=seed)
    recordings, stimuli = _record(as_rates_hz(series.data["responses"]), seed)
    outcomes = {}
    for kind in _KINDS:
        responses = reduce_recording(recordings[kind], stimuli, _SPANS)
        # The test of `blockiness`, without the interval and the labels that it has no use for.
        animals, rng = as_series(responses), np.random.default_rng(seed)
        p_value = outcome(compare(animals, Rule(), "linear", None, _DRAWS, rng)).p_value
        outcomes[f"{kind}: step found"] = float(p_value <= _ALPHA)
    return outcomes


def _for_both(*targets: Target) -> list[Target]:
    return [t._replace(outcome=f"{kind}: {t.outcome}") for kind in _KINDS for t in targets]


CASES = [
    Case(
        "nothing planted; drift, bursts and autocorrelated noise",
        partial(nothing_planted, baseline_hz=3.0, spikes_per_burst=3.0),
        _for_both(
            at_most("tests passed at 5%", _ALPHA),
            at_most("any discovery", _ALPHA),
            at_most("fraction responding excludes 0", _ALPHA),
        ),
        quick=20,
    ),
    Case(
        "10% responding, 8 repeats",
        partial(planted_fraction, fraction=0.1),
        _for_both(
            at_most("false discoveries", _ALPHA),
            at_least("responders found", 0.9),
            unbiased("fraction responding"),
            covers("fraction responding", continuous=False),
            at_most("warns", 0.1),
        ),
        quick=15,
    ),
    Case(
        "sync lines: rate 2% off, clock 13 s early, drift, glitches, dropped frames",
        through_sync_lines,
        [at_least("every frame and onset within 10 ms", 0.99), at_least("responders found", 0.9)],
        quick=10,
    ),
    Case(
        "weak responses, 3 repeats",
        too_few_trials,
        _for_both(at_least("finds some or says why not", 0.99)),
        quick=10,
    ),
    Case(
        "linear mixing, 40 cells",
        partial(mixture_series, model="linear", n_cells=40),
        _for_both(at_most("step found", _ALPHA)),
        quick=15,
    ),
    Case(
        "a switch in mid-series, 100 cells",
        partial(mixture_series, model="switching", n_cells=100),
        _for_both(at_least("step found", 0.9)),
        quick=10,
    ),
]
