"""What an MP4, MOV or AVI file holds that FFmpeg does not model, and so would drop without a word.

Such a file is a tree of boxes, which AVI calls chunks. Every box that is neither part of the format's own structure
nor a tag that FFmpeg reads is listed. No vendor's data is parsed: it is enough to tell whether an output still has it.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, NamedTuple


def _names(text: str) -> frozenset[bytes]:
    return frozenset(name.encode("latin-1") for name in text.split())


_FIRST_BOXES = _names("ftyp moov mdat free skip wide pnot")
_HOLD_BOXES = _names("moov trak mdia minf stbl udta")
_PADDING = _names("free skip wide JUNK JUNQ")
# What every muxer writes anew, or what tells only of the old file's layout.
_STRUCTURE = _names(
    "ftyp styp mdat moof mfra sidx ssix pdin prft mvhd mvex iods pnot PICT tkhd edts tref tapt load mdhd hdlr elng "
    "vmhd smhd gmhd nmhd sthd hmhd dinf stts ctts cslg stss stps sdtp stsc stsz stz2 stco co64 sgpd sbgp subs padb "
    "hnti hinf WLOC LOOP SelO AllF keys ilst mhdr ctry lang pitm iloc iinf iprp iref idat grpl "
    "avih strh strf indx idx1 vprp dmlh movi odml"
)
# FFmpeg turns these into tags, chapters and side data, which are compared as such.
_MODELLED = _names(
    "chpl HMMT FIRM kind name loci titl auth perf gnre dscp albm cprt yrrc keyw strn INFO "
    "©alb ©ART ©aut ©chp ©cmt ©com ©cpy ©day ©dir ©dis ©ed1 ©enc ©fmt ©gen ©grp ©hst ©inf ©lyr ©mak ©mod ©nam ©ope "
    "©prd ©PRD ©prf ©req ©st3 ©swr ©too ©trk ©url ©wrn ©wrt"
)
_SPHERICAL_UUID = bytes.fromhex("ffcc8263f8554a938814587a02521fdd")
_XMP_UUID = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_WORDS = {b"XMP_": "XMP tags", b"_PMX": "XMP tags", b"IDIT": "recording date", b"gps ": "GPS index"}
_TEXT_TYPES, _NUMBER_TYPES = (1, 2, 4, 5), (21, 22, 23)  # of a tag's value. FFmpeg reads no others
_LONGEST_PADDING_READ = 1 << 12
_MOST_BOXES = 100_000  # on one level
_DEEPEST = 8


class _Box(NamedTuple):
    name: bytes  # empty for bytes that are no box
    start: int  # of its content
    end: int


@dataclass
class Contents:
    extras: set[str] = field(default_factory=set)  # each in words for the user
    typed_tags: set[str] = field(default_factory=set)  # the keys of tags whose values are numbers
    has_phone_location: bool = False  # in `©xyz`, where phones look for it
    track_types: list[str] = field(default_factory=list)  # each track's sample type, such as `avc1` or `mebx`


def contents_of(path: Path) -> Contents:
    """Nothing for any other format, or for a file that cannot be read."""
    contents = Contents()
    try:
        with path.open("rb") as file:
            start, size = file.read(12), file.seek(0, 2)
            if start[:4] == b"RIFF" and start[8:] == b"AVI ":
                _AviReader(file, contents).read(0, size)
            elif start[4:8] in _FIRST_BOXES:
                _Mp4Reader(file, contents).read(0, size)
    except (OSError, struct.error):
        pass
    return contents


def _shown(name: bytes) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in name.decode("latin-1")).strip()


def _is_printable(name: bytes) -> bool:
    return all(32 <= byte < 127 or byte == 0xA9 for byte in name)


class _Reader:
    word = "box"

    def __init__(self, file: BinaryIO, contents: Contents) -> None:
        self._file = file
        self._contents = contents

    def _bytes(self, start: int, count: int) -> bytes:
        self._file.seek(start)
        return self._file.read(max(count, 0))

    def _content(self, box: _Box, most: int = _LONGEST_PADDING_READ) -> bytes:
        return self._bytes(box.start, min(box.end - box.start, most))

    def _list(self, box: _Box) -> None:
        """Adds a box that holds no others, unless it is known or empty."""
        if box.name in _STRUCTURE or box.name in _MODELLED or not self._content(box).strip(b"\0"):
            return
        if not box.name:
            self._contents.extras.add(f"data after the last {self.word}")
        elif box.name in _WORDS:
            self._contents.extras.add(_WORDS[box.name])
        elif box.name in _PADDING:
            self._list_hidden_data(box)
        else:
            self._contents.extras.add(f'"{_shown(box.name)}" {self.word}')

    def _list_hidden_data(self, padding: _Box) -> None:
        """Dashcams keep data in padding. Other padding holds a program's name in text, or a stale box."""
        content = self._content(padding).rstrip(b"\0")
        name = next((name for name in (content[:4], content[4:8]) if _is_printable(name)), b"")
        if not (_is_printable(content) or name in _STRUCTURE | _HOLD_BOXES | _PADDING):
            kind = f'"{_shown(name)}" data' if name else "data"
            self._contents.extras.add(f'{kind} in a "{_shown(padding.name)}" {self.word}')


