"""Files that appear under their name only when whole, and never in place of something wanted."""

import contextlib
import errno
import glob
import itertools
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from at2ff_stream.errors import At2ffError, DiskFullError

_WORTH_KEEPING = 1 << 20  # bytes


def cannot_write(path: object, error: Exception) -> At2ffError:
    kind = DiskFullError if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT) else At2ffError
    return kind(f"cannot write {path}: {getattr(error, 'strerror', None) or error}.")


def check_output(path: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Raises unless `path` may be written."""
    try:
        if not path.parent.is_dir():
            raise At2ffError(f"cannot write {path}: the folder {path.parent} does not exist.")
        if path.is_dir():
            raise At2ffError(f"cannot write {path}: it is a folder. Give a file's name.")
        if not path.is_file():
            return
        if any(source.exists() and path.samefile(source) for source in inputs):
            raise At2ffError(f"{path} is an input, and inputs are never overwritten. Choose another name.")
    except OSError as error:
        raise cannot_write(path, error) from error
    if not overwrite:
        raise At2ffError(f"{path} exists. Choose another name, or pass --overwrite.")


def check_folder_output(path: Path, overwrite: bool, inputs: Iterable[Path], is_of_its_kind: bool) -> None:
    """For a format that is a folder. One that is not `is_of_its_kind` holds something else, and is never replaced."""
    own = path.resolve()
    if any(own.is_relative_to(one.resolve()) or one.resolve().is_relative_to(own) for one in inputs):
        raise At2ffError(f"{path} is an input, or holds one or lies in one. Choose another name.")
    if not path.exists():
        check_output(path, overwrite)
    elif not (is_of_its_kind and overwrite):
        raise At2ffError(f"{path} exists. Choose another name{', or pass --overwrite' * is_of_its_kind}.")


def is_special(path: Path) -> bool:
    """Whether this is a pipe or a device, which is used in place."""
    return path.exists() and not path.is_file() and not path.is_dir()


def temporary_name(path: Path) -> Path:
    """A new name beside that one, which `remove_leftovers` knows."""
    return path.with_name(f"{_short(path.name)}.{secrets.token_hex(4)}.at2ff-tmp")


class PendingFile:
    """Write to `temporary`, then `commit`, `keep_partial` or `discard` it."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        self.path, self._overwrite = path, overwrite
        self._final = path.resolve() if path.is_symlink() else path
        self._in_place = is_special(path)
        if self._in_place:
            self.temporary = path
            return
        self.temporary = temporary_name(self._final)
        try:
            self._create()
        except OSError as error:
            raise cannot_write(path, error) from error

    def _create(self) -> None:
        self.temporary.touch(exist_ok=False)

    def commit(self) -> Path:
        if self._in_place or self._move(self._final, self._overwrite):
            return self.path
        kept = self._keep_as("cleaned")
        raise At2ffError(f"{self.path} appeared while it was being made. The result is in {kept} instead.")

    def keep_partial(self) -> Path:
        return self.path if self._in_place else self._keep_as("partial")

    def salvage(self) -> str | None:
        """For a file that could not be finished: what took real work is kept, and the name it got is returned."""
        if self._in_place or not self.temporary.exists() or self.temporary.stat().st_size < _WORTH_KEEPING:
            self.discard()
            return None
        try:
            return str(self.keep_partial())
        except At2ffError:
            return str(self.temporary)

    def discard(self) -> None:
        if not self._in_place:
            self.temporary.unlink(missing_ok=True)

    def _keep_as(self, word: str) -> Path:
        stem, suffix = _short(self.path.stem), self.path.suffix
        names = (self._final.with_name(f"{stem}.{word}{n if n > 1 else ''}{suffix}") for n in itertools.count(1))
        return next(name for name in names if self._move(name, overwrite=False))

    def _move(self, path: Path, overwrite: bool) -> bool:
        try:
            with self.temporary.open("rb+") as file:
                os.fsync(file.fileno())
            if not overwrite:
                if _linked(path, self.temporary):
                    with contextlib.suppress(OSError):  # the output is whole, even if its other name must stay
                        self.temporary.unlink()
                    return True
                if os.path.lexists(path):
                    return False
            self.temporary.replace(path)
        except OSError as error:
            raise cannot_write(self.path, error) from error
        return True


def _linked(name: Path, file: Path) -> bool:
    """A link fails if the name is taken, with no gap between looking and taking. Some file systems have no links."""
    try:
        name.hardlink_to(file)
    except OSError:
        return False
    return True


class PendingFolder(PendingFile):
    def _create(self) -> None:
        self.temporary.mkdir()

    def salvage(self) -> str | None:
        return str(self.keep_partial())

    def discard(self) -> None:
        shutil.rmtree(self.temporary, ignore_errors=True)

    def _move(self, path: Path, overwrite: bool) -> bool:
        """What it replaces is removed only once the new one has the name."""
        old = self.temporary.with_suffix(".replaced")
        try:
            if os.path.lexists(path):
                if not overwrite:
                    return False
                path.rename(old)
            self.temporary.rename(path)
        except OSError as error:
            raise cannot_write(self.path, error) from error
        shutil.rmtree(old, ignore_errors=True)
        return True


def remove_leftovers(path: Path) -> None:
    """Deletes the temporary files that killed runs left for this output."""
    for leftover in path.parent.glob(f"{glob.escape(_short(path.name))}.{'[0-9a-f]' * 8}.at2ff-tmp"):
        shutil.rmtree(leftover, ignore_errors=True) if leftover.is_dir() else leftover.unlink(missing_ok=True)


def write_whole(path: Path, data: bytes, overwrite: bool) -> None:
    pending = PendingFile(path, overwrite)
    try:
        pending.temporary.write_bytes(data)
        pending.commit()
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        pending.discard()


@contextlib.contextmanager
def room_for(path: Path, size: int) -> Iterator[None]:
    """Holds space beside `path` meanwhile, so that it can be written afterwards on a disk that has filled."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            stack.enter_context(tempfile.TemporaryFile(dir=path.parent, buffering=0)).write(os.urandom(size))
        yield


def _short(name: str) -> str:
    """Leaves room for a suffix within the usual 255 bytes of a name."""
    return os.fsdecode(os.fsencode(name)[:200])
