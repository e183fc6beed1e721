"""Writing one picture, or a numbered sequence of them."""

from pathlib import Path

from at2ff_stream.errors import SettingsError
from at2ff_stream.media.names import FITS_SUFFIXES, PICTURE_CODECS, TIFF_SUFFIXES, Numbered, ending
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks import dpx, encoders
from at2ff_stream.media.sinks.base import Cleaned, Sink, writing
from at2ff_stream.media.sinks.exr import encode_exr
from at2ff_stream.media.sinks.fits import encode_fits
from at2ff_stream.media.sinks.losses import Losses, tell_of_tracks
from at2ff_stream.media.sinks.stills import encode_still
from at2ff_stream.media.sinks.tiff import encode_tiff
from at2ff_stream.media.sources.base import Origin
from at2ff_stream.notices import Notices
from at2ff_stream.outputs import check_output, write_whole
from at2ff_stream.settings.fields import Settings

CODECS = (
    PICTURE_CODECS | {".avif": "avif"} | dict.fromkeys(TIFF_SUFFIXES, "tiff") | dict.fromkeys(FITS_SUFFIXES, "fits")
)
_OWN_ENCODERS = {"tiff": encode_tiff, "fits": encode_fits, "exr": encode_exr}


class PictureSink(Sink):
    def __init__(self, path: Path, source: Origin, settings: Settings, notices: Notices) -> None:
        self._path, self._settings, self._notices = path, settings, notices
        self._numbered, self._source, self._count = Numbered.parse(path), source, 0
        self._codec = settings.codec or CODECS[ending(path)]
        self._only: bytes | None = None
        encoders.check_request(settings, None)
        self._check_the_names()
        tell_of_tracks(path, source, notices)

    def _check_the_names(self) -> None:
        inputs = {file.resolve(): file for file in self._source.files}
        for taken in [self._path, *(self._numbered.existing().values() if self._numbered else ())]:
            own = inputs.get(taken.resolve())
            check_output(taken, self._settings.overwrite, [own] if own else self._source.files[:1])

    def write(self, frame: Cleaned) -> None:
        if self._only is not None:
            self._only, numbered = None, self._path.with_stem(f"{self._path.stem}_%04d")
            raise SettingsError(f"{self._path} holds one picture, and the source has more. Write to {numbered}.")
        picture, losses = frame.picture, Losses(self._path, self._notices)
        number = self._source.first_number + self._count if picture.number is None else picture.number
        path = self._numbered.path(number) if self._numbered else self._path
        with writing(path):
            data, kept = self._encoded(frame, path)
        losses.see(picture)
        losses.tell(kept)
        if self._numbered:
            self._save(picture, number, path, data)
            self._count += 1
            self.written = str(self._path)
        else:
            self._only = data

    def _save(self, picture: Picture, number: int, path: Path, data: bytes) -> None:
        write_whole(path, data, self._settings.overwrite)

    def _encoded(self, frame: Cleaned, path: Path) -> tuple[bytes, set[str]]:
        """The file, and which of the picture's extras it holds."""
        picture, settings = frame.picture, self._settings
        if encode := _OWN_ENCODERS.get(self._codec):
            return encode(picture, path, settings, self._notices)
        is_as_it_came = self._codec == picture.tags.native == "dpx" and not (settings.pixel_format or frame.unfiltered)
        if (
            is_as_it_came
            and picture.file
            and (data := dpx.with_samples_of(picture, frame.original, picture.file.read_bytes()))
        ):
            return data, picture.extras()
        return encode_still(picture, self._codec, settings, self._notices)

    def finish(self, whole: bool) -> None:
        if self._only is not None and whole:
            write_whole(self._path, self._only, self._settings.overwrite)
            self.written = str(self._path)
