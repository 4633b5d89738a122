"""The minimum of the Lyapunov function, found among few granule cells and verified on all.

Times ε, the function is ½‖x - Wa‖² + cost·a + ½·ridge·‖a‖², with cost = εθ and ridge = ε/g.
"""

from typing import Any, NamedTuple

import numpy as np

from olfdata.core.arrays import Floats, Ints
from olfdata.core.errors import ConvergenceError
from olfdata.core.kernels import kernel, map_threads
from olfdata.core.progress import progress
from olfdata.granule.models.network import Network

_NEWCOMERS = 100
_SWEEPS = 1000
_ROUNDS = 200
# While cells are still joining, the working set is solved only to this share of the violation.
_FORCING = 0.03


class Solution(NamedTuple):
    """Rates (stimulus, cell) of each kind, and how far each stimulus's are from optimal."""

    mitral: Floats
    granule: Floats
    violation: Floats


def solve(
    network: Network, inputs: Floats, tolerance: float, start: Floats | None = None
) -> Solution:
    """Find the steady state for each input (stimulus, mitral), optionally from a nearby one."""
    problem = _Problem(network)
    granule = np.zeros((len(inputs), network.weights.shape[1])) if start is None else start.copy()
    with progress("Finding steady states", len(inputs)) as advance:

        def minimise(stimulus: int) -> tuple[Floats, float]:
            found = problem.minimise(np.array(inputs[stimulus]), granule[stimulus], tolerance)
            advance(1)
            return found

        mitral, violation = zip(*map_threads(minimise, range(len(inputs))), strict=True)
    return Solution(np.array(mitral), granule, np.array(violation))


class _Problem:
    def __init__(self, network: Network) -> None:
        self.weights, self.columns = network.weights, network.columns
        self.cost, self.ridge = network.epsilon * network.threshold, network.epsilon / network.gain
        curvature = self.weights.power(2).sum(axis=0) + self.ridge
        self.length = np.sqrt(np.where(curvature > 0, curvature, 1))

    def minimise(self, x: Floats, rates: Floats, tolerance: float) -> tuple[Floats, float]:
        """Move `rates` to the minimum. Return the mitral rates, and the violation that is left."""
        scale, exact = float(np.abs(x).max()) or 1.0, False
        for _ in range(_ROUNDS):
            residual, push = _optimality(*self.columns, self.cost, self.ridge, x, rates)
            push /= self.length * scale
            active = np.flatnonzero(rates)
            violation = max(push.max(), -push[active].min(initial=0))
            # Without the ridge, surplus cells are redundant, and the exact step drops them.
            surplus = not self.ridge and len(active) > len(x)
            if violation <= tolerance and not surplus:
                return residual, float(violation)
            push[active] = 0
            newcomers = np.flatnonzero(push > tolerance)
            if len(newcomers) > (room := max(_NEWCOMERS, len(active))):
                newcomers = newcomers[np.argpartition(push[newcomers], -room)[-room:]]
            working = np.sort(np.concatenate([active, newcomers]))
            if exact or violation <= tolerance:
                rates[working] = self._solve_exactly(x, working)
                continue
            share = _FORCING if len(newcomers) > len(active) // 20 else _FORCING**2
            goal = scale * max(share * violation, tolerance / 4)
            parameters = self.cost, self.ridge, self.length
            exact = not _descend(*self.columns, *parameters, working, goal, rates, residual)
        raise ConvergenceError(
            f"The steady state was not reached: optimality is violated by {violation:.2g} of the "
            "largest input. Raise `tolerance=`, or lower `gain=`."
        )

    def _solve_exactly(self, x: Floats, working: Ints) -> Floats:
        """Solve for the working set where descent crawls, as nearly dependent cells make it do.

        The dual is a least-distance problem, which Lawson and Hanson reduce to plain NNLS.
        """
        from scipy.optimize import nnls

        size = np.linalg.norm(x) or 1.0
        columns = self.weights[:, working].toarray()
        drive = (x @ columns - self.cost[working]) / size
        rows = [columns, np.sqrt(self.ridge) * np.eye(len(working))] if self.ridge else [columns]
        system = np.vstack([*rows, drive]) / self.length[working]
        target = np.append(np.zeros(len(system) - 1), 1)
        dual = nnls(system, target, maxiter=30 * len(working))[0] / self.length[working]
        return np.asarray(size * dual / (1 - drive @ dual))


@kernel(fastmath={"reassoc", "contract"})
def _optimality(
    starts: Any, rows: Any, values: Floats, cost: Floats, ridge: float, x: Floats, rates: Floats
) -> tuple[Floats, Floats]:
    """Return the mitral rates, computed afresh, and the downhill slope for each granule cell."""
    residual, push = x.copy(), np.empty(len(rates))
    for cell in range(len(rates)):
        if rates[cell] > 0:
            for k in range(starts[cell], starts[cell + 1]):
                residual[rows[k]] -= values[k] * rates[cell]
    for cell in range(len(rates)):
        drive = 0.0
        for k in range(starts[cell], starts[cell + 1]):
            drive += values[k] * residual[rows[k]]
        push[cell] = drive - cost[cell] - ridge * rates[cell]
    return residual, push


@kernel(fastmath={"reassoc", "contract"})
def _descend(
    starts: Any,
    rows: Any,
    values: Floats,
    cost: Floats,
    ridge: float,
    length: Floats,
    working: Ints,
    goal: float,
    rates: Floats,
    residual: Floats,
) -> bool:
    """Minimise over one working cell after another. Tell whether the steps fell to the goal."""
    for _ in range(_SWEEPS):
        largest = 0.0
        for cell in working:
            drive = 0.0
            for k in range(starts[cell], starts[cell + 1]):
                drive += values[k] * residual[rows[k]]
            push = drive - cost[cell] - ridge * rates[cell]
            step = max(push / length[cell] ** 2, -rates[cell])
            if step != 0:
                rates[cell] += step
                for k in range(starts[cell], starts[cell + 1]):
                    residual[rows[k]] -= values[k] * step
                largest = max(largest, abs(step) * length[cell])
        if largest <= goal:
            return True
    return False
