"""Figures as PNG files, made quickly."""

import functools
import struct
import zlib
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.font_manager import FontProperties
from numpy.typing import NDArray

DPI = 200
_METRES_PER_INCH = 0.0254
_UP_FILTER = 2


class Canvas(FigureCanvasAgg):
    """Draws with a renderer that sets each text once, since a study's figures repeat theirs."""

    def get_renderer(self) -> RendererAgg:
        """Return the renderer, made at the figure's size when it is first needed."""
        return self._remembering

    @functools.cached_property
    def _remembering(self) -> RendererAgg:
        return _Renderer(*self.get_width_height(physical=True), self.figure.dpi)

    def png(self) -> bytes:
        """Draw the figure, and return it as a file."""
        self.draw()
        return encode_png(np.asarray(self.buffer_rgba()), self.figure.dpi)


class _Renderer(RendererAgg):
    def get_text_width_height_descent(self, s: str, prop: FontProperties, ismath: Any) -> Any:
        return _measure(s, prop.copy(), ismath, self.dpi)

    def draw_text(
        self,
        gc: Any,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        image, left, below = _set_text(s, prop.copy(), ismath, self.dpi, angle, gc.get_rgb())
        self.draw_image(gc, round(x) - left, self.height - round(y) - below, image)


@functools.lru_cache(maxsize=4096)
def _measure(words: str, font: FontProperties, ismath: Any, dpi: float) -> Any:
    return RendererAgg(1, 1, dpi).get_text_width_height_descent(words, font, ismath)


@functools.lru_cache(maxsize=512)
def _set_text(
    words: str, font: FontProperties, ismath: Any, dpi: float, angle: float, colour: Any
) -> tuple[NDArray[np.uint8], int, int]:
    """Return the pixels of a text, bottom row first, and the column and row of its origin."""
    width, height, descent = _measure(words, font, ismath, dpi)
    corners = np.add.outer([0, width], [-1j * descent, 1j * (height - descent)]).ravel()
    turned, margin = corners * np.exp(1j * np.radians(angle)), font.get_size() * dpi / 72 / 2
    left, below = (int(margin - part.min()) for part in (turned.real, turned.imag))
    size = int(left + turned.real.max() + margin), int(below + turned.imag.max() + margin)
    renderer = RendererAgg(*size, dpi)
    pen = renderer.new_gc()
    pen.set_foreground(colour, isRGBA=True)
    renderer.draw_text(pen, left, size[1] - below, words, font, angle, ismath)
    return np.asarray(renderer.buffer_rgba())[::-1].copy(), left, below


def encode_png(pixels: NDArray[np.uint8], dpi: float) -> bytes:
    """Return pixels (row, column, RGBA) as a file.

    Pillow tries several filters on each row, which takes four times as long as this one filter.
    """
    height, width, _ = pixels.shape
    rows, flat = np.empty((height, 1 + 4 * width), np.uint8), pixels.reshape(height, -1)
    rows[:, 0], rows[0, 1:] = _UP_FILTER, flat[0]
    np.subtract(flat[1:], flat[:-1], out=rows[1:, 1:])
    per_metre = round(dpi / _METRES_PER_INCH)
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0),
        b"pHYs" + struct.pack(">IIB", per_metre, per_metre, 1),
        b"IDAT" + zlib.compress(rows.data, level=1),
        b"IEND",
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )
