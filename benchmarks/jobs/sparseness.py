"""The sparseness analysis with its intervals, on a large imaging experiment."""

import functools

import numpy as np
import pandas as pd

from benchmarks.job import Job
from olfdata import analyse, sparseness


def prepare(folder, n_cells=1000):
    simulation = sparseness.simulate_responses(n_cells=n_cells, n_stimuli=50, seed=0)
    return simulation.data["responses"]


def ours(responses):
    return sparseness.estimate(responses, preset="locust", seed=0)


def prepare_suite2p(folder, n_cells=10_000, frames=30_000):
    """Write the arrays a few rows at a time: each is 1.2 GB."""
    rng, plane = np.random.default_rng(0), folder / "suite2p/plane0"
    plane.mkdir(parents=True, exist_ok=True)
    onsets = np.arange(150, frames - 150, 300)
    odours = np.arange(len(onsets)) % 10
    evoked = np.zeros((10, frames), np.float32)
    evoked[odours[:, None], onsets[:, None] + np.arange(45)] = 30
    noise = 10 * rng.standard_normal(2 * frames * 100, np.float32)
    for name, level in (("F", 300), ("Fneu", 100), ("spks", 0)):
        rows = np.lib.format.open_memmap(plane / f"{name}.npy", "w+", "f4", (n_cells, frames))
        for row, start in zip(rows, rng.integers(len(noise) - frames, size=n_cells), strict=True):
            tuning = (rng.random(10) < 0.1 * (name == "F")).astype(np.float32)
            row[:] = level + noise[start : start + frames] + tuning @ evoked
    np.save(plane / "iscell.npy", np.column_stack([np.arange(n_cells) % 20 > 0] * 2).astype(float))
    np.save(plane / "ops.npy", {"fs": 30.0, "nplanes": 1, "Ly": 512, "Lx": 512})
    table = pd.DataFrame({"onset_s": onsets / 30, "stimulus": [f"odour {n}" for n in odours]})
    table.to_csv(folder / "stimuli.csv", index=False)
    return folder


def from_suite2p(folder):
    spans = {"baseline_s": (-2, 0), "window_s": (0, 1.5)}
    return analyse("sparseness", folder / "suite2p", stimulus_table=folder / "stimuli.csv", **spans)


JOBS = [
    Job(
        "sparseness from Suite2p, 10,000 cells × 30,000 frames",
        prepare_suite2p,
        from_suite2p,
        limit_s=8,
        limit_private_mb=1000,
    ),
    Job(
        "sparseness, 1,000 cells, 50 odours, 6 repeats",
        prepare,
        ours,
        limit_s=2,
        tenfold=functools.partial(prepare, n_cells=10_000),
    ),
]
