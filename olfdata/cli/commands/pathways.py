"""The commands for pathways."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from olfdata.cli.options import Output, Reading, given
from olfdata.cli.planning import Planning
from olfdata.core.errors import InputError

Number = float | None
Fire = Annotated[
    Number, Option(help="Chance that a cell fires on its pathway's signal; by default 0.5.")
]
Rest = Annotated[Number, Option(help="Chance that it fires otherwise; by default 0.4.")]
Radius = Annotated[Number, Option(help="Reach of a pathway; by default 250.")]
Thickness = Annotated[Number, Option(help="Thickness of the imaged slab; by default 20.")]
Size = Annotated[Number, Option(help="Cells in a pathway, n.")]
Neighbourhood = Annotated[Number, Option(help="Cells within a pathway's reach, N_n.")]
Sharing = Annotated[Number, Option(help="Correlation of memberships, from 0 (the default) to 1.")]


def pathways(
    reading: Reading,
    output: Output,
    path: Annotated[
        Path | None,
        Argument(metavar="[CELLS_OR_RECORDING]", help="A table of cells, or spontaneous traces."),
    ] = None,
    partners: Annotated[
        Path | None, Option(metavar="TABLE", help="Partnerships, for a table of cells.")
    ] = None,
    field_um: Annotated[
        tuple[float, float] | None, Option(metavar="W H", help="Width and height of the field.")
    ] = None,
    projected: Annotated[
        Path | None, Option(metavar="MATRIX", help="Start from overlaps already projected to 3D.")
    ] = None,
    observed: Annotated[
        Path | None, Option(metavar="MATRIX", help="The counts behind --projected, for intervals.")
    ] = None,
    radius_um: Radius = None,
    thickness_um: Thickness = None,
    p: Fire = None,
    p0: Rest = None,
    level: Annotated[Number, Option(help="Level of the intervals; by default 0.95.")] = None,
    interneurons: Annotated[
        str | None,
        Option(metavar="A,B,…", help="A recording's interneurons; by default Suite2p's red cells."),
    ] = None,
    cells: Annotated[
        Path | None,
        Option(metavar="TABLE", help="A recording's cell types, and optionally positions."),
    ] = None,
    window_s: Annotated[
        Number, Option(help="Events this close together coincide; by default 0.3.")
    ] = None,
    window_frames: Annotated[int | None, Option(help="That window in frames instead.")] = None,
    fdr: Annotated[
        Number, Option(help="False discovery rate of partners; by default 0.01.")
    ] = None,
    discount_population: Annotated[
        bool, Option("--discount-population", help="Discount activity that all cells share.")
    ] = False,
    threshold_sd: Annotated[Number, Option(help="Threshold of events; by default 3.5.")] = None,
    neuropil: Annotated[
        Number, Option(help="Share of neuropil to subtract; by default 0.7.")
    ] = None,
) -> None:
    """Measure how interneurons' partner groups overlap, and whether they interfere.

    Takes CELLS --partners TABLE --field-um W H, or --projected MATRIX, or a RECORDING in which
    to find the partners first.
    """
    from olfdata.batch.pathways import analyse

    source = path or projected
    if source is None or (path and projected):
        raise InputError("Give a table of cells, a recording or --projected MATRIX, but only one.")
    if window_s is not None and window_frames is not None:
        raise InputError("Give --window-s or --window-frames, not both.")
    options = given(
        partners=partners,
        field_um=field_um,
        observed=observed,
        radius_um=radius_um,
        thickness_um=thickness_um,
        p=p,
        p0=p0,
        level=level,
        interneurons=interneurons and interneurons.split(","),
        cells=cells,
        window_s=window_s,
        window_frames=window_frames,
        fdr=fdr,
        discount_population=discount_population or None,
        threshold_sd=threshold_sd,
        neuropil=neuropil,
    )
    result, extras = analyse(source, reading.reader, projected=projected is not None, **options)
    output.show(result, **extras)


def simulate(
    output: Output,
    interneurons: Annotated[int, Option(help="Interneurons in the slab.")] = 5,
    field_um: Annotated[
        tuple[float, float], Option(metavar="W H", help="Width and height of the field.")
    ] = (350, 350),
    radius_um: Radius = None,
    thickness_um: Thickness = None,
    membership: Annotated[float, Option(help="Chance that a cell in reach is a partner.")] = 0.5,
    sharing: Sharing = None,
    falloff_um: Annotated[Number, Option(help="SD of a Gaussian fall in membership.")] = None,
    raw: Annotated[
        bool, Option("--raw", help="Write spontaneous traces as a Suite2p folder, not tables.")
    ] = False,
    duration_s: Annotated[Number, Option(help="Length of the traces; by default 600.")] = None,
    noise: Annotated[Number, Option(help="SD of their noise, in ΔF/F; by default 0.06.")] = None,
    population_rate_hz: Annotated[
        Number, Option(help="Rate of events that all cells share; by default 0.")
    ] = None,
) -> None:
    """A block of cortex with partner groups, and a thin slab imaged through it."""
    from olfdata.batch.pathways import write_recording
    from olfdata.pathways import simulate_cortex

    geometry = given(radius_um=radius_um, thickness_um=thickness_um)
    flags = "".join(f" --{name.replace('_', '-')} {value:g}" for name, value in geometry.items())
    cortex = geometry | given(
        interneurons=interneurons,
        field_um=field_um,
        membership=membership,
        sharing=sharing,
        falloff_um=falloff_um,
        seed=output.seed,
    )
    activity = given(duration_s=duration_s, noise=noise, population_rate_hz=population_rate_hz)
    if raw:
        write = partial(write_recording, **cortex, **activity)
        output.save_files(write, "pathways {traces} --pixel-size-um 1" + flags)
        return
    for name in activity:
        raise InputError(f"`{name}=` describes traces. Add --raw, or leave it out.")
    flags += f" --field-um {field_um[0]:.15g} {field_um[1]:.15g}"
    output.save_simulation(
        simulate_cortex(**cortex), "pathways {cells} --partners {partners}" + flags
    )


def predict(
    output: Output,
    result: Annotated[
        Path | None, Argument(metavar="[RESULT.nc]", help="A result of 'olfdata pathways'.")
    ] = None,
    size: Size = None,
    neighbourhood: Neighbourhood = None,
    cells: Annotated[int, Option(help="Cells in the tissue, N.")] = 100_000,
    p: Fire = None,
    p0: Rest = None,
    epsilon: Annotated[float, Option(help="Error level.")] = 0.01,
    dimensions: Annotated[int, Option(help="2 for a sheet, or 3.")] = 3,
    active_fraction: Annotated[
        Number, Option(help="Fraction of cells that other pathways keep active.")
    ] = None,
    method: Annotated[
        str, Option(metavar="exact|published", help="Corrected formulas, or the paper's.")
    ] = "exact",
) -> None:
    """The largest overlap, phase and capacity of pathways.

    Without a result, n is by default 1,000 and N_n 4,000.
    """
    from olfdata import pathways
    from olfdata.loaders import load

    prediction = pathways.predict(
        None if result is None else load(result, kind="result"),
        size=size,
        neighbourhood=neighbourhood,
        cells=cells,
        p=p,
        p0=p0,
        epsilon=epsilon,
        dimensions=dimensions,
        active_fraction=active_fraction,
        method=method,
    )
    output.show(prediction)


def plan(
    planning: Planning,
    output: Output,
    size: Size = None,
    neighbourhood: Neighbourhood = None,
    distance_um: Annotated[Number, Option(help="Distance between the two interneurons.")] = None,
    sharing: Sharing = None,
    radius_um: Radius = None,
    p: Fire = None,
    p0: Rest = None,
    epsilon: Annotated[float, Option(help="Error level: 0.01, 0.05 or 0.1.")] = 0.05,
) -> None:
    """How large a field settles whether two pathways interfere.

    Without a pilot, n is by default 1,800, N_n 3,500 and the distance 100 µm.
    """
    planning.answer(
        "pathways",
        output,
        size=size,
        neighbourhood=neighbourhood,
        distance_um=distance_um,
        sharing=sharing,
        radius_um=radius_um,
        p=p,
        p0=p0,
        epsilon=epsilon,
    )


COMMANDS = {
    "pathways": pathways,
    "simulate pathways": simulate,
    "predict pathways": predict,
    "plan pathways": plan,
}
