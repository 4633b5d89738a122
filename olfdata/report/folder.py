"""The folders that `--out` writes."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import xarray as xr

from olfdata.core.files import atomic_file, check_replaceable, staged_folder
from olfdata.core.progress import track
from olfdata.core.storage import save
from olfdata.core.topic.summaries import Summary
from olfdata.report.predictions import is_prediction
from olfdata.report.tables import estimate_frame, prediction_frame
from olfdata.report.topics import summarise
from olfdata.tables.csv_text import write_csv
from olfdata.tables.response_tables import responses_to_frame
from olfdata.tables.schemas import as_frame

_CSV_LIMIT_VALUES = 2_000_000


def write_result(
    result: xr.Dataset,
    folder: Path,
    *,
    extras: Mapping[str, xr.Dataset],
    replace: bool,
    page: bool = True,
) -> Summary:
    """Write a result, its tables and, with `page`, its figures and page: all of them or none.

    `extras` become further files, and those that are results also join the page. Return the
    result in words.
    """
    summary = summarise(result)
    tables = {
        "estimates": estimate_frame(result, summary) if summary.estimates else None,
        "predictions": prediction_frame(result) if is_prediction(result) else None,
        "table": summary.table,
    }
    with staged_folder(folder, replace=replace, seal="result.nc") as stage:
        save(result, stage / "result.nc")
        for name, table in tables.items():
            if table is not None:
                write_csv(table, stage / f"{name}.csv")
        for name, data in extras.items():
            write_data(data, stage, name)
        if page:
            from olfdata.report.page import render_page, section_of

            others = [data for data in extras.values() if data.attrs["kind"] == "result"]
            sections = [section_of(result, summary, stage), *map(section_of, others)]
            (stage / "report.html").write_text(render_page(sections), encoding="utf-8")
        elif replace:  # they would show an earlier result
            for earlier in (*folder.glob("*.png"), *folder.glob("*.svg"), folder / "report.html"):
                earlier.unlink(missing_ok=True)
    return summary


def write_page(results: Sequence[xr.Dataset], path: Path, *, replace: bool) -> None:
    """Write one page that reports several results."""
    from olfdata.report.page import render_page, section_of

    check_replaceable(path, replace=replace)
    page = render_page([section_of(result) for result in track(results, "Drawing")])
    with atomic_file(path) as partial:
        partial.write_text(page, encoding="utf-8")


def write_data(data: xr.Dataset, folder: Path, stem: str) -> str:
    """Write data as CSV where that loses nothing, and otherwise as netCDF. Return the name."""
    kind = data.attrs.get("kind")
    if kind == "table":
        write_csv(as_frame(data, stem), folder / f"{stem}.csv")
    elif kind == "responses" and _fits_long_table(data):
        write_csv(responses_to_frame(data), folder / f"{stem}.csv")
    else:
        save(data, folder / f"{stem}.nc")
        return f"{stem}.nc"
    return f"{stem}.csv"


def _fits_long_table(responses: xr.Dataset) -> bool:
    columns = {"response", "p_value", "cell", "trial", "stimulus", "ratio", "animal"}
    return (
        set(responses.variables) <= columns
        and not {"stimulus", "ratio"}.isdisjoint(responses.coords)
        and responses["response"].ndim == 2
        and responses["response"].size <= _CSV_LIMIT_VALUES
    )
