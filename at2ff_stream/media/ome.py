"""An OME-TIFF's record names the files that hold its planes, and has to stay true of the cleaned ones."""

import html
import re
from dataclasses import dataclass
from pathlib import Path

from at2ff_stream.errors import At2ffError
from at2ff_stream.notices import Notices

_FILE = re.compile(r"""(\b(?:FileName|MetadataFile)=)(["'])(.*?)\2""")
_REFERENCE = re.compile(r"<(?:\w+:)?(?:UUID|BinaryOnly)\b[^>]*>")


@dataclass(frozen=True)
class Member:
    path: Path
    others: tuple[str, ...]  # the files of its set

    def under(self, name: Path, record: str, notices: Notices) -> str:
        """The record for a cleaned copy of that name."""
        if not self.others:
            own = html.escape(name.name).encode("ascii", "xmlcharrefreplace").decode()
            return _REFERENCE.sub(lambda found: _FILE.sub(lambda file: f'{file[1]}"{own}"', found[0]), record)
        if name.name != self.path.name:
            raise At2ffError(
                f"{self.path} is one file of an OME-TIFF set, whose files know each other by name. "
                f"Clean the set's folder with `at2ff batch`, or write to {self.path.name} in another folder."
            )
        notices.note("This is one file of an OME-TIFF set. The others belong beside it, under their own names.")
        if records := [other for other in self.others if not other.lower().endswith((".tif", ".tiff", ".btf"))]:
            notices.warn(f"The set's record is in {records[0]}, which is not copied. Copy it beside the result.")
        return record


def set_of(path: Path, record: str) -> Member | None:
    """None unless the record names a file. One that names only one has been renamed since, or names itself."""
    references = _REFERENCE.findall(record)
    names = dict.fromkeys(html.unescape(file[2]) for one in references for file in _FILE.findall(one))
    is_alone = len(names) == 1 and not any("BinaryOnly" in one for one in references)
    return Member(path, () if is_alone else tuple(name for name in names if name != path.name)) if names else None
