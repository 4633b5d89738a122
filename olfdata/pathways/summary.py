"""Pathway results in words."""

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.results import options_of
from olfdata.core.summaries import REFERENCES, Summary, format_interval, format_number
from olfdata.pathways.verdicts import MEANS

_HEADLINE_EPSILON = 0.05
_ROWS_SHOWN = 15


def weakest_first(result: xr.Dataset) -> list[tuple[int, int]]:
    """Return each pair of pathways once, by its smaller D, with unknown ones last."""
    value = result["discriminant"].values
    first, second = np.triu_indices(len(value), 1)
    order = np.argsort(np.fmin(value, value.T)[first, second], kind="stable")
    return [(int(first[k]), int(second[k])) for k in order]


def _overlap(result: xr.Dataset) -> Summary:
    pairs = weakest_first(result)
    has_intervals = bool(result["discriminant_ci"].notnull().any())
    details = [
        "A pair passes at error level ε when D exceeds the cut-off (2.33, 1.65, 1.29) in both "
        "directions. D(A) reads out pathway A.",
        "A verdict marked ? is not settled: the intervals allow the opposite one."
        if has_intervals
        else "D has no interval, because the numbers of cells actually counted were not given.",
    ]
    if len(pairs) > _ROWS_SHOWN:
        details.append(f"Shown are the {_ROWS_SHOWN} weakest of {len(pairs)} pairs.")
    if "partner" in result:
        beyond = int(result["partner"].sum()) - np.trace(result["observed"].values)
        details += [f"{beyond} partnership(s) beyond the radius were not counted."] * bool(beyond)
    return Summary(
        "Pathway overlap",
        _finding(result, has_intervals),
        [name for name in MEANS if result[name].notnull()],
        details,
        _overlap_methods(result, has_intervals),
        [REFERENCES["smyrnakis"]],
        _pair_table(result),
        _shown_pairs(result, pairs[:_ROWS_SHOWN], has_intervals),
    )


def _finding(result: xr.Dataset, has_intervals: bool) -> str:
    upper = np.triu_indices(result.sizes["pathway"], 1)
    headline = result.sel(epsilon=_HEADLINE_EPSILON)
    verdict, settled = headline["verdict"].values[upper], headline["settled"].values[upper]
    passed, failed, unknown = ((verdict == word).sum() for word in ("pass", "fail", "unknown"))
    text = (
        f"{passed} of {len(verdict)} pair(s) of pathways can be told apart at ε = "
        f"{_HEADLINE_EPSILON:g}, and {failed} would interfere"
    )
    text += f"; {unknown} cannot be judged" if unknown else ""
    if has_intervals:
        text += f"; the intervals settle {settled.sum()} of these {passed + failed} verdict(s)"
    return text + "."


def _shown_pairs(
    result: xr.Dataset, pairs: list[tuple[int, int]], has_intervals: bool
) -> pd.DataFrame:
    names, value = result["pathway"].values, result["discriminant"].values
    bounds, verdict = result["discriminant_ci"].values, result["verdict"].values
    doubtful = has_intervals & ~result["settled"].values & (verdict != "unknown")

    def written(i: int, j: int) -> str:
        span = format_interval(*np.round(bounds[i, j], 2))
        return format_number(round(value[i, j], 2)) + (f" ({span})" if span else "")

    return pd.DataFrame(
        {
            "A": names[i],
            "B": names[j],
            "Shared": format_number(np.round(result["projected"].values[i, j])),
            "D(A)": written(i, j),
            "D(B)": written(j, i),
            **{
                f"ε = {epsilon:g}": verdict[k, i, j] + "?" * bool(doubtful[k, i, j])
                for k, epsilon in enumerate(result["epsilon"].values)
            },
        }
        for i, j in pairs
    )


def _pair_table(result: xr.Dataset) -> pd.DataFrame:
    i, j = np.nonzero(~np.eye(result.sizes["pathway"], dtype=bool))
    names = result["pathway"].values
    columns = {"pathway": names[i], "other": names[j], "size": result["projected"].values[i, i]}
    columns["neighbourhood"] = result["neighbourhood"].values[i]
    for name in ("distance_um", "observed", "projected", "capped", "discriminant", "threshold"):
        if name in result:
            columns[name] = result[name].values[i, j]
        if f"{name}_ci" in result:
            columns[f"{name}_lower"], columns[f"{name}_upper"] = result[f"{name}_ci"].values[i, j].T
    for k, epsilon in enumerate(result["epsilon"].values):
        columns |= {f"{n}_{epsilon:g}": result[n].values[k, i, j] for n in ("verdict", "settled")}
    return pd.DataFrame(columns)


def _overlap_methods(result: xr.Dataset, has_intervals: bool) -> str:
    options = options_of(result)
    sentences = [result.attrs["partner_methods"]] if "partner_methods" in result.attrs else []
    if "field_um" in options:
        width, height = options["field_um"]
        sentences.append(
            f"A pathway was an interneuron's pyramidal partners within {options['radius_um']:g} µm "
            f"({result.sizes['pathway']} interneurons, {result.sizes['cell']} pyramidal cells). "
            f"Partners shared within the {width:g} × {height:g} µm field, taken to be "
            f"{options['thickness_um']:g} µm thick, were scaled by volume to the intersection of "
            "the two spheres."
        )
    sentences.append(
        "The discriminant D (Smyrnakis et al.) was computed from the projected size and overlap "
        f"with p = {options['p']:g} and p0 = {options['p0']:g}. A pair passed at ε = 0.01, 0.05 or "
        "0.1 if D exceeded 2.33, 1.65 or 1.29 in both directions."
    )
    if has_intervals:
        sentences.append(
            f"{options['level'] * 100:g}% intervals propagate Jeffreys posteriors of the shared "
            "and unshared counts, corrected for the fraction of the volume that was imaged."
        )
    return " ".join(sentences)


SUMMARIES = {"pathways.overlap": _overlap, "pathways.from_projected": _overlap}
