import contextlib
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import dask
import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr
from scipy import stats

import olfdata as od
from olfdata.core.errors import collect_warnings
from olfdata.core.files import PARTIAL_PREFIX
from olfdata.core.provenance import trace_provenance
from olfdata.sample_data import FOLDER
from olfdata.study.outcomes import Outcome
from olfdata.study.running import run_study
from olfdata.study.scheduling import run_tasks, workers_for
from olfdata.study.study_file import read_study

STUDY = """
out = "results"

[analyses.sparseness]

[[recordings]]
path = "data/{animal}_{condition}.csv"
"""
RESPONDERS = {"m1": (2, 5), "m2": (3, 9)}
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Two animals in two conditions, in which a known number of 20 cells respond to each odour."""
    # Drawing takes most of a recording's time, and other processes still do it.
    monkeypatch.setattr("olfdata.report.figures.plot", lambda result: {})
    return write_study(tmp_path)


def write_study(folder):
    (folder / "data").mkdir()
    for animal, counts in RESPONDERS.items():
        for condition, count in zip(("awake", "drugged"), counts, strict=True):
            rows = [np.roll(np.arange(20) < count, 3 * odour).astype(int) for odour in range(5)]
            table = pd.DataFrame(rows).add_prefix("c").assign(stimulus=list("vwxyz"))
            table.to_csv(folder / "data" / f"{animal}_{condition}.csv", index=False)
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


def numbers(folder):
    result = od.load(folder / "result.nc")
    return result[[name for name in result if not name.startswith("task")]]


@pytest.fixture(scope="module")
def serial_folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch, collect_warnings(mute=True):
        patch.setattr("olfdata.report.figures.plot", lambda result: {})
        return run_study(write_study(tmp_path_factory.mktemp("serial")), workers=1, seed=1)[1]


@pytest.fixture(scope="module")
def serial(serial_folder):
    return numbers(serial_folder)


def statuses(cli, study, *flags):
    return cli("run", study, "--workers", 1, "--json", *flags).json["task_status"]


def test_a_study_gives_a_tidy_table_and_paired_comparisons(serial_folder):
    out = serial_folder
    table = pd.read_csv(out / "table.csv").query("quantity == 'fraction_responding'")
    assert table[["animal", "condition", "estimate"]].to_numpy().tolist() == [
        ["m1", "awake", 0.1],
        ["m1", "drugged", 0.25],
        ["m2", "awake", 0.15],
        ["m2", "drugged", 0.45],
    ]
    comparison = (
        pd.read_csv(out / "comparisons.csv").set_index("quantity").loc["fraction_responding"]
    )
    assert comparison["p_value"] == pytest.approx(stats.ttest_rel([0.25, 0.45], [0.1, 0.15]).pvalue)
    assert comparison["difference"] == pytest.approx(0.225)
    page = "recordings/data_m1_awake.csv/sparseness/report.html"
    assert f'href="./{page}"' in (out / "report.html").read_text("utf-8")
    assert (out / page).is_file()


def test_only_changed_recordings_are_redone(cli, study):
    assert statuses(cli, study) == ["done"] * 4
    shutil.copy(study.parent / "data/m1_awake.csv", study.parent / "data/m2_awake.csv")
    rerun = cli("run", study, "--workers", 1, "--json").json
    assert rerun["task_status"] == ["unchanged", "unchanged", "done", "unchanged"]
    assert "'data/m1_awake.csv', 'data/m2_awake.csv' are copies" in str(rerun["attrs"]["warnings"])
    study.write_text(STUDY.replace("sparseness]", "sparseness]\nlevel = 0.9"))
    assert statuses(cli, study) == ["done"] * 4
    assert statuses(cli, study, "--force") == ["done"] * 4


def test_conditions_with_different_stimuli_are_pointed_out(cli, study):
    for path in study.parent.glob("data/*_drugged.csv"):
        path.write_text(path.read_text().replace(",z", ",other"))
    run = cli("run", study, "--workers", 1, "--json")
    assert "'other', 'z'" in run.err
    assert all("the stimuli differ" in note for note in run.json["comparison_note"])


def test_a_reader_that_is_given_one_file_notes_the_others_that_it_reads():
    for named in ("blockiness/suite2p/plane0/F.npy", "sparseness/phy/params.py"):
        with trace_provenance() as provenance:
            od.load(FOLDER / named)
        assert (FOLDER / named).parent in provenance.inputs


def test_a_users_table_is_not_replaced(cli, study):
    (study.parent / "results").mkdir()
    (study.parent / "results/table.csv").write_text("mine")
    assert cli("run", study).status == 2
    assert (study.parent / "results/table.csv").read_text() == "mine"


def test_an_entrys_selection_adds_to_the_studys_and_must_apply(cli, study):
    study.write_text(
        STUDY.replace("[[", "[load]\nwhere.stimulus = 'v'\n[[") + "load.where.blok = 1"
    )
    assert read_study(study).tasks[0].load == {"where": {"stimulus": "v", "blok": 1}}
    assert cli("run", study, "--workers", 1).status == 1


def test_a_path_that_fits_in_two_ways_is_pointed_out(study):
    (study.parent / "data/m1_awake.csv").rename(study.parent / "data/m_1_awake.csv")
    with pytest.warns(od.OlfdataWarning, match="read as animal 'm', condition '1_awake'"):
        read_study(study)


def test_a_folder_that_lacks_its_recording_is_named(study):
    for path in ("m1/r.csv", "m2/r (1).csv", "results/study.json"):
        (study.parent / path).parent.mkdir()
        (study.parent / path).touch()
    study.write_text(STUDY.replace("data/{animal}_{condition}.csv", "{animal}/r.csv"))
    with pytest.warns(od.OlfdataWarning, match="no 'r.csv' in 'data', 'm2', so"):
        assert [task.animal for task in read_study(study).tasks] == ["m1"]


def test_a_bad_recording_is_reported_and_its_old_result_is_not_used(cli, study):
    statuses(cli, study)
    (study.parent / "data/m1_drugged.csv").write_text("stimulus,c0\nv,oops\nw,1\nx,0\n")
    run = cli("run", study, "--workers", 1)
    assert run.status == 1
    assert "m1_drugged.csv, line 2" in run.err
    assert pd.read_csv(study.parent / "results/table.csv")["recording"].nunique() == 3


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[analyses.", "[analysis.", "Did you mean 'analyses'"),
        ("sparseness]", "sparsness]", "Did you mean 'sparseness'"),
        ("sparseness]", "sparseness]\nblnk = 'oil'", "Did you mean 'blank'"),
        ("sparseness]", "sparseness]\nwindow_s = 1", "'window_s' must be a list of 2"),
        ("sparseness]", "sparseness]\nstimulus_table = '{foldr}/s.csv'", "Did you mean 'folder'"),
        ("[[", "[load]\nrate = 30\n[[", "Did you mean 'rate_hz'"),
        ("{animal}", "*", "names no animal"),
        ("data/", "dta/", "nothing in .* matches"),
        ('.csv"', '.csv"\nname = "{animal}"', "share a name"),
        ("[[", "[load]\nwhere = 'sex=m'\n[[", "where takes pairs"),
        ('"results"', "results", "not valid TOML"),
    ],
)
def test_mistakes_are_caught_before_work_starts(cli, study, old, new, message):
    study.write_text(STUDY.replace(old, new))
    run = cli("run", study)
    assert run.status == 2
    assert pd.Series([run.err]).str.contains(message).item(), run.err
    assert not (study.parent / "results").exists()


def test_two_processes_give_the_serial_results(cli, study, serial):
    assert cli("run", study, "--workers", 2, "--seed", 1, "--no-pages").status == 0
    xr.testing.assert_equal(numbers(study.parent / "results"), serial)


def test_a_recording_that_crashes_its_process_spares_the_rest():
    def work(task):
        if task == "crash":
            signal.raise_signal(signal.SIGTERM)
        return Outcome("done", task)

    outcomes = run_tasks(work, ["crash", "fine"], 2, None)
    assert [outcome.status for outcome in outcomes] == ["failed", "done"]


def test_a_cluster_that_loses_a_worker_gives_the_serial_results(cli, study, serial):
    distributed = pytest.importorskip("distributed")
    killed = []

    def kill_a_busy_worker(cluster):
        deadline = time.monotonic() + 120
        while not killed and time.monotonic() < deadline:
            for nanny in cluster.workers.values():
                if not killed and cluster.scheduler.workers[nanny.worker_address].processing:
                    nanny.process.process._process.kill()
                    killed.append(nanny)
            time.sleep(0.02)

    with distributed.LocalCluster(
        host="127.0.0.1",
        n_workers=2,
        threads_per_worker=2,
        dashboard_address="127.0.0.1:0",
        silence_logs=50,
    ) as cluster:
        killer = threading.Thread(target=kill_a_busy_worker, args=[cluster])
        killer.start()
        address = cluster.scheduler_address
        run = cli("run", study, "--scheduler", address, "--seed", 1, "--no-pages")
        killer.join()
    assert killed
    assert run.status == 0, run.err
    xr.testing.assert_equal(numbers(study.parent / "results"), serial)


def assert_resumes(cli, study, serial):
    out = study.parent / "results"
    for saved in out.glob("recordings/[!.]*/[!.]*/result.nc"):
        assert saved.with_name("report.html").read_text("utf-8").rstrip().endswith("</html>")
    assert all("fraction_responding" in od.load(saved) for saved in out.rglob("result.nc"))
    resumed = statuses(cli, study)
    xr.testing.assert_equal(numbers(out), serial)
    assert not list(out.rglob(f"{PARTIAL_PREFIX}*"))
    return resumed


@posix_only
def test_a_run_killed_while_writing_resumes(cli, study, serial):
    out = study.parent / "results"
    command = [sys.executable, "-m", "olfdata", "run", study, "--workers", "1", "--seed", "1"]
    with subprocess.Popen(command) as process:
        for awaited in ("*/*/fingerprint.json", f"{PARTIAL_PREFIX}*"):
            while process.poll() is None and not list(out.glob(f"recordings/{awaited}")):
                time.sleep(0.005)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert set(assert_resumes(cli, study, serial)) == {"unchanged", "done"}


@posix_only
def test_a_second_run_names_the_holder_and_workers_end_with_it(cli, study, serial):
    command = [sys.executable, "-m", "olfdata", "run", study, "--workers", "2", "--seed", "1"]
    with subprocess.Popen(command) as process:
        holder = psutil.Process(process.pid)
        while process.poll() is None and len(holder.children()) < 3:  # two, and a tracker
            time.sleep(0.02)
        holder.suspend()
        workers, refused = holder.children(), cli("run", study)
        process.kill()
    assert refused.status == 2 and f"another run: process {process.pid} on" in refused.err
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline and any(map(is_working, workers)):
        time.sleep(0.05)
    assert not any(map(is_working, workers))
    assert_resumes(cli, study, serial)


def is_working(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def test_a_lost_cluster_is_reported_and_the_folder_resumes(cli, study, serial):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "n_workers": 0, "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        distributed.LocalCluster(**options, silence_logs=50) as cluster,
    ):

        def close_once_busy():
            deadline = time.monotonic() + 60
            while not cluster.scheduler.tasks and time.monotonic() < deadline:
                time.sleep(0.02)
            cluster.sync(cluster.scheduler.close)

        closer = threading.Thread(target=close_once_busy)
        closer.start()
        run = cli("run", study, "--scheduler", cluster.scheduler_address, "--seed", 1)
        closer.join()
    assert run.status == 2 and "was lost" in run.err and "run the study again" in run.err
    assert_resumes(cli, study, serial)


def test_workers_are_limited_by_memory(study, monkeypatch):
    monkeypatch.setattr("olfdata.core.kernels.thread_count", lambda: 8)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=2.1e9))
    tasks = read_study(study).tasks * 2
    assert workers_for(tasks) == 4
    os.truncate(tasks[0].path, 250_000_000)
    assert workers_for(tasks) == 2


def test_without_pages_the_numbers_stay_and_pages_can_follow(cli, study, serial):
    out = study.parent / "results"
    assert statuses(cli, study, "--seed", 1, "--no-pages") == ["done"] * 4
    xr.testing.assert_equal(numbers(out), serial)
    assert not list(out.glob("recordings/**/*.html"))
    assert "./recordings/" not in (out / "report.html").read_text("utf-8")
    assert statuses(cli, study) == ["done"] * 4
    assert statuses(cli, study, "--no-pages") == ["unchanged"] * 4
    assert len(list(out.glob("recordings/**/*.html"))) == 4


@posix_only
def test_a_run_that_cannot_finish_a_file_resumes(cli, study, serial):
    # A limit on file size fails writes midway, as a full disk does.
    program = (
        "import resource, sys; from olfdata.cli.main import main;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000)); main(sys.argv[1:])"
    )
    command = [sys.executable, "-B", "-c", program, "run", study, "--workers", "1", "--seed", "1"]
    failed = subprocess.run([*command, "--no-pages"], capture_output=True, text=True)
    assert failed.returncode == 2
    assert "free space" in failed.stderr
    assert "Traceback" not in failed.stderr
    assert {path.name for path in (study.parent / "results").rglob("*")} <= {"study.json", ".lock"}
    assert assert_resumes(cli, study, serial) == ["done"] * 4
