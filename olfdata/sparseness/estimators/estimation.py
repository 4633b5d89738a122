"""Lifetime and population sparseness and the fraction responding, labelled and over animals."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.checks import check_range
from olfdata.core.errors import InputError
from olfdata.core.intervals import assemble
from olfdata.core.kinds import source_of
from olfdata.core.results import recorded
from olfdata.sparseness.estimators import cautions, concentrations
from olfdata.sparseness.estimators.animal import Animal, Settings, analyse_animal
from olfdata.sparseness.estimators.fraction import population_fraction
from olfdata.sparseness.estimators.layout import (
    Layout,
    Variables,
    bounded,
    by_concentration,
    fraction_variables,
    labelled,
    signal_variables,
    size_variables,
)
from olfdata.sparseness.estimators.response_tests.repeats import LENIENT_ALPHA
from olfdata.sparseness.estimators.response_tests.trials import choose_test
from olfdata.sparseness.models.presets import network_of
from olfdata.sparseness.models.theory import implied_threshold
from olfdata.tables.responses import (
    ResponsesLike,
    as_responses,
    cell_names,
    find_stimulus,
    split_animals,
)


@recorded
def estimate(
    responses: ResponsesLike,
    *,
    blank: str | None = None,
    alpha: float = 0.01,
    unseen: bool = False,
    stimuli: Sequence[str] | None = None,
    exclude: Sequence[str] | None = None,
    preset: str | None = None,
    n_inputs: int | None = None,
    connectivity: float | None = None,
    activity: float | None = None,
    level: float = 0.95,
    seed: int | None = None,
    invert: bool = False,
) -> xr.Dataset:
    """Measure how sparse a code is.

    Two opposite things go by that name. The indices `lifetime` and `population` are near 1 for a
    sparse code; `fraction_responding` is near 0.

    Parameters
    ----------
    responses
        Baseline-subtracted responses (trial, cell), with or without `p_value`; or a table of 0
        and 1. With an `animal` for each trial, animals are the units of the intervals. With
        a `concentration` for each trial, results are also given for each. Peak amplitudes need each
        trial's noise as `baseline_std`.
    blank
        A stimulus without odour. Its share of passed tests measures the false positives, and it
        is left out of everything else.
    alpha
        The level of each test, at most 0.1.
    unseen
        Also allow for cells that never fired, as extracellular recordings miss them.
    stimuli, exclude
        Stimuli to select and order; stimuli or cells to drop.
    preset, n_inputs, connectivity, activity
        A network, "locust" or "fly" or all three numbers, for which to find the threshold that
        the fraction responding implies, with any unseen cells. Numbers replace a preset's.
    level
        Confidence level of the intervals.
    seed
        Seeds the indices of noise alone, and nothing else; drawn and recorded if not given.
    invert
        Reverse the sign of the responses, for an indicator that dims with activity.

    Returns
    -------
    xarray.Dataset
        `lifetime` (cell), `population` (stimulus), `mean_lifetime` and `mean_population`. Where
        there are repeats, each is also `…_corrected` for noise, and the means of noise alone are
        `…_noise`. `fraction_responding_raw`, the share of tests passed; `fraction_responding`,
        corrected for `false_positive_rate`, whose interval is for these stimuli;
        `fraction_responding_across_stimuli`, whose interval is for others like them;
        `fraction_missed`, which may respond and fail the test;
        `fraction_inhibited`; `fraction_above` (size), with a mean response of at least each size;
        and `reliability`. These are NaN with neither p-values nor repeats. Where asked for,
        `fraction_responding_with_unseen` and `threshold` (active inputs), which are NaN where
        only their intervals are determined. With several animals, `…_by_animal`; with several
        concentrations, `…_by_concentration`.
    """
    check_range("alpha", alpha, 1e-12, LENIENT_ALPHA)
    network = _network(preset, n_inputs, connectivity, activity)
    responses, blank = _select(responses, blank, stimuli, exclude)
    cautions.check_controls(_odours(responses, blank), "name it with `blank=`, or use `exclude=`")
    levels = {}
    if concentrations.is_series(responses, blank):
        responses = concentrations.named_apart(responses, blank)
        levels = concentrations.stimuli_by_level(responses, blank)
    if "concentration" in responses:
        responses = responses.drop_vars("concentration")
    settings = Settings(choose_test(responses), blank, alpha, unseen, level)
    if invert:
        responses = _inverted(responses, settings.test)
    response = responses.variables["response"]
    cautions.check_sign(response.values, inverted=invert)
    parts, rng = _split(responses, blank), np.random.default_rng(seed)
    labels, units = _odours(responses, blank), response.attrs.get("units", "")
    analysed = [analyse_animal(part, settings, rng) for part in parts.values()]
    layout = Layout([animal for animal, _ in analysed], labels, level)
    variables = _estimates(layout, unseen)
    variables |= signal_variables(layout, units)
    if network:
        variables |= _threshold(variables, network, level)
    cells = cell_names({name: part.variables["cell"].values for name, part in parts.items()})
    coords: dict[str, Any] = {"cell": cells, "stimulus": np.array(labels, dtype=str)}
    coords |= {"animal": np.array(list(parts))} if len(parts) > 1 else {}
    for curves, axis in (
        size_variables(layout, units),
        _by_concentration(analysed, levels, level),
    ):
        variables, coords = variables | curves, coords | axis
    attrs = {"test": settings.test, **network} | ({} if blank is None else {"blank": blank})
    attrs |= {name: text for name, text in responses.attrs.items() if name == "preparation"}
    return assemble(variables, coords, attrs)


def _select(
    data: ResponsesLike,
    blank: str | None,
    stimuli: Sequence[str] | None,
    exclude: Sequence[str] | None,
) -> tuple[xr.Dataset, str | None]:
    """Apply the selection, which always keeps the blank."""
    responses = as_responses(data, exclude=exclude)
    blank = None if blank is None else find_stimulus(responses, blank)
    if stimuli is not None and len(stimuli):
        names = [stimuli] if isinstance(stimuli, str) else stimuli
        chosen = [find_stimulus(responses, name) for name in names]
        missing = [blank] if blank is not None and blank not in chosen else []
        responses = as_responses(responses, stimuli=chosen + missing)
    return responses, blank


def _inverted(responses: xr.Dataset, test: str) -> xr.Dataset:
    if test in ("calls", "counts"):
        kind = "calls of 0 and 1" if test == "calls" else "spike counts"
        raise InputError(
            f"`invert=` is for indicators that dim with activity, and {source_of(responses)} holds "
            f"{kind}. Leave it out."
        )
    return responses.assign(response=responses["response"].copy(data=-responses["response"].values))


def _split(responses: xr.Dataset, blank: str | None) -> dict[str, xr.Dataset]:
    parts = split_animals(responses)
    for name, part in parts.items():
        own = part.variables
        if np.isnan(own["response"].values[own["stimulus"].values != blank]).all():
            where = source_of(responses) + (f", animal '{name}'," if name else "")
            raise InputError(
                f"{where} has no measured response{'' if blank is None else ' but the blank'}. "
                "Check the file, and what `stimuli=` and `exclude=` leave of it."
            )
    return parts


def _estimates(layout: Layout, unseen: bool) -> Variables:
    """Label the indices and the fractions."""
    variables = layout.indices("", "", lambda animal: animal.indices)
    if any(animal.corrected for animal in layout.animals):
        variables |= layout.indices("_corrected", ", corrected for noise", lambda a: a.corrected)
    return variables | fraction_variables(layout, unseen)


def _by_concentration(
    analysed: list[tuple[Animal, Callable[[Collection[str]], Animal]]],
    stimuli: dict[float, list[str]],
    level: float,
) -> tuple[Variables, Variables]:
    """Estimate for each concentration's stimuli. Returns variables and their coordinate."""
    if not stimuli:
        return {}, {}
    found, cells = [], []
    for names in stimuli.values():
        animals = [part(names) for whole, part in analysed if set(names) & set(whole.stimuli)]
        found.append(_estimates(Layout(animals, names, level), unseen=False))
        cells.append(sum(np.isfinite(a.mean_response).any(axis=0).sum() for a in animals))
    axis = labelled(list(stimuli), "concentration", dims="concentration")
    return by_concentration(found, cells), {"concentration": axis}


