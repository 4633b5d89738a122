import numpy as np
import pandas as pd
import pytest
from scipy import stats

import olfdata as od
from olfdata.study.study_file import read_study

ENTRY = '\n[analyses.sparseness]\n[[recordings]]\npath = "{genotype}/{animal}_{drug}.csv"\n'
FACTORS = 'factors = ["genotype", "drug"]\n'
RESPONDERS = {"wt": [(2, 5), (3, 9), (2, 4)], "ko": [(4, 4), (6, 5), (3, 5)]}


@pytest.fixture
def write(tmp_path):
    """Two genotypes, whose flies have the same names, each fly without and with a drug."""
    for genotype, flies in RESPONDERS.items():
        (tmp_path / genotype).mkdir()
        for fly, counts in enumerate(flies, 1):
            for drug, count in zip(("off", "on"), counts, strict=True):
                rows = [np.roll(np.arange(20) < count, 3 * odour).astype(int) for odour in range(5)]
                table = pd.DataFrame(rows).add_prefix("c").assign(stimulus=list("vwxyz"))
                table.to_csv(tmp_path / genotype / f"fly{fly}_{drug}.csv", index=False)

    def write(top, entry=""):
        (tmp_path / "study.toml").write_text(top + ENTRY + entry)
        return tmp_path / "study.toml"

    return write


def test_two_factors_from_files_to_the_interaction(cli, write, tmp_path, monkeypatch):
    monkeypatch.setattr("olfdata.report.figures.plot", lambda result: {})
    run = cli(
        "run", write(FACTORS + 'paired = ["drug"]'), "--workers", 1, "--out", tmp_path / "out"
    )
    assert run.status == 0 and "from 6 animals" in " ".join(run.out.split())
    table = pd.read_csv(tmp_path / "out/comparisons.csv").set_index(["quantity", "effect"])
    found = table.sort_index().loc["fraction_responding", "genotype × drug"]
    ko, wt = (np.diff(RESPONDERS[genotype]).ravel() / 20 for genotype in ("ko", "wt"))
    assert found["difference"] == pytest.approx(wt.mean() - ko.mean())
    assert found["p_value"] == pytest.approx(stats.ttest_ind(wt, ko, equal_var=False).pvalue)


def test_shared_names_are_paired_aloud_unless_the_study_says(write, recwarn):
    entry = 'condition = "{genotype}"'
    for top, animals in (("paired = true", 3), ("paired = false", 6)):
        assert len({task.subject for task in read_study(write(top, entry)).tasks}) == animals
    assert not recwarn
    with pytest.warns(od.OlfdataWarning, match="'fly1'.*paired = false"):
        read_study(write("", entry))


def test_a_name_spelt_in_two_ways_is_not_unpaired_in_silence(write, tmp_path):
    (tmp_path / "wt/fly1_on.csv").rename(tmp_path / "wt/Fly01_on.csv")
    with pytest.warns(od.OlfdataWarning, match="Fly01.*fly1.*different animals"):
        read_study(write(FACTORS + 'paired = ["drug"]'))


def test_a_level_spelt_in_two_ways_is_pointed_out(write, tmp_path):
    (tmp_path / "wt/fly1_on.csv").rename(tmp_path / "wt/fly1_On.csv")
    with pytest.warns(od.OlfdataWarning, match="'On', 'on' count as different levels of 'drug'"):
        read_study(write(FACTORS + 'paired = ["drug"]'))


@pytest.mark.parametrize(
    ("top", "entry", "message"),
    [
        ('factors = ["genotype", "dose"]', "", "has no 'dose'"),
        ('factors = ["genotype", "drug", "sex"]', "", "one or two"),
        ('factors = ["animal"]', "", "cannot name a factor"),
        (FACTORS + 'paired = ["drgu"]', "", "Did you mean 'drug'"),
        (FACTORS + 'paired = "drug"', "", "'paired' must be"),
        (FACTORS, 'condition = "awake"', "averaged together"),
        (FACTORS + "paired = true", 'animal = "{genotype}{animal}"', "none has two levels"),
    ],
)
def test_mistakes_in_the_design_are_refused(write, top, entry, message):
    with pytest.raises(od.OlfdataError, match=message):
        read_study(write(top, entry))
