import pytest
from numpy.testing import assert_allclose, assert_array_equal

import olfdata as od
from olfdata.core.errors import FormatError, InputError

pytestmark = pytest.mark.filterwarnings("error::olfdata.core.errors.OlfdataWarning")


def test_one_measurement_among_several_with_renamed_rois(tmp_path, load):
    path = tmp_path / "Results.xls"
    path.write_text(
        " \tLabel\tArea(soma 1)\tMean(soma 1)\tArea2\tMean2\n"
        "1\ta.tif:1\t9\t1.5\t4\t10\n2\ta.tif:2\t9\t2.5\t4\t20\n"
    )
    data = load(path, rate_hz=2)
    assert_array_equal(data["trace"], [[1.5, 2.5], [10, 20]])
    assert list(data["cell"]) == ["soma 1", "2"] and list(data["time"]) == [0, 0.5]
    assert list(od.load(path, measurement="area")["trace"][:, 0]) == [9, 4]
    with pytest.raises(InputError, match="`measurement=`"):
        od.load(path, measurement="Max")


def test_the_encoding_can_be_given(tmp_path):
    (tmp_path / "a.csv").write_text(" ,Mean(сома)\n1,5\n2,6\n", encoding="cp1251")
    assert od.load(tmp_path / "a.csv", encoding="cp1251")["cell"].item() == "сома"


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (" ,Mean1\n1,5\n2,6\n4,7\n", "line 4: the row counter"),
        (" ,Mean1,Ch1\n1,5,1\n2,6,2\n", "mix channels"),
        (" ,Label,Mean1\n1,a:z:1/2 t:1/2,5\n2,a:z:2/2 t:1/2,6\n3,a:z:1/2 t:2/2,7\n", "or planes"),
    ],
)
def test_rows_that_are_not_successive_frames(tmp_path, text, fault):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(FormatError, match=fault):
        od.load(tmp_path / "a.csv")


def test_real_table_agrees_with_its_rois_on_the_first_frame(shared):
    folder = shared("formats/imagej-multimeasure-csv")
    data = od.load(folder / "Results.csv", rois=folder / "RoiSet.zip")
    assert data["trace"].shape == (22, 5826) and "time" not in data.coords
    assert_allclose([data["trace"][0].mean(), data["trace"].mean()], [19.894595, 23.319993])
    assert (data["roi_name"][0], data["y_px"][0], data["x_px"][0]) == ("0040-0108", 254.5, 93.5)
    frame = od.load(next(folder.glob("*.tif")))["movie"].values.squeeze()
    rois = od.load(folder / "RoiSet.zip").to_pandas()
    rois["value"] = frame[rois["y_px"], rois["x_px"]]
    assert_allclose(
        rois.groupby("cell", sort=False)["value"].mean(), data["trace"][:, 0], atol=5e-4
    )
