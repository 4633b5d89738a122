"""The overview of a study: its tables, words and figures."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.controls.notes import CONTROLS, FAILED, is_failure, notes_of
from olfdata.core.errors import counted, listing
from olfdata.core.intervals import mean_interval, rejects
from olfdata.core.kinds import frame_along
from olfdata.core.topic.summaries import (
    Summary,
    capitalised,
    format_interval,
    format_number,
    with_units,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CONTROL_COLUMNS = {flag.removesuffix("_ok"): name for flag, name in CONTROLS.items()}
_DERRICK = (
    "Derrick B, Russ B, Toher D, White P (2017). Test statistics for the comparison of means for "
    "two samples which include both paired observations and independent observations. Journal of "
    "Modern Applied Statistical Methods 16(1)."
)
_AVERAGING = (
    "Each recording was analysed on its own, and estimates were averaged within each animal and "
    "condition."
)
_ADJUSTING = "P-values were Holm-adjusted within each analysis; intervals were not adjusted."
_REGRESSION = (
    "Contrasts between conditions were tested by regression, with standard errors "
    "clustered by animal and corrected for small samples (CR2), and Satterthwaite's degrees of "
    "freedom; for two conditions this is the paired t-test if they share all animals and Welch's "
    "if they share none. Hedges' g is in units of the SD between animals. Where conditions "
    "differed in noise, repeats or cells, a quantity that these move was either not tested, or its "
    "interval was widened to span each recording's own."
)
# How a study was compared that was saved without effect sizes.
_T_TESTS = (
    "Conditions were compared across animals by a paired t-test where they shared all animals, "
    "Welch's test where they shared none, and otherwise the partially overlapping samples t-test "
    "(Derrick et al. 2017)."
)


def table_of(study: xr.Dataset, dim: str) -> pd.DataFrame:
    """Return a study's tasks, estimates or comparisons, by the name of their dimension."""
    return frame_along(study, dim).rename(columns=lambda name: name.removeprefix(f"{dim}_"))


def controls_of(study: xr.Dataset) -> pd.DataFrame:
    """Return a row of controls for each recording and analysis that ran any."""
    tasks = table_of(study, "task")
    outcomes = tasks[
        [name for name in CONTROL_COLUMNS if name in tasks and (tasks[name] != "").any()]
    ]
    rows = tasks[["recording", "analysis"]].rename(columns=str.capitalize)
    return rows.join(outcomes.rename(columns=CONTROL_COLUMNS))[(outcomes != "").any(axis=1)]


def control_row(result: xr.Dataset) -> dict[str, str]:
    """Return a result's cells in that table. Of several recordings, a failure stands for all."""
    notes = sorted(notes_of(result), key=lambda note: note.ok is False)
    briefs = {note.control: note.cell for note in notes}
    return {column: briefs[name] for column, name in CONTROL_COLUMNS.items() if name in briefs}


def _doubts(study: xr.Dataset) -> list[str]:
    rows = controls_of(study)
    return [
        f"{FAILED} ({name.lower()}) in {listing(failed.unique())}. The overview includes "
        f"{'it' if failed.nunique() == 1 else 'them'}, and so is in doubt."
        for name in rows.columns[2:]
        if len(failed := rows["Recording"][rows[name].map(is_failure)])
    ]


