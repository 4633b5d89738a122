import functools
import json
import os
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers
from matplotlib.transforms import Bbox

from olfdata.cli.main import main
from olfdata.core.startup import tune_memory
from olfdata.report.figures import plot, settle
from olfdata.report.rulers import Ruler

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
# Hypothesis also draws the constants of whichever modules are imported, and so would try other
# examples whenever the tests ran in another order.
if hasattr(providers, "_get_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants


def pytest_configure(config):
    # Parallel workers inherit this. With a BLAS thread for each core, they would slow each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    tune_memory()


@pytest.fixture(scope="session")
def shared():
    """Find other laboratories' files, which are kept beside the checkout, or skip the test."""

    def find(relative):
        if not (SHARED / relative).exists():
            pytest.skip(f"the reference files {relative} are not beside this checkout")
        return SHARED / relative

    return find


@pytest.fixture(autouse=True)
def checked_figures(monkeypatch):
    """Hold every figure that any test draws, directly or for a page, to `check_layout`."""

    def plot_and_check(*arguments, **options):
        drawn = plot(*arguments, **options)
        for name, figure in drawn.items():
            check_layout(name, figure)
        return drawn

    def settle_and_check(figure):
        canvas = settle(figure)
        check_layout(figure.get_label(), figure)
        return canvas

    monkeypatch.setattr("olfdata.report.figures.plot", functools.wraps(plot)(plot_and_check))
    monkeypatch.setattr("olfdata.report.figures.settle", settle_and_check)


def check_layout(name, figure):
    assert figure.get_label(), f"{name} has no caption"
    ink, page = figure.get_tightbbox(), figure.bbox_inches.padded(0.005)
    assert page.contains(*ink.min) and page.contains(*ink.max), f"{name} is cut off"
    for axes in (axes for axes in figure.axes if axes.axison):
        for axis in (axes.xaxis, axes.yaxis):
            ticks = tick_labels(axis)
            pairs = pairwise(box for _, box in ticks)
            assert not any(a.overlaps(b) for a, b in pairs), f"ticks of {name} overlap"
            explained = {words.lower() for words, _ in ticks} <= {"predicted", "measured"}
            assert axis.get_label_text() or explained, f"an axis of {name} has no label"


def tick_labels(axis):
    """Return the words and box of each tick that an axis shows, or the ruler in its place."""
    for ruler in (part for part in axis.axes.artists if isinstance(part, Ruler)):
        if ruler.axis is axis:
            page = axis.figure.bbox.padded(1)
            shown = [(one.artist, " ".join(one.lines), Bbox(one.box)) for one in ruler.letterings()]
            assert all(page.count_contains(box.get_points()) == 2 for *_, box in shown), shown
            return [one[1:] for one in shown if one[0] not in (axis.label, axis.offsetText)]
    low, high = sorted(axis.get_view_interval())
    ticks = [tick.label1 for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
    return [
        (t.get_text(), t.get_window_extent()) for t in ticks if t.get_visible() and t.get_text()
    ]


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run the real command line in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Run(stop.value.code or 0, *capsys.readouterr())

    return run
