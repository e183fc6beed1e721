"""What the filter is told about a frame's planes."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Layout:
    model: Literal["grey", "yuv", "rgb"]
    # Pepper and salt of each plane to filter. A plane past these is alpha.
    levels: tuple[tuple[float, float], ...]
    interlaced: bool = False
