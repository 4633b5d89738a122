"""A folder with one numbered matrix for each trial, and tables that describe the trials."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.errors import FormatError, InputError, listing, warn
from olfdata.core.kinds import make, time_axis
from olfdata.core.labels import as_labels, integers_if_exact
from olfdata.core.progress import track
from olfdata.tables.columns import column_key
from olfdata.tables.schemas import Schema, as_frame, as_table, find_column

from . import table
from ._arrays.kinds import axis_names
from ._arrays.npy import npy_array
from ._arrays.stored_array import ARRAY_LIMIT_MB
from ._base.format import Claim, Format, check_size, reader, visible_entries
from ._base.scales import with_timestamps
from ._base.unsettled import UnsettledError, choose
from ._tables.file import TextOptions, is_named_table, peek_columns
from ._tables.matrix import Matrix, as_matrix, named_axes

_NUMBERED = re.compile(r"(.*?)(\d+)(\D*)")
_TRIALS = Schema(
    "trials",
    {},
    {
        "stimulus": "label",
        "ratio": "ratio",
        "animal": "label",
        "trial": "label",
        "onset_s": "number",
        "duration_s": "number",
        "frame_period_s": "number",
    },
)
# The names in the files of Campbell et al. (2013).
_OTHER_NAMES = {"stimlat": "onset_s", "stimdur": "duration_s", "fp": "frame_period_s"}


@reader
def read(
    path: Path,
    *,
    dims: str | Sequence[str] | None = None,
    variable: str | None = None,
    rate_hz: float | None = None,
    time_unit: str | None = None,
    **options: Unpack[TextOptions],
) -> xr.Dataset:
    """Read responses (trial, cell, time) from files such as trial1.csv, trial2.csv and so on.

    A table in the folder with a column `stimulus` or `ratio` describes the trials in order, and
    may give `onset_s`, `duration_s` and `frame_period_s`. Time counts from the stimulus where its
    onset is the same in all trials, and otherwise from each trial's start. Shorter trials end in
    NaN. A table with "pval" in its name gives `p_value` (trial, cell).

    Parameters
    ----------
    path
        The folder. The matrices are tables or npy files.
    dims
        ``("cell", "time")`` or ``("time", "cell")``, where the files do not show which.
    variable
        One series of files, such as "dff_*.csv", where there are several.
    rate_hz
        The frame rate. It overrides the table's.
    time_unit
        "s", "ms", "us" or "min", where the matrices have a column of times that names no unit.
    header_row, delimiter, decimal, encoding
        As in `olfdata.loaders.table.read`. `header_row` is that of the matrices alone.
    """
    series = _series(path)
    if not series:
        raise FormatError(f"{path} holds no numbered matrices, such as trial1.csv and trial2.csv.")
    files = series[
        choose(path, {n: f"{len(f)} files" for n, f in series.items()}, variable, "series")
    ]
    check_size(
        path, sum(file.stat().st_size for file in files.values()), ARRAY_LIMIT_MB, "Split it."
    )
    if absent := sorted(set(range(min(files), min(files) + len(files))) - files.keys()):
        warn(f"{path}: the numbering has gaps, the first at {absent[0]}, so trials may be lost.")
    numbered = {file for group in series.values() for file in group.values()}
    others = [f for f in visible_entries(path) if f not in numbered and is_named_table(f)]
    matrices = [_read_matrix(file, options) for file in track(files.values(), "Reading trials")]
    options.pop("header_row", None)
    p_values = _p_values(others, len(files), options)
    axes = _axes(path, dims, matrices[0], p_values)
    response = _stack(path, matrices, list(files.values()), axes, time_unit)
    if p_values is not None and p_values.shape[1] != response.sizes["cell"]:
        raise FormatError(
            f"{path} has p-values for {p_values.shape[1]} cells but traces for "
            f"{response.sizes['cell']}. Check `dims=`."
        )
    trials = _trial_table(others, list(files), options)
    variables = {
        "response": response,
        "p_value": None if p_values is None else (("trial", "cell"), p_values),
    }
    data = make("responses", variables, {"trial": list(files), **_labels(trials)})
    return _with_time(data, path, trials, rate_hz)


def _series(folder: Path) -> dict[str, dict[int, Path]]:
    """Group the files that differ only in their last number, in the order of that number."""
    groups: dict[str, list[tuple[int, Path]]] = defaultdict(list)
    for file in visible_entries(folder):
        is_matrix = file.suffix.lower() == ".npy" or is_named_table(file)
        if is_matrix and (parts := _NUMBERED.fullmatch(file.name)):
            groups[f"{parts[1]}*{parts[3]}"].append((int(parts[2]), file))
    return {
        name: dict(sorted(group))
        for name, group in groups.items()
        if len(dict(group)) == len(group) > 1
    }


def _read_matrix(file: Path, options: TextOptions) -> Matrix:
    if file.suffix.lower() == ".npy":
        return Matrix(npy_array(file).read(file))
    return as_matrix(table.read(file, **options), only_measurements=True)


def _axes(
    path: Path, dims: str | Sequence[str] | None, first: Matrix, p_values: np.ndarray | None
) -> tuple[str, ...]:
    if dims is not None:
        axes = tuple(name for name in axis_names(dims) if name != "trial")
        if sorted(axes) != ["cell", "time"]:
            raise InputError("`dims=` names each file's axes: cell,time or time,cell.")
        return axes
    rows = column_key(first.corner).partition("_")[0]
    fits = [p_values is not None and size == p_values.shape[1] for size in first.values.shape]
    if rows == "cell" or fits == [True, False]:
        return ("cell", "time")
    if rows in ("time", "frame") or fits == [False, True]:
        return ("time", "cell")
    raise UnsettledError(
        f"{path} does not say whether the rows of its matrices are cells or frames. Give `dims=` "
        "as cell,time or time,cell.",
        {"each trial": " × ".join(map(str, first.values.shape))},
    )


def _stack(
    path: Path,
    matrices: list[Matrix],
    files: list[Path],
    axes: tuple[str, ...],
    time_unit: str | None,
) -> xr.DataArray:
    trials = [
        named_axes(matrix, axes, file, time_unit).transpose("cell", "time")
        for matrix, file in zip(matrices, files, strict=True)
    ]
    longest = max(trials, key=lambda trial: trial.sizes["time"])
    values = np.full((len(trials), *longest.shape), np.nan)
    for target, trial, file in zip(values, trials, files, strict=True):
        length = trial.sizes["time"]
        for dim, expected in (("cell", longest["cell"]), ("time", longest["time"][:length])):
            if not np.array_equal(trial[dim], expected):
                raise FormatError(
                    f"{file} differs from the other trials in its {dim}s: it has "
                    f"{len(trial)} cells and {length} frames. All must list the same ones in order."
                )
        target[:, :length] = trial.values
    coords = {**longest.coords, "cell": longest["cell"].values}
    return xr.DataArray(values, coords, ("trial", "cell", "time"))


def _only(files: list[Path], what: str) -> Path | None:
    if len(files) > 1:
        raise FormatError(f"{listing(files)} could each hold {what}. Keep one in the folder.")
    return files[0] if files else None


def _p_values(others: list[Path], trials: int, options: TextOptions) -> np.ndarray | None:
    named = [file for file in others if re.search(r"p[-_ ]?val", file.stem, re.IGNORECASE)]
    if (file := _only(named, "the p-values")) is None:
        return None
    values = as_matrix(table.read(file, **options), only_measurements=True).values
    if trials not in values.shape or (values < 0).any() or (values > 1).any():
        raise FormatError(
            f"{file} is {values.shape}, where p-values from 0 to 1 for each of {trials} trials are "
            "needed. Check that no trial is missing, or move the file away."
        )
    if values.shape == (trials, trials):
        warn(f"{file} is square. Its rows are taken as trials; if they are cells, transpose it.")
    return values if len(values) == trials else values.T


def _trial_table(others: list[Path], numbers: list[int], options: TextOptions) -> pd.DataFrame:
    named = [
        f for f in others if {"stimulus", "ratio"} & set(map(column_key, peek_columns(f, options)))
    ]
    if (file := _only(named, "the trials' labels")) is None:
        return pd.DataFrame()
    frame = as_frame(table.read(file, **options), "trials")
    renamed = {c: _OTHER_NAMES[column_key(c)] for c in frame if column_key(c) in _OTHER_NAMES}
    frame = frame.rename(
        columns={c: n for c, n in renamed.items() if find_column(frame, n) is None}
    )
    trials, wanted = as_table(frame, _TRIALS), as_labels(numbers)
    if "trial" in trials and trials["trial"].is_unique and set(wanted) <= set(trials["trial"]):
        return trials.set_index("trial").loc[wanted]
    if len(trials) != len(numbers):
        raise FormatError(
            f"{file} describes {len(trials)} trials, but there are {len(numbers)} files. Restore "
            "what is missing, or add a column 'trial' with the files' numbers."
        )
    if "trial" in trials and trials["trial"].is_unique:
        listed = integers_if_exact(as_labels(trials["trial"]))
        if listed.dtype.kind == "i" and (np.diff(listed) < 0).any():
            raise FormatError(
                f"{file} lists its trials out of order, under numbers that are not those of the "
                f"files ({numbers[0]} to {numbers[-1]}). Number them like the files."
            )
    return trials


def _labels(trials: pd.DataFrame) -> dict[str, Any]:
    labels: dict[str, Any] = {
        n: ("trial", as_labels(trials[n])) for n in ("stimulus", "animal") if n in trials
    }
    for name, units in (("ratio", "%"), ("duration_s", "s")):
        if name in trials:
            labels[name] = ("trial", trials[name].to_numpy(), {"units": units})
    return labels


def _with_time(
    data: xr.Dataset, path: Path, trials: pd.DataFrame, rate_hz: float | None
) -> xr.Dataset:
    if rate_hz is None and "frame_period_s" in trials:
        periods = trials["frame_period_s"].to_numpy()
        if periods.min() <= 0 or np.ptp(periods) * data.sizes["time"] > periods.min() / 2:
            raise FormatError(
                f"{path}: frame periods of {periods.min():g} to {periods.max():g} s give no common "
                "time axis. Correct them, or give `rate_hz=`."
            )
        rate_hz = 1 / float(np.median(periods))
    if rate_hz is not None:
        data = data.assign_coords(time=time_axis(data.sizes["time"], rate_hz))
        data.attrs["rate_hz"] = float(rate_hz)
    elif "time" in data.coords:
        data = with_timestamps(data, data["time"].values, path)
    if "onset_s" not in trials:
        return data
    onsets = trials["onset_s"].to_numpy()
    if "time" not in data.coords or np.ptp(onsets) > 0:
        return data.assign_coords(onset_s=("trial", onsets, {"units": "s"}))
    data = data.assign_coords(time=("time", data["time"].values - onsets[0], {"units": "s"}))
    return data.assign_attrs(time_zero="stimulus onset")


def _claims(path: Path, options: Mapping[str, Any]) -> Claim:
    return Claim.FALLBACK if path.is_dir() and _series(path) else Claim.NONE


FORMAT = Format("folder of one matrix for each trial", _claims, read)
