"""Everything that is estimated from one animal's responses, as plain arrays."""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from olfdata.core.arrays import Bools, Floats
from olfdata.core.errors import InputError
from olfdata.signals.trials.trial_tests import adjust_fdr
from olfdata.sparseness.estimators import cautions, common, grading
from olfdata.sparseness.estimators.common import Readings
from olfdata.sparseness.estimators.fraction import Fractions, Share, Tally, stimulus_fractions
from olfdata.sparseness.estimators.indices import (
    Indices,
    corrected_indices,
    measured_indices,
    noise_indices,
)
from olfdata.sparseness.estimators.noise import Table, critical_t
from olfdata.sparseness.estimators.response_tests.repeats import Battery, Tests
from olfdata.sparseness.estimators.response_tests.trials import OWN_TESTS, Trials, run_tests
from olfdata.sparseness.estimators.spread import Spread, spread_of
from olfdata.sparseness.estimators.unseen import Unseen, allow_for_unseen

_DETECTION_POWER = 0.9
_NEGLIGIBLE_SHARE = 0.05
_FALSE_DISCOVERIES = 0.02


class Settings(NamedTuple):
    """The options of `estimate` that apply to each animal."""

    test: str
    blank: str | None
    alpha: float
    unseen: bool
    level: float


class Signal(NamedTuple):
    """How responses compare with noise, in the units of the responses unless they are ratios."""

    noise_sd: float = math.nan
    signal_to_noise: float = math.nan
    detectable_response: float = math.nan
    common_signal: float = math.nan
    noise_correlation: float = math.nan


class Animal(NamedTuple):
    """One animal's estimates. Arrays along stimuli leave out the blank."""

    stimuli: list[str]
    mean_response: Floats
    repeats: int
    indices: Indices
    stimulus_fraction: Floats
    corrected: Indices | None = None
    noise_indices: tuple[float, float] = (math.nan, math.nan)
    fractions: Fractions = Fractions()
    inhibited: Share = Share()
    reliability: Share = Share()
    signal: Signal = Signal()
    unseen: Unseen = Unseen()
    spread: Spread = Spread()
    readings: tuple[grading.Graded, ...] = ()  # the best first


def analyse_animal(
    responses: xr.Dataset, settings: Settings, rng: np.random.Generator
) -> tuple[Animal, Callable[[Collection[str]], Animal]]:
    """Estimate the indices and the fractions that respond.

    Also returns a function that gives them for some of the stimuli, from the same tests.
    """
    trials, level = Trials.of(responses, settings.test), settings.level
    table = trials.table
    odours = table.labels != settings.blank
    repeated = settings.test != "calls" and table.repeats[odours].max(initial=0) > 1
    readings = _readings(trials, odours, settings.test) if repeated else Readings([table])
    best, own_test = readings.tables[0], settings.test in OWN_TESTS
    outcomes = run_tests(trials, readings.tables, settings.test, settings.alpha)
    if own_test and settings.blank is None:
        cautions.check_spans(trials.window_s, trials.baseline_s)
    unbounded = own_test and cautions.noise_unknown(table)
    doubt = [Share(upper=1)] * unbounded
    repeats = int(np.median(table.repeats[table.repeats > 0]))

    def of_stimuli(names: Collection[str]) -> Animal:
        chosen = np.array([label in names for label in table.labels])
        excited, inhibited = (
            _tallies([own[sign] for own in outcomes], chosen, ~odours, settings) for sign in (0, 1)
        )
        found = excited[0].fractions() if excited else Fractions()
        across = [tally.share(across_stimuli=True) for tally in excited[1:]] + doubt
        fractions = found._replace(
            corrected=found.corrected.spanning([tally.share() for tally in excited[1:]] + doubt),
            across_stimuli=found.across_stimuli.spanning(across),
        )
        first, *others = [tally.share() for tally in inhibited] or [Share()]
        return Animal(
            stimuli=list(table.labels[chosen]),
            mean_response=table.mean[chosen],
            repeats=repeats,
            indices=measured_indices(table.mean[chosen], level),
            stimulus_fraction=np.full(chosen.sum(), np.nan),
            corrected=_corrected(readings, chosen, level) if repeated else None,
            fractions=fractions,
            inhibited=first.spanning(others + doubt),
        )

    animal = of_stimuli(set(table.labels[odours]))
    if settings.test == "calls":
        animal = animal._replace(reliability=grading.reliability_of_calls(table, odours, level))
    if repeated:
        animal = animal._replace(
            noise_indices=noise_indices(table, table.mean - best.mean, odours, rng),
            reliability=grading.reliability(best, odours, level),
            signal=_signal(best, odours, settings)._replace(
                common_signal=readings.common_signal, noise_correlation=table.correlation
            ),
            readings=tuple(grading.graded(own, odours) for own in readings.tables),
        )
    if not math.isnan(animal.fractions.raw.value):
        animal = _with_calls(animal, trials, best, outcomes[0][0].main, settings)
    found = animal.fractions
    if unbounded or found.too_weak > _NEGLIGIBLE_SHARE * max(found.corrected.value, 0):
        cautions.warn_of_lower_limit(noise_unknown=unbounded)
    return animal, of_stimuli


