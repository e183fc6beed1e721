"""Measuring a labelled clip with the product's own analyser, as a file and as a stream."""

import contextlib
import itertools
import pickle
import threading
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from at2ff_stream import Settings
from at2ff_stream.backends import open_backend
from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.filter.planning.stream import StreamPlanner
from at2ff_stream.filter.planning.survey import FileFrame, measure_reels
from at2ff_stream.filter.workspace import InputFrame, Workspace
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sources.choosing import open_source
from at2ff_stream.media.sources.excerpt import excerpt
from at2ff_stream.notices import Unheard
from training.decision.clips import MOST_FRAMES, Clip
from training.decision.corpus import Batch, clips_of

SETTINGS = Settings(threads=1)


class Measured(NamedTuple):
    clip: Clip
    frames: int
    of_shots: list[Evidence]  # as a file
    of_a_stream: list[Evidence]  # each time that a stream would decide


def measured(batch: Batch, data: Path, work: Path) -> list[Measured]:
    """It is kept in the work folder, and measured only once."""
    path = work / "evidence" / f"{batch.name}.pickle"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps([measure(clip) for clip in clips_of(batch, data, work)]))
    stored: list[Measured] = pickle.loads(path.read_bytes())
    return stored


def measure(clip: Clip) -> Measured:
    frames = list(_frames(clip.path))
    frames = list(itertools.takewhile(frames[0].follows, frames))  # one clip changes its size
    backend = open_backend("host", 1)
    reels = measure_reels(frames, backend, SETTINGS, None) if len(frames) > 1 else ()
    of_shots = list(dict.fromkeys(shot.evidence for reel in reels for shot in reel))

    workspace = Workspace(backend, None)
    planner = StreamPlanner(workspace, workspace, SETTINGS, delay=0)
    of_frames = []
    for number, frame in enumerate(frames):
        planner.push(InputFrame(number, frame.planes, frame.planes, frame.layout), is_hurried=False)
        of_frames.append(planner.next_record(number).evidence)
    return Measured(clip, len(frames), _unpooled(of_shots), _unpooled(list(dict.fromkeys(of_frames))))


def _unpooled(evidences: list[Evidence]) -> list[Evidence]:
    """Copies without what has been worked out from the samples, so that new features need no new measuring."""
    return [replace(evidence) for evidence in evidences]


def _frames(path: Path) -> Iterator[FileFrame]:
    with contextlib.closing(open_source(path, SETTINGS, Unheard())) as source:
        pictures = (item for item in excerpt(source, threading.Event()) if isinstance(item, Picture))
        for number, picture in zip(range(MOST_FRAMES), pictures, strict=False):
            yield FileFrame(number, [plane.copy() for plane in picture.planes], picture.layout, series=0, reel=0)
