"""The mitral–granule network: its weights, its parameters and the inputs that it takes."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import sparse

from olfdata.core.arrays import Floats, Ints
from olfdata.core.checks import check_count, check_positive, check_range
from olfdata.core.errors import InputError, listing, warn
from olfdata.core.kernels import kernel
from olfdata.core.kinds import as_kind
from olfdata.core.labels import are_positions, as_labels, warn_if_shuffled
from olfdata.core.patterns import stimulus_means
from olfdata.tables.responses import ResponsesLike, amplitudes_of, as_responses

WeightsLike: TypeAlias = "xr.Dataset | xr.DataArray | np.ndarray | sparse.sparray"


@dataclass(frozen=True)
class Network:
    """Checked parameters: `weights` (mitral, granule) by columns, and a threshold for each."""

    weights: sparse.csc_array
    threshold: Floats
    gain: float
    epsilon: float

    @property
    def columns(self) -> tuple[Any, Any, Floats]:
        """The weights as kernels take them: where each column starts, its rows and its values."""
        # Unsigned indices spare the kernels a check for negative ones.
        starts, rows = self.weights.indptr, self.weights.indices
        return starts.view(np.uint32), rows.view(np.uint32), self.weights.data

    def lyapunov(self, mitral: Floats, granule: Floats) -> Floats:
        """Return the function that the dynamics descend, for activities with cells last."""
        cost = granule @ self.threshold + np.vecdot(granule, granule) / (2 * self.gain)
        return np.asarray(np.vecdot(mitral, mitral) / (2 * self.epsilon) + cost)


def random_weights(
    n_mitral: int, n_granule: int, *, synapses: int, seed: int | None = None
) -> sparse.csc_array:
    """Connect each granule cell to the same number of randomly chosen mitral cells.

    Parameters
    ----------
    n_mitral, n_granule
        The numbers of cells, M and N.
    synapses
        The number of synapses of each granule cell, K, all of weight 1.
    seed
        Seeds the wiring.

    Returns
    -------
    scipy.sparse.csc_array
        Weights (mitral, granule).
    """
    for name, count in {"n_mitral": n_mitral, "n_granule": n_granule, "synapses": synapses}.items():
        check_count(name, count)
    check_range("synapses", synapses, 1, n_mitral)
    rng = np.random.default_rng(seed)
    swaps = rng.integers(np.arange(synapses), n_mitral, (n_granule, synapses))
    rows = np.sort(_distinct_draws(swaps, np.arange(n_mitral)))
    parts = np.ones(rows.size), rows.ravel(), synapses * np.arange(n_granule + 1)
    return sparse.csc_array(parts, shape=(n_mitral, n_granule))


@kernel
def _distinct_draws(swaps: Ints, pool: Ints) -> Ints:
    """Draw without replacement for each row, by the first steps of a Fisher–Yates shuffle."""
    drawn = np.empty_like(swaps)
    for row in range(len(swaps)):
        for k in range(swaps.shape[1]):
            other = swaps[row, k]
            pool[k], pool[other] = pool[other], pool[k]
            drawn[row, k] = pool[k]
    return drawn


def check_gain(gain: ArrayLike) -> None:
    """Refuse a gain that is not above zero. It may be infinite."""
    check_positive(gain=np.where(np.asarray(gain) == np.inf, 1.0, gain))


def as_network(weights: WeightsLike, threshold: ArrayLike, gain: float, epsilon: float) -> Network:
    """Check a network. In the `connectivity` kind, `post` is mitral and `pre` is granule."""
    if isinstance(weights, xr.Dataset | xr.DataArray):
        weights = as_kind(weights, "connectivity")["weight"].values
    if np.ndim(weights) != 2 or 0 in np.shape(weights):
        raise InputError(f"Weights must be (mitral, granule), not of shape {np.shape(weights)}.")
    matrix = sparse.csc_array(weights, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.indptr, matrix.indices = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
    check_range("weights", matrix.data, 0)
    check_range("threshold", threshold, 0)
    check_gain(gain)
    check_positive(epsilon=epsilon)
    n_granule = matrix.shape[1]
    if np.shape(threshold) not in ((), (n_granule,)):
        raise InputError(
            f"`threshold=` takes one value, or one for each of {n_granule} granule cells."
        )
    return Network(matrix, np.full(n_granule, threshold, dtype=float), float(gain), float(epsilon))


def as_inputs(inputs: ResponsesLike, weights: WeightsLike) -> xr.DataArray:
    """Return each stimulus's mean input (stimulus, cell), with cells in the weights' order."""
    if isinstance(inputs, np.ndarray | list | tuple):
        inputs = np.atleast_2d(inputs)
    responses = as_responses(inputs)
    means = stimulus_means(amplitudes_of(responses), responses["stimulus"].values)
    labels = {"stimulus": means.labels.astype(str), "cell": responses["cell"].values}
    patterns = xr.DataArray(means.mean, labels, ("stimulus", "cell"), attrs={"long_name": "input"})
    if (missing := np.isnan(means.mean).any(axis=0)).any():
        raise InputError(
            f"The cells {listing(labels['cell'][missing])} lack an input for some stimulus. The "
            "model needs all of them: drop those cells or stimuli."
        )
    post = np.asarray(weights["post"]) if isinstance(weights, xr.Dataset | xr.DataArray) else None
    n_mitral = np.shape(weights)[0] if post is None else len(post)
    if patterns.sizes["cell"] != n_mitral:
        raise InputError(
            f"The inputs have {patterns.sizes['cell']} cells, and the weights {n_mitral} mitral "
            "cells. Inputs are (stimulus, mitral), and weights (mitral, granule)."
        )
    return patterns if post is None else _in_order_of(post, patterns)


def _in_order_of(post: np.ndarray, patterns: xr.DataArray) -> xr.DataArray:
    """Match the inputs' cells to the weights' by name or, where either has none, by position."""
    wanted, cells = as_labels(post).tolist(), as_labels(patterns["cell"].values).tolist()
    position = {name: index for index, name in enumerate(cells)}
    if sorted(wanted) == sorted(position):
        return patterns.isel(cell=[position[name] for name in wanted])
    if are_positions(wanted) or are_positions(cells):
        warn_if_shuffled(as_labels(cells if are_positions(wanted) else wanted), "The mitral cells")
    else:
        warn(
            f"The inputs' cells ({listing(cells, 3)}) are not the weights' ({listing(wanted, 3)}) "
            "one for one, so they are matched by position. If their order differs, give each cell "
            "one name in both."
        )
    return patterns
