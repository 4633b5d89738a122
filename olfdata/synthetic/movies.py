"""Two-photon movies of active cells."""

import numpy as np
import xarray as xr

from olfdata.core.arrays import Floats
from olfdata.core.checks import check_count, check_positive, check_range
from olfdata.core.intervals import join_quantities, quantity
from olfdata.core.kinds import as_kind, make, times_of
from olfdata.core.progress import track
from olfdata.core.results import Simulation, recorded
from olfdata.synthetic.noise import photon_counts, wandering, white
from olfdata.synthetic.somata import given_centres, scatter_centres, soma_pixels
from olfdata.tables.schemas import make_table

_MOTION_TIMESCALE_S = 1.0
_TEXTURE_PX, _TEXTURE_CONTRAST = 2.0, 0.25


@recorded
def simulate_movie(
    dff: xr.Dataset | xr.DataArray,
    *,
    height_px: int = 64,
    width_px: int = 64,
    radius_px: float = 3.0,
    photons: float = 30.0,
    background: float = 0.3,
    motion_px: float = 0.0,
    bleach_s: float | None = None,
    pixel_size_um: float | None = None,
    seed: int | None = None,
) -> Simulation:
    """Draw a movie of round somata on textured neuropil, with shot noise and rigid motion.

    Parameters
    ----------
    dff
        Noise-free ΔF/F (cell, time), such as ``truth["dff"]`` of `simulate_calcium`. Cells lie at
        their coordinates `y_px` and `x_px`, or else at random without touching.
    height_px, width_px, radius_px
        The size of the field and of a soma.
    photons
        The mean count that a resting soma adds to each of its pixels in a frame.
    background
        The neuropil's mean brightness as a share of that. It lies under the somata too.
    motion_px
        The SD of the displacement along each axis, which wanders over about a second.
    bleach_s
        The time constant of bleaching, if there is any.
    pixel_size_um
        The scale to record in the movie, if any.
    seed
        Seeds positions, texture, motion and noise; drawn and recorded if not given.

    Returns
    -------
    Simulation
        `data["movie"]`, photon counts held in memory, and `data["rois"]`, each soma's pixels. The
        truth holds `y_px` and `x_px` (cell), and `shift_y_px` and `shift_x_px` (time).
    """
    from scipy import ndimage

    traces = as_kind(dff, "traces")
    activity, times = traces["trace"].values, times_of(traces, "A movie")
    check_range("dff", activity, -1)
    check_count("height_px", height_px, 8)
    check_count("width_px", width_px, 8)
    check_positive(radius_px=radius_px, photons=photons)
    optional = {"bleach_s": bleach_s, "pixel_size_um": pixel_size_um}
    check_positive(**{name: value for name, value in optional.items() if value is not None})
    check_range("background", background, 0)
    check_range("motion_px", motion_px, 0)
    rng, shape = np.random.default_rng(seed), (height_px, width_px)
    centres = given_centres(traces)
    if centres is None:
        centres = scatter_centres(rng, len(activity), shape, radius_px)
    step_s = float(np.diff(times).mean()) if len(times) > 1 else 1.0
    shifts = motion_px * wandering(rng, (2, len(times)), step_s, _MOTION_TIMESCALE_S)

    # The tissue is wider than the field, so that motion brings real structure into view.
    pad = int(np.ceil(np.abs(shifts).max())) + 3 if motion_px else 0
    wide = (height_px + 2 * pad, width_px + 2 * pad)
    pixels = soma_pixels(centres + pad, wide, radius_px)
    places = pixels["y_px"] * wide[1] + pixels["x_px"]
    neuropil = background * _texture(rng, wide)
    gain = photons * np.exp(-(times - times[0]) / (bleach_s or np.inf))
    frames = np.empty((len(times), 1, 1, *shape), dtype=np.uint16)
    for frame in track(range(len(times)), "Drawing the movie"):
        glow = pixels["cover"] * (1 + activity[pixels["row"], frame])
        scene = neuropil + np.bincount(places, glow, neuropil.size).reshape(wide)
        if motion_px:
            scene = ndimage.shift(scene, shifts[:, frame])[pad:-pad, pad:-pad]
        light = (scene * gain[frame]).ravel()
        frames[frame] = photon_counts(light, white(rng, light.shape)).reshape(shape)

    cells = traces["cell"].values
    truth = {}
    for axis, centre, shift in zip("yx", centres.T, shifts, strict=True):
        truth[f"{axis}_px"] = quantity(centre, f"{axis} of the soma", "px", "cell")
        truth[f"shift_{axis}_px"] = quantity(shift, f"displacement in {axis}", "px", "time")
    coords = {"cell": cells, "time": traces["time"].variable}
    movie = _labelled(frames, traces["time"].variable, 1 / step_s, pixel_size_um)
    data = {"movie": movie, "rois": _rois(cells, centres, shape, radius_px)}
    return Simulation(data, join_quantities(truth, coords))


def _texture(rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
    from scipy import ndimage

    grain = ndimage.gaussian_filter(rng.standard_normal(shape), _TEXTURE_PX)
    return np.asarray(np.exp(_TEXTURE_CONTRAST * grain / grain.std() - _TEXTURE_CONTRAST**2 / 2))


def _labelled(
    frames: np.ndarray, time: xr.Variable, rate_hz: float, pixel_size_um: float | None
) -> xr.Dataset:
    coords: dict[str, object] = {"time": time}
    if pixel_size_um is not None:
        for axis, size in zip("yx", frames.shape[-2:], strict=True):
            coords[f"{axis}_um"] = (axis, np.arange(size) * pixel_size_um, {"units": "µm"})
    variables = {"movie": (("time", "plane", "channel", "y", "x"), frames)}
    return make("movie", variables, coords, rate_hz=round(rate_hz, 9), pixel_size_um=pixel_size_um)


def _rois(
    cells: np.ndarray, centres: Floats, shape: tuple[int, int], radius_px: float
) -> xr.Dataset:
    pixels = soma_pixels(centres, shape, radius_px)
    row, y, x = (pixels[name][pixels["cover"] >= 0.5] for name in ("row", "y_px", "x_px"))
    return make_table({"cell": cells[row], "y_px": y, "x_px": x, "weight": np.ones(len(row))})
