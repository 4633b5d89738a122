"""Which inputs of a connectome, and which recorded odours, measured patterns cover."""

import numpy as np
import xarray as xr

from olfdata.core.arrays import Floats
from olfdata.core.errors import InputError, counted, listing, warn
from olfdata.core.intervals import quantity
from olfdata.core.labels import are_positions, as_labels, warn_if_shuffled
from olfdata.sparseness.models.inputs import linked_means
from olfdata.sparseness.models.names import Pairs, dead_ends, links, name_pairs
from olfdata.tables.schemas import TableLike

_LEAST_MEASURED = 4


def checked_pairs(
    names: "TableLike | None",
    means: xr.DataArray,
    weights: xr.DataArray,
    recording: xr.DataArray | None,
) -> Pairs:
    """Read the table of names, and point out rows that lead nowhere."""
    odours, receptors = (as_labels(means[dim].values).tolist() for dim in means.dims)
    inputs = as_labels(weights["pre"].values).tolist()
    recorded_odours = [] if recording is None else recording["stimulus"].values.tolist()
    pairs = name_pairs(names, receptors + odours, inputs + recorded_odours)
    lost = dead_ends(receptors, inputs, pairs)
    lost += dead_ends(odours, recorded_odours, pairs) if recorded_odours else []
    if lost:
        warn(
            f"The table of names leads to {listing(lost)}, which the wiring or the responses do "
            "not have, so what those rows pair counts as unmeasured. Check their spelling."
        )
    return pairs


def on_wiring(
    means: xr.DataArray, weights: xr.DataArray, pairs: Pairs, source: str
) -> tuple[Floats, xr.Dataset]:
    """Return the patterns as (stimulus, the wiring's inputs), and what drives each input."""
    receptors, inputs = (as_labels(side["pre"].values) for side in (means, weights))
    linked = links(receptors.tolist(), inputs.tolist(), pairs)
    unnamed = not pairs and are_positions(inputs) and len(inputs) == len(receptors)
    if unnamed and not linked.any(axis=0).all():
        warn_if_shuffled(receptors, f"The inputs of {source}")
        linked = np.eye(len(inputs), dtype=bool)
    if not linked.any():
        raise InputError(
            f"{source} names its inputs {listing(receptors, 4)}, and the wiring "
            f"{listing(inputs, 4)}. Give a table that pairs them with `names=`."
        )
    states = linked_means(means.values, linked)
    if (empty := np.isnan(states).all(axis=1)).any():
        raise InputError(
            f"{source} has no value for the wiring under {listing(means['stimulus'].values[empty])}"
            ". Leave those out with `exclude=`."
        )
    strength = np.abs(weights.values).sum(axis=0, dtype=float)
    drivers = [", ".join(receptors[column]) for column in linked.T]
    variables = {
        "driven_by": quantity(drivers, "measured inputs that drive it", dims="input"),
        "weight_share": quantity(strength / strength.sum(), "share of all weight", dims="input"),
    }
    facts = {
        "unwired": ", ".join(receptors[~linked.any(axis=1)]),
        "n_gaps": int(np.isnan(states[:, linked.any(axis=0)]).sum()),
    }
    return states, xr.Dataset(variables, {"input": inputs}, facts)


def measured_by_odour(odours: list[str], recording: xr.DataArray | None, pairs: Pairs) -> Floats:
    """Return the fraction measured for each of these odours; all NaN if too few have one."""
    if recording is None:
        return np.full(len(odours), np.nan)
    theirs = recording["stimulus"].values
    linked = links(odours, theirs.tolist(), pairs).T
    if (shared := linked.sum(axis=1) > 1).any():
        raise InputError(
            f"Several of the patterns' odours are paired with {listing(theirs[shared])}, which "
            "would then be scored by a fit to itself. Keep one of each in the table of names."
        )
    measured, lost = linked_means(recording.values, linked), theirs[~linked.any(axis=1)]
    count = int(np.isfinite(measured).sum())
    if (enough := count >= _LEAST_MEASURED) and not len(lost):
        return measured
    effect = (
        f"those to {listing(lost)} are neither fitted nor scored"
        if enough
        else f"only their mean is used, since scoring single odours takes {_LEAST_MEASURED}"
    )
    warn(
        f"The responses share {counted(count, 'odour')} with the patterns, so {effect}. Pair names "
        "that differ in the table of `names=`."
    )
    return measured if enough else np.full(len(odours), np.nan)
