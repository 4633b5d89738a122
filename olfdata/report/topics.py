"""Finding what a result's own topic says and draws about it."""

import importlib
from typing import Any

import xarray as xr

from olfdata.core.errors import InputError
from olfdata.core.kinds import source_of
from olfdata.core.summaries import Summary

_PACKAGES = (
    "followers",
    "pathways",
    "morphing",
    "sparseness",
    "decorrelation",
    "granule",
    "signals",
    "validation",
)


def summarise(result: xr.Dataset) -> Summary:
    """Put a result into words."""
    describe = registered(result, "summary", "SUMMARIES")
    if describe is None:
        scalars = [str(n) for n, v in result.items() if v.ndim == 0 and v.dtype.kind in "iuf"]
        name = result.attrs["analysis"]
        return Summary(name, f"Values recorded by {name}.", scalars)
    summary: Summary = describe(result)
    return summary


def registered(result: xr.Dataset, module: str, registry: str) -> Any:
    """Return the entry for a result's analysis in a registry of its package, or None."""
    if not isinstance(result, xr.Dataset) or "analysis" not in result.attrs:
        raise InputError(
            f"{source_of(result)} is not a result. Pass what an analysis returned or saved."
        )
    package = str(result.attrs["analysis"]).partition(".")[0]
    # The name comes from a file, which must not choose what is imported.
    if package not in (*_PACKAGES, "batch"):
        return None
    home = "olfdata.report.study" if package == "batch" else f"olfdata.{package}.{module}"
    entries = getattr(importlib.import_module(home), registry)
    return entries.get(result.attrs["analysis"])
