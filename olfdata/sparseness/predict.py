"""The random feed-forward model's predictions, beside whatever has been measured."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from olfdata.core.arrays import Bools, Floats
from olfdata.core.checks import check_count, check_range
from olfdata.core.errors import InputError, warn
from olfdata.core.intervals import percentile_interval, quantity
from olfdata.core.kinds import source_of
from olfdata.core.predictions import Prediction, prediction_table
from olfdata.core.responses import ResponsesLike
from olfdata.core.results import recorded, warnings_of
from olfdata.core.seeds import spawn_seeds
from olfdata.core.tables import TableLike
from olfdata.sparseness import theory
from olfdata.sparseness.estimation import estimate
from olfdata.sparseness.expected_fraction import agreement, given_active, state_fractions
from olfdata.sparseness.fraction import Share
from olfdata.sparseness.network import WiringLike, as_wiring
from olfdata.sparseness.presets import Network, network_of, refuse_replaced
from olfdata.sparseness.wiring import pair_connectivity, wiring_structure

_EXPERIMENTS = 1999
_STIMULI = 20
_CURVE_POINTS = 41


class _Model(NamedTuple):
    network: Network
    sds: dict[str, float]
    connected: Bools | None
    gain_control: float | None


@recorded
def predict(
    responses: "ResponsesLike | None" = None,
    wiring: "WiringLike | None" = None,
    pairs: "TableLike | None" = None,
    *,
    preset: str | None = None,
    n_inputs: int | None = None,
    connectivity: float | None = None,
    activity: float | None = None,
    threshold: float | None = None,
    n_inputs_sd: float | None = None,
    connectivity_sd: float | None = None,
    activity_sd: float | None = None,
    threshold_sd: float | None = None,
    gain_control: float | None = None,
    fraction_responding: float | None = None,
    fraction_responding_sd: float | None = None,
    n_stimuli: int | None = None,
    shuffles: int = 999,
    level: float = 0.95,
    seed: int | None = None,
) -> xr.Dataset:
    """Predict a Kenyon-cell network's inputs and sparseness, and test them against data.

    Parameters
    ----------
    responses
        A result of `estimate`, or responses to pass to it. Only its fraction responding is used.
    wiring
        A connectome (post, pre), binarised. It gives N and c, is tested for structure, and takes
        the place of random wiring in the predicted fraction responding.
    pairs
        Tested pairs, as for `pair_connectivity`. They give c with its uncertainty, or test a
        `connectivity` that is given.
    preset
        "locust" or "fly", for whatever is not given. The locust is the default, but lends nothing
        to a connectome.
    n_inputs, connectivity, activity, threshold
        N, the probabilities c of a synapse and p of an active input, and the number of active
        inputs at which a cell fires.
    n_inputs_sd, connectivity_sd, activity_sd, threshold_sd
        Their standard errors, which widen the predicted fraction responding.
    gain_control
        In place of a threshold: each state's is raised until at most this fraction responds.
    fraction_responding, fraction_responding_sd, n_stimuli
        In place of `responses`: a measured fraction, its standard error over cells, and how many
        stimuli it is for. Without a measurement, the prediction is for 20 stimuli by default.
    shuffles
        The size of the null for a connectome.
    level
        Level of the intervals and of the verdicts.
    seed
        Seeds the model experiments and shuffles; drawn and recorded if not given.

    Returns
    -------
    xarray.Dataset
        `predicted`, `measured` and `verdict` along `quantity`; `fraction_p_value`; the exact and
        published noise tolerance, `code_distance` and `code_distance_published` (distance); and
        the variables of `wiring_structure` or `pair_connectivity`.
    """
    seeds = spawn_seeds(seed, 3)
    given = {"n_inputs": n_inputs, "connectivity": connectivity}
    sds = {"n_inputs_sd": n_inputs_sd, "connectivity_sd": connectivity_sd}
    anatomy, connected, rows = xr.Dataset(), None, []
    if wiring is not None:
        refuse_replaced("measured wiring", pairs=pairs, **given, **sds)
        anatomy = wiring_structure(wiring, shuffles=shuffles, level=level, seed=seeds[0])
        connected = as_wiring(wiring).values != 0
        given = {name: anatomy[name].item() for name in given}
        rows = _structure_rows(anatomy, level)
    elif pairs is not None:
        anatomy = pair_connectivity(pairs, level=level)
        if connectivity is None:
            refuse_replaced("tested pairs", connectivity_sd=connectivity_sd)
            given["connectivity"] = anatomy["connectivity"].item()
            sds["connectivity_sd"] = np.ptp(anatomy["connectivity_ci"].values) / (2 * _z(level))
        else:
            rows = [_connectivity_row(anatomy, connectivity, connectivity_sd or 0, level)]
    if gain_control is not None:
        check_range("gain_control", gain_control, 0, 1, closed=False)
        refuse_replaced("gain control", threshold=threshold, threshold_sd=threshold_sd)
    sds |= {"activity_sd": activity_sd, "threshold_sd": threshold_sd}
    network = network_of(preset or "locust", **given, activity=activity, threshold=threshold)
    model = _Model(network, _checked(sds), connected, gain_control)
    typed = (fraction_responding, fraction_responding_sd, n_stimuli)
    measured, n_stimuli = _measurement(responses, *typed, level=level, seed=seeds[1])
    stated = activity is not None and not (threshold is gain_control is None)
    if wiring is not None and preset is None and not stated:
        if not (activity is threshold is gain_control is None and math.isnan(measured.value)):
            raise InputError(
                "To predict responses from a connectome, give `activity=` with `threshold=` or "
                "`gain_control=`, or a `preset=` to take them from."
            )
        return _assembled(rows, anatomy, level)
    rng = np.random.default_rng(seeds[2])
    fraction_rows, p_value = _fraction_rows(model, measured, n_stimuli, level, rng)
    result = _assembled([*fraction_rows, *rows, *_input_rows(model)], anatomy, level)
    result["fraction_p_value"] = quantity(p_value, "p-value of the fraction responding")
    parameters = {n: v for n, v in dataclasses.asdict(network).items() if n != "n_cells"}
    return result.merge(_noise_tolerance(model)).assign_attrs(parameters, n_stimuli=n_stimuli)


def _assembled(rows: list[Prediction], anatomy: xr.Dataset, level: float) -> xr.Dataset:
    table = prediction_table(rows, level=level, method="model experiments; as estimated")
    return table.assign(anatomy.data_vars)


def _checked(sds: dict[str, float | None]) -> dict[str, float]:
    for name, value in sds.items():
        check_range(name, value or 0, 0)
    return {name.removesuffix("_sd"): value for name, value in sds.items() if value}


def _z(level: float) -> float:
    return float(special.ndtri((1 + level) / 2))


def _measurement(
    data: "ResponsesLike | None",
    fraction: float | None,
    sd: float | None,
    n_stimuli: int | None,
    *,
    level: float,
    seed: int,
) -> tuple[Share, int]:
    """Return the measured fraction with its interval at this level, and its number of stimuli."""
    if data is not None:
        options = {"fraction_responding": fraction, "fraction_responding_sd": sd}
        refuse_replaced("measured responses", **options, n_stimuli=n_stimuli)
        result = _as_estimate(data, level, seed)
        name = "fraction_responding"
        if f"{name}_with_unseen" in result and not result[f"{name}_with_unseen"].isnull():
            name += "_with_unseen"
        value, interval = result[name].item(), result[f"{name}_ci"]
        if math.isnan(value):
            raise InputError(
                f"{source_of(data)} gives no fraction responding, which needs repeats, p-values or "
                "a table of 0 and 1. The sparseness indices cannot be compared with this model."
            )
        bounds = value + (interval.values - value) * _z(level) / _z(interval.attrs["level"])
        return Share(value, *np.clip(bounds, 0, 1)), result.sizes["stimulus"]
    check_count("n_stimuli", _STIMULI if n_stimuli is None else n_stimuli)
    if fraction is None:
        if sd is not None:
            raise InputError("`fraction_responding_sd=` needs its `fraction_responding=`.")
        return Share(), n_stimuli or _STIMULI
    check_range("fraction_responding", fraction, 0, 1)
    check_range("fraction_responding_sd", sd or 0, 0)
    if n_stimuli is None:
        raise InputError("Say for how many stimuli the fraction was measured, with `n_stimuli=`.")
    margin = math.nan if sd is None else _z(level) * sd
    return Share(fraction, *np.clip([fraction - margin, fraction + margin], 0, 1)), n_stimuli


def _as_estimate(data: ResponsesLike, level: float, seed: int) -> xr.Dataset:
    if not isinstance(data, xr.Dataset) or data.attrs.get("kind") != "result":
        return estimate(data, level=level, seed=seed)
    if data.attrs.get("analysis") != "sparseness.estimate":
        raise InputError(
            f"{source_of(data)} is a result of {data.attrs.get('analysis')}. Give one of the "
            "sparseness analysis, or the responses themselves."
        )
    for message in warnings_of(data):
        warn(message)
    return data


def _fraction_rows(
    model: _Model, measured: Share, n_stimuli: int, level: float, rng: np.random.Generator
) -> tuple[list[Prediction], float]:
    network, sds, connected, gain_control = model
    drawn = state_fractions(network, sds, (_EXPERIMENTS, n_stimuli), connected, gain_control, rng)
    experiments = drawn.mean(axis=1)
    mean, median, high = _over_states(model, rng)
    unmeasured = math.isnan(measured.value)
    p_value = math.nan if unmeasured else agreement(experiments, measured, level, rng)
    note = f"the range is that of model experiments with {n_stimuli} stimuli"
    note += " and uncertain parameters." if sds else "."
    rows = [
        Prediction(
            "fraction_responding",
            "fraction responding",
            mean,
            predicted_ci=_pair(percentile_interval(experiments, level)),
            measured=measured.value,
            measured_ci=(measured.lower, measured.upper),
            agrees=p_value > 1 - level + 1e-12,
            note=note,
        ),
        Prediction("median_stimulus", "the same, for the median stimulus", median),
        Prediction("strong_stimulus", "the same, for the 95th percentile", high),
    ]
    if gain_control is None:
        terms = (network.n_inputs, network.connectivity, network.activity)
        if connected is not None:
            random = theory.response_probability(*terms, network.threshold)
            rows.append(Prediction("fraction_random", "the same, with independent wiring", random))
        gaussian = theory.response_probability(*terms, network.threshold, "gaussian")
        rows.append(Prediction("fraction_gaussian", "the same, by the Gaussian tail", gaussian))
        if not unmeasured and connected is None:
            implied = theory.implied_threshold(*terms, measured.value)
            words = "threshold that fits the measurement"
            rows.append(Prediction("implied_threshold", words, implied, "inputs"))
    return rows, p_value


def _over_states(model: _Model, rng: np.random.Generator) -> tuple[float, float, float]:
    """Return the mean, median and 95th percentile of the fraction, at the parameters as given."""
    from scipy import stats

    network, _, connected, gain = model
    if connected is None:
        active = np.arange(network.n_inputs + 1)
        chances = stats.binom.pmf(active, network.n_inputs, network.activity)
        fractions = given_active(active, network.connectivity, network.threshold, gain)
    else:
        fractions = state_fractions(network, {}, (1, 10 * _EXPERIMENTS), connected, gain, rng)[0]
        chances = np.full(len(fractions), 1 / len(fractions))
    median, high = np.quantile(fractions, [0.5, 0.95], weights=chances, method="inverted_cdf")
    return float(chances @ fractions), median, high


def _input_rows(model: _Model) -> list[Prediction]:
    n, c = model.network.n_inputs, model.network.connectivity
    moments = theory.input_moments(n, c, model.network.activity)
    rows = [
        Prediction("input_mean", "mean summed input", moments.mean, "inputs"),
        Prediction("input_sd", "SD of summed input", math.sqrt(moments.variance), "inputs"),
        Prediction("pair_correlation", "input correlation of a pair", moments.pair_correlation),
        Prediction(
            "input_difference", "mean input difference", moments.absolute_difference, "inputs"
        ),
    ]
    return rows if model.connected is not None else [*rows, _distance_row(n, c)]


def _distance_row(n_inputs: int, connectivity: float) -> Prediction:
    distance = 2 * n_inputs * connectivity * (1 - connectivity)
    return Prediction("wiring_distance", "mean wiring distance", distance, "inputs")


def _structure_rows(anatomy: xr.Dataset, level: float) -> list[Prediction]:
    null, p_value = anatomy["shuffled_variance"].values, anatomy["p_value"].item()
    return [
        Prediction(
            "shared_input_variance",
            "variance of shared inputs",
            null.mean(),
            "inputs²",
            predicted_ci=_pair(percentile_interval(null, level)),
            measured=anatomy["shared_input_variance"].item(),
            agrees=p_value > 1 - level + 1e-12,
            note=f"p = {p_value:.2g} against {len(null)} shuffles that keep every degree.",
        ),
        dataclasses.replace(
            _distance_row(anatomy["n_inputs"].item(), anatomy["connectivity"].item()),
            measured=anatomy["wiring_distance"].item(),
            note="it follows from the degrees alone, so a gap is no sign of structure.",
        ),
    ]


def _connectivity_row(anatomy: xr.Dataset, given: float, sd: float, level: float) -> Prediction:
    check_range("connectivity", given, 0, 1)
    margin = _z(level) * sd or math.nan
    return Prediction(
        "connectivity",
        "connection probability",
        given,
        predicted_ci=(given - margin, given + margin),
        measured=anatomy["connectivity"].item(),
        measured_ci=_pair(anatomy["connectivity_ci"].values),
    )


def _noise_tolerance(model: _Model) -> xr.Dataset:
    """Return both curves, for independent wiring and patterns with the mean number active."""
    n, _, c, p, threshold = dataclasses.astuple(model.network)
    active = round(n * p)
    if model.gain_control is not None:
        threshold = theory.implied_threshold(max(active, 1), c, 1, model.gain_control)
    apart = 2 * np.unique(np.linspace(0, min(active, n - active), _CURVE_POINTS).round())
    exact = theory.code_distance(n, c, p, threshold, apart)
    published = theory.code_distance(n, c, p, threshold, apart, "published")
    words = "fraction of cells that differ"
    return xr.Dataset(
        {
            "code_distance": quantity(exact, words, dims="distance"),
            "code_distance_published": quantity(published, f"{words}, published", dims="distance"),
        },
        {"distance": quantity(apart, "distance between input patterns", "inputs", "distance")},
    )


def _pair(bounds: Floats | tuple[Floats, Floats]) -> tuple[float, float]:
    return float(bounds[0]), float(bounds[1])
