"""What every command gets for free: groups of shared options, provenance and tidy errors."""

import copy
import dataclasses
import inspect
import shlex
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any, get_args

import typer

from olfdata.cli.declared import Reading
from olfdata.cli.flags import with_flags
from olfdata.cli.output import Output
from olfdata.core.errors import OlfdataError, OlfdataWarning
from olfdata.core.startup import defer_imports


def as_command(function: Callable[..., None]) -> Callable[..., None]:
    """Adapt a function for typer. A `Declared` or dataclass parameter becomes its options."""
    own = inspect.signature(function).parameters
    members = {name: found for name, p in own.items() if (found := _members(p.annotation))}

    def run(context: typer.Context, **values: Any) -> None:
        defer_imports()
        from olfdata.core.provenance import trace_provenance

        flags = {str(p.name): p.opts[0] for p in context.command.params if p.opts[0][0] == "-"}
        command = shlex.join(["olfdata", *(context.obj or ())])
        try:
            with warnings.catch_warnings(), trace_provenance() as provenance:
                _show_warnings(flags)
                for name, group in members.items():
                    values[name] = own[name].annotation(
                        **{p.name: values.pop(p.name) for p in group}
                    )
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
    parameters += [p for name, p in own.items() if name not in members]
    parameters += [p for group in members.values() for p in group]
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in parameters]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run


def _members(annotation: Any) -> list[inspect.Parameter]:
    if dataclasses.is_dataclass(annotation) and isinstance(annotation, type):
        title = str(annotation.__doc__).partition(".")[0]
        return [_under(title, p) for p in inspect.signature(annotation).parameters.values()]
    return annotation.parameters() if hasattr(annotation, "groups") else []


def _under(title: str, parameter: inspect.Parameter) -> inspect.Parameter:
    """Put an option under a heading of the help."""
    kind, info = get_args(parameter.annotation)
    info = copy.copy(info)
    info.rich_help_panel = title
    return parameter.replace(annotation=Annotated[kind, info])


def _show_warnings(flags: dict[str, str]) -> None:
    shown: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {with_flags(str(message), flags)}", file=sys.stderr)

    warnings.simplefilter("always", OlfdataWarning)
    warnings.showwarning = show
