"""Text that matplotlib lays out once, however often it is placed and drawn."""

import functools
from typing import Any, NamedTuple

import numpy as np
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text

from olfdata.core.arrays import Floats

_MEASURED_AT_DPI = 200


class Lettering(NamedTuple):
    """Words in an artist's style, at a place in its coordinates. The rest is in pixels."""

    artist: Text
    place: Floats
    lines: list[str]
    origins: Floats  # (line, x and y)
    box: Floats  # (corner, x and y)

    def draw(self, renderer: RendererBase) -> None:
        """Draw the words."""
        artist, pen, height = self.artist, renderer.new_gc(), renderer.get_canvas_width_height()[1]
        pen.set_foreground(artist.get_color())
        # From the artist, a vector file learns how to keep the words aligned in another font.
        artist.set_position(tuple(self.place))
        anchored = artist if len(self.lines) == 1 else None
        for line, (x, y) in zip(self.lines, self.origins, strict=True):
            font, angle = artist.get_fontproperties(), artist.get_rotation()
            renderer.draw_text(
                pen, x, height - y if renderer.flipy() else y, line, font, angle, mtext=anchored
            )


def letter(artist: Text, words: str, place: Floats) -> Lettering:
    """Lay out words as an artist would."""
    lines, inches = _lay_out(
        words,
        artist.get_fontproperties().copy(),
        ha=artist.get_horizontalalignment(),
        va=artist.get_verticalalignment(),
        rotation=artist.get_rotation(),
        rotation_mode=artist.get_rotation_mode(),
    )
    assert artist.figure is not None
    points = artist.get_transform().transform(place) + inches * artist.figure.dpi
    return Lettering(artist, place, lines, points[:-2], points[-2:])


@functools.lru_cache(maxsize=4096)
def _lay_out(words: str, font: FontProperties, **alignment: Any) -> tuple[list[str], Floats]:
    """Return the lines, and their origins followed by two corners, in inches from the anchor."""
    text = Text(0, 0, words, fontproperties=font, parse_math=False, **alignment)
    text.set_figure(_measuring_figure())
    text.draw(listener := _Listener())
    points = [*listener.origins, *text.get_window_extent(listener).get_points()]
    return listener.lines, np.array(points) / _MEASURED_AT_DPI


@functools.cache
def _measuring_figure() -> Figure:
    return Figure(dpi=_MEASURED_AT_DPI)


class _Listener(RendererAgg):
    """Notes where each line would be drawn."""

    def __init__(self) -> None:
        super().__init__(1, 1, _MEASURED_AT_DPI)
        self.lines: list[str] = []
        self.origins: list[tuple[float, float]] = []

    def draw_text(self, gc: Any, x: float, y: float, s: str, *_: Any, **__: Any) -> None:
        self.lines.append(s)
        self.origins.append((x, self.height - y))
