"""The steady state in which granule cells balance the mitral cells' input."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from olfdata.core.arrays import Floats, Ints
from olfdata.core.checks import check_range
from olfdata.core.intervals import quantity
from olfdata.core.patterns import pattern_correlations
from olfdata.core.results import recorded
from olfdata.granule.models.network import WeightsLike, as_inputs, as_network
from olfdata.granule.models.solver import solve
from olfdata.tables.responses import ResponsesLike

CLASSES = {1: "only excited", 2: "excited and inhibited", 3: "only inhibited", 4: "untouched"}
# Rates below this share of the largest input are the solver's own error.
_NEGLIGIBLE = 1e-6


@recorded
def steady_state(
    inputs: ResponsesLike,
    weights: WeightsLike,
    *,
    threshold: ArrayLike = 0.0,
    gain: float = np.inf,
    epsilon: float = 1.0,
    tolerance: float = 1e-9,
) -> xr.Dataset:
    """Find the rates at which mitral and granule cells settle, for any number of odours.

    Mitral cells respond with r = x - Wa, and the granule rates a ≥ 0 minimise the Lyapunov
    function ‖r‖²/(2ε) + Σ(θa + a²/(2g)). All rates are in the units of the input.

    Parameters
    ----------
    inputs
        Receptor input x as (stimulus, cell), or one pattern, or responses, which are averaged
        by stimulus.
    weights
        Non-negative weights W (mitral, granule): dense, sparse, or the `connectivity` kind.
    threshold
        θ, for all granule cells or for each. High is the anaesthetised state and low the awake
        one; differences between cells stand for cortical feedback.
    gain
        The granule cells' gain g. The paper's form is the limit of infinite gain.
    epsilon
        The strength ε of inhibitory synapses relative to their reciprocal excitatory ones.
    tolerance
        The largest violation of optimality to accept, as a share of the largest input.

    Returns
    -------
    xarray.Dataset
        `input`, `mitral` and `mitral_class` (stimulus, cell), where the classes are 1 only
        excited, 2 excited and inhibited, 3 only inhibited and 4 untouched; `granule` (stimulus,
        granule_cell), which need not be unique at infinite gain; `n_active`, `lyapunov` and the
        remaining `violation` (stimulus); `input_correlation` and `mitral_correlation` (stimulus,
        other_stimulus).
    """
    check_range("tolerance", tolerance, 1e-13, 0.1)
    network = as_network(weights, threshold, gain, epsilon)
    patterns = as_inputs(inputs, weights)
    x = patterns.values
    mitral, granule, violation = solve(network, x, tolerance)
    # What perfect balance leaves is rounding, and has no correlation with anything.
    vanished = np.abs(mitral).max(axis=1) <= _NEGLIGIBLE * np.abs(x).max(axis=1)
    correlation = pattern_correlations(np.where(vanished[:, np.newaxis], 0, mitral))
    cells, pairs = ("stimulus", "cell"), ("stimulus", "other_stimulus")
    variables = {
        "input": patterns,
        "mitral": quantity(mitral, "mitral response", dims=cells),
        "mitral_class": quantity(classify(x, x - mitral), "class of mitral cell", dims=cells),
        "granule": quantity(granule, "granule rate", dims=("stimulus", "granule_cell")),
        "threshold": quantity(network.threshold, "granule threshold", dims="granule_cell"),
        "n_active": quantity((granule > 0).sum(axis=1), "active granule cells", dims="stimulus"),
        "lyapunov": quantity(
            network.lyapunov(mitral, granule), "Lyapunov function", dims="stimulus"
        ),
        "violation": quantity(violation, "violation of optimality", dims="stimulus"),
        "input_correlation": quantity(pattern_correlations(x), "input correlation", dims=pairs),
        "mitral_correlation": quantity(correlation, "mitral correlation", dims=pairs),
    }
    return xr.Dataset(variables, {"other_stimulus": patterns["stimulus"].values})


def classify(excitation: Floats, inhibition: Floats) -> Ints:
    """Number each (stimulus, cell) by its class in `CLASSES`."""
    negligible = _NEGLIGIBLE * np.abs(excitation).max(axis=1, keepdims=True)
    inhibited = inhibition > negligible
    return np.asarray(np.where(excitation > negligible, 1 + inhibited, 4 - inhibited))
