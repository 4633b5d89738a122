import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import olfdata as od
from olfdata.core.kinds import make
from olfdata.signals import correct_motion, extract
from olfdata.signals.movies import streaming
from olfdata.signals.movies.shifting import move_back
from olfdata.synthetic import simulate_movie, write_tiff


def movie_of(pixels, **coords):
    return make("movie", {"movie": (("time", "plane", "channel", "y", "x"), pixels)}, coords)


def box(cell, top, left, side, **columns):
    y, x = np.mgrid[top : top + side, left : left + side]
    return pd.DataFrame({"cell": cell, "y_px": y.ravel(), "x_px": x.ravel(), **columns})


@pytest.fixture(scope="module")
def moving():
    dff = np.random.default_rng(0).exponential(0.3, (12, 120))
    dff = xr.DataArray(dff, dims=("cell", "time"), coords={"time": np.arange(120) / 2})
    return simulate_movie(dff, height_px=64, width_px=81, motion_px=1.5, seed=0)


@given(st.floats(-12, 12), st.floats(-12, 12))
def test_frames_are_moved_as_by_scipy(shift_y, shift_x):
    frame = np.random.default_rng(0).integers(1000, size=(9, 11)).astype(np.uint16)
    shift, moved = np.round([shift_y, shift_x], 2), np.empty(frame.shape, np.float32)
    move_back(frame, *shift, moved)
    expected = ndimage.shift(frame.astype(float), -shift, order=1, cval=np.nan)
    np.testing.assert_allclose(moved, expected, atol=1e-3)


def test_motion_is_recovered_to_a_tenth_of_a_pixel_and_undone(moving):
    corrected = correct_motion(moving.data["movie"])
    for name in ("shift_y_px", "shift_x_px"):
        error = corrected[name].values[:, 0] - moving.truth[name].values
        assert np.abs(error - error.mean()).max() < 0.1
    again = correct_motion(corrected)
    assert abs(again.shift_x_px).max() < 0.1
    assert corrected.movie.isnull().any()


@pytest.mark.parametrize("grain_px", [0.7, 3])
def test_large_frames_of_any_grain_are_placed_to_a_few_hundredths_of_a_pixel(grain_px):
    rng = np.random.default_rng(0)
    image = ndimage.gaussian_filter(rng.exponential(size=(400, 451)) ** 2, grain_px, mode="wrap")
    shifts = rng.uniform(-6, 6, (8, 2))
    frames = [np.fft.ifft2(ndimage.fourier_shift(np.fft.fft2(image), s)).real for s in shifts]
    corrected = correct_motion(movie_of(np.array(frames)[:, None, None]), reference=image)
    found = np.hstack([corrected.shift_y_px, corrected.shift_x_px])
    np.testing.assert_allclose(found, shifts, atol=0.03)


def test_every_way_to_the_moved_frames_gives_the_same(moving):
    movie = moving.data["movie"].compute()
    direct, chunked = (correct_motion(m).movie for m in (movie, movie.chunk(time=7)))
    for pixels in (direct.values, direct.compute().values):
        np.testing.assert_array_equal(pixels, chunked.values)
    np.testing.assert_array_equal(direct[-1, 0, 0, 3:9], chunked[-1, 0, 0, 3:9])
    direct[0] = 0
    assert not direct.values[0].any()


def test_planes_move_separately_and_channels_together(moving):
    image = moving.data["movie"].movie.values[0, 0, 0]
    moved = np.roll(image, (2, -3), (0, 1))
    pixels = np.array([[[0 * image, image], [image, moved]]] * 2)
    pixels[1, 0] = 0
    movie, reference = movie_of(pixels, channel=["red", "green"]), np.array([image, image])
    with pytest.warns(od.OlfdataWarning, match="1 of 4 frames.*blank"):
        corrected = correct_motion(movie, channel="green", reference=reference)
    np.testing.assert_allclose(corrected.shift_x_px, [[0, -3], [np.nan, -3]], atol=0.02)
    back = np.roll(image, (-2, 3), (0, 1))
    np.testing.assert_allclose(corrected.movie[0, 1, 0, :-4, 4:], back[:-4, 4:], atol=1)
    with pytest.raises(od.OlfdataError, match="channel="):
        correct_motion(movie)


def test_motion_beyond_the_search_is_reported(moving):
    with pytest.warns(od.OlfdataWarning, match="max_shift_px="):
        correct_motion(moving.data["movie"], max_shift_px=1)


