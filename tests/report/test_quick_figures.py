"""A page's figures, held against what matplotlib's own axes, text and writers make of them."""

import io
import xml.etree.ElementTree as ET

import matplotlib as mpl
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from olfdata.core.topic.figures import name_ticks, new_figure
from olfdata.report.figures import _rendered, settle
from olfdata.report.raster import encode_png
from olfdata.report.style import dress


def plain(axes):
    axes.plot([0, 3], [-1, 7], "o-", label="a line")
    axes.legend()


def logarithmic(axes):
    axes.loglog([0.002, 40], [3, 90])


def with_common_factors(axes):
    axes.plot([1e-9, 4e-9], [1e7 + 1, 1e7 + 2])


def named_and_turned(axes):
    axes.figure.colorbar(axes.imshow(np.eye(3), aspect="auto"), label="Share (%)", extend="both")
    name_ticks(axes.xaxis, ["$1", "ethyl acetate", "<b>"], most=9, rotation=90, fontsize=7)
    axes.set_yticks([0, 2], ["two\nlines", "one"])


def without_numbers(axes):
    axes.plot([0, 1])
    axes.tick_params(labelbottom=False)
    axes.set_yticks([])


def with_a_grid(axes):
    axes.plot([0, 1])
    axes.grid(color="black")


def twins(draw):
    for _ in range(2):
        figure, axes = new_figure("A caption.")
        draw(axes)
        axes.set(xlabel="Across (µm)", ylabel="Upwards,\nin two lines")
        dress(figure)
        yield figure


def ink(png):
    return 255 - np.asarray(Image.open(io.BytesIO(png)).convert("L"), dtype=float)


def texts(svg):
    found = ET.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")
    return sorted((text.text, text.get("style")) for text in found)


@pytest.mark.parametrize(
    "draw",
    [plain, logarithmic, with_common_factors, named_and_turned, without_numbers, with_a_grid],
)
def test_a_settled_figure_looks_as_matplotlib_draws_it(draw):
    usual, quick = twins(draw)
    canvas = settle(quick)
    expected, drawn = ink(_rendered(usual, "png")), ink(canvas.png())
    assert texts(_rendered(quick, "svg")) == texts(_rendered(usual, "svg"))
    for one, other in ((drawn, expected), (expected, drawn)):
        # Whatever is dark in one is so in the other within two pixels, a quarter of a millimetre.
        assert np.all(one < ndimage.maximum_filter(other, 5) + 128)
    assert drawn.sum() == pytest.approx(expected.sum(), rel=0.01)


def test_text_takes_the_colour_of_the_users_settings():
    with mpl.rc_context({"xtick.labelcolor": "red"}):
        figure = next(twins(plain))
        pixels = np.asarray(Image.open(io.BytesIO(settle(figure).png())))
    assert (pixels[-100:] == (255, 0, 0, 255)).all(axis=-1).sum() > 100


def test_pillow_reads_our_png_files():
    pixels = np.random.default_rng(0).integers(256, size=(7, 5, 4), dtype=np.uint8)
    image = Image.open(io.BytesIO(encode_png(pixels, 200)))
    np.testing.assert_array_equal(image, pixels)
    assert image.info["dpi"] == pytest.approx((200, 200), abs=0.01)
