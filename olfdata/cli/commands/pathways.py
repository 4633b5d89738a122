"""The commands for pathways."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from olfdata.cli.options import Level, Output, Reading
from olfdata.core.errors import InputError

Fire = Annotated[float, Option(help="Probability that a cell fires on its pathway's signal.")]
Rest = Annotated[float, Option(help="Probability that it fires otherwise.")]


def pathways(
    reading: Reading,
    output: Output,
    path: Annotated[Path | None, Argument(metavar="[CELLS]")] = None,
    partners: Annotated[Path | None, Option(metavar="TABLE")] = None,
    field_um: Annotated[tuple[float, float] | None, Option(metavar="W H")] = None,
    projected: Annotated[Path | None, Option(metavar="MATRIX")] = None,
    observed: Annotated[Path | None, Option(metavar="MATRIX")] = None,
    p: Fire = 0.5,
    p0: Rest = 0.4,
    level: Level = 0.95,
) -> None:
    """Measure the overlap of interneurons' partner groups, and whether they interfere."""
    from olfdata.batch.pathways import analyse

    source = path or projected
    if source is None or (path and projected):
        raise InputError("Give either a table of cells or --projected MATRIX.")
    options = _given(partners=partners, field_um=field_um, observed=observed)
    result, extras = analyse(
        source, reading.reader, projected=bool(projected), p=p, p0=p0, level=level, **options
    )
    output.show(result, **extras)


def simulate(output: Output) -> None:
    """A block of cortex with partner groups, and a thin slab imaged through it."""
    from olfdata.pathways import simulate_cortex

    output.save_simulation(
        simulate_cortex(seed=output.seed),
        "pathways {cells} --partners {partners} --field-um 350 350",
    )


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


COMMANDS = {"pathways": pathways, "simulate pathways": simulate}
