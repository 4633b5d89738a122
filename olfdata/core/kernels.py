"""Compiling array kernels, and running them on several cores.

Kernels release the GIL and are spread over threads here, not with numba's `parallel=True`. That
compiles faster, and is safe after a fork and inside dask's own threads.
"""

import itertools
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast, overload

import numba

F = TypeVar("F", bound=Callable[..., Any])
Item = TypeVar("Item")
Output = TypeVar("Output")


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(**options: Any) -> Callable[[F], F]: ...
def kernel(function: F | None = None, /, **options: Any) -> F | Callable[[F], F]:
    """Compile with numba on first use, caching the machine code where a cache can be written."""

    def compile_lazily(function: F) -> F:
        try:
            return cast(F, numba.njit(cache=True, nogil=True, **options)(function))
        except RuntimeError:  # numba found no writable cache folder
            return cast(F, numba.njit(nogil=True, **options)(function))

    return compile_lazily if function is None else compile_lazily(function)


def thread_count() -> int:
    """Return the number of threads to use: all cores, or the variable NUMBA_NUM_THREADS."""
    return int(numba.config.NUMBA_NUM_THREADS)


def map_threads(function: Callable[[Item], Output], items: Iterable[Item]) -> list[Output]:
    """Apply a function that releases the GIL to each item, keeping their order."""
    items = list(items)
    if min(thread_count(), len(items)) <= 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(thread_count()) as pool:
        return list(pool.map(function, items))


def blocks(length: int, size: int) -> list[slice]:
    """Cut a range into blocks. A fixed size keeps results independent of the thread count."""
    edges = [*range(0, length, size), length]
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]
