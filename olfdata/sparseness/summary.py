"""Sparseness results in words."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.errors import counted
from olfdata.core.intervals import bounds_of
from olfdata.core.results import options_of
from olfdata.core.topic.summaries import (
    REFERENCES,
    Summary,
    format_estimate,
    format_interval,
    format_number,
)
from olfdata.sparseness import fit_summary, model_summary
from olfdata.sparseness.estimators.fraction import population_fraction

_VINJE = (
    "Vinje WE, Gallant JL (2000). Sparse coding and decorrelation in primary visual cortex during "
    "natural vision. Science 287:1273–1276."
)
_ESTIMATES = (
    "fraction_responding",
    "fraction_responding_across_stimuli",
    "fraction_responding_with_unseen",
    "fraction_inhibited",
    "reliability",
    "fraction_responding_raw",
    "false_positive_rate",
    "threshold",
    "mean_lifetime",
    "mean_lifetime_noise",
    "mean_lifetime_corrected",
    "mean_population",
    "mean_population_noise",
    "mean_population_corrected",
)
_LISTED_DIMS = ("cell", "stimulus", "animal", "size", "concentration")  # others are the controls'
_FEWEST_CLEAR_CELLS = 5
_NOTABLY_MISSED = 0.4  # of the fraction responding
_NOTABLE_COMMON_SIGNAL = 0.05  # of the noise's SD
_T_TEST = (
    "Each cell's mean response to each stimulus was tested against zero (one-sided, at level "
    "{alpha:g}), with the variance pooled over the other stimuli that the cell did not answer, and "
    "with trials limited so that none could pass alone. The interval runs from the lower bound "
    "for a t test that also takes the pair's own variance to an upper bound that extrapolates "
    "from the responses just above the noise to those within it."
)
_TESTS = {
    "p_values": (
        "Each p-value supplied with the responses was one test, at level {alpha:g}, of excitation "
        "or inhibition by the sign of the response."
    ),
    "calls": "Responses were given as 0 or 1, and were counted as they stood.",
    "repeats": _T_TEST,
    "counts": _T_TEST,
}
_CORRECTION = (
    "The noise-corrected indices were computed from products of different responses, and from "
    "squares less the variance of each mean. Means within the noise were weighted by the evidence "
    "that together they were positive."
)
_SAVED_CORRECTION = (
    "For the noise-corrected indices, means that did not differ from zero (false discovery rate "
    "2%) were set to zero unless they were jointly positive, and the variance of each remaining "
    "mean was subtracted from its square."
)
_SAVED_TESTS = _TESTS | {
    "p_values": "Each p-value supplied with the responses was one test, at level {alpha:g}.",
    **dict.fromkeys(
        ("repeats", "counts"),
        "Each cell's mean response to each stimulus was tested against zero (one-sided t test at "
        "level {alpha:g}, with the larger of the pair's variance and the variance pooled over the "
        "cell's other stimuli).",
    ),
}
_CHANCE = {
    "p_values": "the share of the level that falls on this sign, or less for a conservative test",
    "repeats": "found by flipping the signs of trials",
    "counts": (
        "found by flipping the signs of trials, and corrected for any skew by dealing each trial's "
        "spikes at random to window and baseline"
    ),
}


def _estimate(result: xr.Dataset) -> Summary:
    known = [name for name in _ESTIMATES if _is_known(result, name)]
    if result.sizes["stimulus"] == 1:  # one says nothing of others
        known = [name for name in known if name != "fraction_responding_across_stimuli"]
    return Summary(
        title="Sparseness",
        finding=_finding(result),
        estimates=known,
        details=_details(result),
        methods=_methods(result),
        references=[_VINJE, *([REFERENCES["jortner2012"]] if "threshold" in result else [])],
        table=_rows(result),
        shown=_shown(result),
    )


def _value(result: xr.Dataset, name: str) -> float:
    """Return a scalar, or NaN if the result lacks it, as one saved by an earlier release may."""
    return float(result.variables[name].values) if name in result else math.nan


def _count(result: xr.Dataset, name: str) -> int:
    """Count a variable's known values; none if the result lacks it."""
    return int((~np.isnan(result.variables[name].values)).sum()) if name in result else 0


def _is_known(result: xr.Dataset, name: str) -> bool:
    """Tell whether a scalar has a value, or at least bounds."""
    return bool(_count(result, name)) or not np.isnan(bounds_of(result, name)).any()


