"""From each animal's arrays to the labelled variables of a result."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from olfdata.core.arrays import Floats
from olfdata.core.intervals import mean_interval
from olfdata.core.patterns import nan_mean
from olfdata.sparseness.estimators import grading
from olfdata.sparseness.estimators.animal import Animal
from olfdata.sparseness.estimators.fraction import Share
from olfdata.sparseness.estimators.indices import Indices
from olfdata.sparseness.estimators.noise import ramp, ratio

Variables = dict[str, xr.Variable]
_ACROSS_ANIMALS = "Student, across animals"
_BOUNDED = "from a steady test to a lenient one, clustered by cell and allowing for shared noise"
_OVER_CELLS = "Clopper–Pearson, clustered by cell"
_DOUBT = (0.05, 0.15)  # as a share of the interval's width
_BY_CONCENTRATION = (
    "fraction_responding",
    "fraction_inhibited",
    "mean_lifetime",
    "mean_lifetime_corrected",
    "mean_population",
    "mean_population_corrected",
)


def labelled(
    value: ArrayLike, words: str, units: str = "", dims: str | Sequence[str] = ()
) -> xr.Variable:
    """Do as `quantity` does, without a DataArray: fifty of those would take most of the time."""
    attrs = {"long_name": words} | ({"units": units} if units else {})
    return xr.Variable(dims, np.asarray(value), attrs, fastpath=True)


def bounded(
    name: str, rows: Floats, words: str, level: float, method: str, *dims: str, units: str = ""
) -> Variables:
    """Label an estimate and its interval, given as the rows value, lower and upper."""
    interval = labelled(rows[1:3].T.copy(), words, units, (*dims, "bound"))
    interval.attrs.update(level=level, method=method)
    return {name: labelled(rows[0], words, units, dims), f"{name}_ci": interval}


class Layout:
    """Joins the animals' arrays into labelled variables, clipped to between 0 and 1."""

    def __init__(self, animals: list[Animal], stimuli: list[str], level: float) -> None:
        self.animals, self.level = animals, level
        self._n_stimuli = len(stimuli)
        places = {name: place for place, name in enumerate(stimuli)}
        self._rows = [[places[name] for name in animal.stimuli] for animal in animals]

    def by_stimulus(self, values: Sequence[Floats]) -> list[Floats]:
        """Put each animal's stimuli in the common order, with NaN for those it lacks."""
        aligned = [np.full((self._n_stimuli, *np.shape(own)[1:]), np.nan) for own in values]
        for target, rows, own in zip(aligned, self._rows, values, strict=True):
            target[rows] = own
        return aligned

    def scalar(self, name: str, words: str, method: str, shares: Sequence[Share]) -> Variables:
        """Label one animal's estimate, or several animals' and their mean."""
        if len(shares) == 1:
            return self._variable(name, words, method, shares[0])
        each = np.array(shares)
        return self._variable(name, words, _ACROSS_ANIMALS, self._across(each)) | self._variable(
            f"{name}_by_animal", words, method, each.T, "animal"
        )

    def curve(
        self, name: str, words: str, method: str, shares: Sequence[Sequence[Share]], dim: str
    ) -> Variables:
        """Label estimates along a dimension: one animal's, or the mean of several."""
        each = np.array(shares).reshape(len(shares), -1, len(Share._fields))
        if len(shares) == 1:
            return self._variable(name, words, method, each[0].T, dim)
        return self._variable(name, words, _ACROSS_ANIMALS, self._across(each), dim)

    def _across(self, each: Floats) -> Floats:
        """Average estimates (animal, …, field of a Share) with Student's interval.

        More animals do not average away a doubt that they share, such as responses too weak to
        see. It is added to the interval, unless it is small beside it.
        """
        value, lower, upper, below, above = np.moveaxis(each, -1, 0)
        # An animal with only bounds may lie anywhere between them.
        half = np.where(np.isnan(value), (upper - lower) / 2, 0)
        middle = np.where(np.isnan(value), lower + half, value)
        low, high = mean_interval(middle, self.level)
        doubts = np.array(
            [nan_mean(np.where(np.isnan(middle), np.nan, own + half)) for own in (below, above)]
        )
        doubts *= ramp(ratio(doubts, high - low), *_DOUBT)
        mean = np.where(np.nansum(half, axis=0) > 0, np.nan, nan_mean(value))
        return np.array([mean, low - doubts[0], high + doubts[1]])

    def indices(
        self, suffix: str, words: str, pick: Callable[[Animal], Indices | None]
    ) -> Variables:
        """Label both indices and their means."""
        found = [pick(a) or Indices.unknown(*a.mean_response.shape) for a in self.animals]
        lifetime, population = f"lifetime sparseness{words}", f"population sparseness{words}"
        by_cell = np.concatenate([own.lifetime for own in found]).T
        by_stimulus = np.array(self.by_stimulus([own.population for own in found]))
        over_cells = "jackknife over cells"
        return {
            **self._variable(
                f"lifetime{suffix}", lifetime, "jackknife over stimuli", by_cell, "cell"
            ),
            **(
                self._mean(f"population{suffix}", population, by_stimulus[..., 0], "stimulus")
                if len(found) > 1
                else self._variable(
                    f"population{suffix}", population, over_cells, by_stimulus[0].T, "stimulus"
                )
            ),
            **self.scalar(
                f"mean_lifetime{suffix}",
                f"mean {lifetime}",
                "score, across cells",
                [own.mean_lifetime for own in found],
            ),
            **self.scalar(
                f"mean_population{suffix}",
                f"mean {population}",
                over_cells,
                [own.mean_population for own in found],
            ),
        }

    def _mean(self, name: str, words: str, values: Floats, *dims: str) -> Variables:
        summary = np.array([nan_mean(values), *mean_interval(values, self.level)])
        return self._variable(name, words, _ACROSS_ANIMALS, summary, *dims)

    def _variable(
        self, name: str, words: str, method: str, rows: ArrayLike, *dims: str
    ) -> Variables:
        return bounded(name, np.asarray(rows).clip(0, 1), words, self.level, method, *dims)


