"""Samples of 10 and 12 bits that are packed across bytes, as camera links carry them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class _Piece(NamedTuple):
    """Some bits of one sample of a group, and where they lie. Bits count from the least significant."""

    sample: int
    first_bit: int
    bits: int
    byte: int
    first_bit_in_the_byte: int


@dataclass(frozen=True)
class Packing:
    bits: int
    pieces: tuple[_Piece, ...]
    rows_run_on: bool  # a row may begin within a group, unless the rows are padded

    @property
    def group(self) -> int:
        """How many samples fill whole bytes."""
        return 8 // (self.bits - 8)

    def bytes_for(self, samples: int) -> int:
        """Of a run of so many samples."""
        return -(-samples * self.bits // 8) if self.rows_run_on else -(-samples // self.group) * (self.group + 1)

    def unpack(self, runs: NDArray[np.uint8], count: int) -> NDArray[np.uint16]:
        """Each row of `runs` holds `count` samples."""
        groups = self._groups(runs, count)
        samples = np.zeros((*groups.shape[:2], self.group), np.uint16)
        for sample, first_bit, bits, byte, place in self.pieces:
            samples[..., sample] |= (groups[..., byte] >> place & 2**bits - 1).astype(np.uint16) << first_bit
        return samples.reshape(len(runs), -1)[:, :count]

    def pack(self, samples: NDArray[np.uint16], runs: NDArray[np.uint8]) -> None:
        """Writes each row of samples into its row of `runs`, and leaves all other bits there as they are."""
        groups = self._groups(runs, samples.shape[1])
        for sample, first_bit, bits, byte, place in self.pieces:
            piece = samples[:, sample :: self.group] >> first_bit & 2**bits - 1
            target = groups[:, : piece.shape[1], byte]
            target[...] = target & (255 ^ (2**bits - 1) << place) | piece << place
        used = self.bytes_for(samples.shape[1])
        runs[:, :used] = groups.reshape(len(runs), -1)[:, :used]

    def _groups(self, runs: NDArray[np.uint8], count: int) -> NDArray[np.uint8]:
        """A copy as rows x groups x bytes, in which a last group that is cut short is filled up."""
        used, groups = self.bytes_for(count), -(-count // self.group)
        whole = np.zeros((len(runs), groups * (self.group + 1)), np.uint8)
        whole[:, :used] = runs[:, :used]
        return whole.reshape(len(runs), groups, self.group + 1)


def _top_bytes_apart(bits: int, top_bytes: tuple[int, ...], shared_byte: int, rows_run_on: bool) -> Packing:
    """Each sample's top eight bits have a byte of their own, and their low bits share one."""
    low = bits - 8
    tops = (_Piece(sample, low, 8, byte, 0) for sample, byte in enumerate(top_bytes))
    lows = (_Piece(sample, 0, low, shared_byte, sample * low) for sample in range(len(top_bytes)))
    return Packing(bits, (*tops, *lows), rows_run_on)


def _lowest_bit_first(bits: int) -> Packing:
    """The samples follow each other as one stream of bits."""
    pieces = []
    for sample in range(8 // (bits - 8)):
        byte, place = divmod(sample * bits, 8)
        pieces += [_Piece(sample, 0, 8 - place, byte, place), _Piece(sample, 8 - place, bits - 8 + place, byte + 1, 0)]
    return Packing(bits, tuple(pieces), rows_run_on=True)


# By their names for --raw. The first two are MIPI CSI-2's, and the others GenICam's.
PACKINGS = {
    "mipi10": _top_bytes_apart(10, (0, 1, 2, 3), shared_byte=4, rows_run_on=False),
    "mipi12": _top_bytes_apart(12, (0, 1), shared_byte=2, rows_run_on=False),
    "mono10p": _lowest_bit_first(10),
    "mono12p": _lowest_bit_first(12),
    "mono12packed": _top_bytes_apart(12, (0, 2), shared_byte=1, rows_run_on=True),
}
