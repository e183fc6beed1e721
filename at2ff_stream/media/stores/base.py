"""What every such format offers."""

import contextlib
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.media.arrays import MOST_FRAMES, Array, Meaning, check_block, check_frames
from at2ff_stream.notices import Notices

_SLAB = 1 << 28  # bytes
_SMALLEST_SIDE = 8  # of what is taken for a picture unasked


class Store(ABC):
    """One stack of an open file."""

    kind: ClassVar[str]  # the format's name
    is_folder: ClassVar[bool] = False
    array: Any  # indexed like NumPy's
    name: str | None = None  # within the file
    labels: Sequence[str] = ()  # of its axes, where the file has them
    chunks: Sequence[int] = ()  # that are decoded at once
    meaning: Meaning | None = None  # if the file says
    has_more = True  # than the stack, that other formats would lose
    fault: str | None = None  # told after the frames that are there

    def __init__(self, path: Path, dataset: str | None, notices: Notices, is_written: bool = False) -> None:
        self.path = path
        with self.explained(), contextlib.ExitStack() as on_failure:
            on_failure.callback(self.close)
            self._open(dataset, notices, is_written)
            shape, dtype = self.array.shape, np.dtype(self.array.dtype)
            sides = 3 if (self.meaning.colour == "rgb" if self.meaning else _has_colour(shape)) else 2
            self.leading: tuple[int, ...] = shape[:-sides]
            check_frames(path, shape[-sides:], dtype)
            check_block(path, math.prod(self.chunks) * dtype.itemsize)
            if not 0 < math.prod(self.leading) <= MOST_FRAMES:
                raise At2ffError(
                    f"{path} has {math.prod(self.leading):,} frames, and the limit is 1 to {MOST_FRAMES:,}."
                )
            fitting = max(1, _SLAB // (math.prod(shape[-sides:]) * dtype.itemsize))
            self._depth = min(self.chunks[len(self.leading) - 1], fitting) if self.chunks and self.leading else 1
            on_failure.pop_all()
        self._slab: tuple[tuple[Any, ...], Array] | None = None
        self._is_changed = False

    @abstractmethod
    def _open(self, dataset: str | None, notices: Notices, is_written: bool) -> None: ...

    @classmethod
    @abstractmethod
    def new(cls, path: Path, name: str, first: Array, meaning: Meaning) -> "NewStore":
        """An empty file for frames like `first`. `name` is the one that it will get."""

    def check_rewriting(self, notices: Notices) -> None:  # noqa: B027
        """Raises if a copy of the file cannot take the cleaned frames, and tells of what they leave outdated."""

    def finish(self) -> None:
        """After the last `write`."""
        self._flush()

    def close(self) -> None:  # noqa: B027
        pass

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):  # of files that bend their standard, as many do
                yield
        except (At2ffError, MemoryError):
            raise
        except Exception as error:  # each library fails in many ways
            raise At2ffError(f"{self.path} is a damaged or truncated {self.kind} file ({error}).") from error

    @property
    def axes(self) -> str:
        """Of `leading`: T for time. An axis with no name is time if it is the only one."""
        names = [label.lower() for label in self.labels] or [""] * len(self.leading)
        is_only = sum(size > 1 for size in self.leading) == 1
        timed = ("t", "time", *("", "frame", "frames") * is_only)
        return "".join("T" if name in timed else "Q" for name in names[: len(self.leading)])

    def _in_slab(self, place: tuple[int, ...]) -> Array:
        """Frames that share a chunk are read and written together."""
        first = place[-1] // self._depth * self._depth if place else 0
        key = (*place[:-1], slice(first, first + self._depth)) if place else (Ellipsis,)
        if self._slab is None or self._slab[0] != key:
            self._flush()
            self._slab = key, np.array(self.array[key])
        return self._slab[1][place[-1] - first] if place else self._slab[1]

    def _flush(self) -> None:
        if self._slab and self._is_changed:
            self.array[self._slab[0]], self._is_changed = self._slab[1], False

    def read(self, place: tuple[int, ...]) -> Array:
        with self.explained():
            frame = self._in_slab(place)
        return frame.astype(frame.dtype.newbyteorder("="))

    def write(self, place: tuple[int, ...], frame: Array) -> None:
        self._in_slab(place)[...], self._is_changed = frame, True


class NewStore(ABC):
    @abstractmethod
    def append(self, frame: Array) -> None: ...

    @abstractmethod
    def close(self) -> None: ...


@dataclass(frozen=True)
class Place:
    """One frame of a store."""

    store: Store
    index: tuple[int, ...]

    def extras(self) -> set[str]:
        return {f"{self.store.kind} header and other contents"} if self.store.has_more else set()


def _has_colour(shape: Sequence[int]) -> bool:
    return len(shape) > 2 and shape[-1] in (3, 4)


def largest_stack(path: Path, arrays: Mapping[str, Any], dataset: str | None, notices: Notices) -> str | None:
    """The name of the array to clean: the one asked for, or else the largest stack, or else the largest picture."""

    def size(name: str) -> tuple[bool, int]:
        shape = arrays[name].shape
        return len(shape) > 2 + _has_colour(shape), math.prod(shape)

    def holds_pictures(array: Any) -> bool:
        shape = array.shape or ()
        sides = shape[-3:-1] if _has_colour(shape) else shape[-2:]
        return np.dtype(array.dtype).kind in "iuf" and len(sides) == 2 and min(sides) >= _SMALLEST_SIDE and all(shape)

    found = sorted((name for name, array in arrays.items() if holds_pictures(array)), key=size, reverse=True)
    if dataset is not None:
        if (name := dataset.strip("/")) not in arrays:
            raise SettingsError(f"{path} has no dataset {dataset}. Its pictures are in: {_listed(found) or 'none'}.")
        return name
    if found and found[0]:
        shape = "x".join(map(str, arrays[found[0]].shape))
        notices.note(f"The largest stack in {path} is {found[0]} ({shape}). To clean another, name it with --dataset.")
    if equals := [name for name in found[1:] if size(name) == size(found[0])]:
        notices.warn(f"{path} has others as large, which are not cleaned: {_listed(equals)}.")
    return found[0] if found else None


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:8]) + f" and {len(names) - 8} more" * (len(names) > 8)
