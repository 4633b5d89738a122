"""What every command gets for free: groups of shared options, provenance and tidy errors."""

import dataclasses
import inspect
import shlex
import sys
import warnings
from collections.abc import Callable
from typing import Any

import typer

from olfdata.cli.flags import with_flags
from olfdata.cli.output import Output
from olfdata.cli.reading import Reading
from olfdata.core.errors import OlfdataError, OlfdataWarning


def as_command(function: Callable[..., None]) -> Callable[..., None]:
    """Adapt a function for typer. A parameter that is a dataclass becomes that group's options."""
    own = inspect.signature(function).parameters
    groups: dict[str, Any] = {
        n: p.annotation for n, p in own.items() if dataclasses.is_dataclass(p.annotation)
    }
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    def run(context: typer.Context, **values: Any) -> None:
        from olfdata.core.provenance import trace_provenance

        flags = [flag for parameter in context.command.params for flag in parameter.opts]
        command = shlex.join(["olfdata", *(context.obj or ())])
        try:
            with warnings.catch_warnings(), trace_provenance() as provenance:
                _show_warnings(flags)
                for name, group in groups.items():
                    values[name] = group(**{field: values.pop(field) for field in members[name]})
                reading = next((v for v in values.values() if isinstance(v, Reading)), None)
                for output in (v for v in values.values() if isinstance(v, Output)):
                    output.begin(command, flags, provenance, reading)
                function(**values)
                if reading is not None:
                    reading.reader.check_all_used()
        except OlfdataError as error:
            print(f"Error: {with_flags(str(error), flags)}", file=sys.stderr)
            raise typer.Exit(2) from None
        except MemoryError:
            print("Error: not enough memory. Choose smaller sizes or fewer data.", file=sys.stderr)
            raise typer.Exit(2) from None

    parameters = [
        inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context)
    ]
    parameters += [p for name, p in own.items() if name not in groups]
    parameters += [p for group in members.values() for p in group.values()]
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in parameters]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run


def _show_warnings(flags: list[str]) -> None:
    shown: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {with_flags(str(message), flags)}", file=sys.stderr)

    warnings.simplefilter("always", OlfdataWarning)
    warnings.showwarning = show
