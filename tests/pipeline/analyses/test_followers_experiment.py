import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import olfdata as od
from olfdata import synthetic
from olfdata.core.kinds import make, time_axis
from olfdata.followers import regular_fields, simulate_followers
from olfdata.pipeline.analyses.followers_experiment import write_experiment

AXES = ["x_um", "y_um", "z_um"]
DESCRIPTION = """
onsets = "onsets.csv"
thickness_um = 10
pixel_size_um = 2
[fit]
geometry = "euclidean"
[[trigger]]
name = 7
position_um = [0, 0, 0]
[[trigger.plane]]
file = "suite2p"
z_um = 20
"""


def matches(found, truth, fields):
    """Return the shares of found followers that are real, and of searched ones that are found."""
    real = pd.DataFrame({name: truth[f"follower_{name}"].values for name in ["trigger", *AXES]})
    same = cdist(found[AXES[:2]], real[AXES[:2]]) < 4
    same &= np.equal.outer(found["trigger"].to_numpy(str), real["trigger"].to_numpy(str))
    field = fields.iloc[0]
    searched = real["x_um"].between(field["x_min_um"], field["x_max_um"])
    searched &= real["y_um"].between(field["y_min_um"], field["y_max_um"])
    return same.any(axis=1).mean(), same.any(axis=0)[searched].mean()


def test_movies_on_disk_give_their_followers_and_length_constant(cli, tmp_path):
    simulation = simulate_followers(regular_fields(12, planes_um=[15]), seed=1)
    truth = write_experiment(tmp_path, simulation, interval_s=6)
    result = cli(
        "followers",
        tmp_path / "experiment.toml",
        "--no-controls",
        "--json",
        "--out",
        tmp_path / "out",
    ).json
    found, searched = (pd.read_csv(tmp_path / "out" / f"{n}.csv") for n in ("followers", "fields"))
    precision, recall = matches(found, truth, searched)
    assert precision >= 0.95
    assert recall >= 0.9
    planted = od.followers.fit(**simulation.data)
    assert result["length_constant_um"] == pytest.approx(
        float(planted["length_constant_um"]), rel=0.15
    )
    assert "false discovery rate" in result["attrs"]["preparation"]
    written = {path.name for path in (tmp_path / "out").iterdir()}
    figures = {f"{name}.svg" for name in ("map", "probability", "volume", "repetitions")}
    assert {"result.nc", "table.csv", *figures} <= written
    drawn = od.plot(od.load(tmp_path / "out/detection.nc"))
    assert list(drawn) == ["map", "planes", "amplitude", "repetitions"]
    again = cli(
        "followers",
        tmp_path / "out/followers.csv",
        "--fields",
        tmp_path / "out/fields.csv",
        "--json",
    )
    assert again.json["length_constant_um"] == pytest.approx(result["length_constant_um"])


def test_motion_is_corrected_on_request(cli, tmp_path):
    fields = regular_fields(1, field_um=(130, 250, -60, 60), planes_um=[15])
    simulation = simulate_followers(fields, followers_per_trigger=200, seed=1)
    truth = write_experiment(tmp_path, simulation, interval_s=6, motion_um=2)
    path = tmp_path / "experiment.toml"
    still = cli("followers", path, "--detect-only", "--no-controls", "--json").json
    path.write_text("correct_motion = true\n" + path.read_text())
    result = cli("followers", path, "--detect-only", "--no-controls", "--json").json
    found = pd.DataFrame({name: result[f"follower_{name}"] for name in ["trigger", *AXES]})
    searched = pd.DataFrame({n[6:]: v for n, v in result.items() if n.startswith("field_")})
    assert min(matches(found, truth, searched)) > 0.8
    assert result["n_followers"] > still["n_followers"]


@pytest.fixture
def suite2p_experiment(tmp_path):
    """Six of 30 cells respond, of which Suite2p rejected one."""
    rng = np.random.default_rng(0)
    values = rng.normal(500, 5, (30, 240))
    values[:6] += 100 * ((np.arange(240) / 2 - 2) % 6 < 2)
    coords = {
        "time": time_axis(240, 2),
        "x_px": ("cell", 5.0 + 3 * np.arange(30)),
        "y_px": ("cell", rng.uniform(5, 60, 30)),
        "is_cell": ("cell", np.arange(30) > 0),
    }
    traces = make(
        "traces", {"trace": (("cell", "time"), values)}, coords, height_px=64, width_px=100
    )
    synthetic.write_suite2p(traces, tmp_path / "suite2p")
    pd.DataFrame({"onset_s": 2 + 6 * np.arange(20)}).to_csv(tmp_path / "onsets.csv", index=False)
    (tmp_path / "experiment.toml").write_text(DESCRIPTION)
    return tmp_path / "experiment.toml"


def test_suite2p_traces_serve_in_place_of_a_movie(cli, suite2p_experiment):
    found = cli("followers", suite2p_experiment, "--detect-only", "--json").json
    assert found["follower_cell"] == ["1", "2", "3", "4", "5"]
    np.testing.assert_allclose(found["follower_x_um"], [16, 22, 28, 34, 40], atol=1)
    np.testing.assert_allclose(found["follower_dff"], 0.2, atol=0.01)
    assert (found["field_x_max_um"], found["field_y_max_um"]) == ([199], [127])
    assert cli("followers", suite2p_experiment, "--json").json["n_followers"] == 5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("thickness_um", "thicknes_um", "Did you mean 'thickness_um'"),
        ("thickness_um = 10", "", "trigger 1, plane 1 lacks 'thickness_um'"),
        ("thickness_um = 10", "thickness_um = -1", "plane 1: "),
        ("geometry", "geomtry", "[fit] has an unknown key"),
        ("euclidean", "sphere", "'centre_um', or choose --geometry euclidean"),
        ("[0, 0, 0]", "[0, 0]", "a list of 3"),
        ('"suite2p"', '"suite3p"', "suite3p does not exist"),
        ('onsets = "onsets.csv"', "", "lacks its stimulations"),
        ("pixel_size_um = 2", "", "--pixel-size-um"),
        ("z_um = 20", "z_um = 20\nonsets_s = [5, 11, 17, 23]", "--detect-only"),
    ],
)
def test_mistakes_in_the_description_are_named(cli, suite2p_experiment, old, new, message):
    suite2p_experiment.write_text(DESCRIPTION.replace(old, new))
    run = cli("followers", suite2p_experiment)
    assert run.status == 2
    assert message in run.err
