"""A study file, checked and turned into tasks: one analysis of one recording each."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from olfdata.core.errors import InputError, suggestion
from olfdata.pipeline.files.reader import PAIRED_OPTIONS, check_options, reading_keys
from olfdata.pipeline.files.settings import check_keys, check_section, mentions_path, read_settings
from olfdata.pipeline.options import ANALYSES
from olfdata.study.grouping import Grouping, condition_of
from olfdata.study.patterns import matching_paths

_LABELS = ("animal", "condition")
_PLACEHOLDER = re.compile(r"\{(\w*)\}")
_STUDY_KEYS = {
    "out": Path,
    "seed": int,
    "pages": bool,
    "factors": list[str],
    "paired": bool | list[str],
    "load": dict[str, Any],
    "analyses": dict[str, Any],
    "recordings": list[Any],
}


@dataclass(frozen=True)
class Task:
    """One analysis of one recording. Paths are absolute, so that any worker finds them.

    `levels` holds the factors that make up the condition. `subject` tells namesakes apart.
    """

    recording: str
    animal: str
    condition: str
    path: Path
    analysis: str
    load: dict[str, Any]
    options: dict[str, Any]
    levels: dict[str, str]
    subject: str

    @property
    def folder(self) -> str:
        """Where its result goes, within the study's folder."""
        safe = re.sub(r"[^\w.-]+", "_", self.recording).strip("._")
        return f"recordings/{safe or 'recording'}/{self.analysis}"


@dataclass(frozen=True)
class Study:
    """What a study file asks for."""

    tasks: list[Task]
    out: Path | None
    seed: int | None
    pages: bool


def read_study(path: Path) -> Study:
    """Read a study file, refusing any mistake that can be seen without opening a recording."""
    settings, home = read_settings(path), path.absolute().parent
    check_section(settings, _STUDY_KEYS, str(path), required=("analyses", "recordings"))
    _check_options(settings, str(path))
    if not settings["analyses"] or not settings["recordings"]:
        raise InputError(f"{path} needs an [analyses.NAME] section and a [[recordings]] section.")
    grouping = Grouping.of(settings, str(path))
    tasks = [
        task
        for number, entry in enumerate(settings["recordings"], 1)
        for task in _tasks(
            entry, settings, grouping, home, f"{path}, [[recordings]] number {number}"
        )
    ]
    seen: dict[object, Task] = {}
    for task in tasks:
        same_work = (task.path, task.analysis, repr(task.load), repr(task.options))
        for key in (task.folder.casefold(), same_work):
            if (other := seen.setdefault(key, task)) is not task:
                raise InputError(
                    f"{path} lists '{task.recording}' and '{other.recording}', which are the same "
                    "recording or share a name. List each once, or give each its own 'name'."
                )
    grouping.check_pairing([(task.subject, task.levels) for task in tasks], str(path))
    out = home / settings["out"] if "out" in settings else None
    return Study(tasks, out, settings.get("seed"), settings.get("pages", True))


def _check_options(section: Mapping[str, Any], where: str) -> None:
    check_keys(section.get("load", {}), reading_keys(), f"{where}, [load]")
    check_options(section.get("load", {}))
    check_keys(section.get("analyses", {}), ANALYSES, f"{where}, [analyses]")
    for name, options in section.get("analyses", {}).items():
        check_section(options, _kinds_of_options(name), f"{where}, [analyses.{name}]")


def _kinds_of_options(analysis: str) -> dict[str, Any]:
    """Return the keys of an analysis's section, with their types. The study names the animals."""
    declared = ANALYSES[analysis].options
    return {key: option.kind for key, option in declared.items() if key != "animals"}


def _tasks(
    entry: Any, study: Mapping[str, Any], grouping: Grouping, home: Path, where: str
) -> Iterator[Task]:
    names = dict.fromkeys([*_LABELS, *grouping.factors], str | int)
    keys = {"path": Path, "name": str, "load": dict[str, Any], "analyses": dict[str, Any]}
    check_section(entry, keys | names, where, required=("path",))
    _check_options(entry, where)
    for path, found in matching_paths(entry["path"], home, where):
        found |= {"folder": str(path.parent), "stem": path.stem}
        labels = found | {n: _fill(str(entry[n]), found, where) for n in names if n in entry}
        if "animal" not in labels:
            raise InputError(
                f"{where} names no animal, and animals are what conditions are compared on. "
                "Add the key 'animal', or put {animal} in the path."
            )
        levels = grouping.levels(labels, where)
        shown = path.relative_to(home) if path.is_relative_to(home) else path
        own = entry.get("analyses", {})
        for analysis in {**study["analyses"], **own}:
            options = study["analyses"].get(analysis, {}) | own.get(analysis, {})
            annotations = _kinds_of_options(analysis)
            for name in filter(lambda name: mentions_path(annotations[name]), options):
                options[name] = _paths(options[name], labels, home, where)
            yield Task(
                recording=_fill(entry["name"], labels, where)
                if "name" in entry
                else shown.as_posix(),
                animal=labels["animal"],
                condition=condition_of(levels),
                path=path,
                analysis=analysis,
                load=_overridden(study.get("load", {}), entry.get("load", {})),
                options=options,
                levels=levels,
                subject=grouping.subject(labels["animal"], levels),
            )


def _overridden(shared: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """Join options for loading. An entry's pairs add to the study's."""
    both = shared.keys() & own.keys() & set(PAIRED_OPTIONS)
    return shared | own | {name: shared[name] | own[name] for name in both}


def _paths(value: Any, labels: Mapping[str, str], home: Path, where: str) -> Any:
    if isinstance(value, list):
        return [_paths(item, labels, home, where) for item in value]
    return (
        home / Path(_fill(value, labels, where)).expanduser() if isinstance(value, str) else value
    )


def _fill(template: str, labels: Mapping[str, str], where: str) -> str:
    for name in set(_PLACEHOLDER.findall(template)) - labels.keys():
        raise InputError(f"{where}: '{template}' uses {{{name}}}. {suggestion(name, labels)}")
    return _PLACEHOLDER.sub(lambda match: labels[match[1]], template)
