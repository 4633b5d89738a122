"""The CUBA network of Brette et al. (2007), with 1 ms delays, against Brian2.

Brian2 runs in a Python of its own, 3.12 or newer, named by the variable BRIAN2_PYTHON. Only its
simulation loop is timed; our time includes drawing the wiring and labelling the spikes. The peer's
peak memory is that of the process that waits for Brian2, and says nothing about Brian2.
"""

import functools
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.job import Job, Peer, Timed

SEEDS = range(10)
DURATION_S = 1.0
SCRIPT = Path(__file__).parents[1] / "cuba_brian2.py"


def prepare(folder: Path) -> tuple[Path, float]:
    if "BRIAN2_PYTHON" not in os.environ:
        print("Set BRIAN2_PYTHON to a Python with Brian2 to compare with it.", file=sys.stderr)
    return folder, DURATION_S


def rate_hz(seed: int, duration_s: float) -> float:
    from olfdata.spiking import Current, Network

    network, rng = Network(), np.random.default_rng(seed)
    sizes = {"excitatory": 3200, "inhibitory": 800}
    cell = {"rest_mv": -49, "threshold_mv": -50, "reset_mv": -60, "refractory_s": 0.005}
    for name, count in sizes.items():
        network.add_cells(name, count, tau_s=0.02, initial_mv=rng.uniform(-60, -50, count), **cell)
    for post in sizes:
        for pre, decay_s, weight in (("excitatory", 0.005, 1.62), ("inhibitory", 0.01, -9.0)):
            synapse = Current(decay_s=decay_s)
            network.connect(pre, post, synapse, weight=weight, delay_s=0.001, probability=0.02)
    return network.run(duration_s, seed=seed).spikes.sizes["spike"] / 4000 / duration_s


def ours(inputs) -> list[float]:
    return [rate_hz(seed, inputs[1]) for seed in SEEDS]


def brian2(step_ms: float, inputs) -> Timed:
    folder, duration_s = inputs
    arguments = [SCRIPT, folder / "brian2", step_ms, duration_s, *SEEDS]
    command = [os.environ["BRIAN2_PYTHON"], *map(str, arguments)]
    answer = json.loads(subprocess.check_output(command).splitlines()[-1])
    return Timed(answer["rates_hz"], sum(answer["seconds"]))


def check(inputs, our_rates, their_rates) -> None:
    rates = np.array([our_rates, their_rates])
    means, spreads = rates.mean(axis=1), rates.std(axis=1, ddof=1)
    report = (
        f"CUBA rate over {len(SEEDS)} seeds: {means[0]:.2f} Hz (SD {spreads[0]:.2f}); "
        f"Brian2 {means[1]:.2f} Hz (SD {spreads[1]:.2f})"
    )
    print(report, file=sys.stderr)
    assert abs(means[0] - means[1]) < np.sqrt(np.mean(spreads**2)), report


PEERS = [
    Peer(
        f"Brian2 C++ standalone, {step_ms} ms",
        functools.partial(brian2, step_ms),
        check,
        target,
        external=True,
    )
    for step_ms, target in ((0.01, 1.5), (0.1, None))
]
JOBS = [
    Job(
        f"CUBA network, 4,000 cells, {len(SEEDS)} runs of {DURATION_S:g} s",
        prepare,
        ours,
        PEERS if "BRIAN2_PYTHON" in os.environ else (),
    )
]
