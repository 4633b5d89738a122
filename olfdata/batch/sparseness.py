"""From tables, traces or spikes to sparseness."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from olfdata.batch.reader import Reader
from olfdata.batch.responses import load_responses, take_loading_options
from olfdata.core.files import PathLike
from olfdata.sparseness import estimate


def analyse(
    path: PathLike | Sequence[PathLike], reader: Reader, *, seed: int | None = None, **options: Any
) -> tuple[xr.Dataset, dict[str, xr.Dataset]]:
    """Estimate sparseness from one file, or one for each animal.

    Takes the options of `load_responses` and of `estimate`. Responses that had to be measured
    from a recording are returned as a further table.
    """
    stimuli = options.pop("stimuli", None)  # chosen later, or the blank would be lost with the rest
    responses = load_responses(path, reader, **take_loading_options(options))
    result = estimate(responses, stimuli=stimuli, seed=seed, **options)
    return result, {"responses": responses} if "preparation" in responses.attrs else {}
