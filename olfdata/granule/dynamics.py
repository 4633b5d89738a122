"""The approach to balance after an odour's onset.

From rest, every granule potential is u = Wᵀv/ε, where v is the mitral rate filtered by the granule
cells' time constant. So only v, with one value for each mitral cell, has to be integrated.
"""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from olfdata.core.arrays import Floats
from olfdata.core.checks import check_positive, check_range
from olfdata.core.errors import ConvergenceError, InputError
from olfdata.core.intervals import quantity
from olfdata.core.kernels import kernel, map_threads
from olfdata.core.progress import progress
from olfdata.core.responses import ResponsesLike
from olfdata.core.results import recorded
from olfdata.granule.network import Network, WeightsLike, as_inputs, as_network

_STEPS_PER_CALL = 200
_MAX_STEPS = 1_000_000


@recorded
def time_course(
    inputs: ResponsesLike,
    weights: WeightsLike,
    times_s: ArrayLike,
    *,
    threshold: ArrayLike = 0.0,
    gain: float = 1.0,
    epsilon: float = 1.0,
    tau_s: float = 0.1,
    tolerance: float = 1e-7,
) -> xr.Dataset:
    """Follow the network from rest, after inputs that switch on at time 0.

    Granule cells obey τu̇ = -u + Wᵀr/ε and fire at a = g·max(u - θ, 0), while r = x - Wa.

    Parameters
    ----------
    inputs, weights, threshold, epsilon
        As for `steady_state`.
    times_s
        The rising times at which to report, from 0 on.
    gain
        The granule cells' gain g, which must be finite here.
    tau_s
        Their time constant τ.
    tolerance
        The error allowed in each adaptive step, as a share of the largest input.

    Returns
    -------
    xarray.Dataset
        `input` (stimulus, cell), `mitral` (stimulus, cell, time), and `lyapunov` and `n_active`
        (stimulus, time).
    """
    if gain == np.inf:
        raise InputError("At infinite gain the transient takes no time. Give a finite `gain=`.")
    network = as_network(weights, threshold, gain, epsilon)
    patterns = as_inputs(inputs, weights)
    check_positive(tau_s=tau_s)
    check_range("tolerance", tolerance, 1e-12, 0.1)
    check_range("times_s", times_s, 0)
    times = np.asarray(times_s, dtype=float)
    if times.ndim != 1 or not len(times) or np.any(np.diff(times) <= 0):
        raise InputError("`times_s=` must be a list of times in rising order.")

    with progress("Integrating", patterns.sizes["stimulus"] * len(times)) as advance:

        def follow(x: Floats) -> list[Floats]:
            course = _Course(network, np.array(x), tolerance)
            states = []
            for time in times / tau_s:
                states.append(course.at(time))
                advance(1)
            return [np.stack(series, axis=-1) for series in zip(*states, strict=True)]

        mitral, lyapunov, active = zip(*map_threads(follow, patterns.values), strict=True)
    variables = {
        "input": patterns,
        "mitral": quantity(mitral, "mitral response", dims=("stimulus", "cell", "time")),
        "lyapunov": quantity(lyapunov, "Lyapunov function", dims=("stimulus", "time")),
        "n_active": quantity(active, "active granule cells", dims=("stimulus", "time")),
    }
    return xr.Dataset(variables, {"time": quantity(times, "time from onset", "s", "time")})


class _Course:
    """One stimulus's state, advanced in calls short enough to be interrupted."""

    def __init__(self, network: Network, x: Floats, tolerance: float) -> None:
        self._network, self._x = network, x
        self._model = (*network.columns, network.threshold, network.gain, network.epsilon, x)
        self._allowed = tolerance * (float(np.abs(x).max()) or 1.0)
        self._filtered, self._granule = np.zeros(len(x)), np.zeros(len(network.threshold))
        self._time, self._step, self._calls = 0.0, 1e-4, 0

    def at(self, time: float) -> tuple[Floats, Floats, Any]:
        """Advance to a time; return mitral rates, the Lyapunov function and the active cells."""
        while self._time < time:
            self._time, self._step = _advance(
                self._model,
                self._filtered,
                self._granule,
                self._time,
                time,
                self._step,
                self._allowed,
            )
            self._calls += self._time < time
            if self._calls * _STEPS_PER_CALL > _MAX_STEPS:
                raise ConvergenceError(
                    f"The dynamics are too fast to follow in {_MAX_STEPS:,} steps. Lower `gain=`, "
                    "or use steady_state for their end point."
                )
        mitral = _slope(self._model, self._filtered, self._granule) + self._filtered
        return mitral, self._network.lyapunov(mitral, self._granule), np.sum(self._granule > 0)


@kernel(fastmath={"reassoc", "contract"})
def _slope(model: Any, filtered: Floats, granule: Floats) -> Floats:
    """Return r - v, the rate of change of the filtered mitral rates, and write granule rates."""
    starts, rows, values, threshold, gain, epsilon, x = model
    slope: Floats = x - filtered
    for cell in range(len(granule)):
        drive = 0.0
        for k in range(starts[cell], starts[cell + 1]):
            drive += values[k] * filtered[rows[k]]
        granule[cell] = gain * max(drive / epsilon - threshold[cell], 0.0)
        if granule[cell] > 0:
            for k in range(starts[cell], starts[cell + 1]):
                slope[rows[k]] -= values[k] * granule[cell]
    return slope


@kernel
def _advance(
    model: Any,
    filtered: Floats,
    granule: Floats,
    time: float,
    stop: float,
    step: float,
    allowed: float,
) -> tuple[float, float]:
    """Take Bogacki–Shampine steps towards `stop`. Return the time reached and the next step."""
    first = _slope(model, filtered, granule)
    for _ in range(_STEPS_PER_CALL):
        h = min(step, stop - time)
        second = _slope(model, filtered + 0.5 * h * first, granule)
        third = _slope(model, filtered + 0.75 * h * second, granule)
        proposal = filtered + h * (2 * first + 3 * second + 4 * third) / 9
        last = _slope(model, proposal, granule)
        # The error is judged in the slopes too, where a high gain magnifies it.
        error = 1e-300
        for m in range(len(filtered)):
            deviation = -5 * first[m] / 72 + second[m] / 12 + third[m] / 9 - last[m] / 8
            error = max(error, abs(deviation) * max(h, 0.01))
        if error <= allowed:
            for m in range(len(filtered)):
                filtered[m] = proposal[m]
            if h == stop - time:
                return stop, step
            time, first = time + h, last
        step = h * min(4.0, max(0.2, 0.8 * (allowed / error) ** (1 / 3)))
    return time, step
