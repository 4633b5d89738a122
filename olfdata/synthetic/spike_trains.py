"""Spikes drawn from true rates."""

import numpy as np
import xarray as xr

from olfdata.core.checks import check_range
from olfdata.core.errors import InputError
from olfdata.core.intervals import quantity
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
    values, times = rates["trace"].values, times_of(rates, "Drawing spikes")
    check_range("rates", values, 0)
    check_range("spikes_per_burst", spikes_per_burst, 1)
    steps = np.diff(times)
    if not len(steps) or not np.allclose(steps, steps.mean()):
        raise InputError("Drawing spikes needs rates at two or more evenly spaced times.")
    rng, step_s = np.random.default_rng(seed), float(steps.mean())
    # All cells end to end make one Poisson process, uniform in its accumulated rate.
    expected = np.cumsum(values, dtype=float) * (step_s / spikes_per_burst)
    marks = np.sort(rng.uniform(0, expected[-1], rng.poisson(expected[-1])))
    cell, sample = np.divmod(np.searchsorted(expected, marks, side="right"), len(times))
    sizes = rng.geometric(1 / spikes_per_burst, len(marks))
    rank = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    onsets = times[sample] + step_s * rng.random(len(marks))
    spike_times, stop_s = np.repeat(onsets, sizes) + rank * _BURST_INTERVAL_S, times[-1] + step_s
    labels, inside = cell_labels(rates), np.flatnonzero(spike_times < stop_s)
    inside = inside[np.argsort(spike_times[inside])]  # much faster than the stable sort to come
    spikes = make_spikes(
        spike_times[inside],
        labels["cell"].values[np.repeat(cell, sizes)[inside]],
        all_cells=labels["cell"].values,
        coords=labels,
        start_s=float(times[0]),
        stop_s=float(stop_s),
    )
    mean_rate = quantity(values.mean(axis=1), "mean rate", "Hz", "cell")
    return Simulation({"spikes": spikes}, xr.Dataset({"mean_rate_hz": mean_rate}, labels))
