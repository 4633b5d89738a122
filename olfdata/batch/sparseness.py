"""From tables, traces or spikes to sparseness."""

import inspect
from collections.abc import Sequence
from typing import Any

import xarray as xr

from olfdata.batch.reader import Reader
from olfdata.batch.responses import load_responses
from olfdata.core.files import PathLike
from olfdata.sparseness import estimate


def analyse(
    path: PathLike | Sequence[PathLike], reader: Reader, *, seed: int | None = None, **options: Any
) -> tuple[xr.Dataset, dict[str, xr.Dataset]]:
    """Estimate sparseness from one file, or one for each animal.

    Takes the options of `load_responses` and of `estimate`. Responses that had to be measured
    from a recording are returned as a further table.
    """
    for_estimate = set(inspect.signature(estimate).parameters) - {"exclude"}
    responses = load_responses(
        path, reader, **{name: value for name, value in options.items() if name not in for_estimate}
    )
    result = estimate(
        responses,
        seed=seed,
        **{name: value for name, value in options.items() if name in for_estimate},
    )
    return result, {"responses": responses} if "preparation" in responses.attrs else {}