@pytest.mark.filterwarnings("ignore::olfdata.OlfdataWarning")
@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("dtype", ["float32", ">u2"])
def test_extraction_is_a_weighted_mean_of_measured_pixels(lazy, dtype):
    rng = np.random.default_rng(0)
    pixels = rng.uniform(0, 60000, (11, 2, 1, 12, 15)).astype(dtype)
    if dtype == "float32":
        pixels[rng.random(pixels.shape) < 0.15] = np.nan
    rois = pd.concat(
        [box("b", 2, 3, 4, plane=1), box("a", 3, 4, 3, plane=1), box("c", 9, 12, 3, plane=0)]
    ).assign(weight=rng.integers(1, 3, 34))
    movie = movie_of(da.from_array(pixels, (5, 1, 1, 6, -1)) if lazy else pixels)
    traces = extract(movie, rois)
    assert traces.cell.values.tolist() == ["b", "a", "c"]
    for name, roi in rois.groupby("cell"):
        values, weights = pixels[:, roi.plane, 0, roi.y_px, roi.x_px], roi.weight.to_numpy()
        seen = np.isfinite(values) @ weights
        means = np.nan_to_num(values.astype(float)) @ weights / seen
        expected = np.where(seen >= 0.8 * weights.sum(), means, np.nan)
        np.testing.assert_allclose(traces.trace.sel(cell=name), expected)


def test_neuropil_is_near_its_cell_and_clear_of_all_cells():
    image = np.full((60, 60), 7, np.uint16)
    image[18:26, 18:32], image[45:] = 1000, 500  # two cells with halos, and distant tissue
    rois = pd.concat([box(1, 20, 20, 4), box(2, 20, 26, 4)])
    image[18, [18, 19, 24, 25, 30, 31]] = image[25, [18, 19, 24, 25, 30, 31]] = 7
    image[np.ix_([19, 24], [18, 31])] = 7
    scale = {"x_um": ("x", 2.0 * np.arange(60)), "z_um": ("plane", [30.0])}
    traces = extract(movie_of(image[None, None, None], **scale), rois, neuropil=True)
    np.testing.assert_allclose(traces.neuropil, 7)
    assert traces.x_um.values.tolist() == [43, 55]
    assert "y_um" not in traces.coords
    assert traces.z_um[0] == 30
    with pytest.warns(od.OlfdataWarning, match="neuropil of the ROIs '1' is NaN"):
        full = extract(movie_of(image[None, None, None]), box(1, 0, 0, 60), neuropil=True)
    assert full.neuropil.isnull().all()


def test_rois_that_do_not_fit_the_movie_are_reported():
    movie = movie_of(np.ones((1, 2, 1, 10, 10), np.uint16))
    rois = pd.concat([box("edge", 8, 8, 4), box("away", 20, 0, 2)])
    with pytest.warns(od.OlfdataWarning, match="'edge', 'away' reach beyond.*remains of 'away'"):
        assert extract(movie, rois, plane=1).cell.item() == "edge"
    with pytest.raises(od.OlfdataError, match="plane="):
        extract(movie, rois)
    other = box(1, 0, 0, 2)
    other.attrs["height_px"] = 20
    with pytest.warns(od.OlfdataWarning, match="made for frames of 20 × 10"):
        extract(movie, other, plane=0)
    with pytest.raises(od.OlfdataError, match="No ROI"):
        extract(movie, box(1, 50, 50, 2), plane=0)


def test_a_file_is_read_without_dask_only_while_it_is_as_loaded(tmp_path, monkeypatch):
    pixels = np.random.default_rng(0).integers(1000, size=(7, 2, 2, 8, 8), dtype=np.uint16)
    write_tiff(movie_of(pixels), tmp_path / "movie.tif")
    movie, roi = od.load(tmp_path / "movie.tif"), box(0, 2, 3, 4, plane=1)
    expected = pixels[:, 1, 1, 2:6, 3:7].mean(axis=(1, 2))
    for changed, means in (
        (movie.isel(time=slice(None, None, -1)), expected[::-1]),
        (movie.assign(movie=movie.movie + 1), expected + 1),
    ):
        np.testing.assert_array_equal(extract(changed, roi, channel=1).trace[0], means)
    monkeypatch.setattr(streaming, "_DIRECT_BLOCK_BYTES", 3 * pixels[0, :, 0].nbytes)
    monkeypatch.delattr(streaming, "_visit_chunks")
    np.testing.assert_array_equal(extract(movie, roi, channel=1).trace[0], expected)


def test_memory_does_not_grow_with_the_movie():
    def frames(block_id):
        return np.full((16, 1, 1, 256, 256), block_id[0], np.uint16)

    chunks = ((16,) * 250, 1, 1, 256, 256)
    movie = movie_of(da.map_blocks(frames, chunks=chunks, meta=np.empty((0,) * 5, np.uint16)))
    extract(movie.isel(time=[0]), box(0, 0, 0, 2))
    tracemalloc.start()
    traces = extract(movie, box(0, 0, 0, 2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(traces.trace[0], np.arange(4000) // 16)
    assert peak < movie.movie.nbytes / 10


def test_one_name_in_two_planes_is_reported():
    pixels = np.ones((3, 2, 1, 8, 8), np.int16) * np.int16([-10, 30])[:, None, None, None]
    rois = pd.concat([box("a", 1, 1, 2, plane=0), box("a", 4, 4, 2, plane=1)])
    with pytest.warns(od.OlfdataWarning, match="'a' have pixels in several planes"):
        assert (extract(movie_of(pixels), rois).trace == 10).all()
