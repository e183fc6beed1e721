"""From a model's log odds to a verdict, by its levels and by a stream's sequential test."""

import collections
import math
from collections.abc import Collection, Mapping, Sequence

from at2ff_stream.filter.damage.case import Suspicion, Verdict
from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.filter.damage.kind import table
from at2ff_stream.filter.decision.models import Model, Models, Situation, situation_of

_FEWEST_LOOKS_TO_END = 4  # fewer pictures may lack damage by chance, so they never end its repair


def suspicions_in(evidence: Evidence) -> dict[str, list[Suspicion]]:
    """Those of every kind, by the name of the model that rates them."""
    by_model = collections.defaultdict(list)
    for kind in table():
        for suspicion in kind.suspicions(evidence):
            by_model[suspicion.model].append(suspicion)
    return dict(by_model)


def model_for(name: str, situation: Situation, models: Models) -> Model:
    """A kind that has no model of its own is rated by the one that was fitted on all the kinds with countable marks."""
    return models.get((name, situation)) or models["marks", situation]


def verdicts_on(
    evidence: Evidence, earlier: Mapping[str, Verdict], known_damage: Collection[str], models: Models
) -> dict[str, Verdict]:
    """`earlier` and `known_damage` are of a stream's plan so far, or of the plan of the film around a shot."""
    verdicts = {}
    for name, suspicions in suspicions_in(evidence).items():
        so_far = earlier[name].accumulated if name in earlier else 0
        is_known = any(reported in known_damage for reported in suspicions[0].names)
        situation = situation_of(suspicions[0], evidence)
        model = model_for(name, situation, models)
        verdicts[name] = judge(suspicions, model, is_known, so_far if situation == "stream" else None)
    return verdicts


def accumulate(so_far: float, log_odds: float, drift: float) -> float:
    """One step of Page's cumulative sum. It stays near zero in clean footage, however often a stream decides."""
    return max(so_far + log_odds - drift, 0)


def judge(suspicions: Sequence[Suspicion], model: Model, is_known: bool, so_far: float | None) -> Verdict:
    """`so_far` is the sum of a stream's sequential test, and None if there is only this one decision."""
    rated = sorted(((model.log_odds(one.features), one) for one in suspicions), key=lambda pair: -pair[0])
    log_odds, likeliest = rated[0]
    weight = log_odds if so_far is None else accumulate(so_far, log_odds, model.drift)
    accumulated = 0 if so_far is None else min(weight, model.start)  # so that it falls soon when the damage ends

    may_end = likeliest.is_in_every_picture or likeliest.looks >= _FEWEST_LOOKS_TO_END
    keep = model.keep if may_end else -math.inf
    subjects = [one.subject for odds, one in rated if one.can_be_proven and (one is likeliest or odds >= model.keep)]
    if likeliest.can_be_proven and weight >= model.start:
        return Verdict(likeliest, log_odds, "proven", subjects, accumulated)
    if subjects and is_known and log_odds >= keep:
        return Verdict(likeliest, log_odds, "carried over", subjects, accumulated)
    return Verdict(likeliest, log_odds, "doubted" if weight >= model.hint else "dismissed", (), accumulated)
