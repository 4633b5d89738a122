"""Write the sample recordings again, beside this file. Their sizes keep them under 8 MB."""

import shutil
from collections.abc import Callable
from pathlib import Path

import xarray as xr

from olfdata.core.storage import save
from olfdata.followers import regular_fields, simulate_followers
from olfdata.pipeline.analyses import followers_experiment, morphing, pathways, sparseness

from . import FOLDER

SEED = 1


def _followers(folder: Path) -> xr.Dataset:
    bulb = simulate_followers(
        regular_fields(9, planes_um=[10]), followers_per_trigger=170, seed=SEED
    )
    return followers_experiment.write_experiment(
        folder, bulb, interval_s=6, rate_hz=1, pixel_size_um=4, response_dff=1.0, photons_per_s=120
    )


def _pathways(folder: Path) -> xr.Dataset:
    truth, _ = pathways.write_recording(
        folder,
        field_um=(250, 250),
        interneurons=3,
        duration_s=300,
        rate_hz=4,
        group_rate_hz=0.12,
        participation=0.8,
        noise=0.04,
        seed=SEED,
    )
    return truth


def _blockiness(folder: Path) -> xr.Dataset:
    truth, _ = morphing.write_recording(folder, "traces", n_cells=39, noise_sd=0.5, seed=SEED)
    return truth


def _sparseness(folder: Path) -> xr.Dataset:
    truth, _ = sparseness.write_recording(
        folder,
        "spikes",
        n_cells=150,
        n_stimuli=12,
        repeats=6,
        fraction=0.05,
        interval_s=4,
        baseline_hz=0.5,
        seed=SEED,
    )
    return truth


_WRITERS: dict[str, Callable[[Path], xr.Dataset]] = {
    "followers": _followers,
    "pathways": _pathways,
    "blockiness": _blockiness,
    "sparseness": _sparseness,
}

if __name__ == "__main__":
    for name, write in _WRITERS.items():
        shutil.rmtree(FOLDER / name, ignore_errors=True)
        (FOLDER / name).mkdir()
        save(write(FOLDER / name), FOLDER / name / "truth.nc")
        print(f"Wrote {FOLDER / name}")
