"""Which files a batch takes, and where each one's output goes."""

import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.media.names import KNOWN_SUFFIXES, PICTURE_CODECS, RAW_SUFFIXES, ending, is_zarr, output_name
from at2ff_stream.settings.fields import Settings

_LONGEST_GROUP = 1000  # frames. A longer sequence is shared out among the workers


@dataclass(frozen=True)
class Task:
    name: str  # the input, relative to the root that the outputs mirror
    source: Path
    output: Path
    record: Path  # the folder of the batch's state
    fault: str | None = None  # known before it starts


Group: TypeAlias = Sequence[Task]  # one file, or the frames of a sequence in order


def plan(inputs: Sequence[Path], out: Path, settings: Settings) -> tuple[list[Task], list[str]]:
    """The tasks, and the names of the files in the folders that are of no kind that we read."""
    out, given = out.resolve(), [Path(os.path.abspath(path)) for path in inputs]  # noqa: PTH100 (keeps links' names)
    if any(path.resolve() == out for path in given):
        raise SettingsError("the output folder must not be one of the inputs.")
    known = set(RAW_SUFFIXES) if settings.raw else KNOWN_SUFFIXES
    # An input that is missing must not move where the others' outputs go.
    folders = [path if _is_folder(path) else path.parent for path in given if path.exists()]
    if not folders:
        raise At2ffError(f"{inputs[0]} does not exist.")
    root = Path(os.path.commonpath(folders))

    sources: dict[Path, str | None] = {}
    others = []
    for path in given:
        for file, fault in _files_in(path, out) if _is_folder(path) else [(path, None)]:
            if fault or file == path or ending(file) in known or is_zarr(file):
                sources[file] = fault
            else:
                others.append(str(file.relative_to(root)))
    if not sources:
        raise At2ffError(f"there is no video or picture in {', '.join(map(str, inputs))}.")

    tasks, claims, real_inputs = [], dict[str, str](), {source.resolve() for source in sources}
    for source, fault in sources.items():
        name = source.relative_to(root) if source.is_relative_to(root) else Path(source.name)
        output = out / name.with_name(output_name(source, bool(settings.raw), settings.lossless))
        # Some file systems take names that differ in case or accents' encoding for one.
        owner = claims.setdefault(unicodedata.normalize("NFC", str(output)).casefold(), str(name))
        if not source.exists():
            fault = f"{source} does not exist."
        elif owner != str(name):
            fault = f"its output would be {output}, which belongs to {owner}. Rename one of them."
        elif output.resolve() in real_inputs:
            fault = f"its output would be {output}, which is an input. Choose another --out."
        tasks.append(Task(str(name), source, output, out / ".at2ff", fault))
    return tasks, others


def grouped(tasks: Sequence[Task], settings: Settings) -> list[Group]:
    """Pictures whose names differ only in a number that counts up are frames, and help to clean each other."""
    may_help = settings.temporal and settings.surveys and not (settings.start or settings.duration or settings.raw)
    groups, frames = list[list[Task]](), list[tuple[tuple[Path, str, str], int, Task]]()
    for task in tasks:
        name = re.fullmatch(r"(.*?)([0-9]+)([^0-9]*)", task.source.name, re.DOTALL)
        if may_help and name and not task.fault and ending(task.source) in PICTURE_CODECS:
            frames.append(((task.source.parent, name[1], name[3]), int(name[2]), task))
        else:
            groups.append([task])
    expected = None
    for series, number, task in sorted(frames, key=lambda frame: frame[:2]):
        if (series, number) != expected:
            groups.append([])
        groups[-1].append(task)
        expected = series, number + 1
    order = {task: n for n, task in enumerate(tasks)}
    pieces = (piece for group in groups for piece in split(group, -(-len(group) // _LONGEST_GROUP)))
    return sorted(pieces, key=lambda group: order[group[0]])


def split(group: Group, pieces: int) -> list[Group]:
    return [group[n * len(group) // pieces : (n + 1) * len(group) // pieces] for n in range(pieces)]


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not is_zarr(path)


def _files_in(folder: Path, out: Path) -> Iterator[tuple[Path, str | None]]:
    unreadable: list[OSError] = []
    for parent, children, names in os.walk(folder, onerror=unreadable.append):
        children[:] = sorted(name for name in children if name[0] != "." and Path(parent, name).resolve() != out)
        stores = [name for name in children if is_zarr(Path(parent, name))]
        children[:] = [name for name in children if name not in stores]
        yield from ((Path(parent, name), None) for name in sorted(names + stores) if name[0] != ".")
    yield from ((Path(error.filename), f"cannot read this folder: {error.strerror}.") for error in unreadable)
