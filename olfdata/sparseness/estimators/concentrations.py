"""Odours at several concentrations: each is a stimulus."""

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.errors import InputError


def is_series(responses: xr.Dataset, blank: str | None) -> bool:
    """Tell whether some odour was given at more than one concentration."""
    if "concentration" not in responses or responses["concentration"].ndim == 0:
        return False
    given = responses["concentration"]
    if given.dims != ("trial",) or given.dtype.kind not in "iuf":
        raise InputError("'concentration' must hold one number for each trial, without units.")
    levels = pd.Series(given.values).groupby(responses["stimulus"].values).nunique()
    return bool((levels[levels.index != blank] > 1).any())


def named_apart(responses: xr.Dataset, blank: str | None) -> xr.Dataset:
    """Name stimuli with their concentration, so that different ones are not taken as repeats."""
    trials = zip(responses["stimulus"].values, responses["concentration"].values, strict=True)
    names = [s if s == blank or np.isnan(level) else f"{s} at {level:g}" for s, level in trials]
    return responses.assign_coords(stimulus=("trial", np.array(names)))


def stimuli_by_level(responses: xr.Dataset, blank: str | None) -> dict[float, list[str]]:
    """List the stimuli of each concentration, from the lowest up."""
    names = pd.Series(responses["stimulus"].values, responses["concentration"].values)
    return {
        float(level): list(own.unique()) for level, own in names[names != blank].groupby(level=0)
    }
