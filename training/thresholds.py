"""Shows what the decision's figures trade: the votes that clean and damaged material gets."""

import argparse
import collections
import contextlib
import dataclasses
import threading
from pathlib import Path

import numpy as np

from at2ff_stream import Settings
from at2ff_stream.backends import open_backend
from at2ff_stream.filter.damage.evidence import Evidence, Sample
from at2ff_stream.filter.damage.specks.classes import FIXED, among
from at2ff_stream.filter.damage.specks.kind import Specks, votes_of
from at2ff_stream.filter.damage.specks.votes import measure_votes
from at2ff_stream.filter.decision.rules import decide
from at2ff_stream.filter.networks.classifier import Classifier
from at2ff_stream.filter.networks.restorer import no_defects_for
from at2ff_stream.media.sources.choosing import open_source
from at2ff_stream.notices import Unheard
from at2ff_stream.pipeline.plans import surveyed
from training import datasets
from training.chance import Chance
from training.examples import example, views
from training.scenes import Library

_RECIPE = dataclasses.replace(datasets.FOR_CLASSIFIER, side=320)
_LIMITS = (0.1, 0.2, 0.3, 0.5, 1, 1.5, 2, 3, 4)


def held_out(folder: Path, clips: int) -> None:
    library, counts = Library(folder, held_out=True), collections.defaultdict(list)
    for seed in range(clips):
        chance = Chance(_RECIPE.side, seed)
        one, each = example(chance, library, _RECIPE), []
        for shown in views(chance, one, 4):
            classify = Classifier(shown.view.lane, no_defects_for(shown.view.lane, shown.view.shape))
            voted = measure_votes(classify, shown.view, np.zeros((1, 1)), 1)
            in_first_band = np.pad(voted.sites, ((0, 0), (0, 1)))
            each.append(Sample({Specks: [dataclasses.replace(voted, sites=in_first_band)]}))
        evidence = Evidence(each)
        found = votes_of(evidence).rates.sum(), Specks in decide(evidence, Settings()).findings
        counts[f"{(one.kinds or ['clean'])[0]}, {'a clip' if len(each) > 1 else 'alone'}"].append(found)
    print("Held-out scenes: the share with at least so many votes in a picture, and that which is repaired")
    print(f"{'':22}scenes", *(f"{limit:>6g}" for limit in _LIMITS), "  acts")
    for name, rows in sorted(counts.items()):
        totals, acts = np.array(rows).T
        shares = *(np.mean(totals >= limit) for limit in _LIMITS), acts.mean()
        print(f"{name:22}{len(rows):6}", *(f"{share:6.1%}" for share in shares))


def whole_files(folder: Path) -> None:
    """A larger picture has more to mistake. The networks have seen parts of these."""
    print("\nThe training's footage: each file's most votes in a picture of any shot, as fixed and as passing damage")
    settings, fixed = Settings(), among(*FIXED)
    for path in sorted(path for name in ("clips", "small-things", "film") for path in (folder / name).iterdir()):
        if path.suffix != ".jsonl":
            with contextlib.closing(open_source(path, settings, Unheard())) as source:
                reels = surveyed(source, settings, open_backend("host"), None, threading.Event())
                shots = [shot for reel in reels for shot in reel]
            most = np.max([votes_of(shot.evidence).rates @ np.c_[fixed, ~fixed] for shot in shots], axis=0)
            acts = sum(bool(shot.plan.damage) for shot in shots)
            print(f"{path.parent.name + '/' + path.name:34}{most[0]:6.2f}{most[1]:6.2f}  {acts} of {len(shots)} shots")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--clips", type=int, default=1000)
    arguments = parser.parse_args()
    held_out(arguments.data / "train", arguments.clips)
    whole_files(arguments.data / "train")


if __name__ == "__main__":
    main()
