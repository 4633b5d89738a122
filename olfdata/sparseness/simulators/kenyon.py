"""A whole Kenyon-cell network, with random or measured wiring and inputs."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from olfdata.core.arrays import Bools
from olfdata.core.checks import check_count, check_range
from olfdata.core.errors import InputError, listing, warn
from olfdata.core.intervals import quantity
from olfdata.core.kinds import make
from olfdata.core.labels import as_labels, warn_if_shuffled
from olfdata.core.results import Simulation, recorded
from olfdata.sparseness.models import bits
from olfdata.sparseness.models.inputs import mean_patterns
from olfdata.sparseness.models.network import (
    WiringLike,
    as_wiring,
    is_binary,
    respond,
    respond_with_gain_control,
)
from olfdata.sparseness.models.presets import Network, network_of, refuse_replaced
from olfdata.sparseness.models.theory import stricter_share
from olfdata.sparseness.simulators.responses import log_normal, stimulus_names
from olfdata.tables.responses import ResponsesLike

_STIMULI = 50
_MOST_VALUES = 2 * 10**9


@recorded
def simulate_network(
    wiring: "WiringLike | None" = None,
    patterns: "ResponsesLike | None" = None,
    *,
    preset: str | None = None,
    n_inputs: int | None = None,
    n_cells: int | None = None,
    connectivity: float | None = None,
    activity: float | None = None,
    threshold: float | None = None,
    gain_control: float | None = None,
    weight_cv: float = 0.0,
    n_stimuli: int | None = None,
    seed: int | None = None,
) -> Simulation:
    """Simulate projection neurons that drive Kenyon cells, one input state for each stimulus.

    Parameters
    ----------
    wiring
        Measured weights (post, pre), used as they are. By default, synapses are drawn at random.
    patterns
        Measured responses of the inputs, averaged over repeats and matched to the wiring by name.
        They are used as they are; or, with `activity`, that share of the largest becomes 1 and
        the rest 0. By default, each input is active by chance.
    preset
        "locust" or "fly", for whatever is not given. The locust is the default, but lends no
        threshold to measured wiring or patterns.
    n_inputs, n_cells, connectivity, activity
        N, the number of cells, and the probabilities c of a synapse and p of an active input.
    threshold
        The summed input at which a cell fires, in units of weight × activity. With random inputs
        and equal synapses, 2.6 mixes cells that need 2 and 3 active inputs, as in `predict`.
    gain_control
        In place of a threshold: each state's is raised until at most this fraction responds.
    weight_cv
        Multiply weights by log-normal factors of mean 1 and this coefficient of variation.
    n_stimuli
        The number of random states, by default 50.
    seed
        Drawn and recorded if not given.

    Returns
    -------
    Simulation
        `data["responses"]`, 0 or 1 (trial, cell), `data["wiring"]` and `data["patterns"]`. The
        truth holds `fraction_responding`, `stimulus_fraction` (stimulus) and `connectivity`.
    """
    check_range("weight_cv", weight_cv, 0)
    if gain_control is not None:
        check_range("gain_control", gain_control, 0, 1, closed=False)
        refuse_replaced("gain control", threshold=threshold)
    elif threshold is None and preset is None and (wiring is not None or patterns is not None):
        raise InputError(
            "Measured wiring or patterns need a `threshold=`, `gain_control=` or `preset=`."
        )
    sizes = {"n_inputs": n_inputs, "n_cells": n_cells, "connectivity": connectivity}
    network = network_of(preset or "locust", **sizes, activity=activity, threshold=threshold)
    rng = np.random.default_rng(seed)
    inputs = None
    if patterns is not None:
        refuse_replaced("measured patterns", n_inputs=n_inputs, n_stimuli=n_stimuli)
        inputs = mean_patterns(patterns)
    if wiring is None:
        weights = _random_weights(network, inputs, rng)
    else:
        refuse_replaced("measured wiring", **sizes)
        weights = as_wiring(wiring)
    if weight_cv:
        weights = weights * log_normal(weight_cv, weights.shape, rng)
    if inputs is None:
        n_stimuli = _STIMULI if n_stimuli is None else n_stimuli
        check_count("n_stimuli", n_stimuli)
        _check_size(n_stimuli, max(weights.shape))
        states = rng.random((n_stimuli, weights.sizes["pre"])) < network.activity
        names = stimulus_names(n_stimuli)
    else:
        states, names = _matched(inputs, weights), inputs["stimulus"].values
        if activity is not None:
            states = _most_active(states, activity)
    if gain_control is not None:
        fired = respond_with_gain_control(weights.values, states, gain_control)
    elif inputs is None and network.threshold % 1 and is_binary(weights.values):
        connected = network.connectivity if wiring is None else float(weights.mean())
        fired = _mixed_cells(weights, states, network.threshold, connected * network.activity, rng)
    else:
        fired = respond(weights, states, threshold=network.threshold)
    return _labelled(weights, states, fired, names)


def _mixed_cells(
    weights: xr.DataArray, states: Bools, threshold: float, chance: float, rng: np.random.Generator
) -> Bools:
    """Give each cell one of the whole thresholds on either side of a fractional one."""
    n_cells, n_inputs = weights.shape
    stricter = rng.permutation(n_cells) + 0.5 < n_cells * stricter_share(
        n_inputs, chance, threshold
    )
    lenient, strict = (respond(weights, states, threshold=threshold // 1 + k) for k in (0, 1))
    return np.where(stricter, strict, lenient)


def _random_weights(
    network: Network, inputs: xr.DataArray | None, rng: np.random.Generator
) -> xr.DataArray:
    names = np.arange(network.n_inputs) if inputs is None else inputs["pre"].values
    _check_size(network.n_cells, len(names))
    packed = bits.random_wiring(len(names), network.n_cells, network.connectivity, rng)
    connected = bits.unpack_wiring(packed, network.n_cells)
    return xr.DataArray(connected, {"pre": names}, ("post", "pre"))


def _matched(inputs: xr.DataArray, weights: xr.DataArray) -> NDArray[Any]:
    """Order the patterns' cells as the wiring's inputs: by name, or by position if it has none."""
    have, wanted = as_labels(inputs["pre"].values), as_labels(weights["pre"].values)
    numbered = np.array_equal(weights["pre"].values, np.arange(len(wanted)))
    if np.isin(wanted, have).all():
        inputs = inputs.assign_coords(pre=have).sel(pre=wanted)
    elif not numbered or len(have) != len(wanted):
        raise InputError(
            f"The patterns have no cells {listing(wanted[~np.isin(wanted, have)])}, which the "
            f"wiring has as inputs. They have {listing(have)}. Give both the same names."
        )
    else:
        warn_if_shuffled(have, "The inputs")
    if (unknown := inputs.isnull().any("stimulus")).any():
        raise InputError(
            f"The inputs {listing(inputs['pre'].values[unknown])} were not measured for every "
            "stimulus. Leave out those stimuli or inputs."
        )
    return inputs.values


def _most_active(states: NDArray[Any], share: float) -> Bools:
    """Mark this share of the largest values, or fewer where equal ones straddle the cut."""
    active: Bools = states > np.quantile(states, 1 - share)
    if active.sum() < share * (active.size - 1) - 1:
        warn(
            f"Only {active.mean():.1%} of the patterns' values count as active, not {share:.1%}, "
            "because those at the cut are equal. Change `activity=`, or leave it out to use the "
            "patterns as they are."
        )
    return active


def _check_size(rows: int, columns: int) -> None:
    if rows * columns > _MOST_VALUES:
        raise InputError(
            f"A matrix of {rows:,} × {columns:,} is too large to hold. Lower `n_cells=`, "
            "`n_inputs=` or `n_stimuli=`."
        )


def _labelled(
    weights: xr.DataArray, states: NDArray[Any], fired: Bools, names: NDArray[Any]
) -> Simulation:
    def responses(values: NDArray[Any], dim: str) -> xr.Dataset:
        coords = {"cell": weights[dim].values, "stimulus": ("trial", names)}
        return make("responses", {"response": (("trial", "cell"), _numeric(values))}, coords)

    by_stimulus = np.count_nonzero(fired, axis=1) / fired.shape[1]
    connected = np.count_nonzero(weights.values) / weights.size
    data = {
        "responses": responses(fired, "post"),
        "wiring": make("connectivity", {"weight": weights.copy(data=_numeric(weights.values))}),
        "patterns": responses(states, "pre"),
    }
    truth = {
        "fraction_responding": quantity(by_stimulus.mean(), "fraction responding"),
        "stimulus_fraction": quantity(by_stimulus, "fraction responding", dims="stimulus"),
        "connectivity": quantity(connected, "connection probability"),
    }
    return Simulation(data, xr.Dataset(truth, {"stimulus": names}))


def _numeric(values: NDArray[Any]) -> NDArray[Any]:
    return values.view(np.uint8) if values.dtype == bool else values