class _Mp4Reader(_Reader):
    def _boxes(self, start: int, end: int) -> Iterator[_Box]:
        for _ in range(_MOST_BOXES):
            if end - start < 8:
                return
            size, name = struct.unpack(">I4s", self._bytes(start, 8))
            header = 8
            if size == 1:
                header, size = 16, int.from_bytes(self._bytes(start + 8, 8))
            size = size or end - start
            is_cut_short = start + size > end and name in _STRUCTURE
            if size < header or (start + size > end and not is_cut_short):
                yield _Box(b"", start, end)
                return
            yield _Box(name, start + header, min(start + size, end))
            start += size

    def read(self, start: int, end: int, depth: int = 0) -> None:
        for box in self._boxes(start, end):
            if depth == 0 and not _is_printable(box.name):
                self._list(box._replace(name=b"", end=end))
                return
            if box.name in _HOLD_BOXES and depth < _DEEPEST:
                self.read(box.start, box.end, depth + 1)
            elif box.name == b"stsd":
                self._read_description(box)
            elif box.name == b"meta":
                self._read_tags(box)
            elif box.name == b"uuid":
                self._read_uuid(box)
            elif box.name == b"\xa9xyz":
                self._contents.has_phone_location = True
            elif box.name or depth == 0:
                self._list(box)

    def _read_uuid(self, box: _Box) -> None:
        uuid = self._content(box, 16)
        if uuid != _SPHERICAL_UUID:
            self._contents.extras.add("XMP tags" if uuid == _XMP_UUID else f'"uuid" box {uuid[:4].hex()}')

    def _read_description(self, box: _Box) -> None:
        """The boxes within it are not listed, since they describe the old encoding or become side data."""
        entry = next(self._boxes(box.start + 8, box.end), _Box(b"", 0, 0))
        self._contents.track_types.append(_shown(entry.name))

    def _read_tags(self, meta: _Box) -> None:
        has_a_version = self._content(meta, 8)[4:] != b"hdlr"  # as in MP4, and not in QuickTime
        inner = {box.name: box for box in self._boxes(meta.start + 4 * has_a_version, meta.end)}
        for box in inner.values():
            if box.name:
                self._list(box)
        if b"keys" not in inner or b"ilst" not in inner:
            return
        keys = [_shown(self._content(key)) for key in self._boxes(inner[b"keys"].start + 8, inner[b"keys"].end)]
        for item in self._boxes(inner[b"ilst"].start, inner[b"ilst"].end):
            number = int.from_bytes(item.name)
            value_type = int.from_bytes(self._content(item, 12)[8:])
            if not 0 < number <= len(keys) or value_type in _TEXT_TYPES:
                continue
            if value_type in _NUMBER_TYPES:
                self._contents.typed_tags.add(keys[number - 1])
            else:
                self._contents.extras.add(f"tag {keys[number - 1]}")


class _AviReader(_Reader):
    word = "chunk"

    def read(self, start: int, end: int, depth: int = 0) -> None:
        for _ in range(_MOST_BOXES):
            if end - start < 8:
                return
            name, size = struct.unpack("<4sI", self._bytes(start, 8))
            chunk = _Box(name, start + 8, min(start + 8 + size, end))
            if not _is_printable(name):
                self._list(_Box(b"", start, end))
                return
            if name in (b"RIFF", b"LIST"):
                chunk = chunk._replace(name=self._content(chunk, 4), start=chunk.start + 4)
            if (name == b"RIFF" or chunk.name in (b"hdrl", b"strl")) and depth < _DEEPEST:
                self.read(chunk.start, chunk.end, depth + 1)
            elif not (depth and chunk.name in _PADDING):  # in the header, padding is an index that was never filled
                self._list(chunk)
            if size == 0 and name in (b"RIFF", b"LIST"):  # written to a pipe, with no way back to state the size
                return
            start = chunk.end + size % 2
