"""Fetching what a playlist names. FFmpeg would do that itself, but without the settings for certificates."""

import contextlib
import http.client
import io
import urllib.request
from collections.abc import Mapping
from typing import Any

import av

from at2ff_stream.media import tls

FORMATS = {"hls", "dash"}


class Fetched(io.RawIOBase):
    """The bytes at a URL, as they arrive."""

    def __init__(self, url: str, options: Mapping[str, str]) -> None:
        whole = {"probesize": "32", "raw_packet_size": str(1 << 16), **options}
        self._container = av.open(url, "r", format="data", container_options=whole)
        self._packets, self._left = self._container.demux(), b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._left = self._left or bytes(next(self._packets, b""))
        piece, self._left = self._left[: len(buffer)], self._left[len(buffer) :]
        buffer[: len(piece)] = piece
        return len(piece)

    def close(self) -> None:
        if hasattr(self, "_container"):
            self._container.close()
        super().close()


def redirected(url: str, tls_options: Mapping[str, str], timeout: float) -> str:
    """Where a playlist really is, since the names in it are relative to that. Any failure shows when it is read."""
    with contextlib.suppress(OSError, ValueError, http.client.HTTPException):
        if "@" not in url.split("/")[2]:  # urllib takes no login there
            with urllib.request.urlopen(url, timeout=timeout, context=tls.context(tls_options)) as answer:
                return str(answer.url)
    return url
