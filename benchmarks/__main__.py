"""Time each job beside its peers, check that the answers agree, and print Markdown tables."""

import argparse
import contextlib
import importlib
import os
import pickle
import pkgutil
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks import jobs
from benchmarks.contender import Measurement
from benchmarks.job import Job

_SAMPLE_S = 0.02
COLUMNS = {
    "peers": ["Job", "olfdata", "Peak", "Peer", "Peer's time", "Peer's peak", "Ratio", "Target"],
    "alone": ["Job", "First call", "Later calls", "Peak", "Tenfold job", "Limits"],
}


def contend(module: str, index: int, contender: str, inputs: Path, calls: int = 8) -> Measurement:
    output = inputs.with_name("measurement.pickle")
    cache = {"NUMBA_CACHE_DIR": str(inputs.with_name("numba"))} if contender == "ours" else {}
    arguments = [module, str(index), contender, str(calls), str(inputs), str(output)]
    command, private = [sys.executable, "-m", "benchmarks.contender", *arguments], 0
    with psutil.Popen(command, env=os.environ | cache) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                memory = process.memory_info()
                private = max(private, memory.rss - getattr(memory, "shared", 0))
            time.sleep(_SAMPLE_S)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return Measurement(*pickle.loads(output.read_bytes()))._replace(private_mb=private / 1e6)


def time_job(module: str, index: int, job: Job, folder: Path, tables: dict[str, list]) -> None:
    inputs, stored = job.prepare(folder), folder / "inputs.pickle"
    stored.write_bytes(pickle.dumps(inputs))
    # An empty cache shows the cost of compiling; a second process shows ordinary use.
    first_s = contend(module, index, "ours", stored, calls=1).first_s
    ours = contend(module, index, "ours", stored)
    for number, peer in enumerate(job.peers):
        theirs = contend(module, index, str(number), stored)
        peer.check(inputs, ours.answer, theirs.answer)
        ratio = theirs.best_s * peer.scale / ours.best_s
        target = (
            ""
            if peer.target is None
            else verdict(f"{round(peer.target, 2):,g}×", ratio >= peer.target)
        )
        peer_time = seconds(theirs.best_s * peer.scale) + (" (scaled)" if peer.scale != 1 else "")
        own = [job.name, seconds(ours.best_s), f"{ours.peak_mb:,.0f} MB"]
        other = [peer.name, peer_time, "" if peer.external else f"{theirs.peak_mb:,.0f} MB"]
        tables["peers"].append([*own, *other, f"{ratio:,.{2 if ratio < 10 else 0}f}×", target])
    growth = ""
    if job.tenfold:
        stored.write_bytes(pickle.dumps(job.tenfold(folder)))
        large = contend(module, index, "ours", stored)
        growth = f"{large.best_s / ours.best_s:.1f}× time, {large.peak_mb / ours.peak_mb:.1f}× peak"
    limits = [
        verdict(f"{limit:g} {unit}", value < limit)
        for limit, value, unit in (
            (job.limit_s, ours.best_s, "s"),
            (job.limit_mb, ours.peak_mb, "MB"),
            (job.limit_private_mb, ours.private_mb, f"MB private ({ours.private_mb:,.0f})"),
        )
        if limit
    ]
    times = [seconds(first_s), seconds(ours.best_s)]
    tables["alone"].append([job.name, *times, f"{ours.peak_mb:,.0f} MB", growth, "; ".join(limits)])


def time_help() -> list[str]:
    times = []
    for _ in range(10):
        start = time.perf_counter()
        subprocess.run([sys.executable, "-m", "olfdata", "--help"], check=True, capture_output=True)
        times.append(time.perf_counter() - start)
    limit = verdict("0.3 s", min(times) < 0.3)
    return ["`olfdata --help`", seconds(times[0]), seconds(min(times)), "", "", limit]


def seconds(value: float) -> str:
    return f"{value * 1000:.3g} ms" if value < 0.9995 else f"{value:,.{1 if value < 100 else 0}f} s"


def verdict(target: str, met: bool) -> str:
    return f"{target}, {'met' if met else '**missed**'}"


def main() -> int:
    names = [module.name for module in pkgutil.iter_modules(jobs.__path__)]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(names)}")
    chosen = parser.parse_args().names
    tables = {"peers": [], "alone": [] if chosen else [time_help()]}
    status = 0
    for name in chosen or names:
        module = f"benchmarks.jobs.{name}"
        for index, job in enumerate(importlib.import_module(module).JOBS):
            print(f"Timing {job.name}", file=sys.stderr)
            with tempfile.TemporaryDirectory() as folder:
                try:
                    time_job(module, index, job, Path(folder), tables)
                except (AssertionError, subprocess.CalledProcessError) as error:
                    print(f"FAILED: {job.name}: {error}", file=sys.stderr)
                    status = 1
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name, rows in tables.items():
        print()
        for row in (COLUMNS[name], ["---"] * len(COLUMNS[name]), *rows):
            print("| " + " | ".join(row) + " |")
    return status


if __name__ == "__main__":
    sys.exit(main())
