"""OpenEXR, through its own library: the extra `exr`."""

from dataclasses import dataclass
from typing import Any

from at2ff_stream import extras

SIGNATURE = b"\x76\x2f\x31\x01"


def library(name: object) -> Any:
    return extras.load("exr", f"{name} is an OpenEXR file, which")


@dataclass(frozen=True)
class Place:
    """The channels of a picture, in a file that has been read whole."""

    file: Any
    part: int
    names: list[str]

    def extras(self) -> set[str]:
        has_others = sum(len(part.channels) for part in self.file.parts) > len(self.names)
        return {"OpenEXR attributes", *["other channels"] * has_others}
