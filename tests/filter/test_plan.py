"""The decision, on evidence that is written down."""

import re
from dataclasses import replace

import numpy as np
import pytest

from at2ff_stream import Settings
from at2ff_stream.filter.damage.evidence import Evidence, Sample
from at2ff_stream.filter.damage.impulses.kind import Impulses
from at2ff_stream.filter.damage.impulses.located import ImpulseNoise
from at2ff_stream.filter.damage.impulses.spikes import Ringing, Spikes
from at2ff_stream.filter.damage.specks.classes import among
from at2ff_stream.filter.damage.specks.kind import Specks, votes_of
from at2ff_stream.filter.damage.specks.votes import Votes
from at2ff_stream.filter.decision import reasons
from at2ff_stream.filter.decision.decide import decide

CALM = Spikes(size=640 * 480)
SALTED = Spikes(640 * 480, 9000, 0.03, 5000, 200, impulses=15000, density=0.05, between=0.9, levels=(0, 255))
AUTO = Settings()


def shot(kind, counts, spikes=CALM, of_spikes=0, is_still=False, same_places=False, within=480, **changes):
    """Each picture has so many whole votes for that class. `changes` replace fields of its `Votes`."""
    random, samples, spikes = np.random.default_rng(0), [], replace(spikes, over_the_grain=spikes.count)
    for count in counts:
        places = (np.random.default_rng(1) if same_places else random).integers(0, within, (count, 2))
        votes = Votes(
            sites=np.c_[places, [0] * count].astype(np.int32),
            votes=np.tile(among(kind) * 1.0, (count, 1)),
            log_odds=np.tile(np.where(among(kind), 8.0, -12), (count, 1)),
            scores=np.full(count, 40),
            scores_around=np.full(count, 2),
            is_light=np.arange(count) % 2 == len(samples) % 2,
            trajectories=np.tile([1, 0, 0.1, 0.1, 0.05, 0.05, 0.05], (count, 1)),
            conditions={"flatness": 0.3, "activity": 0.3},
            stencils=[],
            stands_for=np.ones(count),
            is_moving=np.zeros(count, bool),
            calm=np.ones(count),
            sixteenths=(np.arange(count) + 3 * len(samples)) % 16,
            of_spikes=among(kind) * float(of_spikes),
            lookalikes=0,
            positive_fraction=min(count / 24, 1),
            cells=300,
            has_references=not is_still,
        )
        samples.append(Sample({Impulses: [{0: spikes}], Specks: [replace(votes, **changes)]}))
    return Evidence(samples)


def noise_of(plan):
    return plan.findings[Impulses].noise if Impulses in plan.findings else {}


def test_no_votes_no_work_and_no_doubt():
    plan = decide(shot("film", [0] * 6), AUTO)
    assert (plan.damage, plan.doubts) == (set(), set())


def test_a_little_dirt_in_every_picture_is_proof_and_one_speck_is_a_doubt():
    dirty, unsure = decide(shot("film", [1, 2, 1, 1, 2, 1]), AUTO), decide(shot("film", [1, *[0] * 15]), AUTO)
    assert (dirty.damage, dirty.findings[Specks].extent, dirty.doubts) == ({"dust"}, "changes", set())
    assert (unsure.damage, unsure.doubts) == (set(), {"dust"})


def test_dirt_in_a_single_picture_is_only_a_doubt_unless_it_is_named():
    evidence = shot("dust", [20], is_still=True)
    assert (decide(evidence, AUTO).damage, decide(evidence, AUTO).doubts) == (set(), {"dust"})
    assert decide(evidence, Settings(detect="dust")).findings[Specks].extent == "all"


def test_a_short_shot_takes_the_films_evidence_and_a_long_clean_one_does_not():
    film, short = decide(shot("film", [3] * 6), AUTO), shot("film", [0])
    assert (decide(short, AUTO).damage, decide(short, AUTO, film).damage) == (set(), {"dust"})
    assert "shots around it" in reasons.reason(short, decide(short, AUTO, film), AUTO)
    assert decide(shot("film", [0] * 8), AUTO, film).damage == set()


