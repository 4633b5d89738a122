"""The breaths of odour in each trial, those at rest before it, and the spikes within them."""

from typing import NamedTuple

import numpy as np

from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.granule.estimators.sniffs import Sniffs
from olfdata.granule.estimators.trains import Trains
from olfdata.signals.timing.inhalation import breath_lengths
from olfdata.signals.timing.presentations import Presentations
from olfdata.signals.trials.binning import Bins
from olfdata.signals.windows import EDGE_TOLERANCE_S

REST_S = 1.0  # before the odour, unless a baseline is given
POOLED_S = 0.4  # later sniffs count if they end this soon after the first began
_GAP = 4.0  # times the median breath: a longer wait means that the table skips breaths
_SLOWEST_BREATH_S = 3.0


class Breaths(NamedTuple):
    """Each breath's trial, cut, start and length (NaN if unknown), and the span that counts."""

    trial: Ints
    cut: Ints
    start_s: Floats
    length_s: Floats
    from_s: Floats
    until_s: Floats

    @property
    def rank(self) -> Ints:
        """Each breath's place among those of its trial, from 0."""
        return np.arange(len(self.trial)) - np.searchsorted(self.trial, self.trial)

    def bins(self, trains: Trains, width_s: Floats | float, number: int) -> tuple[Bins, Bools]:
        """Return bins from each inhalation, and which (breath, bin) lie in the span that counts."""
        bins = Bins(self.start_s, width_s * np.ones(len(self.cut)), number, self.cut)
        first = np.maximum(self.from_s, trains.start_s) - EDGE_TOLERANCE_S
        last = np.minimum(self.until_s, trains.stops_s[self.cut])
        last = np.fmin(last, self.start_s + self.length_s) + EDGE_TOLERANCE_S
        edges = bins.edges_s
        return bins, (edges[:, :-1] >= first[:, np.newaxis]) & (edges[:, 1:] <= last[:, np.newaxis])


class Breathing(NamedTuple):
    """All inhalations of a recording, in the order of cut and time."""

    cut: Ints
    start_s: Floats
    length_s: Floats

    @classmethod
    def of(cls, inhalations: Presentations, sniffs: Sniffs) -> "Breathing":
        """Order inhalations, and keep the lengths of those that end with the next one listed."""
        order = np.lexsort((inhalations.onset_s, inhalations.cut))
        lengths = breath_lengths(inhalations)[order]
        whole = (lengths > 0) & (lengths <= _SLOWEST_BREATH_S)
        whole &= len(lengths) > 1.5 * len(sniffs.cut)  # or only each odour's first is listed
        if whole.any():
            whole &= lengths <= _GAP * np.median(lengths[whole])
        lengths = np.where(whole, lengths, np.nan)
        return cls(inhalations.cut[order], inhalations.onset_s[order], lengths)

    def of_odour(self, sniffs: Sniffs) -> Breaths:
        """Return each trial's first sniff, and the further ones that follow it quickly."""
        ends, latest = self._ends_s, np.minimum(sniffs.inhalation_s + POOLED_S, sniffs.offset_s)
        chosen = [
            (self.cut == cut) & ((self.start_s == first) | (self.start_s > first) & (ends <= last))
            for cut, first, last in zip(sniffs.cut, sniffs.inhalation_s, latest, strict=True)
        ]
        return self._taken(chosen, sniffs.inhalation_s, np.full(len(latest), np.inf))

    def at_rest(self, sniffs: Sniffs, baseline_s: tuple[float, float] | None) -> Breaths:
        """Return the breaths that reach into each trial's time without odour."""
        if baseline_s is None:
            first, last = np.maximum(sniffs.onset_s - REST_S, sniffs.clean_s), sniffs.onset_s
        else:
            first, last = np.add.outer(baseline_s, sniffs.onset_s)
        ends, latest = self._ends_s, np.minimum(last, sniffs.inhalation_s)
        chosen = [
            (self.cut == cut) & (ends > start) & (self.start_s < stop)
            for cut, start, stop in zip(sniffs.cut, first, latest, strict=True)
        ]
        return self._taken(chosen, first, last)

    @property
    def _ends_s(self) -> Floats:
        return self.start_s + self.length_s

    def _taken(self, chosen: list[np.ndarray], from_s: Floats, until_s: Floats) -> Breaths:
        trial, own = np.nonzero(chosen)
        spans = self.start_s[own], self.length_s[own], from_s[trial], until_s[trial]
        return Breaths(trial, self.cut[own], *spans)
