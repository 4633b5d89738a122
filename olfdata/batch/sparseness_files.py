"""A simulated sparseness experiment, written as a rig's software would leave it."""

from pathlib import Path
from typing import Any

import xarray as xr

from olfdata import synthetic
from olfdata.core.checks import check_choice
from olfdata.core.seeds import ensure_seed, spawn_seeds
from olfdata.report.folder import write_data
from olfdata.sparseness import simulate_responses

# The spans, in seconds from onset, that suit each kind of recording.
BASELINE_S = (-2.0, 0.0)
WINDOW_S = {"traces": (0.0, 1.5), "spikes": (0.0, 1.0)}


def write_recording(
    folder: Path,
    raw: str,
    *,
    response_hz: float = 12.0,
    baseline_hz: float = 0.5,
    interval_s: float = 8.0,
    drift: float = 0.2,
    seed: int | None = None,
    **experiment: Any,
) -> tuple[xr.Dataset, dict[str, str]]:
    """Write a Suite2p folder ("traces") or a Phy folder ("spikes"), and a table of stimuli.

    Responding cells fire `response_hz` above a drifting baseline for one second. `experiment`
    goes to `simulate_responses`. Returns its truth, and the names of "recording" and "stimuli".
    """
    check_choice("raw", raw, WINDOW_S)
    seed = ensure_seed(seed)
    seeds = spawn_seeds(seed, 3)
    rates, truth = simulate_responses(amplitude=response_hz, noise_sd=0, seed=seed, **experiment)
    session = synthetic.simulate_session(
        rates["responses"],
        baseline_hz=baseline_hz,
        interval_s=interval_s,
        drift=drift,
        seed=seeds[0],
    ).data
    spikes = synthetic.simulate_spikes(session["rates"], seed=seeds[1]).data["spikes"]
    recording = "suite2p" if raw == "traces" else "phy"
    if raw == "traces":
        calcium = synthetic.simulate_calcium(spikes, rate_hz=5, drift=drift / 4, seed=seeds[2])
        synthetic.write_suite2p(calcium.data["traces"], folder / recording)
    else:
        synthetic.write_phy(spikes, folder / recording)
    stimuli = write_data(session["stimuli"], folder, "stimuli")
    return truth, {"recording": recording, "stimuli": stimuli}