@pytest.mark.parametrize("count", [20, 200, 2000])
def test_salt_goes_to_the_rules_however_sparse_though_some_spikes_are_voted_otherwise(count):
    spikes = Spikes(640 * 480, count, count / 640 / 480, count, 2, count, ringing=Ringing(count, count))
    evidence = shot("salt", [12] * 6, spikes, of_spikes=0.6)  # real clips with 20 have more than that
    for votes in evidence.pictures(Specks):
        votes.of_spikes[among("rescaled")] = 0.2
    assert noise_of(decide(evidence, AUTO)) == {0: ImpulseNoise("compressed", at_ends=True)}


@pytest.mark.parametrize(("count", "is_searched"), [(2, False), (3, True)])
def test_several_fixed_defects_start_a_search_though_their_votes_are_weak(count, is_searched):
    evidence = shot("stuck", [count] * 4, same_places=True)
    for votes in evidence.pictures(Specks):
        votes.votes[:] *= 1.6 / count
    plan = decide(evidence, AUTO)
    assert (plan.damage, plan.findings[Specks].has_many_defects) == ({"hot"}, is_searched)


def test_votes_at_known_defects_prove_no_passing_damage():
    hot, mistaken = (shot(kind, [6] * 4, same_places=True) for kind in ("hot", "rescaled"))
    evidence = Evidence([*hot.samples, *mistaken.samples])
    assert votes_of(evidence).rates @ among("rescaled") == 3
    assert votes_of(replace(evidence, defects=votes_of(hot).sites)).rates @ among("rescaled") == 0
    plan = decide(replace(evidence, defects=votes_of(hot).sites), AUTO)
    assert (plan.damage, plan.findings[Specks].extent) == ({"hot"}, "sites")


def test_salt_that_an_encoder_has_blurred_is_told_from_salt_that_was_scaled():
    spikes = Spikes(640 * 480, 1200, 0.004, 1000, 30, 1200, ringing=Ringing(1200, 300))
    scaled, blurred = (shot("rescaled", [12] * 6, spikes, of_spikes=0.6) for _ in range(2))
    for votes in blurred.pictures(Specks):
        votes.of_spikes[among("salt")] = 0.15
    of_scaled, of_blurred = decide(scaled, AUTO), decide(blurred, AUTO)
    assert (of_scaled.damage, noise_of(of_scaled)) == ({"rescaled"}, {})
    assert of_blurred.verdicts["impulses"].log_odds > of_scaled.verdicts["impulses"].log_odds + 2


def test_a_little_salt_does_not_keep_dust_from_the_restorer():
    spikes = Spikes(640 * 480, 20, 20 / 640 / 480, 20, 2, 20, ringing=Ringing(20, 20))
    salt, dust = shot("salt", [12] * 3, spikes, of_spikes=1), shot("dust", [12] * 3, spikes, of_spikes=0.2)
    plan = decide(Evidence([*salt.samples, *dust.samples]), AUTO)
    assert (noise_of(plan), plan.damage) == ({}, {"salt", "dust"})


@pytest.mark.parametrize(("others", "begins", "goes_on"), [(2, True, True), (6, False, True), (12, False, False)])
def test_the_repair_of_sparse_salt_goes_on_among_more_other_damage_than_it_begins_among(others, begins, goes_on):
    spikes = Spikes(640 * 480, 30, 30 / 640 / 480, 30, 2, 30, ringing=Ringing(30, 30))
    classes = np.array([among("dust")] * others + [among("salt")] * (20 - others))
    evidence = shot("salt", [20] * 6, spikes, 0.9, votes=classes * 1.0, log_odds=np.where(classes, 8.0, -12))
    under_way = decide(shot("salt", [0] * 3, SALTED, 0.9), AUTO)
    assert [bool(noise_of(decide(evidence, AUTO, context))) for context in (None, under_way)] == [begins, goes_on]


def test_what_was_first_taken_for_salt_is_repaired_as_hot_pixels_once_it_has_stayed_in_place():
    spikes = Spikes(640 * 480, 200, 0.0007, 180, 9, strays=200, between=0.9, ringing=Ringing(200, 200))
    first_guess = decide(shot("salt", [0] * 3, SALTED, 0.9), AUTO)
    plan = decide(shot("stuck", [20] * 6, spikes, 0.8, same_places=True), AUTO, first_guess)
    assert (plan.verdicts["impulses"].standing, noise_of(plan), plan.damage) == ("carried over", {}, {"hot"})


