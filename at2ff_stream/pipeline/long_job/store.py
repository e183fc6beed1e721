"""The finished pieces in a work folder: which of them can be used, and what is still missing."""

import contextlib
import dataclasses
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from at2ff_stream.errors import At2ffError
from at2ff_stream.jobs.records import read_record, stamp_if_there, write_record
from at2ff_stream.media.names import Numbered
from at2ff_stream.media.sinks.base import writing
from at2ff_stream.pipeline.long_job.recipe import Recipe
from at2ff_stream.pipeline.long_job.work import Piece, SavedPicture, TimeRange, Work


def staged_picture(folder: Path, index: int) -> Path:
    """Where a piece's picture lies until its number is known."""
    return folder / f"{index:08d}"


class PieceStore:
    """It checks each piece once, when it first sees it. To check them all again, make a new one."""

    def __init__(self, work: Work, recipe: Recipe) -> None:
        self._work, self.recipe = work, recipe
        self._numbered = Numbered.parse(work.output)
        self._seen: dict[str, Piece | None] = {}  # by name. None stands for one that cannot be used

    def content_of(self, piece: Piece) -> Path:
        """Its file of packets, or the folder of its staged pictures."""
        return self._work.folder / f"{piece.name}.{'packets' if self._work.encoder else 'pictures'}"

    def keep(self, piece: Piece, content: Path | None) -> None:
        """Names the piece, and moves its content in. Its record comes last, so that a kill leaves no half piece."""
        piece = dataclasses.replace(piece, name=self.recipe.name_of(piece), all_files=self.recipe.all_files)
        if content:
            with writing(self._work.folder):
                _remove(self.content_of(piece))
                content.rename(self.content_of(piece))
        self._write(piece)

    def _write(self, piece: Piece) -> None:
        write_record(self._work.folder / f"{piece.name}.piece", piece.to_record())
        self._seen[piece.name] = piece

    def done(self, within: TimeRange) -> tuple[list[Piece], list[TimeRange]]:
        """The pieces that cover that range, in order, and the gaps between them. Pieces that overlap are left out."""
        (reached, end), pieces, gaps = within, [], []
        for piece in sorted(self._usable(), key=lambda piece: (piece.since, -piece.until)):
            if reached <= piece.since and piece.until <= end:
                if reached < piece.since:
                    gaps.append(TimeRange(reached, piece.since))
                pieces.append(piece)
                reached = piece.until
        if reached < end:
            gaps.append(TimeRange(reached, end))
        return pieces, gaps

    def _usable(self) -> list[Piece]:
        for path in self._work.folder.glob("*.piece"):
            if path.stem not in self._seen:
                piece = self._fitting(path)
                self._seen[path.stem] = piece if piece and self._is_intact(piece) else None
        pieces = [piece for piece in self._seen.values() if piece]
        if all(piece.is_regular for piece in pieces):
            return pieces
        # A file with no picture, or with several, moves all later frames. So any change to a file may bear on any.
        return [piece for piece in pieces if piece.all_files == self.recipe.all_files]

    def _fitting(self, record: Path) -> Piece | None:
        piece = Piece.from_record(read_record(record))
        return piece if piece and piece.name == record.stem == self.recipe.name_of(piece) else None

    def _is_intact(self, piece: Piece) -> bool:
        if piece.size:
            return (stamp_if_there(self.content_of(piece)) or [0])[0] == piece.size
        return all(path.is_file() for path, _ in self._pictures_of(piece))

    def _pictures_of(self, piece: Piece) -> Iterator[tuple[Path, SavedPicture]]:
        for index, picture in enumerate(piece.pictures):
            if piece.is_staged:
                yield staged_picture(self.content_of(piece), index), picture
            elif self._numbered and picture.number is not None:
                yield self._numbered.path(picture.number), picture

    def drop_unusable(self) -> None:
        """Clears the folder of all pieces that will not be used. An edited picture is replaced only on request."""
        for record in self._work.folder.glob("*.piece"):
            piece = Piece.from_record(read_record(record))
            edited = self._edited_picture(piece) if piece else None
            if edited and not self._work.settings.overwrite:
                raise At2ffError(
                    f"{edited} has been changed since this job wrote it. Move it away, or add --overwrite, to have it "
                    "made again."
                )
            if edited:
                self._seen[record.stem] = None
        wanted = {piece.name for piece in self.done(self._work.whole)[0]}
        for suffix in "piece", "packets", "pictures":
            for path in self._work.folder.glob(f"*.{suffix}"):
                if path.stem not in wanted:
                    _remove(path)
        self._seen = {name: self._seen[name] for name in wanted}

    def _edited_picture(self, piece: Piece) -> Path | None:
        pictures = self._pictures_of(piece)
        return next((path for path, saved in pictures if stamp_if_there(path) not in (None, saved.stamp)), None)

    def number_at(self, position: float) -> int | None:
        """That of the picture after all those before the position. None while some of those are missing."""
        pieces, gaps = self.done(TimeRange(self._work.whole.since, position))
        return None if gaps else self._work.first_number + sum(piece.frames for piece in pieces)

    def place_pictures(self) -> None:
        """Moves staged pictures to their places in the output, as far as their numbers are known."""
        pieces, gaps = self.done(self._work.whole)
        number = self._work.first_number
        for piece in pieces:
            if gaps and gaps[0].since < piece.since:
                return
            if piece.is_staged:
                self._place(piece, range(number, number + piece.frames))
            number += piece.frames

    def _place(self, piece: Piece, counted: Sequence[int]) -> None:
        assert self._numbered is not None
        placed = []
        for (path, picture), next_number in zip(self._pictures_of(piece), counted, strict=True):
            number = next_number if picture.number is None else picture.number  # a sequence's own are kept
            with writing(self._numbered.path(number)):
                path.replace(self._numbered.path(number))
            placed.append(SavedPicture(number, picture.stamp))
        self._write(dataclasses.replace(piece, pictures=placed, is_staged=False))
        _remove(self.content_of(piece))


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with contextlib.suppress(OSError):
            path.unlink()
