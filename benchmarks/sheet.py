"""Whether the review page's contact sheet puts the wrong repairs first, on clips that it was not fitted on."""

from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from at2ff_stream.pipeline.plan_file import PlanFile
from at2ff_stream.review.doubts import doubts_of
from at2ff_stream.review.sheet import Sheet, groups_of
from benchmarks.common import main
from benchmarks.tables import table
from training.doubts import RATE, labelled_frames


class Score(NamedTuple):
    repairs: int
    wrong: int
    first_in_the_order: int  # of the wrong ones, those in the most doubtful tenth of all repairs
    on_the_sheet: int  # and those that the sheet has at all
    first_on_the_sheet: int  # and those in the first tenth of its rows, where a row is a repair or a group of them


def _score(clip: Path, seed: int) -> Score:
    """Of the repairs that were made, as the sheet shows them when it leaves out those that were refused."""
    sheet, is_wrong, doubts = Sheet(), {}, {}
    for held, is_subject in labelled_frames(clip, seed):
        sheet.add(sheet.choose(held, PlanFile()))
        for mark, doubt in doubts_of(held.marks, held.frame, held.sides).items():
            if not mark.is_refused:
                is_wrong[held.note.position, mark], doubts[held.note.position, mark] = is_subject[mark], doubt
    first_tenth = sorted(doubts, key=lambda repair: -doubts[repair])[: -(-len(doubts) // 10)]

    entries = [entry for entry in sheet.entries if not entry.mark.is_refused]
    groups = groups_of(entries, RATE)
    rows = sorted(set(groups))
    first_rows = rows[: -(-len(rows) // 10)]
    wrong_groups = [group for entry, group in zip(entries, groups, strict=True) if is_wrong[entry.position, entry.mark]]
    return Score(
        repairs=len(is_wrong),
        wrong=sum(is_wrong.values()),
        first_in_the_order=sum(is_wrong[repair] for repair in first_tenth),
        on_the_sheet=len(wrong_groups),
        first_on_the_sheet=sum(group in first_rows for group in wrong_groups),
    )


def order(data: Path) -> None:
    clips = sorted((data / "everyday").glob("*.mp4"))[::2]
    with ProcessPoolExecutor() as pool:
        scores = list(pool.map(_score, clips, range(len(clips))))
    few = [score for score in scores if 10 * score.wrong <= score.repairs]
    rows = []
    for name, group in ("All", scores), ("Those in which at most a tenth of the repairs are wrong", few):
        total = Score(*np.sum(group, axis=0).tolist())
        shares = (f"{count / total.wrong:.0%}" for count in total[2:])
        rows.append([name, len(group), total.repairs, total.wrong, *shares])
    header = ["Clips", "Count", "Repairs", "Wrong", "In the first tenth of all", "On the sheet", "In its first tenth"]
    table("Where the wrong repairs are", header, rows)


if __name__ == "__main__":
    main(__doc__, {"order": order})
