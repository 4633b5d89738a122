"""Follower results in words."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.errors import counted
from olfdata.core.results import options_of
from olfdata.core.topic.summaries import (
    REFERENCES,
    Summary,
    format_estimate,
    format_interval,
    format_number,
)
from olfdata.followers.estimators.floor import AUTO_SIGNIFICANCE
from olfdata.followers.estimators.profiles import SIGN_FLIPS, SIGNIFICANCE
from olfdata.followers.estimators.uncertainty import LEAST_WIDTH
from olfdata.followers.reporting.detection_words import (
    amplitude_details,
    detection_details,
    summarise_detection,
)
from olfdata.followers.reporting.influence_words import summarise_influence, summarise_mapping

_CRITERIA = {"mle": "maximum likelihood", "cvm": "minimising the Cramér–von Mises statistic"}


def summarise_fit(result: xr.Dataset) -> Summary:
    """Describe a fit to followers and fields."""
    finding = _decay_finding(result)
    if result["length_constant_determined"] and math.isfinite(result["followers_per_trigger"]):
        total = format_estimate(result, "followers_per_trigger")
        finding = f"{finding[:-1]}, and the mean number of followers per trigger is {total}."
    estimates = [
        "length_constant_um",
        "length_constant_even_um",
        "length_constant_uncorrected_um",
        "followers_per_trigger",
        "followers_per_trigger_sd",
        "floor_share",
        "peak_probability",
        "connection_probability",
        "fan_in",
    ]
    animals = (
        f" in {counted(len(set(result['animal'].values)), 'animal')}" if "animal" in result else ""
    )
    used = (
        f"Fitted to {int(result['n_followers']):,} followers of "
        f"{counted(result.sizes['trigger'], 'trigger')}{animals}. The uncorrected value assumes "
        "that all the tissue was imaged, and is for comparison only."
    )
    if "length_constant_even_um" in result:
        used += " So is the value in even tissue, where all targets are equally dense and visible."
    if result["n_dropped"] > 0:
        used += f" Left out for lying in the core or beyond the tissue: {int(result['n_dropped'])}."
    if result.get("n_excluded", 0) > 0:
        used += f" Left out for lying on or too near their trigger: {int(result['n_excluded'])}."
    columns = [
        n for n in ("trigger", "animal", "observed", "expected", "imaged_um3") if n in result
    ]
    return Summary(
        "Followers: connection probability against distance",
        finding,
        [name for name in estimates if name in result],
        [used, *_profile_details(result), *detection_details(result), *amplitude_details(result)],
        _fit_methods(result),
        [REFERENCES["wiechert2010"]],
        pd.DataFrame({name: result[name].values for name in columns}),
    )


def summarise_pairs(result: xr.Dataset) -> Summary:
    """Describe a fit to tested pairs."""
    counts = f"{int(result['n_connected']):,} of {int(result['n_pairs']):,} tested pairs"
    edges = result["bin_edges_um"].values
    table = {
        "from_um": edges[:-1],
        "to_um": edges[1:],
        "tested": result["bin_tested"].values,
        "connected": result["bin_followers"].values,
    }
    reach = f"{format_number(edges[0])} to {format_number(edges[-1])} µm"
    finding, rows, shown = _decay_finding(result), pd.DataFrame(table), None
    if "type" in result.dims:
        rows, shown = _types(result)
        determined = int(np.isfinite(result["type_length_constant_um_ci"].values[:, 1]).sum())
        finding = (
            f"The data determine a length constant for {determined} of "
            f"{counted(len(rows), 'connection type')}. For all types together: {finding}"
        )
    return Summary(
        "Tested pairs: connection probability against distance",
        finding,
        [
            "length_constant_um",
            "peak_probability",
            *["floor_probability"] * ("floor_share" in result),
        ],
        [f"{counts} were connected; their distances ran from {reach}.", *_profile_details(result)],
        f"Connection probability was modelled as p₀·exp(−d/ℓ) at distance d, a binomial model with "
        f"a logarithmic link, and fitted by maximum likelihood ({counts} connected). "
        + " ".join([*_model_methods(result), _inference_methods(result)]),
        table=rows,
        shown=shown,
    )


def _types(result: xr.Dataset) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the fits of the connection types, as numbers and as text."""
    rows = {name: result[f"type_{name}"].values for name in ("n_pairs", "n_connected")}
    shown = {"connected": [f"{c:,} of {n:,}" for n, c in zip(*rows.values(), strict=True)]}
    headings = {"length_constant_um": "length constant (µm)", "peak_probability": "peak"}
    if result["type_floor_probability"].max() > 0:
        headings["floor_probability"] = "floor"
    for name, heading in headings.items():
        values, (lower, upper) = result[f"type_{name}"].values, result[f"type_{name}_ci"].values.T
        rows |= {name: values, f"{name}_lower": lower, f"{name}_upper": upper}
        shown[heading] = [
            f"{format_number(value)} ({format_interval(*ends)})".removesuffix(" ()")
            for value, *ends in zip(values, lower, upper, strict=True)
        ]
    names = {"type": result["type"].values}
    return pd.DataFrame(names | rows), pd.DataFrame(names | shown)


