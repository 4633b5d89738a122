"""What a command costs beyond its analysis: starting, and each small recording of a study."""

import compileall
import functools
import subprocess
import sys
import time
from pathlib import Path

import olfdata as od
from benchmarks.commands import olfdata
from benchmarks.job import Job, Peer, Timed
from olfdata.report.folder import write_data

STUDY = """
seed = 0
out = "results"
paired = false
[analyses.sparseness]
[[recordings]]
path = "tables/{animal}.csv"
"""


def prepare(folder, recordings=10):
    for package in (od, od.loaders):  # as installing does
        compileall.compile_dir(Path(package.__file__).parent, quiet=2)
    (folder / "tables").mkdir(exist_ok=True)
    for seed in range(recordings):
        simulation = od.sparseness.simulate_responses(
            n_cells=50, n_stimuli=8, fraction=0.1, seed=seed
        )
        write_data(simulation.data["responses"], folder / "tables", f"m{seed}")
    (folder / "study.toml").write_text(STUDY)
    return folder


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], check=True, capture_output=True).stdout


def small_table(folder):
    return python("-m", "olfdata", "sparseness", folder / "tables/m0.csv")


def import_xarray(folder):
    return python("-c", "import xarray")


def check(folder, printed, _):
    assert b"respon" in printed


def study(*flags):
    def run(folder):
        return olfdata("run", folder / "study.toml", *flags)

    return run


def for_each_recording(*flags):
    """Share out all of a study's time, its overview's too."""

    def run(folder):
        start = time.perf_counter()
        study(*flags)(folder)
        return Timed(None, (time.perf_counter() - start) / len(list(folder.glob("tables/*"))))

    return run


def analysed(folder):
    study("--no-pages")(prepare(folder, 100))
    return folder


ONE_CORE = ("--workers", 1)
JOBS = [
    Job(
        "`olfdata sparseness` on a small table",
        prepare,
        small_table,
        [Peer("only importing xarray", import_xarray, check, target=1 / 1.6, external=True)],
    ),
    Job(
        "a study of 20 small tables, for each, on one core",
        functools.partial(prepare, recordings=20),
        for_each_recording("--force", *ONE_CORE),
        limit_s=0.5,
    ),
    Job(
        "a study of 40, for each, on all cores",
        functools.partial(prepare, recordings=40),
        for_each_recording("--force"),
        limit_s=0.5,
    ),
    Job(
        "a study of 100 without pages, for each, on one core",
        functools.partial(prepare, recordings=100),
        for_each_recording("--force", "--no-pages", *ONE_CORE),
        limit_s=0.1,
    ),
    Job(
        "the same on all cores",
        functools.partial(prepare, recordings=100),
        for_each_recording("--force", "--no-pages"),
        limit_s=0.1,
    ),
    Job("the same, unchanged", analysed, for_each_recording("--no-pages"), limit_s=0.02),
    Job(
        "a whole study of 10 without pages",
        prepare,
        study("--force", "--no-pages", *ONE_CORE),
        tenfold=functools.partial(prepare, recordings=100),
    ),
]
