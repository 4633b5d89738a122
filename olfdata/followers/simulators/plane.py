"""One crowded plane, filmed with the faults that imitate followers."""

from dataclasses import dataclass

import numpy as np

from olfdata.core.arrays import Floats
from olfdata.core.kinds import make, time_axis
from olfdata.followers.recordings import Recording
from olfdata.synthetic.somata import scatter_centres

N_SOMATA, N_FOLLOWERS, RADIUS_UM = 60, 3, 4.0
_SIDE_PX, _PIXEL_UM, _REPETITIONS = 64, 2.0, 20
# Each trial is a frame of baseline and one of response, both 2 s long.
_RATE_HZ, _SOMA_PHOTONS, _BACKGROUND_PHOTONS = 0.5, 320.0, 100.0
_FOLLOWER_DFF, _RESPONSE_CV, _CELL_NOISE = 0.25, 0.3, 0.015
_AXIAL_SD_UM, _VARICOSITY_RADIUS_UM = 4.0, 1.5


@dataclass(frozen=True)
class CrowdedPlane:
    """A plane of 60 somata, of which 3 follow, in 20 stimulations.

    Attributes
    ----------
    stray_light
        What the stimulation light adds to every pixel, as a share of the background.
    shift_um
        How far the tissue moves in depth during the stimulus.
    varicosities
        The number of the trigger's swellings in the plane, each 3 µm across.
    """

    stray_light: float = 0.0
    shift_um: float = 0.0
    varicosities: int = 0

    def simulate(self, seed: int) -> tuple[Recording, Recording, Floats]:
        """Return the movie, the traces of all somata, and the followers' x and y in µm."""
        rng, shape = np.random.default_rng(seed), (_SIDE_PX, _SIDE_PX)
        centres = scatter_centres(rng, N_SOMATA, shape, RADIUS_UM / _PIXEL_UM)[:, ::-1] * _PIXEL_UM
        centres = centres[
            np.argsort(np.abs(centres - centres.mean(axis=0)).max(axis=1) > 50, stable=True)
        ]
        somata = _discs(centres, RADIUS_UM)
        swellings = _discs(rng.uniform(8, 118, (self.varicosities, 2)), _VARICOSITY_RADIUS_UM)
        lit = np.tile([0.0, 1.0], _REPETITIONS)[:, np.newaxis]
        depths = rng.uniform(-5, 5, N_SOMATA) + self.shift_um * lit
        activity = 1 + _CELL_NOISE * rng.standard_normal(depths.shape)
        responses = 1 + _RESPONSE_CV * rng.standard_normal((len(lit), N_FOLLOWERS))
        activity[:, :N_FOLLOWERS] += _FOLLOWER_DFF * lit * responses
        brightness = _SOMA_PHOTONS * activity * np.exp(-((depths / _AXIAL_SD_UM) ** 2) / 2)
        light = brightness @ somata + _BACKGROUND_PHOTONS * (1 + self.stray_light * lit)
        light += _SOMA_PHOTONS * (0.3 + lit) * swellings.sum(axis=0)
        frames = rng.poisson(light).astype(float)
        time = {"time": time_axis(len(lit), _RATE_HZ)}
        pixels = (("time", "plane", "channel", "y", "x"), frames.reshape(-1, 1, 1, *shape))
        means = (("cell", "time"), somata @ frames.T / somata.sum(1)[:, None], {"signal": "raw"})
        places = {"x_um": ("cell", centres[:, 0]), "y_um": ("cell", centres[:, 1])}
        movie, traces = (
            Recording(
                data=data,
                onsets_s=(1 + 2 * np.arange(_REPETITIONS)) / _RATE_HZ,
                trigger="t1",
                trigger_um=(-50, 0, 0),
                z_um=0,
                thickness_um=10,
                size_um=(_SIDE_PX * _PIXEL_UM,) * 2,
            )
            for data in (
                make("movie", {"movie": pixels}, time, pixel_size_um=_PIXEL_UM),
                make("traces", {"trace": means}, time | places),
            )
        )
        return movie, traces, centres[:N_FOLLOWERS]


def _discs(centres: Floats, radius_um: float) -> Floats:
    """Return how much of each pixel (disc, pixel) a disc covers, blurred by the optics."""
    y, x = (np.arange(_SIDE_PX) * _PIXEL_UM - centres.T[::-1, :, np.newaxis]) ** 2
    beyond = np.sqrt(y[:, :, np.newaxis] + x[:, np.newaxis]).reshape(-1, _SIDE_PX**2) - radius_um
    return np.asarray(1 / (1 + np.exp(np.minimum(beyond / 0.5, 50))))
