import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import savemat

import olfdata as od
from olfdata.pathways.evidence.published import OBSERVED, PROJECTED
from olfdata.pipeline.analyses.pathways import write_recording
from olfdata.tables.schemas import as_frame

KUAN_INTERNEURONS = [16, 27, 52, 53, 64, 72, 73, 84, 102, 121]  # counted from 1


def simulate(cli, folder, *options):
    """Simulate files, and return the command that is offered for them."""
    run = cli("simulate", "pathways", "--out", folder, *options)
    assert run.status == 0, run.err
    return shlex.split(run.out.splitlines()[-1])[1:]


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recording")
    truth, _ = write_recording(
        folder, field_um=(210, 210), interneurons=3, pixel_size_um=1.5, seed=0
    )
    return folder / "suite2p", truth


@pytest.fixture(scope="module")
def tables_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    for name, table in od.pathways.simulate_cortex(seed=0).data.items():
        as_frame(table, name).to_csv(folder / f"{name}.csv", index=False)
    return folder


def test_simulated_tables_run_as_they_are(cli, tmp_path):
    command = simulate(
        cli, tmp_path / "data", "--seed", 0, "--field-um", 700, 600, "--radius-um", 200
    )
    result = cli(*command, "--json").json
    truth = od.load(tmp_path / "data" / "truth.nc")
    assert result["mean_discriminant"] == pytest.approx(truth["mean_discriminant"].item(), rel=0.15)
    assert result["discriminant"][0][0] is None


def test_the_table_of_the_paper_from_files(cli, tmp_path):
    np.savetxt(tmp_path / "projected.csv", PROJECTED, "%d", ",")
    np.save(tmp_path / "observed.npy", OBSERVED)
    command = ["pathways", "--projected", tmp_path / "projected.csv"]
    assert "8 of 10 pairs" in cli(*command).out
    result = cli(*command, "--observed", tmp_path / "observed.npy", "--json").json
    assert result["discriminant"][2][3] == pytest.approx(0.7244, abs=5e-5)
    assert result["discriminant_ci"][2][3][0] < 0.7244 < result["discriminant_ci"][2][3][1]


def test_partners_are_recovered_from_suite2p_files(cli, tmp_path):
    scores = []
    for seed in range(3):
        command = simulate(
            cli, tmp_path / str(seed), "--raw", "--seed", seed, "--field-um", 250, 250
        )
        found = np.array(cli(*command, "--json").json["partner"])
        planted = od.load(tmp_path / str(seed) / "truth.nc")["partner"].values
        scores.append((planted[found].mean(), found[planted].mean()))
    precision, recall = np.mean(scores, axis=0)
    assert precision >= 0.95
    assert recall >= 0.9


def test_a_recording_leaves_tables_that_give_the_same_answer(cli, tmp_path, recording):
    assert cli("pathways", recording[0], "--pixel-size-um", 1.5, "--out", tmp_path).status == 0
    assert len(pd.read_csv(tmp_path / "table.csv")) == 3 * 2
    assert (tmp_path / "field.svg").exists()
    assert "phase" in cli("predict", "pathways", tmp_path / "result.nc").out
    tables = [tmp_path / "cells.csv", "--partners", tmp_path / "partners.csv"]
    again = cli("pathways", *tables, "--field-um", 210, 210, "--json").json
    result = od.load(tmp_path / "result.nc")
    assert again["mean_discriminant"] == pytest.approx(result["mean_discriminant"].item())
    assert again["mean_discriminant"] == pytest.approx(
        recording[1]["mean_discriminant"].item(), rel=0.3
    )


def test_without_a_scale_it_stops_at_partners_and_says_why(cli, recording):
    run = cli("pathways", recording[0], "--interneurons", "0,2", "--json")
    assert run.json["interneuron"] == [0, 2]
    assert "discriminant" not in run.json
    assert "stops at partners" in run.err
    assert "--pixel-size-um" in run.err


