"""Which field of an interlaced frame comes first."""

import enum


class FieldOrder(enum.IntEnum):
    """FFmpeg's AVFieldOrder. In the last two, the fields are coded in one order and shown in the other."""

    UNKNOWN = 0
    PROGRESSIVE = 1
    TOP_FIRST = 2
    BOTTOM_FIRST = 3
    TOP_CODED_FIRST = 4
    BOTTOM_CODED_FIRST = 5

    @property
    def is_bottom_first(self) -> bool:
        """As FFmpeg's own Y4M writer takes it, which goes by the field that is coded first."""
        return self in (FieldOrder.BOTTOM_FIRST, FieldOrder.BOTTOM_CODED_FIRST)
