"""Rigid sub-pixel motion correction of 512 × 512 frames, against a given reference."""

import numpy as np
import xarray as xr

from benchmarks.job import Job, Peer
from olfdata import signals, synthetic

FRAMES, SIDE_PX, CELLS = 200, 512, 300


def prepare(folder):
    resting = xr.DataArray(
        np.zeros((CELLS, FRAMES)), dims=("cell", "time"), coords={"time": np.arange(FRAMES) / 30}
    )
    simulation = synthetic.simulate_movie(
        resting, height_px=SIDE_PX, width_px=SIDE_PX, radius_px=6, motion_px=3, seed=0
    )
    movie = simulation.data["movie"]
    reference = signals.correct_motion(movie)["movie"][:, 0, 0].mean("time").values
    return movie, np.nan_to_num(reference, nan=np.nanmean(reference))


def ours(inputs):
    movie, reference = inputs
    corrected = signals.correct_motion(movie, reference=reference)
    shifts = np.hstack([corrected["shift_y_px"], corrected["shift_x_px"]])
    return shifts, corrected["movie"].values[:, 0, 0]


def with_scikit_image(inputs):
    from scipy import fft
    from skimage.registration import phase_cross_correlation
    from skimage.transform import EuclideanTransform, warp

    movie, reference = inputs
    frames = movie["movie"].values[:, 0, 0]
    # At its fastest: single precision, the reference transformed once, and a linear shift.
    target, shifts, moved = fft.fft2(reference), [], np.empty(frames.shape, np.float32)
    for index, stored in enumerate(frames):
        frame = stored.astype(np.float32)
        back, *_ = phase_cross_correlation(
            target, fft.fft2(frame), space="fourier", upsample_factor=20, normalization=None
        )
        moved[index] = warp(frame, EuclideanTransform(translation=-back[::-1]), order=1, clip=False)
        shifts.append(-back)
    return np.array(shifts), moved


def check(inputs, mine, theirs):
    np.testing.assert_allclose(mine[0], theirs[0], atol=0.15)
    inner = np.s_[:, 20:-20, 20:-20]
    assert np.abs(mine[1][inner] - theirs[1][inner]).mean() < 0.02 * theirs[1][inner].mean()


JOBS = [
    Job(
        f"motion correction, {FRAMES} frames of 512 × 512",
        prepare,
        ours,
        [Peer("scikit-image phase_cross_correlation and warp", with_scikit_image, check, target=3)],
    )
]
