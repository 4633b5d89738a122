"""A result's estimates and predictions as rows, and the sentences that go below them."""

import pandas as pd
import xarray as xr

from olfdata.core.intervals import bounds_of
from olfdata.core.topic.summaries import Summary, format_interval, format_number, with_units
from olfdata.report.predictions import is_prediction, prediction_notes, prediction_rows


def estimate_frame(result: xr.Dataset, summary: Summary) -> pd.DataFrame:
    """Return the summary's estimates as numbers."""
    rows = []
    for name in summary.estimates:
        lower, upper = bounds_of(result, name)
        attrs, value = result.variables[name].attrs, float(result.variables[name].values)
        description, units = attrs.get("long_name", name), attrs.get("units", "")
        rows.append((name, description, value, lower, upper, units))
    columns = ["quantity", "description", "estimate", "lower", "upper", "units"]
    return pd.DataFrame(rows, columns=columns)


def prediction_frame(result: xr.Dataset) -> pd.DataFrame:
    """Return a model's predictions and their measurements as numbers."""
    columns = {name: result[name].values for name in ("quantity", "description", "units")}
    for side in ("predicted", "measured"):
        lower, upper = result[f"{side}_ci"].values.T
        columns |= {side: result[side].values, f"{side}_lower": lower, f"{side}_upper": upper}
    return pd.DataFrame(columns | {name: result[name].values for name in ("verdict", "note")})


def display_tables(result: xr.Dataset, summary: Summary) -> list[pd.DataFrame]:
    """Return the tables of text that the terminal and the page show, less empty columns."""
    tables = [prediction_rows(result)] if is_prediction(result) else []
    levels = [result[f"{n}_ci"].attrs["level"] for n in summary.estimates if f"{n}_ci" in result]
    rows = [
        {
            "Quantity": with_units(row.description, row.units),
            "Estimate": format_number(row.estimate),
            f"{max(levels, default=0) * 100:g}% interval": format_interval(row.lower, row.upper),
        }
        for row in estimate_frame(result, summary).itertuples()
    ]
    if rows:
        tables.append(pd.DataFrame(rows))
    if summary.shown is not None:
        tables.append(summary.shown)
    return [table.loc[:, (table != "").any()] for table in tables if len(table)]


def display_details(result: xr.Dataset, summary: Summary) -> list[str]:
    """Return the sentences that the terminal and the page both show below the tables."""
    return [*(prediction_notes(result) if is_prediction(result) else ()), *summary.details]
