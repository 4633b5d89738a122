"""One layer's responses, by animal, with what is known of its blank and of cells without an ROI."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from olfdata.core.arrays import Floats, Ints
from olfdata.core.checks import check_count
from olfdata.core.errors import InputError
from olfdata.core.patterns import nan_mean, stimulus_means
from olfdata.decorrelation.estimators.baselines import by_round
from olfdata.decorrelation.estimators.layers import AcrossAnimals, Layer, OneAnimal

_WEAKEST = 0.25  # of the cells with an ROI


class Animal(NamedTuple):
    """Responses and blank trials (trial, cell[, time]), stimulus codes, and cells not segmented."""

    values: Floats
    codes: Ints
    blank: Floats | None = None
    n_silent: int = 0

    @property
    def n_cells(self) -> int:
        """The number of cells that were measured."""
        return int(np.isfinite(self.values).any(axis=0).sum())

    def less_blank(self, n_stimuli: int) -> "Animal":
        """Subtract any blank, which leaves one trial of each stimulus in each round."""
        if self.blank is None:
            return self
        grid = by_round(self.values, self.codes, self.blank, n_stimuli)
        codes = np.tile(np.arange(n_stimuli), len(grid))
        return self._replace(values=grid.reshape(len(codes), -1), codes=codes, blank=None)

    def with_silent(self) -> Floats:
        """Return the responses, with zeros for the cells that have no ROI."""
        if not self.n_silent:
            return self.values
        shown = np.where(np.isfinite(self.values).any(axis=1, keepdims=True), 0, np.nan)
        return np.hstack([self.values, np.repeat(shown, self.n_silent, axis=1)])

    def with_weak(self) -> "Animal":
        """Let the cells without an ROI respond as the weakest with one do, which is the most."""
        largest = np.fmax.reduce(stimulus_means(self.values, self.codes).mean, axis=0)
        weakest = np.argsort(largest)[: max(round(_WEAKEST * self.n_cells), 1)]
        cells = np.append(np.arange(len(largest)), np.resize(weakest, self.n_silent))
        blank = None if self.blank is None else self.blank[:, cells]
        return Animal(self.values[:, cells], self.codes, blank)

    @property
    def spreads(self) -> Floats:
        """Each cell's standard deviation over all trials."""
        return np.sqrt(nan_mean((self.values - nan_mean(self.values)) ** 2))


@dataclass(frozen=True)
class Recording:
    """The animals of one layer."""

    animals: list[Animal]
    n_stimuli: int
    times_s: Floats | None = None

    @property
    def n_cells(self) -> int:
        """The number of cells that were measured, in all animals."""
        return sum(animal.n_cells for animal in self.animals)

    def during(self, samples: np.ndarray | list[int]) -> "Recording":
        """Average over some time points. A response with a gap among them is missing."""
        animals = [
            own._replace(
                values=own.values[..., samples].mean(axis=-1),
                blank=None if own.blank is None else own.blank[..., samples].mean(axis=-1),
            )
            for own in self.animals
        ]
        return Recording(animals, self.n_stimuli)

    def scaled(self) -> "Recording":
        """Divide each cell by its standard deviation, as if all had the same gain."""
        animals = []
        for own in self.animals:
            gains = np.where((spreads := own.spreads) > 0, spreads, np.inf)
            blank = None if own.blank is None else own.blank / gains
            animals.append(own._replace(values=own.values / gains, blank=blank))
        return replace(self, animals=animals)

    def among(self, n_cells: int | Sequence[int]) -> "Recording":
        """Add the silent cells that bring each animal to its number, or all of them to a total.

        A single number below the total of ROIs can only be that of each animal.
        """
        found, given = np.array([own.n_cells for own in self.animals]), np.ravel(n_cells)
        for number in given.tolist():
            check_count("n_output_cells", number)
        if len(given) == 1 and given[0] >= found.sum():
            given = np.diff(np.round(np.cumsum([0, *found]) * given[0] / found.sum()))
        if len(given) not in (1, len(found)) or (given < found).any():
            raise InputError(
                "`n_output_cells=` counts the cells with an ROI too, of which the outputs have "
                f"{', '.join(map(str, found))}. Give at least that: one number, or one for "
                "each animal."
            )
        pairs = zip(self.animals, given - found, strict=True)
        return replace(self, animals=[own._replace(n_silent=int(n)) for own, n in pairs])

    def layer(self) -> Layer:
        """Measure the pattern correlations."""
        layers = []
        for animal in self.animals:
            own, in_rounds = animal.less_blank(self.n_stimuli), animal.blank is not None
            layers.append(
                OneAnimal(own.with_silent(), own.codes, self.n_stimuli, in_rounds=in_rounds)
            )
        return layers[0] if len(layers) == 1 else AcrossAnimals(layers)

    def layer_if_weak(self) -> Layer | None:
        """Measure them with any cells that have no ROI too weak for one, and not silent."""
        if not any(own.n_silent for own in self.animals):
            return None
        return replace(self, animals=[own.with_weak() for own in self.animals]).layer()
