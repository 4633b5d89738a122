import subprocess
import sys

import pytest

import olfdata as od
from olfdata.loaders._base import registry

PLUGIN = """
import xarray as xr
from olfdata.loaders import Claim, Format

def read(path, *, gain: float | None = None):
    values = [[float(word) * (gain or 1) for word in path.read_text().split()]]
    return xr.Dataset({"trace": (("cell", "time"), values)}, attrs={"kind": "traces"})

def claims(path, options):
    return Claim.SPECIFIC if path.suffix == ".rig" else Claim.NONE

FORMAT = Format("our rig", claims, read)
KINDLESS = Format("kindless", lambda path, options: Claim.NONE, lambda path: xr.Dataset())
FRAGILE = Format("fragile", lambda path, options: 1 / 0, read)
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    def write(**points):
        (tmp_path / "rig_plugin.py").write_text(PLUGIN)
        (record := tmp_path / "rig_plugin-1.dist-info").mkdir()
        (record / "METADATA").write_text("Name: rig_plugin\nVersion: 1\n")
        lines = [f"{name} = rig_plugin:{value}" for name, value in points.items()]
        (record / "entry_points.txt").write_text("\n".join(["[olfdata.formats]", *lines]))
        monkeypatch.syspath_prepend(tmp_path)
        registry._names.cache_clear()
        (tmp_path / "a.rig").write_text("1 2 3")
        return tmp_path / "a.rig"

    yield write
    registry._names.cache_clear()


def test_another_package_adds_a_format(install, cli):
    path = install(rig="FORMAT", kindless="KINDLESS")
    assert od.load(path, gain=2).trace.values.tolist() == [[2, 4, 6]]
    assert cli("info", path, "--option", "gain=2", "--json").json["format"] == "our rig"
    with pytest.raises(od.OlfdataError, match="'rig', which takes no option `gian=`"):
        od.load(path, gian=2)
    with pytest.raises(od.OlfdataError, match="'kindless' must return a Dataset"):
        od.load(path, format="kindless")


def test_a_broken_format_stops_no_other(install):
    path = install(rig="FORMAT", gone="ABSENT", table="FORMAT", fragile="FRAGILE")
    with pytest.warns(od.OlfdataWarning) as caught:
        assert od.load(path).trace.size == 3
    assert [str(w.message).split("'")[1] for w in caught] == ["gone", "table", "fragile"]


@pytest.mark.parametrize("name", ["a.csv", "a.tsv", "a.txt"])
def test_the_formats_that_are_not_asked_about_plain_text_would_not_claim_it(tmp_path, name):
    (tmp_path / name).write_text("cell,time_s\n1,0.5\n")
    spared = (od.loaders.formats()[name] for name in registry._NEVER_PLAIN_TEXT)
    assert not any(known.claims(tmp_path / name, {}) for known in spared)


def test_a_plain_table_is_read_without_importing_them(tmp_path):
    (tmp_path / "a.csv").write_text("stimulus,a\nx,0.5\n")
    script = "import sys, olfdata; olfdata.load(sys.argv[1]); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script, tmp_path / "a.csv"], text=True)
    spared = registry._NEVER_PLAIN_TEXT - {"imagej_rois"}  # which Multi Measure tables use
    assert not {f"olfdata.loaders.{name}" for name in spared} & set(modules.split())
