"""From files of followers or tested pairs to the length constant."""

from pathlib import Path
from typing import Any

import xarray as xr

from olfdata.batch.reader import Reader
from olfdata.core.errors import InputError
from olfdata.followers import fit, fit_pairs


def analyse(
    path: Path,
    reader: Reader,
    *,
    fields: Path | None = None,
    pairs: bool = False,
    seed: int | None = None,
    **options: Any,
) -> tuple[xr.Dataset, dict[str, xr.Dataset]]:
    """Fit a followers table with its `fields`, or with `pairs` a table of tested pairs."""
    if pairs:
        for name in sorted(options.keys() - {"level"}) + (["fields"] if fields else []):
            raise InputError(f"`{name}=` does not apply to tested pairs. Leave it out.")
        return fit_pairs(reader.load(path, kind="table"), seed=seed, **options), {}
    if fields is None:
        raise InputError(
            f"The followers in {path} need the planes that were imaged: give them with `fields=`. "
            "For a table of tested pairs, use `pairs=`."
        )
    tables = reader.load(path, kind="table"), reader.load_companion(fields, kind="table")
    return fit(*tables, seed=seed, **options), {}
