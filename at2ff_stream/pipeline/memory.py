"""Giving freed memory back to the system."""

import ctypes
import gc
import sys

_LARGE = 8 << 20
# Only glibc has the call, or the need.
_malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def trim() -> None:
    """Each connection's decoder and filter leave cycles behind, and holes that glibc's heaps keep unless asked."""
    gc.collect()
    if _malloc_trim:
        _malloc_trim(0)


def after_frame(size: int) -> None:
    """Each thread's heap keeps the holes that its frames leave. Those of so many bytes add up."""
    if _malloc_trim and size > _LARGE:
        _malloc_trim(0)