def fraction_variables(layout: Layout, unseen: bool) -> Variables:
    """Label the fractions that respond."""
    found = [animal.fractions for animal in layout.animals]
    inhibited = [animal.inhibited for animal in layout.animals]
    reliability = [animal.reliability for animal in layout.animals]
    chance = nan_mean([own.false_positive_rate for own in found])
    by_stimulus = layout.by_stimulus([animal.stimulus_fraction for animal in layout.animals])
    variables = {
        **layout.scalar(
            "fraction_responding", "fraction responding", _BOUNDED, [own.corrected for own in found]
        ),
        **layout.scalar(
            "fraction_responding_raw",
            "share of tests passed",
            _OVER_CELLS,
            [own.raw for own in found],
        ),
        **layout.scalar("fraction_inhibited", "fraction inhibited", _BOUNDED, inhibited),
        **layout.scalar(
            "reliability", "share of trials with the response", _OVER_CELLS, reliability
        ),
        "false_positive_rate": labelled(chance, "share that passes by chance"),
        "fraction_missed": labelled(
            np.minimum(nan_mean([own.missed for own in found]), 1),
            "share that may respond and fail the test",
        ),
        "stimulus_fraction": labelled(
            np.clip(nan_mean(by_stimulus), 0, 1), "fraction responding", dims="stimulus"
        ),
    }
    if len(found) == 1:
        variables |= layout.scalar(
            "fraction_responding_across_stimuli",
            "fraction responding, for other stimuli like these",
            f"{_BOUNDED}, and by stimulus",
            [found[0].across_stimuli],
        )
    if unseen:
        variables |= layout.scalar(
            "fraction_responding_with_unseen",
            "fraction responding, with unseen cells",
            "profile likelihood of a zero-truncated beta-binomial",
            [animal.unseen.fraction for animal in layout.animals],
        )
        cells = sum(animal.unseen.cells for animal in layout.animals)
        variables["cells_with_unseen"] = labelled(cells, "cells, with unseen ones")
    return variables