def test_a_table_gives_bare_traces_their_types_and_positions(cli, tmp_path, recording):
    traces = od.signals.subtract_neuropil(od.load(recording[0], pixel_size_um=1.5))
    np.save(tmp_path / "traces.npy", traces["trace"].values)
    cells = traces[["x_um", "y_um", "redcell"]].to_dataframe()[["x_um", "y_um", "redcell"]]
    cells["cell_type"] = np.where(cells["redcell"], "interneuron", "pyramidal")
    cells[::-1].to_csv(tmp_path / "cells.csv")
    options = ["--dims", "cell,time", "--rate-hz", 7.5, "--cells", tmp_path / "cells.csv"]
    bare = cli("pathways", tmp_path / "traces.npy", *options, "--field-um", 210, 210, "--json")
    full = cli("pathways", recording[0], "--pixel-size-um", 1.5, "--json")
    assert bare.json["projected"] == full.json["projected"]


def test_trials_with_gaps_from_another_laboratory(cli, shared):
    path = shared("data/kuan2024_ppc_ei/Act_combined_GB.mat")
    interneurons = ",".join(
        f"{path.parent}/connections.mat::{n}" for n in ("source_EI", "target_IE")
    )
    options = ["--variable", "Act_combined_GB", "--dims", "cell,time,trial", "--window-frames", 1]
    run = cli(
        "pathways",
        path,
        *options,
        "--interneurons",
        interneurons,
        "--first-cell",
        1,
        "--stimuli",
        f"{path}::Cue_combined_GB",
        "--json",
    )
    assert "stops at partners" in run.err
    activity = od.load(path, variable="Act_combined_GB", dims=("cell", "time", "trial"))
    assert run.json["interneuron"] == list(KUAN_INTERNEURONS)
    seen = activity["response"].notnull().any("time").astype(int).assign_coords(cell=range(1, 144))
    together = xr.dot(
        seen.sel(cell=run.json["interneuron"]).rename(cell="i"), seen.sel(cell=run.json["cell"])
    )
    tested = np.isfinite(np.array(run.json["p_value"], dtype=float))
    np.testing.assert_array_equal(tested, together > 0)
    survivors = dict(zip(run.json["null"], run.json["survivors"], strict=True))
    assert survivors["drift"] > 40 > 5 > survivors["stimulus"] == np.sum(run.json["partner"])


def test_eventograms_from_another_laboratory(cli, shared):
    path, astrocytes = (shared(f"data/v1_eventograms/PL3_SA{n}.txt") for n in ("", "_astrocytes"))
    options = ["--dims", "time,cell", "--window-frames", 2, "--exclude", astrocytes, "--json"]
    run = cli(
        "pathways", path, *options, "--interneurons", "2,3,4,5,6,7,8,9,10,11", "--first-cell", 1
    )
    assert run.json["cell"] == sorted(set(range(12, 166)) - set(np.loadtxt(astrocytes, int)))
    assert "Nearly all cells coincide" in run.err
    assert run.json["survivors"][-1] < 0.05 * run.json["survivors"][0]


@pytest.mark.parametrize("text", ["1\n3\n", "1,3\n", "1 3", "cell\n3\n1\n1\n"])
def test_interneurons_are_listed_in_a_file(cli, tmp_path, text):
    np.save(tmp_path / "events.npy", np.random.default_rng(0).random((5, 600)) < 0.05)
    (tmp_path / "list.txt").write_text(text)
    command = ["pathways", tmp_path / "events.npy", "--dims", "cell,time", "--window-frames", 1]
    command += ["--interneurons", tmp_path / "list.txt", "--json"]
    unsure, sure = cli(*command), cli(*command, "--first-cell", 1)
    assert (unsure.json["cell"], sure.json["cell"]) == ([0, 2, 4], [2, 4, 5])
    assert ("numbered from 0" in unsure.err, "numbered from 0" in sure.err) == (True, False)


