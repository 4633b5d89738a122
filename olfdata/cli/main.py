"""The `olfdata` program: gathers the commands, and turns errors into messages."""

import importlib
import pkgutil
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from olfdata import __version__
from olfdata.cli import commands
from olfdata.cli.analyses import analysis_command
from olfdata.cli.framework import as_command
from olfdata.cli.help import Command, Commands
from olfdata.core.startup import start_program
from olfdata.pipeline.options import ANALYSES

_GROUPS = {
    "simulate": "Write simulated data, with their truth, for the other commands to read.",
    "predict": "Print a circuit model's predictions, beside measurements if there are any.",
    "plan": "Find by simulation how large an experiment must be.",
}


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"olfdata {__version__}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """From two-photon and electrophysiology files to circuit statistics.

    Start with "olfdata demo", or see what a file holds with "olfdata info PATH".
    """


def _new_app() -> typer.Typer:
    # Plain help, because importing rich would double the time that it takes.
    return typer.Typer(
        cls=Commands,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


def build_app(arguments: Sequence[str] | None = None) -> typer.Typer:
    """Assemble the program from the analyses, and the `COMMANDS` of `cli.commands`' modules.

    Given its `arguments`, commands that they do not name are only listed, which starts faster.
    """
    app, groups = _new_app(), {name: _new_app() for name in _GROUPS}
    app.callback()(_program)
    found = {name: analysis_command(analysis) for name, analysis in ANALYSES.items()}
    for module in pkgutil.iter_modules(commands.__path__):
        found |= importlib.import_module(f"{commands.__name__}.{module.name}").COMMANDS
    for words in sorted(found):
        group, _, name = words.rpartition(" ")
        named = arguments is None or set(words.split()) <= set(arguments)
        register = (groups[group] if group else app).command(
            name, cls=Command, help=found[words].__doc__
        )
        register(as_command(found[words]) if named else lambda: None)
    for name, description in _GROUPS.items():
        app.add_typer(groups[name], name=name, help=description)
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the program, and exit with 0 for success, 1 for a failed check or 2 for bad input."""
    if arguments is None:
        start_program()
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    for stream in (sys.stdout, sys.stderr):
        # A pipe on Windows has a code page without Greek letters.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    build_app(arguments)(args=arguments, prog_name="olfdata", obj=arguments)
