"""Whether the review page's contact sheet puts the wrong repairs first, on clips that it was not fitted on."""

from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from at2ff_stream.pipeline.plan_file import PlanFile
from at2ff_stream.review.doubts import doubts_of
from at2ff_stream.review.marks import Mark
from at2ff_stream.review.sheet import Sheet, groups_of
from benchmarks.common import main
from benchmarks.tables import table
from training.doubts import RATE, labelled_frames, within

Repair = tuple[float, Mark]  # with its frame's position
_VISIBLE = 12  # levels of luma


class Score(NamedTuple):
    repairs: int
    wrong: int
    first_in_the_order: int  # of the wrong ones, those in the most doubtful tenth of all repairs
    on_the_sheet: int  # and those that the sheet has at all
    first_on_the_sheet: int  # and those in the first tenth of its rows, where a row is a repair or a group of them


def _score(clip: Path, seed: int) -> list[Score]:
    """Of the repairs that were made, as the sheet shows them when it leaves out those that were refused.

    The first score counts every wrong repair, and the second only those that can be seen.
    """
    sheet, is_wrong, is_visible, doubts = Sheet(), {}, {}, {}
    for held, is_subject in labelled_frames(clip, seed):
        sheet.add(sheet.choose(held, PlanFile()))
        for mark, doubt in doubts_of(held.marks, held.frame, held.sides).items():
            if not mark.is_refused:
                is_wrong[held.note.position, mark], doubts[held.note.position, mark] = is_subject[mark], doubt
                change = abs(held.frame.original.planes[0].astype(int) - held.frame.picture.planes[0])
                is_visible[held.note.position, mark] = within(change, mark).max() >= _VISIBLE
    is_visibly_wrong = {repair: is_wrong[repair] and is_visible[repair] for repair in is_wrong}
    return [_counted(sheet, doubts, labels) for labels in (is_wrong, is_visibly_wrong)]


def _counted(sheet: Sheet, doubts: dict[Repair, float], is_wrong: dict[Repair, bool]) -> Score:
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
        of_all, of_the_visible = zip(*pool.map(_score, clips, range(len(clips))), strict=True)
    rows = []
    for counted, scores in ("Any change", of_all), (f"{_VISIBLE} levels or more", of_the_visible):
        few = [score for score in scores if 10 * score.wrong <= score.repairs]
        for name, group in ("all", scores), ("those with at most a tenth wrong", few):
            total = Score(*np.sum(group, axis=0).tolist())
            shares = (f"{count / total.wrong:.0%}" for count in total[2:])
            rows.append([counted, f"{len(group)}: {name}", total.repairs, total.wrong, *shares])
    header = ["Counted as wrong", "Clips", "Repairs", "Wrong", "In the first tenth of all", "On the sheet"]
    header.append("In its first tenth")
    table("Where the wrong repairs are", header, rows)


if __name__ == "__main__":
    main(__doc__, {"order": order})
