"""The papers' printed numbers, computed again."""

import numpy as np
import xarray as xr

from olfdata.core.errors import InputError, collect_warnings
from olfdata.core.intervals import quantity
from olfdata.core.progress import track
from olfdata.core.results import recorded
from olfdata.validation.error_rates import studies


@recorded
def check_papers(topic: str | None = None) -> xr.Dataset:
    """Recompute the numbers that the source papers print.

    Parameters
    ----------
    topic
        A topic, as for `validate`. By default, all.

    Returns
    -------
    xarray.Dataset
        Along `check`: `paper`, `description`, `published`, `ours`, `agrees` and the `reason`
        for a difference; and the scalar `all_passed`, false if a difference has no reason.
    """
    values = [v for module in studies(topic).values() for v in getattr(module, "PUBLISHED", ())]
    if not values:
        raise InputError(f"No published numbers belong to '{topic}'. Leave out the topic.")
    with collect_warnings(mute=True):
        ours = [float(value.compute()) for value in track(values, "Recomputing")]
    agrees = [abs(x - v.published) <= v.tolerance for x, v in zip(ours, values, strict=True)]
    columns = {
        "paper": [value.paper for value in values],
        "description": [value.quantity for value in values],
        "published": [float(value.published) for value in values],
        "ours": ours,
        "agrees": agrees,
        "reason": [value.reason for value in values],
    }
    result = xr.Dataset({n: quantity(np.array(c), n, dims="check") for n, c in columns.items()})
    explained = result["agrees"].values | (result["reason"].values != "")
    result["all_passed"] = quantity(explained.all(), "every difference explained")
    return result
