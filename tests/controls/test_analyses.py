import json

import numpy as np
import pandas as pd
import pytest

import olfdata as od
from olfdata.controls.analyses.followers import check_followers
from olfdata.controls.running import Settings
from olfdata.core.errors import InputError
from olfdata.report.text import as_json, as_text
from olfdata.sample_data import FOLDER

pytestmark = pytest.mark.filterwarnings("ignore::olfdata.OlfdataWarning")
SPANS = ["--baseline", -2, 0, "--window", 0, 2]


def test_a_failed_control_leads_and_moves_nothing(cli, rig, tmp_path):
    path, table = rig.write(tmp_path, offset_s=3)
    arguments = ["sparseness", path, "--stimuli", table, *SPANS, "--seed", 1]
    assert cli(*arguments, "--out", tmp_path / "out").out.startswith("Failed control (timing)")
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    parts = ['class="doubt"', 'class="finding', "What was measured", "<h2>Controls", "<h2>Results"]
    assert [page.index(part) for part in parts] == sorted(page.index(part) for part in parts)
    saved, plain = (
        od.load(tmp_path / "out/result.nc"),
        cli(*arguments, "--no-controls", "--json").json,
    )
    assert as_text(saved).startswith("Failed control") and "measured_cells" in od.plot(saved)
    assert "timing_ok" not in plain and plain["fraction_responding"] == saved["fraction_responding"]
    printed = json.loads(as_json(saved))
    assert printed["timing_ok"] is False and not [n for n in printed if n.startswith("shown_")]


def test_python_users_are_warned(rig, tmp_path):
    path, table = rig.write(tmp_path, offset_s=3)
    with pytest.warns(od.OlfdataWarning, match="Failed control .*before the onsets"):
        od.analyse("sparseness", path, stimulus_table=table, **rig.spans)


def test_each_of_several_recordings_has_its_controls(rig, tmp_path):
    paths, tables = zip(rig.write(tmp_path, "a"), rig.write(tmp_path, "b", -20), strict=True)
    found = od.check(list(paths), list(tables), amplitudes=[0.1, 1], **rig.spans)
    assert found["timing_ok_by_recording"].to_series().to_dict() == {"a.nc": True, "b.nc": False}
    assert not found["timing_ok"] and found["timing_offset_s"] == pytest.approx(20.2, abs=0.4)
    assert found["recall_by_recording"].shape == (2, found.sizes["amplitude"])
    assert as_text(found).startswith("Failed control in b.nc (timing)")


def test_decorrelation_checks_one_recording_once(rig, tmp_path):
    path, table = rig.write(tmp_path)
    spans = {"baseline_s": (-2, 0), "before_s": (0, 1), "after_s": (1, 2)}
    found = od.analyse("decorrelation", path, stimulus_table=table, decoding=False, **spans)
    assert found["timing_verdict"] == "fits" and "recording" not in found.dims


def test_a_study_has_a_row_for_each_recording(cli, rig, tmp_path):
    text = "[analyses.sparseness]\nbaseline_s = [-2, 0]\nwindow_s = [0, 2]\n"
    for name, offset_s in (("good", 0), ("late", 3)):
        rig.write(tmp_path, name, offset_s)
        text += (
            f'[[recordings]]\nname = "{name}"\npath = "{name}.nc"\nanimal = "{name}"\n'
            f'analyses.sparseness.stimulus_table = "{name}.csv"\n'
        )
    (tmp_path / "study.toml").write_text(text)
    for _ in ("computed", "unchanged"):
        run = cli(
            "run", tmp_path / "study.toml", "--out", tmp_path / "out", "--workers", 1, "--no-pages"
        )
        assert run.out.startswith("Failed control (timing) in 'late'.")
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "the stimulus onsets fit" in page and 'failed">Failed: responses start' in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window_s": None}, "spans to measure"),
        ({"amplitudes": [-1]}, "amplitudes"),
        ({"animals": ["a"]}, "only to files"),
        ({"detector": "rise"}, "only with `partners=`"),
        ({"partners": True}, "path of one file"),
    ],
)
def test_mistakes_are_named(rig, options, message):
    with pytest.raises(InputError, match=message):
        rig.check(rig.traces(), **options)


