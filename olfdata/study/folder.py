"""A study's folder, which one run at a time may hold."""

import json
import os
import shutil
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from olfdata.core.errors import OutputError, listing
from olfdata.core.files import PARTIAL_PREFIX, atomic_file
from olfdata.core.seeds import ensure_seed

# Marks a folder as a study's own, and keeps a drawn seed for the next run.
MARKER = "study.json"
_WRITTEN = ("result.nc", "report.html", "table.csv", "comparisons.csv", "tasks.csv", "recordings")


@contextmanager
def claimed(out: Path, seed: int | None, force: bool) -> Iterator[int]:
    """Hold the folder for this run, clear up after a killed one, and yield the seed to use."""
    marker = out / MARKER
    taken = [name for name in _WRITTEN if (out / name).exists()]
    if taken and not force and not marker.is_file():
        raise OutputError(
            f"{out} holds {listing(taken)}, which the study would replace. Choose another folder, "
            "or use `force=`."
        )
    with _locked(out):
        if seed is None and marker.is_file():
            try:
                seed = json.loads(marker.read_text())["seed"]
            except (ValueError, KeyError, TypeError):
                raise OutputError(f"{marker} is damaged. Give `seed=` to write it anew.") from None
        seed = ensure_seed(seed)
        _clear_partial(out)
        with atomic_file(marker) as partial:
            partial.write_text(json.dumps({"seed": seed}))
        try:
            yield seed
        finally:
            _clear_partial(out)  # what a worker that died left


@contextmanager
def _locked(out: Path) -> Iterator[None]:
    """Take a lock that the system releases however the process ends."""
    lock, holder = filelock.FileLock(out / ".lock", timeout=0), out / ".holder"
    try:
        out.mkdir(parents=True, exist_ok=True)
        lock.acquire()
        since = time.strftime("%Y-%m-%d %H:%M")
        holder.write_text(f"process {os.getpid()} on {socket.gethostname()}, since {since}")
    except filelock.Timeout:
        who = "one that is just starting"
        with suppress(OSError):
            who = holder.read_text() or who
        raise OutputError(
            f"{out} is held by another run: {who}. Wait for it, end it, or choose another `out=`."
        ) from None
    except OSError as error:
        raise OutputError(
            f"Could not write to {out}: {error.strerror}. Check the path and its permissions."
        ) from None
    try:
        yield
    finally:
        holder.unlink(missing_ok=True)
        lock.release()


def _clear_partial(out: Path) -> None:
    for leftover in list(out.rglob(f"{PARTIAL_PREFIX}*")):
        shutil.rmtree(leftover, ignore_errors=True)
