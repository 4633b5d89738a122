"""Errors and warnings.

A message names the cause and the remedy. It writes an option as `name=` in backticks, which the
command line turns into the matching flag.
"""

import difflib
import importlib
import inspect
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType

OPTION_IN_MESSAGE = re.compile(r"`(\w+)=`")


class OlfdataError(Exception):
    """Base class of every error that olfdata raises on purpose."""


class InputError(OlfdataError, ValueError):
    """Data or options that cannot be used as given."""


class UnknownColumnError(InputError):
    """`columns=` maps a column that this table does not have."""

    ours: str


class UnknownExclusionError(InputError):
    """`exclude=` names something that these responses do not have."""

    name: str


class FormatError(OlfdataError, ValueError):
    """A file that is missing, damaged, too large or not of a known format."""


class OutputError(OlfdataError, OSError):
    """A file that could not be written, or must not be replaced."""


class ConvergenceError(OlfdataError, RuntimeError):
    """A simulation or solver that did not settle within its budget."""


class MissingDependencyError(OlfdataError, ImportError):
    """An optional library that is needed and not installed."""


class OlfdataWarning(UserWarning):
    """Something about the data or the result that a reader should know."""


_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())
_muted: ContextVar[bool] = ContextVar("muted", default=False)


def warn(message: str) -> None:
    """Warn the user, and record the message in the result being computed, if any."""
    for messages in _collectors.get():
        if message not in messages:
            messages.append(message)
    if not _muted.get():
        warnings.warn(message, OlfdataWarning, stacklevel=_frames_to_caller())


@contextmanager
def collect_warnings(*, mute: bool = False) -> Iterator[list[str]]:
    """Gather the messages passed to `warn`; with `mute`, they go nowhere else."""
    messages: list[str] = []
    collectors = _collectors.set((messages,) if mute else (*_collectors.get(), messages))
    muted = _muted.set(mute or _muted.get())
    try:
        yield messages
    finally:
        _muted.reset(muted)
        _collectors.reset(collectors)


def _frames_to_caller() -> int:
    frame, depth = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith("olfdata"):
        frame, depth = frame.f_back, depth + 1
    return depth


def optional_import(module: str, purpose: str) -> ModuleType:
    """Import an optional library, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        library = module.partition(".")[0]
        raise MissingDependencyError(
            f"{purpose} needs {library}. Install it with: pip install {library}"
        ) from error


def listing(names: Iterable[object], limit: int = 8) -> str:
    """Quote the first few names for a message, and count the rest."""
    quoted = [f"'{name}'" for name in names]
    more = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + more


def counted(count: float, noun: str, plural: str = "") -> str:
    """Write a count with its noun, as in "1 cell" and "1,200 cells"."""
    return f"{int(count):,} {noun if count == 1 else plural or noun + 's'}"


def suggestion(name: object, valid: Iterable[object]) -> str:
    """Return a sentence that offers the nearest valid name, or lists them if none is near."""
    by_folded = {str(option).casefold(): option for option in valid}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    return f"Choose from {listing(by_folded.values(), 12)}." if by_folded else "There are none."
