import pytest
import xarray as xr

import olfdata as od


@pytest.fixture
def load(tmp_path_factory):
    """Load as a user does, and check that the data survive being saved and read back."""

    def load_and_save(path, **options):
        data = od.load(path, **options)
        saved = tmp_path_factory.mktemp("saved") / "data.nc"
        od.save(data, saved)
        xr.testing.assert_identical(od.load(saved), data)
        return data

    return load_and_save
