import pytest
import xarray as xr

import olfdata as od
from olfdata import decorrelation
from olfdata.report.text import as_text

pytestmark = pytest.mark.filterwarnings("ignore::olfdata.OlfdataWarning")


@pytest.fixture(scope="module")
def data():
    return decorrelation.simulate_snore(n_cells=300, n_stimuli=6, duration_s=0.05, seed=0).data


def late(data):
    return data["inputs"], data["outputs"].isel(time=-1, drop=True)


@pytest.mark.parametrize(
    ("analyse", "figures", "words"),
    [
        (
            lambda data: decorrelation.measure(data["inputs"], data["outputs"], after_s=(0.04, 1)),
            ["pairs", "matrix", "time_course"],
            "noise may distort",
        ),
        (lambda data: decorrelation.fit(*late(data), fan_in=20), ["fit"], "cannot check"),
        (lambda data: decorrelation.fit(data["inputs"], -late(data)[1]), [], "determine no"),
        (
            lambda data: decorrelation.predict(*late(data), data["potentials"]),
            ["predictions", "decorrelation", "potentials"],
            "of 5 measurements",
        ),
        (
            lambda _: decorrelation.predict_bulb(n_cells=40, networks=2, seed=0),
            ["variants"],
            "simulated bulb",
        ),
    ],
)
def test_a_saved_result_has_its_words_and_figures(data, tmp_path, analyse, figures, words):
    result = analyse(data)
    od.save(result, tmp_path / "result.nc")
    saved = od.load(tmp_path / "result.nc")
    xr.testing.assert_identical(saved, result)
    assert list(od.plot(saved)) == figures
    assert words in " ".join(as_text(saved).split())
