"""Whether conditions were recorded alike, in the ways that move an estimate."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from olfdata.comparing.contrasts import contrast
from olfdata.core.arrays import Floats

# What a recording's circumstances are called in results, whichever a result has.
CIRCUMSTANCES = {
    "noise": ("noise_sd", "noise_to_signal"),
    "repeats": ("repeats", "n_trials"),
    "cells": ("n_cells",),
}
# Conditions differ in one if its logarithm does so by this much, at this lenient level.
_LEAST_DIFFERENCE, _ALPHA = 0.05, 0.2


class Sensitivity(NamedTuple):
    """The circumstances that move a quantity.

    If it is `bounded`, each recording's interval allows for that. Otherwise, `instead` names a
    quantity that they do not move.
    """

    moved_by: tuple[str, ...] = ()
    instead: str = ""

    @property
    def bounded(self) -> bool:
        """Whether its intervals hold the value that better circumstances would give."""
        return not self.instead


_ALL = tuple(CIRCUMSTANCES)
SENSITIVITIES = {
    "blockiness": Sensitivity(_ALL, "sharpness_corrected"),
    "mean_lifetime": Sensitivity(_ALL, "mean_lifetime_corrected"),
    "mean_population": Sensitivity(_ALL, "mean_population_corrected"),
    "mean_population_corrected": Sensitivity(("noise", "cells")),
    "fraction_responding": Sensitivity(("noise", "repeats")),
    "fraction_inhibited": Sensitivity(("noise", "repeats")),
    "fraction_transient": Sensitivity(("repeats",)),
    "fraction_sustained": Sensitivity(("repeats",)),
}


def circumstances_of(result: xr.Dataset) -> dict[str, float]:
    """Return a result's noise, and its mean numbers of repeats and cells; NaN where unknown."""
    own = result.variables
    found = {
        circumstance: next((float(own[n].values.mean()) for n in names if n in own), np.nan)
        for circumstance, names in CIRCUMSTANCES.items()
    }
    return found | ({"cells": float(result.sizes["cell"])} if "cell" in result.dims else {})


def stimuli_of(result: xr.Dataset) -> str:
    """Return the names of a result's stimuli, one to a line."""
    return "\n".join(map(str, result["stimulus"].values.ravel())) if "stimulus" in result else ""


def unshared_stimuli(panels: Iterable[str]) -> list[str]:
    """Return the stimuli that some conditions lack, given each one's names, one to a line."""
    sets = [set(panel.split("\n")) - {""} for panel in panels]
    return sorted(set.union(*sets) - set.intersection(*sets)) if all(sets) else []


def unmatched(
    by_animal: Mapping[str, Floats], weights: Floats, circumstances: tuple[str, ...]
) -> tuple[list[str], list[str]]:
    """Return the circumstances that a contrast would pick up, and those that are not known.

    `by_animal` holds the estimate and each circumstance as (animal, condition).
    """
    differing, unknown = [], []
    present = ~np.isnan(by_animal["estimate"])
    for name in circumstances:
        values = by_animal[name]
        if np.isnan(values[present]).any():
            unknown.append(name)
            continue
        found = contrast(np.log(values.clip(1e-300, 1e300)), weights, 1 - _ALPHA)
        if abs(found.difference) > _LEAST_DIFFERENCE and not found.p_value > _ALPHA:
            differing.append(name)
    return differing, unknown
