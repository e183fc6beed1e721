"""Writing a video file."""

import contextlib
import io
from pathlib import Path
from typing import Any

import av

from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.base import Cleaned, Sink, writing
from at2ff_stream.media.sinks.encoders import check_request
from at2ff_stream.media.sinks.losses import Losses
from at2ff_stream.media.sinks.muxer import Muxer
from at2ff_stream.media.sources.base import Aside, Origin
from at2ff_stream.media.sources.opening import main_video, open_container
from at2ff_stream.notices import Notices
from at2ff_stream.outputs import PendingFile, check_output, is_special
from at2ff_stream.settings.fields import Settings

MP4_FAMILY = ("mp4", "mov", "ipod")
# What MP4 has fields for. Any other tag needs Apple's free-form scheme, which has no cover art.
_MP4_TAGS = {
    *("title", "artist", "album_artist", "album", "composer", "date", "comment", "genre", "copyright"),
    *("description", "synopsis", "show", "episode_id", "network", "keywords", "grouping", "lyrics", "track"),
    *("creation_time", "location", "location-eng", "encoder", "major_brand", "minor_version", "compatible_brands"),
}


def container_for(path: Path) -> str:
    """FFmpeg's name for the format that a file's ending stands for."""
    named = io.BytesIO()
    named.name = f"output{path.suffix}"
    with contextlib.suppress(ValueError, av.FFmpegError), av.open(named, "w") as trial:
        writes_one_file = not trial.format.no_file
        if trial.default_video_codec not in ("none", "png") and writes_one_file:
            return str(trial.format.name)
    raise SettingsError(f"cannot tell a video format from the name {path}. End it in .mp4, .mkv or .png, say.")


class FileSink(Sink):
    def __init__(self, path: Path, source: Origin, settings: Settings, notices: Notices) -> None:
        self._kind = container_for(path)
        check_request(settings, self._kind)
        check_output(path, settings.overwrite, source.files)
        self._path, self._source, self._settings, self._notices = path, source, settings, notices
        self._pending = PendingFile(path, settings.overwrite)
        self._early: list[av.Packet[Any]] = []
        self._muxer: Muxer | None = None
        self.losses, self._frames = Losses(path, notices), 0

    def ready_for(self, picture: Picture) -> Muxer:
        if self._muxer is None:
            url, options = f"file:{self._pending.temporary}", self._options(picture)
            with writing(self._path):
                self._muxer = Muxer(url, self._kind, options, self._source, self._settings, self._notices)
                self._muxer.start(picture, self._early)
            self._early = []
        self.losses.see(picture)
        return self._muxer

    def write(self, frame: Cleaned) -> None:
        with writing(self._path):
            self.ready_for(frame.picture).write(frame.picture)
        self._frames += 1

    def copy(self, packet: "av.Packet[Any]") -> None:
        """In place of `write`, once it is ready: video that is encoded already."""
        assert self._muxer is not None
        with writing(self._path):
            self._muxer.copy(packet)
        self._frames += 1

    def discard(self) -> None:
        if self._muxer:
            self._muxer.abandon()
        self._pending.discard()

    def _options(self, first: Picture) -> dict[str, str]:
        if self._kind == "gif":  # it counts the repeats
            return {"loop": str({None: 0, 0: 0, 1: -1}.get(self._source.plays, (self._source.plays or 0) - 1))}
        if self._kind not in MP4_FAMILY:
            return {}
        flags, container = "+faststart", self._source.container
        has_cover = container and any(
            v.disposition & av.stream.Disposition.attached_pic for v in container.streams.video
        )
        if container and {key.lower() for key in container.metadata} - _MP4_TAGS and not has_cover:
            flags += "+use_metadata_tags"
        # FFmpeg calls the boxes for these unofficial.
        return {"movflags": flags} | ({"strict": "unofficial"} if {"SPHERICAL", "STEREO3D"} & first.extras() else {})

    def carry(self, packet: Aside) -> None:
        if not isinstance(packet, av.Packet):
            return
        if self._muxer is None:
            self._early.append(packet)
            return
        with writing(self._path):
            self._muxer.carry(packet)

    def finish(self, whole: bool) -> None:
        if self._muxer is None or not self._frames:
            self.abandon()
            return
        self.seal()
        if whole:
            self.commit()
        else:
            self.written = str(self._pending.keep_partial())

    def seal(self) -> Path:
        """Ends the file and checks it. Returns its temporary name, which it keeps until `commit`."""
        assert self._muxer is not None
        with writing(self._path):
            colours = self._muxer.encoder.color_range, self._muxer.encoder.colorspace
            self._muxer.finish()
        if not is_special(self._path):
            self._require_readable()
            self.losses.compare(self._pending.temporary, self._source, *colours)
        return self._pending.temporary

    def commit(self) -> None:
        self.written = str(self._pending.commit())

    def _require_readable(self) -> None:
        with contextlib.suppress(At2ffError, av.FFmpegError), open_container(self._pending.temporary) as written:
            if next(written.decode(main_video(written, str(self._path))), None):
                return
        assert self._muxer is not None
        raise At2ffError(
            f"{self._path} would not play: {self._muxer.encoder.name} with {self._muxer.encoder.pix_fmt} cannot be "
            f"read back from the {self._kind} format. Write to a .mkv file, with no --codec."
        )

    def abandon(self) -> None:
        if self._muxer:
            self._muxer.abandon()
        self.written = self._pending.salvage()
