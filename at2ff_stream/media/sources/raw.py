"""Reading a headerless stream."""

import threading
from collections.abc import Generator
from pathlib import Path

import numpy as np

from at2ff_stream.errors import At2ffError
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.pipes import STANDARD, Inlet, short_frame
from at2ff_stream.media.raw_layout import RawLayout
from at2ff_stream.media.sources.base import Source, chosen_rate
from at2ff_stream.media.sources.opening import check_input
from at2ff_stream.notices import Notices
from at2ff_stream.settings.fields import Settings


class RawSource(Source):
    def __init__(self, name: str | Path, settings: Settings, notices: Notices) -> None:
        self._layout, self._notices = RawLayout.parse(settings), notices
        if name != STANDARD:
            check_input(Path(name))
        self._inlet = Inlet(name)
        super().__init__(self._inlet.name)
        self.rate = self._layout.rate or chosen_rate(settings.rate)
        if name != STANDARD:
            self.files = [Path(name)]
            self.total = Path(name).stat().st_size // self._layout.frame_bytes or None

    def read(self, stop: threading.Event) -> Generator[Picture, None, None]:
        count, size, time_base = 0, self._layout.frame_bytes, 1 / self.rate
        while (got := self._inlet.fill((data := np.empty(size, np.uint8)).data)) == size:
            picture = self._layout.picture(data)
            picture.pts, picture.time_base = count, time_base
            count += 1
            yield picture
        if not count:
            raise At2ffError(f"{self.name} has {got:,} bytes, and one frame takes {size:,}. Check --raw.")
        if got:
            self._notices.warn(f"{short_frame(self.name, got, size)} Check --raw and --stride.")

    def close(self) -> None:
        self._inlet.close()
