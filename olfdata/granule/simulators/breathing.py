"""Mitral cells of given response shapes, in an animal that breathes and sniffs as mice do."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import i0

from olfdata.core.arrays import Bools, Floats
from olfdata.core.kinds import make, time_axis
from olfdata.synthetic import simulate_spikes
from olfdata.tables.schemas import make_table

_STEP_S = 0.004
_TRIAL_S, _ONSET_S, _ODOUR_S = 3.0, 1.5, 0.6
_BREATH_CV = 0.12


@dataclass(frozen=True)
class Sniffing:
    """An experiment. Shares are of cells, and a cell has at most one kind of response.

    A `transient` is a bump of `peak_hz` and SD `width_s` after each inhalation of odour. A
    `sustained` cell fires `sustained_hz` more, and an `adapting` one `peak_hz` more at first, which
    decays in `adaptation_s`. `tuned` cells follow breathing with a von Mises concentration of 1,
    by its phase or else by the time since inhalation.
    """

    n_cells: int = 30
    n_trials: int = 40
    baseline_hz: float = 15.0
    breathing_hz: float = 3.0
    sniffing_hz: float = 3.0
    transient: float = 0.3
    sustained: float = 0.1
    adapting: float = 0.0
    tuned: float = 0.0
    by_phase: bool = True
    latency_s: tuple[float, float] = (0.03, 0.06)
    peak_hz: float = 80.0
    width_s: float = 0.012
    sustained_hz: float = 30.0
    adaptation_s: float = 0.1
    spikes_per_burst: float = 1.0


def record_sniffing(setup: Sniffing, seed: int) -> dict[str, xr.Dataset]:
    """Return the `spikes`, `inhalations` and `stimuli` of one continuous recording."""
    rng = np.random.default_rng(seed)
    onsets = _ONSET_S + _TRIAL_S * np.arange(setup.n_trials)
    breaths = _inhalations(setup, rng)
    times = _STEP_S * (np.arange(round(_TRIAL_S * setup.n_trials / _STEP_S)) + 0.5)
    breath = np.searchsorted(breaths, times, "right") - 1
    since = times - breaths[breath]
    cycles = since / np.diff(breaths)[breath] if setup.by_phase else since * setup.breathing_hz
    rates = np.full((setup.n_cells, len(times)), setup.baseline_hz)
    tuned = rng.random(setup.n_cells) < setup.tuned
    preferred = _on_circle(rng.random(tuned.sum()))
    rates[tuned] = setup.baseline_hz / i0(1) * np.exp(preferred.T @ _on_circle(cycles))

    smelt = np.asarray(_has_odour(breaths))
    during, edges = smelt[breath], np.cumsum([setup.transient, setup.sustained, setup.adapting])
    kinds = np.searchsorted(edges, rng.random(setup.n_cells))
    rates[np.ix_(kinds == 1, during)] += setup.sustained_hz
    first = breaths[np.searchsorted(breaths, onsets)][(times[during] // _TRIAL_S).astype(int)]
    decay = np.exp(-(times[during] - first) / setup.adaptation_s)
    rates[np.ix_(kinds == 2, during)] += setup.peak_hz * decay
    reach = round(6 * setup.width_s / _STEP_S)
    for cell in np.flatnonzero(kinds == 0):
        peaks = breaths[smelt] + rng.uniform(*setup.latency_s)
        near = (peaks // _STEP_S).astype(int)[:, np.newaxis] + np.arange(-reach, reach + 1)
        lags = _STEP_S * (near + 0.5) - peaks[:, np.newaxis]
        bumps = setup.peak_hz * np.exp(-0.5 * (lags / setup.width_s) ** 2)
        np.add.at(rates[cell], near.clip(0, len(times) - 1), bumps)

    coords = {"cell": np.arange(setup.n_cells), "time": time_axis(len(times), 1 / _STEP_S)}
    traces = make("traces", {"trace": (("cell", "time"), rates)}, coords)
    fired = simulate_spikes(
        traces, spikes_per_burst=setup.spikes_per_burst, seed=int(rng.integers(2**31))
    )
    return {
        "spikes": fired.data["spikes"],
        "inhalations": make_table({"onset_s": breaths[:-1]}),
        "stimuli": make_table({"onset_s": onsets, "duration_s": np.full(len(onsets), _ODOUR_S)}),
    }


def _on_circle(cycles: Floats) -> Floats:
    return np.array([np.cos(2 * np.pi * cycles), np.sin(2 * np.pi * cycles)])


def _has_odour(inhalations_s: Floats | float) -> Bools | bool:
    return (inhalations_s - _ONSET_S) % _TRIAL_S < _ODOUR_S


def _inhalations(setup: Sniffing, rng: np.random.Generator) -> Floats:
    """Draw breaths until one begins after the recording's end."""
    times = [0.0]
    while times[-1] < _TRIAL_S * setup.n_trials:
        rate_hz = setup.sniffing_hz if _has_odour(times[-1]) else setup.breathing_hz
        times.append(times[-1] + rng.lognormal(0, _BREATH_CV) / rate_hz)
    return np.array(times)
