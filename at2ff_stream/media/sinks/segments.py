"""The names of a recording's files."""

import datetime
import itertools
import re
from pathlib import Path

from at2ff_stream.media.names import Numbered

_CODE = re.compile(r"%[YymdHMSjFTsbBaAzZVGuU]")
_TELLING_CODE = re.compile(r"%[YFHjs](?![A-Za-z])")


def is_dated(path: Path) -> bool:
    """Whether it holds a pattern for strftime. `%d` alone is a number, and `100%Sure` is a plain name."""
    return len(set(_CODE.findall(str(path)))) > 1 or bool(_TELLING_CODE.search(str(path)))


def dated(path: Path) -> Path:
    """With the local time filled in, if it is a pattern. A number such as `%04d` is left."""
    now = datetime.datetime.now().astimezone()
    return Path(_CODE.sub(lambda code: now.strftime(code[0]), str(path))) if is_dated(path) else path


def fixed_folder(path: Path) -> Path:
    """The innermost folder that does not depend on the time. Those inside it are made as they are needed."""
    return next(folder for folder in path.parents if not (is_dated(path) and _CODE.search(str(folder))))


def has_dated_folders(pattern: Path) -> bool:
    return fixed_folder(pattern) != pattern.parent


def make_fixed_folder(pattern: Path) -> None:
    """At the start only: if it vanishes later, its disk has gone."""
    if has_dated_folders(pattern):
        fixed_folder(pattern).mkdir(parents=True, exist_ok=True)


def make_folders(pattern: Path, path: Path) -> None:
    if fixed_folder(pattern).is_dir():
        path.parent.mkdir(parents=True, exist_ok=True)


def next_segment(pattern: Path) -> Path:
    """Numbered on from the last that exists, or named by the time. A segment never replaces a file."""
    path = dated(pattern)
    if numbered := Numbered.parse(path):
        return numbered.path(max(numbered.existing(), default=0) + 1)
    stem = path.stem if is_dated(pattern) else f"{path.stem}-{datetime.datetime.now():%Y%m%d-%H%M%S}"
    names = (path.with_stem(stem + (f"_{n}" if n > 1 else "")) for n in itertools.count(1))
    return next(name for name in names if not name.exists())
