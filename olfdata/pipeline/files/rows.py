"""Selecting the rows of tables, and the cells and trials of recordings, as `--where` does."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.arrays import Bools, Strings
from olfdata.core.errors import InputError, counted, listing, suggestion, warn
from olfdata.core.kinds import coords_along, source_of
from olfdata.core.labels import as_labels
from olfdata.tables.columns import DISPLACED, column_key, in_unit_of
from olfdata.tables.conditions import is_comparison, meeting
from olfdata.tables.response_columns import row_counter
from olfdata.tables.schemas import as_frame
from olfdata.tables.verdicts import judges_rows


class Selection:
    """The values that some columns must hold, in every table that an analysis reads.

    A table that went unselected would not match the others, and would bias the result.
    """

    def __init__(self, where: Mapping[str, Any]) -> None:
        self._wanted = {
            name: list(as_labels(values if isinstance(values, list) else [values]))
            for name, values in where.items()
        }
        # A value may be missing from one table, as a trigger is that has no followers.
        self._unmet = {
            (
                name,
                value,
            ): f"`where=` selects rows of tables, cells or trials, and none has '{name}'."
            for name, values in self._wanted.items()
            for value in values
        }
        self._met_by_recording: set[str] = set()

    def apply(self, data: xr.Dataset, renamed: Mapping[str, str]) -> xr.Dataset:
        """Return a table's selected rows, or a recording's selected cells and trials.

        `renamed` is the mapping `columns=` with which the table was read.
        """
        kind, source = data.attrs["kind"], source_of(data)
        if not self._wanted:
            return data
        if kind != "table":
            return self._of_recording(data)
        frame = as_frame(data, "selected")
        found = {name: _column_named(frame, name, renamed) for name in self._wanted}
        for name in (name for name in found if not found[name]):
            # Dropping rows that are no connections leaves the other tables as they were.
            if name not in self._met_by_recording and not judges_rows(name):
                raise InputError(
                    f"{source} has no column '{name}', and `where=` needs it in every table. It "
                    f"has {listing(frame.columns, 12)}."
                )
        columns = {name: column for name, column in found.items() if column}
        if not columns:
            return data
        keep = np.logical_and.reduce([self._holds(frame[c], name) for name, c in columns.items()])
        if not keep.any():
            self.check_all_met()
            raise InputError(f"No row of {source} has all that `where=` asks for. Ask for less.")
        kept = data.isel(row=keep)
        # What the remaining rows no longer show.
        kept.encoding = data.encoding | {
            "lines": frame.index[keep],
            "no_cells": [*columns.values(), row_counter(frame)],
            "varied": [column for column in frame if frame[column].nunique() > 1],
        }
        return kept

    def _of_recording(self, data: xr.Dataset) -> xr.Dataset:
        source, chosen, met = source_of(data), data, set()
        for dim in (dim for dim in ("cell", "trial") if dim in data.dims):
            frame = pd.DataFrame({n: c.values for n, c in coords_along(data, dim).items()})
            frame.attrs = {"source": source, "position": dim}
            keep = np.ones(data.sizes[dim], dtype=bool)
            for name in (name for name in self._wanted if name not in met):
                if column := _column_named(frame, name, {}):
                    keep &= self._holds(frame[column], name)
                    met.add(name)
            if not keep.any():
                self.check_all_met()
                raise InputError(f"No {dim} of {source} has all that `where=` asks for.")
            chosen = _narrowed(chosen, dim, keep)
        absent = [name for name in self._wanted if name not in met]
        labels = [n for n, c in data.coords.items() if c.dims in (("cell",), ("trial",))]
        for name, value in (key for key in self._unmet if key[0] in absent and labels):
            self._unmet[name, value] = (
                f"`where=` cannot select by '{name}' from {source}, as it is read. "
                f"{suggestion(name, labels)}"
            )
        if absent and data.attrs["kind"] == "responses" and "time" not in data.dims:
            raise InputError(
                f"`where=` cannot select by '{absent[0]}' from {source}, as it is read. "
                f"{suggestion(absent[0], labels)}"
            )
        self._met_by_recording |= met
        if met and "observed" in chosen.coords:  # an animal may have lost all of either
            chosen = _narrowed(chosen, "cell", chosen["observed"].any("trial").values)
            chosen = _narrowed(chosen, "trial", chosen["observed"].any("cell").values)
        return chosen

    def check_all_met(self) -> None:
        """Refuse a value that no table had."""
        for message in self._unmet.values():
            raise InputError(message)

    def note_in(self, result: xr.Dataset) -> None:
        """Say in a result's methods which rows were used."""
        if self._wanted:
            rules = []
            for name, values in self._wanted.items():
                plain = [value for value in values if not is_comparison(value)]
                rules += [f"{name} is {' or '.join(plain)}"] if plain else []
                rules += [f"{name} {value}" for value in values if value not in plain]
            what = "cells and trials" if self._met_by_recording else "table rows"
            sentence = f"Only {what} in which {' and '.join(rules)} were used."
            result.attrs["preparation"] = (
                f"{sentence} {result.attrs.get('preparation', '')}".strip()
            )

    def _holds(self, column: pd.Series, name: str) -> Bools:
        labels, equal, within = as_labels(column), list[Bools](), list[Bools]()
        for value in self._wanted[name]:
            found = meeting(column, value)
            (within if is_comparison(value, column) else equal).append(found)
            if found.any():
                self._unmet.pop((name, value), None)
            elif (name, value) in self._unmet:
                self._unmet[name, value] = (
                    f"{column.attrs['source']} has no {_entry(column)} whose '{name}' is "
                    f"'{value}', which `where=` asks for. {suggestion(value, pd.unique(labels))}"
                )
        holds: Bools = np.all([*within, *([np.any(equal, axis=0)] if equal else [])], axis=0)
        _warn_of_unclear(column, labels, holds)
        return holds


def _narrowed(data: xr.Dataset, dim: str, keep: Bools) -> xr.Dataset:
    chosen = data.isel({dim: keep}) if not keep.all() else data
    if f"spike_{dim}" in chosen and not keep.all():
        return chosen.isel(spike=np.isin(chosen[f"spike_{dim}"].values, chosen[dim].values))
    return chosen


def _entry(column: pd.Series) -> str:
    return str(column.attrs["position"]).replace("line", "row")


def _warn_of_unclear(column: pd.Series, labels: Strings, holds: Bools) -> None:
    """Point out rows that were dropped for having no value, or no number where the kept do."""
    is_number = np.isfinite(pd.to_numeric(labels, errors="coerce").astype(float))
    by_number = holds.any() and is_number[holds].all()
    unclear = ~holds & (~is_number if by_number else labels == "")
    if unclear.any():
        warn(
            f"{column.attrs['source']}: `where=` left out {counted(unclear.sum(), _entry(column))} "
            f"whose '{column.name}' is empty{' or no number' if by_number else ''}, from "
            f"{column.attrs['position']} {column.index[unclear][0]} on. Correct any that belong."
        )


def _column_named(frame: pd.DataFrame, name: str, renamed: Mapping[str, str]) -> str | None:
    """Find a column by its name in the file or, failing that, by the one that it was given."""
    in_file = {column: column.removeprefix(DISPLACED) for column in frame}
    in_file |= {in_unit_of(theirs, ours): theirs for ours, theirs in renamed.items()}
    matches = (
        [column for column in frame if in_file[column] == name]
        or [column for column in frame if column == name]
        or [column for column in frame if column_key(in_file[column]) == column_key(name)]
    )
    return str(matches[0]) if len(matches) == 1 else None
