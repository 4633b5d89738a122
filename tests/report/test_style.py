import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib as mpl
import pandas as pd
import pytest
from matplotlib.text import Text

import olfdata as od
from olfdata.report import style
from olfdata.report.figures import settle

pytestmark = pytest.mark.filterwarnings("ignore::olfdata.OlfdataWarning")


def figures_of(*stimuli, **options):
    table = pd.DataFrame({"stimulus": stimuli, "a": [2, 0, 0], "b": [1, 1, 0], "c": [0, 0, 3]})
    return od.plot(od.sparseness.estimate(table, seed=0), **options)


def test_drawing_sets_none_of_matplotlibs_settings(monkeypatch):
    figures_of("x", "y", "z")  # imports what it needs
    monkeypatch.setattr(mpl.RcParams, "__setitem__", lambda *given: pytest.fail(str(given[1:])))
    monkeypatch.setattr(mpl, "rc_context", pytest.fail)
    figure = next(iter(figures_of("$x^$", "y", "z").values()))
    figure.draw_without_rendering()
    shown = [text for text in figure.findobj(Text) if text.get_text()]
    assert max(text.get_fontsize() for text in shown) == 9
    assert "$x^$" in [text.get_text() for text in shown]


def test_threads_save_editable_text_and_leave_the_settings_as_they_were(tmp_path):
    before = {name: mpl.rcParams[name] for name in ("svg.fonttype", "font.size")}
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda name: figures_of(name, "y", "z", out=tmp_path / name), ["fig", "oak"]))
    assert {name: mpl.rcParams[name] for name in before} == before
    assert all(
        f">{n}</text>" in (tmp_path / n / "responses.svg").read_text() for n in ("fig", "oak")
    )


# The first is in a font that comes with matplotlib, though not in its usual one.
@pytest.mark.parametrize("label", ["\N{MATHEMATICAL BOLD SMALL ALPHA}-pinene", "乙酸乙酯"])
def test_labels_in_other_scripts_find_a_font(label):
    if not label.endswith("pinene") and not style._families_for(label):
        pytest.skip("no font for Chinese is installed")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        for figure in figures_of(label, "y", "z").values():
            figure.draw_without_rendering()
        for figure in figures_of(label, "y", "z").values():
            settle(figure).png()
