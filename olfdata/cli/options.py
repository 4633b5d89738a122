"""The groups of options that commands share."""

import functools
import json
import shlex
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from typer import Option

from olfdata.cli.flags import with_flags
from olfdata.core.errors import InputError, OutputError
from olfdata.core.files import check_replaceable, staged_folder

if TYPE_CHECKING:
    import xarray as xr

    from olfdata.batch.reader import Reader
    from olfdata.core.provenance import Provenance
    from olfdata.core.results import Simulation

Force = Annotated[bool, Option("--force", help="Replace files that exist.")]
Workers = Annotated[
    int | None, Option(min=1, help="Processes to use; by default one for each core.")
]
Level = Annotated[float, Option(help="Confidence level of the intervals.")]
Stimulus = Annotated[
    list[str] | None, Option(metavar="NAME", help="Use this stimulus; repeat to select and order.")
]
Exclude = Annotated[
    list[str] | None, Option(metavar="NAME", help="Drop this row or column; may be repeated.")
]


@dataclass
class Reading:
    """How to read the input files."""

    column: Annotated[
        list[str] | None,
        Option(metavar="OURS=THEIRS", help="Map a table's column; may be repeated."),
    ] = None
    where: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN=VALUE",
            help="Use only these rows of a table; repeat for more values or columns.",
        ),
    ] = None
    sheet: Annotated[str | None, Option(metavar="NAME", help="Sheet of a workbook.")] = None
    variable: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Array or series, in a file with several. For one file alone, write FILE::NAME.",
        ),
    ] = None
    dims: Annotated[
        str | None, Option(metavar="A,B", help="An array's axes in order, such as cell,time.")
    ] = None
    rate_hz: Annotated[float | None, Option(help="Frame rate, where the file gives none.")] = None
    sample_rate_hz: Annotated[
        float | None, Option(help="Sampling rate of spike times, where the file gives none.")
    ] = None
    pixel_size_um: Annotated[
        float | None, Option(help="Pixel size, where the file gives none.")
    ] = None
    option: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE", help="Any other option of the file's reader; may be repeated."
        ),
    ] = None

    @functools.cached_property
    def reader(self) -> "Reader":
        """Loads files with these options."""
        from olfdata.batch.reader import Reader

        options: dict[str, Any] = {
            "columns": pairs(self.column, "--column") or None,
            "where": _values_by_name(self.where) or None,
            "sheet": self.sheet,
            "variable": self.variable,
            "dims": self.dims and tuple(name.strip() for name in self.dims.split(",")),
            "rate_hz": self.rate_hz,
            "sample_rate_hz": self.sample_rate_hz,
            "pixel_size_um": self.pixel_size_um,
        }
        options |= {
            n.replace("-", "_"): _value(v) for n, v in pairs(self.option, "--option").items()
        }
        return Reader(given(**options))


@dataclass
class Output:
    """Where a result goes."""

    seed: Annotated[
        int | None, Option(min=0, help="Seed for random draws; drawn and recorded if left out.")
    ] = None
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Folder to write to. Without it, nothing is written."),
    ] = None
    force: Force = False
    as_json: Annotated[bool, Option("--json", help="Print the result as one JSON object.")] = False

    resumes: ClassVar[bool] = False

    def begin(
        self, command: str, flags: list[str], provenance: "Provenance", reading: Reading | None
    ) -> None:
        """Note how the command was called, and refuse a taken folder before work starts."""
        self.command, self._flags = command, flags
        self._provenance, self._reading = provenance, reading
        if self.out is not None:
            if self.out.exists() and not self.out.is_dir():
                raise OutputError(f"{self.out} is a file. --out takes a folder.")
            if not self.resumes:
                check_replaceable(self.out / "result.nc", replace=self.force)

    def show(self, result: "xr.Dataset", **extras: "xr.Dataset") -> None:
        """Write a result to --out, with any `extras` as further files, and print it."""
        from olfdata.report.folder import write_result

        self._stamp(result)
        if self.out is not None:
            write_result(result, self.out, extras=extras, replace=self.force)
        self.print(result, written_to=self.out)

    def print(self, result: "xr.Dataset", written_to: Path | None) -> None:
        """Print a result in words, or as JSON."""
        from olfdata.report.text import as_json, as_text

        print(as_json(result) if self.as_json else as_text(result))
        if written_to is not None and not self.as_json:
            print(f"\nWrote {written_to / 'report.html'} and its data.")

    def save_simulation(self, simulation: "Simulation", next_command: str) -> None:
        """Write simulated data and their truth to --out, and say how to analyse them.

        `next_command` names files by their keys in the data: "followers {followers} --fields
        {fields}".
        """
        from olfdata.report.folder import write_data

        def write(folder: Path) -> tuple["xr.Dataset", dict[str, str]]:
            names = {key: write_data(data, folder, key) for key, data in simulation.data.items()}
            return simulation.truth, names

        self.save_files(write, next_command)

    def save_files(
        self, write: Callable[[Path], tuple["xr.Dataset", dict[str, str]]], next_command: str
    ) -> None:
        """Like `save_simulation`, for a function that fills a folder itself.

        `write` returns the truth, and the names of its files under the keys of `next_command`.
        """
        from olfdata.core.storage import save
        from olfdata.report.text import as_json

        if self.out is None:
            raise InputError("Say where to write the simulated files, with --out DIR.")
        check_replaceable(self.out / "truth.nc", replace=self.force)
        with staged_folder(self.out, replace=self.force) as stage:
            truth, names = write(stage)
            self._stamp(truth)
            save(truth, stage / "truth.nc")
        paths = {key: shlex.quote(str(self.out / name)) for key, name in names.items()}
        words = (
            f"Wrote simulated data, and truth.nc, to {self.out} (seed {truth.attrs.get('seed')}). "
            f"Analyse them with:\n  olfdata {next_command.format(**paths)}"
        )
        print(as_json(truth) if self.as_json else words)

    def _stamp(self, result: "xr.Dataset") -> None:
        from olfdata.core.results import set_warnings, warnings_of

        if self._reading is not None:
            self._reading.reader.check_all_used()
        self._provenance.stamp(result, self.command, with_hashes=self.out is not None)
        set_warnings(result, [with_flags(text, self._flags) for text in warnings_of(result)])


@dataclass
class ResumedOutput(Output):
    """Where a result goes, for a command that continues in the folder of an earlier run."""

    resumes: ClassVar[bool] = True


def given(**options: Any) -> dict[str, Any]:
    """Keep the options that the user gave, so that the rest take the library's defaults."""
    return {name: value for name, value in options.items() if value is not None}


def worker_count(given: int | None) -> int:
    """Return the number of workers asked for, or one for each core."""
    from olfdata.core.kernels import thread_count

    return given or thread_count()


def numbers(text: str, flag: str) -> list[float]:
    """Read a comma-separated list of numbers."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} takes numbers separated by commas, not '{text}'.") from None


def pairs(items: list[str] | None, flag: str) -> dict[str, str]:
    """Read repeated NAME=VALUE options."""
    found = {}
    for item in items or ():
        name, equals, value = item.partition("=")
        if not (name.strip() and equals):
            raise InputError(f"{flag} takes NAME=VALUE, not '{item}'.")
        found[name.strip()] = value
    return found


def _values_by_name(items: list[str] | None) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for item in items or ():
        ((name, value),) = pairs([item], "--where").items()
        found.setdefault(name, []).append(value)
    return found


def _value(text: str) -> object:
    """Read a number, truth value or list as such, and anything else as text."""
    try:
        return json.loads(text.lower() if text in ("True", "False") else text)
    except ValueError:
        return text
