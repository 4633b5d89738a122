"""Times one contender in a process of its own, so that its peak memory is its own too."""

import importlib
import pickle
import resource
import sys
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.job import Timed

_ENOUGH_S, _LONG_S = 4.0, 20.0


class Measurement(NamedTuple):
    answer: Any
    first_s: float
    best_s: float
    peak_mb: float
    private_mb: float = 0.0


def measure(run, inputs, most_calls: int) -> Measurement:
    """Time the first call, which imports and compiles, and the best of all calls."""
    times, spent, answer = [], [], None
    while len(times) < most_calls and sum(spent[1:]) < _ENOUGH_S and sum(spent) < _LONG_S:
        answer = None  # or two answers would count towards the peak
        start = time.perf_counter()
        answer = run(inputs)
        spent.append(time.perf_counter() - start)
        times.append(answer.seconds if isinstance(answer, Timed) else spent[-1])
    answer = answer.answer if isinstance(answer, Timed) else answer
    return Measurement(answer, times[0], min(times), peak_mb())


def peak_mb() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage also counts the parent's memory
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main(module: str, index: str, peer: str, most_calls: str, inputs: str, output: str) -> None:
    warnings.simplefilter("ignore")
    job = importlib.import_module(module).JOBS[int(index)]
    run = job.ours if peer == "ours" else job.peers[int(peer)].run
    with Path(inputs).open("rb") as stream:
        measurement = measure(run, pickle.load(stream), int(most_calls))
    Path(output).write_bytes(pickle.dumps(tuple(measurement)))


if __name__ == "__main__":
    main(*sys.argv[1:])
