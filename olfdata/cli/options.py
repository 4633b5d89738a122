"""Single options that several commands take, and reading their values."""

from typing import Annotated, Any

from typer import Option

from olfdata.core.errors import InputError

Force = Annotated[bool, Option("--force", help="Replace files that exist.")]
Workers = Annotated[
    int | None, Option(min=1, help="Processes to use; by default one for each core.")
]
Level = Annotated[float, Option(help="Confidence level of the intervals.")]
Stimulus = Annotated[
    list[str] | None, Option(metavar="NAME", help="Use this stimulus; repeat to select and order.")
]
Exclude = Annotated[
    list[str] | None, Option(metavar="NAME", help="Drop this row or column; may be repeated.")
]


def given(**options: Any) -> dict[str, Any]:
    """Keep the options that the user gave, so that the rest take the library's defaults."""
    return {name: value for name, value in options.items() if value is not None}


def worker_count(given: int | None) -> int:
    """Return the number of workers asked for, or one for each core."""
    from olfdata.core.kernels import thread_count

    return given or thread_count()


def numbers(text: str, flag: str) -> list[float]:
    """Read a comma-separated list of numbers."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} takes numbers separated by commas, not '{text}'.") from None


def pairs(items: list[str] | None, flag: str) -> dict[str, str]:
    """Read repeated NAME=VALUE options."""
    found = {}
    for item in items or ():
        name, equals, value = item.partition("=")
        if not (name.strip() and equals):
            raise InputError(f"{flag} takes NAME=VALUE, not '{item}'.")
        found[name.strip()] = value
    return found
