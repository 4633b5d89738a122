"""Two sets of responses, matched by stimulus and brought to a `Comparison`."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.arrays import Strings
from olfdata.core.checks import check_range
from olfdata.core.errors import InputError, counted, listing, suggestion, warn
from olfdata.core.kinds import source_of, times_of
from olfdata.core.labels import are_positions
from olfdata.core.patterns import zeroed
from olfdata.decorrelation.estimators.activity import Activity, activity_of
from olfdata.decorrelation.estimators.cautions import (
    check_baselines,
    check_centring,
    check_patterns,
    check_thresholding,
    check_values,
)
from olfdata.decorrelation.estimators.comparison import Comparison
from olfdata.decorrelation.estimators.jackknife import FEWEST_CELLS
from olfdata.decorrelation.estimators.recordings import Animal, Recording
from olfdata.tables.responses import (
    ResponsesLike,
    amplitudes_of,
    as_responses,
    find_stimulus,
    split_animals,
    warn_of_concentrations,
)

Span = tuple[float, float]


@dataclass(frozen=True)
class Matched:
    """Inputs and outputs over their common stimuli; `course` is the outputs in time, if given."""

    stimuli: Strings
    inputs: Recording
    outputs: Recording
    course: Recording | None
    comparison: Comparison
    active_is_given: bool
    preparation: str

    @property
    def attrs(self) -> dict[str, str]:
        """What a result should record of how the responses were obtained."""
        return {"preparation": self.preparation} if self.preparation else {}

    def check_active(self) -> bool:
        """Tell whether a model has an active fraction to work from, and warn of doubts."""
        return check_thresholding(self.comparison, None if self.active_is_given else self.outputs)


def match(
    inputs: ResponsesLike,
    outputs: "ResponsesLike | None",
    *,
    paired: bool = False,
    before_s: Span | None = None,
    after_s: Span | None = None,
    fraction_active: float | None = None,
    blank: str | None = None,
    n_output_cells: int | Sequence[int] | None = None,
    level: float = 0.95,
) -> Matched:
    """Measure both layers, and warn of whatever limits their comparison."""
    first = as_responses(inputs)
    second = first if outputs is None else _spelled_like(first, as_responses(outputs))
    if outputs is None and "time" not in first["response"].dims:
        raise InputError(
            f"{source_of(first)} has no time courses in which to compare early with late. Give "
            "the outputs as well."
        )
    paired = paired or outputs is None
    if outputs is not None:
        _check_named(first, second)
    for responses in (first, second):
        warn_of_concentrations(responses)
    blank = None if blank is None else _find_blank(first, second, blank)
    names, alone = _common_stimuli(first, second, blank)
    parts = [_animals(responses, names, blank) for responses in (first, second)]
    if paired:
        parts[1] = _in_step(*parts)
    early, late = (_recording(animals, names) for animals in parts)
    if n_output_cells is not None:
        late = late.among(n_output_cells)
        if paired and len(late.animals) == 1:  # the same cells, so the same ones lack an ROI
            early = early.among(n_output_cells)
    sides = _averaged(early, before_s, "before_s"), _averaged(late, after_s, "after_s")
    before, after, weak = sides[0].layer(), sides[1].layer(), sides[1].layer_if_weak()
    if fraction_active is None:
        activity = activity_of(sides[1], after, weak, level)
    else:
        check_range("fraction_active", fraction_active, 1e-6, 1)
        activity = Activity(fraction_active)
    missed = 0.0 if weak is None else zeroed(weak.correlation - after.correlation)
    comparison = Comparison(before, after, paired, activity, missed)
    check_patterns(comparison, names, alone, min(side.n_cells for side in sides))
    check_baselines(comparison, *sides)
    for side, recording, whole in zip(("inputs", "outputs"), sides, (first, second), strict=True):
        check_values(side, recording)
        if "time" not in whole.dims:
            check_centring(side, whole.variables["response"].values)
    course = None if late.times_s is None else late
    given = fraction_active is not None
    steps = [_preparation(first, second), *_corrections(*sides, blank), _drift(comparison)]
    return Matched(names, *sides, course, comparison, given, " ".join(filter(None, steps)))


def as_amplitudes(data: ResponsesLike) -> xr.Dataset:
    """Refuse time courses, for a caller that has no spans over which `match` could average them."""
    responses = as_responses(data)
    amplitudes_of(responses)
    return responses


def _stimuli_of(responses: xr.Dataset) -> list[str]:
    return list(pd.unique(responses["stimulus"].values))


def _spelled_like(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    """Respell the second's stimuli that differ from one of the first's only in case or spaces."""
    spelling = {}
    for name in set(_stimuli_of(second)) - set(_stimuli_of(first)):
        with suppress(InputError):  # none is like it, or several are
            if find_stimulus(second, other := find_stimulus(first, name)) == name:
                spelling[name] = other
    if not spelling:
        return second
    labels = [spelling.get(name, name) for name in second["stimulus"].values]
    return second.assign_coords(stimulus=("trial", labels))


def _find_blank(first: xr.Dataset, second: xr.Dataset, name: str) -> str:
    for responses in (first, second):
        with suppress(InputError):
            return find_stimulus(responses, name)
    offer = suggestion(name, _stimuli_of(first) + _stimuli_of(second))
    raise InputError(f"Neither inputs nor outputs have the blank '{name}'. {offer}")


def _common_stimuli(
    first: xr.Dataset, second: xr.Dataset, blank: str | None
) -> tuple[Strings, list[str]]:
    """Return the stimuli that both have, and those that only one has."""
    before, after = ([n for n in _stimuli_of(own) if n != blank] for own in (first, second))
    common = [name for name in before if name in after]
    if len(common) < 2:
        raise InputError(
            f"Inputs and outputs need two stimuli in common. The inputs have {listing(before, 4)}; "
            f"the outputs have {listing(after, 4)}. Give them the same names."
        )
    return np.array(common, dtype=str), [name for name in before + after if name not in common]


def _check_named(first: xr.Dataset, second: xr.Dataset) -> None:
    """Point out stimuli that have only the numbers which rows without names are given."""
    before, after = _stimuli_of(first), _stimuli_of(second)
    if not (are_positions(before) and are_positions(after)):
        return
    remedy = (
        "Name them in both, with a column or coordinate 'stimulus'; on the command line, give "
        "--stimuli a table with that column for each file."
    )
    if len(before) != len(after):
        raise InputError(
            f"The inputs have {counted(len(before), 'unnamed stimulus', 'unnamed stimuli')} and "
            f"the outputs {len(after)}, so they cannot be matched. {remedy}"
        )
    warn(
        "The stimuli are only numbered, so inputs and outputs were matched by position. If their "
        f"order differs, the result is wrong. {remedy}"
    )


def _animals(responses: xr.Dataset, names: Strings, blank: str | None) -> dict[str, xr.Dataset]:
    wanted = np.isin(responses["stimulus"].values, names) | (responses["stimulus"].values == blank)
    animals = split_animals(responses if wanted.all() else responses.isel(trial=wanted))
    for name, part in animals.items():
        if part.sizes["cell"] < FEWEST_CELLS:
            raise InputError(
                f"A pattern needs at least {FEWEST_CELLS} cells, but {source_of(responses)} has "
                f"{part.sizes['cell']}{name and f' for animal {name}'}. If cells are in rows, say "
                "so with `cells_in_rows=`."
            )
    return animals


def _in_step(first: dict[str, xr.Dataset], second: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Put the second side's animals, or else its cells, in the order of the first's."""
    several = max(len(first), len(second)) > 1
    before, after = (
        list(side) if several else next(iter(side.values()))["cell"].values.tolist()
        for side in (first, second)
    )
    if set(before) != set(after):
        raise InputError(
            f"`paired=` needs the same {'animals' if several else 'cells'} in inputs and outputs, "
            f"but only one has {listing(sorted(map(str, set(before) ^ set(after))))}."
        )
    if several:
        return {name: second[name] for name in first}
    return second if before == after else {n: part.sel(cell=before) for n, part in second.items()}


