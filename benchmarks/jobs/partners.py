"""Partners among 10 interneurons and 500 cells in 20 minutes of events, against elephant.

Elephant computes the tiling coefficient for 1,000 shifts of a few pairs, and its time is scaled
to all pairs. olfdata counts every shift of every segment, which includes far more than 1,000.
"""

from functools import partial

import numpy as np
import xarray as xr

import olfdata as od
from benchmarks.job import Job, Peer

RATE_HZ, FRAMES, WINDOW_FRAMES = 30, 36_000, 9
INTERNEURONS, CELLS, SHIFTS, PEER_PAIRS = 10, 500, 1000, 4


def prepare(folder, *, cells=CELLS):
    rng = np.random.default_rng(1)
    event = rng.random((INTERNEURONS + cells, FRAMES), np.float32) < 0.1 / RATE_HZ
    event[INTERNEURONS::2] |= event[0] & (rng.random((cells // 2, FRAMES), np.float32) < 0.5)
    event[:, :RATE_HZ] = event[:, -RATE_HZ:] = False
    variables = {"trace": event.astype(np.float32), "event": event}
    return xr.Dataset(
        {name: (("cell", "time"), values) for name, values in variables.items()},
        {"time": np.arange(FRAMES) / RATE_HZ},
    )


def ours(traces):
    return od.pathways.find_partners(
        traces, interneurons=range(INTERNEURONS), window_frames=WINDOW_FRAMES
    )


def with_elephant(traces):
    import quantities
    from elephant.spike_train_correlation import spike_time_tiling_coefficient
    from neo import SpikeTrain

    def train(frames):
        return SpikeTrain((np.sort(frames) + 0.5) / RATE_HZ, FRAMES / RATE_HZ, "s")

    events = [np.flatnonzero(row) for row in traces["event"].values[: INTERNEURONS + PEER_PAIRS]]
    # Shifting the interneuron lets every cell share its shifted trains.
    shifts = [0, *np.random.default_rng(1).integers(FRAMES, size=SHIFTS)]
    leaders = [train((events[0] + shift) % FRAMES) for shift in shifts]
    window = (WINDOW_FRAMES + 0.5) / RATE_HZ * quantities.s
    return np.array(
        [
            [spike_time_tiling_coefficient(leader, cell, window) for leader in leaders]
            for cell in map(train, events[INTERNEURONS:])
        ]
    )


def check(traces, found, coefficients):
    found = found.isel(interneuron=0, cell=slice(PEER_PAIRS))
    np.testing.assert_allclose(found["sttc"], coefficients[:, 0], atol=1e-4)
    p_values = (coefficients >= coefficients[:, :1]).mean(axis=1)
    np.testing.assert_array_equal(found["partner"], p_values < 0.003)


ELEPHANT = Peer("elephant", with_elephant, check, 1000, INTERNEURONS * CELLS / PEER_PAIRS)
JOBS = [
    Job(
        "partners: 10 × 500 cells, 20 min",
        prepare,
        ours,
        [ELEPHANT],
        tenfold=partial(prepare, cells=10 * CELLS),
    )
]
