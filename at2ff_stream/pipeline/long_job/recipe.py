"""The name of a piece, which is a hash of all that went into it. A piece is used only if its name still fits."""

import dataclasses
import math
from pathlib import Path
from typing import Any

from at2ff_stream.jobs.records import as_json, digest_of, stamp_if_there
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sources.base import CONTEXT, Source
from at2ff_stream.pipeline.course import RUN_UP, noise_reach
from at2ff_stream.pipeline.long_job.work import Piece, TimeRange, Work
from at2ff_stream.pipeline.plan_file import SAME_TIME, Span, identity_of
from at2ff_stream.pipeline.plans import reel_at, reel_length
from at2ff_stream.settings.fields import Settings

_OF_THE_OUTPUT = "start", "duration", "codec", "crf", "encoder_option", "pixel_format", "lossless"


def deciding_settings(settings: Settings) -> dict[str, Any]:
    """Those that bear on the output's frames, as a record holds them."""
    of_the_output = {name: getattr(settings, name) for name in _OF_THE_OUTPUT}
    of_the_filters = {"vf": settings.vf} if settings.vf else {}  # earlier releases' records have no such key
    return dict(as_json(settings.of_the_picture | of_the_output | of_the_filters))


class Recipe:
    """It looks at the source's files when it is made, which must be before any of them is read for a piece."""

    def __init__(self, work: Work, source: Source) -> None:
        self._work, self._source, self._rate = work, source, float(source.rate)
        self._noise_reach = noise_reach(work.settings, work.plan)
        self._stamps = [stamp_if_there(file) for file in source.files]
        self.all_files = digest_of(self._stamps)
        defects = work.settings.defect_file
        of_every_piece = {
            "settings": deciding_settings(work.settings) | {"defects": defects and Path(defects).read_bytes().hex()},
            "source": [file.name for file in source.files] if self._is_sequence else identity_of(source),
            "zero": str(work.zero),
            "encoder": work.encoder,
        }
        self._common = digest_of(of_every_piece)

    @property
    def _is_sequence(self) -> bool:
        return len(self._source.files) > 1

    def is_regular(self, picture: Picture, position: float) -> bool:
        """Whether the frame came from the file that its time suggests. An unreadable file before it upsets that."""
        index = round(position * self._rate)
        return not self._is_sequence or self._source.files[index : index + 1] == [picture.file]

    def name_of(self, piece: Piece) -> str:
        plan, near, far = self._work.plan, self._reach_of_corrections(piece), self._reach_of_analysis(piece)
        ingredients = {
            "common": self._common,
            "range": [float(piece.since), float(piece.until)],
            "files": self._stamps_within(far) if self._is_sequence and piece.is_regular else self.all_files,
            "corrections": [dataclasses.asdict(one) for one in plan.corrections if _overlaps(one, near)],
            "shots": [
                [shot.start, shot.end, shot.choices]
                for shot in plan.shots
                if shot.choices and _overlaps(shot, far if shot.changes_the_repairs else near)
            ],
        }
        return f"{piece.since:013.5f}-{digest_of(ingredients)}"

    def _reach_of_corrections(self, piece: Piece) -> TimeRange:
        """Noise reduction carries a correction into the frames around it, which may be sparser than these."""
        frames = self._noise_reach
        margin = 2 * frames * max(piece.longest_step, 1 / self._rate)
        return TimeRange(piece.since - margin, piece.until + margin)

    def _reach_of_analysis(self, piece: Piece) -> TimeRange:
        """A frame's repair depends on its whole reel, and near a reel's end on the one beside it too."""
        since, until = self._reach_of_corrections(piece)
        step = max(piece.longest_step, 1 / self._rate)
        first_reel = reel_at(self._source, since - RUN_UP * step)[1]
        if math.isfinite(until):
            last_reel = reel_at(self._source, until + CONTEXT * step)[1]
            until = last_reel + 1.5 * reel_length(self._source)  # the file's last reel may be that long
        return TimeRange(first_reel - CONTEXT * step, until)

    def _stamps_within(self, reach: TimeRange) -> list[list[int] | None]:
        first = max(math.floor(reach.since * self._rate), 0)
        return self._stamps[first : math.ceil(min(reach.until * self._rate, len(self._stamps)))]


def _overlaps(span: Span, reach: TimeRange) -> bool:
    return span.start < reach.until + SAME_TIME and (span.end is None or span.end > reach.since - SAME_TIME)
