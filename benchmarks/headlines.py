"""Every headline ratio of speed, in a few minutes, beside the figure that docs/figures.md publishes for it."""

import re
from collections.abc import Iterator
from pathlib import Path

from benchmarks import cost, deadline
from benchmarks.common import main
from benchmarks.speed import footage
from benchmarks.tables import table

FIGURES = Path(__file__).parents[1] / "docs" / "figures.md"
# From the table of costs: a kind of damage, and how many marks a frame has.
COSTS = (
    ("stuck, through x264", 200),
    ("hot", 200),
    ("exact", 20_000),
    ("exact", 200_000),
    ("compressed", 20_000),
    ("radiation", 3000),
    ("sparkles", 2000),
    ("dust", 1000),
)


def published(title: str, label: str) -> str:
    """The cell after that label, in the table under that title."""
    _, _, rest = FIGURES.read_text(encoding="utf-8").partition(f"\n{title}\n\n")
    rows = (line.strip("| ").split(" | ") for line in rest.partition("\n\n")[0].splitlines())
    return next((cells[1] for cells in rows if cells[0] == label), "none")


def published_cost(kind: str, marks: int) -> str:
    match = re.search(rf"(?:^|; ){marks:,}: ([\d.]+)", published(cost.TITLE, kind))
    return match[1] if match else "none"


def _rows(data: Path) -> Iterator[tuple[str, str, str]]:
    for label, ratio in deadline.rows(data):
        yield label, f"{ratio:.1f}", published(deadline.TITLE, label)
    clean = footage(data, cost.FRAMES)
    for kind, marks in COSTS:
        ratio, _ = cost.ratio_for(cost.damaged(clean, kind, marks))
        yield f"1080p, {marks:,} marks of {kind}, x the 5x5 median", f"{ratio:.1f}", published_cost(kind, marks)


def headlines(data: Path) -> None:
    table("Headline ratios, on one thread. Lower is faster", ["Work", "Here", "Published"], _rows(data))


if __name__ == "__main__":
    main(__doc__, {"headlines": headlines})
