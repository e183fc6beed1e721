"""What a long job is to make, and the records of the pieces in which it is made."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from at2ff_stream.media.sources.base import Source
from at2ff_stream.media.sources.choosing import open_source
from at2ff_stream.notices import Unheard
from at2ff_stream.pipeline.plan_file import PlanFile
from at2ff_stream.report import Report
from at2ff_stream.settings.fields import Settings

VERSION = 2  # of the work folder


class TimeRange(NamedTuple):
    """In seconds from the source's beginning. `until` is exclusive."""

    since: float
    until: float


@dataclass(frozen=True, kw_only=True)
class Work:
    """All that a worker needs to know. Its paths are absolute."""

    source: str
    output: Path
    settings: Settings
    plan: PlanFile
    whole: TimeRange
    zero: Fraction  # the source's time that is the output's zero
    first_number: int  # of the output's first picture, if it is numbered pictures
    encoder: str | None  # the signature that the encoder must have everywhere. None for numbered pictures
    has_late_tracks: bool  # whether the source has tracks that only reading all of it finds

    @property
    def folder(self) -> Path:
        return folder_for(self.output)

    @property
    def wanted_outputs(self) -> list[Path]:
        """For opening the source. Given an output, that looks for all tracks, which bear on the frames' times."""
        return [self.output] if self.has_late_tracks else []

    def open_source(self) -> Source:
        return open_source(self.source, self.settings, Unheard(), self.wanted_outputs)


def folder_for(output: Path) -> Path:
    return output.with_name(f"{output.name}.at2ff-work")


class SavedPicture(NamedTuple):
    number: int | None  # None until the pictures before it are counted
    stamp: list[int]


@dataclass(frozen=True, kw_only=True)
class Piece:
    """The frames of a range of time. Its name tells all that went into them; see `Recipe`."""

    name: str = ""
    since: float
    until: float
    report: Report | None = None  # if it has frames
    # Positions in the source. They let the join check that no frame is lost or doubled between two pieces.
    previous: float | None = None  # of the frame before its first, if its maker saw that
    last: float | None = None
    longest_step: float = 0  # seconds from one of its frames to the next
    extras: Mapping[str, float] = field(default_factory=dict)  # side data and tags, with when each first came
    size: int = 0  # bytes of its file of packets, if the output is a video file
    pictures: Sequence[SavedPicture] = ()  # if the output is numbered pictures
    is_staged: bool = False  # its pictures still lie in the work folder
    # Of a sequence: whether each frame came from a file of its own, with none skipped; and a digest of all the files.
    is_regular: bool = True
    all_files: str = ""

    @property
    def frames(self) -> int:
        return self.report.frames if self.report else 0

    def to_record(self) -> dict[str, Any]:
        return {"version": VERSION, **dataclasses.asdict(self)}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Piece | None":
        """None if the record is damaged, or of another version."""
        fields = dict(record)
        if fields.pop("version", None) != VERSION:
            return None
        try:
            fields["report"] = fields["report"] and Report(**fields["report"])
            fields["pictures"] = [SavedPicture(*picture) for picture in fields["pictures"]]
            return cls(**fields)
        except (KeyError, TypeError):
            return None
