"""The self-contained HTML page."""

import base64
import functools
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import xarray as xr

from olfdata import __version__
from olfdata.controls.notes import FAILED, is_failure, notes_of, overview
from olfdata.core.results import options_of, warnings_of
from olfdata.core.topic.summaries import Summary, format_number
from olfdata.report.figures import Picture, pictures_of
from olfdata.report.study import controls_of, table_of
from olfdata.report.tables import display_details, display_tables
from olfdata.report.topics import summarise

Section = dict[str, Any]

_ROWS_SHOWN = 200
_CODE = re.compile(r"`([^`]+)`")  # in a message, the name of an option or a variable
_UNBREAKABLE_SPACE = re.compile(r"(?<=[\d∞] to) | (?=± )|(?<= ±) ")


def render_page(sections: Sequence[Section]) -> str:
    """Return one page with these sections."""
    title = "; ".join(dict.fromkeys(section["summary"].title for section in sections))
    return _template().render(version=__version__, title=title, sections=sections)


@functools.cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("olfdata.report", "."),
        autoescape=True,  # labels come from users' files
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {"image": _data_address, "cell": _cell_text, "parts": _CODE.split}
    environment.tests |= {"words": _is_words, "failure": is_failure}
    return environment.get_template("page.html.jinja")


def section_of(
    result: xr.Dataset, summary: Summary | None = None, figures_to: Path | None = None
) -> Section:
    """Gather what a page shows of a result. Its figures are also saved in `figures_to`."""
    summary, notes = summary or summarise(result), notes_of(result)
    figures = pictures_of(result, figures_to)
    return {
        "summary": summary,
        "tables": display_tables(result, summary),
        "details": display_details(result, summary),
        "rows": None if summary.table is None else summary.table.head(_ROWS_SHOWN),
        "measured": {n: f for n, f in figures.items() if n.startswith("measured_")},
        "controls": [note for note in notes if not note.recording],
        "control_figures": {n: f for n, f in figures.items() if n.startswith("control_")},
        "figures": {
            n: f for n, f in figures.items() if not n.startswith(("measured_", "control_"))
        },
        # Failed controls have a place of their own, at the top.
        "warnings": [text for text in warnings_of(result) if not text.startswith(FAILED)],
        "inputs": json.loads(result.attrs.get("inputs", "[]")),
        "options": {
            name: json.dumps(value, ensure_ascii=False)
            for name, value in options_of(result).items()
            if value is not None
        },
        "attrs": result.attrs,
        "control_rows": controls_of(result) if "task_page" in result else overview(notes),
        "tasks": list(table_of(result, "task").itertuples()) if "task_page" in result else [],
    }


def _data_address(picture: Picture) -> str:
    """Embed a figure as an image, in which nothing can run."""
    return "data:image/svg+xml;base64," + base64.b64encode(picture.svg).decode()


def _is_words(text: str) -> bool:
    """Tell a table's phrases, which need a column wide enough to read, from its numbers."""
    return len(text) > 16 and sum(map(str.isalpha, text)) > 8


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return format_number(value)
    return "" if pd.isna(value) else _UNBREAKABLE_SPACE.sub("\N{NO-BREAK SPACE}", str(value))
