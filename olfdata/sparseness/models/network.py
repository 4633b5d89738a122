"""Which cells of a feed-forward network fire, given its wiring and its inputs."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from olfdata.core.arrays import Bools
from olfdata.core.checks import check_range
from olfdata.core.errors import InputError, warn
from olfdata.core.kernels import blocks
from olfdata.core.kinds import as_kind, source_of
from olfdata.core.progress import track
from olfdata.sparseness.models import bits
from olfdata.tables.verdicts import negative_code

WiringLike: TypeAlias = "xr.Dataset | xr.DataArray | np.ndarray"
_BLOCK_VALUES = 2**23
# Sums of decimal weights land a rounding error short of a threshold that they equal.
_ROUNDING = 1e-12


def as_wiring(wiring: WiringLike) -> xr.DataArray:
    """Return checked weights (post, pre), from the `connectivity` kind or an array."""
    source = source_of(wiring, "the wiring")
    if isinstance(wiring, np.ndarray):
        if wiring.ndim != 2:
            raise InputError(f"Wiring must be a matrix (post, pre), not of shape {wiring.shape}.")
        wiring = xr.DataArray(wiring, dims=("post", "pre"))
    weights = as_kind(wiring, "connectivity")["weight"]
    if weights.dtype.kind not in "biuf" or weights.size == 0:
        raise InputError(f"{source} must hold numbers, for at least one cell and one input.")
    if weights.dtype.kind == "f" and not np.isfinite(weights.values).all():
        raise InputError(
            f"{source} has weights that were not measured (NaN). Write 0 where there is no "
            "synapse, or give a table of tested pairs with `pairs=`."
        )
    if doubt := negative_code(weights.values, source):
        warn(f"{doubt} Give a table of the tested pairs instead, with `pairs=`.")
    return weights


def respond(wiring: WiringLike, states: ArrayLike, *, threshold: ArrayLike) -> Bools:
    """Find the cells whose summed input reaches the threshold.

    Parameters
    ----------
    wiring
        Weights (post, pre), as the `connectivity` kind or an array.
    states
        Input activity (state, pre). Where it and the weights are all 0 or 1, they are packed into
        bits, which is many times faster.
    threshold
        One threshold, or one for each state, in units of weight × activity.

    Returns
    -------
    numpy.ndarray
        Whether each cell fires, as booleans (state, post).
    """
    weights, states = as_wiring(wiring).values, np.asarray(states)
    if states.ndim != 2 or states.shape[1] != weights.shape[1]:
        raise InputError(
            f"The wiring has {weights.shape[1]} inputs, so states must have the shape "
            f"(state, {weights.shape[1]}), not {states.shape}."
        )
    if states.dtype != bool:
        check_range("states", states)
    check_range("threshold", threshold)
    if np.shape(threshold) not in ((), (len(states),)):
        raise InputError(f"`threshold=` takes one number, or one for each of {len(states)} states.")
    thresholds = np.broadcast_to(threshold, len(states)).astype(float)
    if is_binary(weights) and is_binary(states):
        packed = bits.pack_wiring(weights.astype(bool, copy=False))
        return bits.fire(packed, len(weights), states.astype(bool, copy=False), thresholds)
    thresholds -= _ROUNDING * np.abs(thresholds)
    fired, weights = np.empty((len(states), len(weights)), dtype=bool), weights.astype(float)
    for block in _state_blocks(len(states), len(weights)):
        fired[block] = states[block] @ weights.T >= thresholds[block, np.newaxis]
    return fired


def respond_with_gain_control(
    weights: NDArray[Any], states: NDArray[Any], fraction: float
) -> Bools:
    """Raise each state's threshold, as feedback inhibition would, until at most `fraction` fire."""
    n_cells = len(weights)
    first_silent = n_cells - 1 - int(fraction * n_cells + 1e-9)
    precision = np.float32 if is_binary(weights) and is_binary(states) else np.float64
    fired, weights = np.empty((len(states), n_cells), dtype=bool), weights.astype(precision)
    for block in _state_blocks(len(states), n_cells):
        summed = states[block].astype(precision) @ weights.T
        fired[block] = summed > np.partition(summed, first_silent, axis=1)[:, [first_silent]]
    return fired


def is_binary(values: NDArray[Any]) -> bool:
    """Tell whether an array holds only 0 and 1."""
    return values.dtype == bool or bool(((values == 0) | (values == 1)).all())


def _state_blocks(n_states: int, n_cells: int) -> Iterator[slice]:
    return track(blocks(n_states, max(_BLOCK_VALUES // n_cells, 1)), "Summing inputs")
