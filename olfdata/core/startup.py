"""What only the program and its workers may do, since they own their processes."""

import atexit
import functools
import gc
import importlib
import signal
import sys
from contextlib import suppress
from typing import Any

_MALLOC_THRESHOLDS = {-3: 32 << 20, -1: 128 << 20}  # M_MMAP_THRESHOLD and M_TRIM_THRESHOLD


def start_program() -> None:
    """Set up a process that runs one command and ends."""
    # An exit, unlike the signal's own action, lets partial files be removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    tune_memory()


@functools.cache
def tune_memory() -> None:
    """Spend less time on collecting garbage, and on fetching freed memory from the system again."""
    # Imports make many objects and no garbage, and searching them takes a fifth of the time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if sys.platform == "linux":
        import ctypes

        # Glibc hands each large array back at once, and page faults then cost up to 40%.
        with suppress(AttributeError):
            for option, size in _MALLOC_THRESHOLDS.items():
                ctypes.CDLL(None).mallopt(option, size)


@functools.cache
def defer_imports() -> None:
    """Put off the slow imports that our libraries make without needing them."""
    import numpy

    # SciPy copies all of NumPy's names, which loads its Fortran wrapper and its test helpers.
    for name in ("f2py", "testing"):
        vars(numpy).setdefault(name, _DeferredModule(f"numpy.{name}"))
    _defer_dask()  # last, since some versions of xarray import SciPy


class _DeferredModule:
    """Imports a module when one of its attributes is first asked for."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(importlib.import_module(self._name), attribute)


def _defer_dask() -> None:
    """Keep xarray from importing dask merely to ask whether an array is one of dask's.

    That import takes as long as xarray's own, and until it has happened the answer is no. Where
    xarray no longer works this way, nothing changes.
    """
    with suppress(ImportError, AttributeError):
        compatibility = importlib.import_module("xarray.namedarray.pycompat")
        describe, known = compatibility.DuckArrayModule, compatibility._cached_duck_array_modules

        class Deferred:
            def __getattr__(self, name: str) -> Any:
                if name == "type" and "dask.array" not in sys.modules:
                    return ()
                known["dask"] = describe("dask")
                return getattr(known["dask"], name)

        known.setdefault("dask", Deferred())
        helpers: Any = importlib.import_module("xarray.namedarray.utils")
        ask = helpers.is_dask_collection
        helpers.is_dask_collection = lambda value: "dask" in sys.modules and ask(value)
