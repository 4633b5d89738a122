"""The `report` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from olfdata.cli.options import Force


def report(
    results: Annotated[
        list[Path],
        Argument(metavar="RESULT.nc...", help="Saved results, or folders that hold one."),
    ],
    out: Annotated[
        Path, Option(metavar="PATH", help="The page to write, or a folder for report.html.")
    ] = Path("report.html"),
    force: Force = False,
) -> None:
    """Write saved results as one self-contained HTML page."""
    from olfdata.loaders import load
    from olfdata.report.folder import write_page

    page = out if out.suffix.lower() in (".html", ".htm") else out / "report.html"
    paths = [path / "result.nc" if path.is_dir() else path for path in results]
    write_page([load(path, kind="result") for path in paths], page, replace=force)
    print(f"Wrote {page}.")


COMMANDS = {"report": report}
