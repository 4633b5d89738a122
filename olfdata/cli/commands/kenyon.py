"""The commands of the Kenyon-cell model."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from olfdata.cli.options import Level, Output, Reading


@dataclass
class Model:
    """The network's parameters."""

    preset: Annotated[
        str | None,
        Option(metavar="locust|fly", help="Supplies what is not given (default: locust)."),
    ] = None
    n_inputs: Annotated[int | None, Option(help="Number of inputs, N.")] = None
    connectivity: Annotated[float | None, Option(help="Probability of a synapse, c.")] = None
    activity: Annotated[float | None, Option(help="Probability that an input is active, p.")] = None
    threshold: Annotated[float | None, Option(help="Summed input at which a cell fires.")] = None
    gain_control: Annotated[
        float | None,
        Option(metavar="FRACTION", help="Adapt the threshold so that at most this many respond."),
    ] = None


Wiring = Annotated[
    Path | None, Option(metavar="FILE", help="A connectome: an edge list or a matrix (post, pre).")
]
StandardError = Annotated[float | None, Option(help="Standard error of the value of that name.")]


def predict(
    model: Model,
    reading: Reading,
    output: Output,
    responses: Annotated[
        Path | None,
        Argument(help='The result.nc of "olfdata sparseness", or a table of responses.'),
    ] = None,
    wiring: Wiring = None,
    pairs: Annotated[
        Path | None, Option(metavar="TABLE", help="Paired recordings, with a column 'connected'.")
    ] = None,
    fraction_responding: Annotated[
        float | None, Option(help="A measured fraction responding, in place of a file.")
    ] = None,
    n_stimuli: Annotated[int | None, Option(help="How many stimuli it was measured for.")] = None,
    fraction_responding_sd: StandardError = None,
    n_inputs_sd: StandardError = None,
    connectivity_sd: StandardError = None,
    activity_sd: StandardError = None,
    threshold_sd: StandardError = None,
    shuffles: Annotated[int, Option(help="Shuffles against which to test a connectome.")] = 999,
    level: Level = 0.95,
) -> None:
    """Predict Kenyon cells' inputs and sparseness; test a connectome or a measured fraction."""
    from olfdata import sparseness

    reader = reading.reader
    result = sparseness.predict(
        None if responses is None else reader.load(responses),
        None if wiring is None else reader.load(wiring, kind="connectivity"),
        None if pairs is None else reader.load_companion(pairs, kind="table"),
        **dataclasses.asdict(model),
        fraction_responding=fraction_responding,
        n_stimuli=n_stimuli,
        fraction_responding_sd=fraction_responding_sd,
        n_inputs_sd=n_inputs_sd,
        connectivity_sd=connectivity_sd,
        activity_sd=activity_sd,
        threshold_sd=threshold_sd,
        shuffles=shuffles,
        level=level,
        seed=output.seed,
    )
    output.show(result)


def simulate(
    model: Model,
    reading: Reading,
    output: Output,
    wiring: Wiring = None,
    patterns: Annotated[
        Path | None, Option(metavar="TABLE", help="Measured responses of the inputs.")
    ] = None,
    n_cells: Annotated[int | None, Option(help="Number of Kenyon cells.")] = None,
    n_stimuli: Annotated[int | None, Option(help="Random input states (default: 50).")] = None,
    weight_cv: Annotated[float, Option(help="SD over mean of the synaptic weights.")] = 0.0,
) -> None:
    """Simulate a whole Kenyon-cell network, with random or measured wiring and inputs."""
    from olfdata.sparseness import simulate_network

    reader = reading.reader
    simulation = simulate_network(
        None if wiring is None else reader.load(wiring, kind="connectivity"),
        None if patterns is None else reader.load_companion(patterns),
        **dataclasses.asdict(model),
        n_cells=n_cells,
        n_stimuli=n_stimuli,
        weight_cv=weight_cv,
        seed=output.seed,
    )
    output.save_simulation(simulation, "sparseness {responses}")


COMMANDS = {"predict kenyon": predict, "simulate kenyon": simulate}
