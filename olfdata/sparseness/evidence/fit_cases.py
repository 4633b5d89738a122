"""Whether a connectome with measured inputs is found to predict odours only when it does."""

from functools import partial

import numpy as np
import xarray as xr

from olfdata.core.results import warnings_of
from olfdata.core.topic.evidence import Case, Outcomes, at_least, at_most
from olfdata.sparseness.models.fitting import fit_network

_ODOURS, _INPUTS, _CELLS, _CLAWS = 12, 40, 400, 6
_FOUND = "predicts better than the mean"


def _fitted(seed: int, *, measured_inputs: int, related: bool) -> Outcomes:
    """Record other cells than were traced, driven by the measured odours or by unrelated ones."""
    rng = np.random.default_rng(seed)
    traced, recorded = rng.multinomial(_CLAWS, np.full(_INPUTS, 1 / _INPUTS), (2, _CELLS))
    strengths = rng.lognormal(0, 0.4, (2, _ODOURS, 1))
    patterns, others = strengths * rng.exponential(size=(2, _ODOURS, _INPUTS))
    summed = (patterns if related else others) @ recorded.T
    summed -= 0.5 * summed.mean(axis=1, keepdims=True)
    fired = xr.DataArray(1.0 * (summed > np.quantile(summed, 0.9)), dims=("trial", "cell"))
    result = fit_network(patterns[:, :measured_inputs], traced, fired, shuffles=99, seed=seed)
    found = float(result["skill"]) > 0 and float(result["p_value"]) <= 0.05
    return {_FOUND: found, "any warning": bool(warnings_of(result))}


CASES = [
    Case(
        "connectome fitted to the inputs of other odours",
        partial(_fitted, measured_inputs=_INPUTS, related=False),
        [at_most(_FOUND, 0.05)],
        quick=20,
    ),
    Case(
        "connectome fitted to half of its inputs",
        partial(_fitted, measured_inputs=_INPUTS // 2, related=True),
        [at_least(_FOUND, 0.8), at_most("any warning", 0.1)],
        quick=8,
    ),
]