def _finding(result: xr.Dataset) -> str:
    animals = f" in {result.sizes['animal']} animals" if "animal" in result.dims else ""
    stimuli = counted(result.sizes["stimulus"], "stimulus", "stimuli")
    scope = f"For {counted(_measured_cells(result), 'cell')}{animals} and {stimuli}"
    suffix = "_corrected" if _is_corrected(result) else ""
    claims = " and ".join(
        f"mean {name} sparseness is {format_estimate(result, f'mean_{name}{suffix}', digits=4)}"
        for name in ("lifetime", "population")
        if _count(result, f"mean_{name}{suffix}")
    )
    if claims and "lifetime_corrected" in result:
        claims = f"{'corrected' if suffix else 'before correction'} for noise, {claims}"
        if not suffix:
            claims += _noise(result)
        elif result.sizes["stimulus"] > 1:
            claims += f", over the {_responsive(result)} that stand out from it"
    if not _count(result, "fraction_responding"):
        return f"{scope}, {claims or 'no sparseness can be estimated'}."
    fraction = format_estimate(result, "fraction_responding", percent=True)
    if (name := population_fraction(result)) != "fraction_responding":
        unseen = format_estimate(result, name, percent=True)
        if not _count(result, name):
            unseen = f"anywhere from {format_interval(*100 * result[f'{name}_ci'].values)}%"
        fraction += f", or {unseen} with unseen cells"
    finding = f"{scope}, the fraction responding is {fraction}{'; ' * bool(claims)}{claims}."
    if _misses_many(result):
        finding += (
            " Many responses are weak or fail on some trials, so that fraction is probably too "
            "low: rely on its interval."
        )
    return finding


def _misses_many(result: xr.Dataset) -> bool:
    missed = _value(result, "fraction_missed")
    return missed > _NOTABLY_MISSED * _value(result, "fraction_responding") > 0


def _responsive(result: xr.Dataset) -> str:
    cells, stimuli = (_count(result, f"{n}_corrected") for n in ("lifetime", "population"))
    return f"{counted(cells, 'cell')} and {counted(stimuli, 'stimulus', 'stimuli')}"


def _noise(result: xr.Dataset) -> str:
    """Say what noise alone gives, as a clause to follow the uncorrected indices."""
    found = [_value(result, f"mean_{name}_noise") for name in ("lifetime", "population")]
    known = " and ".join(format_number(value) for value in found if not math.isnan(value))
    return f", where noise alone gives {known}" if known else ""


def _measured_cells(result: xr.Dataset) -> int:
    return int(np.isfinite(result.variables["mean_response"].values).any(axis=0).sum())


def _is_corrected(result: xr.Dataset) -> bool:
    """Tell whether enough cells stand out from noise for their corrected indices to lead."""
    if not _count(result, "population_corrected"):
        return False
    clear = _count(result, "lifetime_corrected")
    return clear >= min(_FEWEST_CLEAR_CELLS, _count(result, "lifetime"))


def _details(result: xr.Dataset) -> list[str]:
    details = ["A sparse code has indices near 1, and a fraction responding near 0."]
    if result.attrs["test"] == "none":
        details.append("With neither p-values nor repeats, the fraction responding is unknown.")
    if negative := _value(result, "negative_share"):
        details.append(f"{negative:.1%} of mean responses were negative, and counted as zero.")
    silent = _measured_cells(result) - _count(result, "lifetime")
    if result.sizes["stimulus"] > 1 and silent:
        details.append(
            f"Cells without a positive response, or with one stimulus, have no index: {silent:,}."
        )
    if "lifetime_corrected" in result:
        if result.sizes["stimulus"] > 1:
            details.append(
                f"Corrected indices are for the {_responsive(result)} with a response that stands "
                "out from noise."
            )
        if _is_corrected(result) and _noise(result):
            means = (_value(result, f"mean_{name}") for name in ("lifetime", "population"))
            measured = " and ".join(format_number(mean) for mean in means if not math.isnan(mean))
            subject = "indices are" if " and " in measured else "index is"
            details.append(f"Before correction the {subject} {measured}{_noise(result)}.")
    if _value(result, "common_signal") > _NOTABLE_COMMON_SIGNAL * _value(result, "noise_sd"):
        details.append(
            f"A signal of about {format_estimate(result, 'common_signal', digits=2)} that cells "
            "have in common, as from neuropil or movement, was removed. Where it follows the "
            "stimuli, a weak response of nearly every cell would look the same, and the intervals "
            "span both."
        )
    if _value(result, "detectable_response") > 0:
        size = format_estimate(result, "detectable_response", digits=2)
        details.append(f"Responses below about {size} are often missed with these repeats.")
    if _shows_sizes(result) and result["fraction_above"].values.max() > _value(
        result, "fraction_responding"
    ):
        blank = ", and have no share for the blank subtracted" * ("blank" in result.attrs)
        details.append(
            f"The fractions by size need no test{blank}, so they can exceed the fraction "
            "responding."
        )
    if _count(result, "cells_with_unseen"):
        total = _value(result, "cells_with_unseen")
        details.append(f"With those that never fired, there would be about {total:,.0f} cells.")
    if _count(result, "threshold"):
        details.append(
            "The threshold's interval is for these stimuli alone. To test the model, which also "
            'varies between stimuli, use the command "olfdata predict kenyon".'
        )
    return details


