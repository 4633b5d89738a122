import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Python blocks run, and so do console blocks, whose commands follow a "$".
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def blocks_of(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


@pytest.mark.filterwarnings("ignore::olfdata.OlfdataWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks_of(page)], ids=lambda page: page.name
)
def test_examples_run(page, cli, tmp_path, monkeypatch):
    (tmp_path / "sample_data").symlink_to(ROOT / "sample_data")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in blocks_of(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
            continue
        for session in re.split(r"^\$ ", code.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
            command, *shown = session.splitlines()
            run = cli(*shlex.split(command)[1:])
            assert run.status == 0, run.err
            printed = " ".join((run.err + run.out).split())
            for line in shown:
                assert line.strip() == "…" or " ".join(line.split()) in printed


def test_ci_runs_the_test_command_of_the_readme():
    (command,) = re.findall(
        r"^(pip install .*pytest[^#\n]*)", PAGES[0].read_text("utf-8"), re.MULTILINE
    )
    assert command.strip() in (ROOT / ".ci/run").read_text()
