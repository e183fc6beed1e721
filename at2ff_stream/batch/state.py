"""What a batch remembers of each output: one small JSON file, so that workers never share one."""

import contextlib
import dataclasses
import hashlib
import os
from pathlib import Path
from typing import Any

from at2ff_stream.batch.plan import Task
from at2ff_stream.errors import At2ffError
from at2ff_stream.jobs.locks import locked
from at2ff_stream.jobs.records import as_json, read_record, stamp_of, write_record
from at2ff_stream.settings.fields import Settings

VERSION = 1
_PATIENCE = 5  # seconds, in which a task that has outlived its run will notice that, and stop
_NO_EFFECT = ("backend", "threads", "simd", "overwrite", "quiet", "stats", "wait")


def _recipe(settings: Settings) -> dict[str, Any]:
    """Only what differs from the defaults, so that a release that adds a setting redoes nothing."""
    recipe = {
        field.name: getattr(settings, field.name)
        for field in dataclasses.fields(settings)
        if field.name not in _NO_EFFECT and getattr(settings, field.name) != field.default
    }
    if settings.defect_file:
        recipe["defects"] = hashlib.sha256(Path(settings.defect_file).read_bytes()).hexdigest()
    return dict(as_json(recipe))


def _record_of(output: Path, folder: Path) -> tuple[str, Path]:
    name = output.relative_to(folder.parent).as_posix()
    return name, folder / f"{hashlib.sha256(os.fsencode(name)).hexdigest()[:32]}.json"


def lock_on(task: Task) -> contextlib.AbstractContextManager[None]:
    """Batches may share an output folder, so each output has a lock of its own."""
    task.record.mkdir(parents=True, exist_ok=True)
    return locked(_record_of(task.output, task.record)[1].with_suffix(".lock"), task.output, _PATIENCE)


class Record:
    def __init__(self, task: Task, settings: Settings) -> None:
        self._task, (name, self._path) = task, _record_of(task.output, task.record)
        self._wanted = {
            "version": VERSION,
            "output": name,
            "source": str(task.source),
            "source_stamp": stamp_of(task.source),
            "settings": _recipe(settings),
        }
        self._stored = read_record(self._path)
        if self._stored.get("version", VERSION) != VERSION:
            raise At2ffError(f"{self._path} was written by a later release of at2ff-stream. Upgrade this one.")

    def is_up_to_date(self) -> bool:
        """A moved archive still is: its files keep their size and time."""
        same = all(self._stored.get(key) == self._wanted[key] for key in ("source_stamp", "settings"))
        moved_or_same = self._is_ours() or not Path(self._stored.get("source", "")).exists()
        exists = self._task.output.exists()
        return same and moved_or_same and exists and self._stored.get("output_stamp") == stamp_of(self._task.output)

    def is_edited(self) -> bool:
        """Whether the output is no longer what a batch left there."""
        output = self._task.output
        return (
            self._is_ours()
            and output.exists()
            and self._stored.get("output_stamp", stamp_of(output)) != stamp_of(output)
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
        self._write(self._wanted | {"output_stamp": stamp_of(self._task.output)})

    def _write(self, content: dict[str, Any]) -> None:
        write_record(self._path, content)
