"""Fluorescence traces, as a calcium indicator and a microscope make them from spikes."""

import numpy as np
import xarray as xr

from olfdata.core.arrays import Floats
from olfdata.core.checks import check_positive, check_range
from olfdata.core.errors import InputError
from olfdata.core.intervals import quantity
from olfdata.core.kinds import as_kind, make, time_axis
from olfdata.core.results import Simulation, recorded
from olfdata.synthetic.labels import cell_labels, spike_rows
from olfdata.synthetic.noise import drifting, wandering

_RESTING_BRIGHTNESS = 500.0
_BRIGHTNESS_SPREAD = 0.25
_NEUROPIL_BRIGHTNESS = 0.5
_NEUROPIL_FLUCTUATION, _NEUROPIL_TIMESCALE_S = 0.05, 1.0
# A surround has many more pixels than a soma, and so less noise.
_NEUROPIL_NOISE_SHARE = 0.3
_DIMS = ("cell", "time")


@recorded
def simulate_calcium(
    spikes: xr.Dataset,
    *,
    rate_hz: float = 10.0,
    dff_per_spike: float = 0.2,
    rise_s: float = 0.05,
    decay_s: float = 0.6,
    noise: float = 0.05,
    noise_s: float = 0.0,
    drift: float = 0.0,
    drift_s: float = 60.0,
    bleach_s: float | None = None,
    neuropil: float = 0.7,
    seed: int | None = None,
) -> Simulation:
    """Turn spikes into raw fluorescence traces, with the neuropil around each cell.

    Parameters
    ----------
    spikes
        Spikes of a continuous recording, with the attributes `start_s` and `stop_s`.
    rate_hz
        The frame rate.
    dff_per_spike, rise_s, decay_s
        The peak ΔF/F of one spike, and the time constants of its transient. Transients add.
    noise, noise_s
        The SD of each frame's noise as a share of resting fluorescence, and the time over which
        it is correlated.
    drift, drift_s
        The SD and timescale of slow changes in the logarithm of brightness.
    bleach_s
        The time constant of bleaching, if there is any.
    neuropil
        The share of the neuropil's fluorescence that reaches each cell's trace. The neuropil
        follows the mean activity of all cells, and fluctuates besides.
    seed
        Seeds the brightness and the noise; drawn and recorded if not given.

    Returns
    -------
    Simulation
        `data["traces"]`, with `trace`, `neuropil` and `deconvolved` (the true spikes per frame).
        The truth holds the noise-free `dff` (cell, time).
    """
    spikes = as_kind(spikes, "spikes")
    check_positive(rate_hz=rate_hz, rise_s=rise_s, drift_s=drift_s, dff_per_spike=dff_per_spike)
    check_range("decay_s", decay_s, rise_s, closed=False)
    if bleach_s is not None:
        check_positive(bleach_s=bleach_s)
    for name, value in {"noise": noise, "noise_s": noise_s, "drift": drift}.items():
        check_range(name, value, 0)
    check_range("neuropil", neuropil, 0, 2)
    if "spike_trial" in spikes or not {"start_s", "stop_s"} <= set(spikes.attrs):
        raise InputError(
            "Calcium traces need continuous spikes with the attributes 'start_s' and 'stop_s'."
        )
    start_s, step_s = spikes.attrs["start_s"], 1 / rate_hz
    frames = max(round((spikes.attrs["stop_s"] - start_s) * rate_hz), 1)
    dff, counts = _transients(spikes, frames, step_s, rise_s, decay_s)
    dff *= dff_per_spike

    rng = np.random.default_rng(seed)
    resting = _RESTING_BRIGHTNESS * rng.lognormal(0, _BRIGHTNESS_SPREAD, (len(dff), 1))
    gain = resting * np.exp(-np.arange(frames) * step_s / (bleach_s or np.inf))
    if drift:
        gain *= np.exp(drift * drifting(rng, len(dff), frames, step_s, drift_s))
    shared = _NEUROPIL_FLUCTUATION * wandering(rng, (frames,), step_s, _NEUROPIL_TIMESCALE_S)
    surround = gain * _NEUROPIL_BRIGHTNESS * (1 + dff.mean(axis=0) + shared)
    errors = resting * noise * wandering(rng, (2, *dff.shape), step_s, noise_s)
    soma = gain * (1 + dff) + neuropil * surround + errors[0]
    variables = {
        "trace": (_DIMS, soma.astype(np.float32), {"signal": "raw"}),
        "neuropil": (_DIMS, (surround + _NEUROPIL_NOISE_SHARE * errors[1]).astype(np.float32)),
        "deconvolved": (_DIMS, counts.astype(np.float32)),
    }
    coords = {"time": time_axis(frames, rate_hz, start_s), **cell_labels(spikes)}
    truth = xr.Dataset({"dff": quantity(dff, "noise-free ΔF/F", dims=_DIMS)}, coords)
    return Simulation({"traces": make("traces", variables, coords, rate_hz=rate_hz)}, truth)


def _transients(
    spikes: xr.Dataset, frames: int, step_s: float, rise_s: float, decay_s: float
) -> tuple[Floats, Floats]:
    """Sample the sum of unit-peak transients exactly, and count the spikes new to each frame."""
    from scipy import signal

    elapsed = spikes["spike_time"].values - spikes.attrs["start_s"]
    frame = np.ceil(elapsed / step_s).astype(int)
    seen = (frame >= 0) & (frame < frames)
    place, age = (spike_rows(spikes) * frames + frame)[seen], (frame * step_s - elapsed)[seen]

    def summed(weights: Floats) -> Floats:
        totals = np.bincount(place, weights, spikes.sizes["cell"] * frames)
        return totals.astype(float).reshape(-1, frames)

    decay, rise = (
        signal.lfilter([1.0], [1.0, -np.exp(-step_s / tau)], summed(np.exp(-age / tau)))
        for tau in (decay_s, rise_s)
    )
    peak_s = np.log(decay_s / rise_s) * decay_s * rise_s / (decay_s - rise_s)
    peak = np.exp(-peak_s / decay_s) - np.exp(-peak_s / rise_s)
    return (decay - rise) / peak, summed(np.ones(len(age)))
