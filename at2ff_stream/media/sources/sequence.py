"""Reading a picture file, a stack of pictures in one file, or a sequence of such files."""

import contextlib
import threading
from collections.abc import Generator, Iterator, Mapping
from fractions import Fraction
from pathlib import Path

from at2ff_stream.errors import At2ffError
from at2ff_stream.media import exr, stores
from at2ff_stream.media.names import FITS_SUFFIXES, RAW_PHOTO_SUFFIXES, TIFF_SUFFIXES, ending, is_zarr
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sources import fits, tiff
from at2ff_stream.media.sources.base import PictureFile, Source, chosen_rate
from at2ff_stream.media.sources.exr import ExrFile
from at2ff_stream.media.sources.npy import NpyFile
from at2ff_stream.media.sources.opening import check_input
from at2ff_stream.media.sources.stills import ComposedFile, Header, StillFile
from at2ff_stream.media.sources.store import StoreFile
from at2ff_stream.media.sources.truncation import is_too_short_for_its_size
from at2ff_stream.media.tags import Tags
from at2ff_stream.notices import Notices
from at2ff_stream.settings.fields import Settings

_DICOM = (
    "is a DICOM file, which is not read, since its frames and records could not be kept together. "
    "Export the frames as TIFF or .npy first, as with pydicom."
)
_ROS = (
    "is an MCAP file or a ROS bag, which holds many topics and is not read. Export one topic's pictures first, "
    "as with `ros2 run image_view extract_images` while the bag plays, and clean those."
)
_SHORT_PNG = "is damaged or cut short: it declares a far larger picture than its bytes could hold."
_XISF = "is an XISF file, which is not read. Save it as FITS first."


def _start_of(path: Path) -> bytes:
    if is_zarr(path):
        return b""
    check_input(path)
    try:
        with path.open("rb") as file:
            return file.read(stores.SNIFFED)
    except OSError as error:
        raise At2ffError(f"cannot read {path}: {error.strerror}.") from error


def open_pictures(path: Path, settings: Settings, notices: Notices) -> PictureFile | Header:
    """Known by its content. For what FFmpeg is to read as video, only what the header says of it."""
    start, suffix, may_shift = _start_of(path), ending(path), settings.invalid is None and settings.levels is None
    refusals = {
        tiff.DEVELOP: suffix in RAW_PHOTO_SUFFIXES,
        _DICOM: start.startswith(b"DICM", 128) or suffix in (".dcm", ".dicom"),
        _SHORT_PNG: bool(start) and is_too_short_for_its_size(start, path.stat().st_size),
        _XISF: start.startswith(b"XISF"),
        _ROS: start.startswith((b"\x89MCAP", b"#ROSBAG")) or (start.startswith(b"SQLite format") and suffix == ".db3"),
    }
    if refusal := next((words for words, applies in refusals.items() if applies), None):
        raise At2ffError(f"{path} {refusal}")
    if start.startswith(fits.SIGNATURE) or (suffix in FITS_SUFFIXES and start.startswith(b"\x1f\x8b")):
        return fits.FitsFile(path, settings.dataset, may_shift, notices)
    if not start.startswith(tiff.SIGNATURES) and (store := stores.kind_of(path, start)):
        return StoreFile(store(path, settings.dataset, notices), may_shift)
    if start.startswith(tiff.SIGNATURES):
        return tiff.TiffFile(path, may_shift, notices)
    if start.startswith(b"\x93NUMPY") or suffix == ".npy":
        return NpyFile(path, may_shift)
    if start.startswith(exr.SIGNATURE):
        return ExrFile(path, notices)
    if start.startswith((b"SDPX", b"XPDS")):
        return StillFile(path, Tags(native="dpx"))
    header = Header(path)
    header.check(notices)
    if ComposedFile.is_needed(path, header):
        return ComposedFile(path, header)
    if header.format is None and suffix in TIFF_SUFFIXES:
        raise At2ffError(f"{path} is not a TIFF file, or its header is damaged.")
    return StillFile(path, header.tags) if header.tags.has_data else header


class SequenceSource(Source):
    def __init__(
        self,
        name: str,
        numbered: Mapping[int, Path],
        settings: Settings,
        notices: Notices,
        only: PictureFile | None = None,
    ) -> None:
        """`only` is the one file, if that is open already."""
        super().__init__(name)
        if not (files := list(numbered.values())):
            raise At2ffError(f"no picture matches {name}.")
        self._paths, self._settings, self._notices = numbered, settings, notices
        self.files, self.first_number = files, min(numbered)
        self.rate, self.total = chosen_rate(settings.rate), len(files)
        self._only = only or (self._open(files[0]) if len(files) == 1 else None)
        if self._only:
            self.total, self.is_picture, self.plays = self._only.total, self._only.is_picture, self._only.plays
            self.is_one_file, self.is_film = True, self._only.is_film
            if self._only.is_timed:  # fine enough for formats that count frames
                self.rate = Fraction(100)

    def _open(self, path: Path) -> PictureFile:
        opened = open_pictures(path, self._settings, self._notices)
        if isinstance(opened, Header) and opened.frames > 1:
            self._notices.warn(f"{path} is an animation, of which a sequence takes only the first frame.")
        return StillFile(path, opened.tags) if isinstance(opened, Header) else opened

    def read(self, stop: threading.Event) -> Generator[Picture, None, None]:
        count = more = 0  # pictures in all, and beyond one for each file
        for number, path in self._paths.items():
            try:
                for later, picture in enumerate(self._pictures_in(path)):
                    more += bool(later)
                    picture.file, picture.number = path, number + more
                    if not (self._only and self._only.is_timed):
                        picture.pts, picture.time_base, picture.duration = count, 1 / self.rate, None
                    count += 1
                    yield picture
            except At2ffError as error:
                if len(self._paths) == 1 and not count:
                    raise
                self._notices.warn(f"Pictures that cannot be read are left out: {error}")
        if not count:
            raise At2ffError(f"no picture of {self.name} could be read.")

    def _pictures_in(self, path: Path) -> Iterator[Picture]:
        if self._only:
            yield from self._only.pictures()
            return
        with contextlib.closing(self._open(path)) as file:
            yield from file.pictures()

    def close(self) -> None:
        if self._only:
            self._only.close()