def _recording(animals: dict[str, xr.Dataset], names: Strings) -> Recording:
    parts, index = list(animals.values()), pd.Index(names)
    timed = "time" in parts[0]["response"].dims
    times = times_of(parts[0], "Comparing time courses") if timed else None
    found = []
    for part in parts:
        values, codes = part["response"].values, index.get_indexer(part["stimulus"].values)
        blank = codes < 0  # the only other stimulus that was kept
        found.append(Animal(values[~blank], codes[~blank], values[blank] if blank.any() else None))
    return Recording(found, len(names), times)


def _averaged(recording: Recording, span: Span | None, option: str) -> Recording:
    times, side = recording.times_s, "inputs" if option == "before_s" else "outputs"
    if times is None:
        if span is not None:
            raise InputError(f"`{option}=` needs time courses, and the {side} have none.")
        return recording
    extent = f"time courses from {times[0]:g} to {times[-1]:g} s"
    if span is None:
        raise InputError(f"The {side} are {extent}. Give the span to average with `{option}=`.")
    check_range(option, span)
    inside = (times >= span[0] - 1e-9) & (times < span[1] - 1e-9)
    if not inside.any():
        raise InputError(f"`{option}=` holds no time point of the {extent}.")
    return recording.during(inside)


def _corrections(inputs: Recording, outputs: Recording, blank: str | None) -> list[str]:
    """Say what was done with the blank and with cells that have no ROI."""
    sides = {"inputs": inputs, "outputs": outputs}
    blanked = [n for n, side in sides.items() if any(own.blank is not None for own in side.animals)]
    totals = " + ".join(f"{own.n_cells + own.n_silent:,}" for own in outputs.animals)
    return [
        f"In the {' and '.join(blanked)}, each round's blank ('{blank}') was subtracted, and "
        "patterns were multiplied only across rounds." * bool(blanked),
        f"Of {totals} output cells, those without an ROI were taken as silent."
        * any(own.n_silent for own in outputs.animals),
    ]


def _drift(comparison: Comparison) -> str:
    layers = {"inputs": comparison.inputs, "outputs": comparison.outputs}
    drifting = " and ".join(name for name, layer in layers.items() if layer.drift.any())
    return drifting and (
        f"The {drifting} drifted between trials, and intervals allow for the likeness that this "
        "may add to their patterns."
    )


def _preparation(first: xr.Dataset, second: xr.Dataset) -> str:
    before, after = (str(side.attrs.get("preparation", "")) for side in (first, second))
    if before == after:
        return before
    return " ".join(f"{n}: {text}" for n, text in (("Inputs", before), ("Outputs", after)) if text)
