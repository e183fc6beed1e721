"""Makes the labelled clips, measures them, fits the decision's models, and validates them by repository."""

import argparse
import collections
import functools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from at2ff_stream.backends.native import usable_cores
from at2ff_stream.filter.decision.models import SHIPPED
from training.decision.clips import Clip
from training.decision.corpus import batches
from training.decision.fitting import fit_all, write_models
from training.decision.labels import Key, Table, joined, labelled_batch
from training.decision.validation import judged_batch, print_validation


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds everyday/ and train/")
    parser.add_argument("--work", type=Path, default=Path("build/decision"), help="keeps the clips and their evidence")
    parser.add_argument("--out", type=Path, default=SHIPPED)
    arguments = parser.parse_args()
    folders, all_batches = {"data": arguments.data, "work": arguments.work}, batches(arguments.data)

    with ProcessPoolExecutor(usable_cores(), multiprocessing.get_context("spawn")) as pool:
        clips: list[Clip] = []
        parts: dict[Key, list[Table]] = collections.defaultdict(list)
        for own_clips, tables in pool.map(functools.partial(labelled_batch, **folders), all_batches):
            for key, table in tables.items():
                parts[key].append(table.after(len(clips)))
            clips += own_clips

        shipped, of_folds = fit_all({key: joined(tables) for key, tables in parts.items()}, clips)
        write_models(shipped, arguments.out)
        for fold, models in enumerate(of_folds):
            write_models(models, arguments.work / "folds" / f"{fold}.json")

        judged = pool.map(functools.partial(judged_batch, models_of_folds=of_folds, **folders), all_batches)
        print_validation(one for batch in judged for one in batch)


if __name__ == "__main__":
    main()
