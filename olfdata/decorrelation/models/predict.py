"""What the network theory predicts, beside what was measured."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from olfdata.core.arrays import Floats
from olfdata.core.checks import check_choice, check_range
from olfdata.core.errors import InputError, warn
from olfdata.core.intervals import quantity
from olfdata.core.results import recorded
from olfdata.core.topic.predictions import Prediction, prediction_table
from olfdata.decorrelation.estimators.comparison import Estimate, Pairs
from olfdata.decorrelation.estimators.matching import Matched, as_amplitudes, match
from olfdata.decorrelation.estimators.potentials import density_ratio
from olfdata.decorrelation.models.coupling import Coupling, as_coupling
from olfdata.decorrelation.models.reciprocal import ReciprocalState, solve_reciprocal
from olfdata.decorrelation.models.theory import (
    TRUSTED,
    RandomState,
    solve_random,
    thresholding_alone,
)
from olfdata.decorrelation.models.thresholding import active_share
from olfdata.decorrelation.simulators.stimuli import CORRELATION
from olfdata.tables.responses import ResponsesLike, amplitudes_of, as_responses

State = RandomState | ReciprocalState


@recorded
def predict(
    inputs: "ResponsesLike | None" = None,
    outputs: "ResponsesLike | None" = None,
    potentials: "ResponsesLike | None" = None,
    *,
    threshold: float = -3.0,
    total_weight: float = -4.0,
    fan_in: int = 20,
    excitatory: int = 0,
    weight: float | None = None,
    wiring: str = "random",
    correlation: float | None = None,
    paired: bool = False,
    fraction_active: float | None = None,
    level: float = 0.95,
    blank: str | None = None,
    n_output_cells: int | Sequence[int] | None = None,
) -> xr.Dataset:
    """Predict the steady state of a large threshold-linear network.

    Parameters
    ----------
    inputs, outputs
        Measured responses (trial, cell). The prediction then starts from their input correlations.
    potentials
        Measured potentials (trial, cell), relative to the threshold, in any unit.
    threshold
        η_a, in standard deviations of the input above its mean. A high baseline makes it negative.
    total_weight, fan_in
        Λ, the summed weight onto a cell, and p, its number of synapses.
    excitatory, weight
        How many of those are excitatory, and their size λ. By default they share Λ among them;
        with `weight`, global feedback makes up the rest.
    wiring
        "random" (SNORE theory) or "reciprocal" (model II).
    correlation
        The inputs' correlation where there are no data; by default 0.7.
    paired, fraction_active, level, blank, n_output_cells
        As for `measure`.

    Returns
    -------
    xarray.Dataset
        `predicted`, `measured` and `verdict` (quantity); the curves `network_curve` and
        `threshold_curve` (rho); for random wiring `sufficiently_coupled`; and with `potentials`
        their histogram `potential_density` (potential).

    Raises
    ------
    InputError
        If the theory does not hold or has no stable solution; it names the failing condition.
    """
    check_choice("wiring", wiring, ("random", "reciprocal"))
    if (inputs is None) != (outputs is None):
        raise InputError("Give both `inputs=` and `outputs=`, or neither.")
    if inputs is not None and correlation is not None:
        raise InputError("The inputs have their own correlations. Leave out `correlation=`.")
    if inputs is None and (paired or (fraction_active, blank, n_output_cells) != (None,) * 3):
        raise InputError(
            "`paired=`, `fraction_active=`, `blank=` and `n_output_cells=` describe data. Give the "
            "data too."
        )
    coupling = as_coupling(total_weight, fan_in, excitatory, weight)
    state = (solve_random if wiring == "random" else solve_reciprocal)(threshold, coupling)
    method, attrs = "none", {}
    if inputs is None or outputs is None:
        correlation = CORRELATION if correlation is None else correlation
        check_range("correlation", correlation, -1, 1)
        rows = _theory(state, coupling, np.array([correlation]))
    else:
        sides = as_amplitudes(inputs), as_amplitudes(outputs)
        matched = match(
            *sides,
            paired=paired,
            fraction_active=fraction_active,
            blank=blank,
            n_output_cells=n_output_cells,
            level=level,
        )
        comparison = matched.comparison
        rho = np.clip(comparison.inputs.correlation[comparison.usable], -1, 1)
        rows = _theory(state, coupling, rho)
        rows |= _compared(rows, state, matched, level)
        method, attrs = comparison.method, matched.attrs
    variables = _curves(state)
    if potentials is not None:
        values = amplitudes_of(as_responses(potentials))
        rows["density_ratio"] = _with_dip(rows["density_ratio"], state, values, level)
        variables |= _histogram(values)
    table = prediction_table(list(rows.values()), level=level, method=method)
    return table.assign(variables).assign_attrs(attrs)


def _theory(state: State, coupling: Coupling, rho: Floats) -> dict[str, Prediction]:
    active = float(active_share(state.threshold))
    of_potentials, of_rates = (float(values.mean()) for values in state.correlations(rho))
    alone, spread = float(thresholding_alone(rho, active).mean()), coupling.variance * active
    rows = [
        Prediction("fraction_active", "fraction of cells active", active),
        Prediction("output_correlation", "correlation of rates", of_rates),
        Prediction("decorrelation", "decorrelation", float(rho.mean()) - of_rates),
        Prediction("excess_decorrelation", "decorrelation beyond thresholding", alone - of_rates),
        Prediction("potential_correlation", "correlation of potentials", of_potentials),
    ]
    dip = "density of potentials just above the threshold, over that below"
    if isinstance(state, ReciprocalState):
        warn(
            "Model II is only qualitatively right, and understates the dip in the potentials. "
            "Simulate the network for numbers to compare."
        )
        one, two = state.channel_correlations
        rows += [
            Prediction("density_ratio", dip, 1 / state.self_gain),
            Prediction("channel_correlation_1", "correlation of cells one synapse apart", one),
            Prediction("channel_correlation_2", "correlation of cells two synapses apart", two),
        ]
    else:
        if spread > TRUSTED:
            warn(
                "The theory overstates decorrelation in networks this sparse, which settle slowly."
            )
        rows += [
            Prediction("density_ratio", dip, 1.0),
            Prediction("mean_gain", "Λ·M₀, below 1 to settle", coupling.total_weight * active),
            Prediction("variance_gain", "P·M₀, below 1 to settle", spread),
        ]
    return {row.name: row for row in rows}


def _compared(
    rows: dict[str, Prediction], state: State, matched: Matched, level: float
) -> dict[str, Prediction]:
    comparison, pairs = matched.comparison, Pairs(matched.comparison.usable)

    def beside(name: str, estimate: Estimate) -> Prediction:
        return replace(rows[name], measured=estimate.value, measured_ci=estimate.interval(level))

    def model(rho: Floats, _active: float) -> Floats:
        return state.correlations(rho)[1]

    # The prediction rests on measured inputs, so the test carries their error too.
    lower, upper = comparison.predicted(pairs, model, less_outputs=True).interval(level)
    found = [
        replace(
            beside("output_correlation", comparison.mean(pairs, outputs=1)),
            predicted_ci=comparison.predicted(pairs, model).interval(level),
            agrees=lower <= 0 <= upper,
        ),
        replace(
            beside("decorrelation", comparison.mean(pairs, inputs=1, outputs=-1)),
            agrees=lower <= 0 <= upper,
        ),
    ]
    if matched.check_active():
        excess = comparison.predicted(pairs, thresholding_alone, less_outputs=True)
        found += [
            beside("excess_decorrelation", excess),
            beside("fraction_active", comparison.active),
        ]
        if matched.active_is_given:  # an interval of no width would reject every model
            found[-1] = replace(found[-1], measured_ci=(np.nan, np.nan))
    return {row.name: row for row in found}


def _with_dip(row: Prediction, state: State, potentials: Floats, level: float) -> Prediction:
    ratio, bounds = density_ratio(potentials, level)
    row = replace(row, measured=ratio, measured_ci=bounds)
    if isinstance(state, RandomState) or bounds[0] <= row.predicted <= bounds[1]:
        return row
    note = "model II understates the dip, so a deeper one counts as consistent."
    return replace(row, agrees=bounds[0] < row.predicted, note=note)


def _curves(state: State) -> dict[str, xr.DataArray]:
    rho, active = np.linspace(0, 1, 51), float(active_share(state.threshold))
    curves = {
        "rho": quantity(rho, "input correlation", dims="rho"),
        "network_curve": quantity(state.correlations(rho)[1], "output correlation", dims="rho"),
        "threshold_curve": quantity(
            thresholding_alone(rho, active), "after thresholding", dims="rho"
        ),
    }
    if isinstance(state, RandomState):
        curves["sufficiently_coupled"] = quantity(state.coupling_margin >= 0, "η_x + P·M₀·M₁ ≥ 0")
    return curves


def _histogram(potentials: Floats) -> dict[str, xr.DataArray]:
    scaled = potentials[np.isfinite(potentials)] / np.nanstd(potentials)
    edges = np.arange(np.floor(scaled.min() * 5), np.ceil(scaled.max() * 5) + 1) / 5
    density = np.histogram(scaled, edges, density=True)[0]
    return {
        "potential": quantity(edges[:-1] + 0.1, "potential above threshold", "SD", "potential"),
        "potential_density": quantity(density, "density", "per SD", "potential"),
    }
