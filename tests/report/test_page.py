from html.parser import HTMLParser

import pandas as pd
import pytest

import olfdata as od

MARKUP = "<script>alert(1)</script>$\\frac$"


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(page)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def result():
    table = pd.DataFrame({"odour": [MARKUP, "mint", "pine"], MARKUP: [2, 0, 0], "=b": [1, 1, 3]})
    return od.sparseness.estimate(table, seed=1)


def test_a_page_is_self_contained_and_shows_labels_as_text(cli, result, tmp_path):
    od.save(result, tmp_path / "a.nc")
    assert cli("report", tmp_path / "a.nc", "--out", tmp_path / "page.html").status == 0
    page = Tags((tmp_path / "page.html").read_text("utf-8"))
    assert "script" not in page.tags
    assert MARKUP in page.text
    assert page.addresses
    assert all(address.startswith("data:image/svg+xml") for address in page.addresses)
    assert "Vinje" in page.text
    assert cli("report", tmp_path / "a.nc", "--out", tmp_path / "page.html").status == 2


def test_saved_figures_keep_their_text_editable(result, tmp_path):
    figures = od.plot(result, out=tmp_path, formats=["svg", "pdf"])
    for name, figure in figures.items():
        assert figure.get_label()
        assert "<text" in (tmp_path / f"{name}.svg").read_text("utf-8")
        assert b"/FontFile2" in (tmp_path / f"{name}.pdf").read_bytes()


def test_only_results_are_plotted():
    with pytest.raises(od.OlfdataError, match="not a result"):
        od.plot(od.morphing.simulate_series(seed=0).data["responses"])
