"""What names stand for: formats, devices, or many files."""

import glob
import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path

# The encoder for each kind of picture file.
PICTURE_CODECS = {
    ".png": "png",
    ".jpg": "mjpeg",
    ".jpeg": "mjpeg",
    ".tif": "tiff",
    ".tiff": "tiff",
    ".bmp": "bmp",
    ".webp": "libwebp",
    ".pgm": "pgm",
    ".ppm": "ppm",
    ".dpx": "dpx",
    ".exr": "exr",
}
TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".tf8", ".stk")
FITS_SUFFIXES = (".fits", ".fit", ".fts", ".fits.gz", ".fits.fz")
# The module of `stores` for each.
STORES = {
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".nxs", ".nx"), "hdf5"),
    **dict.fromkeys((".mrc", ".mrcs"), "mrc"),
    ".zarr": "zarr",
    ".ser": "ser",
}
RAW_SUFFIXES = (".raw", ".yuv", ".rgb", ".gray", ".bin")
RAW_PHOTO_SUFFIXES = (".dng", ".cr2", ".cr3", ".nef", ".nrw", ".arw", ".orf", ".rw2", ".raf", ".pef", ".srw")
_STILLS = {*PICTURE_CODECS, *TIFF_SUFFIXES, *FITS_SUFFIXES, ".npy", ".avif"}
# What an output can be named after: any file, and one that must hold the samples exactly.
_EXACT = {
    ".mkv",
    ".nut",
    ".y4m",
    ".npy",
    ".png",
    ".apng",
    ".bmp",
    ".pgm",
    ".ppm",
    ".webp",
    ".dpx",
    ".exr",
    *STORES,
    *TIFF_SUFFIXES,
    *FITS_SUFFIXES,
}
_KEPT = {
    *_EXACT,
    *_STILLS,
    ".mp4",
    ".m4v",
    ".mov",
    ".webm",
    ".avi",
    ".ts",
    ".mts",
    ".m2ts",
    ".mpg",
    ".mpeg",
    ".flv",
    ".gif",
}
# Read, but written as Matroska: they have no timestamps, or hold only poor or restricted codecs.
_REHOUSED = {
    ".264",
    ".h264",
    ".265",
    ".h265",
    ".hevc",
    ".mjpeg",
    ".mjpg",
    ".wmv",
    ".asf",
    ".vob",
    ".3gp",
    ".mxf",
    ".dv",
    ".ogv",
}
VIDEO_FILE_SUFFIXES = (".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi")  # on a web server, seldom live
KNOWN_SUFFIXES = {*_KEPT, *_REHOUSED, ".lsm"}


def ending(path: Path) -> str:
    """The suffix in lower case, with the one before it if that is how FITS is compressed."""
    both = "".join(path.suffixes[-2:]).lower()
    return both if both in FITS_SUFFIXES else path.suffix.lower()


def is_zarr(path: Path) -> bool:
    return any(os.path.isfile(path / name) for name in (".zgroup", ".zarray", "zarr.json"))  # noqa: PTH113 (never raises)


def is_device(name: object) -> bool:
    return bool(re.match(r"/dev/(video|v4l/)", str(name)))


def camera_device(name: str) -> str | None:
    """The camera given by index or device path, or None if `name` is neither."""
    if re.fullmatch(r"[0-9]+", name) and not Path(name).is_file():
        return f"/dev/video{name}" if sys.platform == "linux" else name
    return name if is_device(name) else None


def is_live_name(name: str) -> bool:
    """Whether a source or an output is a device or on the network."""
    return bool("://" in name or camera_device(name))


def output_name(source: Path, is_raw: bool, lossless: bool) -> str:
    """The source's name, with a suffix added where its format cannot hold the result: a.264 and a.mkv keep apart."""
    suffix = ending(source)
    if is_zarr(source):
        return source.name + ".zarr" * (suffix != ".zarr")
    if is_raw:
        return source.name + ("" if suffix in RAW_SUFFIXES else ".raw")
    if suffix in (_EXACT if lossless else _KEPT):
        return source.name
    return source.name + (".tif" if suffix == ".lsm" else ".png" if suffix in (*_STILLS, ".heic", ".heif") else ".mkv")


@dataclass(frozen=True)
class Numbered:
    """A name with %d or %04d in it. Any other percent sign is an ordinary character."""

    folder: Path
    before: str
    digits: int
    after: str

    @classmethod
    def parse(cls, path: Path) -> "Numbered | None":
        match = re.fullmatch(r"(.*)%(0\d+)?d(?![A-Za-z])(.*)", path.name, re.DOTALL)
        return cls(path.parent, match[1], int(match[2] or 0), match[3]) if match else None

    def path(self, number: int) -> Path:
        return self.folder / f"{self.before}{number:0{self.digits}d}{self.after}"

    def existing(self) -> dict[int, Path]:
        found = {}
        for path in self.folder.glob(f"{glob.escape(self.before)}*{glob.escape(self.after)}"):
            middle = path.name[len(self.before) : len(path.name) - len(self.after)]
            if middle.isdecimal() and self.path(int(middle)) == path:
                found[int(middle)] = path
        return dict(sorted(found.items()))


def natural(path: Path) -> list[str | int]:
    """Sorts frame2 before frame10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", str(path)))]


def sequence_of(path: Path) -> dict[int, Path] | None:
    """The pictures that a folder, a numbered name or a wildcard stands for, by their numbers."""
    if is_zarr(path):
        return None
    if path.is_dir():
        files = [file for file in path.iterdir() if ending(file) in _STILLS]
    elif path.exists():
        return None
    elif numbered := Numbered.parse(path):
        return numbered.existing()
    elif "*" in path.name:
        files = list(path.parent.glob(re.sub(r"\*+", "*", path.name)))
    else:
        return None
    return dict(enumerate(sorted((f for f in files if f.is_file() and not f.name.startswith(".")), key=natural), 1))
