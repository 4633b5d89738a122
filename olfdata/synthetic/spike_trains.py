"""Spikes drawn from true rates."""

import numpy as np
import xarray as xr

from olfdata.core.arrays import Floats, Ints
from olfdata.core.checks import check_range
from olfdata.core.errors import InputError
from olfdata.core.intervals import quantity
from olfdata.core.kernels import kernel
from olfdata.core.kinds import as_kind, make_spikes, times_of
from olfdata.core.results import Simulation, recorded
from olfdata.synthetic.labels import cell_labels

_BURST_INTERVAL_S = 0.005


@recorded
def simulate_spikes(
    rates: xr.Dataset | xr.DataArray, *, spikes_per_burst: float = 1.0, seed: int | None = None
) -> Simulation:
    """Draw Poisson spike trains, or Poisson bursts, from rates that change over time.

    Parameters
    ----------
    rates
        Traces (cell, time) in Hz, evenly sampled. Each rate holds until the next sample.
    spikes_per_burst
        The mean of a geometric number of spikes, 5 ms apart, in each burst. The mean rate stays
        as given; 1 gives Poisson spikes.
    seed
        Seeds the spikes; drawn and recorded if not given.

    Returns
    -------
    Simulation
        `data["spikes"]`, which lists silent cells too. The truth holds `mean_rate_hz` (cell).
    """
    rates = as_kind(rates, "traces")
    values = np.ascontiguousarray(rates["trace"].values, dtype=float)
    times = times_of(rates, "Drawing spikes")
    check_range("rates", [values.min(initial=0), values.max(initial=0)], 0)
    check_range("spikes_per_burst", spikes_per_burst, 1)
    steps = np.diff(times)
    if not len(steps) or not np.allclose(steps, steps.mean()):
        raise InputError("Drawing spikes needs rates at two or more evenly spaced times.")
    rng, step_s = np.random.default_rng(seed), float(steps.mean())
    # All cells together make one Poisson process, whose events are then dealt out to them.
    samples = np.repeat(
        np.arange(len(times)), rng.poisson(values.sum(axis=0) * step_s / spikes_per_burst)
    )
    cell = _dealt(values, samples, rng.random(len(samples)))
    spike_times, stop_s = (
        np.sort(times[samples] + step_s * rng.random(len(samples))),
        times[-1] + step_s,
    )
    if spikes_per_burst > 1:
        sizes = rng.geometric(1 / spikes_per_burst, len(cell))
        rank = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        spike_times = np.repeat(spike_times, sizes) + rank * _BURST_INTERVAL_S
        cell = np.repeat(cell, sizes)
    labels, inside = cell_labels(rates), spike_times < stop_s
    spikes = make_spikes(
        spike_times[inside],
        labels["cell"].values[cell[inside]],
        all_cells=labels["cell"].values,
        coords=labels,
        start_s=float(times[0]),
        stop_s=float(stop_s),
    )
    mean_rate = quantity(values.mean(axis=1), "mean rate", "Hz", "cell")
    return Simulation({"spikes": spikes}, xr.Dataset({"mean_rate_hz": mean_rate}, labels))


@kernel
def _dealt(rates: Floats, samples: Ints, shares: Floats) -> Ints:
    """Give each event a cell, in proportion to the rates (cell, time) at its rising `samples`."""
    cells, running, summed = np.empty(len(samples), np.int64), np.empty(len(rates)), -1
    for event, sample in enumerate(samples):
        if sample != summed:
            total, summed = 0.0, sample
            for cell in range(len(rates)):
                total += rates[cell, sample]
                running[cell] = total
        mark, first, left = shares[event] * running[-1], 0, len(rates)
        while left > 1:  # a bisection without branches, which no processor could predict
            half = left // 2
            first += half * (running[first + half - 1] <= mark)
            left -= half
        cells[event] = first
    return cells
