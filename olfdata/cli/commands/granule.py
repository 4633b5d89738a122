"""The commands for the balance of mitral and granule cells."""

import math
from pathlib import Path
from typing import Annotated

from typer import Argument

from olfdata.cli.declared import Declared
from olfdata.cli.output import Output
from olfdata.pipeline.options.declaration import Group, Option
from olfdata.pipeline.options.shared import LEVEL


def _network(n_mitral: int, synapses: int, gain: float) -> list[Option]:
    return [
        Option("n_mitral", int, "Number of mitral cells, M.", default=n_mitral),
        Option("n_granule", int, "Number of granule cells, N.", default=10 * n_mitral),
        Option("synapses", int, "Synapses of each granule cell, K.", default=synapses),
        Option("gain", float, "Gain of the granule cells.", default=gain),
        Option("tau_s", float, "Their time constant in seconds, at a finite gain.", default=0.1),
        Option("input_fraction", float, "Chance that an odour reaches a mitral cell.", default=0.5),
    ]


_SIMULATED = [
    Option(
        "threshold",
        float,
        "Granule threshold, in unit inputs. Low is awake; --synapses silences all.",
        default=3.0,
    ),
    Option("n_trials", int, "Presentations of the odour.", default=40),
]
_PREDICTED = [
    Option(
        "fraction_responding",
        float,
        "In place of a result, the measured fraction with sustained excitation.",
    ),
    Option("n_recorded", int, "Number of cells behind --fraction-responding, for its interval."),
    Option(
        "threshold",
        float,
        "Granule threshold to test, in unit inputs.",
        default="fitted to the measurement, or without one a quarter of --synapses",
    ),
    Option("input_correlation", float, "Correlation of two similar odours.", default=0.7),
    Option(
        "criterion",
        float,
        "Share of its input that a cell must keep to count as responding.",
        default=0.5,
    ),
    Option(
        "input_course",
        Path,
        "How the input adapts: time_s from inhalation, and input.",
        metavar="TABLE",
    ),
    Option(
        "control", Path, "A result of 'olfdata granule' without inhibition.", metavar="RESULT.nc"
    ),
    LEVEL,
]


class Simulated(Declared):
    """The simulated bulb and its trials."""

    groups = (Group("Options", [*_network(60, 10, 1.0), *_SIMULATED]),)


class Predicted(Declared):
    """The modelled bulb, and what it is compared with."""

    groups = (Group("Options", [*_PREDICTED, *_network(200, 20, math.inf)]),)


def simulate(bulb: Simulated, output: Output) -> None:
    """Simulate mitral spikes from a rate model of the bulb, with inhalations."""
    from olfdata.granule import simulate_sniffs

    output.save_simulation(
        simulate_sniffs(**bulb.given, seed=output.seed),
        "granule {spikes} --inhalations {inhalations} --stimuli {stimuli}",
    )


def predict(
    bulb: Predicted,
    output: Output,
    result: Annotated[
        Path | None,
        Argument(metavar="[RESULT.nc]", help="A result of 'olfdata granule' or 'sparseness'."),
    ] = None,
) -> None:
    """Predict sparseness, transients and overlap removal by granule cells."""
    from olfdata import granule
    from olfdata.loaders import load

    options = dict(bulb.given)
    for name, kind in {"input_course": "table", "control": "result"}.items():
        if name in options:
            options[name] = load(options[name], kind=kind)
    measured = None if result is None else load(result, kind="result")
    output.show(granule.predict(measured, **options, seed=output.seed))


COMMANDS = {"simulate granule": simulate, "predict granule": predict}