def _model_methods(result: xr.Dataset) -> list[str]:
    """Describe the floor and the excluded zone."""
    options, sentences = options_of(result), []
    test = f"a one-sided likelihood-ratio test at {AUTO_SIGNIFICANCE:g}"
    if "floor_share" in result:
        reason = f", as {test} called for" if options["floor"] == "auto" else ""
        sentences.append(f"A constant floor was added to the exponential{reason}.")
    elif options.get("floor") == "auto" and options.get("method") != "cvm":
        sentences.append(f"No constant floor was added, since {test} did not call for one.")
    if options.get("exclude_um"):
        sentences.append(
            f"Everything within {options['exclude_um']:g} µm of the trigger was left out."
        )
    return sentences


def _decay_finding(result: xr.Dataset) -> str:
    if result["length_constant_determined"]:
        length = format_estimate(result, "length_constant_um")
        floor = " to a floor" if "floor_share" in result else ""
        falls = f"Connection probability falls with distance{floor}"
        return f"{falls}, with a length constant of {length}."
    lower = float(result["length_constant_um_ci"][0])
    if math.isinf(lower):
        return "These data determine no length constant: connections increase with distance."
    limit = f": it may be anything above {format_number(lower)} µm" if lower > 0 else ""
    return f"These data do not determine the length constant{limit}."


def _profile_details(result: xr.Dataset) -> list[str]:
    fit_p, versus_p = float(result["goodness_of_fit_p_value"]), float(result["profile_p_value"])
    _, gaussian, flat = result["delta_aic"].values
    goodness = "There are too few independent units to test the profile's shape."
    if not math.isnan(fit_p):
        verdict = "depart" if fit_p <= SIGNIFICANCE else "show no significant departure"
        floor = " on a floor" * ("floor_share" in result)
        goodness = f"The distances {verdict} from an exponential profile{floor} (p = {fit_p:.2g})."
    comparison = (
        f"Relative to the exponential{' alone' * ('floor_share' in result)}, AIC is "
        f"{gaussian:+.1f} for a Gaussian profile and {flat:+.1f} for a flat one (lower is better)."
    )
    if versus_p <= SIGNIFICANCE:
        better = "exponential" if gaussian > 0 else "Gaussian"
        comparison += (
            f" Of exponential and Gaussian, the {better} fits better (p = {versus_p:.2g})."
        )
    elif not math.isnan(versus_p):
        comparison += f" The data do not tell exponential from Gaussian (p = {versus_p:.2g})."
    return [goodness, comparison]


def _fit_methods(result: xr.Dataset) -> str:
    options = options_of(result)
    distance = {
        "sphere": f"along the surface of a sphere of radius {options['radius_um']:g} µm, leaving "
        f"out a core of {options['core_um']:g} µm",
        "euclidean": "in a straight line",
        "planar": "in the imaging plane",
    }[options["geometry"]]
    tissue = "the sphere" if options["geometry"] == "sphere" else "unbounded tissue"
    if options["bounds_um"] is not None:
        tissue = f"tissue bounded in x, y and z by {options['bounds_um']} µm"
    elif options["layer_thickness_um"] is not None:
        tissue = f"a layer {options['layer_thickness_um']:g} µm thick"
    sentences = [
        "Follower density was modelled as ρ·exp(−d/ℓ), with the distance d from the trigger "
        f"measured {distance}. To correct for the field of view, the model was weighted by the "
        "tissue volume imaged at each distance (Wiechert 2010), and ℓ was fitted by "
        f"{_CRITERIA[options['method']]}."
    ]
    if "n_pairs" in result:
        sentences.append("The cells that were visible took the place of the imaged volume.")
    if terms := result.attrs.get("density_terms"):
        sentences.append(
            "To allow for uneven density and visibility of targets, the logarithm of the density "
            f"had further terms, with weak normal priors: {terms}."
        )
    sentences += _model_methods(result)
    if not math.isnan(result["followers_per_trigger"]):
        sentences.append(f"Followers per trigger are the exponential's integral over {tissue}.")
    if options["n_targets"] is not None:
        sources = f" and {options['n_sources']:,} source cells" if options["n_sources"] else ""
        sentences.append(f"The tissue was taken to hold {options['n_targets']:,} targets{sources}.")
    return " ".join([*sentences, _inference_methods(result)])


def _inference_methods(result: xr.Dataset) -> str:
    interval = result["length_constant_um_ci"].attrs
    text = f"{interval['level'] * 100:g}% confidence intervals came from the {interval['method']}"
    if "jackknife" in interval["method"]:
        text += (
            f", with Student's t, and were kept at least {LEAST_WIDTH:.0%} as wide as for "
            "independent connections"
        )
    if "floor_share" in result:
        text += "; with the floor, they bound the region of high likelihood at that width"
    if math.isnan(result["goodness_of_fit_p_value"]):
        return f"{text}."
    return (
        f"{text}. Goodness of fit was tested with the Cramér–von Mises statistic, against "
        f"{SIGN_FLIPS:,} random sign changes of the same units' residuals."
    )


SUMMARIES = {
    "followers.fit": summarise_fit,
    "followers.fit_pairs": summarise_pairs,
    "followers.detect": summarise_detection,
    "followers.influence": summarise_influence,
    "followers.map_influence": summarise_mapping,
}
