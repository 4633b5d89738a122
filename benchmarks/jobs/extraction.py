"""The traces of 500 ROIs from an 8 GB TIFF file, against merely reading that file."""

import numpy as np
import pandas as pd
import tifffile

import olfdata as od
from benchmarks.job import Job, Peer

FRAMES, SIDE_PX, ROIS, RADIUS_PX = 15_360, 512, 500, 6
DISTINCT_FRAMES = 61


def prepare(folder):
    rng = np.random.default_rng(0)
    frames = rng.integers(4096, size=(DISTINCT_FRAMES, SIDE_PX, SIDE_PX), dtype=np.uint16)
    tifffile.imwrite(
        folder / "movie.tif",
        (frames[index % DISTINCT_FRAMES] for index in range(FRAMES)),
        shape=(FRAMES, SIDE_PX, SIDE_PX),
        dtype=np.uint16,
        bigtiff=True,
        metadata={"axes": "TYX"},
    )
    y, x = np.mgrid[-RADIUS_PX : RADIUS_PX + 1, -RADIUS_PX : RADIUS_PX + 1]
    disc = np.column_stack([axis[np.hypot(y, x) <= RADIUS_PX] for axis in (y, x)])
    pixels = rng.integers(RADIUS_PX, SIDE_PX - RADIUS_PX, (ROIS, 1, 2)) + disc
    rois = pd.DataFrame(pixels.reshape(-1, 2), columns=["y_px", "x_px"])
    means = frames[:, pixels[..., 0], pixels[..., 1]].mean(axis=2).T
    return folder / "movie.tif", rois.assign(cell=np.repeat(np.arange(ROIS), len(disc))), means


def ours(inputs):
    path, rois, _ = inputs
    return od.signals.extract(od.load(path), rois)["trace"].values


def only_reading(inputs):
    buffer, total = bytearray(16 << 20), 0
    with inputs[0].open("rb", buffering=0) as stream:
        while length := stream.readinto(buffer):
            total += length
    return total


def check(inputs, traces, bytes_read):
    path, _, means = inputs
    assert bytes_read == path.stat().st_size > 8e9
    np.testing.assert_allclose(traces, means[:, np.arange(FRAMES) % DISTINCT_FRAMES])


JOBS = [
    Job(
        "extract 500 ROIs from an 8 GB movie",
        prepare,
        ours,
        [Peer("only reading the file", only_reading, check, target=1 / 1.5)],
        limit_mb=600,
    )
]
