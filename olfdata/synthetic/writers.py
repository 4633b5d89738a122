"""Recordings written as the files of ImageJ, Suite2p, Phy and ThorSync."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.checks import check_positive
from olfdata.core.errors import InputError
from olfdata.core.files import PathLike, atomic_file, staged_folder
from olfdata.core.kinds import as_kind, times_of
from olfdata.core.labels import as_labels
from olfdata.synthetic.labels import spike_rows
from olfdata.synthetic.somata import given_centres, soma_pixels
from olfdata.tables.schemas import TableLike, as_frame

_SOMA_RADIUS_PX, _GRID_PX = 3.0, 10
_PROBE_CHANNELS, _PROBE_PITCH_UM = 4, 25.0
_THORSYNC_COUNTER_HZ, _TTL_THRESHOLD_V = 20e6, 2.5


def write_tiff(movie: xr.Dataset, path: PathLike, *, compress: bool = False) -> None:
    """Write a movie as an ImageJ hyperstack, with its frame interval and scale where known.

    Parameters
    ----------
    movie
        A movie of 8- or 16-bit unsigned integers, or of 32-bit floats.
    path
        The file to write or replace.
    compress
        Compress the frames without loss, which makes them slower to read.
    """
    import tifffile

    movie = as_kind(movie, "movie")
    if movie["movie"].dtype not in (np.uint8, np.uint16, np.float32):
        raise InputError(
            f"ImageJ cannot hold {movie['movie'].dtype}. Convert to uint8, uint16 or float32."
        )
    metadata: dict[str, Any] = {"axes": "TZCYX"}
    if "rate_hz" in movie.attrs:
        metadata["finterval"] = 1 / movie.attrs["rate_hz"]
    if scale := movie.attrs.get("pixel_size_um"):
        metadata["unit"] = "micron"
    resolution = (1 / scale, 1 / scale) if scale else None
    with atomic_file(path) as partial:
        tifffile.imwrite(
            partial,
            movie["movie"].values,
            imagej=True,
            resolution=resolution,
            metadata=metadata,
            compression="zlib" if compress else None,
        )


def write_suite2p(traces: xr.Dataset, folder: PathLike, *, rois: "TableLike | None" = None) -> None:
    """Write traces as the folder `plane0` of a Suite2p run.

    Suite2p numbers cells from 0 and time from the first frame, and stores no pixel size.

    Parameters
    ----------
    traces
        Raw traces with times. `neuropil` and `deconvolved` are written as zeros if absent. The
        coordinates `is_cell`, `redcell`, `y_px` and `x_px` are used where present.
    folder
        The folder that is to hold `plane0`, by convention named ``suite2p``.
    rois
        A table with a row for each pixel: `cell`, `y_px`, `x_px` and optionally `weight`. By
        default, discs at the cells' positions, or else on a grid.
    """
    traces = as_kind(traces, "traces")
    times, cells = times_of(traces, "A Suite2p folder"), traces.sizes["cell"]
    pixels, shape = _suite2p_pixels(traces, rois)
    arrays: dict[str, Any] = {}
    for file, name in {"F": "trace", "Fneu": "neuropil", "spks": "deconvolved"}.items():
        values = traces[name].values if name in traces else np.zeros((cells, len(times)))
        arrays[file] = values.astype(np.float32)
    flags = {"iscell": traces.get("is_cell", np.ones(cells)), "redcell": traces.get("redcell")}
    # Each has a column for the verdict and one for the classifier's probability.
    arrays |= {n: np.column_stack([v, v]).astype(float) for n, v in flags.items() if v is not None}
    arrays["stat"] = np.array([_roi_statistics(roi) for _, roi in pixels.groupby("row")])
    arrays["ops"] = np.array(
        {
            "fs": float(traces.attrs.get("rate_hz") or 1 / np.diff(times).mean()),
            "nplanes": 1,
            "nchannels": 2 if "redcell" in arrays else 1,
            "functional_chan": 1,
            "nframes": len(times),
            "frames_per_file": np.array([len(times)]),
            "Ly": shape[0],
            "Lx": shape[1],
            "tau": 1.0,
            "neucoeff": 0.7,
        }
    )
    with staged_folder(Path(folder) / "plane0", replace=True) as stage:
        for name, array in arrays.items():
            np.save(stage / f"{name}.npy", array)


def write_phy(spikes: xr.Dataset, folder: PathLike, *, sample_rate_hz: float = 30000.0) -> None:
    """Write spikes as a Kilosort folder curated in Phy, without raw data or waveforms.

    As after real sorting, a cell that never fired leaves no trace, and times are whole samples.

    Parameters
    ----------
    spikes
        Spikes of a continuous recording. Whole-number ids are kept, and others become positions.
        The coordinate `quality` labels the units, which are otherwise "good".
    folder
        The folder to write to.
    sample_rate_hz
        The rate at which the raw data would have been sampled.
    """
    spikes = as_kind(spikes, "spikes")
    check_positive(sample_rate_hz=sample_rate_hz)
    if "spike_trial" in spikes or (spikes["spike_time"] < 0).any():
        raise InputError("Phy holds one continuous recording, with times from 0 on.")
    ids, rows = spikes["cell"].values, spike_rows(spikes)
    if ids.dtype.kind not in "iu" or np.any(ids < 0) or np.any(ids >= 2**31):
        ids = np.arange(len(ids))
    quality = spikes["quality"].values if "quality" in spikes else np.full(len(ids), "good")
    samples = np.floor(spikes["spike_time"].values * sample_rate_hz + 1e-6)
    arrays = {
        "spike_times": samples.astype(np.uint64)[:, None],
        "spike_clusters": ids[rows].astype(np.int32),
        "spike_templates": ids[rows].astype(np.uint32)[:, None],
        "channel_map": np.arange(_PROBE_CHANNELS, dtype=np.int32),
        "channel_positions": np.outer(np.arange(_PROBE_CHANNELS), [0, _PROBE_PITCH_UM]),
    }
    settings = {
        "dat_path": "recording.bin",
        "n_channels_dat": _PROBE_CHANNELS,
        "dtype": "int16",
        "offset": 0,
        "sample_rate": float(sample_rate_hz),
        "hp_filtered": False,
    }
    groups = pd.DataFrame({"cluster_id": ids, "group": quality}).iloc[np.unique(rows)]
    with staged_folder(folder, replace=True) as stage:
        for name, array in arrays.items():
            np.save(stage / f"{name}.npy", array)
        groups.to_csv(stage / "cluster_group.tsv", sep="\t", index=False)
        (stage / "params.py").write_text("".join(f"{n} = {v!r}\n" for n, v in settings.items()))


def write_thorsync(sync: xr.Dataset, path: PathLike) -> None:
    """Write lines as an episode of ThorSync: "Frame Out" as a digital input, others as analogue.

    Parameters
    ----------
    sync
        One sweep in volts, as from `simulate_sync`.
    path
        The file to write or replace, by convention named ``Episode001.h5``.
    """
    import h5py

    sync = as_kind(sync, "sweeps")
    if sync.sizes["sweep"] != 1:
        raise InputError("An episode of ThorSync holds one sweep. Select it.")
    counter = np.rint(times_of(sync, "A ThorSync file") * _THORSYNC_COUNTER_HZ)
    with atomic_file(path) as partial, h5py.File(partial, "w") as file:
        file["Global/GCtr"] = counter.astype(np.uint64)[:, None]
        analogue, digital = file.create_group("AI"), file.create_group("DI")
        for name, volts in zip(
            as_labels(sync["channel"].values), sync["signal"].values[0], strict=True
        ):
            if name == "Frame Out":
                digital[name] = (volts > _TTL_THRESHOLD_V).astype(np.uint32)[:, None]
            else:
                analogue[name] = volts.astype(float)[:, None]


def _suite2p_pixels(
    traces: xr.Dataset, rois: "TableLike | None"
) -> tuple[pd.DataFrame, tuple[int, int]]:
    """Return the pixels of each `row` of the traces, and the size of the field."""
    cells = traces.sizes["cell"]

    def field(reach: np.ndarray) -> tuple[int, int]:
        height, width = (traces.attrs.get(f"{side}_px") for side in ("height", "width"))
        return int(height or reach[0]), int(width or reach[1])

    if rois is None:
        centres = given_centres(traces)
        if centres is None:
            grid = np.divmod(np.arange(cells), int(np.ceil(np.sqrt(cells))))
            centres = (np.column_stack(grid) + 0.5) * _GRID_PX
        shape = field(centres.max(axis=0) + _GRID_PX / 2)
        pixels = pd.DataFrame(soma_pixels(centres, shape, _SOMA_RADIUS_PX))
        pixels = pixels.rename(columns={"cover": "weight"})
    else:
        pixels = as_frame(rois, "ROI")
        names = pd.Index(as_labels(traces["cell"].values))
        pixels = pixels.assign(row=names.get_indexer(as_labels(pixels["cell"]))).query("row >= 0")
        shape = field(pixels[["y_px", "x_px"]].max().to_numpy() + 1)
    if pixels["row"].nunique() < cells:
        raise InputError("Suite2p needs pixels for every cell, and some have none in the field.")
    return pixels, shape


def _roi_statistics(roi: pd.DataFrame) -> dict[str, Any]:
    y, x = roi["y_px"].to_numpy(np.int32), roi["x_px"].to_numpy(np.int32)
    return {
        "ypix": y,
        "xpix": x,
        "lam": np.asarray(roi.get("weight", np.ones(len(y))), np.float32),
        "med": [int(np.median(y)), int(np.median(x))],
        "npix": len(y),
        "radius": float(np.sqrt(len(y) / np.pi)),
        "overlap": np.zeros(len(y), dtype=bool),
    }
