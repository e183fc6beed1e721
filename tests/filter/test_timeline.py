"""Cuts, flashes, repeats and references, which files and streams share."""

import numpy as np
import pytest

from at2ff_stream import Denoiser
from at2ff_stream.filter.timeline import FrameStats, Reference, Repeats, Timeline, Transition, TransitionDetector
from tests.support import scenes
from tests.support.media import needs_opencv
from tests.support.pictures import psnr

LOOKAHEADS = pytest.mark.parametrize("lookahead", [0, 1, 4])


def thumbnails(seed, count):
    """Of a scene that pans slowly."""
    ground = np.random.default_rng(seed).integers(30, 220, (6, 20)).repeat(8, axis=0).repeat(16, axis=1)
    return [ground[:, time : time + 64].astype(np.uint8) for time in range(count)]


def transitions(frames, lookahead, spikes=None):
    detector = TransitionDetector(lookahead)
    stats = [FrameStats(frame, [count]) for frame, count in zip(frames, spikes or [0] * len(frames), strict=True)]
    found = []
    for pushed, one in enumerate(stats, 1):
        found += detector.push(one)
        assert pushed - len(found) <= lookahead
    return found + detector.flush()


def where(found, name):
    return [number for number, transition in enumerate(found) if getattr(transition, name)]


@LOOKAHEADS
def test_a_cut_is_found_and_what_follows_it_is_no_repeat(lookahead):
    found = transitions(thumbnails(0, 8) + thumbnails(1, 8), lookahead)
    assert where(found, "ends_a_shot") == where(found, "is_cut") == [0, 8]
    assert {transition.repeats for transition in found} == {Repeats()}


@LOOKAHEADS
@pytest.mark.parametrize("bars", [((0, 0), (60, 60)), ((16, 16), (0, 0)), ((16, 16), (30, 30))])
@pytest.mark.parametrize("level", [16, 255])
def test_a_cut_is_found_between_plain_bars(lookahead, bars, level):
    pictures = [picture // 4 + 100 for picture in thumbnails(0, 8) + thumbnails(1, 8)]
    found = transitions([np.pad(picture, bars, constant_values=level) for picture in pictures], lookahead)
    assert where(found, "is_cut") == [0, 8]


def test_a_small_thing_that_appears_on_a_plain_ground_is_no_cut():
    frames = np.full((12, 96, 128), 16, np.uint8)
    frames[6:, 44:52, 60:68] = 255
    assert where(transitions(list(frames), lookahead=0), "is_cut") == [0]


@pytest.mark.parametrize(("lookahead", "cuts", "returns"), [(0, [0, 8, 9], [9]), (1, [0], []), (4, [0], [])])
def test_a_flash_is_no_cut_or_else_the_shot_returns_after_it(lookahead, cuts, returns):
    frames = thumbnails(0, 16)
    frames[8] = thumbnails(1, 1)[0]
    found = transitions(frames, lookahead)
    assert (where(found, "is_cut"), where(found, "is_return")) == (cuts, returns)


@LOOKAHEADS
def test_a_key_frames_spikes_end_a_shot_only_for_that_frame_and_a_lasting_change_does_for_good(lookahead):
    found = transitions(thumbnails(0, 16), lookahead, spikes=[200] * 5 + [900] + [200] * 6 + [0] * 4)
    assert (where(found, "ends_a_shot"), where(found, "is_return")) == ([0, 5, 6, 12], [6])


@LOOKAHEADS
def test_repeats_are_found(lookahead):
    found = transitions([frame for frame in thumbnails(0, 8) for _ in range(2)], lookahead)
    assert [number for number, transition in enumerate(found) if all(transition.repeats)][-7:] == list(range(3, 16, 2))


def test_references_are_on_either_side_if_they_can_be_and_never_a_repeat_or_across_a_cut():
    timeline, cut, repeat = Timeline(), Transition(is_cut=True), Transition(repeats=Repeats(True, True))
    kinds = [cut, Transition(), repeat, Transition(), Transition(), cut, cut, Transition()]
    positions = [timeline.append(Reference(number, ["planes"]), kind, False) for number, kind in enumerate(kinds)]
    chosen = [[other.number for other in timeline.references(position)[0].others] for position in positions]
    assert chosen == [[1, 3], [0, 3], [0, 3], [1, 4], [3, 1], [], [7], [6]]


@needs_opencv
def test_a_stream_keeps_what_it_knows_of_a_scratch_through_a_torn_frame():
    from benchmarks import flaws

    truth = scenes.backdrop(0.7, 16)
    clip = flaws.scratches(truth, np.random.default_rng(3))[0].round().astype(np.uint8)
    clip[11] = 255 - clip[11, ::-1]
    denoiser = Denoiser()
    gains = [psnr(denoiser(frame), good) - psnr(frame, good) for frame, good in zip(clip, truth, strict=True)]
    assert min(gains[12:]) > 5
