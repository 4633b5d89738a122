"""What fraction responding a network would show in an experiment with a given number of stimuli.

The number of active inputs differs between stimuli, and the fraction responding with it. A
measurement is therefore compared with many model experiments of its own size.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np

from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.core.intervals import monte_carlo_p_value, z_score
from olfdata.core.kernels import blocks
from olfdata.core.progress import track
from olfdata.sparseness.estimators.fraction import Share
from olfdata.sparseness.models.network import respond, respond_with_gain_control
from olfdata.sparseness.models.presets import Network
from olfdata.sparseness.models.theory import binomial_tail, implied_threshold

_BLOCK_VALUES = 2**25


def state_fractions(
    network: Network,
    sds: Mapping[str, float],
    shape: tuple[int, int],
    connected: Bools | None,
    gain_control: float | None,
    rng: np.random.Generator,
) -> Floats:
    """Return the fraction responding as (experiment, stimulus), with random or given wiring.

    Each experiment draws its own parameters, from normal distributions with the SDs given.
    """

    def drawn(name: str, low: float, high: float) -> Floats:
        values = rng.normal(getattr(network, name), sds.get(name, 0), (shape[0], 1))
        return np.broadcast_to(np.clip(values, low, high), shape)

    activity, threshold = drawn("activity", 0, 1), drawn("threshold", 0, np.inf)
    if connected is not None:
        return _with_wiring(
            network, connected, activity.ravel(), threshold.ravel(), gain_control, rng
        ).reshape(shape)
    active = rng.binomial(np.round(drawn("n_inputs", 1, np.inf)).astype(int), activity)
    if not sds.get("connectivity") and not sds.get("threshold"):  # few distinct tails are needed
        counts, place = np.unique(active, return_inverse=True)
        terms = network.connectivity, network.threshold, gain_control
        return given_active(network, counts, *terms)[place]
    return given_active(network, active, drawn("connectivity", 0, 1), threshold, gain_control)


def given_active(
    network: Network,
    active: Ints,
    connectivity: Floats | float,
    threshold: Floats | float,
    gain: float | None,
) -> Floats:
    """Return the fraction of randomly wired cells that fire with this many inputs active."""
    if gain is not None:
        from scipy import stats

        threshold = stats.binom.isf(gain, active, connectivity) + 1
    return network.over_cells(partial(binomial_tail, active, connectivity), threshold)


def wired_fraction(network: Network, connected: Bools, threshold: float) -> float:
    """Return a connectome's mean fraction responding, which follows from its cells' degrees."""
    at_whole = partial(binomial_tail, connected.sum(axis=1), network.activity)
    return float(network.over_cells(at_whole, threshold).mean())


def fitted_threshold(network: Network, connected: Bools | None, fraction: float) -> float:
    """Return the threshold at which the network's mean fraction responding is this one."""
    from scipy import optimize

    if connected is None or fraction in (0, 1):
        terms = (network.n_inputs, network.connectivity, network.activity)
        return float(implied_threshold(*terms, fraction))
    return float(
        optimize.brentq(
            lambda f: wired_fraction(network, connected, f) - fraction, 0, network.n_inputs + 1
        )
    )


def agreement(model: Floats, measured: Share, level: float, rng: np.random.Generator) -> float:
    """Return the two-sided p-value of a measurement among model experiments.

    The measurement's own error is drawn to match each side of its interval.
    """
    errors = rng.standard_normal(len(model)) / z_score(level)
    sides = np.where(errors > 0, measured.upper - measured.value, measured.value - measured.lower)
    plausible = np.clip(measured.value + errors * np.nan_to_num(sides), 0, 1)
    rarer = min((model >= plausible).sum(), (model <= plausible).sum())
    return min(2 * float(monte_carlo_p_value(rarer, len(model))), 1.0)


def _with_wiring(
    network: Network,
    connected: Bools,
    activity: Floats,
    threshold: Floats,
    gain_control: float | None,
    rng: np.random.Generator,
) -> Floats:
    fractions = np.empty(len(activity))
    size = max(_BLOCK_VALUES // (len(connected) + 8 * connected.shape[1]), 1)
    for block in track(blocks(len(activity), size), "Driving the wiring"):
        chance = activity[block, np.newaxis]
        states = rng.random((len(chance), connected.shape[1])) < chance
        if gain_control is None:
            at_whole = partial(_fraction_fired, connected, states)
            fractions[block] = network.over_cells(at_whole, threshold[block])
        else:
            fired = respond_with_gain_control(connected, states, gain_control)
            fractions[block] = np.count_nonzero(fired, axis=1) / len(connected)
    return fractions


def _fraction_fired(connected: Bools, states: Bools, threshold: Floats) -> Floats:
    fired = respond(connected, states, threshold=threshold)
    return np.asarray(np.count_nonzero(fired, axis=1) / len(connected))
