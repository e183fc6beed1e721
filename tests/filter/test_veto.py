"""The veto alone, on repairs that are drawn; and then whole clips in which small things move under dust."""

import numpy as np
import pytest

from at2ff_stream import frames
from at2ff_stream.filter.cells import GRID
from at2ff_stream.filter.damage.case import Protection
from at2ff_stream.filter.protect.review import VETO_REACH
from at2ff_stream.filter.protect.veto import Veto
from benchmarks.situations import cleaned
from tests.support import scenes

SHAPE, PICTURES = (360, 480), 9
SPARSE, DENSE = Protection(), Protection(density=0.5)


def subject_masks(pictures, rules=SPARSE):
    """Takes each picture before and after its repair. Returns a mask for each, of what the veto takes back."""
    veto, masks = Veto(level=1, row_step=1, reach=VETO_REACH), []
    for time in range(len(pictures) + VETO_REACH):
        if time < len(pictures):
            veto.note(time, *pictures[time], None, rules, is_hurried=False)
        if time >= VETO_REACH:
            squares = np.zeros(np.array(SHAPE) // GRID, bool)
            squares[veto.subject_squares(time - VETO_REACH, rules)] = True
            masks.append(squares.repeat(GRID, axis=0).repeat(GRID, axis=1))
    return masks


def taken_back(places, rules=SPARSE):
    """`places(time)` are a picture's repairs. Returns, for each picture, whether each was taken back."""
    pictures = np.full((PICTURES, 2, *SHAPE), 120, np.uint8)
    for time, (before, _) in enumerate(pictures):
        for x, y in np.int32(places(time)):
            before[y : y + 3, x : x + 3] = 30
    masks = subject_masks(pictures, rules)
    return np.array([[mask[y, x] for x, y in np.int32(places(time))] for time, mask in enumerate(masks)])


def dirt(time, count=10):
    return np.random.default_rng(time).uniform(5, (470, 350), (count, 2))


def test_scattered_dirt_stays_repaired():
    assert taken_back(dirt).mean() < 0.02


def test_a_ball_comes_back_in_dense_damage_too():
    verdicts = taken_back(lambda time: [(20 + 13 * time, 300 - 6 * time), *dirt(time, 60)], DENSE)
    assert verdicts[:, 0].all()
    assert verdicts[:, 1:].mean() < 0.02


def test_fixed_defects_among_dirt_make_neither_a_path_nor_a_crowd():
    assert taken_back(lambda time: [*dirt(99), *dirt(time)], Protection(has_fixed_defects=True)).mean() < 0.02


@pytest.mark.parametrize("speed", [2, 13, 50])
def test_a_ball_among_dirt_comes_back_in_every_picture(speed):
    verdicts = taken_back(lambda time: [(20 + speed * time, 300 - speed * time / 2 + time**2 / 4), *dirt(time)])
    assert verdicts[:, 0].all()
    assert verdicts[:, 1:].mean() < 0.1


def test_a_shower_of_sparks_comes_back_though_none_has_a_path():
    verdicts = taken_back(lambda time: [*np.random.default_rng(99 + time).normal((200, 150), 14, (8, 2)), *dirt(time)])
    is_far = np.array([np.hypot(*(dirt(time) - (200, 150)).T) > 120 for time in range(PICTURES)])
    assert verdicts[:, :8].mean() > 0.9
    assert verdicts[:, 8:][is_far].mean() < 0.1


def test_dense_damage_is_never_taken_for_a_crowd():
    def uneven(time):
        return np.random.default_rng(time).uniform(5, (200, 350), (150, 2))

    assert taken_back(uneven, DENSE).mean() < 0.005 < 0.5 < taken_back(uneven).mean()


def test_a_drifting_star_that_one_picture_alone_lost_comes_back():
    pictures = []
    for time in range(3):
        before = np.full(SHAPE, 40, np.uint8)
        before[100:102, 200 + 4 * time : 202 + 4 * time] = 200
        before[250:252, 50:52] += np.uint8(160 * (time == 1))  # a hit
        pictures.append((before, np.full(SHAPE, 40, np.uint8) if time == 1 else before))
    assert subject_masks(pictures)[1][[100, 250], [204, 50]].tolist() == [True, False]


@pytest.mark.parametrize("speed", [0, 20])
def test_a_hand_comes_back_if_its_arm_moves_and_dirt_beside_a_still_one_does_not(speed):
    pictures = []
    for time in range(3):
        after = np.full(SHAPE, 200, np.uint8)
        after[80 + speed * time : 86 + speed * time, 100:150] = 50
        before = after.copy()
        if time == 1:
            before[80 + speed : 86 + speed, 150:160] = before[60:70, 300:310] = 50
        pictures.append((before, after))
    assert subject_masks(pictures)[1][[83 + speed, 65], [155, 305]].tolist() == [speed > 0, False]


@pytest.mark.parametrize("is_live", [False, True], ids=["file", "live"])
def test_a_ball_survives_the_removal_of_dust(is_live):
    ground, truth = scenes.backdrop().astype(int), scenes.ball()
    dusty = scenes.dusty(truth)
    result = cleaned(dusty) if is_live else [f.to_ndarray() for f in frames(scenes.stored("in.mkv", dusty))]
    is_ball, is_dust = (abs(one - other).max(axis=3) > 40 for one, other in ((truth, ground), (dusty, truth * 1.0)))
    error, later = abs(result - truth.astype(int)).max(axis=3), np.s_[3 * is_live :]  # a stream learns the path first
    assert np.mean(error[later][(is_ball & ~is_dust)[later]] > 20) < 0.02
    assert np.mean(error[later][is_dust[later]] > 20) < 0.2


def test_dense_damage_that_keeps_to_a_part_of_the_picture_makes_no_paths():
    def bunched(time):
        return np.random.default_rng(time).uniform(5, (240, 200), (390, 2))

    assert taken_back(bunched, DENSE).mean() < 0.002
