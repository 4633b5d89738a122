"""From the files of two layers, or of one recording early and late, to their decorrelation."""

import itertools
from pathlib import Path
from typing import Any

import xarray as xr

from olfdata import decorrelation
from olfdata.core.checks import check_range
from olfdata.core.errors import InputError, listing, suggestion
from olfdata.core.labels import as_labels
from olfdata.pipeline.files.reader import Reader
from olfdata.pipeline.files.responses import load_responses, take_loading_options
from olfdata.pipeline.files.settings import keyword_annotations
from olfdata.signals.steps import with_step
from olfdata.tables.schemas import Schema, as_table

_POSITIONS = Schema("positions", {"cell": "label", "x_um": "number", "y_um": "number"})
_TIMING = ("stimulus_table", "labels", "frame_clock", "clock_offset_s")
_FOR_RECORDINGS = (*_TIMING, "baseline_s", "window_s", "neuropil", "dff", "all_cells")


def analyse(
    path: Path,
    reader: Reader,
    *,
    outputs: Path | None = None,
    fit: bool = False,
    input_threshold: float | None = None,
    alpha: float | None = None,
    seed: int | None = None,
    **options: Any,
) -> tuple[xr.Dataset, dict[str, xr.Dataset]]:
    """Measure the decorrelation from the inputs in `path` to `outputs`, or `fit` a network to it.

    The options are those of `load_responses`, and of `measure` or `fit`. Without `outputs`, the
    spans `before_s` and `after_s` of one recording are compared.
    """
    loading = take_loading_options(options)
    own = keyword_annotations(decorrelation.fit if fit else decorrelation.measure)
    if foreign := [name for name in options if name not in own]:
        raise InputError(f"`{foreign[0]}=` does not apply {'with' if fit else 'without'} `fit=`.")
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
    if input_threshold is not None:
        sides[0] = _beyond(sides[0], input_threshold)
    if alpha is not None:
        sides = _significant(sides, alpha)
    if fit:
        return decorrelation.fit(*sides, **options), {}
    return decorrelation.measure(*sides, seed=seed, **options), {}


def _beyond(responses: xr.Dataset, threshold: float) -> xr.Dataset:
    check_range("input_threshold", threshold)
    sign, step = (-1, "inverted, and set") if threshold < 0 else (1, "set")
    values = sign * responses["response"]
    changed = responses.assign(response=values.where(~(values <= sign * threshold), 0))
    sentence = f"Inputs were {step} to zero unless above {sign * threshold:g}."
    return with_step(changed, responses, sentence)


def _significant(sides: list[xr.Dataset], alpha: float) -> list[xr.Dataset]:
    check_range("alpha", alpha, 0, 1)
    if not any("p_value" in side for side in sides):
        raise InputError("`alpha=` needs p-values. Map them with `columns=` p_value=NAME.")
    sentence = f"Responses with a p-value of {alpha:g} or more were set to zero."

    def zeroed(side: xr.Dataset) -> xr.Dataset:
        kept = (side["p_value"] < alpha) | side["response"].isnull()
        return with_step(side.assign(response=side["response"].where(kept, 0)), side, sentence)

    return [zeroed(side) if "p_value" in side else side for side in sides]


def load_layers(paths: list[Path], reader: Reader, **loading: Any) -> list[xr.Dataset]:
    """Load each file's responses, with those options of `load_responses` that apply to it."""
    given = [dict(loading) for _ in paths]
    for name in _TIMING:
        if isinstance(values := loading.get(name), list | tuple) and len(values) == len(paths):
            for options, value in zip(given, values, strict=True):
                options[name] = value
    if loading.get("window_s"):
        layout = {"cells_in_rows": True} if loading.get("cells_in_rows") else {}
        ready = [_is_reduced(reader.load_recording(path, **layout)) for path in paths]
        if not all(ready):  # otherwise `load_responses` refuses the options that none can use
            for options in itertools.compress(given, ready):
                for name in _FOR_RECORDINGS:
                    options.pop(name, None)
    layers, absent = [], list[str]()
    for path, options in zip(paths, given, strict=True):
        layers.append(load_responses(path, reader, absent, **options))
    for name in absent:
        if absent.count(name) >= len(paths):
            offer = suggestion(name, [s for layer in layers for s in layer["stimulus"].values])
            raise InputError(f"No file has a stimulus, cell or column '{name}' to exclude. {offer}")
    return layers


def locate(responses: xr.Dataset, positions: Path | None, reader: Reader) -> xr.Dataset:
    """Give each glomerulus the `x_um` and `y_um` of its row in a table, if there is one."""
    if positions is None:
        return responses
    table = as_table(reader.load_companion(positions, kind="table"), _POSITIONS).set_index("cell")
    cells = as_labels(responses["cell"].values)
    if wrong := [cell for cell in cells if (table.index == cell).sum() != 1]:
        raise InputError(
            f"{positions} has no row, or several, for {listing(wrong)}. Give each glomerulus one."
        )
    return responses.assign_coords({n: ("cell", table.loc[cells, n].to_numpy()) for n in table})


def _is_reduced(data: xr.Dataset) -> bool:
    return data.attrs["kind"] in ("table", "responses") and "time" not in data.dims
