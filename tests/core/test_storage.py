import os
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import olfdata as od
from olfdata.core.kinds import KINDS, make, make_spikes, time_axis
from olfdata.core.netcdf import _ForgivingFile, write_netcdf
from olfdata.tables.schemas import make_table


def example(kind):
    if kind == "spikes":
        return make_spikes([0.2, 0.1], ["b", "a"], all_cells=["a", "b", "silent"], stop_s=1.0)
    if kind == "table":
        return make_table(
            {"dF/F (%)": [1.0, np.nan], "row": [3, 3], " a.b": ["µ", ""], "%2F": [True, False]}
        )
    if kind == "result":
        attrs = {
            "flag": True,
            "none": None,
            "one": [1],
            "empty": [],
            "nested": {"a": [1.5]},
            "text": "",
        }
        return xr.Dataset(
            {"x": ((), np.inf, attrs), "no": ("none", np.array([], str))},
            attrs={"kind": kind, **attrs},
        )
    ((name, dims),) = KINDS[kind].items()
    values = np.arange(2 ** len(dims), dtype=np.int16).reshape((2,) * len(dims))
    coords = {"time": time_axis(2, 30.0)} if "time" in dims else {}
    return make(kind, {name: (dims, values)}, coords | {"odd name": (dims[0], ["x", "007"])})


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_reads_back_identical(tmp_path, kind):
    data = example(kind)
    od.save(data, tmp_path / "data.nc")
    loaded = od.load(tmp_path / "data.nc")
    xr.testing.assert_identical(loaded, example(kind))
    xr.testing.assert_identical(data, example(kind))
    assert all(loaded[name].dtype.kind == data[name].dtype.kind for name in data.variables)
    assert bool(loaded.chunks) == (kind == "movie")


def test_our_writer_agrees_with_xarrays(tmp_path):
    data = xr.Dataset(
        {
            "square": (("a", "b"), [[1.5, np.nan], [3, 4]], {"units": "µm", "n": 2, "v": [1, 2]}),
            "small": ("a", np.float32([1, np.nan])),
            "flags": (("b", "bare"), [[True], [False]]),
            "text": (("a", "bare"), [["µ"], [""]]),
            "gaps": ("a", np.array(["x", None], object)),
            "boxed": ("a", np.array([1.5, 2.0], object)),
            "bytes": ("a", np.array([b"ab", b"c"])),
            "dates": ("a", pd.to_datetime(["2020-01-02 03:04", None])),
            "lazy": xr.Variable("b", np.uint16([7, 8])).chunk(1),
            "word": "one",
            "count": 3,
            "none": (("empty", "a"), np.zeros((0, 2))),
        },
        {"a": ["p", "q"], "b": [0.5, 1.5], "along": ("a", [4, 5]), "alone": 1.0},
        {"title": "ü", "level": 0.95, "blank": ""},
    )
    write_netcdf(data, tmp_path / "ours.nc", lambda share: None)
    data.to_netcdf(tmp_path / "theirs.nc", engine="h5netcdf")
    ours, theirs = (
        xr.load_dataset(tmp_path / name, engine="h5netcdf") for name in ("ours.nc", "theirs.nc")
    )
    xr.testing.assert_identical(ours, theirs)
    assert list(ours.variables) == list(theirs.variables)
    assert [v.dtype for v in ours.variables.values()] == [
        v.dtype for v in theirs.variables.values()
    ]


def test_a_lazy_movie_can_be_saved_over_its_own_file(tmp_path):
    od.save(example("movie"), tmp_path / "movie.nc")
    od.save(od.load(tmp_path / "movie.nc").isel(time=[1]), tmp_path / "movie.nc")
    xr.testing.assert_identical(od.load(tmp_path / "movie.nc"), example("movie").isel(time=[1]))


def test_a_failed_save_keeps_the_old_file_and_leaves_nothing_else(tmp_path, monkeypatch):
    od.save(example("traces"), tmp_path / "data.nc")

    def full_disk(descriptor):
        raise OSError(28, "")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(od.OlfdataError, match="No space left"):
        od.save(example("table"), tmp_path / "data.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["data.nc"]
    assert od.load(tmp_path / "data.nc").attrs["kind"] == "traces"


def test_a_file_from_a_later_release_is_refused(tmp_path):
    od.save(example("traces"), tmp_path / "data.nc")
    with h5py.File(tmp_path / "data.nc", "r+") as file:
        file.attrs["olfdata_format"] = 99
    with pytest.raises(od.OlfdataError, match=r"version 99.*Upgrade"):
        od.load(tmp_path / "data.nc")


def test_a_cut_off_file_is_named(tmp_path):
    od.save(example("traces"), tmp_path / "data.nc")
    os.truncate(tmp_path / "data.nc", 500)
    with pytest.raises(od.OlfdataError, match=r"data\.nc could not be read"):
        od.load(tmp_path / "data.nc")


def test_a_variable_that_mixes_text_and_numbers_is_refused(tmp_path):
    mixed = example("result").assign(ids=("id", np.array(["007", 7], object)))
    with pytest.raises(od.OlfdataError, match="'ids' mixes"):
        od.save(mixed, tmp_path / "data.nc")


def test_data_without_a_kind_are_refused(tmp_path):
    with pytest.raises(od.OlfdataError, match="kind"):
        od.save(xr.Dataset({"a": 1}), tmp_path / "data.nc")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX limit on file size")
@pytest.mark.parametrize("limit_bytes", [100, 5000, 200_000])
def test_a_write_that_fails_midway_gives_an_error_and_no_file(tmp_path, limit_bytes):
    import resource

    movie = example("movie").isel(time=[0] * 500, y=[0] * 50).chunk(time=50)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit_bytes, before[1]))
    try:
        with pytest.raises(od.OlfdataError, match="free space"):
            od.save(movie, tmp_path / "movie.nc")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert not list(tmp_path.iterdir())


def test_what_could_not_be_written_is_still_read_back(tmp_path):
    with _ForgivingFile(tmp_path / "a.nc") as file:
        file.write(b"abcd")
        file._failure = OSError("The disk is full.")
        file.seek(3)
        file.write(b"XY")
        file.write(b"Z")
        file.seek(1)
        assert file.readinto(found := bytearray(b"......")) == 6
    assert found == b"bcXYZ\0"
    assert (tmp_path / "a.nc").read_bytes() == b"abcd"
