"""`calibrate`: from a recording to a defect map."""

import contextlib
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.filter.arrays import LAST_AXIS
from at2ff_stream.filter.damage.defect_maps import encode_map
from at2ff_stream.filter.damage.sensor.calibration import Exposure, Scene
from at2ff_stream.filter.engine import Engine
from at2ff_stream.filter.pictures.role import role_of
from at2ff_stream.filter.pictures.scale import picture_scale
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sources.base import Source
from at2ff_stream.media.sources.choosing import open_source
from at2ff_stream.notices import Notices
from at2ff_stream.outputs import check_output, write_whole
from at2ff_stream.pipeline.stack import StackSource, frames_of
from at2ff_stream.pipeline.stages import Pipeline
from at2ff_stream.settings.fields import PathLike, Settings
from at2ff_stream.settings.uses import FOR_CALIBRATION, resolve_for

_LIVE_SECONDS = 10
_MOST_FRAMES = 1000


@dataclass(frozen=True, kw_only=True)
class Calibration:
    defects: int  # pixels marked in the map
    frames: int
    scene: Scene  # of a still one, only bad lines and blinking pixels are marked
    map: NDArray[np.bool_] = field(default_factory=lambda: np.zeros((0, 0), bool), repr=False, compare=False)


def calibrate(
    source: PathLike | int | ArrayLike,
    output: PathLike | None = None,
    settings: Settings | None = None,
    *,
    progress: Callable[[int, int | None], None] | None = None,
    channel_axis: int | None = LAST_AXIS,
    **options: Any,
) -> Calibration:
    """Finds a sensor's fixed defects in a recording, or in a stack of frames such as `denoise_stack` takes.

    `output` gets them as a PNG, in white. `progress` gets the frames read, and of how many.
    """
    settings, notices = resolve_for("calibrate()", FOR_CALIBRATION, settings, options), Notices()
    path = None if output is None else Path(output)
    if path and path.suffix.lower() != ".png":
        raise SettingsError(f"the defect map must be a .png file, not {path}.")
    with contextlib.ExitStack() as on_failure:
        opened = _open(source, channel_axis, settings, notices)
        on_failure.callback(opened.close)
        if path:
            check_output(path, settings.overwrite, opened.files)
        on_failure.pop_all()
    duration = settings.duration or (_LIVE_SECONDS if opened.live else None)
    unchanged = Engine(Settings(detect="off", backend="numpy", duration=duration))

    parts: list[tuple[int, tuple[slice, slice], Exposure]] = []
    with contextlib.closing(Pipeline(opened, unchanged, [], notices).frames()) as frames:
        for count, frame in enumerate(frames, 1):
            if count == 1:
                first, parts = frame.original, _exposures(frame.original, settings)
            elif (frame.original.width, frame.original.height, frame.original.format) != (
                first.width,
                first.height,
                first.format,
            ):
                raise At2ffError(f"the frames of {opened.name} change size or format, so no one map fits them.")
            for index, region, exposure in parts:
                exposure.add(frame.original.planes[index][region])
            if progress:
                progress(count, opened.total and min(opened.total, _MOST_FRAMES))
            if count == _MOST_FRAMES:
                break

    defects, verdicts = np.zeros((first.height, first.width), bool), [exposure.verdict() for _, _, exposure in parts]
    for (_, region, _), verdict in zip(parts, verdicts, strict=True):
        defects[region] |= verdict.defects
    scene = max((verdict.scene for verdict in verdicts), key=("flat", "moving", "still").index)
    if scene == "still" and not any(verdict.defects.any() for verdict in verdicts if verdict.scene == "still"):
        raise At2ffError(
            "the scene stands still, so its small details cannot be told from defects. "
            "Record with the lens capped, or move the camera for a few seconds."
        )
    if path:
        write_whole(path, encode_map(defects), settings.overwrite)
    return Calibration(defects=int(defects.sum()), frames=count, scene=scene, map=defects)


def _open(source: PathLike | int | ArrayLike, channel_axis: int | None, settings: Settings, notices: Notices) -> Source:
    if isinstance(source, str | os.PathLike | int):
        return open_source(source, settings, notices)
    stack = np.asarray(source)
    frames = frames_of(stack[None] if stack.ndim == 2 else stack, channel_axis)  # one dark frame will do
    if not frames.size or settings.start:
        raise SettingsError("calibrate() needs a stack with some frames, and no start. Slice the stack instead.")
    return StackSource(frames, settings)


def _exposures(picture: Picture, settings: Settings) -> list[tuple[int, tuple[slice, slice], Exposure]]:
    """Luma, or each of R, G and B, or each site of a mosaic; within the region of interest."""
    left, top, width, height = settings.region_in(picture.width, picture.height)
    step, parts = 2 if picture.layout.mosaic or settings.bayer else 1, []
    for index in range(3 if picture.layout.model == "rgb" else 1):
        role = role_of(picture.layout, index, picture.planes[index].dtype, settings)
        for y in range(top, top + min(step, height)):
            for x in range(left, left + min(step, width)):
                region = slice(y, top + height, step), slice(x, left + width, step)
                level = None if role.is_measurement else picture_scale(role.top).level
                parts.append((index, region, Exposure(picture.planes[index][region], level, step > 1)))
    return parts
