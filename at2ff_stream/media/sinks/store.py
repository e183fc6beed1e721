"""Writing HDF5, Zarr, MRC or SER: a copy of such a source with its frames replaced, or any other as a plain stack."""

import contextlib
import math
import shutil
from pathlib import Path

from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.media import stores
from at2ff_stream.media.arrays import Array, ArrayPicture, meaning_of
from at2ff_stream.media.names import STORES, ending, is_zarr
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.base import Cleaned, Sink, tell_of_uncleaned, writing
from at2ff_stream.media.sinks.losses import Losses, tell_of_tracks
from at2ff_stream.media.sinks.npy import as_array
from at2ff_stream.media.sources.base import Origin
from at2ff_stream.media.stores.base import NewStore, Place, Store
from at2ff_stream.notices import Notices, Unheard
from at2ff_stream.outputs import PendingFile, PendingFolder, check_folder_output, check_output, is_special
from at2ff_stream.settings.fields import Settings


def _copy_contents(source: Path, target: Path) -> None:
    """Links become copies, so that writing cannot reach the source. Read-only permissions are not copied."""
    for path in source.iterdir():
        if path.is_dir():
            (target / path.name).mkdir()
            _copy_contents(path, target / path.name)
        else:
            shutil.copyfile(path, target / path.name)


class StoreSink(Sink):
    def __init__(self, path: Path, source: Origin, settings: Settings, notices: Notices) -> None:
        self._path, self._source, self._settings, self._notices = path, source, settings, notices
        self._kind = stores.named(STORES[ending(path)])
        if is_special(path):
            raise SettingsError(f"{self._kind.kind} cannot be written to a pipe or a device. Name a file.")
        if self._kind.is_folder:
            check_folder_output(path, settings.overwrite, source.files, is_of_its_kind=is_zarr(path))
        else:
            check_output(path, settings.overwrite, source.files)
        self._pending = (PendingFolder if self._kind.is_folder else PendingFile)(path, settings.overwrite)
        self._file: Store | NewStore | None = None
        self._losses, self._kept, self._count, self._shape = Losses(path, notices), set[str](), 0, ""
        tell_of_tracks(path, source, notices)

    def write(self, frame: Cleaned) -> None:
        picture = frame.picture
        place = picture.home if isinstance(picture, ArrayPicture) and isinstance(picture.home, Place) else None
        array = as_array(picture, self._settings, self._notices)
        with writing(self._path):
            self._file = file = self._file or self._begin(picture, place, array)
            if isinstance(file, NewStore):
                self._require_like_the_first(array)
                file.append(array)
            elif place and frame.is_changed:
                file.write(place.index, array)
        self._losses.see(picture)
        self._count += 1

    def _begin(self, picture: Picture, place: Place | None, array: Array) -> Store | NewStore:
        target = self._pending.temporary
        if not (place and isinstance(place.store, self._kind) and self._source.is_one_file):
            return self._kind.new(target, str(self._path), array, meaning_of(picture))
        own = place.store
        own.check_rewriting(self._notices)
        if own.is_folder:
            _copy_contents(own.path, target)
        else:
            shutil.copyfile(own.path, target)
        self._kept = picture.extras()
        return self._kind(target, own.name, Unheard(), is_written=True)

    def _require_like_the_first(self, array: Array) -> None:
        now = f"{'x'.join(map(str, array.shape))} {array.dtype.name}"
        if (before := self._shape or now) != now:
            raise At2ffError(f"the frames change from {before} to {now}, which {self._path} cannot hold.")
        self._shape = now

    def finish(self, whole: bool) -> None:
        if self._file is None or not self._count:
            self.abandon()
            return
        with writing(self._path):
            if isinstance(self._file, Store):
                self._file.finish()
                tell_of_uncleaned(self._path, self._count, math.prod(self._file.leading), self._notices)
            self._file.close()
        self._losses.tell(self._kept)
        self.written = str(self._pending.commit() if whole or self._source.live else self._pending.keep_partial())

    def abandon(self) -> None:
        if self._file is not None:
            with contextlib.suppress(Exception):  # the error that ended the work is the one to tell
                self._file.close()
        if self._count:
            self.written = self._pending.salvage()
        else:
            self._pending.discard()
