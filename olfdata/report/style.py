"""Our look, put on each figure itself, since matplotlib's settings are shared by all threads."""

import functools
from collections.abc import Iterator
from contextlib import suppress

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.ticker import LogFormatter, LogLocator, NullFormatter

from olfdata.core.topic.figures import LEGEND

_TEXT_PT, _TITLE_PT = 9, 10


def dress(figure: Figure) -> None:
    """Give a figure's text its size and fonts."""
    for axes in figure.axes:
        _use_plain_log_ticks(axes.xaxis)
        _use_plain_log_ticks(axes.yaxis)
        axes.spines[:].set_in_layout(False)  # slow to measure, and within the ticks' labels
    sizes = {mpl.rcParams["font.size"]: _TEXT_PT}
    sizes[font_manager.FontProperties(size="large").get_size()] = _TITLE_PT
    parts = list(_parts_of(figure))
    for legend in (part for part in parts if isinstance(part, Legend)):
        legend.set_frame_on(False)
        for text in legend.get_texts():
            text.set_fontsize(LEGEND["fontsize"])
    # Ticks that are made later copy the first one.
    for text in (part for part in parts if isinstance(part, Text)):
        text.set_fontsize(sizes.get(text.get_fontsize(), text.get_fontsize()))
        text.set_parse_math(False)  # a "$" in a user's label is not mathematics
        if not text.get_text().isascii():
            families = list(text.get_fontfamily())
            own = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
            lacking = {c for c in text.get_text() if not own.get_char_index(ord(c)) and c != "\n"}
            text.set_fontfamily([*families, *_families_for("".join(sorted(lacking)))])


def _parts_of(artist: Artist) -> Iterator[Artist]:
    """Walk a figure as `findobj` does, without making the ticks that do not exist yet."""
    yield artist
    if isinstance(artist, Axis):
        children = [artist.label, artist.offsetText, *artist.majorTicks]
    else:
        children = artist.get_children()
    for child in children:
        yield from _parts_of(child)


def _use_plain_log_ticks(axis: Axis) -> None:
    """Replace matplotlib's labels on log axes, which need the mathematics that is switched off."""
    if isinstance(axis.get_major_formatter(), LogFormatter):
        axis.set_major_formatter("{x:g}")
        low, high = sorted(axis.get_view_interval())
        if low > 0 and high / low < 100:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low > 4 else "all"))
    if isinstance(axis.get_minor_formatter(), LogFormatter):
        axis.set_minor_formatter(NullFormatter())


@functools.lru_cache(maxsize=1024)
def _families_for(characters: str) -> list[str]:
    """Name installed fonts that between them have these characters, as far as there are any."""
    families, lacking = [], set(characters)
    for entry in _installed_fonts() if lacking else ():
        with suppress(OSError, RuntimeError):  # gone since it was listed, or unreadable
            font = font_manager.get_font(entry.fname)
            if found := {c for c in lacking if font.get_char_index(ord(c))}:
                families.append(entry.name)
                if not (lacking := lacking - found):
                    break
    return families


@functools.cache
def _installed_fonts() -> list[font_manager.FontEntry]:
    """List upright fonts, the plainest first, with any that came after matplotlib made its list."""
    manager = font_manager.fontManager
    for path in set(font_manager.findSystemFonts()) - {entry.fname for entry in manager.ttflist}:
        with suppress(OSError, RuntimeError):
            manager.addfont(path)
    # Matplotlib's last resort has every character, as an empty box.
    usable = [e for e in manager.ttflist if e.style == "normal" and "Last Resort" not in e.name]
    return sorted(usable, key=lambda e: (e.weight != 400, "Sans" not in e.name, e.name))
