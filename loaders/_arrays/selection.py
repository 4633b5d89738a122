"""Reading a container of arrays as one kind, by `variable=`, `dims=` and `columns=`."""

import contextlib
import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from olfdata.core.errors import FormatError, InputError, listing, warn
from olfdata.tables.columns import converted, in_unit_of
from olfdata.tables.response_columns import MEASURES
from olfdata.tables.schemas import as_frame, make_table

from .._base.column_roles import columns_for, renamed
from .._base.unsettled import UnsettledError, choose, unknown_column
from .edge_rows import connectivity_from_rows, warn_of_orientation
from .examples import example_columns, example_options, example_stacks
from .kinds import DIMS_HELP, Scales, as_meant, axis_names, holds_spikes, labelled, meaning_of
from .labels import attached, with_fields, with_own_labels
from .paths import Family, fields_around, folded, reached, slashed
from .spike_rows import spikes_from_rows
from .stored_array import Arrays, StoredArray, records
from .trains import as_spikes, read_trains

_PARALLEL_HELP = (
    "Or, for arrays of equal length that are the columns of a table, name each with `columns=`: "
    "for spikes, time_s=NAME (or time_ms=NAME), cell=NAME and any trial=NAME. A * in NAME joins "
    "arrays that are named alike, as in distance_um='*_dist'."
)


def read_arrays(
    path: Path,
    arrays: Arrays,
    *,
    variable: str | None,
    dims: str | Sequence[str] | None,
    columns: Mapping[str, str] | None,
    times: np.ndarray | None,
    kind: str | None,
    scales: Scales,
) -> xr.Dataset:
    """Read one array with its labels, or several parallel ones as the columns of a table."""
    if not arrays:
        raise FormatError(f"{path} holds no arrays of numbers or text.")
    if kind == "table":
        scales = Scales()  # a table beside a recording is given that recording's options too
    columns = columns or {}
    if columns and variable is None and dims is None and not _only_table(arrays, columns):
        if times is not None and kind != "table":
            raise InputError("`times_s=` applies only to an array. Name its axes with `dims=`.")
        named = {in_unit_of(n, ours): _column(path, arrays, ours, n) for ours, n in columns.items()}
        return _from_columns(path, named, kind, scales)
    variable = variable or (None if dims else _only_table(arrays, columns))
    family = _main_family(path, arrays, variable, columns, kind)
    data = _read_family(path, arrays, family, dims, columns, times, kind, scales)
    if variable is None:
        others = {name: f for name, f in folded(arrays).items() if name != family.name}
        data.encoding["others"] = _described(others)
    return data


def _read_family(
    path: Path,
    arrays: Arrays,
    family: Family,
    dims: str | Sequence[str] | None,
    columns: Mapping[str, str],
    times: np.ndarray | None,
    kind: str | None,
    scales: Scales,
) -> xr.Dataset:
    array, where = _joined(path, family), f"'{family.name}' in {path}"
    if array.dtype.names:
        rows = array.read(path).ravel()
        table = {str(field): rows[field] for field in array.dtype.names}
        return _from_rows(path, renamed(table, columns, path), kind, scales)
    axes = _usual_axes(where, family, arrays, kind) if dims is None else axis_names(dims)
    trains = read_trains(family, axes, path, scales) if holds_spikes(axes, scales) else None
    main = _read_main(path, where, array, axes) if trains is None else trains.grid
    timed = times is not None or bool(scales.rate_hz or columns_for("time", columns))
    data = with_own_labels(main.to_dataset(name="values"), family, axes, columns, path, timed)
    if array.dims and trains is None and meaning_of(axes) == "responses":
        beside = [n for n in MEASURES if n in arrays and n != family.name]
        columns = {n: n for n in beside if arrays[n].dims == array.dims} | dict(columns)
    fields = fields_around(arrays, family)
    data, columns = with_fields(data, family, axes, fields, columns)
    for ours, theirs in columns.items():
        values = converted(
            _joined(path, _column(path, arrays, ours, theirs)).read(path), theirs, ours
        )
        data = attached(data, ours, values, path, scales.time_unit)
    if "cell" in data.dims and "is_cell" not in data.coords:
        data = _with_curation(data, path, arrays, family)
    if times is not None:
        data = attached(data, "time_s", times, path, scales.time_unit)
    return as_meant(data, path, scales) if trains is None else as_spikes(trains, data, path)


def _with_curation(data: xr.Dataset, path: Path, arrays: Arrays, family: Family) -> xr.Dataset:
    """Mark the cells by an `iscell` beside their array. Suite2p's has a second column."""
    folder, slash, _ = family.name.rpartition("/")
    for name in (f"{folder}{slash}{name}" for name in ("iscell", "is_cell")):
        if name in arrays and name != family.name:
            marks = arrays[name].read(path)
            marks = marks[:, 0] if marks.shape == (data.sizes["cell"], 2) else marks.ravel()
            if len(marks) == data.sizes["cell"] and np.isin(marks, (0, 1)).all():
                return data.assign_coords(is_cell=("cell", marks.astype(bool)))
    return data


def _described(families: Mapping[str, Family]) -> dict[str, str]:
    return {name: family.describe() for name, family in families.items()}


def _only_table(arrays: Arrays, columns: Mapping[str, str]) -> str | None:
    """Name the one table that has a column which is asked for."""
    wanted = set(columns.values())
    tables = [name for name, array in arrays.items() if wanted & set(array.dtype.names or ())]
    return tables[0] if len(tables) == 1 else None


def _joined(path: Path, family: Family) -> StoredArray:
    if family.array is None:
        raise InputError(
            f"The parts of '{family.name}' in {path} differ in type or in their number of axes. "
            f"Name one with `variable=`, such as {next(iter(family.parts))}."
        )
    return family.array


def _named(path: Path, arrays: Arrays, wanted: str) -> Family:
    found = reached(arrays, wanted) or _struct_as_table(path, arrays, wanted)
    if len(found) == 1:
        return next(iter(found.values()))
    found = found or folded(arrays)
    return found[choose(path, _described(found), slashed(wanted), "arrays")]


def _struct_as_table(path: Path, arrays: Arrays, wanted: str) -> dict[str, Family]:
    """Take a struct of vectors, or an array of structs of single values, for a table."""
    struct = slashed(wanted).strip("/").removesuffix("/*")
    below = {name for name in arrays if f"/{struct}/" in f"/{name}"}
    fields = {step for name in below for step in name.split("/") if not step.isdecimal()}
    vectors = {}
    for field in sorted(fields):
        found = [family.array for family in reached(arrays, f"{struct}/{field}").values()]
        if len(found) == 1 and found[0] and sum(size > 1 for size in found[0].shape) == 1:
            vectors[field] = found[0].read(path).ravel()
    if not vectors:
        return {}
    ((length, _),) = Counter(map(len, vectors.values())).most_common(1)
    table = records({name: values for name, values in vectors.items() if len(values) == length})
    return {struct: Family(struct, {struct: table}, [()])}


def _column(path: Path, arrays: Arrays, ours: str, theirs: str) -> Family:
    try:
        return _named(path, arrays, theirs)
    except InputError as cause:
        raise unknown_column(ours, str(cause).replace("`variable=`", "its full name")) from None


def _main_family(
    path: Path, arrays: Arrays, variable: str | None, columns: Mapping[str, str], kind: str | None
) -> Family:
    if variable is not None:
        return _named(path, arrays, variable)
    taken = {_column(path, arrays, ours, theirs).name for ours, theirs in columns.items()}
    families = folded(arrays)
    families = {name: f for name, f in families.items() if name not in taken} or families
    likely = {n: f.array.shape for n, f in families.items() if f.array and _is_data(n, f.array)}
    try:
        name = choose(path, _described(families), None, "arrays", likely)
        if "*" in name.replace("/*", ""):  # named alike, which does not make them one array
            raise UnsettledError(
                f"{path} holds several arrays, such as '{next(iter(families[name].parts))}'. "
                f"Choose one with `variable=`, or all of them as '{name}'.",
                _described(families),
                {"variable": name},
            )
        return families[name]
    except UnsettledError as error:
        largest = str(error.example["variable"])
        error.example = example_options(families[largest], kind, families)
        vectors = {n: shape for n, shape in likely.items() if sum(k > 1 for k in shape) == 1}
        if max(Counter(vectors.values()).values(), default=0) > 1:
            error.args = (f"{error} {_PARALLEL_HELP}",)
            parallel = [name for name, shape in vectors.items() if shape == vectors.get(largest)]
            stacks = example_stacks({name: max(shape) for name, shape in vectors.items()})
            error.example = example_columns(parallel) or stacks or error.example
        raise


def _is_data(name: str, array: StoredArray) -> bool:
    """Settings, names and coordinates are no rivals to the data."""
    is_coordinate = any(name in (label, label.rpartition("_")[0]) for label in array.labels)
    return math.prod(array.shape) > 1 and array.dtype.kind not in "US" and not is_coordinate


