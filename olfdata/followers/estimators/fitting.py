"""The length constant of followers, corrected for the part of the tissue that was imaged."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.arrays import Floats
from olfdata.core.checks import check_choice, check_count
from olfdata.core.errors import InputError
from olfdata.core.intervals import assemble, quantity, with_interval
from olfdata.core.kinds import source_of
from olfdata.core.results import recorded
from olfdata.followers.estimators.amplitude import amplitude_trend
from olfdata.followers.estimators.curves import field_curves, floor_share, probabilities
from olfdata.followers.estimators.decay import METHODS, likeliest_rates
from olfdata.followers.estimators.exposure import SHELL_EDGES_UM, tissue_volumes
from olfdata.followers.estimators.field_fit import (
    DENSITIES,
    Weighting,
    fit_even,
    fit_profile,
    fit_rate,
)
from olfdata.followers.estimators.floor import FLOORS
from olfdata.followers.estimators.profiles import PROFILES, compare_profiles, goodness_of_fit
from olfdata.followers.estimators.sample import Sample, collect
from olfdata.followers.estimators.totals import (
    by_trigger,
    check_reach_in_depth,
    followers_per_trigger,
    implied,
)
from olfdata.followers.estimators.uncertainty import (
    Groups,
    independent_groups,
    length_constant,
    length_of,
    span,
)
from olfdata.followers.layout import keep_fields, read_cells, read_followers, read_layout
from olfdata.followers.models import CORE_UM, RADIUS_UM
from olfdata.followers.tissue import check_layout, make_tissue
from olfdata.tables.schemas import TableLike


@recorded
def fit(
    followers: TableLike,
    fields: TableLike,
    *,
    cells: xr.Dataset | pd.DataFrame | None = None,
    geometry: str = "sphere",
    method: str = "mle",
    radius_um: float = RADIUS_UM,
    core_um: float = CORE_UM,
    bounds_um: Sequence[float] | None = None,
    layer_thickness_um: float | None = None,
    density: str = "smooth",
    floor: str = "auto",
    exclude_um: float = 0.0,
    n_targets: int | None = None,
    n_sources: int | None = None,
    level: float = 0.95,
    seed: int | None = None,
) -> xr.Dataset:
    """Fit a follower density of ρ·exp(−d/ℓ), allowing for the tissue that was not imaged.

    Parameters
    ----------
    followers
        One row for each follower: `trigger`, `x_um`, `y_um`, `z_um`, and optionally its
        response `dff`, which is then regressed on distance.
    fields
        One row for each imaged plane, also of triggers without followers: `trigger`,
        `trigger_x_um`, `trigger_y_um`, `trigger_z_um`, `x_min_um`, `x_max_um`, `y_min_um`,
        `y_max_um`, `z_um` (mid-plane), `thickness_um`, and optionally `animal` and the bulb's
        `centre_x_um`, `centre_y_um` and `centre_z_um`.
    cells
        Every cell that was visible, followers included: `x_um`, `y_um`, `z_um`, and the `trigger`
        for which it was imaged. Without that column, a cell counts for every trigger (of its
        `animal`) in whose fields it lies. The cells then take the place of the imaged volume.
    geometry
        "sphere" measures distance along the bulb's surface and needs its centre, "euclidean"
        in a straight line, and "planar" in x and y.
    method
        "mle" maximises the likelihood; "cvm" minimises the Cramér–von Mises statistic, as
        published.
    radius_um, core_um
        For the sphere: its radius, and that of the core which is left out.
    bounds_um
        For the other geometries: the lowest and highest x, then y, then z of the tissue.
    layer_thickness_um
        For a planar tissue without bounds. Only the followers per trigger need it.
    density
        Without `cells`, "smooth" lets the density and visibility of targets vary with position,
        and "even" takes them to be the same everywhere, as published.
    floor
        A constant density of false or distant followers: "fit", "none", or "auto" to fit one
        where the data call for it. The Cramér–von Mises fit has none.
    exclude_um
        Leave out the followers, and the tissue or cells, that are nearer than this to the trigger.
    n_targets, n_sources
        How many cells of the followers' and of the triggers' type the tissue holds.
    level
        Confidence level of the intervals. Their units are animals if given, otherwise triggers.
    seed
        Seeds the goodness-of-fit test; no estimate or interval depends on it.

    Returns
    -------
    xarray.Dataset
        `length_constant_um` and `followers_per_trigger` with intervals, whose upper end is
        infinite where the data cannot bound it; `length_constant_even_um` and
        `length_constant_uncorrected_um` for comparison; `floor_share` if a floor was fitted;
        `followers_per_trigger_sd`; `goodness_of_fit_p_value`; `delta_aic` (profile); `observed`
        and `expected` (trigger); and with the cell counts, `connection_probability` and `fan_in`.
    """
    floor = check_model(method, density, floor)
    _check_cell_counts(n_targets, n_sources)
    tissue = make_tissue(geometry, radius_um, core_um, bounds_um, layer_thickness_um, exclude_um)
    layout = read_layout(fields)
    check_layout(tissue, layout)
    sample = collect(
        tissue,
        layout,
        read_followers(followers, layout),
        None if cells is None else read_cells(cells, layout),
        source=source_of(followers, "the followers table"),
    )
    groups = independent_groups(layout.triggers, layout.animals)
    profile, weighting = fit_profile(
        sample, groups, method=method, density=density, floor=floor, level=level
    )
    counts, distances = weighting.counts, sample.followers.distances
    variables = length_constant(profile.rates[0], profile.rates[1:], level, groups)
    whole = tissue_volumes(tissue, layout)
    totals = followers_per_trigger(sample, profile, weighting, whole, n_targets)
    if np.isfinite(totals[0]):
        check_reach_in_depth(sample, weighting, groups)
    for name, (values, words) in implied(totals, n_targets, n_sources).items():
        estimate, bounds = quantity(values[0], words), (values[1], values[2])
        variables |= with_interval(name, estimate, bounds, level=level, method=groups.method)
    variables |= {
        **_simpler_fits(sample, groups, whole, method, level),
        **floor_share(counts, profile, level, groups.method),
        **by_trigger(sample, weighting.exposure @ profile.at(counts.distances), float(totals[0])),
        "goodness_of_fit_p_value": goodness_of_fit(counts, profile, seed),
        **_compare_profiles(sample, weighting, groups),
        **field_curves(sample, counts.pooled, whole, profile, level, groups.method),
        "follower_distance_um": quantity(distances, "distance", "µm", "follower"),
        "n_followers": quantity(len(distances), "followers used"),
        "n_dropped": quantity(sample.n_dropped, "followers outside the tissue"),
        "n_excluded": quantity(sample.n_excluded, "followers too near the trigger"),
    }
    if sample.cells is not None:
        variables |= probabilities(profile, level, groups.method)
        variables["n_pairs"] = quantity(len(sample.cells.places), "pairs of trigger and cell")
    if np.isfinite(sample.dff).any():
        members = groups.of(sample.followers.owners)
        variables |= amplitude_trend(distances, sample.dff, members, level)
    terms = {"density_terms": ", ".join(dict.fromkeys(weighting.model.names[2:]))}
    return assemble({**variables, **keep_fields(layout)}, _labels(sample), terms)


def check_model(method: str = "mle", density: str = "smooth", floor: str = "auto") -> str:
    """Check the choice of model, and return what `floor` comes to."""
    check_choice("method", method, METHODS)
    check_choice("density", density, DENSITIES)
    check_choice("floor", floor, FLOORS)
    if method == "cvm" and floor == "fit":
        raise InputError("A floor is fitted by likelihood. Leave out `method=` or `floor=`.")
    return "none" if method == "cvm" else floor


def _check_cell_counts(n_targets: int | None, n_sources: int | None) -> None:
    if n_targets is not None:
        check_count("n_targets", n_targets)
    if n_sources is not None:
        check_count("n_sources", n_sources)
        if n_targets is None:
            raise InputError("The fan-in needs `n_targets=` as well as `n_sources=`.")


def _simpler_fits(
    sample: Sample, groups: Groups, whole: Floats, method: str, level: float
) -> dict[str, xr.DataArray]:
    """Fit as if the tissue were even, and then also as if all of it had been imaged."""
    lengths = length_of(fit_even(sample, groups, method, level).rates)
    even = quantity(lengths[0], "length constant, in even tissue", "µm")
    uncorrected = fit_rate(sample, method, whole * (SHELL_EDGES_UM[1:] > sample.tissue.exclude_um))
    return {
        **with_interval(
            "length_constant_even_um", even, span(lengths[1:]), level=level, method=groups.method
        ),
        "length_constant_uncorrected_um": quantity(
            length_of(uncorrected), "length constant, uncorrected", "µm"
        ),
    }


def _compare_profiles(
    sample: Sample, weighting: Weighting, groups: Groups
) -> dict[str, xr.DataArray]:
    """Fit each profile, without a floor, together with the terms in position."""
    model, followers = weighting.model, sample.followers
    everyone, pooled = np.ones((1, len(followers)), dtype=bool), weighting.counts.pooled[np.newaxis]

    def fitted(power: int) -> tuple[Floats, float]:
        """Return each group's log-likelihood and the rate; a power of 0 is the flat profile."""
        own = replace(
            model, at_places=model.at_places.copy(), at_followers=model.at_followers.copy()
        )
        for columns in (own.at_places, own.at_followers):
            columns[1] = columns[1] ** power if power else 0
        start, nearest = 0.0, own.at_places[1].min()
        if power:
            guess = 1 / max(float(np.mean(followers.distances**power)), 1e-3)
            rates = likeliest_rates(followers.distances, everyone, pooled, guess, power)
            start = np.fmax(rates[0] * 100**power, 0)
        offsets = -start * (own.at_places[1] - nearest)
        coefficients, logs = own.solve(offsets, weighting.coefficients[2:])
        seen = coefficients @ own.at_followers - start * (own.at_followers[1] - nearest)
        exposure, twins = own.exposure, own.exposure.twins
        expected = np.bincount(exposure.places.owners, exposure.amounts * np.exp(logs), len(twins))
        totals = np.bincount(followers.owners, seen, len(twins)) - expected[twins]
        return groups.total(np.asarray(totals, dtype=float)), (start - coefficients[1]) / 100**power

    flat, decaying = fitted(0)[0], [fitted(1), fitted(2)]
    log_likelihoods = [own if rate > 0 else flat for own, rate in decaying]
    return compare_profiles(np.array([*log_likelihoods, flat]), decaying[1][1])


def _labels(sample: Sample) -> dict[str, tuple[str, np.ndarray]]:
    layout = sample.layout
    animals = {} if layout.animals is None else {"animal": ("trigger", layout.animals)}
    return {
        "profile": ("profile", np.array(PROFILES)),
        "trigger": ("trigger", layout.triggers),
        "follower_trigger": ("follower", layout.triggers[sample.followers.owners]),
        **animals,
    }
