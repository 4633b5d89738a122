"""From responses to mixture series: which trial has which ratio, and each ratio's mean pattern."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.arrays import Floats, Ints, Strings
from olfdata.core.checks import check_range
from olfdata.core.errors import InputError, counted, listing, warn
from olfdata.core.kinds import source_of
from olfdata.core.labels import are_positions, as_labels
from olfdata.tables.padding import check_padding
from olfdata.tables.ratios import as_ratios, parse_ratios
from olfdata.tables.responses import (
    ResponsesLike,
    amplitudes_of,
    as_responses,
    missing_places,
    split_animals,
)

_HIGHEST_DILUTION = 10.0


@dataclass(frozen=True)
class Series:
    """One animal's mixture series.

    Attributes
    ----------
    ratios, stimuli
        The rising ratios in percent, and the name of each one's stimulus.
    trials, step
        Responses (trial, cell) in the order of presentation, NaN where not measured, and each
        trial's place in `ratios`.
    means, counts
        The mean of each (ratio, cell), and the number of trials in it, which is never zero.
    """

    ratios: Floats
    stimuli: Strings
    cells: Strings
    trials: Floats
    step: Ints
    means: Floats
    counts: Floats

    @property
    def repeats(self) -> Ints:
        """The number of trials at each ratio."""
        return np.bincount(self.step)

    @property
    def mean_order(self) -> Floats:
        """When each ratio was presented on average, from -1 (first trial) to 1 (last)."""
        order = np.linspace(-1, 1, len(self.step))
        return np.asarray(np.bincount(self.step, order) / self.repeats)

    @property
    def is_in_blocks(self) -> bool:
        """Whether a trial's ratio explains most of the variance in when it was presented."""
        return bool(
            np.var(self.mean_order[self.step]) > np.linspace(-1, 1, len(self.step)).var() / 2
        )

    @classmethod
    def of(
        cls,
        trials: Floats,
        step: Ints,
        ratios: Floats,
        stimuli: Strings | None = None,
        cells: Strings | None = None,
    ) -> "Series":
        """Average trials (trial, cell) in which every cell was measured at every ratio."""
        member = (step == np.arange(len(ratios))[:, np.newaxis]).astype(float)
        trials, measured = np.ascontiguousarray(trials), ~np.isnan(trials)
        counts = member @ measured
        means = member @ np.where(measured, trials, 0) / counts
        stimuli = ratios.astype(str) if stimuli is None else stimuli
        cells = np.arange(trials.shape[1]).astype(str) if cells is None else cells
        return cls(ratios, stimuli, cells, trials, step, means, counts)


def as_series(
    data: ResponsesLike,
    ratios: Sequence[float] | None = None,
    stimuli: Sequence[str] | None = None,
    exclude: Sequence[str] | None = None,
) -> dict[str, Series]:
    """Arrange responses by ratio, for each animal; under "" where no animal is named."""
    responses = as_responses(data, exclude=exclude)
    amplitudes_of(responses)  # refuses time courses
    # Choosing stimuli sorts the trials by them.
    responses = responses.assign_coords(presented=("trial", _order_of_presentation(responses)))
    responses = responses if stimuli is None else as_responses(responses, stimuli=stimuli)
    source = source_of(responses)
    ratio = _trial_ratios(responses, ratios, ordered=stimuli is not None and len(stimuli) > 0)
    known = ~np.isnan(ratio)
    responses = responses.assign_coords(ratio=("trial", ratio))
    responses = responses if known.all() else responses.isel(trial=known)
    levels = as_ratios(np.unique(ratio[known]), source)
    if levels[-1] <= _HIGHEST_DILUTION:
        _warn_of_spacing(
            f"The ratios of {source} reach only {levels[-1]:g}%, as dilutions would.",
            "For a series of equal logarithmic steps, give evenly spaced `ratios=`.",
        )
    return {
        animal: _arrange(part, levels, f"{source}, animal '{animal}'" if animal else source)
        for animal, part in split_animals(responses).items()
    }


