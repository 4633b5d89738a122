"""The `info` command."""

import dataclasses
import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from olfdata.cli.framework import with_flags
from olfdata.cli.options import Reading, pairs
from olfdata.core.errors import collect_warnings

Source = Annotated[Path, Argument(help="A file or folder in any supported format.")]
Kind = Annotated[
    str | None,
    Option(help="The kind wanted, where a file holds several: sweeps, spikes, table and so on."),
]


def info(
    path: Source,
    reading: Reading,
    kind: Kind = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Say what a file holds, and what it leaves unknown."""
    from olfdata.loaders import UnsettledError, choose_format, formats
    from olfdata.report.contents import Contents, contents_record, contents_text, describe

    wanted = {} if kind is None else {"kind": kind}
    with collect_warnings() as warnings:
        try:
            data = reading.reader.load(path, **wanted)
        except UnsettledError as error:
            given = vars(reading) | {"columns": pairs(reading.column, "--column")}
            found = choose_format(path, given | pairs(reading.option, "--option") | wanted)
            contents = Contents(other_parts=error.holds, needs=str(error))
        else:
            reading.reader.check_all_used()
            found = formats()[data.encoding["format"]]
            contents = describe(data, found.options)
    if as_json:
        record = {"path": str(path), "format": found.description, **contents_record(contents)}
        print(json.dumps(record | {"warnings": warnings}))
    else:
        flags = ["--kind", *(f"--{f.name.replace('_', '-')}" for f in dataclasses.fields(reading))]
        print(with_flags(f"{path}: {found.description}\n{contents_text(contents)}", flags))
    if contents.needs:
        raise Exit  # reading stopped early, so the options given are not at fault for being unused


COMMANDS = {"info": info}