def test_a_table_of_tested_pairs_counts_only_the_connected(cli, tmp_path, tables_folder):
    listed = pd.read_csv(tables_folder / "partners.csv")
    listed.assign(ok=listed["cell"] % 2).to_csv(tmp_path / "p.csv", index=False)
    command = ["pathways", tables_folder / "cells.csv", "--partners", tmp_path / "p.csv"]
    run = cli(*command, "--field-um", 350, 350, "--column", "connected=ok", "--json")
    assert np.sum(run.json["partner"]) == np.sum(listed["cell"] % 2)


def test_a_partial_table_of_cells_may_count_from_one(cli, tmp_path):
    np.save(tmp_path / "events.npy", np.random.default_rng(0).random((5, 600)) < 0.05)
    command = ["pathways", tmp_path / "events.npy", "--dims", "cell,time", "--window-frames", 1]
    for first in (0, 1):
        (tmp_path / "cells.csv").write_text(f"cell,cell_type\n{first},interneuron\n3,pyramidal\n")
        assert ("numbered from 0" in cli(*command, "--cells", tmp_path / "cells.csv").err) == first


def test_planes_and_stimuli_reach_the_analysis(cli, tmp_path):
    options = {"field_um": (150, 150), "interneurons": 2, "planes_um": (0, 80), "n_stimuli": 4}
    data, _ = od.pathways.simulate_recording(seed=0, **options)
    traces = data["traces"].assign_coords(plane=(data["traces"]["z_um"] // 80).astype(int))
    od.save(traces.drop_vars("z_um"), tmp_path / "traces.nc")
    as_frame(data["stimuli"], "stimuli").to_csv(tmp_path / "stimuli.csv", index=False)
    command = ["pathways", tmp_path / "traces.nc", "--stimuli", tmp_path / "stimuli.csv"]
    assert "--plane-spacing-um" in cli(*command).err
    result = cli(*command, "--plane-spacing-um", 80, "--layer-um", -50, 200, "--json").json
    tables = od.pathways.partner_tables(od.pathways.find_partners(**data))
    expected = od.pathways.overlap(**tables, field_um=(150, 150), layer_um=(-50, 200))
    np.testing.assert_allclose(result["projected"], expected["projected"])
    assert "stimulus" in result["null"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "Give a table of cells"),
        ("cells.csv", "needs --partners"),
        ("cells.csv --partners partners.csv", "--field-um"),
        ("cells.csv --partners partners.csv --field-um 50 50", "cells.csv, line"),
        ("cells.csv --partners partners.csv --field-um 350 350 --p 0.3", "must exceed --p0"),
        ("cells.csv --partners partners.csv --field-um 350 350 --fdr 0.1", "--fdr does not apply"),
        ("cells.csv --partners cells.csv --field-um 350 350", "column 'interneuron'"),
        ("cells.csv --window-s 1 --window-frames 2", "--window-s or --window-frames, not both"),
        ("--projected partners.csv", "one row and one column"),
    ],
)
def test_bad_input_writes_nothing(cli, tmp_path, tables_folder, monkeypatch, arguments, message):
    monkeypatch.chdir(tables_folder)
    run = cli("pathways", *arguments.split(), "--out", tmp_path / "out")
    assert run.status == 2
    assert message in run.err
    assert not (tmp_path / "out").exists()


def test_matlabs_numbering_and_a_silent_interneuron_are_pointed_out(cli, tmp_path):
    traces = np.random.default_rng(0).exponential(1, (5, 600)) ** 2
    traces[2] = np.nan
    savemat(tmp_path / "t.mat", {"dff": traces})
    options = ["--dims", "cell,time", "--window-frames", 1, "--interneurons", "1,2"]
    run = cli("pathways", tmp_path / "t.mat", *options)
    assert "numbered from 0" in run.err
    assert "No event was found in the interneurons '2'," in run.err