def _names(responses: xr.Dataset) -> np.ndarray:
    return responses.variables["stimulus"].values


def _warn_of_spacing(doubt: str, remedy: str) -> None:
    warn(
        f"{doubt} The index needs only their order, but the null takes responses as linear in the "
        f"ratio, so a wrong spacing can make the p-value too small. {remedy}"
    )


def _order_of_presentation(responses: xr.Dataset) -> Ints:
    """Rank trials by their onsets, or else by their numbers, or else by their place."""
    for name in ("onset_s", "trial"):
        values = responses[name].values if name in responses.coords else np.empty(0)
        if values.dtype.kind in "iuf" and len(np.unique(values)) == responses.sizes["trial"]:
            return np.asarray(values.argsort().argsort())
    return np.arange(responses.sizes["trial"])


def _trial_ratios(responses: xr.Dataset, given: Sequence[float] | None, ordered: bool) -> Floats:
    """Return each trial's ratio, or NaN for a trial that is not part of the series."""
    code, names = pd.factorize(_names(responses))
    stated = _stated_ratios(responses)
    if given is None:
        if stated is None:
            return _assumed_ratios(responses, ordered)
        _check_one_series(responses, stated)
        return stated
    wanted = parse_ratios(given)
    check_range("ratios", wanted, 0, 100)
    if stated is not None and not ordered:
        absent = np.setdiff1d(wanted, stated)
        if not len(absent):
            chosen = np.isin(stated, wanted)
            _check_one_series(responses.isel(trial=chosen), stated[chosen])
            return np.where(chosen, stated, np.nan)
        if "ratio" in responses.coords:
            return _respaced(responses, stated, wanted, absent[0])
    if len(wanted) != len(names):
        raise InputError(
            f"`ratios=` has {len(wanted)} values for {len(names)} stimuli ({listing(names)}). "
            "Give one for each, or choose the stimuli of the series, in order, with `stimuli=`."
        )
    # Each trial repeats the last stimulus, takes the next one, or starts a new round.
    in_rounds = np.all(np.isin(np.diff(code), (0, 1)) | (code[1:] == 0))
    if not (ordered or in_rounds):
        raise InputError(
            f"The stimuli of {source_of(responses)} come in no fixed order, so `ratios=` cannot "
            "be matched to them. Name them in the order of the ratios, with `stimuli=`."
        )
    _check_given(responses, stated, wanted[code], shared=len(np.unique(wanted)) < len(wanted))
    return np.asarray(wanted[code])


def _respaced(responses: xr.Dataset, stated: Floats, wanted: Floats, absent: float) -> Floats:
    """Give a series of dilutions, from the weakest on, the ratios at which to place them."""
    levels, place = np.unique(stated, return_inverse=True)
    if not (levels[-1] <= _HIGHEST_DILUTION and len(levels) == len(wanted)):
        raise InputError(
            f"{source_of(responses)} has ratios of its own, and none is {absent:g}%. Leave out "
            "`ratios=`, or name the stimulus of each ratio with `stimuli=`. To space dilutions "
            f"evenly, give one ratio for each of the {len(levels)}."
        )
    _check_one_series(responses, stated)
    return np.asarray(wanted[place])


def _check_given(responses: xr.Dataset, stated: Floats | None, used: Floats, shared: bool) -> None:
    """Warn of ratios that contradict the data's own, or that several named stimuli have `shared`.

    Ratios that count the other odour are no contradiction, and unnamed rows are meant to share.
    """
    names, faults = _names(responses), []
    if shared and not are_positions(names):
        faults.append("gives several stimuli the same ratio, so they count as repeats of one")
    if stated is not None:
        known = ~np.isnan(stated)
        differs = known & ~np.isclose(stated, used)
        if differs.any() and not np.allclose(stated[known], 100 - used[known]):
            first = np.argmax(differs)
            faults.append(
                f"overrides those of {source_of(responses)}: the stimulus '{names[first]}' is "
                f"taken as {used[first]:g}% and not {stated[first]:g}%"
            )
    if faults:
        warn(
            f"`ratios=` {', and '.join(faults)}. A misplaced pattern can hide a boundary or make "
            "one. Check their order, or leave out `ratios=`."
        )


