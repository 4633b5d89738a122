"""Which files a result came from."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from olfdata.core.errors import collect_warnings
from olfdata.core.progress import progress
from olfdata.core.results import set_warnings, warnings_of

_HASH_BLOCK_BYTES = 1 << 22
_opened: ContextVar[list[Path] | None] = ContextVar("opened", default=None)


@dataclass(frozen=True)
class Provenance:
    """The files read and the warnings raised on the way from files to a result."""

    inputs: list[Path]
    warnings: list[str]

    def stamp(self, result: xr.Dataset, command: str, *, with_hashes: bool = True) -> None:
        """Record the command, the inputs with their hashes, and the warnings in a result."""
        inputs = [
            {"path": str(path)} | ({"sha256": content_hash(path)} if with_hashes else {})
            for path in self.inputs
        ]
        result.attrs.update(command=command, inputs=json.dumps(inputs, ensure_ascii=False))
        set_warnings(result, [*self.warnings, *warnings_of(result)])


@contextmanager
def trace_provenance(*, mute: bool = False) -> Iterator[Provenance]:
    """Gather the inputs and warnings of the work inside."""
    inputs: list[Path] = []
    token = _opened.set(inputs)
    try:
        with collect_warnings(mute=mute) as messages:
            yield Provenance(inputs, messages)
    finally:
        _opened.reset(token)


def note_input(path: Path) -> None:
    """Record that a file or folder was read. A reader also notes what it reads beside its path."""
    inputs = _opened.get()
    if inputs is not None and path not in inputs:
        inputs.append(path)


def content_hash(path: Path) -> str:
    """Return a file's SHA-256, or one over the names and contents of a folder's visible files."""
    digest, is_folder = hashlib.sha256(), path.is_dir()
    files = _visible_files(path) if is_folder else [path]
    with progress(f"Hashing {path.name}", sum(file.stat().st_size for file in files)) as advance:
        for file in files:
            if is_folder:
                digest.update(
                    f"{file.relative_to(path).as_posix()}\0{file.stat().st_size}\0".encode()
                )
            with file.open("rb") as stream:
                while block := stream.read(_HASH_BLOCK_BYTES):
                    digest.update(block)
                    advance(len(block))
    return digest.hexdigest()


def _visible_files(folder: Path) -> list[Path]:
    """List a folder's files but for hidden ones, such as the cache that Phy keeps rewriting."""
    return sorted(
        path
        for path in folder.rglob("*")
        if path.is_file() and not any(p.startswith(".") for p in path.relative_to(folder).parts)
    )
