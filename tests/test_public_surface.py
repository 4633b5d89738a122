"""What has been released must keep working: nothing listed in public_surface.txt may go or move.

After adding a name or flag, run this file as a script to list it.
"""

import inspect
from pathlib import Path

import typer.main

import olfdata as od
from olfdata.cli.main import build_app

LISTED = Path(__file__).with_name("public_surface.txt")


def python_surface():
    packages = [getattr(od, name) for name in od.__all__ if inspect.ismodule(getattr(od, name))]
    named = {f"{m.__name__}.{n}": getattr(m, n) for m in (od, *packages) for n in m.__all__}
    named |= {f"olfdata.loaders.{n}.read": f.read for n, f in od.loaders.formats().items()}
    for name, value in list(named.items()):
        if inspect.isclass(value):
            methods = {
                n: m for n, m in vars(value).items() if inspect.isfunction(m) and n[0] != "_"
            }
            named |= {f"{name}.{n}": method for n, method in methods.items()}
    for name, value in named.items():
        is_error = inspect.isclass(value) and issubclass(value, Exception)
        parameters = inspect.signature(value).parameters if callable(value) and not is_error else {}
        yield name, [
            p.name + "=" if p.kind is p.KEYWORD_ONLY else f"{place}:{p.name}"
            for place, p in enumerate(parameters.values())
            if p.kind is not p.VAR_KEYWORD
        ]  # fmt: skip


def command_surface(command, words="olfdata"):
    flags = [flag for p in command.params for flag in p.opts + p.secondary_opts if flag[0] == "-"]
    yield words, flags
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from command_surface(subcommand, f"{words} {name}")


def surface():
    return dict([*python_surface(), *command_surface(typer.main.get_command(build_app()))])


def as_items(entries):
    return {(name, item) for name, items in entries for item in ["", *items]}


def test_the_surface_is_exactly_what_is_listed():
    lines = (line.partition(" |") for line in LISTED.read_text().splitlines())
    listed = as_items((name, items.split()) for name, _, items in lines)
    current = as_items(surface().items())
    assert not listed - current, "released names were removed or moved"
    assert not current - listed, "new public names must be listed on purpose"


if __name__ == "__main__":
    lines = [" ".join([name, "|", *items]) + "\n" for name, items in sorted(surface().items())]
    LISTED.write_text("".join(lines))