def test_granule_is_repeated_on_breaths_without_odour(rig, tmp_path):
    od.save(rig.spikes(), tmp_path / "spikes.nc")
    breaths = np.cumsum(rig.rng.uniform(0.25, 0.4, 1200))
    tables = {
        "all": breaths[breaths < rig.stop_s],
        "first": breaths[np.searchsorted(breaths, rig.stimuli["onset_s"])],
        "odours": rig.stimuli["onset_s"],
    }
    for name, onsets in tables.items():
        pd.DataFrame({"onset_s": onsets}).to_csv(tmp_path / f"{name}.csv", index=False)
    options = {"stimulus_table": tmp_path / "odours.csv", "draws": 99, "seed": 0}
    every, first = (
        od.analyse("granule", tmp_path / "spikes.nc", inhalations=tmp_path / name, **options)
        for name in ("all.csv", "first.csv")
    )
    assert every["timing_verdict"] == "fits" and every["sham_onsets"] == len(rig.stimuli)
    assert every["sham_ok"] and every["sham_fraction_responding"] < 0.1
    assert first["sham_onsets"] == 0


def _stimulated(traces, onsets_s):
    positions = 20.0 + 10 * np.arange(traces.sizes["cell"])
    return od.followers.Recording(
        data=traces.assign_coords(x_um=("cell", positions), y_um=("cell", positions)),
        onsets_s=onsets_s,
        trigger="t",
        trigger_um=(0, 0, 0),
        z_um=0,
        thickness_um=10,
        size_um=(2100, 2100),
    )


def test_planted_followers_are_found_as_often_as_true_ones(new_rig):
    rig = new_rig(cells=200, stimuli=1, repeats=20)
    rig.responds[:] = np.arange(200) < 20
    dff = 0.075 * rig.evoked()
    recording = _stimulated(rig.traces(dff), rig.stimuli["onset_s"].to_numpy())
    true = od.followers.detect([recording])["n_followers"] / 20
    size = 0.075 * (1 - np.exp(-1.8)) / 2
    found = check_followers(recording, {}, Settings(thorough=True, amplitudes=[size / 5, size, 1]))
    assert found["timing_ok"] and found["sham_fraction_responding"] == 0
    np.testing.assert_allclose(found["recall"], [0, true, 1], atol=0.25)


def test_followers_are_planted_in_movies(tmp_path):
    text = (FOLDER / "followers/experiment.toml").read_text().split("[[trigger]]")
    one = "[[trigger]]".join(text[:2]).replace("movies/", f"{FOLDER.as_posix()}/followers/movies/")
    (tmp_path / "one.toml").write_text(one)
    found = od.check(tmp_path / "one.toml", amplitudes=[0.01, 1], seed=0)
    assert found["timing_verdict"] == "fits" and found["recall"].values.tolist() == [0, 1]
    assert found["peak_amplitude"][1] == pytest.approx(2, abs=0.5)


def test_planted_partners_are_found_as_often_as_true_ones(tmp_path):
    rng, (cells, frames) = np.random.default_rng(0), (200, 3000)
    events = rng.random((cells + 2, frames)) < 0.01
    events[2:42] |= events[0] & (rng.random((40, frames)) < 0.25)
    traces = np.array([np.convolve(own, np.exp(-np.arange(20) / 3))[:frames] for own in events])
    np.save(tmp_path / "a.npy", traces + rng.normal(0, 0.05, traces.shape))
    options = {"dims": ("cell", "time"), "rate_hz": 5.0}
    true = od.pathways.find_partners(od.load(tmp_path / "a.npy", **options), interneurons=[0, 1])
    found = od.check(
        tmp_path / "a.npy", interneurons=[0, 1], amplitudes=[0.01, 0.25, 0.9], seed=0, **options
    )
    expected = [0, true["partner"][0, :40].mean(), 1]
    np.testing.assert_allclose(found["recall"], expected, atol=0.15)
