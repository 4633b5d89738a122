"""A bulb of single target cells, with the faults of real tissue and of real experiments."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from olfdata.core.arrays import Floats
from olfdata.core.results import Simulation
from olfdata.followers.layout import read_layout
from olfdata.followers.models import RADIUS_UM
from olfdata.followers.simulators.connections import cell_table
from olfdata.tables.schemas import make_table

N_TARGETS, LENGTH_UM, FOLLOWERS = 20_000, 100.0, 68.0
OUTER_UM = 70.0
_STRAY_CHANCE, _STRAY_SD_UM = 0.3, 18.0


@dataclass(frozen=True)
class Bulb:
    """The published bulb, in which each trigger is in an animal of its own.

    Attributes
    ----------
    outer_density
        The density of targets in the outer 70 µm, relative to the rest.
    dimming_um
        The depth, from the first plane on, over which the chance to see a cell falls by e.
    false_share
        The share of the followers seen that are false, and lie at any distance.
    stray_light
        Whether the light also drives cells within some 40 µm of the trigger.
    reach_in_depth
        The length constant along z, relative to that within the planes.
    """

    outer_density: float = 1.0
    dimming_um: float = np.inf
    false_share: float = 0.0
    stray_light: bool = False
    reach_in_depth: float = 1.0

    def simulate(self, fields: xr.Dataset, seed: int) -> Simulation:
        """Return `followers`, `fields` and the visible `cells`.

        As in `regular_fields`, the triggers must lie on the x axis, and planes must not overlap.
        """
        rng, layout = np.random.default_rng(seed), read_layout(fields)
        inner = (1 - OUTER_UM / RADIUS_UM) ** 3
        volume = 4 / 3 * np.pi * RADIUS_UM**3 * (inner + (1 - inner) * self.outer_density)
        sides = np.diff(layout.boxes_um, axis=1)[:, 0]
        planes = np.repeat(np.arange(len(sides)), rng.poisson(sides.prod(1) * N_TARGETS / volume))
        cells = layout.boxes_um[planes, 0] + sides[planes] * rng.random((len(planes), 3))
        radii, depths = np.linalg.norm(cells, axis=1), cells[:, 2] - layout.boxes_um[..., 2].min()
        chance = np.where(radii > RADIUS_UM - OUTER_UM, self.outer_density, 1) * (radii < RADIUS_UM)
        visible = rng.random(len(cells)) < chance * np.exp(-depths / self.dimming_um)
        owners, cells = layout.owners[planes[visible]], cells[visible]

        peak = FOLLOWERS / N_TARGETS / self._mean_profile
        true = peak * self._profile(cells)
        false = true.mean() * self.false_share / (1 - self.false_share)
        apart = np.linalg.norm(cells - layout.positions_um[owners], axis=1)
        stray = self.stray_light * _STRAY_CHANCE * np.exp(-((apart / _STRAY_SD_UM) ** 2) / 2)
        follows = rng.random(len(cells)) < true + false + stray
        data = {
            "followers": cell_table(layout, owners[follows], cells[follows]),
            "fields": make_table(layout.columns),
            "cells": cell_table(layout, owners, cells),
        }
        truth = {"length_constant_um": LENGTH_UM, "followers_per_trigger": FOLLOWERS}
        return Simulation(data, xr.Dataset(truth))

    @cached_property
    def _mean_profile(self) -> float:
        """Distance depends on direction alone, so an even spread of directions gives the mean."""
        heights, turns = np.meshgrid(np.arange(0.5, 200) / 100 - 1, np.arange(0.5, 24) * np.pi / 24)
        rings = np.sqrt(1 - heights**2)
        directions = np.array([heights, rings * np.cos(turns), rings * np.sin(turns)])
        return float(self._profile(directions.reshape(3, -1).T).mean())

    def _profile(self, cells: Floats) -> Floats:
        x, y, z = cells.T
        across = np.sqrt(y**2 + z**2) + 1e-12
        stretch = np.sqrt(y**2 + (z / self.reach_in_depth) ** 2) / across
        return np.asarray(np.exp(-RADIUS_UM * np.arctan2(across, x) * stretch / LENGTH_UM))