def _stated_ratios(responses: xr.Dataset) -> Floats | None:
    """Return the ratios that the data hold, as a column or as the names of the stimuli."""
    if "ratio" in responses.coords:
        return np.array(
            np.broadcast_to(responses.variables["ratio"], responses.sizes["trial"]), float
        )
    names = _names(responses)
    try:
        ratios = parse_ratios(names)
    except InputError:
        return None
    # Bare numbers could be valve or trial numbers, unless they run from 0 to 100.
    marked = all(set(name) & set("%:/") for name in names)
    spans = {0.0, 100.0} <= set(ratios) and not are_positions(names)
    return ratios if marked or spans else None


def _assumed_ratios(responses: xr.Dataset, ordered: bool) -> Floats:
    code, names = pd.factorize(_names(responses))
    if not (ordered or are_positions(_names(responses))):
        raise InputError(
            f"{source_of(responses)} gives no ratios for its stimuli ({listing(names, 5)}). "
            "Add a column 'ratio', or choose the stimuli in order with `stimuli=` and give their "
            "`ratios=`."
        )
    _warn_of_spacing(
        "No ratios were given, so the stimuli are taken as evenly spaced from 0 to 100%.",
        "Give `ratios=`.",
    )
    return np.asarray(np.linspace(0, 100, len(names))[code])


def _check_one_series(responses: xr.Dataset, ratios: Floats) -> None:
    """Refuse two stimuli of one ratio, which would average two series; report those of none."""
    names, unknown = _names(responses), np.isnan(ratios)
    for ratio in np.unique(ratios[~unknown]):
        if len(sharing := np.unique(names[ratios == ratio])) > 1:
            raise InputError(
                f"In {source_of(responses)}, the stimuli {listing(sharing)} all have the ratio "
                f"{ratio:g}%. Choose those of one series with `stimuli=` or `exclude=`."
            )
    if unknown.any():
        warn(
            f"Left out {counted(unknown.sum(), 'trial')} with no ratio: "
            f"{listing(pd.unique(names[unknown]))}."
        )


def _arrange(responses: xr.Dataset, ratios: Floats, source: str) -> Series:
    trials = responses.variables["response"].values
    order = responses.variables["presented"].values.argsort()
    measured = order[~np.isnan(trials).all(axis=1)[order]]
    trials, names = trials[measured], _names(responses)[measured]
    step = np.searchsorted(ratios, responses.variables["ratio"].values[measured])
    member = (step == np.arange(len(ratios))[:, np.newaxis]).astype(float)
    if len(absent := ratios[~member.any(axis=1)]):
        raise InputError(
            f"{source} has no response at the ratio {absent[0]:g}%. Choose the ratios that were "
            "measured throughout with `ratios=`."
        )
    counts = member @ ~np.isnan(trials)
    complete = counts.all(axis=0)
    cells = as_labels(responses.variables["cell"].values)
    if not complete.any():
        raise InputError(
            f"{source} has no cell that was measured at every ratio, so its patterns cannot be "
            f"compared. {missing_places(responses)} Choose fewer ratios with `ratios=`, or label "
            "the animals."
        )
    if not complete.all():
        lacking = ", ".join(f"{ratio:g}" for ratio in ratios[~counts.all(axis=1)])
        warn(
            f"{source}: {(~complete).sum()} of {len(cells)} cells were not measured at every ratio "
            f"and are left out: {listing(cells[~complete])}. The gaps are at {lacking}%. "
            "If those are the cells that change, the index and the sharpness are too low."
        )
    check_padding(trials[:, complete], step, "they make a false boundary, with too small a p-value")
    stimuli = as_labels(names[member.argmax(axis=1)])
    return Series.of(trials[:, complete], step, ratios, stimuli, cells[complete])