def _odours(responses: xr.Dataset, blank: str | None) -> list[str]:
    return [name for name in pd.unique(responses.variables["stimulus"].values) if name != blank]


def _network(
    preset: str | None, n_inputs: int | None, connectivity: float | None, activity: float | None
) -> dict[str, float]:
    given = {"n_inputs": n_inputs, "connectivity": connectivity, "activity": activity}
    lacking = [f"`{name}=`" for name, value in given.items() if value is None]
    if preset is None and len(lacking) == len(given):
        return {}
    if preset is None and lacking:
        raise InputError(f"A threshold also needs {' and '.join(lacking)}, or a `preset=`.")
    network = network_of(preset or "locust", **given)
    return {name: getattr(network, name) for name in given}


def _threshold(variables: Variables, network: dict[str, float], level: float) -> Variables:
    name = population_fraction(variables)
    fraction = np.append(variables[name], variables[f"{name}_ci"])
    known, thresholds = ~np.isnan(fraction), np.full(3, np.nan)
    thresholds[known] = implied_threshold(
        network["n_inputs"], network["connectivity"], network["activity"], fraction[known]
    )
    method = "that of the fraction responding, through the binomial tail"
    ordered = thresholds[[0, 2, 1]]  # the highest fraction needs the lowest threshold
    return bounded("threshold", ordered, "implied threshold", level, method, units="active inputs")
