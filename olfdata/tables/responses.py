"""Responses in whatever form they are given, brought to the `responses` kind."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.errors import (
    InputError,
    UnknownExclusionError,
    counted,
    listing,
    suggestion,
    warn,
)
from olfdata.core.kinds import as_kind, source_of
from olfdata.core.labels import as_labels
from olfdata.tables.columns import DISPLACED, column_key
from olfdata.tables.ratios import parse_ratios
from olfdata.tables.response_columns import warn_of_pooling
from olfdata.tables.response_tables import responses_from_table
from olfdata.tables.schemas import as_frame

ResponsesLike: TypeAlias = "xr.Dataset | xr.DataArray | pd.DataFrame | np.ndarray"
_CROSSED = ("trial", "repeat", "animal", "concentration")


def as_responses(
    data: ResponsesLike,
    *,
    stimuli: Sequence[str] | None = None,
    exclude: Sequence[str] | None = None,
    cells_in_rows: bool = False,
) -> xr.Dataset:
    """Return float responses (trial, cell) with a text `stimulus` for every trial.

    Takes the `responses` kind, a long or wide table, a DataArray with named dimensions, or an
    array of (trial, cell). Where only ratios are given, they name the stimuli; where nothing
    does, each trial is its own stimulus. `ratio` is in percent. `stimuli` selects and orders
    trials; `exclude` drops the stimuli, cells or table columns of those names.
    """
    source = source_of(data)
    exclude = [exclude] if isinstance(exclude, str) else [str(name) for name in exclude or ()]
    if isinstance(data, np.ndarray):
        if data.ndim != 2:
            raise InputError(
                f"An array of responses must be (trial, cell), not of shape {data.shape}. "
                "Name its dimensions with xarray.DataArray."
            )
        data = xr.DataArray(data, dims=("trial", "cell"))
    if isinstance(data, pd.DataFrame) or getattr(data, "attrs", {}).get("kind") == "table":
        frame = as_frame(data, "responses")
        # The reader renames a column that `columns=` displaced; the user knows its own name.
        own = {column: str(column).removeprefix(DISPLACED) for column in frame.columns}
        dropped = {c: name for name in exclude for c in own if _same(own[c], name)}
        frame = frame.drop(columns=list(dropped)) if dropped else frame
        data = responses_from_table(frame, cells_in_rows=cells_in_rows)
        exclude = [name for name in exclude if name not in dropped.values()]
    left_out = getattr(data, "encoding", {}).get("left_out", ())
    exclude = [name for name in exclude if not any(_same(name, c) for c in left_out)]
    responses = _labelled(as_kind(_with_trials(data), "responses"))
    responses = _select(_exclude(responses, exclude, source), stimuli, source)
    values = responses.variables["response"].values
    if values.size == 0:
        raise InputError(f"{source} leaves no responses to analyse. Check what is excluded.")
    if np.isinf(values).any():
        trial, cell = np.argwhere(np.isinf(values))[0][:2]
        raise InputError(
            f"{source} holds infinite responses, the first of cell "
            f"'{responses['cell'].values[cell]}' to '{responses['stimulus'].values[trial]}'. Use "
            "NaN for what was not measured."
        )
    responses.encoding.update(source=source, left_out=left_out)
    return responses


def amplitudes_of(responses: xr.Dataset) -> np.ndarray:
    """Return the (trial, cell) matrix of responses that have no time course."""
    if "time" in responses["response"].dims:
        raise InputError(
            f"{source_of(responses)} holds time courses, where one value for each trial and cell "
            "is needed. Reduce them with olfdata.signals.amplitudes, or give `baseline=` and "
            "`window=` on the command line."
        )
    warn_of_concentrations(responses)
    return responses["response"].values


def warn_of_concentrations(responses: xr.Dataset) -> None:
    """Point out trials of one stimulus that differ in concentration, before they are pooled."""
    if "concentration" in responses.coords and responses["concentration"].dims == ("trial",):
        levels = pd.Series(responses["concentration"].values).groupby(responses["stimulus"].values)
        if levels.nunique().max() > 1:
            warn_of_pooling(source_of(responses), ["concentration"])


def missing_places(responses: xr.Dataset, missing: np.ndarray | None = None) -> str:
    """Say for a message where responses, or those marked (trial, cell), are missing."""
    if missing is None:
        main = responses["response"]
        missing = main.isnull().all([dim for dim in main.dims if dim == "time"]).values
    cells = as_labels(responses["cell"].values)[missing.any(axis=0)]
    trials = np.flatnonzero(missing.any(axis=1))
    if "stimulus" in responses.coords:
        stimuli = pd.unique(np.broadcast_to(responses["stimulus"], len(missing))[trials])
        which = f"to {listing(stimuli, 4)}"
    else:
        which = f"{listing(trials + 1, 4)}, counting from 1"
    return (
        f"The gaps are in {counted(len(cells), 'cell')} ({listing(cells, 4)}) and "
        f"{counted(len(trials), 'trial')} ({which})."
    )


def find_stimulus(responses: xr.Dataset, name: object, source: str | None = None) -> str:
    """Return the stimulus of this name, forgiving case and spaces where that is unambiguous."""
    known = list(pd.unique(responses["stimulus"].values))
    matches = [s for s in known if s == str(name)] or [s for s in known if _same(s, name)]
    if len(matches) != 1:
        where = source or source_of(responses)
        raise InputError(f"{where} has no stimulus '{name}'. {suggestion(name, known)}")
    return str(matches[0])


def split_animals(responses: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return each animal's trials and measured cells; one entry, "", where none is named."""
    if "animal" not in responses.coords:
        return {"": responses}
    animals, parts = responses["animal"].values, {}
    for animal in pd.unique(animals):
        part = responses.isel(trial=animals == animal)
        main = part.variables["response"]
        others = tuple(axis for axis, dim in enumerate(main.dims) if dim != "cell")
        parts[str(animal)] = part.isel(cell=~np.isnan(main.values).all(axis=others))
    return parts


