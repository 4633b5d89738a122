"""Running one task of a study."""

import json
import threading
from dataclasses import dataclass
from pathlib import Path

import dask

from olfdata import __version__
from olfdata.comparing.matching import circumstances_of, stimuli_of
from olfdata.core.errors import OlfdataError
from olfdata.core.progress import hide_progress
from olfdata.core.provenance import trace_provenance
from olfdata.core.provenance.traces import lines_hash
from olfdata.core.results import warnings_of
from olfdata.core.seeds import spawn_seeds
from olfdata.core.workers import one_blas_thread
from olfdata.pipeline.files.reader import Reader
from olfdata.pipeline.running import run_analysis
from olfdata.report.folder import write_result
from olfdata.report.study import control_row
from olfdata.report.tables import estimate_frame
from olfdata.study.outcomes import Outcome, record_outcome, standing_outcome
from olfdata.study.study_file import Task

# Dask's settings and the watch on files are global, so the threads of a worker take turns.
_turn = threading.Lock()


@dataclass(frozen=True)
class Runner:
    """Runs the tasks of one study, with its folder and seed."""

    out: Path
    seed: int
    command: str
    pages: bool

    def standing(self, task: Task) -> Outcome | None:
        """Return a task's saved outcome, unless anything that it depends on has changed."""
        return standing_outcome(self.out / task.folder, self._recipe(task), pages=self.pages)

    def run(self, task: Task) -> Outcome:
        """Analyse a recording and write its result. A failure is returned, not raised."""
        try:
            with _turn, hide_progress(), one_blas_thread(), dask.config.set(scheduler="threads"):
                return self._run(task)
        except OlfdataError as error:
            return Outcome("failed", str(error))
        except Exception as error:  # whatever it is, it must not stop the other recordings
            return Outcome("failed", f"{type(error).__name__}: {error}")

    def _run(self, task: Task) -> Outcome:
        folder, seed = self.out / task.folder, self._seed(task)
        with trace_provenance(mute=True, thorough=True) as provenance:
            reader = Reader(task.load, task.animal)
            result, extras = run_analysis(task.analysis, task.path, reader, seed, task.options)
            reader.warn_of_unused()
            reader.selection.note_in(result)
            provenance.stamp(result, self.command)
        traces, result.attrs["recipe"] = provenance.traces(), self._recipe(task)
        summary = write_result(result, folder, extras=extras, replace=True, page=self.pages)
        estimates = estimate_frame(result, summary).assign(
            **circumstances_of(result), stimuli=stimuli_of(result)
        )
        warnings, controls = warnings_of(result), control_row(result)
        inputs = lines_hash(entry["sha256"] for entry in json.loads(result.attrs["inputs"]))
        outcome = Outcome(
            "done", summary.finding, estimates, warnings, self.pages, controls, inputs
        )
        record_outcome(folder, self._recipe(task), traces, outcome)
        return outcome

    def _seed(self, task: Task) -> int:
        return spawn_seeds(self.seed, 1, label=task.folder)[0] % 2**31

    def _recipe(self, task: Task) -> str:
        """Spell out all that the analysis is told. The order of pairs can matter, so it is kept."""
        told = [task.path, task.load, dict(sorted(task.options.items())), task.animal]
        return json.dumps([__version__, self._seed(task), *told], default=str)
