"""Influence and optical mapping in words."""

import math
from dataclasses import replace

import pandas as pd
import xarray as xr

from olfdata.core.errors import counted
from olfdata.core.results import options_of
from olfdata.core.topic.summaries import Summary, format_estimate, format_interval, format_number
from olfdata.followers.estimators.optical.mapping import AXIAL_STRETCH, DRIVEN_FDR
from olfdata.followers.estimators.optical.signed import RESPONDER_QUANTILE
from olfdata.signals.windows import describe

_DIRECT_UM = 10.0
_KINDS = {
    "pairwise": "Each stimulus had one target, so these are pairwise distances.",
    "nearest": (
        "Distances are to the nearest of several targets, and are not pairwise: each response "
        "includes the influence of the other targets."
    ),
    "unknown": (
        "The table does not say how many targets a stimulus had. With several, a distance to the "
        "nearest target is not a pairwise distance, since each response includes the others' "
        "influence."
    ),
}


def summarise_influence(result: xr.Dataset) -> Summary:
    """Describe the mean response against distance."""
    edges, (lower, upper) = result["distance_edges_um"].values, result["influence_ci"].values.T
    table = pd.DataFrame(
        {
            "from_um": edges[:-1],
            "to_um": edges[1:],
            "responses": result["distance_count"].values,
            "influence": result["influence"].values,
            "influence_lower": lower,
            "influence_upper": upper,
        }
    )
    interval = result["influence_ci"].attrs
    percent = f"{interval['level'] * 100:g}%"
    shown = {
        "distance (µm)": list(map(format_interval, edges[:-1], edges[1:])),
        "responses": [f"{count:,}" for count in table["responses"]],
        "mean response": [format_number(value, 2) for value in table["influence"]],
        f"{percent} CI": [format_interval(*ends, 2) for ends in zip(lower, upper, strict=True)],
    }
    used = f"Averaged {int(result['n_responses']):,} responses"
    if "n_triggers" in result:
        used += (
            f" to {counted(int(result['n_triggers']), 'cell or ensemble', 'cells or ensembles')}"
        )
    if result.get("n_missing", 0) > 0:
        used += f", leaving out {counted(int(result['n_missing']), 'row')} without one"
    finding, details = _finding(result), [f"{used}.", _KINDS[result.attrs["distance_kind"]]]
    methods = (
        "Responses were averaged in bins of distance, and smoothed by a quadratic regression "
        f"spline. {percent} intervals came from the {interval['method']}. The interval of "
        "the change of sign holds the distances around it at which the spline's includes zero."
    )
    if edges[0] < _DIRECT_UM and result["near_sign"] > 0:
        details.append(
            f"Some cells lie within {_DIRECT_UM:g} µm of a target. If light drove them directly, "
            "activation is too strong and reaches too far: leave them out."
        )
    if "n_connected" in result and "n_followers" not in result:
        count = counted(int(result["n_connected"]), "responder")
        finding += f" Found {count}{_length(result)}."
        methods += (
            f" Responders topped {RESPONDER_QUANTILE:.1%} of the control responses of their unit, "
            "and their probability was fitted as an exponential on a constant floor."
        )
    estimates = ["zero_crossing_um", "length_constant_um", "peak_probability"]
    estimates += ["floor_probability"] * ("floor_share" in result)
    return Summary(
        "Influence: mean response against distance",
        finding,
        [name for name in estimates if name in result],
        details,
        methods,
        table=table,
        shown=pd.DataFrame(shown),
    )


def summarise_mapping(result: xr.Dataset) -> Summary:
    """Describe an optical experiment, from its targets to its influence."""
    plain, options = summarise_influence(result), options_of(result)
    states, n_shams = result["target_state"].values, int(result["n_shams"])
    details = [
        f"{int(result['n_driven'])} of {counted(len(states), 'target')} were driven, "
        f"{sum(states == 'not driven')} were not, and {sum(states == 'not imaged')} had no imaged "
        f"cell. Left out {counted(int(result['n_lit']), 'response')} of cells that the light may "
        "have hit."
    ]
    if result.get("n_repeated", 0) > 0:
        details.append(f"Left out {counted(int(result['n_repeated']), 'ROI')} that repeat a soma.")
    followers = f"Found {counted(int(result['n_followers']), 'follower')}{_length(result)}"
    baseline, window = result["spans_s"].values.reshape(2, 2).tolist()
    control = f"the {n_shams} sham trials" if n_shams else "zero"
    methods = (
        f"A response was the mean from {describe(window)} after onset less that from "
        f"{describe(baseline)}{', less the mean response in sham trials' * bool(n_shams)}. "
        f"Responses were compared with {control} by a t-test, with the larger of their own "
        "variance and that of all the cell's trials. The false discovery rate was "
        f"{DRIVEN_FDR:g} for targets and {options['fdr']:g} for followers, which also had to top "
        f"the field's median response. Cells within {options['exclude_um']:g} µm of a target in x "
        "and y, and "
        f"{AXIAL_STRETCH * options['exclude_um']:g} µm in depth, were left out. Distances were "
        f"measured to the nearest target, ignoring those that were not driven. {plain.methods}"
    )
    return replace(
        plain,
        title="Optical mapping: followers and influence",
        finding=f"{plain.finding} {followers}.",
        estimates=[*plain.estimates, "n_driven", "n_followers"],
        details=[*details, *plain.details],
        methods=methods,
    )


def _length(result: xr.Dataset) -> str:
    if not result.get("length_constant_determined", False):
        return ""
    return f", whose length constant is {format_estimate(result, 'length_constant_um')}"


def _finding(result: xr.Dataset) -> str:
    if not (sign := float(result["near_sign"])):
        return "These data show neither activation nor suppression at any distance."
    near, far = ("activation", "suppression")[:: int(sign)]
    if math.isnan(result["zero_crossing_um"]):
        return f"Stimulation causes {near}, and these data show no change of sign with distance."
    return (
        f"Stimulation causes {near} near the targets and {far} beyond; the mean response changes "
        f"sign at {format_estimate(result, 'zero_crossing_um')}."
    )
