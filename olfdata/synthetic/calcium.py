"""Fluorescence traces, as a calcium indicator and a microscope make them from spikes."""

import math

import numpy as np
import xarray as xr

from olfdata.core.arrays import Floats, Ints
from olfdata.core.checks import check_positive, check_range
from olfdata.core.errors import InputError
from olfdata.core.intervals import join_quantities, quantity
from olfdata.core.kernels import blocks, kernel
from olfdata.core.kinds import as_kind, make, time_axis
from olfdata.core.results import Simulation, recorded
from olfdata.synthetic.labels import cell_labels, spike_rows
from olfdata.synthetic.noise import drifting, wandering, white

_RESTING_BRIGHTNESS = 500.0
_BRIGHTNESS_SPREAD = 0.25
_NEUROPIL_BRIGHTNESS = 0.5
_NEUROPIL_FLUCTUATION, _NEUROPIL_TIMESCALE_S = 0.05, 1.0
# A surround has many more pixels than a soma, and so less noise.
_NEUROPIL_NOISE_SHARE = 0.3
_DIMS = ("cell", "time")
_SAMPLES_PER_BLOCK = 2**14  # which the processor's cache holds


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
    elapsed = np.asarray(spikes["spike_time"].values - start_s, dtype=float)
    dff, counts = sum_transients(
        spike_rows(spikes),
        elapsed,
        (spikes.sizes["cell"], frames),
        step_s,
        rise_s,
        decay_s,
        dff_per_spike,
    )

    rng = np.random.default_rng(seed)
    resting = _RESTING_BRIGHTNESS * rng.lognormal(0, _BRIGHTNESS_SPREAD, (len(dff), 1))
    gain = np.broadcast_to(np.exp(-np.arange(frames) * step_s / (bleach_s or np.inf)), dff.shape)
    if drift:
        gain = gain * np.exp(drift * drifting(rng, len(dff), frames, step_s, drift_s))
    shared = _NEUROPIL_FLUCTUATION * wandering(rng, (frames,), step_s, _NEUROPIL_TIMESCALE_S)
    glow = _NEUROPIL_BRIGHTNESS * (1 + dff.mean(axis=0) + shared)

    def filmed(light: Floats, own: bool, error: float) -> np.ndarray:
        values = np.empty(dff.shape, dtype=np.float32)
        for some in blocks(len(dff), _SAMPLES_PER_BLOCK // frames + 1):
            shape = values[some].shape
            errors = wandering(rng, shape, step_s, noise_s) if noise_s else white(rng, shape)
            values[some] = gain[some] * (light + dff[some] if own else light)
            values[some] += error * errors
            values[some] *= resting[some].astype(np.float32)
        return values

    variables = {
        "trace": (_DIMS, filmed(1 + neuropil * glow, True, noise), {"signal": "raw"}),
        "neuropil": (_DIMS, filmed(glow, False, _NEUROPIL_NOISE_SHARE * noise)),
        "deconvolved": (_DIMS, counts),
    }
    coords = {"time": time_axis(frames, rate_hz, start_s), **cell_labels(spikes)}
    truth = join_quantities({"dff": quantity(dff, "noise-free ΔF/F", dims=_DIMS)}, coords)
    return Simulation({"traces": make("traces", variables, coords, rate_hz=rate_hz)}, truth)


def sum_transients(
    rows: Ints,
    times_s: Floats,
    shape: tuple[int, int],
    step_s: float,
    rise_s: float,
    decay_s: float,
    peak: float,
) -> tuple[Floats, np.ndarray]:
    """Sample the sum of spikes' transients (cell, frame) exactly, and count each frame's spikes."""
    peak_s = np.log(decay_s / rise_s) * decay_s * rise_s / (decay_s - rise_s)
    height = peak / (np.exp(-peak_s / decay_s) - np.exp(-peak_s / rise_s))
    order = np.argsort(rows.astype(np.min_scalar_type(shape[0])), kind="stable")
    starts = np.searchsorted(rows[order], np.arange(shape[0] + 1))
    dff, counts = np.empty(shape), np.zeros(shape, dtype=np.float32)
    _fill(dff, counts, starts, times_s[order] / step_s, step_s / rise_s, step_s / decay_s, height)
    return dff, counts


@kernel
def _fill(
    dff: Floats,
    counts: np.ndarray,
    starts: Ints,
    moments: Floats,
    rise: float,
    decay: float,
    height: float,
) -> None:
    """Work cell by cell. Spikes' `moments` are in frames, and the two rates per frame."""
    fast_kept, slow_kept = math.exp(-rise), math.exp(-decay)
    for cell in range(len(dff)):
        fresh = np.zeros((dff.shape[1], 2))
        for spike in range(starts[cell], starts[cell + 1]):
            frame = math.ceil(moments[spike])
            if 0 <= frame < len(fresh):
                fresh[frame, 0] += math.exp((moments[spike] - frame) * rise)
                fresh[frame, 1] += math.exp((moments[spike] - frame) * decay)
                counts[cell, frame] += 1
        fast = slow = 0.0
        for frame in range(len(fresh)):
            # Tails are cut off, since arithmetic on the smallest numbers is very slow.
            fast = fast * fast_kept + fresh[frame, 0] if fast > 1e-200 else fresh[frame, 0]
            slow = slow * slow_kept + fresh[frame, 1] if slow > 1e-200 else fresh[frame, 1]
            dff[cell, frame] = height * (slow - fast)
