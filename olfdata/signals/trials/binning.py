"""Spikes and samples, sorted into the half-open bins of each trial."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.core.errors import InputError
from olfdata.core.kernels import blocks, kernel, map_threads
from olfdata.core.kinds import source_of
from olfdata.signals.windows import edge_tolerance

_TRIALS_PER_TASK = 32
_SPIKES_PER_TASK = 1 << 20
_LARGEST_TABLED_ID = 1 << 22


class Bins(NamedTuple):
    """Each trial's bins: where the first starts, how wide they are, and which cut holds them.

    `cut` indexes the sweeps or trials of a recording that is already cut, and is 0 otherwise.
    `anchor_s` is given where each bin is meant to hold one sample, and is each trial's onset.
    """

    start_s: Floats
    width_s: Floats
    number: int
    cut: Ints
    anchor_s: Floats | None = None

    @property
    def edges_s(self) -> Floats:
        """The edges, as (trial, number + 1)."""
        return self.start_s[:, None] + self.width_s[:, None] * np.arange(self.number + 1)

    def outside(self, start_s: float, stop_s: float) -> Bools:
        """Mark the (trial, bin) not wholly within a span."""
        edges = self.edges_s
        tolerance = edge_tolerance(edges)
        late = edges[:, 1:] > stop_s + tolerance
        return np.asarray((edges[:, :-1] < start_s - tolerance) | late)


def spike_rates(spikes: xr.Dataset, bins: Bins) -> NDArray[np.float32]:
    """Return the firing rates in Hz, as (trial, cell, bin)."""
    ids, row_of_id = _cell_lookup(spikes)
    times, ids, cut_edges = _in_order(spikes, ids)
    starts = bins.start_s - edge_tolerance(bins.edges_s[:, [0, -1]])
    firsts, lasts = cut_edges[bins.cut], cut_edges[bins.cut + 1]
    rates = np.zeros((len(starts), spikes.sizes["cell"] * bins.number), dtype=np.float32)

    def fill(trials: slice) -> bool:
        own = firsts[trials], lasts[trials], starts[trials], bins.width_s[trials]
        return _fill_rates(times, ids, row_of_id, *own, bins.number, rates[trials])

    if not all(map_threads(fill, blocks(len(starts), _TRIALS_PER_TASK))):
        raise InputError(
            f"{source_of(spikes)} has spikes of cells that its `cell` coordinate does not list. "
            "Select the spikes along with the cells, as olfdata.signals.select_cells does."
        )
    return rates.reshape(len(starts), spikes.sizes["cell"], bins.number)


def spikes_in_order(spikes: xr.Dataset) -> tuple[Floats, Ints, Ints]:
    """Return the spikes' times and cells' rows by cut and then time, and where each cut begins."""
    rows = pd.Index(spikes["cell"].values).get_indexer(spikes["spike_cell"].values)
    return _in_order(spikes, rows)


def sample_means(values: np.ndarray, times_s: Floats, bins: Bins) -> Floats:
    """Average the samples of (cut, cell, time) in each bin; NaN where a bin has none."""
    edges = bins.edges_s + _centring_s(times_s, bins)[:, None]
    firsts = np.searchsorted(times_s, edges - edge_tolerance(edges))
    means = np.full((len(edges), values.shape[1], bins.number), np.nan)
    for trial, (cut, first) in enumerate(zip(bins.cut, firsts, strict=True)):
        filled = np.flatnonzero(np.diff(first))
        if not len(filled):
            continue
        samples = values[cut, :, first[0] : first[-1]].astype(float)
        measured, offsets = np.isfinite(samples), first[filled] - first[0]
        if samples.shape[1] == len(filled) == bins.number:  # the usual case: a frame in each bin
            np.copyto(means[trial], samples, where=measured)
            continue
        total = np.add.reduceat(np.where(measured, samples, 0), offsets, axis=1)
        count = np.add.reduceat(measured, offsets, axis=1, dtype=float)
        means[trial][:, filled] = total / np.where(count > 0, count, np.nan)
    return means


def _centring_s(times_s: Floats, bins: Bins) -> Floats:
    """Return the shift that puts each trial's first sample from onset in the middle of its bin.

    Samples that lie near the edges would otherwise jitter across them, and leave bins empty.
    """
    if bins.anchor_s is None:
        return np.zeros(len(bins.cut))
    first = np.searchsorted(times_s, bins.anchor_s - edge_tolerance(bins.anchor_s))
    lag = times_s[np.minimum(first, len(times_s) - 1)] - bins.anchor_s
    # An onset in a gap, or outside the recording, has no sample of its own.
    sampled = (first < len(times_s)) & (lag < 1.5 * bins.width_s)
    sampled &= (first > 0) | (lag < bins.width_s * (1 - 1e-4))
    return np.where(sampled, lag - bins.width_s / 2, 0.0)


def _cell_lookup(spikes: xr.Dataset) -> tuple[Ints, Ints]:
    """Return an integer for each spike, and a table from those integers to rows."""
    cells, ids = spikes["cell"].values, spikes["spike_cell"].values
    numbered = cells.dtype.kind in "iu" and ids.dtype.kind in "iu" and len(cells) > 0
    if not (numbered and cells.min() >= 0 and cells.max() <= _LARGEST_TABLED_ID):
        return pd.Index(cells).get_indexer(ids).astype(np.int64), np.arange(len(cells))
    row_of_id = np.full(int(cells.max()) + 1, -1)
    row_of_id[cells] = np.arange(len(cells))
    return np.ascontiguousarray(ids, dtype=np.int64), row_of_id


def _in_order(spikes: xr.Dataset, ids: Ints) -> tuple[Floats, Ints, Ints]:
    """Sort spikes by cut and then time, and return where each cut begins."""
    times = np.ascontiguousarray(spikes["spike_time"].values, dtype=float)
    if "spike_trial" in spikes:
        cuts = pd.Index(spikes["trial"].values).get_indexer(spikes["spike_trial"].values)
        order = np.lexsort((times, cuts))
        edges = np.searchsorted(cuts[order], np.arange(spikes.sizes["trial"] + 1))
        return times[order], ids[order], edges

    def rises(part: slice) -> bool:
        return bool(np.all(times[:-1][part] <= times[1:][part]))

    if not all(map_threads(rises, blocks(max(len(times) - 1, 0), _SPIKES_PER_TASK))):
        order = np.argsort(times, kind="stable")
        times, ids = times[order], ids[order]
    return times, ids, np.array([0, len(times)])


@kernel
def _fill_rates(
    times: Floats,
    ids: Ints,
    row_of_id: Ints,
    firsts: Ints,
    lasts: Ints,
    starts: Floats,
    widths: Floats,
    number: int,
    rates: NDArray[np.float32],
) -> bool:
    """Fill zeroed (trial, cell × bin) rates. Return False on meeting an unlisted cell."""
    for trial in range(len(starts)):
        start, per_second = starts[trial], 1 / widths[trial]
        counts = rates[trial]
        # By hand, since numba takes longer to compile searchsorted than all the rest.
        first, beyond = firsts[trial], lasts[trial]
        while first < beyond:
            middle = (first + beyond) // 2
            first, beyond = (middle + 1, beyond) if times[middle] < start else (first, middle)
        for spike in range(first, lasts[trial]):
            position = (times[spike] - start) * per_second
            if not position < number:
                break
            cell = ids[spike]
            if cell < 0 or cell >= len(row_of_id) or row_of_id[cell] < 0:
                return False
            counts[row_of_id[cell] * number + int(position)] += np.float32(1)
        for index in range(len(counts)):
            counts[index] *= np.float32(per_second)
    return True
