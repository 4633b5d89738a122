"""The sparseness analysis with its intervals, on a large imaging experiment."""

import functools

from benchmarks.job import Job
from olfdata import sparseness


def prepare(folder, n_cells=1000):
    simulation = sparseness.simulate_responses(n_cells=n_cells, n_stimuli=50, seed=0)
    return simulation.data["responses"]


def ours(responses):
    return sparseness.estimate(responses, preset="locust", seed=0)


JOBS = [
    Job(
        "sparseness, 1,000 cells, 50 odours, 6 repeats",
        prepare,
        ours,
        limit_s=2,
        tenfold=functools.partial(prepare, n_cells=10_000),
    )
]