def _usual_axes(where: str, family: Family, arrays: Arrays, kind: str | None) -> tuple[str, ...]:
    shape, stated = (family.array.shape, family.array.dims) if family.array else ((), ())
    if stated and kind != "table":
        with contextlib.suppress(InputError):
            meaning_of(axis_names(stated))
            return axis_names(stated)
    is_vector = sum(size > 1 for size in shape) == 1
    if kind == "table":
        return ("row",) if is_vector else ("row", "column")
    if is_vector and kind in ("traces", "spikes"):
        return ("time",) if kind == "traces" else ("spike",)
    if kind == "connectivity":
        warn_of_orientation(where)
        return ("post", "pre")
    raise UnsettledError(
        f"{where} has the shape {shape}, and the file does not say what its axes are. Name them "
        f"in order with `dims=`: {DIMS_HELP}.",
        _described(folded(arrays)),
        example_options(family, kind, folded(arrays)),
    )


def _read_main(path: Path, where: str, array: StoredArray, axes: tuple[str, ...]) -> xr.DataArray:
    if array.padded:
        warn(
            f"The parts of {where} differ in size, and the smaller ones end in NaN. If they lack "
            "cells or frames before their end, the later ones are out of place."
        )
    if meaning_of(axes) != "movie":
        return labelled(array.read(path), axes, where)
    if array.lazy is None:
        return labelled(array.read(path), axes, where).chunk()
    named = [k for k, size in enumerate(array.shape) if size > 1 or len(array.shape) == len(axes)]
    return labelled(array.lazy(dict(zip(axes, named, strict=False)).get("time")), axes, where)


def _from_columns(
    path: Path, families: Mapping[str, Family], kind: str | None, scales: Scales
) -> xr.Dataset:
    """Take vectors for columns. Those that a wildcard reaches follow each other."""
    pieces: dict[tuple[str, ...], dict[str, np.ndarray]] = defaultdict(dict)
    are_lists = any(f.levels and f.size > len(f.parts) for f in families.values())
    for ours, family in families.items():
        parts = family.parts.values() if are_lists else [_joined(path, family)]
        for key, array in zip(family.keys, parts, strict=False):
            if sum(size > 1 for size in array.shape) > 1:
                raise InputError(
                    f"{path}: '{ours}' is {array.describe()}, where a column is needed. Read a "
                    "matrix with `variable=` and `dims=`."
                )
            pieces[key if are_lists else ()][ours] = array.read(path).ravel()
    if not are_lists:
        return _from_rows(path, pieces[()], kind, scales)
    for key, piece in pieces.items():
        lengths = {len(values) for values in piece.values()}
        if len(piece) < len(families) or len(lengths - {1}) > 1:
            raise InputError(
                f"{path}: for '{'/'.join(key)}', the arrays named in `columns=` are not all there "
                "and of one length. Give each name a wildcard that reaches the same parts."
            )
        piece.setdefault("type", np.array(["/".join(key)]))
        piece.update(zip(piece, np.broadcast_arrays(*piece.values()), strict=True))
    names = dict.fromkeys([*families, "type"])
    columns = {name: np.concatenate([piece[name] for piece in pieces.values()]) for name in names}
    return _from_rows(path, columns, kind, scales)


def _from_rows(
    path: Path, columns: dict[str, np.ndarray], kind: str | None, scales: Scales
) -> xr.Dataset:
    if len({len(values) for values in columns.values()}) > 1:
        lengths = listing(f"{name}: {len(values):,}" for name, values in columns.items())
        raise InputError(f"{path}: the arrays named in `columns=` differ in length ({lengths}).")
    table = make_table({n: v.astype(str) if v.dtype.kind == "S" else v for n, v in columns.items()})
    table.encoding["source"] = str(path)

    def has(*roles: str) -> bool:
        return kind is None and all(columns_for(role, columns) for role in roles)

    if kind == "spikes" or has("cell", "time"):
        scales.allow_only(["time_unit", "sample_rate_hz", "start_s", "stop_s"], "spikes")
        return spikes_from_rows(
            as_frame(table, "spikes"),
            path,
            time_unit=scales.time_unit,
            sample_rate_hz=scales.sample_rate_hz,
            start_s=scales.start_s,
            stop_s=scales.stop_s,
        )
    scales.allow_only([], "these columns")
    if kind == "connectivity" or has("pre", "post"):
        return connectivity_from_rows(as_frame(table, "connections"), path)
    return table
