"""What a batch remembers of each output: one small JSON file, so that workers never share one."""

import dataclasses
import hashlib
import json
import os
from pathlib import Path
from typing import Any

from at2ff_stream.batch.plan import Task
from at2ff_stream.errors import At2ffError
from at2ff_stream.outputs import write_whole
from at2ff_stream.settings.fields import Settings

VERSION = 1
_NO_EFFECT = ("backend", "threads", "simd", "overwrite", "quiet", "stats", "wait")


def _stamp(path: Path) -> list[int]:
    """A Zarr store is a folder."""
    files = [file.stat() for file in path.rglob("*") if file.is_file()] if path.is_dir() else [path.stat()]
    return [sum(file.st_size for file in files), max((file.st_mtime_ns for file in files), default=0)]


def _recipe(settings: Settings) -> dict[str, Any]:
    """Only what differs from the defaults, so that a release that adds a setting redoes nothing."""
    recipe = {
        field.name: getattr(settings, field.name)
        for field in dataclasses.fields(settings)
        if field.name not in _NO_EFFECT and getattr(settings, field.name) != field.default
    }
    if settings.defect_file:
        recipe["defects"] = hashlib.sha256(Path(settings.defect_file).read_bytes()).hexdigest()
    return dict(json.loads(json.dumps(recipe)))


def _record_of(output: Path, folder: Path) -> tuple[str, Path]:
    name = output.relative_to(folder.parent).as_posix()
    return name, folder / f"{hashlib.sha256(os.fsencode(name)).hexdigest()[:32]}.json"


class Record:
    def __init__(self, task: Task, settings: Settings) -> None:
        self._task, (name, self._path) = task, _record_of(task.output, task.record)
        self._wanted = {
            "version": VERSION,
            "output": name,
            "source": str(task.source),
            "source_stamp": _stamp(task.source),
            "settings": _recipe(settings),
        }
        try:
            self._stored = dict(json.loads(self._path.read_bytes()))
        except (FileNotFoundError, ValueError, TypeError):
            self._stored = {}
        if self._stored.get("version", VERSION) != VERSION:
            raise At2ffError(f"{self._path} was written by a later release of at2ff-stream. Upgrade this one.")

    def is_up_to_date(self) -> bool:
        """A moved archive still is: its files keep their size and time."""
        same = all(self._stored.get(key) == self._wanted[key] for key in ("source_stamp", "settings"))
        moved_or_same = self._is_ours() or not Path(self._stored.get("source", "")).exists()
        exists = self._task.output.exists()
        return same and moved_or_same and exists and self._stored.get("output_stamp") == _stamp(self._task.output)

    def is_edited(self) -> bool:
        """Whether the output is no longer what a batch left there."""
        output = self._task.output
        return (
            self._is_ours() and output.exists() and self._stored.get("output_stamp", _stamp(output)) != _stamp(output)
        )

    def _is_ours(self) -> bool:
        return self._stored.get("source") == self._wanted["source"]

    def claim(self, overwrite: bool) -> None:
        """Done before the work, so that an output left by a killed worker is known to be ours."""
        if self._task.output.exists() and not (self._is_ours() or overwrite):
            origin = (
                f"was made from {self._stored['source']}" if "source" in self._stored else "was not made by a batch"
            )
            raise At2ffError(f"{self._task.output} exists, and {origin}. Pass --overwrite to replace it.")
        self._task.record.mkdir(parents=True, exist_ok=True)
        self._task.output.parent.mkdir(parents=True, exist_ok=True)
        if not (self._is_ours() and self._task.output.exists()):
            self._write(self._wanted)

    def release(self) -> None:
        """After a failure. Whatever has the output's name, now or later, is not this try's."""
        if not (self._is_ours() and self._task.output.exists()):
            self._write(self._wanted | {"output_stamp": []})

    def remove_partial(self) -> None:
        """A failed try's, which this one replaces. A file of that name with a record of its own is another output."""
        output = self._task.output
        partial = output.with_name(f"{output.stem}.partial{output.suffix}")
        if self._is_ours() and not _record_of(partial, self._task.record)[1].exists():
            partial.unlink(missing_ok=True)

    def complete(self) -> None:
        self._write(self._wanted | {"output_stamp": _stamp(self._task.output)})

    def _write(self, content: dict[str, Any]) -> None:
        write_whole(self._path, json.dumps(content, indent=2).encode(), overwrite=True)