def test_fixed_defects_are_repaired_where_they_recur():
    plan = decide(shot("hot", [5] * 4, same_places=True), AUTO)
    assert plan.damage == {"hot"}
    assert {*map(tuple, plan.findings[Specks].sites[:, :2])} == {
        *map(tuple, np.random.default_rng(1).integers(0, 480, (5, 2)))
    }


@pytest.mark.parametrize(("voted", "noise"), [(0.9, {0: ImpulseNoise("exact", (0, 255))}), (0.02, {})])
def test_dense_spikes_go_to_the_rules_only_if_the_classifier_agrees(voted, noise):
    assert noise_of(decide(shot("salt", [0] * 3, SALTED, voted), AUTO)) == noise


def test_spiky_hot_pixels_go_to_the_restorer_and_not_to_the_rules():
    spikes = Spikes(640 * 480, 200, 0.0007, 180, 9, strays=200)
    plan = decide(shot("hot", [20] * 3, spikes, 1), AUTO)
    assert (noise_of(plan), plan.damage) == ({}, {"hot"})


@pytest.mark.parametrize(("dashes", "damage"), [(0, {"salt", "dust"}), (3, {"salt"})])
def test_dust_under_salt_is_repaired_unless_dashes_beside_it_show_that_a_median_left_both(dashes, damage):
    classes = np.array([among("sparkles")] * dashes + [among("dust")] * (12 - dashes))
    frames = shot("salt", [0] * 6, SALTED, 0.9)
    copies = shot("dust", [12] * 6, votes=classes * 1.0, log_odds=np.where(classes, 8.0, -12))
    samples = [
        Sample(frame.features, copy.features, are_copies_despiked=True)
        for frame, copy in zip(frames.samples, copies.samples, strict=True)
    ]
    assert decide(Evidence(samples), AUTO).damage == damage


@pytest.mark.parametrize("name", ["hot", "radiation", "sparkles", "dust", "rescaled", "salt"])
def test_a_name_needs_no_votes(name):
    assert decide(shot("film", [0] * 3), Settings(detect=name)).damage == {name}


def test_a_stream_keeps_its_plan_on_less_than_it_took_to_begin():
    thin = shot("film", [1, 0, 0, 0, 0, 0, 0, 0])
    assert decide(thin, AUTO).damage == set()
    assert decide(thin, AUTO, decide(shot("film", [1] * 8), AUTO)).damage == {"dust"}


def test_stuck_pixels_that_pass_for_salt_in_a_streams_first_picture_stay_fixed_defects():
    first, later = shot("salt", [20], is_still=True), shot("stuck", [20] * 3, same_places=True)
    plan = decide(Evidence([*first.samples, *later.samples], is_stream=True), AUTO)
    assert plan.findings[Specks].rates.keys() == {"stuck"}


def log_odds(evidence):
    return decide(evidence, AUTO).verdicts["transient specks"].log_odds


@pytest.mark.parametrize(
    "like_the_subject",
    [
        {"calm": np.zeros(3)},
        {"lookalikes": 40},
        {"within": 50},
        {"trajectories": np.tile([1, 0, 1, 1, 1, 0.1, 0.1], (3, 1))},
        {"same_places": True},
    ],
    ids=["where things move", "among lookalikes", "bunched", "on paths", "in the same places"],
)
def test_votes_that_behave_like_the_subject_count_for_less(like_the_subject):
    assert log_odds(shot("dust", [3] * 6, **like_the_subject)) < log_odds(shot("dust", [3] * 6)) - 0.5


def test_the_reason_says_how_sure_it_is_and_why():
    evidence = shot("dust", [3] * 6)
    plan = decide(evidence, AUTO)
    assert reasons.confidences(plan)["dust"] == pytest.approx(1 / (1 + np.exp(-log_odds(evidence))))
    assert re.search(
        r"Over 99% sure of dust and dirt: .*most pictures have such a speck", reasons.reason(evidence, plan, AUTO)
    )
