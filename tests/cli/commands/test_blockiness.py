import shlex

import pytest

import olfdata as od


def simulate_and_analyse(cli, folder, *options):
    written = cli("simulate", "blockiness", "--out", folder, "--seed", 0, *options)
    assert written.status == 0, written.err
    return cli(*shlex.split(written.out.splitlines()[-1])[1:], "--json", "--seed", 0).json


# Spikes bring noise of their own, which with the default on top puts p near 0.05.
@pytest.mark.parametrize("raw", [(), ("--raw", "traces"), ("--raw", "spikes", "--noise-sd", 0)])
def test_a_planted_step_is_recovered_from_files(cli, tmp_path, raw):
    result = simulate_and_analyse(cli, tmp_path, "--switch-ratio", 45, *raw)
    assert result["p_value"] < 0.05 and result["sharpness_p_value"] < 0.05
    assert result["boundary_ratio"] == od.load(tmp_path / "truth.nc")["boundary_ratio"] == 43.75
    assert ("aligned" in result["attrs"].get("preparation", "")) == bool(raw)


def test_recordings_of_several_animals_with_nothing_planted(cli, tmp_path):
    options = ("--raw", "spikes", "--n-animals", 3, "--n-cells", 30, "--model", "linear")
    result = simulate_and_analyse(cli, tmp_path, *options)
    assert result["animal"] == ["animal1", "animal2", "animal3"]
    assert result["p_value"] > 0.05
    assert result["excess_blockiness_ci"][0] < 0 < result["excess_blockiness_ci"][1]


def test_bad_input_writes_nothing(cli, tmp_path):
    table = tmp_path / "few.csv"
    table.write_text("ratio,a,b\n0,1,2\n50,2,3\n100,4,1\n")
    run = cli("blockiness", table, "--out", tmp_path / "result")
    assert run.status == 2 and "five ratios" in run.err and "few.csv" in run.err
    assert not (tmp_path / "result").exists()


def test_ratios_marked_as_percent_are_not_read_as_fractions(cli, tmp_path):
    table = tmp_path / "means.csv"
    table.write_text("odour,a,b\nA,1,2\nB,2,3\nC,4,1\nD,5,1\nE,7,0\n")
    for text, last in {"0%,0.1%,0.2%,0.5%,1%": 1, "0,0.1,0.2,0.5,1": 100}.items():
        assert cli("blockiness", table, "--ratios", text, "--json").json["ratio"][-1] == last


def test_predictions_without_data(cli):
    result = cli("predict", "mixtures", "--n-cells", 16, "--json", "--seed", 0).json
    predicted = dict(zip(result["quantity"], result["predicted"], strict=True))
    assert predicted["linear_blockiness"] == 0
    assert predicted["minimal_blockiness"] == pytest.approx(0.31348, abs=0.03)
    assert cli("predict", "mixtures", "--cells-in-rows").status == 2


def test_the_untouched_fly_table(cli, shared):
    mixtures = [f"Broth + Butanal ({100 - r}%/{r}%)" for r in (20, 40, 60, 80)]
    arguments = [
        shared("data/badel2016_pn_morph/Badel2016.csv"),
        *("--cells-in-rows", "--metric", "correlation", "--ratios", "0,20,40,60,80,100", "--json"),
        *(f"--stimulus={name}" for name in ("Broth", *mixtures, "Butanal")),
    ]
    result = cli("blockiness", *arguments).json
    assert (result["blockiness"], result["p_value"]) == (0.4, None)
    text = cli("blockiness", *(a for a in arguments if a != "--json")).out
    assert all(f"{score:.2g})" in text for score in result["boundary_score"] if score)
    assert cli("predict", "mixtures", *arguments).json["measured"][0] == 0.4


def test_one_odours_dilutions_are_selected_and_spaced_evenly(cli, tmp_path):
    rows = [f"{odour},1e-{8 - k},{k},{k**2}" for odour in ("rose", "mint") for k in range(5)]
    (tmp_path / "r.csv").write_text("\n".join(["Odor,Conc,a,b", *rows[::-1]]))
    command = ["blockiness", tmp_path / "r.csv", "--where", "Odor=rose", "--json"]
    even = ["--ratios", "0,25,50,75,100"]
    result = cli(*command, "--column", "ratio=Conc", *even).json
    assert result["ratio"] == [0, 25, 50, 75, 100]
    assert result["distance"][0][1] == pytest.approx(2**0.5)
    assert cli(*command, "--column", "stimulus=Conc", *even).json["n_cells"] == 2
