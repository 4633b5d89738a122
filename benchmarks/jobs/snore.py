"""The steady state of a threshold-linear network, and the analysis of its patterns."""

import functools

import numpy as np

from benchmarks.job import Job, Peer
from olfdata import decorrelation

RESIDUAL = 1e-6


def prepare(folder, n_cells=10_000):
    correlations = np.where(np.eye(16), 1, 0.7)
    inputs = decorrelation.normal_stimuli(correlations, n_cells=n_cells, mean=3, seed=0)
    return inputs, decorrelation.draw_wiring(n_cells, fan_in=20, weight=0.2, seed=1)


def ours(given):
    return decorrelation.steady_state(*given, tolerance=RESIDUAL)


def velocity(state, drive, weights):
    change = weights @ np.maximum(state, 0)
    change += drive
    change -= state
    return change


def iterate(given):
    """Damped iteration of all stimuli at once. A step of 0.5 is about the fastest here."""
    drive, weights = np.ascontiguousarray(given[0].T), given[1]
    state = np.zeros_like(drive)
    while np.abs(change := velocity(state, drive, weights)).max() > RESIDUAL:
        change *= 0.5
        state += change
    return state.T


def integrate(given):
    """All stimuli as one system. Looser tolerances never bring the residual low enough."""
    from scipy.integrate import solve_ivp

    drive, weights = np.ascontiguousarray(given[0].T), given[1]

    def derivative(time, state):
        return velocity(state.reshape(drive.shape), drive, weights).ravel()

    def settled(time, state):
        return np.abs(derivative(time, state)).max() - RESIDUAL

    settled.terminal = True
    start = np.zeros(drive.size)
    solution = solve_ivp(
        derivative, (0, 500), start, events=settled, t_eval=[], rtol=1e-7, atol=1e-8
    )
    return solution.y_events[0][0].reshape(drive.shape).T


def check(given, found, theirs):
    for state in (found, theirs):
        assert np.abs(velocity(state.T, given[0].T, given[1])).max() <= 1.001 * RESIDUAL
    np.testing.assert_allclose(found, theirs, atol=1e-4)


def prepare_responses(folder, n_cells=1_000):
    data = decorrelation.simulate_snore(n_cells=n_cells, repeats=5, noise_sd=0.3, seed=0).data
    return data["inputs"], data["outputs"]


def measure(given):
    return float(decorrelation.measure(*given, paired=True, seed=0)["decorrelation"])


JOBS = [
    Job(
        "SNORE steady state, 10,000 cells, fan-in 20, 16 stimuli",
        prepare,
        ours,
        [
            Peer("scipy solve_ivp", integrate, check, target=25),
            Peer("batched scipy.sparse iteration", iterate, check, target=3),
        ],
        tenfold=functools.partial(prepare, n_cells=100_000),
    ),
    Job(
        "decorrelation, 1,000 cells, 16 stimuli, 5 repeats",
        prepare_responses,
        measure,
        limit_s=2,
        tenfold=functools.partial(prepare_responses, n_cells=10_000),
    ),
]
