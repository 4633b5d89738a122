"""Worker processes: how many fit, and ending them with their parent."""

import functools
import multiprocessing
import os
import signal
import threading
from pathlib import Path
from typing import Any

from olfdata.core import kernels
from olfdata.core.startup import defer_imports, tune_memory

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def start_worker() -> None:
    """Set up a worker: one thread, no interrupts of its own, and no life beyond its parent's."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    os.environ["NUMBA_NUM_THREADS"] = "1"
    tune_memory()
    defer_imports()


def _end_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)


def one_blas_thread() -> Any:
    """Return a context with one BLAS thread, since a threaded sum's last digits can vary."""
    return _thread_pools().limit(limits=1)


@functools.cache
def _thread_pools() -> Any:
    """Find the BLAS libraries once, since the search is slow."""
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def workers_that_fit(bytes_each: float) -> int:
    """Return one worker for each core, or as many as the free memory holds."""
    import psutil

    limits = (Path(name).read_text().strip() for name in _CONTAINER_LIMITS if Path(name).exists())
    free = min([psutil.virtual_memory().available, *map(int, filter(str.isdigit, limits))])
    return max(min(kernels.thread_count(), int(free // bytes_each)), 1)
