"""Encoding a DPX frame as the file that it came from, with only its changed samples replaced.

Writers read the standard's packing in several ways. Each is tried, and FFmpeg's decoding of the result is the judge.
"""

import contextlib
import itertools
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import av
import numpy as np

from at2ff_stream.media.arrays import Array
from at2ff_stream.media.picture import Picture

# By the header's descriptor: for each of our planes, the step and the first place of its samples in a row.
_PLACES = {
    **{number: [(1, 0)] for number in (1, 2, 3, 4, 6)},
    50: [(3, 0), (3, 1), (3, 2)],
    51: [(4, 0), (4, 1), (4, 2), (4, 3)],
    52: [(4, 3), (4, 2), (4, 1), (4, 0)],
    100: [(2, 1), (4, 0), (4, 2)],
    102: [(3, 1), (3, 0), (3, 2)],
    103: [(4, 1), (4, 0), (4, 2), (4, 3)],
}


@dataclass(frozen=True)
class _Packing:
    start: int  # in bytes, as are the next three
    word: int
    stride: int | None  # None if a row begins where the last ends, even within a word
    swap: int  # what turns a byte's place in a little-endian word into its place in the file
    bits: int
    shifts: Sequence[int] | None  # of the samples in a word; None if they fill the words without gaps
    across: int  # samples in a row

    def locate(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """The bytes that hold each sample, the lowest first, and the bit at which it begins in them."""
        number = columns + rows * self.across * (self.stride is None)
        if self.shifts:
            word, place = np.divmod(number, len(self.shifts))
            bit = 8 * self.word * word + np.array(self.shifts)[place]
        else:
            bit = self.bits * number
        held = bit[:, None] // 8 + np.arange(-(-self.bits // 8))  # 10 and 12 bits begin on even ones, and span two
        return self.start + (rows * (self.stride or 0))[:, None] + (held ^ self.swap), bit % 8


def _packings(data: bytes, across: int) -> Iterator[_Packing]:
    order = ">" if data.startswith(b"SDPX") else "<"
    (start,), (bits, filled, padding) = (
        struct.unpack_from(f"{order}I", data, 4),
        struct.unpack_from(f"{order}BH6xI", data, 803),
    )
    ways: list[tuple[int, Sequence[int] | None]] = [(max(bits // 8, 1) if bits % 8 == 0 else 4, None)]
    if filled and bits == 10:
        ways = [(4, [pad + 10 * n for n in places]) for pad in (2, 0) for places in ((2, 1, 0), (0, 1, 2))]
    elif filled and bits == 12:
        ways = [(2, [4]), (2, [0])]
    for word, shifts in ways:
        size = -(-across // len(shifts)) * word if shifts else -(-across * bits // 8)
        for stride in dict.fromkeys([size + -size % 4, None, size + -size % 4 + padding % 0xFFFFFFFF]):
            yield _Packing(start, word, stride, (word - 1) * (order == ">"), bits, shifts, across)


def _as_integers(plane: Array) -> Array:
    return (plane.astype(np.float32).view(np.uint32) if plane.dtype.kind == "f" else plane).astype(np.int64)


def _replace(data: Array, packing: _Packing, rows: Array, columns: Array, old: Array, new: Array) -> bool:
    """False if the old values are not where this packing has them."""
    places, bit = packing.locate(rows, columns)
    steps = 8 * np.arange(places.shape[1])
    if places.max(initial=0) >= len(data):
        return False
    if np.any((data[places].astype(np.int64) << steps).sum(axis=1) >> bit & (2**packing.bits - 1) != old):
        return False
    np.bitwise_xor.at(data, places, (((old ^ new) << bit)[:, None] >> steps).astype(np.uint8))
    return True


def _decodes_to(data: bytes, picture: Picture) -> bool:
    with contextlib.suppress(av.FFmpegError):
        for frame in av.CodecContext.create("dpx", "r").decode(av.Packet(data)):
            return all(map(np.array_equal, Picture.from_video(frame).planes, picture.planes))
    return False


def with_samples_of(picture: Picture, original: Picture, data: bytes) -> bytes | None:
    """`data` is the file of `original`. None if its packing is none that is known here."""
    changes = [np.nonzero(old != new) for old, new in zip(original.planes, picture.planes, strict=True)]
    if not any(len(rows) for rows, _ in changes):
        return data
    places = _PLACES.get(data[800], [])
    for packing in _packings(data, sum(plane.shape[1] for plane in picture.planes)) if places else ():
        result, each = np.frombuffer(data, np.uint8).copy(), zip(places, changes, itertools.count(), strict=False)
        fits = all(
            _replace(
                result,
                packing,
                y,
                step * x + first,
                *(_as_integers(one.planes[n][y, x]) for one in (original, picture)),
            )
            for (step, first), (y, x), n in each
        )
        if fits and _decodes_to(patched := result.tobytes(), picture):
            return patched
    return None
