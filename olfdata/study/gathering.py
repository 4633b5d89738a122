"""Joining the results of a study's recordings, and comparing its conditions."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.comparing.conditions import compare_conditions
from olfdata.comparing.matching import CIRCUMSTANCES
from olfdata.core.errors import listing, warn
from olfdata.core.results import recorded
from olfdata.pipeline.options import ANALYSES
from olfdata.report.study import CONTROL_COLUMNS
from olfdata.study.outcomes import Outcome
from olfdata.study.study_file import Task
from olfdata.tables.schemas import make_table

_LEVEL = 0.95
_LABELS = ["recording", "animal", "condition", "analysis"]
_ESTIMATES = ["quantity", "description", "estimate", "lower", "upper", "units"]


@recorded
def gather(tasks: list[Task], outcomes: list[Outcome], *, seed: int | None = None) -> xr.Dataset:
    """Join the tasks' outcomes into tables along `task`, `estimate` and `comparison`."""
    ended, rows = [], []
    for task, outcome in zip(tasks, outcomes, strict=True):
        labels = [getattr(task, name) for name in _LABELS]
        page = f"{task.folder}/report.html" if outcome.has_page else ""
        ended.append([*labels, outcome.status, outcome.message, "\n".join(outcome.warnings), page])
        if outcome.estimates is None:
            warn(f"{task.recording} ({task.analysis}) failed and is left out: {outcome.message}")
        else:
            values = outcome.estimates[[*_ESTIMATES, *CIRCUMSTANCES, "stimuli"]].to_numpy()
            rows += [[*labels, *row, task.subject, *task.levels.values()] for row in values]
    if warned := [t.recording for t, o in zip(tasks, outcomes, strict=True) if o.warnings]:
        warn(f"Read the warnings of {listing(dict.fromkeys(warned))}, which tasks.csv lists.")
    _warn_of_copies(tasks, outcomes)
    factors = list(tasks[0].levels)
    columns = [f"factor_{name}" for name in factors]
    estimates = pd.DataFrame(
        rows, columns=[*_LABELS, *_ESTIMATES, *CIRCUMSTANCES, "stimuli", "subject", *columns]
    )
    estimates = estimates.astype(
        dict.fromkeys(("estimate", "lower", "upper", *CIRCUMSTANCES), float)
    )
    # Columns that came later stand after the others, for readers that go by position.
    estimates.insert(len(_LABELS + _ESTIMATES), "compared", _comparable(estimates))
    compared = estimates[estimates["compared"]].assign(animal=lambda table: table["subject"])
    tables = {
        "task": pd.DataFrame(
            ended, columns=[*_LABELS, "status", "message", "warnings", "page"]
        ).assign(
            subject=[task.subject for task in tasks],
            **{n: [outcome.controls.get(n, "") for outcome in outcomes] for n in CONTROL_COLUMNS},
        ),
        "estimate": estimates.drop(columns=["stimuli", *columns * (factors == ["condition"])]),
        "comparison": compare_conditions(
            compared, _LEVEL, dict(zip(factors, columns, strict=True))
        ),
    }
    variables = {
        f"{dim}_{name}": (dim, column.values)
        for dim, table in tables.items()
        for name, column in make_table(table).items()
    }
    return xr.Dataset(variables, attrs={"level": _LEVEL})


def _warn_of_copies(tasks: list[Task], outcomes: list[Outcome]) -> None:
    alike: dict[object, dict[Path, str]] = defaultdict(dict)
    for task, outcome in zip(tasks, outcomes, strict=True):
        if outcome.inputs:
            alike[outcome.inputs, repr(task.load)][task.path] = task.recording
    for names in (names for names in alike.values() if len(names) > 1):
        warn(
            f"{listing(names.values())} are copies of one recording. Counting each makes the "
            "comparisons too sure of themselves. Remove all but one."
        )


def _comparable(estimates: pd.DataFrame) -> np.ndarray:
    """Mark each analysis's main quantities, where the data determined them."""
    pairs = zip(estimates["analysis"], estimates["quantity"], strict=True)
    main = np.array([name in ANALYSES[analysis].compared for analysis, name in pairs], dtype=bool)
    is_open = np.isinf(estimates[["lower", "upper"]].to_numpy()).any(axis=1)
    undetermined = main & (is_open | ~np.isfinite(estimates["estimate"].to_numpy()))
    for name, group in estimates[undetermined].groupby("quantity"):
        warn(
            f"{listing(group['recording'])} did not determine '{name}'. Comparisons leave these "
            "recordings out, which may bias them."
        )
    return np.asarray(main & ~undetermined)
