"""Telling what the source has and the output lacks, by comparing the two."""

import contextlib
import itertools
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path

import av
from av.video.reformatter import ColorRange

from at2ff_stream.errors import At2ffError
from at2ff_stream.media.boxes import Contents, contents_of
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sources.base import Origin, fraction
from at2ff_stream.media.sources.opening import main_video, open_container
from at2ff_stream.notices import Notices

# Only for the wording: whatever is missing is told, with or without a word here.
_WORDS = {
    "A53_CC": "closed captions",
    "AFD": "active format description",
    "CONTENT_LIGHT_LEVEL": "HDR light levels",
    "DISPLAYMATRIX": "rotation",
    "DOVI_METADATA": "Dolby Vision data",
    "DOVI_RPU_BUFFER": "Dolby Vision data",
    "DYNAMIC_HDR_PLUS": "HDR10+ data",
    "EXIF": "EXIF tags",
    "ICC_PROFILE": "colour profile",
    "MASTERING_DISPLAY_METADATA": "HDR mastering data",
    "S12M_TIMECODE": "timecode in each frame",
    "SPHERICAL": "360° mapping",
    "STEREO3D": "stereo layout",
    "TEXT": "comments",
    "XMP": "XMP tags",
}
# Tags of the old file as a file, which would be false of the new one.
_OF_THE_FILE = (
    *("encoder", "software", "major_brand", "minor_version", "compatible_brands", "duration", "creation_time"),
    *("modification_date", "company_name", "product_", "application_platform", "toolkit_", "operational_pattern"),
)
_FRAMES_READ_BACK = 60
_FULL_RANGE, _MATRIX = "full-range tag, without which players will show too much contrast", "colour matrix tag"


class Losses:
    """Is shown each picture on its way out, and what the output holds at the end."""

    def __init__(self, output: object, notices: Notices) -> None:
        self._output, self._notices = output, notices
        self._first_seen: dict[str, float] = {}
        self._pixel_aspect: Fraction | None = None  # of the first picture

    def see(self, picture: Picture) -> None:
        self._pixel_aspect = self._pixel_aspect or picture.pixel_aspect or Fraction(1)
        self.expect(dict.fromkeys(picture.extras(), picture.time))

    def expect(self, extras: Mapping[str, float]) -> None:
        """In place of `see`: the names of the pictures' extras, with the time at which each first came."""
        self._first_seen = {**extras, **self._first_seen}

    def tell(self, kept: set[str] | frozenset[str] = frozenset(), more: tuple[str, ...] = ()) -> None:
        words = {
            _WORDS.get(name, name.lower().replace("_", " ") if name.isupper() else name)
            for name in {*self._first_seen} - kept
        }
        if lacking := [*sorted(words), *more]:
            self._notices.warn(f"{self._output} lacks the source's {', '.join(lacking)}.")

    def compare(self, path: Path, source: Origin, colour_range: int, matrix: int) -> None:
        """Reads a video file back, where each thing first appeared."""
        kept, more = set[str](), self._compare_boxes(_contents_of(source), contents_of(path))
        with contextlib.suppress(At2ffError, av.FFmpegError), open_container(path) as written:
            stream = main_video(written, str(path))
            if abs((fraction(stream.sample_aspect_ratio) or 1) / (self._pixel_aspect or Fraction(1)) - 1) > 0.01:
                more.append("aspect ratio")
            more += _lacking_in_container(source, written, stream)
            for number, (name, time) in enumerate([("", 0.0), *self._first_seen.items()]):
                if name in kept:
                    continue
                if number:
                    written.seek(int(time * av.time_base))
                frames = (frame for frame in written.decode(stream) if frame.time is None or frame.time >= time - 0.5)
                for frame in itertools.islice(frames, _FRAMES_READ_BACK if name else 1):
                    picture = Picture.from_video(frame)
                    kept |= picture.extras()
                    if not name:
                        more += _lacking_in_colour(colour_range, matrix, picture)
                    if name in kept:
                        break
        self.tell(kept, tuple(more))
        tell_of_the_crop(self._output, source, self._notices)

    def _compare_boxes(self, before: Contents, after: Contents) -> list[str]:
        """Tells of the tags that have changed their form, and returns what is gone."""
        if retyped := sorted(before.typed_tags - after.typed_tags):
            self._notices.note(
                f"Tags that were numbers in the source are text in {self._output}: {', '.join(retyped)}."
            )
        if before.has_phone_location and after.track_types and not after.has_phone_location:
            self._notices.note(
                f'{self._output} has the location, but not in the "©xyz" box, so a phone may not find it.'
            )
        return sorted(before.extras - after.extras)


def _contents_of(source: Origin) -> Contents:
    return contents_of(source.files[0]) if source.container and source.files else Contents()


def _lacking_in_colour(colour_range: int, matrix: int, read_back: Picture) -> list[str]:
    if read_back.format.model != "yuv":
        return []
    unusual_matrix = matrix not in (0, 2, 5, 6)  # the others are what players assume
    lost = {
        _FULL_RANGE: colour_range == ColorRange.JPEG and read_back.limited,
        _MATRIX: unusual_matrix and read_back.matrix != matrix,
    }
    return [words for words, is_lost in lost.items() if is_lost]


def _lacking_in_container(source: Origin, written: av.container.InputContainer, stream: av.VideoStream) -> list[str]:
    if source.container is None or source.stream is None:
        return []
    has = {*map(str.lower, written.metadata), *map(str.lower, stream.metadata)}
    values = set(written.metadata.values())  # formats have their own names for some tags
    tags = sorted(
        key
        for key, text in source.container.metadata.items()
        if key.lower() not in has
        and text not in values
        and not key.lower().startswith(_OF_THE_FILE)
        and not key.endswith(("uid", "umid"))
    )
    lost = {
        "chapters": source.container.chapters() and not written.chapters(),
        f"tags ({', '.join(tags)})": tags,
    }
    return [words for words, is_lost in lost.items() if is_lost]


def tell_of_the_crop(output: object, source: Origin, notices: Notices) -> None:
    if source.crop:
        notices.warn(
            f"{output} shows a border that the source tells players to hide (its clean aperture). "
            f"To cut it off, add --vf crop={source.crop}."
        )


def tell_of_tracks(output: object, source: Origin, notices: Notices) -> None:
    """For an output that can hold only pictures."""
    tell_of_the_crop(output, source, notices)
    others = [stream for stream in source.container.streams if stream is not source.stream] if source.container else []
    words = {"audio": "audio", "subtitle": "subtitles", "video": "other pictures", "attachment": "attachments"}
    if kinds := sorted(
        {words[stream.type] for stream in others if stream.type in words} | ({"audio"} if source.sound else set())
    ):
        notices.warn(f"{output} can hold only pictures, so the output lacks the source's {' and '.join(kinds)}.")
