"""Progress of long work, on standard error. Short and nested work shows nothing."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress

Item = TypeVar("Item")

_BAR_DELAY_S = 1.0
_LOG_INTERVAL_S = 5.0
_hidden: ContextVar[bool] = ContextVar("progress_hidden", default=False)


class _Meter:
    """A bar on a terminal, and an occasional line in a log or notebook."""

    def __init__(self, description: str, total: float) -> None:
        self._description, self._total, self._done = description, total, 0.0
        self._on_terminal = sys.stderr.isatty()
        self._due = time.monotonic() + (_BAR_DELAY_S if self._on_terminal else _LOG_INTERVAL_S)
        self._bar: Progress | None = None
        self._lock = threading.Lock()

    def advance(self, amount: float) -> None:
        with self._lock:
            self._done += amount
            if time.monotonic() < self._due:
                return
            if self._on_terminal:
                bar = self._bar = self._bar or self._open_bar()
                bar.update(bar.task_ids[0], completed=self._done)
            else:
                print(
                    f"{self._description}: {self._done / (self._total or 1):.0%}", file=sys.stderr
                )
                self._due = time.monotonic() + _LOG_INTERVAL_S

    def _open_bar(self) -> "Progress":
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
        bar.add_task(escape(self._description), total=self._total)
        bar.start()
        return bar

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()


@contextmanager
def hide_progress() -> Iterator[None]:
    """Show no progress for the work inside."""
    was_hidden = _hidden.get()
    _hidden.set(True)
    try:
        yield
    finally:
        _hidden.set(was_hidden)


@contextmanager
def progress(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yield a function to call, from any thread, with each amount of work done."""
    if _hidden.get():
        yield lambda amount: None
        return
    meter = _Meter(description, total)
    try:
        with hide_progress():
            yield meter.advance
    finally:
        meter.close()


def track(items: Iterable[Item], description: str, total: int | None = None) -> Iterator[Item]:
    """Iterate with progress; give `total` where the items have no length."""
    if total is None:
        total = len(items) if isinstance(items, Sized) else 1
    with progress(description, total) as advance:
        for item in items:
            yield item
            advance(1)
