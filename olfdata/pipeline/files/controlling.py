"""The controls of the recordings that one analysis reads."""

from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path

import pandas as pd
import xarray as xr

from olfdata.controls.joining import warn_of_failures, with_controls
from olfdata.controls.measures.pictures import Variables
from olfdata.controls.measures.session import by_animal
from olfdata.controls.running import Settings, run_controls
from olfdata.signals.trials.reduction import Reduction


class Controls:
    """Checks each recording while it is open, and keeps only the outcome."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._found: dict[tuple[Path, Hashable], Variables] = {}

    def run(
        self, file: Path, recording: xr.Dataset, onsets: pd.DataFrame | None, how: Reduction
    ) -> None:
        """Check a recording, once for these onsets however many windows are measured."""
        which = None if onsets is None else onsets.to_csv()
        for animal, session in by_animal(recording, onsets, how).items():
            name = file / f"animal {animal}" if animal else file
            if (name, which) not in self._found:
                self.keep(name, run_controls(session, self.settings), which)

    def keep(self, file: Path, variables: Variables, onsets: Hashable = None) -> None:
        """Note the outcome of a recording's controls, and warn at once of any that failed."""
        self._found[file, onsets] = variables
        if len(sizes := variables.get("amplitude", ())):  # further recordings get the same sizes
            self.settings = replace(self.settings, amplitudes=[float(size) for size in sizes])
        warn_of_failures(variables, file.as_posix())

    def added_to(self, result: xr.Dataset) -> xr.Dataset:
        """Return the result with the controls, naming recordings by the ends of their paths."""
        files = [file for file, _ in self._found]
        for depth in range(1, max((len(file.parts) for file in files), default=0) + 1):
            if len(set(names := ["/".join(f.parts[-depth:]) for f in files])) == len(files):
                break
        else:
            names = [f"{file.name} ({number})" for number, file in enumerate(files, 1)]
        return with_controls(result, dict(zip(names, self._found.values(), strict=True)))
