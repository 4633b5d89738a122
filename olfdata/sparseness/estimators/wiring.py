"""Connection probability from paired recordings or a connectome, and a test for structure."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import special

from olfdata.core.arrays import Floats, Ints
from olfdata.core.errors import InputError, listing, warn
from olfdata.core.intervals import (
    check_can_reject,
    mean_interval,
    monte_carlo_p_value,
    proportion_interval,
    quantity,
    with_interval,
    z_score,
)
from olfdata.core.kernels import kernel
from olfdata.core.kinds import source_of
from olfdata.core.progress import progress
from olfdata.core.results import recorded
from olfdata.sparseness.models.network import WiringLike, as_wiring
from olfdata.tables.schemas import Schema, TableLike, as_table

_GROUPINGS = ("animal", "post", "pre", "trigger")
_PAIRS = Schema("pairs", {"connected": "flag"}, dict.fromkeys(_GROUPINGS, "label"))
_LEAST_GROUPS = 4
_ROUNDS_PER_SHUFFLE = 5


@recorded
def pair_connectivity(pairs: TableLike, *, level: float = 0.95) -> xr.Dataset:
    """Estimate the connection probability c from tested pairs.

    Parameters
    ----------
    pairs
        A row for each tested pair, with the column `connected`. Pairs that share an `animal`,
        `post`, `pre` or `trigger` need not be independent, and the interval allows for that
        where the column has at least four groups.
    level
        Confidence level of the interval.

    Returns
    -------
    xarray.Dataset
        `connectivity` with its interval, and `n_pairs`.
    """
    table = as_table(pairs, _PAIRS)
    if table.empty:
        raise InputError(f"{table.attrs['source']} lists no pairs.")
    share = table["connected"].mean()
    groups = {name: table[name].nunique() for name in _GROUPINGS if name in table}
    groupings = [name for name, count in groups.items() if count >= _LEAST_GROUPS]
    if few := [name for name, count in groups.items() if 1 < count < _LEAST_GROUPS]:
        warn(
            f"With under {_LEAST_GROUPS} groups in {listing(few)}, the interval of the connection "
            "probability cannot allow for differences between them, and is too narrow for others."
        )
    size = len(table) / max([1.0, *(_design_effect(table, name, level) for name in groupings)])
    bounds = proportion_interval(share * size, size, level)
    method = "Wilson" + (f", clustered by {' or '.join(groupings)}" if groupings else "")
    estimate = quantity(share, "connection probability")
    return xr.Dataset(
        {
            **with_interval("connectivity", estimate, bounds, level=level, method=method),
            "n_pairs": quantity(len(table), "pairs tested"),
        }
    )


@recorded
def wiring_structure(
    wiring: WiringLike, *, shuffles: int = 999, level: float = 0.95, seed: int | None = None
) -> xr.Dataset:
    """Estimate c from a connectome, and test it against random wiring with the same degrees.

    Parameters
    ----------
    wiring
        Weights (post, pre). Any weight other than zero is a connection.
    shuffles
        How many matrices with the same row and column sums make the null.
    level
        Confidence level of the interval of c, which takes the cells as a sample.
    seed
        Seeds the shuffles; drawn and recorded if not given.

    Returns
    -------
    xarray.Dataset
        `connectivity`; `wiring_distance`, the mean Hamming distance between two cells' wiring;
        `shared_input_variance`, the variance over pairs of cells of the number of inputs that
        they share, with `shuffled_variance` (shuffle) and the two-sided `p_value`; `n_inputs` and
        `n_cells`.
    """
    check_can_reject("shuffles", shuffles, level, sides=2)
    targets = np.ascontiguousarray(as_wiring(wiring).values.T != 0).view(np.uint8)
    n_inputs, n_cells = targets.shape
    if n_inputs < 2 or n_cells < 3 or targets.all() or not targets.any():
        raise InputError(
            f"{source_of(wiring, 'The wiring')} needs at least two inputs and three cells, and "
            "both connected and unconnected pairs. Write 0 where there is no synapse."
        )
    fan_out = targets.sum(axis=1, dtype=float)
    distance = 2 * fan_out @ (n_cells - fan_out) / (n_cells * (n_cells - 1))
    observed = shared_input_variance(targets)
    null = _shuffled_variances(targets, shuffles, np.random.default_rng(seed))
    if np.ptp(null) == 0:
        warn("The degrees leave no freedom to rewire, so the test misses any structure.")
    rarer = min((null >= observed).sum(), (null <= observed).sum())
    lower, upper = np.clip(mean_interval(targets.mean(axis=0), level), 0, 1)
    estimate = quantity(targets.mean(), "connection probability")
    method, words = "Student, across cells", "variance of shared inputs"
    return xr.Dataset(
        {
            **with_interval("connectivity", estimate, (lower, upper), level=level, method=method),
            "wiring_distance": quantity(distance, "mean wiring distance", "inputs"),
            "shared_input_variance": quantity(observed, words, "inputs²"),
            "shuffled_variance": quantity(null, f"{words}, shuffled", "inputs²", "shuffle"),
            "p_value": quantity(np.minimum(2 * monte_carlo_p_value(rarer, shuffles), 1), "p-value"),
            "n_inputs": quantity(n_inputs, "inputs"),
            "n_cells": quantity(n_cells, "cells"),
        }
    )


def shared_input_variance(targets: NDArray[np.uint8]) -> float:
    """Return the variance of shared inputs over pairs of cells, from (input, cell) wiring."""
    wiring = targets.astype(np.float32)
    fan_in, fan_out = targets.sum(axis=0, dtype=float), targets.sum(axis=1, dtype=float)
    # Both Gram matrices have the same sum of squares, so the smaller one serves.
    gram = (wiring @ wiring.T if len(fan_out) < len(fan_in) else wiring.T @ wiring).astype(float)
    pairs = len(fan_in) * (len(fan_in) - 1)
    mean = fan_out @ (fan_out - 1) / pairs
    return float((np.vdot(gram, gram) - fan_in @ fan_in) / pairs - mean**2)


def _design_effect(table: pd.DataFrame, grouping: str, level: float) -> float:
    """Return how many pairs are worth one independent pair, with few groups counted against it."""
    errors = table["connected"] - table["connected"].mean()
    sums = errors.groupby(table[grouping]).sum().to_numpy()
    if not errors.any():
        return 1.0
    few = (special.stdtrit(len(sums) - 1, (1 + level) / 2) / z_score(level)) ** 2
    return float(few * len(sums) / (len(sums) - 1) * (sums @ sums) / (errors**2).sum())


def _shuffled_variances(
    targets: NDArray[np.uint8], shuffles: int, rng: np.random.Generator
) -> Floats:
    """Walk both ways from the data, which lie at a random place in the chain.

    The p-value is then exact however slowly the chain mixes (Besag and Clifford 1989).
    """
    before, variances = int(rng.integers(shuffles + 1)), []
    with progress("Shuffling the wiring", shuffles) as advance:
        for steps in (before, shuffles - before):
            current = targets.copy()
            for _ in range(steps):
                for _ in range(_ROUNDS_PER_SHUFFLE):
                    trade(current, rng.permutation(len(current)), rng)
                variances.append(shared_input_variance(current))
                advance(1)
    return np.array(variances)


@kernel
def trade(targets: NDArray[np.uint8], order: Ints, rng: np.random.Generator) -> None:
    """Pair up the inputs, and deal out anew the cells that only one of each pair reaches."""
    contested = np.empty(targets.shape[1] + 1, dtype=np.int64)
    for k in range(0, len(order) - 1, 2):
        first, second = targets[order[k]], targets[order[k + 1]]
        count = owed = 0
        for cell in range(len(first)):
            contested[count] = cell
            count += first[cell] ^ second[cell]
            owed += first[cell] > second[cell]
        for index in range(count):
            to_first = rng.random() * (count - index) < owed
            first[contested[index]], second[contested[index]] = to_first, not to_first
            owed -= to_first
