"""Which of the locust's Kenyon cells fire, for many input states."""

import functools

import numpy as np

from benchmarks.job import Job, Peer
from olfdata import sparseness

THRESHOLD = 100


def prepare(folder, n_states=2000):
    rng = np.random.default_rng(0)
    wiring = rng.integers(0, 2, (50_000, 800), dtype=bool)
    states = rng.random((n_states, 800)) < 0.2
    # The peer gets its floats ready-made, whereas our time includes packing the bits.
    return wiring, states, wiring.astype(np.float32), states.astype(np.float32)


def ours(inputs):
    wiring, states, _, _ = inputs
    return sparseness.respond(wiring, states, threshold=THRESHOLD)


def matrix_product(inputs):
    _, _, wiring, states = inputs
    return states @ wiring.T >= THRESHOLD


def same_cells_fire(inputs, our_answer, peer_answer):
    assert our_answer.any()
    assert np.array_equal(our_answer, peer_answer)


JOBS = [
    Job(
        "Kenyon cells, 800 × 50,000, 2,000 states",
        prepare,
        ours,
        [Peer("NumPy float32 matrix product", matrix_product, same_cells_fire, target=10)],
        tenfold=functools.partial(prepare, n_states=20_000),
    )
]
