"""The populations of a network, and the spikes of those that are its inputs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from olfdata.core.arrays import Floats, Ints
from olfdata.core.errors import InputError, counted, warn
from olfdata.core.kinds import as_kind, source_of
from olfdata.core.seeds import spawn_seeds
from olfdata.spiking.checks import check_number
from olfdata.spiking.inputs import Epoch, Train, draw_spikes, joined, most_spikes


@dataclass(frozen=True, eq=False)
class Population:
    """Cells with the numbers from `first` on."""

    name: str
    first: int
    count: int

    @property
    def rows(self) -> slice:
        """Their place in an array over all cells."""
        return slice(self.first, self.first + self.count)

    def positions(self, option: str, values: ArrayLike) -> Ints:
        """Check an option that lists cells by their positions within the population."""
        indices = np.atleast_1d(values)
        whole = indices.ndim == 1 and (indices.dtype.kind in "iu" or not indices.size)
        if not whole or ((indices < 0) | (indices >= self.count)).any():
            raise InputError(
                f"`{option}=` must list cells of '{self.name}' as whole numbers from 0 to "
                f"{self.count - 1}."
            )
        return indices.astype(np.int64)


@dataclass(frozen=True, eq=False)
class Cells(Population):
    """Integrate-and-fire cells. `values` holds their own fields of the engine's records."""

    tau_s: float
    rest_mv: float
    values: dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Poisson(Population):
    """Inputs that fire at random."""

    epochs: Sequence[Epoch]


@dataclass(frozen=True, eq=False)
class Replay(Population):
    """Inputs that fire at given times."""

    train: Train


def replayed(name: str, spikes: xr.Dataset, start_s: float) -> tuple[int, Train]:
    """Return a recording's number of cells, and its spikes from `start_s` on, timed from then."""
    spikes = as_kind(spikes, "spikes")
    check_number("start_s", start_s)
    if "spike_trial" in spikes and len(np.unique(spikes["spike_trial"])) > 1:
        raise InputError(
            f"{source_of(spikes)} is cut into trials, whose times overlap. Replay one of them, "
            "as in spikes.isel(spike=spikes.spike_trial == 0)."
        )
    times, labels = spikes["spike_time"].values - start_s, spikes["spike_cell"].values
    known = pd.Index(spikes["cell"].values if "cell" in spikes.coords else np.unique(labels))
    cells = known.get_indexer(labels)
    if (cells < 0).any() or not np.isfinite(times).all():
        raise InputError(
            f"Every spike of {source_of(spikes)} needs a finite time and a listed cell. "
            "Select cells with olfdata.signals.select_cells."
        )
    if early := np.sum(times < 0):
        warn(f"The replay of '{name}' leaves out {counted(early, 'spike')} before `start_s=`.")
    return len(known), (times[times >= 0], cells[times >= 0])


def input_spikes(
    populations: Sequence[Population], stop_s: float, max_spikes: int, seed: int
) -> Train:
    """Return the spikes of all inputs before `stop_s`, with cells numbered through the network."""
    trains: list[Train] = []
    for source in populations:
        room = max_spikes - sum(len(times) for times, _ in trains)
        if isinstance(source, Replay):
            times, cells = source.train
            times, cells = times[times < stop_s], cells[times < stop_s]
            _check_room(source.name, len(times), room)
        elif isinstance(source, Poisson):
            _check_room(source.name, most_spikes(source.epochs, source.count, stop_s), room)
            rng = np.random.default_rng(spawn_seeds(seed, 1, label=f"input {source.name}"))
            times, cells = draw_spikes(source.epochs, source.count, stop_s, rng)
        else:
            continue
        trains.append((times, source.first + cells.astype(np.int64)))
    return joined(trains)


def _check_room(name: str, spikes: float, room: int) -> None:
    if spikes > room:
        raise InputError(
            f"The input '{name}' could fire {spikes:,.0f} spikes, and the budget has room for "
            f"{room:,}. Check its rates, shorten the run, or raise `max_spikes=`."
        )
