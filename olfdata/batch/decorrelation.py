"""From the files of two layers, or of one recording early and late, to their decorrelation."""

from pathlib import Path
from typing import Any

import xarray as xr

from olfdata import decorrelation
from olfdata.batch.reader import Reader
from olfdata.batch.responses import load_responses, take_loading_options
from olfdata.batch.settings import keyword_annotations
from olfdata.core.columns import as_labels
from olfdata.core.errors import InputError, listing
from olfdata.core.responses import as_responses
from olfdata.core.tables import Schema, as_table

_POSITIONS = Schema("positions", {"cell": "label", "x_um": "number", "y_um": "number"})
_FOR_RECORDINGS = ("stimulus_table", "baseline_s", "window_s", "neuropil", "dff", "all_cells")


def analyse(
    path: Path,
    reader: Reader,
    *,
    outputs: Path | None = None,
    fit: bool = False,
    seed: int | None = None,
    **options: Any,
) -> tuple[xr.Dataset, dict[str, xr.Dataset]]:
    """Measure the decorrelation from the inputs in `path` to `outputs`, or `fit` a network to it.

    The options are those of `load_responses`, and of `measure` or `fit`. Without `outputs`, the
    spans `before_s` and `after_s` of one recording are compared.
    """
    loading = take_loading_options(options)
    own = keyword_annotations(decorrelation.fit if fit else decorrelation.measure)
    for name in options.keys() - own.keys():
        raise InputError(f"`{name}=` does not apply {'with' if fit else 'without'} `fit=`.")
    sides: list[xr.Dataset]
    if outputs is not None:
        sides = load_layers([path, outputs], reader, **loading)
    elif loading.get("window_s") or not (options.get("before_s") and options.get("after_s")):
        raise InputError(
            "Give a second file with the outputs or, to compare early with late in one recording, "
            "`before_s=` and `after_s=` in place of `window_s=`."
        )
    elif any(loading.get(name) for name in _FOR_RECORDINGS):
        spans = options.pop("before_s"), options.pop("after_s")
        sides = [load_responses(path, reader, **loading | {"window_s": span}) for span in spans]
        options["paired"] = True
    else:
        sides = [load_responses(path, reader, **loading)]
    if fit:
        return decorrelation.fit(*sides, **options), {}
    return decorrelation.measure(*sides, seed=seed, **options), {}


def load_layers(paths: list[Path], reader: Reader, **loading: Any) -> list[xr.Dataset]:
    """Load each file's responses, with those options of `load_responses` that apply to it."""
    given = [dict(loading) for _ in paths]
    tables = loading.get("stimulus_table")
    if isinstance(tables, list | tuple) and len(tables) == len(paths):
        for options, table in zip(given, tables, strict=True):
            options["stimulus_table"] = table
    if loading.get("window_s") or loading.get("exclude"):
        layout = {"cells_in_rows": True} if loading.get("cells_in_rows") else {}
        files = [reader.load(path, **layout) for path in paths]
        ready = [_is_reduced(data) for data in files]
        for options, data, reduced in zip(given, files, ready, strict=True):
            if reduced and not all(ready):
                for name in _FOR_RECORDINGS:
                    options.pop(name, None)
            if reduced:
                options["exclude"] = [n for n in loading.get("exclude") or () if _holds(data, n)]
        used = {name for options in given for name in options.get("exclude") or ()}
        if unknown := [name for name in loading.get("exclude") or () if name not in used]:
            raise InputError(
                f"No file has a stimulus, cell or column {listing(unknown)} to exclude."
            )
    return [load_responses(p, reader, **options) for p, options in zip(paths, given, strict=True)]


def locate(responses: xr.Dataset, positions: Path | None, reader: Reader) -> xr.Dataset:
    """Give each glomerulus the `x_um` and `y_um` of its row in a table, if there is one."""
    if positions is None:
        return responses
    table = as_table(reader.load_companion(positions, kind="table"), _POSITIONS).set_index("cell")
    cells = as_labels(responses["cell"].values)
    if wrong := [cell for cell in cells if (table.index == cell).sum() != 1]:
        raise InputError(
            f"{positions} needs exactly one row for each glomerulus: {listing(wrong)}."
        )
    return responses.assign_coords({n: ("cell", table.loc[cells, n].to_numpy()) for n in table})


def _is_reduced(data: xr.Dataset) -> bool:
    return data.attrs["kind"] in ("table", "responses") and "time" not in data.dims


def _holds(data: xr.Dataset, name: str) -> bool:
    """Tell whether there is anything of this name, leaving other faults for the real load."""
    try:
        as_responses(data, exclude=[name])
    except InputError as error:
        return "to exclude" not in str(error)
    return True
