import shlex

import pytest

import olfdata as od
from olfdata.core.errors import collect_warnings
from olfdata.followers import simulate_pairs
from olfdata.tables.schemas import as_frame


def simulate(cli, folder, *options):
    """Simulate files, and return the command that is suggested for them."""
    run = cli("simulate", "followers", "--out", folder, "--seed", 1, *options)
    assert run.status == 0, run.err
    return shlex.split(run.out.splitlines()[-1])[1:]


@pytest.mark.parametrize("geometry", ["sphere", "euclidean", "planar"])
def test_simulated_tables_are_read_as_they_are(cli, tmp_path, geometry):
    command = simulate(cli, tmp_path, "--geometry", geometry, "--followers-per-trigger", 2000)
    result = cli(*command, "--json").json
    assert result["length_constant_um"] == pytest.approx(100, rel=0.15)
    assert result["followers_per_trigger"] == pytest.approx(2000, rel=0.25)


def test_the_summary_names_its_estimates_and_what_was_left_out(cli, tmp_path):
    run = cli(*simulate(cli, tmp_path), "--n-targets", 20000, "--n-sources", 1500)
    assert "length constant, uncorrected" in run.out
    assert "inputs per target" in run.out
    assert "length constant, in even tissue" in run.out
    assert "Left out for lying in the core" in " ".join(run.out.split())


def test_pairs(cli, tmp_path):
    pairs = simulate_pairs(n_triggers=600, seed=1).data["pairs"]
    as_frame(pairs, "pairs").to_csv(tmp_path / "pairs.csv", index=False)
    result = cli("followers", "--pairs", tmp_path / "pairs.csv", "--json").json
    assert result["peak_probability"] == pytest.approx(0.4, rel=0.2)
    refused = cli("followers", "--pairs", tmp_path / "pairs.csv", "--method", "cvm")
    assert refused.status == 2
    assert "--method does not apply" in refused.err
    unread = cli("followers", "--pairs", tmp_path / "pairs.csv", "--column", "condition=trigger")
    assert unread.status == 2
    assert "maps 'condition', which this analysis does not read" in unread.err


def test_bad_input_names_the_line_and_writes_nothing(cli, tmp_path):
    command = simulate(cli, tmp_path)
    lines = (tmp_path / "followers.csv").read_text(encoding="utf-8").splitlines()
    (tmp_path / "followers.csv").write_text("\n".join([*lines[:9], "t1,900,0,0"]), encoding="utf-8")
    run = cli(*command, "--out", tmp_path / "out")
    assert run.status == 2
    assert "followers.csv, line 10" in run.err
    assert not (tmp_path / "out").exists()
    assert "--fields" in cli("followers", tmp_path / "followers.csv").err
    assert cli("followers").status == 2


def test_raw_files_are_read_as_they_are(cli, tmp_path):
    command = simulate(cli, tmp_path, "--raw", "--n-triggers", 1)
    planted = od.load(tmp_path / "truth.nc").sizes["follower"]
    found = cli(*command, "--no-controls", "--json").json["n_followers"]
    assert found == pytest.approx(planted, rel=0.2)


def test_where_selects_the_same_triggers_in_both_tables(cli, tmp_path):
    followers, fields = (
        as_frame(t, "") for t in od.followers.simulate_followers(seed=0).data.values()
    )
    chosen = list(fields["trigger"].unique()[:8])
    followers = followers[followers["trigger"] != chosen[0]]  # which then counts as having none
    followers.assign(group="a").to_csv(tmp_path / "f.csv", index=False)
    fields.to_csv(tmp_path / "g.csv", index=False)
    command = ["followers", tmp_path / "f.csv", "--fields", tmp_path / "g.csv"]
    assert "g.csv has no column 'group'" in cli(*command, "--where", "group=a").err
    found = cli(*command, *(f"--where=trigger={name}" for name in chosen), "--json").json
    with collect_warnings(mute=True):
        direct = od.followers.fit(*(t[t["trigger"].isin(chosen)] for t in (followers, fields)))
    assert found["followers_per_trigger"] == pytest.approx(float(direct["followers_per_trigger"]))


def test_optical_mapping_from_a_log_or_from_pulses(cli, tmp_path):
    command = simulate(cli, tmp_path, "--optical", "--n-triggers", 12)
    result = cli(*command, "--json", "--out", tmp_path / "out").json
    driven = int(od.load(tmp_path / "truth.nc")["target_driven"].sum())
    assert driven <= result["n_driven"] <= driven + 1  # at a false discovery rate of 0.05
    again = cli("followers", "--pairs", tmp_path / "out" / "responses.csv", "--json").json
    assert again["influence"] == pytest.approx(result["influence"], abs=1e-5)
    log = as_frame(od.load(command[-1]), "log")
    timed = ["onset_s", "duration_s"]
    log[timed].assign(onset_s=log["onset_s"] - 7).to_csv(tmp_path / "pulses.csv", index=False)
    log.drop(columns=timed).to_csv(tmp_path / "aims.csv", index_label="trial")
    flags = ["--labels", tmp_path / "aims.csv", "--clock-offset-s", 7, "--no-controls", "--json"]
    assert (
        cli(*command[:-1], tmp_path / "pulses.csv", *flags).json["influence"] == result["influence"]
    )
    assert "--geometry does not apply" in cli(*command, "--geometry", "planar").err
