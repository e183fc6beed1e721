"""How a TIFF page is stored, so that its cleaned samples can be stored alike."""

from dataclasses import dataclass
from typing import Any

from at2ff_stream.media.ome import Member

Tag = tuple[int, int, int, Any, bool]  # as tifffile's `extratags` takes it

EXIF_POINTERS = (34665, 34853)  # to EXIF's own directory, and to GPS's
JPEGS = (6, 7, 33007, 34892)  # compressions
TAGS, AXES = "TIFF tags", "axes and calibration"  # as extras of a picture
ICC, XMP = 34675, 700
# Tags that say how samples are laid out, or that point into the file. They are written anew, or not at all.
STRUCTURAL = {
    *(254, 255, 256, 257, 258, 259, 262, 266, 270, 273, 277, 278, 279, 282, 283, 284, 288, 289, 292, 293, 296, 305),
    *(317, 320, 322, 323, 324, 325, 330, 338, 339, 347, 400, *range(512, 522), 530, 32997, 32998, 50674),
    *(*EXIF_POINTERS, 40965),
}


@dataclass(frozen=True)
class Page:
    options: dict[str, Any]  # for tifffile's `write`, of the samples' meaning
    packing: dict[str, Any]  # and of their compression, tiling and packing
    tags: list[Tag]
    descriptions: list[str]
    describes_file: bool  # whether those count pages, as ImageJ's, OME's and tifffile's do
    byteorder: str
    is_big: bool
    is_contiguous: bool  # ImageJ finds its pictures by skipping from the first
    pages: int | None  # in its file
    member: Member | None = None  # if OME's record names files

    def extras(self) -> set[str]:
        """What other formats lose, beyond the picture's own tags."""
        has_tags = any(tag[0] >= 32768 and tag[0] not in (ICC, 33432) for tag in self.tags)
        has_axes = self.describes_file and any(
            "ImageJ" in text or "OME" in text or '"axes"' in text for text in self.descriptions
        )
        return {name for name, has in ((TAGS, has_tags), (AXES, has_axes)) if has}
