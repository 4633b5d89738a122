"""The first inhalation of each trial, and the spikes around it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.arrays import Bools, Floats, Ints, Strings
from olfdata.core.errors import InputError, suggestion, warn
from olfdata.core.kinds import source_of
from olfdata.core.labels import as_labels
from olfdata.granule.estimators.trains import Trains
from olfdata.signals.timing.inhalation import first_breaths
from olfdata.signals.timing.placement import cut_dimension
from olfdata.signals.timing.presentations import Presentations, presentations
from olfdata.signals.trials.binning import Bins
from olfdata.signals.trials.unobserved import absent, unrecorded
from olfdata.signals.windows import EDGE_TOLERANCE_S
from olfdata.tables.schemas import TableLike


@dataclass(frozen=True)
class Sniffs:
    """For each trial: its stimulus, when that began and was inhaled, and its place in the data.

    Times are on the clock of the trial `cut`, for spikes that are cut into trials. The air is
    taken to be clean from `clean_s` to the onset, and the odour is gone by `offset_s`.
    """

    stimulus: Strings
    onset_s: Floats
    inhalation_s: Floats
    cut: Ints
    clean_s: Floats
    offset_s: Floats

    def select(self, chosen: Bools) -> "Sniffs":
        """Keep some of the trials."""
        return Sniffs(*(values[chosen] for values in vars(self).values()))

    def without(self, names: Sequence[str]) -> "Sniffs":
        """Drop the trials of some stimuli."""
        if unknown := [name for name in names if name not in self.stimulus]:
            offer = suggestion(unknown[0], filter(None, pd.unique(self.stimulus)))
            raise InputError(f"There is no stimulus '{unknown[0]}' to exclude. {offer}")
        return self.select(~np.isin(self.stimulus, list(names)))

    def counts(self, trains: Trains, start_s: Floats, stop_s: Floats) -> Floats:
        """Count spikes (trial, cell) in a span of each trial, which may be empty."""
        width = np.maximum(stop_s - start_s, EDGE_TOLERANCE_S / 10)
        return trains.counts(Bins(start_s, width, 1, self.cut))[..., 0]


def first_sniffs(spikes: xr.Dataset, breaths: Presentations, stimuli: "TableLike | None") -> Sniffs:
    """Find the first inhalation of each stimulus. Trial-cut spikes need no table of stimuli."""
    if cut_dimension(spikes) is None and stimuli is None:
        raise InputError(
            f"The spikes in {source_of(spikes)} have no trials. If their times restart in each "
            "trial, name that column with `columns=` trial=NAME. If they are one continuous "
            "recording, give the odour onsets as `stimulus_table=`, with a column onset_s."
        )
    shown = presentations(spikes, stimuli)
    first, shown = first_breaths(breaths, shown)
    named = [shown.labels[name].values for name in ("stimulus", "ratio") if name in shown.labels]
    labels = as_labels(named[0] if named else [""] * len(first))
    inhaled = breaths.onset_s[first]
    return Sniffs(labels, shown.onset_s, inhaled, shown.cut, *_between_odours(shown, inhaled))


def _between_odours(shown: Presentations, inhaled_s: Floats) -> tuple[Floats, Floats]:
    """Return when the odour before each has cleared, halfway to it, and when its own ends."""
    duration = shown.labels["duration_s"].values if "duration_s" in shown.labels else np.nan
    order = np.lexsort((shown.onset_s, shown.cut))
    on, off, follows = (
        shown.onset_s[order],
        (shown.onset_s + duration)[order],
        np.diff(shown.cut[order]) == 0,
    )
    clean, offset = np.full(len(on), -np.inf), np.full(len(on), np.inf)
    clean[1:][follows] = ((np.fmax(off, inhaled_s[order])[:-1] + on[1:]) / 2)[follows]
    offset[:-1][follows] = on[1:][follows]
    back = np.argsort(order)
    return clean[back], np.fmin(off, offset)[back]


def within_recording(
    sniffs: Sniffs, trains: Trains, reach_s: float, baseline_s: tuple[float, float] | None
) -> Sniffs:
    """Keep the trials that were recorded for `reach_s` after their own or any shuffled latency."""
    spikes, start, stops = trains.spikes, trains.start_s, trains.stops_s
    left_s = stops[sniffs.cut] + EDGE_TOLERANCE_S - reach_s - sniffs.onset_s
    latency = sniffs.inhalation_s - sniffs.onset_s
    missed_s = start - EDGE_TOLERANCE_S - sniffs.onset_s
    kept = (latency >= missed_s) & (latency <= left_s)
    shuffled = latency[kept]
    kept &= (shuffled.min(initial=np.inf) >= missed_s) & (shuffled.max(initial=0) <= left_s)
    if baseline_s is not None:
        began = sniffs.onset_s + baseline_s[0] >= start - EDGE_TOLERANCE_S
        if not began.any():
            raise InputError(
                f"`baseline_s=` starts before {source_of(spikes)} does, at {start:g} s. Choose a "
                "later one, or leave it out to use the time before each inhalation."
            )
        kept &= began & (baseline_s[1] <= left_s + reach_s)
    if "observed_start_s" in spikes.coords or "observed" in spikes.coords:
        first_s = min(
            0.0 if baseline_s is None else baseline_s[0], shuffled.min(initial=0) - reach_s
        )
        width_s = np.full(len(kept), shuffled.max(initial=0) + reach_s - first_s)
        bins = Bins(sniffs.onset_s + first_s, width_s, 1, sniffs.cut)
        kept &= ~(unrecorded(spikes, bins)[..., 0] | absent(spikes, bins)).any(axis=1)
    if not kept.all():
        warn(
            f"{np.sum(~kept)} of {len(kept)} trials do not cover the tested span and are left out. "
            "If they end too soon, fixed windows with an earlier end of `late_s=` may keep them."
        )
    return sniffs.select(kept)
