"""From files to the blockiness of a mixture series, and from a simulated series to files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from olfdata.batch.reader import Reader
from olfdata.batch.responses import load_responses, take_loading_options
from olfdata.core.checks import check_choice
from olfdata.core.csv_text import write_csv
from olfdata.core.errors import InputError
from olfdata.core.responses import split_animals
from olfdata.core.seeds import spawn_seeds
from olfdata.core.tables import as_frame
from olfdata.morphing import blockiness, simulate_series
from olfdata.synthetic import (
    simulate_calcium,
    simulate_session,
    simulate_spikes,
    write_phy,
    write_suite2p,
)

# The spans, in seconds from onset, in which to measure the recordings of `write_recording`.
BASELINE_S, WINDOW_S = (-1.0, 0.0), (0.0, 1.0)
# Unit normal responses become 24 ± 6 Hz: clipping at zero would bend a linear series.
_MEAN_RESPONSE_HZ, _RESPONSE_SD_HZ = 24.0, 6.0


def analyse(
    path: Path | Sequence[Path], reader: Reader, *, seed: int | None = None, **options: Any
) -> tuple[xr.Dataset, dict[str, xr.Dataset]]:
    """Analyse the responses, traces or spikes in one file, or in one for each animal.

    The options are those of `load_responses` and of `blockiness`. Responses that were measured
    from a recording are returned beside the result.
    """
    loading = take_loading_options(options)
    responses = load_responses(path, reader, **loading)
    # Named stimuli also give the order in which `ratios` is meant.
    result = blockiness(responses, stimuli=loading.get("stimuli"), seed=seed, **options)
    return result, {"responses": responses} if "preparation" in responses.attrs else {}


def write_recording(
    folder: Path, raw: str = "traces", **options: Any
) -> tuple[xr.Dataset, dict[str, str]]:
    """Write `simulate_series` as Suite2p "traces" or Phy "spikes", with a stimulus table.

    Returns the truth, and the names of the files as "recording" and "stimuli". With several
    animals, each has a folder of its own, and the keys are numbered from 1.
    """
    check_choice("raw", raw, ("traces", "spikes"))
    if options.get("missing_fraction"):
        raise InputError(
            "A recording has every cell in every trial. Leave out `missing_fraction=`."
        )
    data, truth = simulate_series(**options)
    names = {}
    for number, (animal, responses) in enumerate(split_animals(data["responses"]).items(), 1):
        seeds = spawn_seeds(truth.attrs["seed"], 3, label=animal)
        recording = _write_session(responses, folder / animal, raw, seeds)
        for key, name in (("recording", recording), ("stimuli", "stimuli.csv")):
            names[f"{key}{number if animal else ''}"] = (Path(animal) / name).as_posix()
    return truth, names


def _write_session(responses: xr.Dataset, folder: Path, raw: str, seeds: list[int]) -> str:
    rates_hz = _MEAN_RESPONSE_HZ + _RESPONSE_SD_HZ * responses["response"]
    session = simulate_session(rates_hz, interval_s=5.0, drift=0.1, seed=seeds[0]).data
    spikes = simulate_spikes(session["rates"], seed=seeds[1]).data["spikes"]
    folder.mkdir(parents=True, exist_ok=True)
    write_csv(as_frame(session["stimuli"], "stimuli"), folder / "stimuli.csv")
    if raw == "spikes":
        write_phy(spikes, folder / "phy")
        return "phy"
    calcium = simulate_calcium(spikes, rate_hz=5.0, dff_per_spike=0.1, drift=0.02, seed=seeds[2])
    write_suite2p(calcium.data["traces"], folder / "suite2p")
    return "suite2p"