def combine_animals(by_animal: Mapping[str, ResponsesLike]) -> xr.Dataset:
    """Join recordings of different animals. Cells become "animal/cell", NaN in other animals."""
    parts = []
    for animal, data in by_animal.items():
        part = as_responses(data)
        cells = [f"{animal}/{cell}" for cell in as_labels(part["cell"].values)]
        part = part.drop_vars(
            [n for n, v in part.variables.items() if "trial" not in v.dims and n != "time"]
        )
        names = np.full(part.sizes["trial"], animal)
        parts.append(
            part.drop_vars("trial", errors="ignore").assign_coords(
                cell=cells, animal=("trial", names)
            )
        )
    shared = set.intersection(*(set(part.variables) for part in parts))
    if partial := sorted({str(name) for part in parts for name in part.data_vars} - shared):
        warn(
            f"Only some of the recordings have {listing(partial)}, so all are analysed without. "
            "That can change which test is used: give it for all, or analyse them separately."
        )
    parts = [part.drop_vars(set(part.variables) - shared) for part in parts]
    joined = xr.concat(parts, "trial", join="outer", combine_attrs="drop_conflicts")
    return joined.sel(cell=np.concatenate([part["cell"].values for part in parts]))


def cell_names(by_animal: Mapping[str, np.ndarray]) -> np.ndarray:
    """Join animals' cell names, as "animal/cell" if any name would otherwise stand twice."""
    names = np.concatenate(list(by_animal.values()))
    if len(by_animal) == 1 or pd.Index(names).is_unique:
        return names
    return np.array([f"{animal}/{cell}" for animal, cells in by_animal.items() for cell in cells])


def _same(first: object, second: object) -> bool:
    return str(first).casefold().split() == str(second).casefold().split()


