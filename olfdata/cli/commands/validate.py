"""The `validate` command."""

from typing import Annotated

from typer import Argument, Exit, Option

from olfdata.cli.options import Workers, worker_count
from olfdata.cli.output import Output
from olfdata.core.errors import InputError
from olfdata.core.topic.names import TOPICS


def validate(
    output: Output,
    topic: Annotated[
        str | None,
        Argument(
            help=f"{', '.join(TOPICS)}, recordings, controls, comparisons or spiking. Default: all."
        ),
    ] = None,
    full: Annotated[bool, Option("--full", help="Run 1,000 experiments for each case.")] = False,
    papers: Annotated[
        bool, Option("--papers", help="Recompute the papers' printed numbers instead.")
    ] = False,
    experiments: Annotated[int | None, Option(help="Run this many for each case.")] = None,
    case: Annotated[str | None, Option(help="Run only cases with this text in their name.")] = None,
    workers: Workers = None,
) -> None:
    """Measure bias, coverage and false positives by simulation.

    Exits with 1 if a target is missed.
    """
    from olfdata import validation

    if papers and (full or experiments or case):
        raise InputError("--papers simulates no cases. Leave out --full, --experiments and --case.")
    if papers:
        result = validation.check_papers(topic)
    else:
        result = validation.validate(
            topic,
            full=full,
            experiments=experiments,
            case=case,
            workers=worker_count(workers),
            seed=output.seed,
        )
    output.show(result)
    if not result["all_passed"]:
        raise Exit(1)


COMMANDS = {"validate": validate}
