"""Transient against sustained responses, in spikes aligned to inhalation."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.arrays import Floats
from olfdata.core.checks import check_count, check_range
from olfdata.core.errors import InputError, listing, warn
from olfdata.core.intervals import assemble, quantity
from olfdata.core.kinds import as_kind
from olfdata.core.patterns import nan_mean
from olfdata.core.progress import track
from olfdata.core.results import recorded
from olfdata.granule.estimators import expectation
from olfdata.granule.estimators.breaths import Breathing, Breaths
from olfdata.granule.estimators.expectation import BIN_S
from olfdata.granule.estimators.rasters import raster_variables
from olfdata.granule.estimators.shapes import Excess, Shape
from olfdata.granule.estimators.sniffs import Sniffs, first_sniffs, within_recording
from olfdata.granule.estimators.trains import Trains
from olfdata.granule.estimators.verdicts import Found, clearest, report_few_draws, verdicts
from olfdata.granule.estimators.windows import Windows, compare_windows, follows_breathing, locking
from olfdata.signals.timing.inhalation import read_breaths
from olfdata.signals.trials.alignment import as_recording
from olfdata.signals.windows import Window, whole_steps
from olfdata.tables.schemas import TableLike

MIN_TRIALS = 5
_NEARLY_SILENT_HZ = 0.2
_USUAL_SNIFF_S, _SHORTEST_SNIFF_S, _LONGEST_SNIFF_S = 0.25, 0.06, 0.5
_FEW_RESPONSES, _HARDLY_ANY, _FEW_DRAWS, _LEAD_S = 3, 0.1, 99, 0.1
_DESCRIPTIONS = {
    "baseline_hz": ("baseline rate", "Hz"),
    "early_hz": ("early rate", "Hz"),
    "late_hz": ("late rate", "Hz"),
    "sharpness": ("modulation over that with shuffled onsets", ""),
    "p_early": ("p-value of a rise above the resting and the later rate", ""),
    "p_sharpness": ("p-value of the locking to inhalation", ""),
    "p_sustained": ("p-value of a lasting change from the resting rate", ""),
    "aligned_hz": ("rate aligned to inhalation", "Hz"),
    "shuffled_hz": ("rate with shuffled onsets", "Hz"),
    "n_trials": ("trials", ""),
    "sniff_s": ("span tested after each inhalation", "s"),
    "n_resting_breaths": ("resting breaths compared with", ""),
    "peak_latency_s": ("latency of the clearest rise", "s"),
    "sustained_hz": ("change of rate in the second half of the sniff", "Hz"),
    "resting_hz": ("rate that the same sniffs would give without odour", "Hz"),
    "excess_hz": ("rate beyond that without odour", "Hz"),
}
_ALONG_LATENCY = ("resting_hz", "excess_hz")
_DOUBTS = {
    "recording": "The recording is too short for a verdict: cells follow breathing before the "
    "odour, and it lists too few breaths there to show how. That rhythm passes for responses, so "
    "the fractions may be far too high. Include a second before each odour, with its inhalations.",
    "windows": "Cells follow breathing before the odour, which fixed windows take for responses, "
    "so the fractions may be far too high. Leave out `early_s=` and `late_s=` to compare with the "
    "resting breaths.",
}


@recorded
def transients(
    spikes: xr.Dataset,
    inhalations: TableLike,
    stimuli: "TableLike | None" = None,
    *,
    early_s: Window | None = None,
    late_s: Window | None = None,
    baseline_s: Window | None = None,
    exclude: Sequence[str] | None = None,
    bin_s: float = 0.01,
    fdr: float = 0.05,
    draws: int = 999,
    level: float = 0.95,
    seed: int | None = None,
) -> xr.Dataset:
    """Test each cell for a transient and for a sustained response to its first sniffs of an odour.

    The response is the rate beyond what the same sniffs would give without odour, as the breaths
    before it show. It is transient if it has a brief peak at any latency, and is sharper than with
    the latencies of inhalation shuffled between trials. It is sustained if it lasts through most
    of the sniff, or to its end. It can be both.

    Parameters
    ----------
    spikes
        Spikes cut into trials, with times from stimulus onset, or a continuous recording.
    inhalations
        A table with `onset_s`, and with `trial` for spikes that are cut into trials. List every
        breath, those before the odour too.
    stimuli
        A table with `onset_s` and optionally `stimulus` and `duration_s`; needed for a continuous
        recording.
    early_s, late_s
        Give either to class responses by two fixed windows, in seconds from inhalation, and not by
        shape: a transient's early rate exceeds the late and the baseline rate, and a sustained
        late rate differs from baseline. The other is then (0, 0.1) or (0.1, 0.2).
    baseline_s
        The time without odour, in seconds from stimulus onset. By default the second before it
        or, without resting breaths or with fixed windows, the time just before each inhalation.
    exclude
        Stimuli to leave out, such as a blank.
    bin_s
        The bins in which sharpness is measured, as the variance of the rate over its mean.
    fdr
        The false discovery rate among transient, and among sustained, responses.
    draws
        The number of shuffles.
    level
        The confidence level of the intervals, which take cells as their units.
    seed
        Seeds the shuffles; drawn and recorded if not given.

    Returns
    -------
    xarray.Dataset
        `fraction_transient`, `fraction_sustained` and `fraction_sustained_excitation` with their
        intervals. Along `cell`, and `stimulus` if there are several: `transient` and `sustained`
        (1, 0, or NaN if untestable), `baseline_hz`, `early_hz`, `late_hz`, `sharpness`, `p_early`
        (of the peak), `p_sharpness`, `p_sustained`, and over `time` also `aligned_hz` and
        `shuffled_hz`. Without fixed windows also `unclassified`, `peak_latency_s`, `sustained_hz`,
        and over `latency` `resting_hz` and `excess_hz`. `raster_…` hold an example of each class.
    """
    given = {"early_s": early_s, "late_s": late_s, "baseline_s": baseline_s, "bin_s": bin_s}
    windows = Windows.of(given)
    check_range("fdr", fdr, 0, 1, closed=False)
    check_count("draws", draws, 19)
    spikes, rng = as_recording(as_kind(spikes, "spikes")), np.random.default_rng(seed)
    listed = read_breaths(spikes, inhalations)
    sniffs = first_sniffs(spikes, listed, stimuli)
    trains = Trains.of(spikes)
    breathing, reach_s = Breathing.of(listed, sniffs), windows.late[1]
    sniffs = sniffs.without([exclude] if isinstance(exclude, str) else exclude or ())
    if not windows.fixed:
        reach_s = max(reach_s, _reach_s(trains, sniffs, breathing))
    sniffs = within_recording(sniffs, trains, reach_s, windows.baseline)
    groups = _by_stimulus(sniffs)
    breaths = [(breathing.at_rest(g, windows.baseline), breathing.of_odour(g)) for g in groups]
    measures = []
    for group, (rest, odour) in track(list(zip(groups, breaths, strict=True)), "Testing stimuli"):
        measure = compare_windows(trains, group, windows)
        measure |= locking(trains, group, windows, reach_s, draws, rng)
        measure["excited"] = np.heaviside(measure["late_hz"] - measure["baseline_hz"], 0)
        if not windows.fixed:
            measure |= _by_shape(trains, group, rest, odour, windows, reach_s)
        measures.append(measure | {"n_trials": np.asarray(len(group.cut))})
    found = {name: np.array([measure[name] for measure in measures]) for name in measures[0]}
    _report_silence(found)
    doubt = _doubt(trains, sniffs, found, sum(len(rest.trial) for rest, _ in breaths))
    variables = _labelled(found) | verdicts(found, fdr, level, doubted=bool(doubt))
    report_few_draws(found, variables["transient"].values, fdr, draws)
    _report_unlocked(trains, groups, variables, windows, reach_s, rng)
    names = [str(group.stimulus[0]) for group in groups]
    examples = {
        kind: (names[stimulus], cell, *breaths[stimulus])
        for kind, (stimulus, cell) in clearest(found, variables).items()
    }
    variables |= raster_variables(trains, examples, reach_s)
    coords = {
        "stimulus": names,
        "cell": spikes["cell"].values,
        "time": quantity(windows.bin_starts(reach_s), "time from inhalation", "s", "time"),
    }
    if not windows.fixed:
        starts = np.round(BIN_S * np.arange(whole_steps(reach_s, BIN_S)), 12)
        coords["latency"] = quantity(starts, "time from each inhalation", "s", "latency")
    attrs = {name: value for name, value in spikes.attrs.items() if name == "preparation"}
    result = assemble(variables, coords, attrs | ({"limited_by": doubt} if doubt else {}))
    return result if len(groups) > 1 else result.squeeze("stimulus")


def _sniff_s(odour: Breaths) -> float:
    """Return the latency that a quarter of the first sniffs still reach."""
    lengths = odour.length_s[odour.rank == 0]
    if np.isnan(lengths).mean() > 0.5:
        return _USUAL_SNIFF_S
    return float(np.clip(np.nanquantile(lengths, 0.75), _SHORTEST_SNIFF_S, _LONGEST_SNIFF_S))


def _reach_s(trains: Trains, sniffs: Sniffs, breathing: Breathing) -> float:
    """Return the longest sniff of any stimulus, as far as nine in ten trials were recorded."""
    if not len(sniffs.cut):
        return 0.0
    groups = (sniffs.select(sniffs.stimulus == name) for name in pd.unique(sniffs.stimulus))
    longest = max(_sniff_s(breathing.of_odour(group)) for group in groups)
    left_s = float(np.quantile(trains.stops_s[sniffs.cut] - sniffs.inhalation_s, 0.1))
    return BIN_S * whole_steps(max(min(longest, left_s), BIN_S), BIN_S)


def _by_stimulus(sniffs: Sniffs) -> list[Sniffs]:
    groups = {
        str(name): sniffs.select(sniffs.stimulus == name) for name in pd.unique(sniffs.stimulus)
    }
    scarce = [name for name, group in groups.items() if len(group.cut) < MIN_TRIALS]
    if len(scarce) == len(groups):
        raise InputError(
            f"The test needs at least {MIN_TRIALS} trials of one stimulus that were recorded to "
            "0.2 s after inhalation, or to the end of `late_s=`. Check that inhalations are in "
            "seconds on the spikes' clock."
        )
    if scarce:
        warn(f"With fewer than {MIN_TRIALS} trials, these stimuli are left out: {listing(scarce)}.")
    return [group for name, group in groups.items() if name not in scarce]


def _by_shape(
    trains: Trains,
    sniffs: Sniffs,
    rest: Breaths,
    odour: Breaths,
    windows: Windows,
    reach_s: float,
) -> Found:
    """Test one stimulus. A response must stand out from every account of the resting rate."""
    trials, number = len(sniffs.cut), whole_steps(min(_sniff_s(odour), reach_s), BIN_S)
    seen = expectation.profile(trains, odour, BIN_S, (trials, number))
    resting = expectation.from_resting_breaths(trains, rest, odour, seen)
    n_resting = len(rest.trial) if resting else 0
    if not resting:
        span_s = expectation.baseline_span(trains, sniffs, windows.baseline, windows.late[1])
        resting = [expectation.from_flat_baseline(trains, sniffs, span_s, number)]
    accounts = sorted((Excess(seen, own) for own in resting), key=lambda own: own.misfit)
    shapes = [own.shape(repeating=len(odour.trial) > 1.5 * trials) for own in accounts]
    best, sure = accounts[0], Shape(*np.max(shapes, axis=0))

    def padded(rates: Floats) -> Floats:
        beyond = whole_steps(reach_s, BIN_S) - number
        return np.pad(rates, ((0, 0), (0, beyond)), constant_values=np.nan)

    late = best.seconds * (np.arange(number) >= number // 2)
    return {
        "p_early": sure.peak,
        "p_sustained": sure.sustained,
        "excited": np.heaviside(sure.lasting_drop - sure.lasting_rise, 0),
        "best_fit": np.array(shapes[0]),
        "sniff_s": np.round(number * BIN_S, 12),
        "n_resting_breaths": np.asarray(n_resting),
        "peak_latency_s": best.latency_s,
        "sustained_hz": best.rate_hz @ late / late.sum(),
        "resting_hz": padded(best.resting_hz),
        "excess_hz": padded(best.rate_hz),
    }


def _doubt(trains: Trains, sniffs: Sniffs, found: Found, n_resting: int) -> str:
    """Name what keeps a resting rhythm from being told from responses, if there is one."""
    compared = "n_resting_breaths" in found and found["n_resting_breaths"].all()
    if compared or not follows_breathing(trains, sniffs):
        return ""
    could = "n_resting_breaths" not in found and n_resting >= len(sniffs.cut)
    cause = "windows" if could else "recording"
    warn(_DOUBTS[cause])
    return cause


def _report_unlocked(
    trains: Trains,
    groups: list[Sniffs],
    flags: dict[str, xr.DataArray],
    windows: Windows,
    reach_s: float,
    rng: np.random.Generator,
) -> None:
    """Warn where cells respond, hardly ever transiently, and not in step with the inhalations.

    A sustained response is flat within the sniff, so this test starts earlier, to see its onset.
    """
    kinds = [flags[n].values == 1 for n in ("transient", "sustained", "unclassified") if n in flags]
    responds = np.any(kinds, axis=0) & np.isfinite(flags["transient"].values)
    if responds.sum() < _FEW_RESPONSES or kinds[0].sum() > _HARDLY_ANY * responds.sum():
        return
    wider = replace(windows, early=(-_LEAD_S, windows.early[1]))
    locked = sum(
        np.sum(locking(trains, group, wider, reach_s, _FEW_DRAWS, rng)["p_sharpness"][own] <= 0.05)
        for group, own in zip(groups, responds, strict=True)
        if own.any()
    )
    if 2 * locked < responds.sum():
        warn(
            f"Of {responds.sum()} responses to the odour, {responds.sum() - locked} are no sharper "
            "than with shuffled inhalations. Either they do not follow breathing, or the "
            "inhalations are on another clock or are exhalations, and the transient fraction is "
            "far too low. Check them against the spikes' clock."
        )


def _labelled(found: Found) -> dict[str, xr.DataArray]:
    variables = {}
    for name in filter(found.__contains__, _DESCRIPTIONS):
        dims = ("stimulus", "cell", "latency" if name in _ALONG_LATENCY else "time")
        variables[name] = quantity(found[name], *_DESCRIPTIONS[name], dims[: found[name].ndim])
    return variables


def _report_silence(found: Found) -> None:
    rate = float(nan_mean([found[f"{span}_hz"] for span in ("baseline", "early", "late")], None))
    if rate < _NEARLY_SILENT_HZ:
        warn(
            f"Around inhalation the cells fire at only {rate:.2g} Hz, too little to show a "
            "response. Check that spikes and inhalations are on one clock, and their unit."
        )
