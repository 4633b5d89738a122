import shlex

import numpy as np
import pandas as pd
import pytest

import olfdata as od


def suggested(run):
    assert run.status == 0, run.err
    return shlex.split(run.out.splitlines()[-1])[1:]


def test_a_simulated_table_is_analysed_as_suggested(cli, tmp_path):
    run = cli("simulate", "sparseness", "--blank", "--out", tmp_path / "data", "--seed", 1)
    found = cli(*suggested(run), "--level", 0.99, "--json").json
    lower, upper = found["fraction_responding_ci"]
    assert lower <= od.load(tmp_path / "data/truth.nc")["fraction_responding"] <= upper
    assert len(found["population"]) == 20
    assert found["threshold_ci"][0] <= found["threshold"]


@pytest.mark.parametrize("raw", ["traces", "spikes"])
def test_a_planted_fraction_is_recovered_from_recordings(cli, tmp_path, raw):
    size = ["--n-cells", 150, "--n-stimuli", 10, "--fraction", 0.1]
    run = cli("simulate", "sparseness", "--raw", raw, *size, "--out", tmp_path, "--seed", 1)
    found = cli(*suggested(run), "--json", "--seed", 1).json
    planted = float(od.load(tmp_path / "truth.nc")["fraction_responding_recorded"])
    assert found["fraction_responding"] == pytest.approx(planted, abs=0.01)
    assert found["attrs"]["test"] == {"traces": "repeats", "spikes": "counts"}[raw]
    assert found["attrs"]["preparation"]


def test_one_file_for_each_animal(cli, tmp_path):
    for name, responding in {"a": 1, "b": 2, "c": 6}.items():
        calls = pd.DataFrame(np.arange(20).reshape(2, 10) % 10 < responding).astype(int)
        calls.add_prefix("cell ").assign(odour=["x", "y"]).to_csv(
            tmp_path / f"{name}.csv", index=False
        )
    files = sorted(tmp_path.iterdir())
    found = cli("sparseness", *files, "--json").json
    assert found["animal"] == ["a", "b", "c"]
    assert found["fraction_responding_by_animal"] == pytest.approx([0.1, 0.2, 0.6])
    assert "in 3 animals" in cli("sparseness", *files).out


def test_bad_input_names_the_flag_and_writes_nothing(cli, tmp_path):
    (tmp_path / "r.csv").write_text("odour,a,b\noil,0,1\nmint,2,3\n")
    run = cli(
        "sparseness", tmp_path / "r.csv", "--blank", "oil", "--alpha", 3, "--out", tmp_path / "o"
    )
    assert run.status == 2
    assert "--alpha must be" in run.err
    assert not (tmp_path / "o").exists()


def test_hallem_table_as_it_is(cli, shared):
    path = shared("data/hallem2006_orn/Hallem_Carlson_2006_S1.csv")
    run = cli("sparseness", path, "--exclude", "spontaneous firing rate")
    assert "mean lifetime sparseness is 0.6852" in run.out


def test_campbell_traces_rank_odours_as_their_authors_p_values_do(cli, shared):
    folder = shared("data/campbell2013_kc")
    spans = ["--baseline", -6, 0, "--window", 0.5, 4.5]
    found = cli("sparseness", folder, *spans, "--blank", "paraffin-oil", "--json").json
    passed = (pd.read_csv(folder / "tseries_sigpvals.csv") < 0.01).mean(axis=1)
    theirs = passed.groupby(pd.read_csv(folder / "tseries_head.csv")["odor"]).mean()
    assert np.corrcoef(found["stimulus_fraction"], theirs[found["stimulus"]])[0, 1] > 0.8


def test_piriform_spikes_respond_to_odours_and_not_before_them(cli, shared):
    command = [
        *("sparseness", shared("data/iurilli2017_piriform/aPCx_15.mat")),
        *("--variable", "espe(*).shank(*).SUA.cell(*).odor(*).spikeMatrix"),
        *("--dims", "animal,shank,cell,odour,trial,time"),
        *("--option", "bin_s=0.001", "--option", "start_s=-4"),
        *("--where", "good=1", "--where", "L_Ratio<0.5"),
        *("--json", "--seed", 0, "--baseline", -2, -1, "--window"),
    ]
    found, before = cli(*command, 0, 1).json, cli(*command, -1, 0, "--no-controls").json
    assert found["timing_ok"] and found["sham_ok"] and found["window_ok"]
    # Rank tests at 2.5% on each side pass 12.0% and 5.2%, chance included.
    assert found["fraction_responding"] == pytest.approx(0.12 - 0.025, abs=0.025)
    assert found["fraction_inhibited"] == pytest.approx(0.052 - 0.025, abs=0.015)
    assert found["mean_lifetime"] == pytest.approx(0.736, abs=0.005)
    assert found["mean_lifetime_noise"] == pytest.approx(0.713, abs=0.02)
    assert found["sham_fraction_responding_ci"][0] == 0
    assert before["fraction_responding_ci"][0] == before["fraction_inhibited_ci"][0] == 0


def test_kenyon_cells_peaks_agree_with_their_authors_calls(cli, shared):
    path = shared("data/hong_kc/xrds_responses.nc")
    calls = cli("sparseness", path, "--variable", "bin_response", "--json").json
    peaks = cli("sparseness", path, "--variable", "peak_amp", "--json", "--seed", 0).json
    assert calls["fraction_responding"] == pytest.approx(0.0766, abs=5e-5)
    lower, upper = peaks["fraction_responding_ci"]
    assert lower < 0.0766 < upper < 0.45
    assert np.corrcoef(calls["stimulus_fraction"], peaks["stimulus_fraction"])[0, 1] > 0.8
    table = shared("data/hong_kc/df_stim_responders_from_peak.csv")
    found = cli("sparseness", table, "--cells-in-rows", "--json").json
    assert found["fraction_responding"] == pytest.approx(0.08466, abs=5e-6)


def test_larval_receptors_are_recruited_by_concentration(cli, shared):
    found = cli("sparseness", shared("data/si2019_larval_orn/Data S1.csv"), "--json").json
    assert found["concentration"][3:] == [1e-8, 1e-7, 1e-6, 1e-5, 1e-4]
    assert (np.diff(found["fraction_responding_by_concentration"][3:]) > 0).all()


def test_invert_is_a_flag(cli, tmp_path):
    (tmp_path / "r.csv").write_text("odour,a,b\nlime,0,-2\nmint,-2,-2\n")
    assert cli("sparseness", tmp_path / "r.csv", "--invert", "--json").json["lifetime"] == [1, 0]
