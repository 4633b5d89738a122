"""A simulated session of stimuli, written as a rig's software would leave it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from olfdata import synthetic
from olfdata.core.checks import check_choice
from olfdata.core.seeds import spawn_seeds
from olfdata.tables.csv_text import write_csv
from olfdata.tables.schemas import as_frame

_FOLDERS = {"traces": "suite2p", "spikes": "phy"}
_FRAME_RATE_HZ = 5.0
_SYNC_BOARD: dict[str, Any] = {"offset_s": 13, "drift_ppm": 40, "rate_hz": 250}


def write_session(
    responses_hz: xr.Dataset | xr.DataArray,
    folder: Path,
    raw: str,
    *,
    session: Mapping[str, Any],
    calcium: Mapping[str, Any],
    seed: int,
    label: str = "",
) -> dict[str, str]:
    """Write true responses as Suite2p "traces" or Phy "spikes", with a table of stimuli.

    `session` and `calcium` are options of `simulate_session` and `simulate_calcium`. Sessions of
    one seed need different labels. Returns the names of "recording" and "stimuli" in the folder.
    Traces also get the "sync" lines of a board that started early, and the "labels" in order.
    """
    check_choice("raw", raw, _FOLDERS)
    names = {"recording": _FOLDERS[raw], "stimuli": "stimuli.csv"}
    seeds = spawn_seeds(seed, 4, label=label)
    timed = synthetic.simulate_session(responses_hz, seed=seeds[0], **session).data
    spikes = synthetic.simulate_spikes(timed["rates"], seed=seeds[1]).data["spikes"]
    folder.mkdir(parents=True, exist_ok=True)
    write_csv(as_frame(timed["stimuli"], "stimuli"), folder / names["stimuli"])
    if raw == "spikes":
        synthetic.write_phy(spikes, folder / names["recording"])
        return names
    imaged = synthetic.simulate_calcium(spikes, rate_hz=_FRAME_RATE_HZ, seed=seeds[2], **calcium)
    traces = imaged.data["traces"]
    synthetic.write_suite2p(traces, folder / names["recording"])
    rig = synthetic.simulate_sync(traces, timed["stimuli"], seed=seeds[3], **_SYNC_BOARD).data
    names |= {"sync": "Episode001.h5", "labels": "order.csv"}
    synthetic.write_thorsync(rig["sync"], folder / names["sync"])
    write_csv(as_frame(rig["labels"], "labels"), folder / names["labels"])
    return names
