import pytest
import xarray as xr

import olfdata as od


def layout_of(data):
    """Return what saving could stumble over, apart from the numbers themselves."""
    variables = {n: (v.dims, v.dtype, v.attrs) for n, v in data.variables.items()}
    return repr((data.encoding["format"], variables, {n: type(v) for n, v in data.attrs.items()}))


@pytest.fixture(scope="session")
def load(tmp_path_factory):
    """Load as a user does, and check that each new layout survives being saved and read back."""
    checked = set()

    def load_and_save(path, **options):
        data = od.load(path, **options)
        if layout_of(data) not in checked:
            saved = tmp_path_factory.mktemp("saved") / "data.nc"
            od.save(data, saved)
            xr.testing.assert_identical(od.load(saved), data)
            checked.add(layout_of(data))
        return data

    return load_and_save
