"""How a task ended, and the record by which a later run knows that this still stands."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Literal

import pandas as pd

from olfdata.core.files import atomic_file
from olfdata.core.provenance.traces import Trace, file_hash

_RECORD = "fingerprint.json"


@dataclass(frozen=True)
class Outcome:
    """How a task ended. `message` is its finding, or what went wrong.

    `inputs` is one hash of all its input files, whatever their names.
    """

    status: Literal["done", "unchanged", "failed"]
    message: str
    estimates: pd.DataFrame | None = None
    warnings: list[str] = field(default_factory=list)
    has_page: bool = False
    controls: dict[str, str] = field(default_factory=dict)
    inputs: str = ""


def record_outcome(
    folder: Path, recipe: str, traces: Mapping[str, Trace], outcome: Outcome
) -> None:
    """Note beside a saved result what it was told, and all that it read and looked for."""
    assert outcome.estimates is not None
    saved = str(folder / "result.nc")
    # The result vouches for its folder, so one that is deleted or replaced is redone.
    traces = {**traces, saved: Trace(Trace.of(saved).stamp, file_hash(saved))}
    record = {
        "recipe": recipe,
        "paths": {path: asdict(trace) for path, trace in traces.items()},
        "outcome": vars(outcome) | {"estimates": outcome.estimates.to_dict("list")},
    }
    with atomic_file(folder / _RECORD) as partial:
        partial.write_text(json.dumps(record))


def standing_outcome(folder: Path, recipe: str, *, pages: bool) -> Outcome | None:
    """Return the outcome of an earlier run, if doing the task again would give the same."""
    try:
        record = json.loads((folder / _RECORD).read_text())
        saved, paths = record["outcome"], record["paths"]
        has_page = saved["has_page"] and (folder / "report.html").is_file()
        if record["recipe"] != recipe or (pages and not has_page):
            return None
        if str(folder / "result.nc") not in paths:  # the folder was moved or copied
            paths[str(folder / "result.nc")] = paths.popitem()[1]
        if not all(Trace(**trace).still_holds(path) for path, trace in paths.items()):
            return None
        estimates = pd.DataFrame(saved["estimates"])
        return Outcome(
            **saved | {"status": "unchanged", "estimates": estimates, "has_page": has_page}
        )
    except (OSError, ValueError, KeyError, TypeError):
        return None