def _with_trials(data: xr.Dataset | xr.DataArray) -> xr.Dataset | xr.DataArray:
    """Treat a dimension of stimuli or ratios, alone or crossed with repeats, as trials."""
    if not isinstance(data, xr.Dataset | xr.DataArray):
        return data
    meaning = {dim: column_key(dim) for dim in data.dims}
    label = next((d for d, key in meaning.items() if key in ("stimulus", "ratio")), None)
    main = data if isinstance(data, xr.DataArray) else data.get("response")
    if label is None or main is None or label not in main.dims:
        return data
    data = data.assign_coords({label: data[label].values}).rename({label: meaning[label]})
    repeats = [dim for dim, key in meaning.items() if key in _CROSSED]
    if "trial" in repeats:
        data, repeats = (
            data.rename(trial="repeat"),
            [r if r != "trial" else "repeat" for r in repeats],
        )
    return data.stack(trial=[meaning[label], *repeats]).reset_index("trial")


def _labelled(responses: xr.Dataset) -> xr.Dataset:
    if responses["response"].dtype.kind not in "biuf":
        raise InputError(f"Responses must be numbers, not {responses['response'].dtype}.")
    given = {
        name: np.broadcast_to(responses.variables[name].values, responses.sizes["trial"])
        for name in ("stimulus", "ratio", "animal")
        if name in responses
    }
    labels: dict[str, Any] = {}
    if "cell" not in responses:
        labels["cell"] = ("cell", np.arange(responses.sizes["cell"]))
    if "ratio" in given:
        if responses["ratio"].attrs.get("units") != "%":
            given["ratio"] = parse_ratios(given["ratio"])
        labels["ratio"] = ("trial", np.array(given["ratio"]), {"units": "%"})
    if "stimulus" not in given:
        given["stimulus"] = given["ratio"] if "ratio" in given else responses["trial"].values
    labels |= {name: ("trial", as_labels(given[name])) for name in given if name != "ratio"}
    for name in {"stimulus", "animal"} & responses.coords.keys():  # assigning is slow
        own = responses.variables[name].values
        if own.dtype.kind == "U" and np.array_equal(own, labels[name][1]):
            del labels[name]
    responses = responses.assign_coords(labels) if labels else responses
    if "concentration" in responses.coords and responses["concentration"].dtype.kind in "iuU":
        with contextlib.suppress(ValueError):
            responses["concentration"] = responses["concentration"].astype(float)
    if responses["response"].dtype != float:
        responses["response"] = responses["response"].astype(float)
    return responses


def _exclude(responses: xr.Dataset, names: Sequence[str], source: str) -> xr.Dataset:
    if not names:
        return responses
    labels = {"trial": responses["stimulus"].values, "cell": as_labels(responses["cell"].values)}
    keep = {dim: np.ones(len(values), dtype=bool) for dim, values in labels.items()}
    for name in names:
        hits = {dim: values == name for dim, values in labels.items()}
        if not any(hit.any() for hit in hits.values()):
            hits = {
                dim: np.array([_same(v, name) for v in values]) for dim, values in labels.items()
            }
        found = [dim for dim, hit in hits.items() if hit.any()]
        if not found:
            offer = suggestion(name, np.concatenate(list(labels.values())))
            error = UnknownExclusionError(
                f"{source} has no stimulus or cell '{name}' to exclude. {offer}"
            )
            error.name = name
            raise error
        if len(found) > 1:
            raise InputError(
                f"In {source}, '{name}' is both a stimulus and a cell. Rename one, or choose the "
                "stimuli to keep with `stimuli=`."
            )
        keep[found[0]] &= ~hits[found[0]]
    return responses.isel(keep)


def _select(responses: xr.Dataset, names: Sequence[str] | None, source: str) -> xr.Dataset:
    if names is None or len(names) == 0:
        return responses
    names = [names] if isinstance(names, str) else names
    chosen = [find_stimulus(responses, name, source) for name in names]
    if len(set(chosen)) < len(chosen):
        raise InputError("A stimulus is selected twice. Name each one once.")
    trials = [np.flatnonzero(responses["stimulus"].values == name) for name in chosen]
    return responses.isel(trial=np.concatenate(trials))
