"""What a module in `jobs/` declares, as a list called `JOBS`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Peer:
    """Another library doing the same job.

    Attributes
    ----------
    run
        Takes the job's inputs. Import the peer inside it.
    check
        Takes the inputs, our answer and the peer's; raises AssertionError unless they agree.
    target
        How many times faster we aim to be, if there is an aim.
    scale
        What to multiply the peer's time by, where it does only part of the job.
    external
        Whether it works in another program, whose memory is not measured.
    """

    name: str
    run: Callable[[Any], Any]
    check: Callable[[Any, Any, Any], None]
    target: float | None = None
    scale: float = 1.0
    external: bool = False


@dataclass(frozen=True)
class Timed:
    """An answer with a time of its own, from a contender whose set-up must not count."""

    answer: Any
    seconds: float


@dataclass(frozen=True)
class Job:
    """One timed job. Every contender runs in a process of its own.

    Attributes
    ----------
    prepare
        Makes the inputs, from a fixed seed and untimed. It runs once, and may write large files
        to the folder that it is given; what it returns must survive pickling, as must answers.
    ours
        Does the job through olfdata's public functions.
    limit_private_mb
        A limit that leaves out the mapped pages of files, which the system can reclaim.
    tenfold
        Like `prepare`, for a job ten times as large.
    """

    name: str
    prepare: Callable[[Path], Any]
    ours: Callable[[Any], Any]
    peers: Sequence[Peer] = ()
    limit_s: float | None = None
    limit_mb: float | None = None
    limit_private_mb: float | None = None
    tenfold: Callable[[Path], Any] | None = None
