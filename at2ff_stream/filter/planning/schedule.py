"""Which pictures of a shot are sampled, and for which kinds of damage. Only features steer this, and never a plan.

A picture's age is the number of pictures before it in its shot. In a stream, whose work is bound by time, it is the
number of frames.
"""

import math
from collections.abc import Sequence

from at2ff_stream.backends.steps import cells
from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.filter.damage.kind import Kind, table
from at2ff_stream.filter.workspace import Workspace
from at2ff_stream.settings.damage_kinds import KINDS
from at2ff_stream.settings.fields import Settings

# A file's plan is not needed until its reel has been read. So its first sample waits for references on both sides.
_EARLY_IN_A_FILE = 1, 2, 4, 7, 11, 16
FIRST_AGE_IN_A_FILE = _EARLY_IN_A_FILE[0]
_FILE_INTERVAL = 24

STREAM_WINDOW = 48  # samples that a stream's evidence goes back
_THOROUGH_AGE = 4  # up to which every picture of a stream is sampled, and for every kind
_TURNS = 8  # samples of a stream, from one look for a larger kind of damage to the next
_CELLS_A_FRAME = 128  # each time a frame has this many cells, a stream's samples lie one frame further apart
_LONGEST_INTERVAL = 48
_INTERVAL_OF_A_MEASUREMENT = 96  # whose optics do not change
_INTERVAL_UNDER_IMPULSES = 240
_SETTLED_AGE = 32  # from which a stream that needs no watching is sampled less often
_SETTLED_FACTOR = 3  # times less often


def next_age_in_a_file(age: int) -> int:
    """Which picture of a shot is sampled after this one."""
    next_multiple = (age // _FILE_INTERVAL + 1) * _FILE_INTERVAL
    return next((early for early in _EARLY_IN_A_FILE if early > age), next_multiple)


def next_age_in_a_stream(age: int, workspace: Workspace, evidence: Evidence) -> int:
    """A stream is sampled as often as its size allows, and later less often while no kind needs watching."""
    interval = _affordable_interval(workspace)
    if age >= _SETTLED_AGE and not any(_needs_watching(kind, evidence) for kind in table()):
        interval = min(
            _SETTLED_FACTOR * interval, _LONGEST_INTERVAL if workspace.has_proxies else _INTERVAL_OF_A_MEASUREMENT
        )
    return age + (1 if age < _THOROUGH_AGE else min(age, interval))


def seeks_under_impulses(age: int, workspace: Workspace, evidence: Evidence, is_hurried: bool) -> bool:
    """Whether a picture with many impulses is also measured without them. That is done now and then, and in doubt.

    A stream of large frames that has to keep up has no time for it.
    """
    if is_hurried and not (workspace.pictures and _is_small(workspace)):
        return False
    copies = evidence.of_small_copies if evidence.are_copies_despiked else None
    is_in_doubt = copies is not None and any(kind.needs_watching(copies) for kind in table())
    return is_in_doubt or age % _INTERVAL_UNDER_IMPULSES <= _THOROUGH_AGE


def sought_kinds(settings: Settings) -> list[Kind]:
    """In the order of measuring. Larger damage goes first, so that its pieces are not counted as specks."""
    rows = table()
    return sorted((kind for kind, row in rows.items() if settings.seeks(row)), key=lambda kind: rows[kind].is_exclusive)


def kinds_in_turn(
    kinds: Sequence[Kind], workspace: Workspace, evidence: Evidence, age: int, turn: int
) -> Sequence[Kind]:
    """The kinds for a stream's next sample. Larger ones that need no watching take turns.

    They do not in a stream's first frame, which may be its only one, nor at the start of a shot of small frames.
    """
    if turn == 1 or (age <= _THOROUGH_AGE and _is_small(workspace)) or not workspace.has_proxies:
        return kinds
    larger = [name for name, row in KINDS.items() if not row.is_exclusive]
    due = {name for place, name in enumerate(larger) if (turn - 2 * place) % _TURNS == 0}
    rows = table()
    return [
        kind for kind in kinds if rows[kind].is_exclusive or rows[kind].name in due or _needs_watching(kind, evidence)
    ]


def can_wait_a_frame(kind: Kind, workspace: Workspace, evidence: Evidence) -> bool:
    """Whether a stream measures that kind of a sample in the frame after, so that neither frame takes long."""
    return not (table()[kind].is_exclusive or _is_small(workspace) or _needs_watching(kind, evidence))


def _is_small(workspace: Workspace) -> bool:
    return _affordable_interval(workspace) < _TURNS


def _affordable_interval(workspace: Workspace) -> int:
    if not workspace.has_proxies:
        return _LONGEST_INTERVAL
    all_cells = len(workspace.pictures) * math.prod(cells(workspace.pictures[0].shape))
    return min(1 + all_cells // _CELLS_A_FRAME, _LONGEST_INTERVAL // 2)


def _needs_watching(kind: Kind, evidence: Evidence) -> bool:
    small = evidence.of_small_copies
    return kind.needs_watching(evidence) or (small is not None and kind.needs_watching(small))
