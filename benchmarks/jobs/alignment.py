"""Spikes of 300 units over an hour at 8 Hz, aligned to 1,000 trials of 150 bins."""

import functools
import time

import numpy as np
import pandas as pd

from benchmarks.job import Job, Peer, Timed
from olfdata import signals
from olfdata.core.kinds import make_spikes

UNITS, RATE_HZ, TRIAL_S = 300, 8, 3.6
WINDOW_S, BIN_S = (-1.0, 2.0), 0.02


def prepare(folder, trials=1000):
    rng = np.random.default_rng(0)
    duration_s = trials * TRIAL_S
    count = round(UNITS * RATE_HZ * duration_s)
    times, cells = rng.uniform(0, duration_s, count), rng.integers(UNITS, size=count)
    spikes = make_spikes(times, cells, start_s=0.0, stop_s=duration_s)
    return spikes, pd.DataFrame({"onset_s": 1.2 + TRIAL_S * np.arange(trials)})


def ours(inputs):
    return signals.align(*inputs, window_s=WINDOW_S, bin_s=BIN_S)["response"].values


def with_pynapple(inputs):
    import pynapple as nap

    spikes, stimuli = inputs
    trains = pd.Series(spikes["spike_time"].values).groupby(spikes["spike_cell"].values)
    support = nap.IntervalSet(0, spikes.attrs["stop_s"])
    group = nap.TsGroup({unit: nap.Ts(train.to_numpy()) for unit, train in trains}, support)
    trials = nap.IntervalSet(*(stimuli["onset_s"].to_numpy() + edge for edge in WINDOW_S))
    # Converting to pynapple's own objects is loading, not aligning.
    start = time.perf_counter()
    counts = nap.build_tensor(group, trials, bin_size=BIN_S)
    return Timed(counts, time.perf_counter() - start)


def check(inputs, rates, counts):
    different = np.rint(rates * BIN_S) != counts.transpose(1, 0, 2)
    # The two round a spike within a nanosecond of an edge differently.
    assert different.mean() < 1e-6, f"{different.sum()} bins differ"


JOBS = [
    Job(
        "align 300 units × 1 h × 8 Hz to 1,000 trials of 150 bins",
        prepare,
        ours,
        [Peer("pynapple build_tensor", with_pynapple, check, target=15)],
        tenfold=functools.partial(prepare, trials=10_000),
    )
]
