"""Files in saved/N were written at format version N. They must always open: never rewrite them."""

from pathlib import Path

import pytest

import olfdata as od
from olfdata.core.results import FORMAT_VERSION
from olfdata.report.text import as_text

SAVED = Path(__file__).with_name("saved")


def test_the_current_format_has_its_files():
    assert list((SAVED / str(FORMAT_VERSION)).glob("*.nc"))


@pytest.mark.parametrize("path", sorted(SAVED.glob("*/*.nc")), ids=lambda path: path.stem)
def test_a_released_file_opens_whole(path):
    data = od.load(path)
    assert sorted(data.variables) == data.attrs["expected_variables"]
    if data.attrs["kind"] == "result":
        assert as_text(data)
        assert od.plot(data)
