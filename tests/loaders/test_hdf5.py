import tracemalloc

import h5py
import numpy as np
import pytest

import olfdata as od

pytestmark = pytest.mark.filterwarnings("error::olfdata.OlfdataWarning")


def test_arrays_are_found_by_the_end_of_their_path(tmp_path, load):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["day 1/dff"] = file["day.2/dff"] = np.arange(6.0).reshape(2, 3)
        file["day 1/names"] = ["α", "b"]
    with pytest.raises(od.OlfdataError, match="several arrays"):
        od.load(tmp_path / "a.h5", variable="dff", dims="cell,time")
    data = load(
        tmp_path / "a.h5", variable="/day.2/dff", dims="cell,time", columns={"cell": "names"}
    )
    assert data.trace.sel(cell="α").values.tolist() == [0, 1, 2]


def test_data_in_other_files_are_not_reached(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["secret"] = np.ones(4)
    (tmp_path / "other.bin").write_bytes(b"1234")
    layout = h5py.VirtualLayout((4,), float)
    layout[:] = h5py.VirtualSource(tmp_path / "other.h5", "secret", (4,))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["own"] = np.zeros(4)
        file["link"] = h5py.ExternalLink("other.h5", "/")
        file["alias"] = h5py.SoftLink("/link/secret")
        file.create_dataset("raw", (4,), "u1", external=[(tmp_path / "other.bin", 0, 4)])
        file.create_virtual_dataset("virtual", layout)
    for name in ("link/secret", "alias", "raw", "virtual"):
        with (
            pytest.warns(od.OlfdataWarning, match="other files"),
            pytest.raises(od.OlfdataError, match="has no"),
        ):
            od.load(tmp_path / "a.h5", variable=name, dims="time")


def test_a_huge_array_is_read_only_as_a_lazy_movie(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", (20_000, 512, 512), "u2", chunks=(1, 512, 512))[-1] = 7
    with pytest.raises(od.OlfdataError, match="over the limit of 8,000 MB"):
        od.load(tmp_path / "a.h5", dims="trial,cell,time")
    movie = od.load(tmp_path / "a.h5", dims="time,y,x").movie
    tracemalloc.start()
    last = movie[-1].values
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (last == 7).all()
    assert peak < 100e6
