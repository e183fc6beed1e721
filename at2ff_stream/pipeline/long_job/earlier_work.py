"""Taking over a work folder of version 1, whose pieces have random names.

Its `job.json` says what the whole job was made from. A piece is kept if that fits, and if it is not of a sort that
version 1 could get wrong.
"""

import contextlib
import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from at2ff_stream.jobs.records import as_json, read_record, stamp_if_there
from at2ff_stream.media.names import Numbered, sequence_of
from at2ff_stream.media.sinks.packets import PacketWriter, packet_times
from at2ff_stream.media.sources.base import Source
from at2ff_stream.pipeline.long_job.store import PieceStore
from at2ff_stream.pipeline.long_job.work import Piece, SavedPicture, Work
from at2ff_stream.pipeline.plan_file import identity_of
from at2ff_stream.report import Report


def take_over(job: dict[str, Any], work: Work, source: Source, encoder: PacketWriter | None, store: PieceStore) -> None:
    """Gives the pieces that can be verified today's names. `job` is the folder's record, whose settings fit."""
    if not (_is_of_the_source(job, work, source) and _is_of_the_plan(job, work)):
        return
    if encoder and (source.has_a_floating_clock or encoder.has_alpha):  # version 1 could shift times, and lost alpha
        return
    records = [(path, read_record(path)) for path in work.folder.glob("*.piece")]
    for path, record in sorted(records, key=lambda pair: pair[0].name):  # the names begin with the time
        with contextlib.suppress(KeyError, TypeError, OSError):  # a damaged one is made again
            if "version" in record:
                continue
            report = record["report"] and Report(**record["report"])
            piece = Piece(since=record["since"], until=record["until"], report=report, is_regular=False)
            if not piece.frames:
                store.keep(piece, None)
            elif encoder:
                _take_packets(piece, record, path.with_suffix(".packets"), encoder, store)
            else:
                _take_pictures(piece, record["number"], path, work, source, store)


def _is_of_the_source(job: dict[str, Any], work: Work, source: Source) -> bool:
    """The identity reads only parts of a few files. So none may have been written since the job began, either."""
    began = (work.folder / "job.json").stat().st_mtime_ns
    files = [*source.files, *([Path(work.settings.defect_file)] if work.settings.defect_file else [])]
    changes = [file.stat().st_mtime_ns for file in files]
    if len(source.files) > 1:
        changes += [file.stat().st_ctime_ns for file in source.files]  # an older picture may have been moved in
    return job.get("source") == identity_of(source) and max(changes, default=0) <= began


def _is_of_the_plan(job: dict[str, Any], work: Work) -> bool:
    stored = job.get("plan", [])
    corrections = [entry for entry in stored if "action" in entry]
    shots = [[entry["start"], entry["end"], {"detect": entry["detect"]}] for entry in stored if "detect" in entry]
    own_corrections = [dataclasses.asdict(correction) for correction in work.plan.corrections]
    own_shots = [[shot.start, shot.end, shot.choices] for shot in work.plan.shots if shot.choices]
    return bool([corrections, shots] == as_json([own_corrections, own_shots]))


def _take_packets(piece: Piece, record: dict[str, Any], packets: Path, own: PacketWriter, store: PieceStore) -> None:
    is_whole = packets.stat().st_size == record["size"] and len(packet_times(packets)) == piece.frames
    if is_whole and record["encoder"] == own.signature_of_version_1:
        store.keep(dataclasses.replace(piece, size=record["size"]), packets)


def _take_pictures(piece: Piece, number: int, record: Path, work: Work, source: Source, store: PieceStore) -> None:
    """Version 1 guessed at a first number. It was right if it follows from the pieces before."""
    numbered = Numbered.parse(work.output)
    assert numbered is not None
    numbers: Sequence[int] = range(number, number + piece.frames)
    if len(source.files) > 1:  # a sequence's pictures keep their own numbers
        files = sequence_of(Path(work.source)) or {}
        first = number - work.first_number + round(work.whole.since * source.rate)
        numbers = list(files)[first : first + piece.frames]
    began, ended = (path.stat().st_mtime_ns for path in (work.folder / "job.json", record))
    stamps = [stamp_if_there(numbered.path(one)) for one in numbers]
    own = [stamp for stamp in stamps if stamp and began <= stamp[1] <= ended]
    if len(own) == piece.frames and number == store.number_at(piece.since):
        store.keep(dataclasses.replace(piece, pictures=list(map(SavedPicture, numbers, own))), None)
