"""The levels and the sequential test, on a model of one feature that is written down."""

import inspect
import re

import pytest

from at2ff_stream.filter.damage.case import Feature, Suspicion
from at2ff_stream.filter.decision import decide
from at2ff_stream.filter.decision.models import Model
from at2ff_stream.filter.decision.verdicts import judge
from at2ff_stream.settings.damage_kinds import KINDS

MODEL = Model(typical_log_odds=0, typical={"x": 0}, weights={"x": 1}, start=3, keep=-2, hint=1, drift=1)


def suspicion(log_odds, looks=8, **more):
    return Suspicion("toy", ["toy"], {"x": Feature(log_odds, 1, "", "")}, looks, **more)


@pytest.mark.parametrize(
    ("log_odds", "is_known", "standing"),
    [
        (3, False, "proven"),
        (2, False, "doubted"),
        (0, False, "dismissed"),
        (-2, True, "carried over"),
        (-3, True, "dismissed"),
    ],
)
def test_each_level_has_its_verdict(log_odds, is_known, standing):
    assert judge([suspicion(log_odds)], MODEL, is_known, None).standing == standing


def test_a_few_pictures_do_not_end_a_repair_unless_the_damage_is_in_every_picture():
    assert judge([suspicion(-9, looks=2)], MODEL, True, None).standing == "carried over"
    assert judge([suspicion(-9, looks=2, is_in_every_picture=True)], MODEL, True, None).standing == "dismissed"


def test_what_cannot_be_proven_is_only_doubted():
    assert judge([suspicion(9, can_be_proven=False)], MODEL, False, None).standing == "doubted"


def test_only_the_suspicions_above_the_level_to_keep_are_repaired():
    suspicions = [suspicion(log_odds, subject=name) for name, log_odds in {"a": -1, "b": 5, "c": -4}.items()]
    assert judge(suspicions, MODEL, False, None).subjects == ["b", "a"]


@pytest.mark.parametrize(("each", "first"), [([5], 0), ([2, 2, 2], 2), ([3.5, -2] * 500, None), ([0.9] * 1000, None)])
def test_a_stream_adds_up_its_log_odds_and_is_not_started_by_a_small_error_that_comes_again_and_again(each, first):
    total, proven = 0, []
    for log_odds in each:
        verdict = judge([suspicion(log_odds)], MODEL, False, total)
        total = verdict.accumulated
        proven.append(verdict.is_proven)
    assert (proven.index(True) if any(proven) else None) == first


def test_the_decision_names_no_kind():
    assert [name for name in KINDS if re.search(rf"\b{name}\b", inspect.getsource(decide).lower())] == []
