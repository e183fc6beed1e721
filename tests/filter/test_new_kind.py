"""A kind of damage is one class and one row of the table. This file adds one, and nothing else knows of it."""

import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from at2ff_stream import Denoiser, Settings, SettingsError, clean
from at2ff_stream.backends.list_steps import BLOCK, Infill
from at2ff_stream.cli import app
from at2ff_stream.filter.damage.counted import CountedDamage, MarkCount
from at2ff_stream.filter.damage.infill import corners_touched, fill_hole, upload_blocks
from at2ff_stream.filter.damage.kind import Repaired
from at2ff_stream.settings import damage_kinds
from at2ff_stream.settings.damage_kinds import DamageKind
from tests.support.media import arrays, write_clip
from tests.support.pictures import textured


class FlatBlocks(CountedDamage):
    """Blocks that a broken link has left with nothing but their mean."""

    why = "Whole blocks have lost all their texture."

    def measure(self, look):
        count = int(self._flat_blocks(self.picture.view(look.references)).sum())
        return MarkCount(found=count, votes=count)

    def repair(self, references, finding, budget):
        view = self.picture.view(references)
        blocks = self._flat_blocks(view)
        if not (blocks.any() and view.references):
            return None
        both_references = 128
        hole = blocks.repeat(BLOCK, axis=0).repeat(BLOCK, axis=1) * np.uint8(both_references)
        step = Infill(top=0, reach=0, has_references=1)
        fill_hole(self.picture, view, step, upload_blocks(view, corners_touched(hole)), view.unaligned, hole)
        return Repaired(certain=view.luma_of(hole) > 0)

    @staticmethod
    def _flat_blocks(view):
        rows, columns = view.blocks_shape
        by_block = view.host_lumas[0].reshape(rows, BLOCK, columns, BLOCK)
        return (np.ptp(by_block, axis=(1, 3)) == 0) & view.inner_blocks()


ROW = DamageKind(
    name="flat", words="flat blocks", help="blocks with no texture", code=f"{__name__}:FlatBlocks", order=80
)
TRUTH = np.array([textured(96, 128) // 8 + 100] * 10)
IS_FLAT = np.zeros(TRUTH.shape, bool)
CLIP = TRUTH.copy()
for time in range(10):
    block = np.s_[time, BLOCK * (time % 6) : BLOCK * (time % 6 + 1), 48:64]
    IS_FLAT[block], CLIP[block] = True, TRUTH[block].mean()


@pytest.fixture
def added(monkeypatch):
    monkeypatch.setitem(damage_kinds.KINDS, ROW.name, ROW)
    write_clip("in.mkv", CLIP)


def error_in_the_blocks(result, frames=slice(None)):
    return abs(np.asarray(result, int) - TRUTH)[frames][IS_FLAT[frames]].mean()


def test_without_its_row_it_is_unknown_and_left():
    assert clean(write_clip("in.mkv", CLIP), "out.mkv").repaired == 0
    with pytest.raises(SettingsError, match="detect must be one of"):
        Settings(detect="flat")


def test_it_is_found_repaired_masked_and_reported(added):
    report = clean("in.mkv", "out.mkv", lossless=True, mask="mask.mkv", stats="stats.json")
    result, mask = np.array(arrays("out.mkv")), np.array(arrays("mask.mkv")) > 0
    assert error_in_the_blocks(result) < error_in_the_blocks(CLIP) / 4
    assert np.array_equal(mask, result != CLIP)
    assert mask[IS_FLAT].mean() > 0.5
    assert np.count_nonzero(mask[~IS_FLAT]) == 0
    assert report.damage == json.loads(Path("stats.json").read_text())["damage"] == {"flat": 10}


def test_inspect_and_the_summary_use_its_words(added):
    inspected, cleaned = (CliRunner().invoke(app, line.split()) for line in ("inspect in.mkv", "clean in.mkv out.mkv"))
    assert "Found flat blocks (about 1 in a frame). Whole blocks have lost" in " ".join(inspected.output.split())
    assert "Found flat blocks in 10 frames." in cleaned.output


def test_a_stream_finds_it_too_and_sooner_if_it_is_named(added):
    found, named = Denoiser(), Denoiser(detect="flat")
    assert error_in_the_blocks([found(frame) for frame in CLIP], slice(3, None)) < error_in_the_blocks(CLIP) / 4
    assert error_in_the_blocks([named(frame) for frame in CLIP], slice(1, 2)) < error_in_the_blocks(CLIP) / 4
    assert found.damage == named.damage == {"flat"}


def test_the_help_and_both_pages_offer_it(added):
    assert damage_kinds.detect_choices()["flat"] == "blocks with no texture"
    assert "flat" in damage_kinds.shot_choices()
