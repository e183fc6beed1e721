"""Reading TIFF, a frame at a time and in the file's own order, through tifffile."""

import contextlib
import dataclasses
import itertools
import json
import logging
import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC, TiffPage

from at2ff_stream.errors import At2ffError
from at2ff_stream.media import ome
from at2ff_stream.media.arrays import MOST_FRAMES, Array, ArrayPicture, check_block, check_frames
from at2ff_stream.media.axes import Films, film_of
from at2ff_stream.media.sources.base import PictureFile
from at2ff_stream.media.sources.tiff_pages import meaning_of, page_of, tags_of
from at2ff_stream.notices import Notices

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# Layouts that live in the first page's description, and so survive with it.
_DESCRIBED = ("shaped", "imagej", "ome", "uniform", "generic")
DEVELOP = (
    "is a camera's raw file, which is not read. Develop it to TIFF first; or extract its mosaic with "
    "`dcraw -D -4 -T`, and clean that with --config bayer."
)


@dataclass(frozen=True)
class _Run:
    """The frames behind one page header."""

    page: Any  # a TiffPage, or a TiffFrame that stands for one
    films: list[object]  # for each frame, what the frames of one film share
    series: Any = None  # if it is the first of them


class _Complaints(logging.Handler):
    """tifffile tells of a broken chain of pages only through its log."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self._thread = threading.get_ident()
        self.of_truncation = False

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.of_truncation |= any(sign in record.getMessage() for sign in ("invalid page offset", "corrupted"))


class TiffFile(PictureFile):
    def __init__(self, path: Path, may_shift: bool, notices: Notices) -> None:
        self._path, self._may_shift, self._notices = path, may_shift, notices
        with self._explained() as complaints, contextlib.ExitStack() as on_failure:
            # OME may name other files, which are not to be opened.
            self._file = on_failure.enter_context(tifffile.TiffFile(path, _multifile=False))
            first = self._file.pages.first
            if first.is_dng or (first.subifds and "Make" in first.tags) or 50752 in self._file.pages[-1].aspage().tags:
                raise At2ffError(f"{path} {DEVELOP}")
            self._runs = self._by_series() or [_Run(page, [None]) for page in self._file.pages if not _is_reduced(page)]
            self._is_cut = complaints.of_truncation
            self.total = sum(len(run.films) for run in self._runs)
            self._films = Films(film for run in self._runs for film in run.films)
            self.is_film, self._set = self._films.is_single, ome.set_of(path, first.description if first.is_ome else "")
            self.is_in_a_set = bool(self._set)
            if len(self._runs) < len(self._file.pages) or first.subifds:
                notices.warn(f"The thumbnails and reduced copies in {path} are left out.")
            on_failure.pop_all()

    @contextlib.contextmanager
    def _explained(self) -> Iterator[_Complaints]:
        complaints, logger = _Complaints(), logging.getLogger("tifffile")
        logger.addHandler(complaints)
        try:
            yield complaints
        except (At2ffError, MemoryError):
            raise
        except NotImplementedError as error:
            raise At2ffError(
                f"{self._path} is a kind of TIFF that cannot be read ({error}). Save it as a plain one."
            ) from error
        except Exception as error:  # damaged tags fail in many ways
            raise At2ffError(f"{self._path} is not a TIFF file, or is damaged or truncated ({error}).") from error
        finally:
            logger.removeHandler(complaints)

    def _by_series(self) -> list[_Run]:
        """Nothing if the series do not account for the pages, as in a truncated file or one part of a set."""
        runs = []
        try:
            everything = [series for series in self._file.series if not series.keyframe.is_reduced]
        except (ValueError, IndexError, RuntimeError):
            return []
        for series in everything:
            key, pages = series.keyframe, list(series.pages)
            check_frames(self._path, (key.imagelength, key.imagewidth, key.samplesperpixel), key.dtype)
            count = series.size * key.imagedepth // key.size
            if count > MOST_FRAMES:
                raise At2ffError(f"{self._path} declares {count:,} frames, and the limit is {MOST_FRAMES:,}.")
            if None in pages or count % len(pages):
                return []
            films, each = _films(series, count), count // len(pages)
            runs += [
                _Run(page, films[n * each : (n + 1) * each], None if n else series) for n, page in enumerate(pages)
            ]
        # Pages that the series pass over must not be lost.
        taken = {run.page.offset for run in runs}
        if len(taken) < len(self._file.pages) and any(
            page.offset not in taken and not _is_reduced(page) for page in self._file.pages
        ):
            return []
        return sorted(runs, key=lambda run: run.page.treeindex)

    def pictures(self) -> Iterator[ArrayPicture]:
        with self._explained():
            for run in self._runs:
                key = run.page.keyframe
                self._check(key)
                page = run.page if run.page.is_virtual else run.page.aspage()
                described = page if isinstance(page, TiffPage) else key
                meaning, palette = meaning_of(key, self._file)
                home, tags = page_of(described, self._file, self.total, self._notices), tags_of(described, self._file)
                if palette is not None:
                    self._notices.note(f"The palette of {self._path} has no order, so it is cleaned and stored as RGB.")
                    home = dataclasses.replace(
                        home,
                        options=home.options | {"photometric": "rgb", "colormap": None},
                        packing={"compression": "zlib"},
                    )
                descriptions = _descriptions(home.descriptions if described is page else [], run.series)
                for film, array in zip(run.films, self._frames(run), strict=True):
                    own = dataclasses.replace(
                        home,
                        descriptions=descriptions,
                        describes_file=bool(self._set)
                        if run.series is None
                        else run.series.kind not in ("uniform", "generic"),
                        member=self._set,
                    )
                    if palette is not None:
                        array, own = (
                            palette[array.view(f"u{array.itemsize}")],
                            dataclasses.replace(own, descriptions=[]),
                        )
                    picture = ArrayPicture.of(array, meaning, own, self._may_shift)
                    (picture.channel, picture.connection), picture.tags, descriptions = self._films(film), tags, []
                    yield picture
        if self._is_cut:
            raise At2ffError(f"{self._path} is truncated: its later pages are missing.")

    def _check(self, key: TiffPage) -> None:
        check_frames(self._path, (key.imagelength, key.imagewidth, key.samplesperpixel), key.dtype)
        assert key.dtype is not None
        check_block(self._path, max(key.size, math.prod(key.chunks)) * key.dtype.itemsize)
        if key.photometric == PHOTOMETRIC.LINEAR_RAW:
            raise At2ffError(f"{self._path} {DEVELOP}")
        if key.compression != 1 and key.compression not in tifffile.TIFF.DECOMPRESSORS:
            raise NotImplementedError(f"compression {getattr(key.compression, 'name', key.compression)}")

    def _frames(self, run: _Run) -> Iterator[Array]:
        """As HxW or HxWxC."""
        page, key, handle = run.page, run.page.keyframe, self._file.filehandle
        for number in range(len(run.films) // key.imagedepth):
            start = page.dataoffsets[0] + number * key.nbytes
            ends = (
                [start + key.nbytes] if number else map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
            )
            if max(ends) > handle.size:
                raise At2ffError(f"{self._path} is truncated: its later frames are missing.")
            if number:  # behind a single header, the frames follow each other
                handle.seek(start)
                block = handle.read_array(self._file.byteorder + key.dtype.char, key.size)
            else:
                block = page.asarray(maxworkers=1)
            for layer in np.moveaxis(block.reshape(key.shaped), 0, -1):
                frame = layer.reshape(key.imagelength, key.imagewidth, -1)
                yield frame[:, :, 0] if frame.shape[2] == 1 else frame

    def close(self) -> None:
        self._file.close()


def _is_reduced(page: Any) -> bool:
    """A thumbnail, or a level of a pyramid."""
    return bool(page.keyframe.is_reduced)


def _films(series: Any, count: int) -> list[object]:
    sizes = list(zip(series.axes, series.shape, strict=True))
    while math.prod(size for _, size in sizes) > count:
        sizes.pop()
    axes = [(name, size) for name, size in sizes if size > 1]
    if math.prod(size for _, size in axes) != count:
        return list(range(count))
    if not axes:
        return [None]  # pages that were written one by one
    names = "".join("T" if len(axes) == 1 and name in "IQ" else name for name, _ in axes)
    places = itertools.product(*(range(size) for _, size in axes))
    return [(id(series), *film_of(names, place)) for place in places]


def _descriptions(found: list[str], series: Any) -> list[str]:
    """As they are to be written, now that every frame gets a header of its own."""
    if series is None:
        return found
    if series.kind not in _DESCRIBED:  # the vendor's own record of the axes points into the old file
        return [*found[:1], json.dumps({"shape": series.shape, "axes": series.axes})]
    return [text.replace(', "truncated": true', "") for text in found]
