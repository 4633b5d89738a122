"""Finding a study's recordings from a path with wildcards and labels."""

import glob
import re
from pathlib import Path

from olfdata.core.errors import InputError, listing, warn
from olfdata.study.folder import MARKER

_WILDCARDS = {"**/": "(?:.*/)?", "*": "[^/]*", "?": "[^/]"}
_LABEL = r"\{[^\W\d]\w*\}"


def matching_paths(pattern: str, home: Path, where: str) -> list[tuple[Path, dict[str, str]]]:
    """Expand a path in which * matches anything, and {label} does too and keeps what it matched."""
    text = Path(pattern).expanduser().as_posix()
    if not re.search(rf"[*?]|{_LABEL}", text):
        return [(home / text, {})]  # if it is missing, that one recording fails
    matches = _search(text, home)
    if not matches:
        raise InputError(f"{where}: nothing in {home} matches '{pattern}'. Check the pattern.")
    _warn_if_ambiguous(matches, where)
    _warn_of_folders_passed_over(text, matches, home, where)
    return [(home / match[0], match.groupdict()) for match in matches]


def _search(pattern: str, home: Path) -> list[re.Match[str]]:
    pieces = re.split(rf"(\*\*/|\*|\?|{_LABEL})", pattern)
    shell, expression = "", ""
    for position, piece in enumerate(pieces):
        if position % 2 == 0:
            shell, expression = shell + glob.escape(piece), expression + re.escape(piece)
        elif piece in _WILDCARDS:
            shell, expression = shell + piece, expression + _WILDCARDS[piece]
        else:
            name, repeated = piece[1:-1], piece in pieces[:position]
            shell += "*"
            expression += f"(?P={name})" if repeated else f"(?P<{name}>[^/]+?)"
    names = sorted(glob.glob(shell, root_dir=home, recursive=True))  # noqa: PTH207
    return [match for name in names if (match := re.fullmatch(expression, Path(name).as_posix()))]


def _warn_of_folders_passed_over(
    pattern: str, matches: list[re.Match[str]], home: Path, where: str
) -> None:
    """Name the folders that have all of a recording's labels, but not the recording."""
    parts = re.fullmatch(rf"(.*{_LABEL}[^/]*)/([^{{]+)", pattern)
    if parts is None or "**" in parts[1]:
        return
    used = {folder for match in matches for folder in Path(match[0]).parents}
    folders = [Path(match[0]) for match in _search(parts[1], home)]
    unused = [folder for folder in folders if folder not in used and (home / folder).is_dir()]
    # A study's own results may lie among its recordings.
    if empty := [
        folder.as_posix()
        for folder in unused
        if not any((home / above / MARKER).exists() for above in (folder, *folder.parents[:-1]))
    ]:
        warn(
            f"{where}: there is no '{parts[2]}' in {listing(empty)}, so the study is without them."
        )


def _warn_if_ambiguous(matches: list[re.Match[str]], where: str) -> None:
    """Point out labels that come out otherwise if each takes all it can, and not the least."""
    for match in matches:
        greedy = re.fullmatch(match.re.pattern.replace("[^/]+?", "[^/]+"), match[0])
        if greedy and greedy.groupdict() != match.groupdict():
            reading = ", ".join(f"{name} '{text}'" for name, text in match.groupdict().items())
            warn(
                f"{where}: '{match[0]}' fits its pattern in several ways, and was read as "
                f"{reading}. If that is wrong, spell out more of the path."
            )