def _summarise(study: xr.Dataset) -> Summary:
    tasks, comparisons = table_of(study, "task"), table_of(study, "comparison")
    estimates, counts = table_of(study, "estimate"), tasks["status"].value_counts()
    names = {
        (row.analysis, row.quantity): with_units(row.description, row.units)
        for row in estimates.itertuples()
    }
    has_sizes = "effect_size" in comparisons
    shown = pd.DataFrame(
        {
            "Quantity": names[row.analysis, row.quantity],
            "Conditions": _contrast(row),
            "Animals": f"{row.animals_second} and {row.animals_first}, {row.design}",
            "Difference": format_number(row.difference),
            f"{study.attrs['level']:.0%} interval": format_interval(row.lower, row.upper),
            **({"Hedges' g": _effect_size(row)} if has_sizes else {}),
            "p (Holm)": format_number(row.p_adjusted, 2),
        }
        for row in comparisons.itertuples()
    )
    return Summary(
        title="Study overview",
        finding=(
            f"The study has {counted(tasks['recording'].nunique(), 'recording')} from "
            f"{counted(_animals(tasks).nunique(), 'animal')}{_differences(study, comparisons)}. "
            f"Analyses: {counts.get('done', 0)} computed, "
            f"{counts.get('unchanged', 0)} unchanged since the last run, "
            f"{counts.get('failed', 0)} failed."
        ),
        shown=shown if len(shown) else None,
        details=_notes(comparisons, names)
        if len(shown)
        else ["No two conditions have results, so none are compared."],
        methods=f"{_AVERAGING} {_REGRESSION if has_sizes else _T_TESTS} {_ADJUSTING}"
        if len(shown)
        else "",
        references=[] if has_sizes else [_DERRICK],
        table=estimates,
        doubts=_doubts(study),
    )


def _animals(table: pd.DataFrame) -> pd.Series:
    return table["subject" if "subject" in table else "animal"]


def _contrast(row: Any) -> str:
    effect = getattr(row, "effect", "condition")
    return ("" if effect == "condition" else f"{effect}: ") + f"{row.second} − {row.first}"


def _effect_size(row: Any) -> str:
    interval = format_interval(row.effect_lower, row.effect_upper, 2)
    return format_number(row.effect_size, 2) + (f" ({interval})" if interval else "")


def _notes(comparisons: pd.DataFrame, names: dict[tuple[Any, Any], str]) -> list[str]:
    """Say which tests were withheld or widened, and why."""
    if "note" not in comparisons:
        return []
    noted = comparisons[comparisons["note"] != ""]
    return [
        f"{capitalised(names[analysis, name])}, in {counted(len(rows), 'comparison')}: {note}."
        for (analysis, name, note), rows in noted.groupby(
            ["analysis", "quantity", "note"], sort=False
        )
    ]


def _differences(study: xr.Dataset, comparisons: pd.DataFrame) -> str:
    p_values, alpha = comparisons["p_adjusted"].dropna(), 1 - study.attrs["level"]
    if p_values.empty:
        return ""
    found = sum(rejects(p_value, study.attrs["level"]) for p_value in p_values)
    return (
        f"; conditions differ in {found or 'none'} of {counted(len(p_values), 'comparison')} at "
        f"the {alpha:.0%} level"
    )


def _draw(study: xr.Dataset) -> dict[str, "Figure"]:
    estimates = table_of(study, "estimate")
    groups = estimates[estimates["compared"]].groupby(["analysis", "quantity"], sort=False)
    return {f"{analysis}_{name}": _draw_quantity(group) for (analysis, name), group in groups}


def _draw_quantity(estimates: pd.DataFrame) -> "Figure":
    from olfdata.core.topic.figures import BLUE, GREY, VERMILION, new_figure

    figure, axes = new_figure(
        "Each dot is one animal's mean over its recordings; lines join an animal's conditions. "
        "Squares are means across animals, with Student's 95% intervals."
    )
    conditions = list(estimates["condition"].unique())
    means = estimates.pivot_table("estimate", _animals(estimates), "condition")[
        conditions
    ].to_numpy()
    x = np.arange(len(conditions))
    for offset, values in zip(np.linspace(-0.2, 0, len(means)), means, strict=True):
        axes.plot(x + offset, values, "o-", color=GREY, mfc=BLUE, mec="none", ms=4, lw=0.6)
    axes.vlines(x + 0.15, *mean_interval(means, 0.95), color=VERMILION)
    axes.plot(x + 0.15, np.nanmean(means, axis=0), "s", color=VERMILION)
    axes.set_xticks(x, [textwrap.fill(name or "all", 14) for name in conditions])
    label = capitalised(with_units(*estimates[["description", "units"]].iloc[0]))
    axes.set(xlim=(-0.6, len(x) - 0.4), xlabel="Condition", ylabel=textwrap.fill(label, 45))
    return figure


SUMMARIES = {"batch.gather": _summarise}
FIGURES = {"batch.gather": _draw}
