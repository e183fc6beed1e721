"""Small JSON files that remember what was made, and the stamps that tell whether a file has changed since."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from at2ff_stream.outputs import write_whole


def stamp_of(path: Path) -> list[int]:
    """A file's size and the time of its last change. For a folder, such as a Zarr store, they cover all its files."""
    files = [file.stat() for file in path.rglob("*") if file.is_file()] if path.is_dir() else [path.stat()]
    return [sum(file.st_size for file in files), max((file.st_mtime_ns for file in files), default=0)]


def stamp_if_there(path: Path) -> list[int] | None:
    try:
        return stamp_of(path)
    except FileNotFoundError:
        return None


def as_json(value: object) -> Any:
    """The value as it would come back from a record, so that the two can be compared."""
    return json.loads(json.dumps(value, default=_plain))


def digest_of(value: object) -> str:
    return hashlib.sha256(json.dumps(value, default=_plain, sort_keys=True).encode()).hexdigest()[:32]


def read_record(path: Path) -> dict[str, Any]:
    """It is empty if the file is missing, or if a crash has damaged it."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return {}


def write_record(path: Path, content: dict[str, Any]) -> None:
    write_whole(path, json.dumps(content, default=_plain).encode(), overwrite=True)


def _plain(value: Any) -> object:
    return os.fspath(value) if isinstance(value, os.PathLike) else dict(value)
