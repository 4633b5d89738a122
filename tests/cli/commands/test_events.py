import numpy as np
import pandas as pd
import pytest

import olfdata as od

FRAMES = ("--dims", "time,cell", "--rate-hz", 10)


@pytest.fixture
def traces(tmp_path):
    """Cell "a" has transients at 10, 20 and 30 s, "b" at 15 s, and "c" none."""
    times = np.arange(400) / 10
    noise = np.random.default_rng(0).normal(0, 0.02, (3, 400))
    onsets = {"a": (10, 20, 30), "b": (15,), "c": ()}
    frame = pd.DataFrame(
        {
            cell: row + sum((times >= t) * np.exp(-np.abs(times - t) / 0.8) for t in own)
            for (cell, own), row in zip(onsets.items(), noise, strict=True)
        }
    )
    frame.to_csv(tmp_path / "traces.csv", index=False)
    return tmp_path / "traces.csv"


def test_events_are_written_as_spike_times(cli, traces, tmp_path):
    run = cli("events", traces, *FRAMES, "--out", tmp_path / "out")
    assert "Found 4 events in 3 cells" in run.out
    events = od.load(tmp_path / "out" / "events.csv")
    np.testing.assert_allclose(events.spike_time, [10, 15, 20, 30], atol=0.11)
    assert events.spike_cell.values.tolist() == ["a", "b", "a", "a"]


def test_scores_are_those_counted_by_eye(cli, traces, tmp_path):
    # The event at 30 s has no spike; the bouts at 5 s and in "c" have no event.
    rows = [("a", 5), ("a", 9.9), ("a", 10.2), ("a", 20), ("b", 15), ("c", 25), ("c", 500)]
    pd.DataFrame(rows, columns=["cell", "time_s"]).to_csv(tmp_path / "spikes.csv", index=False)
    found = cli("events", traces, *FRAMES, "--spikes", tmp_path / "spikes.csv", "--json").json
    assert (found["precision"], found["bouts_found"]) == pytest.approx((3 / 4, 3 / 5))
    assert found["chance_precision"] == pytest.approx((3 * 30 + 9) / 400 / 4)

    (tmp_path / "spikes.csv").write_text("cell,time_s\na,1\n")
    assert (
        "no cell named 'b'"
        in cli("events", traces, *FRAMES, "--spikes", tmp_path / "spikes.csv").err
    )
    (tmp_path / "spikes.csv").write_text("cell,time_s\na,1 s\n")
    assert "holds '1 s'" in cli("events", traces, *FRAMES, "--spikes", tmp_path / "spikes.csv").err
    assert "no spike counts" in cli("events", traces, *FRAMES, "--spikes", traces).err


@pytest.mark.parametrize("rows", [250, 400])
def test_events_after_the_electrode_was_lost_are_not_scored(cli, traces, tmp_path, rows):
    counts = pd.DataFrame(0.0, range(400), ["a", "b", "c"])
    counts.loc[[100, 200], "a"] = counts.loc[150, "b"] = 1
    counts.loc[250:, "a"] = np.nan
    counts[:rows].to_csv(tmp_path / "counts.csv", index=False)
    found = cli("events", traces, *FRAMES, "--spikes", tmp_path / "counts.csv", "--json").json
    assert (found["precision"], found["bouts_found"]) == (1, 1)


def test_spikefinder_from_its_two_files(cli, shared):
    folder = shared("data/spikefinder_train")
    files = (folder / "6.train.calcium.csv", "--spikes", folder / "6.train.spikes.csv")
    run = cli("events", *files, "--dims", "time,cell", "--rate-hz", 100, "--json")
    assert "Warning" not in run.err
    assert run.json["precision"] > 0.9  # OASIS has 0.90, and finds 0.55 of the bouts
    assert run.json["bouts_found"] > 0.5
    assert run.json["chance_precision"] == pytest.approx(0.31, abs=0.03)
