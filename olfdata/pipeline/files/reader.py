"""One set of loading options, applied to the several files that an analysis reads."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from olfdata.core.errors import InputError, OlfdataError, UnknownColumnError, suggestion, warn
from olfdata.core.files import PathLike
from olfdata.loaders import choose_format, formats, locate, read_as
from olfdata.pipeline.files.rows import Selection
from olfdata.tables.columns import matching_columns
from olfdata.tables.response_columns import cell_id_column, role_column
from olfdata.tables.schemas import Schema

if TYPE_CHECKING:
    from olfdata.pipeline.files.controlling import Controls

# These describe the recording, and would misread a table of stimuli or ROIs beside it.
_FOR_MAIN_FILE = ("format", "kind", "cells_in_rows", "variable", "dims", "sheet", "header_row")
PAIRED_OPTIONS = ("columns", "where")


class Reader:
    """Loads files, giving each the options that apply to it, and refuses any that none used.

    `animal` says whose recording is read, where a study knows. `controls` is set where the
    recordings that are read are to be checked.
    """

    def __init__(self, options: Mapping[str, Any] | None = None, animal: str = "") -> None:
        self._options, self.animal = dict(options or {}), animal
        check_options(self._options)
        self.given = dict(self._options)
        self.controls: Controls | None = None
        self._columns: dict[str, str] = dict(self._options.pop("columns", None) or {})
        self.selection = Selection(self._options.pop("where", None) or {})
        self._unused = {name: f"`{name}=` applies to none of the files." for name in self._options}
        self._unused |= {
            f"column {ours}": "`columns=` applies only to tables." for ours in self._columns
        }

    def load(self, path: PathLike, **fixed: Any) -> xr.Dataset:
        """Load a main input. `fixed` options come from the caller, and always apply."""
        return self._load(path, self._options, fixed)

    def load_recording(self, path: PathLike, **fixed: Any) -> xr.Dataset:
        """Load a main input, as traces if it is a table of cells against time."""
        data = self.load(path, **fixed)
        return self.load(path, dims=("time", "cell")) if _runs_in_time(data) else data

    def load_companion(self, path: PathLike, **fixed: Any) -> xr.Dataset:
        """Load a file that accompanies the main input, such as a table of stimuli."""
        shared = {n: value for n, value in self._options.items() if n not in _FOR_MAIN_FILE}
        return self._load(path, shared, fixed)

    def take(self, name: str) -> Any:
        """Return a loading option for another use, which counts as having used it."""
        self._unused.pop(name, None)
        return self._options.get(name)

    def note_columns_read(self, *schemas: Schema) -> None:
        """Count as unused a mapped column that none of the loaded tables' schemas has."""
        known = [name for schema in schemas for name in (*schema.required, *schema.optional)]
        for ours in self._columns:
            if not any(matching_columns(name, [ours]) for name in known):
                self._unused[f"column {ours}"] = (
                    f"`columns=` maps '{ours}', which this analysis does not read. "
                    f"{suggestion(ours, known)} (`where=` selects rows.)"
                )

    def check_all_used(self) -> None:
        """Refuse an option that changed nothing, since the user expected it to."""
        self.selection.check_all_met()
        for message in self._unused.values():
            raise InputError(f"{message} Correct it or leave it out.")

    def warn_of_unused(self) -> None:
        """Like `check_all_used`, for options that are shared with other recordings."""
        self.selection.check_all_met()
        for message in self._unused.values():
            warn(message)

    def _load(self, path: PathLike, shared: dict[str, Any], fixed: dict[str, Any]) -> xr.Dataset:
        path, part = split_part(path)
        if part:
            is_table = "sheet" in choose_format(path, {}).options
            fixed = fixed | {"sheet" if is_table else "variable": part}
        columns, absent = dict(self._columns), list[str]()
        while True:
            try:
                mapped = {"columns": columns} if columns else {}
                found, chosen = locate(path, shared | mapped | fixed)
                accepted = {"format", "kind", *chosen.options}
                options = {n: value for n, value in (shared | mapped).items() if n in accepted}
                columns = columns if "columns" in accepted else {}
                given: dict[str, Any] = options | fixed
                given.pop("format", None)
                data = read_as(found, chosen, given.pop("kind", None), given)
                break
            except UnknownColumnError as error:
                if columns.pop(getattr(error, "ours", ""), None) is None:
                    raise
                if f"column {error.ours}" in self._unused:
                    self._unused[f"column {error.ours}"] = str(error)
                absent.append(str(error))
            except OlfdataError as error:
                # A mistyped column may be the cause.
                error.args = (" ".join([*absent, str(error)]),)
                raise
        for name in (*options, *(f"column {ours}" for ours in columns)):
            self._unused.pop(name, None)
        return self.selection.apply(data, columns)


def _runs_in_time(data: xr.Dataset) -> bool:
    """Tell a table whose rows can only be frames: it has times, but no stimuli, cells or trials."""
    names = [str(name) for name in data.data_vars]
    if data.attrs["kind"] != "table" or len(names) < 2 or not matching_columns("time_s", names):
        return False
    labelled = any(matching_columns(name, names) for name in ("stimulus", "ratio", "response"))
    return not (labelled or cell_id_column(names) or role_column(names, "trial"))


def reading_keys() -> set[str]:
    """Return every option that a `Reader` can pass on or apply."""
    return {"format", "kind", "where"}.union(*(known.options for known in formats().values()))


def check_options(options: Mapping[str, Any]) -> None:
    """Refuse anything but pairs of names and values for the options that take those."""
    for name in PAIRED_OPTIONS:
        if not isinstance(options.get(name) or {}, Mapping):
            raise InputError(f"`{name}=` takes pairs, as NAME = VALUE, not {options[name]!r}.")


def split_part(path: PathLike) -> tuple[PathLike, str]:
    """Separate "book.xlsx::fields" into a file, and the sheet or variable wanted from it."""
    file, mark, part = str(path).partition("::")
    return (file, part) if mark and not Path(path).exists() else (path, "")
