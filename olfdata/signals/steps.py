"""The record of what was done to a recording, in sentences for a manuscript."""

import xarray as xr


def with_step(data: xr.Dataset, origin: xr.Dataset, sentence: str) -> xr.Dataset:
    """Give `data` the source and history of `origin`, and add a sentence to that history."""
    history = f"{origin.attrs.get('preparation', '')} {sentence}".strip()
    data = data.assign_attrs(preparation=history)
    if "source" in origin.encoding:
        data.encoding = {**data.encoding, "source": origin.encoding["source"]}
    return data
