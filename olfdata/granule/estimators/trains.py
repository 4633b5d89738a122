"""A recording's spikes, put in order once and then counted in many spans."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from olfdata.core.arrays import Floats, Ints
from olfdata.core.errors import InputError
from olfdata.core.kernels import kernel
from olfdata.core.kinds import source_of
from olfdata.signals.trials.binning import Bins, spikes_in_order
from olfdata.signals.windows import edge_tolerance


class Trains(NamedTuple):
    """Spike times and their cells' rows, by cut and then time, and where each cut begins.

    Recording began at `start_s` and each cut ended at `stops_s`; failing those, the spikes did.
    """

    spikes: xr.Dataset
    times_s: Floats
    rows: Ints
    cut_edges: Ints
    n_cells: int
    start_s: float
    stops_s: Floats

    @classmethod
    def of(cls, spikes: xr.Dataset) -> "Trains":
        """Take spikes that are continuous, or cut into trials."""
        times, rows, edges = spikes_in_order(spikes)
        if not len(times):
            raise InputError(f"{source_of(spikes)} holds no spikes.")
        if rows.min() < 0:
            raise InputError(
                f"{source_of(spikes)} has spikes of cells that its `cell` coordinate does not "
                "list. Select cells with olfdata.signals.select_cells."
            )
        first = min(times.min(), 0.0) if "spike_trial" in spikes else times[0]
        start, stop = spikes.attrs.get("start_s", first), spikes.attrs.get("stop_s", times.max())
        stops = spikes["trial_stop_s"].values if "trial_stop_s" in spikes else stop
        stops = np.broadcast_to(stops, len(edges) - 1).astype(float)
        return cls(spikes, times, rows, edges, spikes.sizes["cell"], float(start), stops)

    def of_cell(self, row: int) -> "Trains":
        """Keep one cell."""
        own = np.flatnonzero(self.rows == row)
        edges = np.searchsorted(own, self.cut_edges)
        return self._replace(times_s=self.times_s[own], rows=0 * own, cut_edges=edges, n_cells=1)

    def counts(self, bins: Bins, pooled: int = 1) -> Floats:
        """Return counts (trial, cell, bin), summed over each run of `pooled` trials."""
        starts = bins.start_s - edge_tolerance(bins.start_s)
        counts = np.zeros((len(starts) // pooled, self.n_cells * bins.number))
        spans = self.cut_edges[bins.cut], self.cut_edges[bins.cut + 1], starts, 1 / bins.width_s
        _add_counts(self.times_s, self.rows, *spans, bins.number, pooled, counts)
        return counts.reshape(-1, self.n_cells, bins.number)


@kernel
def _add_counts(
    times: Floats,
    rows: Ints,
    firsts: Ints,
    lasts: Ints,
    starts: Floats,
    per_second: Floats,
    number: int,
    pooled: int,
    counts: Floats,
) -> None:
    for trial in range(len(starts)):
        own, start, rate = counts[trial // pooled], starts[trial], per_second[trial]
        first, beyond = firsts[trial], lasts[trial]
        while first < beyond:
            middle = (first + beyond) // 2
            first, beyond = (middle + 1, beyond) if times[middle] < start else (first, middle)
        for spike in range(first, lasts[trial]):
            position = (times[spike] - start) * rate
            if not position < number:
                break
            own[rows[spike] * number + int(position)] += 1
