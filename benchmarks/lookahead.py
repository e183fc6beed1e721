"""What `--lookahead` buys a pipe: its PSNR, less that of the same frames cleaned as a file."""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import damage, flaws
from benchmarks.archive import Case, case
from benchmarks.common import Array, main, psnr
from benchmarks.quality import CLIPS
from benchmarks.tables import table

_LOOKAHEADS = 0, 2, 4, 8, 16


def _dust(clip: Array, _: np.random.Generator) -> tuple[Array, Array]:
    """As a flaw, with no labels."""
    return damage.damaged("dust", clip)[1], np.zeros(clip.shape[:3], np.uint8)


def _piped(one: Case, lookahead: int) -> Array:
    _, height, width = one.truth.shape
    flags = f"clean - - --raw {width}x{height}:yuv420p --lookahead {lookahead} --quiet"
    return one.through([sys.executable, "-m", "at2ff_stream", *flags.split()])


def against_a_file(data: Path) -> None:
    kinds: dict[str, flaws.Flaw] = {
        "dust": _dust,
        "dropouts": flaws.dropouts,
        "scratches": flaws.scratches,
        "blotches": flaws.blotches,
    }
    clips = [damage.read(data / "video" / file, skip=start) for file, start in CLIPS.values()]
    rows = []
    for name, flaw in kinds.items():
        gaps = []
        for clip in clips:
            with tempfile.TemporaryDirectory() as folder:
                one = case(flaw, clip, 1, Path(folder))
                as_a_file = psnr(one.ours(), one.truth)
                gaps.append([psnr(_piped(one, frames), one.truth) - as_a_file for frames in _LOOKAHEADS])
        rows.append([f"`{name}`", *(f"{gap:+.1f}" for gap in np.mean(gaps, axis=0))])
    table("A pipe's dB over a file's, by `--lookahead`", ["Damage", *map(str, _LOOKAHEADS)], rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # that raw files hold no tags
    main(__doc__, {"against_a_file": against_a_file})
