"""The table of comparisons between a study's conditions."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from olfdata.comparing.contrasts import Contrast, contrast
from olfdata.comparing.effects import Effect, effects_of
from olfdata.comparing.matching import (
    CIRCUMSTANCES,
    SENSITIVITIES,
    Sensitivity,
    unmatched,
    unshared_stimuli,
)
from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.core.errors import listing, warn

COLUMNS = [
    "analysis", "quantity", "first", "second", "design", "animals_first", "animals_second",
    "difference", "lower", "upper", "p_value", "p_adjusted",
    "effect", "effect_size", "effect_lower", "effect_upper", "recordings", "note",
]  # fmt: skip
_AVERAGED = ["estimate", "lower", "upper", *CIRCUMSTANCES]


def compare_conditions(
    estimates: pd.DataFrame, level: float, factors: Mapping[str, str] | None = None
) -> pd.DataFrame:
    """Compare each quantity between conditions; p-values are Holm-adjusted by analysis.

    `estimates` has a row for each recording and quantity, with `analysis`, `quantity`, `condition`,
    `animal` and `estimate`; and where known, `lower`, `upper`, `noise`, `repeats`, `cells` and
    `stimuli`. One name is one animal throughout, and its recordings in a condition count as one.
    `factors` gives the column of each of one or two factors that make up the conditions.
    """
    factors = factors or {"condition": "condition"}
    usable = estimates[np.isfinite(estimates["estimate"]) & (estimates["condition"] != "")]
    values = usable.reindex(columns=_AVERAGED).to_numpy(float)
    panels = usable["stimuli"].to_numpy() if "stimuli" in usable else np.full(len(usable), "")
    conditions, animals = usable["condition"].to_numpy(), usable["animal"].to_numpy()
    levels = usable[list(factors.values())].set_axis(list(factors), axis=1).set_axis(conditions)
    levels = levels[~levels.index.duplicated()]
    effects = cache(lambda names: effects_of(levels.loc[list(names)]))
    rows = []
    groups = usable.groupby(["analysis", "quantity"], sort=False).ngroup().to_numpy()
    for own in (np.flatnonzero(groups == group) for group in pd.unique(groups)):
        analysis, name = (usable[key].iat[own[0]] for key in ("analysis", "quantity"))
        sensitivity = SENSITIVITIES.get(name, Sensitivity())
        for effect in effects(tuple(pd.unique(conditions[own]))):
            members = [own[conditions[own] == condition] for condition in effect.weights]
            row = _compare(_by_animal(values, animals, members), effect, sensitivity, level)
            if unshared := unshared_stimuli("\n".join(panels[each]) for each in members):
                row["note"] = "; ".join(filter(None, [row["note"], "the stimuli differ"]))
                warn(
                    f"Only some conditions had {listing(unshared)}, so a difference between them "
                    "may be one between their stimuli. Choose the shared ones with `stimuli=`."
                )
            recordings = sum(map(len, members))
            rows.append({"analysis": analysis, "quantity": name, "recordings": recordings, **row})
    table = pd.DataFrame(rows, columns=COLUMNS)
    table = table.astype(dict.fromkeys([*Contrast._fields, "p_adjusted"], float))
    return table.assign(p_adjusted=table.groupby("analysis")["p_value"].transform(holm))


def holm(p_values: ArrayLike) -> Floats:
    """Adjust p-values by Holm's method, passing over NaN.

    statsmodels' function collects garbage, which takes longer than the whole comparison.
    """
    p_values = np.asarray(p_values, dtype=float)
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1)


def _by_animal(values: Floats, animals: np.ndarray, members: list[Ints]) -> dict[str, Floats]:
    """Average each variable as (animal, condition), given each condition's rows of `values`."""
    rows, column = np.concatenate(members), np.repeat(range(len(members)), list(map(len, members)))
    animal, known = pd.factorize(animals[rows])[0], ~np.isnan(values[rows])
    sums = np.zeros((animal.max() + 1, len(members), 2, len(_AVERAGED)))
    np.add.at(sums, (animal, column), np.stack([np.where(known, values[rows], 0), known], axis=1))
    totals, counts = sums.transpose(2, 3, 0, 1)
    return dict(zip(_AVERAGED, totals / np.where(counts > 0, counts, np.nan), strict=True))


def _compare(
    means: Mapping[str, Floats], effect: Effect, sensitivity: Sensitivity, level: float
) -> dict[str, Any]:
    weights, present = np.array(list(effect.weights.values())), ~np.isnan(means["estimate"])
    found, note = _allowing_for_circumstances(means, weights, sensitivity, level)
    if present.sum(axis=0).min() < 2:
        note = "not tested: each condition needs at least two animals"
    # An interaction's conditions come as the first's two, and then the second's.
    first, second = present.reshape(len(present), 2, -1).any(axis=2).sum(axis=0)
    return {
        **effect._asdict(),
        **found._asdict(),
        "design": _design(present),
        "animals_first": first,
        "animals_second": second,
        "note": note,
    }


def _design(present: Bools) -> str:
    appearances = present.sum(axis=1)
    if appearances.min() < appearances.max():
        return "partly paired"
    return {1: "unpaired", present.shape[1]: "paired"}.get(appearances[0], "mixed")


def _allowing_for_circumstances(
    means: Mapping[str, Floats], weights: Floats, sensitivity: Sensitivity, level: float
) -> tuple[Contrast, str]:
    """Test a contrast as far as the conditions' noise, repeats and cells allow, and say how far."""
    found = contrast(means["estimate"], weights, level)
    differing, unknown = unmatched(means, weights, sensitivity.moved_by)
    reason = (
        f"the conditions differ in {' and '.join(differing)}"
        if differing
        else f"{' and '.join(unknown)} unknown"
    )
    if (differing or unknown) and not sensitivity.bounded:
        return Contrast(found.difference), f"not tested: {reason}; see {sensitivity.instead}"
    if not differing:
        return found, f"{reason}, and taken to be alike" if unknown else ""
    lower, upper = means["lower"], means["upper"]
    if not np.array_equal(np.isfinite(lower + upper), np.isfinite(means["estimate"])):
        return Contrast(found.difference), f"not tested: {reason}"
    return _spanning(found, lower, upper, weights, level), f"widened: {reason}"


def _spanning(
    found: Contrast, lower: Floats, upper: Floats, weights: Floats, level: float
) -> Contrast:
    """Widen a contrast to all that follow if each animal's value is anywhere in its interval."""
    least = contrast(np.where(weights > 0, lower, upper), weights, level)
    most = contrast(np.where(weights > 0, upper, lower), weights, level)
    nearest = least if least.difference > 0 else most if most.difference < 0 else None
    return found._replace(
        lower=np.minimum(found.lower, least.lower),
        upper=np.maximum(found.upper, most.upper),
        p_value=np.maximum(found.p_value, 1.0 if nearest is None else nearest.p_value),
        effect_lower=np.minimum(found.effect_lower, least.effect_lower),
        effect_upper=np.maximum(found.effect_upper, most.effect_upper),
    )
