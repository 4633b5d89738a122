"""Figures of measured error rates and of plans."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from olfdata.core.figures import BLUE, GREEN, GREY, VERMILION, axis_label, new_figure
from olfdata.core.results import options_of

_MEASURES = {
    "coverage": ("Coverage of the 95% interval (%)", "Coverage"),
    "bias": ("Bias (% of the truth)", "Bias"),
    "false_positives": ("Rate of false findings (%)", "False positives"),
}


def _draw_error_rates(result: xr.Dataset) -> dict[str, Figure]:
    judged, measure = result["target_lower"].notnull().values, result["measure"].values
    chosen = {
        "coverage": measure == "coverage",
        "bias": measure == "bias",
        "false_positives": (measure == "rate") & (result["target_lower"].values == 0),
    }
    return {
        name: _draw_measure(result.isel(check=judged & rows), *_MEASURES[name])
        for name, rows in chosen.items()
        if (judged & rows).any()
    }


def _draw_measure(checks: xr.Dataset, label: str, subject: str) -> Figure:
    figure, axes = new_figure(
        f"{subject} in each simulated case that has a target, ± 2 Monte Carlo standard errors. "
        "Green marks the target's range; a cross marks a missed target."
    )
    topics = checks["topic"].values
    names = list(dict.fromkeys(topics))
    # Each topic gets the same width, so that its name has room however few cases it has.
    widths = np.array([1 / np.sum(topics == topic) for topic in topics])
    x = np.cumsum(widths) - widths / 2
    lower, upper, value, error = (
        checks[name].values * 100
        for name in ("target_lower", "target_upper", "value", "monte_carlo_error")
    )
    axes.bar(x, upper - lower, widths, lower, color=GREEN, alpha=0.18, linewidth=0)
    for passed, style, colour in ((True, "o", BLUE), (False, "x", VERMILION)):
        rows = checks["passed"].values == passed
        axes.errorbar(x[rows], value[rows], 2 * error[rows], fmt=style, color=colour, ms=3, lw=0.8)
    for edge in range(1, len(names)):
        axes.axvline(edge, color=GREY, linewidth=0.5)
    axes.set_xticks(np.arange(len(names)) + 0.5, names, rotation=40, ha="right")
    axes.use_sticky_edges = False
    axes.set(xlabel="Cases, by topic", ylabel=label)
    return figure


def _draw_plan(result: xr.Dataset) -> dict[str, Figure]:
    figure, axes = new_figure(
        f"The chance to {result.attrs['goal']}, in simulated experiments, with its 90% interval. "
        "The dashed line is the chance asked for; rings mark the planned sizes."
    )
    sizes = result["size"].values
    for index in range(result.sizes["series"]):
        curve = result.isel(series=index)
        label = f"{curve['series'].item():g}" if "series" in result.coords else None
        (line,) = axes.plot(sizes, curve["success"] * 100, ".-", label=label)
        lower, upper = curve["success_ci"].values.T * 100
        axes.fill_between(sizes, lower, upper, color=line.get_color(), alpha=0.18, linewidth=0)
        planned = sizes == float(curve["needed"])
        axes.plot(
            sizes[planned],
            curve["success"][planned] * 100,
            "o",
            ms=10,
            mfc="none",
            mec=line.get_color(),
        )
    axes.axhline(options_of(result)["chance"] * 100, color=GREY, linestyle="--", linewidth=1)
    axes.set(
        xscale="log",
        xlabel=axis_label(result["size"]),
        ylabel="Chance of success (%)",
        ylim=(0, 104),
    )
    ticks = sizes[:: 1 + len(sizes) // 9]
    axes.set_xticks(ticks, [f"{size:g}" for size in ticks])
    axes.minorticks_off()
    if "series" in result.coords:
        axes.legend(title=axis_label(result["series"]))
    return {"plan": figure}


FIGURES = {"validation.validate": _draw_error_rates, "validation.plan": _draw_plan}
