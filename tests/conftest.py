import json
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

from olfdata.cli.main import main

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """Find other laboratories' files, which are kept beside the checkout, or skip the test."""

    def find(relative):
        if not (SHARED / relative).exists():
            pytest.skip(f"the reference files {relative} are not beside this checkout")
        return SHARED / relative

    return find


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run the real command line in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Run(stop.value.code or 0, *capsys.readouterr())

    return run
