"""Reading the picture of an OpenEXR file."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from at2ff_stream.errors import At2ffError
from at2ff_stream.media import exr
from at2ff_stream.media.arrays import ArrayPicture, Meaning, check_block
from at2ff_stream.media.picture import check_size
from at2ff_stream.media.sources.base import PictureFile
from at2ff_stream.notices import Notices


def _pictures_among(channels: Mapping[str, Any]) -> Iterator[tuple[int, list[str]]]:
    """Each with its rank: colour comes before luminance, and both before depth or motion; the main layer first."""
    whole = [n for n, c in channels.items() if c.pixels.dtype.kind == "f" and c.xSampling == c.ySampling == 1]
    for layer in sorted({name.rpartition(".")[0] for name in whole}):
        for rank, letters in enumerate(("RGB", "Y", "G", "R", "B")):
            if set(names := [f"{layer}.{letter}".lstrip(".") for letter in letters]) <= set(whole):
                alpha = f"{layer}.A".lstrip(".")
                yield 2 * rank + bool(layer), names + [alpha] * (alpha in whole)
    yield from ((99, [name]) for name in whole)


class ExrFile(PictureFile):
    total, is_picture = 1, True

    def __init__(self, path: Path, notices: Notices) -> None:
        self._path, self._notices, self._library = path, notices, exr.library(path)
        with self._explained():
            headers = [part.header for part in self._library.File(str(path), header_only=True).parts]
        size = 0
        for header in headers:
            if "deep" in str(header.get("type")):
                raise At2ffError(f"{path} is a deep OpenEXR file, which is not read. Flatten it first.")
            sides = [int(last) - int(first) + 1 for first, last in zip(*header["dataWindow"], strict=True)]
            check_size(str(path), *sides)
            size += 4 * math.prod(sides) * len(header["channels"])
            if "tiles" in header and header["tiles"].mode != self._library.ONE_LEVEL:
                notices.warn(f"The reduced copies in {path} are left out.")
        check_block(path, size)
        self._parts = len(headers)

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (RuntimeError, ValueError, OSError, IndexError) as error:
            raise At2ffError(f"{self._path} is a damaged or truncated OpenEXR file ({error}).") from error

    def pictures(self) -> Iterator[ArrayPicture]:
        with self._explained():
            file = self._library.File(str(self._path), separate_channels=True)
            if len(file.parts) < self._parts or not all(part.channels for part in file.parts):
                raise ValueError("its samples cannot be read")
        found = [
            (rank, n, names) for n, part in enumerate(file.parts) for rank, names in _pictures_among(part.channels)
        ]
        if not found:
            raise At2ffError(f"{self._path} holds no picture: it has no channel of floats at full size.")
        _, part, names = min(found)
        place, channels = exr.Place(file, part, names), file.parts[part].channels
        has_alpha = len(names) in (2, 4)
        if "other channels" in place.extras():
            cleaned = ", ".join(names[: len(names) - has_alpha])
            self._notices.note(f"Of the OpenEXR channels, only {cleaned} {'is' if len(names) < 3 else 'are'} cleaned.")
        array = np.dstack([channels[name].pixels for name in names])
        meaning = Meaning(colour="rgb" if len(names) > 2 else "grey", alpha=len(names) - 1 if has_alpha else None)
        yield ArrayPicture.of(array if len(names) > 1 else array[:, :, 0], meaning, place)
