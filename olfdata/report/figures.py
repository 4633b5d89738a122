"""A result's figures."""

import io
import itertools
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from olfdata.controls.plot import draw_controls
from olfdata.core.checks import check_choice
from olfdata.core.files import PathLike, staged_folder
from olfdata.report.predictions import draw_predictions, is_prediction
from olfdata.report.raster import DPI, Canvas
from olfdata.report.rulers import use_rulers
from olfdata.report.style import dress
from olfdata.report.topics import registered

# Matplotlib's file writers take these from its settings alone. They keep text editable.
_FILE_SETTINGS: dict[str, dict[Any, Any]] = {
    "svg": {"svg.fonttype": "none", "svg.hashsalt": "olfdata"},
    "pdf": {"pdf.fonttype": 42},
    "png": {},
}
_FILE_OPTIONS: dict[str, Any] = {"svg": {"metadata": {"Date": None}}}
_writing = threading.Lock()


class Picture(NamedTuple):
    """A figure as a page shows it."""

    caption: str
    svg: bytes


def plot(
    result: xr.Dataset, *, out: PathLike | None = None, formats: Sequence[str] = ("svg",)
) -> dict[str, Figure]:
    """Draw the figures of a result's report.

    Parameters
    ----------
    result
        What an analysis returned, or `load` read back.
    out
        A folder in which to save the figures, replacing any of the same name.
    formats
        Any of "svg", "pdf" and "png". Text in SVG and PDF files stays editable.

    Returns
    -------
    dict
        Matplotlib figures by name, the main one first. Each one's label is its caption.
    """
    formats = [formats] if isinstance(formats, str) else formats
    for ending in formats:
        check_choice("formats", ending, _FILE_SETTINGS)
    figures = _figures_of(result)
    for figure in figures.values():
        FigureCanvasAgg(figure)  # its renderer remembers the sizes of texts
        _lay_out(figure)
    if out is not None:
        with staged_folder(out, replace=True) as stage:
            for (name, figure), ending in itertools.product(figures.items(), formats):
                (stage / f"{name}.{ending}").write_bytes(_rendered(figure, ending))
    return figures


def pictures_of(result: xr.Dataset, folder: Path | None = None) -> dict[str, Picture]:
    """Draw a result's figures for a page, and save each as SVG and PNG in any `folder`."""
    pictures = {}
    for name, figure in _figures_of(result).items():
        canvas = settle(figure)
        pictures[name] = Picture(str(figure.get_label()), _rendered(figure, "svg"))
        if folder is not None:
            (folder / f"{name}.svg").write_bytes(pictures[name].svg)
            (folder / f"{name}.png").write_bytes(canvas.png())
    return pictures


def settle(figure: Figure) -> Canvas:
    """Lay a figure out once for all formats and make it quick to draw, but no longer to edit."""
    figure.set_dpi(DPI)
    canvas = Canvas(figure)
    use_rulers(figure)
    _lay_out(figure)
    figure.set_layout_engine(None)
    return canvas


def _figures_of(result: xr.Dataset) -> dict[str, Figure]:
    draw = registered(result, "plot", "FIGURES")
    figures: dict[str, Figure] = draw_predictions(result) if is_prediction(result) else {}
    figures |= draw(result) if draw else {}
    figures |= draw_controls(result)
    for figure in figures.values():
        dress(figure)
    return figures


def _lay_out(figure: Figure) -> None:
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)


def _rendered(figure: Figure, ending: str) -> bytes:
    buffer, settings = io.BytesIO(), _FILE_SETTINGS[ending]
    with _writing:
        before = {name: mpl.rcParams[name] for name in settings}
        mpl.rcParams.update(settings)
        try:
            figure.savefig(buffer, format=ending, dpi=DPI, **_FILE_OPTIONS.get(ending, {}))
        finally:
            mpl.rcParams.update(before)
    return buffer.getvalue()
