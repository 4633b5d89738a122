import ast
import functools
import subprocess
import sys
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

import pytest

from olfdata.core.topic.names import TOPICS

ROOT = Path(__file__).resolve().parents[1]
USE_SPARSENESS = ["decorrelation", "granule"]
LAYERS = [
    ["core"],
    ["tables"],
    ["loaders", "signals", "synthetic", "spiking", "comparing"],
    [topic for topic in TOPICS if topic not in USE_SPARSENESS],
    USE_SPARSENESS,
    ["controls"],
    ["validation", "report"],
    ["pipeline"],
    ["study", "sample_data"],
    ["cli"],
]
RANK = {package: rank for rank, layer in enumerate(LAYERS) for package in layer}
FILES = [
    *ROOT.glob("olfdata/*/**/*.py"),
    *ROOT.glob("loaders/**/*.py"),
    *ROOT.glob("sample_data/*.py"),
]


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(["olfdata", *parts[parts[0] == "olfdata" :]]).removesuffix(".__init__")


MODULES = {module_name(path): path for path in FILES}


@functools.cache
def imported_by(module):
    """Return our modules that a module names, wherever in it the import stands."""
    path, names = MODULES[module], set()
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            inner = [f"{source}.{alias.name}" for alias in node.names]
            names |= {name if name in MODULES else source for name in inner}
    return names & MODULES.keys()


def within(prefix):
    return [module for module in MODULES if f"{module}.".startswith(f"{prefix}.")]


def reached_from(modules):
    reached, waiting = set(), list(modules)
    while waiting:
        found = imported_by(waiting.pop()) - reached
        reached |= found
        waiting += found
    return reached


def test_every_package_has_a_layer():
    assert {module.split(".")[1] for module in MODULES} == RANK.keys()


@pytest.mark.parametrize("package", RANK)
def test_imports_point_one_way(package):
    used = {n.split(".")[1] for module in within(f"olfdata.{package}") for n in imported_by(module)}
    assert not {other for other in used - {package} if RANK[other] >= RANK[package]}


@pytest.mark.parametrize("topic", TOPICS)
def test_every_topic_has_the_same_rooms_and_reads_no_file(topic):
    for room in ("estimators", "models", "simulators", "evidence.cases", "summary", "plot"):
        assert f"olfdata.{topic}.{room}" in MODULES
    assert not reached_from(within(f"olfdata.{topic}")) & set(within("olfdata.loaders"))


@pytest.mark.parametrize("topic", TOPICS)
def test_a_simulator_imports_no_estimator_even_indirectly(topic):
    reached = reached_from(within(f"olfdata.{topic}.simulators"))
    assert reached and not reached & set(within(f"olfdata.{topic}.estimators"))


def test_no_folder_is_crowded():
    sizes = Counter(path.parent for path in FILES if path.stem != "__init__")
    assert not {folder: size for folder, size in sizes.items() if size > 17}


def test_a_command_on_a_table_imports_no_library_that_it_does_not_use(tmp_path):
    (tmp_path / "r.csv").write_text("stimulus,a,b\nx,1,0\ny,0,1\nx,2,0\ny,0,2\n")
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "olfdata",
        "sparseness",
        tmp_path / "r.csv",
    ]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert "pandas" in imported
    slow = {"numba", "matplotlib", "scipy.stats", "statsmodels", "dask.array", "numpy.f2py"}
    assert not imported & slow


def test_importing_and_building_the_help_load_no_heavy_library():
    program = (
        "import sys, olfdata.cli.main as m; m.build_app();"
        "print(*{'numpy', 'pandas', 'xarray', 'numba', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == ""
