import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path as Outline
from roifile import ROI_TYPE, ImagejRoi

import olfdata as od
from olfdata.core.errors import FormatError, OlfdataWarning
from olfdata.loaders import imagej_rois

pytestmark = pytest.mark.filterwarnings("error::olfdata.core.errors.OlfdataWarning")

# Type, bounds, vertices, and the pixels that ImageJ 1.53t counts within the image.
SHAPES = {
    "rectangle": ("rect", [4, 5, 12, 8], 0, 24),
    "rectangle-rounded": ("rect", [4, 5, 12, 8], 0, 20),
    "rectangle-rotated": ("freehand", [3, 3, 13, 10], 4, 31),
    "oval-center": ("oval", [5, 2, 11, 6], 0, 20),
    "oval-left-offscreen": ("oval", [-7, 2, -2, 6], 0, 0),
    "ellipse-center": ("freehand", [4, 1, 11, 6], 72, 24),
    "polygon": ("polygon", [4, 5, 12, 8], 9, 18),
    "polygon-spline": ("polygon", [3, 4, 12, 9], 9, 26),
    "freehand": ("freehand", [95, 11, 181, 66], 230, 2056),
    "brush": ("freehand", [4, 5, 12, 8], 23, 20),
    "wand": ("traced", [4, 5, 12, 8], 20, 14),
    "composite-rectangle": ("traced", [3, 4, 14, 8], 8, 30),
    "freeline": ("freeline", [4, 5, 12, 8], 23, 0),
    "polyline": ("polyline", [4, 5, 12, 7], 8, 0),
    "multipoint": ("point", [3, 5, 12, 9], 8, 0),
}


def box(left, top, right, bottom, roitype=ROI_TYPE.RECT, **more):
    return ImagejRoi(roitype=roitype, left=left, top=top, right=right, bottom=bottom, **more)


def write(path, rois):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, roi in rois.items():
            archive.writestr(f"{name}.roi", roi if isinstance(roi, bytes) else roi.tobytes())
    return path


def pixels(data):
    return set(zip(data["y_px"].values.tolist(), data["x_px"].values.tolist(), strict=True))


def test_a_set_keeps_its_order_names_and_planes(tmp_path, load):
    rois = {"b": box(5, 1, 7, 2, z_position=2), "007": box(0, 3, 1, 4, z_position=1)}
    data = load(write(tmp_path / "a.zip", rois | {"__MACOSX/._b": b"left by macOS"}))
    assert data.to_pandas().values.tolist() == [
        ["b", 1, 5, 1, 1],
        ["b", 1, 6, 1, 1],
        ["007", 3, 0, 1, 0],
    ]
    assert "plane" not in od.load(tmp_path / "a.zip", ignore_planes=True)


@given(seed=st.integers(0, 2**32 - 1))
def test_polygons_hold_the_pixels_whose_centres_are_inside(tmp_path_factory, seed):
    corners = np.random.default_rng(seed).uniform(0, 30, (7, 2)).astype("f4")
    path = tmp_path_factory.mktemp("roi") / "a.roi"
    ImagejRoi.frompoints(corners).tofile(path)
    grid = np.argwhere(np.ones((30, 30)))
    inside = Outline(corners).contains_points(grid[:, ::-1] + 0.5)
    assert pixels(od.load(path)) == set(map(tuple, grid[inside].tolist()))


def test_a_composite_roi_keeps_its_hole(tmp_path):
    def square(low, high):
        return [0, low, low, 1, high, low, 1, high, high, 1, low, high, 4]

    path = np.array(square(1, 4) + square(2, 3), "f4")
    box(1, 1, 4, 4, multi_coordinates=path, shape_roi_size=len(path)).tofile(tmp_path / "a.roi")
    ring = {(y, x) for y in (1, 2, 3) for x in (1, 2, 3)} - {(2, 2)}
    assert pixels(od.load(tmp_path / "a.roi")) == ring


def test_negative_bounds_are_cut_and_lines_left_out(tmp_path):
    line = box(0, 0, 3, 3, ROI_TYPE.LINE, x2=3.0, y2=3.0)
    with pytest.warns(OlfdataWarning, match=r"ruler \(line\)"):
        data = od.load(write(tmp_path / "a.zip", {"edge": box(-2, -1, 1, 2), "ruler": line}))
    assert pixels(data) == {(0, 0), (1, 0)}
    with pytest.raises(FormatError, match="no ROI that encloses pixels"):
        od.load(write(tmp_path / "b.zip", {"ruler": line}))


def test_damaged_and_oversized_sets(tmp_path, monkeypatch):
    with pytest.raises(FormatError, match=r"'b\.roi' is not an intact"):
        od.load(write(tmp_path / "a.zip", {"a": box(0, 0, 1, 1), "b": b"Iout"}))
    with pytest.raises(FormatError, match="span over"):
        od.load(write(tmp_path / "a.zip", {"a": box(0, 0, 30000, 30000)}))
    monkeypatch.setattr(imagej_rois.reader, "_LIMIT_MB", 1)
    with pytest.raises(FormatError, match="over the limit of 1 MB"):
        od.load(write(tmp_path / "a.zip", {"a": bytes(2_000_000)}))


def described(data):
    facts = (data.attrs[f"roi_{name}"] for name in ("types", "bounds_px", "vertices"))
    return dict(zip(data.attrs["roi_names"], zip(*facts, strict=True), strict=True))


def test_real_shapes_of_every_drawing_tool(shared):
    with pytest.warns(OlfdataWarning, match="left out 4 ROI"):
        data = od.load(shared("formats/imagej-roi-shapes"))
    found = {n: (*facts, np.sum(data["cell"].values == n)) for n, facts in described(data).items()}
    assert found == SHAPES


def test_real_sets(shared):
    assert described(od.load(shared("formats/imagej-movie-sima/imageJ_ROIs.zip"))) == {
        "0001-0087-0085": ("freehand", [75, 76, 96, 98], 66),
        "0001-0049-0041": ("freehand", [33, 43, 50, 56], 50),
    }
    data = od.load(shared("formats/imagej-roiset-coleman/RoiSet.zip"))
    assert len(set(data["cell"].values)) == 115 and "plane" not in data
    assert list(described(data).items())[:2] == [
        ("0045-0279", ("freehand", [273, 39, 285, 52], 54)),
        ("0055-0141", ("freehand", [136, 49, 146, 62], 46)),
    ]
    assert data.sizes["row"] == 9812  # as ImageJ 1.53t counts them