def _methods(result: xr.Dataset) -> str:
    options, test = options_of(result), result.attrs["test"]
    sentences = [
        "Lifetime and population sparseness (Vinje and Gallant 2000) were computed from "
        "trial-averaged responses, with negative values set to zero."
    ]
    current = "noise_sd" in result  # a result saved by 0.1.0 was computed otherwise
    if options.get("invert"):
        sentences.append("The sign of the responses was reversed.")
    if _value(result, "common_signal") > 0:
        sentences.append(
            "For the corrected indices and any tests of our own, a signal common to the cells was "
            "first removed: the peak of their distribution for each stimulus, its change from "
            "trial to trial, and each cell's offset and gain as shown by its other stimuli. Where "
            "it followed the stimuli, intervals span the results with and without its removal."
        )
    if "lifetime_corrected" in result:
        sentences.append(_CORRECTION if current else _SAVED_CORRECTION)
    if test in _TESTS:
        sentences.append((_TESTS if current else _SAVED_TESTS)[test].format(alpha=options["alpha"]))
    blank = result.attrs.get("blank")
    chance = _CHANCE.get(test) if blank is None else f"the share for the blank ({blank})"
    if chance and _count(result, "fraction_responding"):
        sentences.append(
            "The fraction responding is (r − a)/(1 − a), for the share r of tests passed and the "
            f"share a = {format_number(_value(result, 'false_positive_rate'))} expected by chance, "
            f"which was {chance}."
        )
    if "fraction_responding_with_unseen" in result:
        sentences.append(
            "Cells that never fired were allowed for by fitting a zero-truncated beta-binomial "
            "distribution to the number of stimuli to which each cell clearly responded, "
            "adjusted for stimuli that drive unequal numbers of cells"
            f"{'' if blank is None else ' and without the cells that responded to the blank'}."
        )
    if "threshold" in result:
        unseen = " with unseen cells" if population_fraction(result).endswith("unseen") else ""
        n, c, p = (result.attrs[name] for name in ("n_inputs", "connectivity", "activity"))
        sentences.append(
            f"The threshold was found from the fraction responding{unseen} and the binomial tail "
            f"of a randomly wired network (Jortner 2012) with N = {n}, c = {c:g} and p = {p:g}."
        )
    units = "animals" if "animal" in result.dims else "cells"
    sentences.append(f"Intervals ({options['level'] * 100:g}%) take {units} as the sample.")
    return " ".join(sentences)


def _rows(result: xr.Dataset) -> pd.DataFrame:
    """List each cell's lifetime index, each stimulus's values, and each animal's."""
    parts, own = [], result.variables
    for name in result.data_vars:
        if own[name].ndim == 1 and (dim := own[name].dims[0]) in _LISTED_DIMS:
            count = own[name].size
            bounds = (
                own[f"{name}_ci"].values.T if f"{name}_ci" in own else np.full((2, count), np.nan)
            )
            labels = np.full(count, name), np.full(count, dim), result[dim].values.astype(str)
            parts.append((*labels, own[name].values, *bounds))
    headings = ("quantity", "of", "name", "estimate", "lower", "upper")
    return pd.DataFrame(
        dict(zip(headings, map(np.concatenate, zip(*parts, strict=True)), strict=True))
    )


def _shown(result: xr.Dataset) -> pd.DataFrame | None:
    """Tabulate the concentrations, or else the animals, or else the response sizes."""
    if "concentration" in result.dims:
        suffix = "_corrected" if _is_corrected(result) else ""
        names = ("fraction_responding", f"mean_lifetime{suffix}", f"mean_population{suffix}")
        table = _along(result, "concentration", {n: f"{n}_by_concentration" for n in names})
        for what in ("stimuli", "cells"):
            table[what.capitalize()] = result[f"{what}_by_concentration"].values.astype(str)
        return table
    if "animal" in result.dims:
        names = ("fraction_responding", "mean_lifetime", "mean_population")
        return _along(result, "animal", {name: f"{name}_by_animal" for name in names})
    if _shows_sizes(result):
        table = _along(result, "size", {"fraction_of_responses": "fraction_above"})
        return table.set_axis(["Least mean response", "Fraction responding"], axis=1)
    return None


def _shows_sizes(result: xr.Dataset) -> bool:
    return "size" in result.dims and not {"concentration", "animal"} & set(result.dims)


def _along(result: xr.Dataset, dim: str, variables: dict[str, str]) -> pd.DataFrame:
    labels = result[dim].values
    columns = {dim.capitalize(): [f"{x:g}" if labels.dtype.kind == "f" else x for x in labels]}
    for heading, name in variables.items():
        if _count(result, name):
            columns[heading.replace("_", " ").capitalize()] = [
                f"{format_number(value)} ({format_interval(*span)})".removesuffix(" ()")
                for value, span in zip(
                    result[name].values, result[f"{name}_ci"].values, strict=True
                )
            ]
    return pd.DataFrame(columns)


SUMMARIES = {
    "sparseness.estimate": _estimate,
    "sparseness.fit_network": fit_summary.fit_network,
    "sparseness.pair_connectivity": model_summary.pair_connectivity,
    "sparseness.predict": model_summary.predict,
    "sparseness.wiring_structure": model_summary.wiring_structure,
}
