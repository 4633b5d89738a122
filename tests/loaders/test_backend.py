import io
import pickle

import numpy as np
import pytest
import xarray as xr

import olfdata as od

pytestmark = pytest.mark.filterwarnings("error::olfdata.OlfdataWarning")


FRAMES = np.arange(9 * 4 * 5, dtype=np.uint16).reshape(9, 4, 5)


@pytest.fixture
def path(tmp_path):
    np.save(tmp_path / "movie.npy", FRAMES)
    return tmp_path / "movie.npy"


@pytest.mark.filterwarnings("ignore:The specified chunks")
@pytest.mark.parametrize("chunks", [None, {}, {"time": 2}])
def test_xarray_gives_what_load_gives(path, chunks):
    opened = xr.open_dataset(path, engine="olfdata", chunks=chunks, dims="time,y,x", rate_hz=2)
    assert (opened.movie.chunks is None) == (chunks is None)
    part = pickle.loads(pickle.dumps(opened)).movie.isel(time=[7, 1], plane=0, y=2, x=[4, 0]).load()
    assert isinstance(part.data, np.ndarray)
    np.testing.assert_array_equal(part[:, 0], FRAMES[[7, 1], 2][:, [4, 0]])
    xr.testing.assert_identical(opened, od.load(path, dims="time,y,x", rate_hz=2))


def test_a_list_of_columns_and_one_plane_keep_the_order_of_the_axes(path):
    movie = xr.open_dataset(path, engine="olfdata", dims="time,y,x").movie
    np.testing.assert_array_equal(movie.isel(plane=0, x=[1, 3])[:, 0], FRAMES[:, :, [1, 3]])


def test_pixels_are_read_only_when_asked_for(path):
    opened = xr.open_dataset(path, engine="olfdata", dims="time,y,x")
    np.save(path, FRAMES + 1)
    assert opened.movie[0, 0, 0, 0, 0] == 1


def test_variables_can_be_dropped(tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n1,2\n")
    assert list(xr.open_dataset(tmp_path / "t.csv", engine="olfdata", drop_variables="a")) == ["b"]


def test_an_open_file_is_refused_clearly():
    with pytest.raises(od.OlfdataError, match="opens a path"):
        xr.open_dataset(io.BytesIO(b"a,b\n1,2\n"), engine="olfdata")
