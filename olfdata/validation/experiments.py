"""Running many simulated experiments, with the same outcome on any number of cores."""

import functools
import multiprocessing
import os
import signal
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from olfdata.core.checks import check_count
from olfdata.core.errors import collect_warnings
from olfdata.core.kernels import blocks
from olfdata.core.progress import hide_progress, progress

Outcome = TypeVar("Outcome")

_EXPERIMENTS_PER_TASK = 10


def repeat_experiments(
    jobs: Sequence[tuple[Callable[[int], Outcome], Sequence[int]]], description: str, workers: int
) -> list[list[Outcome]]:
    """Run each job's experiment once for each of its seeds, in `workers` processes."""
    check_count("workers", workers)
    tasks = [
        (index, experiment, seeds[block])
        for index, (experiment, seeds) in enumerate(jobs)
        for block in blocks(len(seeds), _EXPERIMENTS_PER_TASK)
    ]
    indices, experiments, seed_blocks = zip(*tasks, strict=True)
    outcomes: list[list[Outcome]] = [[] for _ in jobs]
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(workers, context, _start_worker) if workers > 1 else None
    try:
        with progress(description, sum(map(len, seed_blocks))) as advance:
            finished = (pool.map if pool else map)(_run_quietly, experiments, seed_blocks)
            for index, block in zip(indices, finished, strict=True):
                outcomes[index] += block
                advance(len(block))
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
    return outcomes


def _start_worker() -> None:
    import numba

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles an interrupt
    os.environ["NUMBA_NUM_THREADS"] = "1"
    numba.config.reload_config()


@functools.cache
def _thread_pools() -> ThreadpoolController:
    """Find the BLAS libraries once, since the search is slow."""
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)

    return ThreadpoolController()


def _run_quietly(experiment: Callable[[int], Outcome], seeds: Sequence[int]) -> list[Outcome]:
    # One BLAS thread, since the order of a threaded sum changes its last digits.
    with collect_warnings(mute=True), hide_progress(), _thread_pools().limit(limits=1):
        return [experiment(seed) for seed in seeds]
