"""A quick stand-in for matplotlib's axis, in figures that nobody will edit.

Matplotlib makes five artists for each tick and measures them again at every step, which takes
more than half of a small figure's time. A ruler borrows the few ticks that exist already.
"""

from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axis import Axis, XAxis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from olfdata.core.arrays import Floats
from olfdata.report.lettering import Lettering, letter

_POINTS_PER_INCH = 72


class _Ticks(NamedTuple):
    """What is in view: the places of the marks, each label with its artist, and a common factor."""

    major: Floats
    minor: Floats
    labels: list[tuple[Text, str, Floats]]
    factor: str


def use_rulers(figure: Figure) -> None:
    """Let a ruler draw each axis, except one with a grid, which a user's settings may ask for."""
    for axes in (axes for axes in figure.axes if axes.axison):
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_visible() and not axis.get_tick_params().get("gridOn"):
                axes.add_artist(Ruler(axis))
                axis.set_visible(False)


class Ruler(Artist):
    """Draws the ticks and labels of an axis, with that axis's own locators, formats and styles."""

    def __init__(self, axis: Axis) -> None:
        super().__init__()
        self.axis, self._along = axis, 0 if isinstance(axis, XAxis) else 1
        self._known: dict[tuple[float, ...], _Ticks] = {}
        self.set_zorder(axis.get_zorder())
        self.set_clip_on(False)

    def get_tightbbox(self, renderer: RendererBase | None = None) -> Bbox | None:
        """Return the room to leave. No margin could make the axis's label fit lengthwise."""
        letterings = self.letterings()
        boxes = np.array([lettering.box for lettering in letterings])
        for box, lettering in zip(boxes, letterings, strict=True):
            if lettering.artist is self.axis.label:
                box[:, self._along] = box[:, self._along].mean() + np.array([-0.5, 0.5])
        return Bbox([boxes.min(axis=(0, 1)), boxes.max(axis=(0, 1))]) if letterings else None

    def draw(self, renderer: RendererBase) -> None:
        """Draw the marks, and then all text."""
        major, minor, *_ = self._ticks()
        for values, kind in ((major, "majorTicks"), (minor, "minorTicks")):
            if len(values):
                tick = getattr(self.axis, kind)[0]
                for side, marks in enumerate((tick.tick1line, tick.tick2line)):
                    marks.set_data(self._points(values, side).T)
                    marks.set_linestyle("none")
                    marks.draw(renderer)
        for lettering in self.letterings():
            lettering.draw(renderer)

    def letterings(self) -> list[Lettering]:
        """Lay out the ticks' labels, and beyond them the axis's label and any common factor."""
        axis, ticks, across = self.axis, self._ticks(), 1 - self._along
        letterings = [letter(*label) for label in ticks.labels]
        frame, pixels = axis.axes.bbox.get_points(), axis.axes.figure.dpi / _POINTS_PER_INCH
        outside = axis.majorTicks[0].get_tick_padding() if len(ticks.major) else 0
        marks = frame + pixels * outside * np.array([[-1], [1]])
        taken = np.array([marks, *(lettering.box for lettering in letterings)])[..., across]
        if axis.label.get_text():
            place, gap = np.array(axis.label.get_position(), float), pixels * axis.labelpad
            before = axis.get_label_position() in ("bottom", "left")
            place[across] = taken.min() - gap if before else taken.max() + gap
            letterings.append(letter(axis.label, axis.label.get_text(), place))
        if ticks.factor:
            place, gap = (
                np.array(axis.offsetText.get_position(), float),
                pixels * axis.OFFSETTEXTPAD,
            )
            place[1] = taken.min() - gap if across else frame[1, 1] + gap
            letterings.append(letter(axis.offsetText, ticks.factor, place))
        return letterings

    def _ticks(self) -> _Ticks:
        circumstances = (self.axis.get_tick_space(), *self.axis.get_view_interval())
        if circumstances not in self._known:
            self._known[circumstances] = self._find_ticks()
        return self._known[circumstances]

    def _find_ticks(self) -> _Ticks:
        axis, formatter = self.axis, self.axis.get_major_formatter()
        major, minor = np.asarray(axis.get_majorticklocs()), np.asarray(axis.get_minorticklocs())
        words, shown, labels = formatter.format_ticks(list(major)), self._in_view(major), []
        for k in (k for k in shown if words[k]):
            # A tick that was given a name exists already, and may have a font of its own.
            tick = axis.majorTicks[k if k < len(axis.majorTicks) else 0]
            for side, artist in enumerate((tick.label1, tick.label2)):
                if artist.get_visible():
                    labels.append((artist, words[k], self._points(major[[k]], side)[0]))
        return _Ticks(major[shown], minor[self._in_view(minor)], labels, formatter.get_offset())

    def _in_view(self, values: Floats) -> list[int]:
        scaled = self.axis.get_transform().transform([*self.axis.get_view_interval(), *values])
        low, high = sorted(scaled[:2])
        return [
            k for k, x in enumerate(scaled[2:]) if -1e-10 <= (x - low) / (high - low) <= 1 + 1e-10
        ]

    def _points(self, values: Floats, side: int) -> Floats:
        points = np.full((len(values), 2), float(side))
        points[:, self._along] = values
        return points