def signal_variables(layout: Layout, units: str) -> Variables:
    """Label the mean responses, and how they compare with noise."""
    animals = layout.animals
    mean = np.hstack(layout.by_stimulus([animal.mean_response for animal in animals]))
    noise_sd, clarity, detectable, common, correlation = nan_mean(
        [animal.signal for animal in animals]
    )
    lifetime, population = nan_mean([animal.noise_indices for animal in animals])
    negative = (mean < 0).sum() / (~np.isnan(mean)).sum()
    # Animals share their stimuli, so the mean of their intervals is kept as wide as it is.
    cell_cv, stimulus_cv = nan_mean([animal.spread for animal in animals])

    def spread(name: str, between: str, share: Floats, method: str) -> Variables:
        words = f"CV of the chance of a response between {between}"
        return bounded(name, share, words, layout.level, method)

    return {
        "mean_response": labelled(mean, "mean response", units, ("stimulus", "cell")),
        "negative_share": labelled(negative, "share of mean responses below zero"),
        "repeats": labelled(min(own.repeats for own in animals), "typical number of repeats"),
        "noise_sd": labelled(noise_sd, "typical SD of single trials at rest", units),
        "noise_correlation": labelled(correlation, "mean correlation of two cells' noise"),
        "signal_to_noise": labelled(clarity, "median clear response", "SD of single trials"),
        "detectable_response": labelled(detectable, "response that is usually detected", units),
        "common_signal": labelled(common, "common signal that was removed", units),
        "mean_lifetime_noise": labelled(lifetime, "mean lifetime sparseness of noise alone"),
        "mean_population_noise": labelled(population, "mean population sparseness of noise alone"),
        **spread("cell_cv", "cells", cell_cv, "jackknife over cells"),
        **spread("stimulus_cv", "stimuli", stimulus_cv, "χ², over stimuli"),
    }


def size_variables(layout: Layout, units: str) -> tuple[Variables, Variables]:
    """Label the fraction against the least response size. Returns it, and its coordinate."""
    animals = [animal for animal in layout.animals if animal.readings]
    if not animals:
        return {}, {}
    error = nan_mean([own.signal.noise_sd / np.sqrt(own.repeats) for own in animals])
    largest = max(np.nanmax(own.readings[0].mean) for own in animals)
    sizes = grading.sizes_between(float(error), largest)
    if not len(sizes):
        return {}, {}
    curves = [grading.fractions_above(own.readings, sizes, layout.level) for own in animals]
    words = "fraction with a mean response of at least this size"
    return (
        layout.curve("fraction_above", words, _OVER_CELLS, curves, "size"),
        {"size": labelled(sizes, "least mean response", units, "size")},
    )


def by_concentration(found: Sequence[Variables], cells: Sequence[int]) -> Variables:
    """Join the variables of single concentrations, at which so many `cells` were measured."""
    counts = {"stimuli": [own["population"].size for own in found], "cells": cells}
    variables = {
        f"{what}_by_concentration": labelled(values, what, dims="concentration")
        for what, values in counts.items()
    }
    for name in _BY_CONCENTRATION:
        rows = np.transpose(
            [
                np.append(own[name], own[f"{name}_ci"]) if name in own else [np.nan] * 3
                for own in found
            ]
        )
        if not np.isnan(rows[0]).all():
            about = next(own[f"{name}_ci"].attrs for own in found if name in own)
            words, level, method = (about[key] for key in ("long_name", "level", "method"))
            variables |= bounded(
                f"{name}_by_concentration", rows, words, level, method, "concentration"
            )
    return variables