def _readings(trials: Trials, odours: Bools, test: str) -> Readings:
    table = trials.table
    if test == "counts":
        return Readings([table])
    if common.has_floor(table.values):
        if trials.baseline_sd is not None:
            table = common.without_floor(table, trials.baseline_sd)
        elif test == "repeats" and trials.baseline_s is None:
            cautions.warn_of_floor()  # means less a baseline have no floor: these cells all respond
    return common.readings(table, ~odours)


def _corrected(readings: Readings, chosen: Bools, level: float) -> Indices:
    """Estimate from the first reading, with intervals that span all readings."""
    best, *others = readings.tables
    doubted = bool(others) and readings.common_signal > 0
    return corrected_indices(best, chosen, level, after_common_signal=doubted).spanning(
        [corrected_indices(table, chosen, level) for table in others]
    )


def _with_calls(
    animal: Animal, trials: Trials, table: Table, main: Tests, settings: Settings
) -> Animal:
    """Add what follows from which cells answer which stimuli."""
    odours, unseen = table.labels != settings.blank, Unseen()
    # For each (stimulus, cell), the share of tests passed; and passed with few false discoveries.
    if settings.test in OWN_TESTS:
        passed, calls = main.passed, main.passed * table.stands_out
    else:
        passed = calls = table.with_values(main.passed).mean
        if trials.p_values is not None:
            clear = adjust_fdr(trials.p_values) <= _FALSE_DISCOVERIES
            calls = table.with_values(main.passed * clear).mean
    if settings.unseen:
        unseen = allow_for_unseen(calls, odours, animal.fractions.corrected, settings.level)
    else:
        cautions.check_selection(passed[odours])
    chosen = odours[main.stimulus]
    blank = None if settings.blank is None else main.rows(~chosen)
    return animal._replace(
        stimulus_fraction=stimulus_fractions(main.rows(chosen), blank, len(odours))[odours],
        spread=spread_of(calls[odours], settings.level),
        unseen=unseen,
    )


def _tallies(
    readings: list[Battery | None], stimuli: Bools, is_blank: Bools, settings: Settings
) -> list[Tally]:
    """Count each reading's tests of these stimuli."""
    found: list[Tally] = []
    for tests in filter(None, readings):
        rows = tests.main.stimulus
        blank = None if settings.blank is None else tests.rows(is_blank[rows])
        if blank is not None and not (blank.main.passed == 0).any():
            if found:
                continue
            fault = "passes every test" if (blank.main.passed == 1).any() else "cannot be tested"
            raise InputError(
                f"The blank '{settings.blank}' {fault}, so it cannot measure false positives. It "
                "needs repeats or p-values in every animal. Check `blank=`, or drop it with "
                "`exclude=`."
            )
        found.append(Tally(tests.rows(stimuli[rows]), blank, settings.level))
    return found


def _signal(table: Table, odours: Bools, settings: Settings) -> Signal:
    """Describe a typical cell's noise, its clear responses, and the response usually detected."""
    sd, tested = table.error * np.sqrt(table.repeats), table.repeats > 1
    clear = table.stands_out & (sd > 0) & odours[:, np.newaxis]
    t = critical_t(table.resting.freedom, settings.alpha) + special.ndtri(_DETECTION_POWER)
    return Signal(
        float(np.median(sd[tested])),
        float(np.median(table.mean[clear] / sd[clear])) if clear.any() else math.nan,
        float(np.median((t * table.error)[tested])) if settings.test in OWN_TESTS else math.nan,
    )
