"""Movies of a simulated follower experiment."""

from collections.abc import Iterator

import numpy as np

from olfdata import synthetic
from olfdata.core.arrays import Floats
from olfdata.core.checks import check_count, check_positive, check_range
from olfdata.core.kinds import make, time_axis
from olfdata.core.results import Simulation
from olfdata.followers.layout import in_any_box, read_followers, read_layout
from olfdata.followers.recordings import Recording
from olfdata.synthetic.calcium import sum_transients
from olfdata.synthetic.noise import drifting, wandering

_SOMA_RADIUS_UM = 4.0
_BYSTANDERS_PER_UM2 = 1 / 1500
_EVOKED_SPIKES, _TRIGGER_SPIKES, _SPONTANEOUS_HZ, _STIMULUS_S = 10, 38, 0.3, 1.0
_AMPLITUDE_SPREAD, _RISE_S, _DECAY_S, _FIRST_ONSET_S = 0.25, 0.05, 1.0, 2.0
_NOISE, _NOISE_S, _DRIFT, _DRIFT_S, _BLEACH_S = 0.01, 1.0, 0.05, 60.0, 1500.0
# The mean over the first 2 s of unit-peak transients spread over the stimulus.
_MEAN_PER_SPIKE = 0.44


def film_fields(
    simulation: Simulation,
    *,
    repetitions: int = 20,
    interval_s: float = 8.0,
    rate_hz: float = 2.0,
    pixel_size_um: float = 2.5,
    response_dff: float = 0.15,
    photons_per_s: float = 2000.0,
    motion_um: float = 0.0,
    seed: int | None = None,
) -> Iterator[Recording]:
    """Draw a movie of each plane of a simulated experiment, one at a time.

    Each stimulation evokes a Poisson number of spikes, 10 on average, in every follower. The
    trigger's soma and unconnected cells are in the picture too. All cells fire spontaneously, and
    their brightness fluctuates, drifts and bleaches.

    Parameters
    ----------
    simulation
        What `simulate_followers` returned.
    repetitions, interval_s
        The number of stimulations in each plane, and the time between them.
    rate_hz, pixel_size_um
        The frame rate and the scale.
    response_dff
        A typical follower's mean ΔF/F in the 2 s after onset. Cells differ by 25%.
    photons_per_s
        The photons detected from one resting soma.
    motion_um
        The SD of the tissue's displacement.
    seed
        Seeds the activity and the noise.

    Yields
    ------
    Recording
        One for each row of the fields table, as `detect` takes them.
    """
    check_count("repetitions", repetitions)
    check_range("interval_s", interval_s, 2 * _FIRST_ONSET_S)
    check_positive(pixel_size_um=pixel_size_um, response_dff=response_dff, rate_hz=rate_hz)
    layout = read_layout(simulation.data["fields"])
    owners, positions, _ = read_followers(simulation.data["followers"], layout)
    rng = np.random.default_rng(seed)
    onsets = _FIRST_ONSET_S + interval_s * np.arange(repetitions)
    radius_px = _SOMA_RADIUS_UM / pixel_size_um
    for trigger, box in zip(layout.owners, layout.boxes_um, strict=True):
        active = np.vstack([layout.positions_um[trigger], positions[owners == trigger]])
        seen = in_any_box(active, box[np.newaxis])
        n_bystanders = 1 + round(_BYSTANDERS_PER_UM2 * np.prod(box[1, :2] - box[0, :2]))
        cells = np.vstack([active[seen], rng.uniform(box[0], box[1], (n_bystanders, 3))])
        evoked = np.r_[_TRIGGER_SPIKES, np.full(len(active) - 1, _EVOKED_SPIKES)][seen]
        evoked = np.r_[evoked, np.zeros(n_bystanders)]
        origin = box[0, :2] + pixel_size_um / 2
        x_px, y_px = ((cells[:, :2] - origin) / pixel_size_um).T
        width, height = ((box[1, :2] - box[0, :2]) / pixel_size_um + 1e-6).astype(int).tolist()
        dff = _activity(rng, evoked, onsets, repetitions * interval_s, rate_hz, response_dff)
        coords = {
            "time": time_axis(dff.shape[1], rate_hz),
            "x_px": ("cell", x_px),
            "y_px": ("cell", y_px),
        }
        movie = synthetic.simulate_movie(
            make("traces", {"trace": (("cell", "time"), dff)}, coords, rate_hz=rate_hz),
            height_px=height,
            width_px=width,
            radius_px=radius_px,
            photons=photons_per_s / rate_hz / (np.pi * radius_px**2),
            motion_px=motion_um / pixel_size_um,
            bleach_s=_BLEACH_S,
            pixel_size_um=pixel_size_um,
            seed=int(rng.integers(2**31)),
        )
        centre = layout.centres_um[trigger]
        yield Recording(
            data=movie.data["movie"],
            onsets_s=onsets,
            trigger=str(layout.triggers[trigger]),
            trigger_um=layout.positions_um[trigger].tolist(),
            z_um=float(box[:, 2].mean()),
            thickness_um=float(np.ptp(box[:, 2])),
            origin_um=origin.tolist(),
            centre_um=None if np.isnan(centre).any() else centre.tolist(),
            animal=None if layout.animals is None else str(layout.animals[trigger]),
        )


def _activity(
    rng: np.random.Generator,
    evoked: Floats,
    onsets: Floats,
    duration_s: float,
    rate_hz: float,
    response_dff: float,
) -> Floats:
    """Return the ΔF/F of cells that fire the given mean number of spikes at each onset."""
    cells = np.arange(len(evoked))
    counts = rng.poisson(evoked[:, np.newaxis], (len(cells), len(onsets)))
    driven = np.repeat(np.tile(onsets, len(cells)), counts.ravel())
    spontaneous = rng.poisson(_SPONTANEOUS_HZ * duration_s, len(cells))
    times = np.r_[
        driven + _STIMULUS_S * rng.random(len(driven)), duration_s * rng.random(spontaneous.sum())
    ]
    owners = np.r_[np.repeat(cells, counts.sum(axis=1)), np.repeat(cells, spontaneous)]
    shape, step_s = (len(cells), max(round(duration_s * rate_hz), 1)), 1 / rate_hz
    per_spike = response_dff / _EVOKED_SPIKES / _MEAN_PER_SPIKE
    values = sum_transients(owners, times, shape, step_s, _RISE_S, _DECAY_S, per_spike)[0]
    values *= rng.lognormal(0, _AMPLITUDE_SPREAD, (len(cells), 1))
    values += _NOISE * wandering(rng, shape, step_s, _NOISE_S)
    return values + _DRIFT * drifting(rng, *shape, step_s, _DRIFT_S)
