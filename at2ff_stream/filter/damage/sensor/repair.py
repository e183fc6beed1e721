"""Repairing a sensor's defects in one plane, by thresholds that follow the data's own noise."""

import math
from dataclasses import dataclass

import numpy as np

from at2ff_stream.backends import steps
from at2ff_stream.backends.protocol import Plane
from at2ff_stream.filter.damage.sensor.peaks import LEAST_SHOULDER, NARROWEST
from at2ff_stream.filter.pictures.picture import WorkPicture
from at2ff_stream.filter.pictures.plane import WorkPlane
from at2ff_stream.settings.fields import Settings

# In standard deviations of the noise. Where defects are rare, more of what stands out is the scene.
_COMMON_PIXEL, _RARE_PIXEL = 4.5, 10
_COMMON_SPOT, _RARE_SPOT = 12, 20
_TRACK, _HALO = 10, 3
SPAN_OF_NOISE = 3  # among a sample's neighbours
_CALM_GROUND = 18  # the widest span of the ground around a halo

_RARE_SPOT_LEVELS = 100  # in 255ths of the scene's range
_WIDEST_SPOT = 7  # pixels, unless the user sets it


@dataclass(frozen=True)
class Optics:
    """What a measurement's optics can draw, and so what is taken from it: sharper single samples, and perhaps more."""

    softness: float = 0.2  # see `steps.HotPixels`
    subject_sharpness: float = 0  # if some of its peaks are subject, their usual height over their neighbours' span
    has_many_defects: bool = False
    removes_tracks: bool = False
    removes_spots: bool = False
    is_undersampled: bool = False  # its subject is as sharp as a defect, so nothing is taken from it


def fill_flagged(plane: WorkPlane, settings: Settings, source: Plane, flags: Plane, widest: int, out: Plane) -> None:
    """A depth map gets a real distance from close by, in holes up to `widest`. Other data gets a weighted mean."""
    step: steps.Step = steps.Fill3(epsilon=settings.epsilon2, corner=0.5, fallback=plane.scale.typical)
    if plane.role.invalid is not None:
        step = steps.HoleFill(invalid=plane.role.invalid, size=widest, reach=(widest + 1) // 2)
    plane.lane.run(step, source, flags, out=out)


class SensorRepair:
    """Flags hot pixels, spots and tracks with their halos, and fills them."""

    def __init__(self, picture: WorkPicture, plane: WorkPlane, optics: Optics) -> None:
        self._plane = plane
        self._optics = optics
        self._settings = settings = picture.settings
        # Small bright things are common in colour pictures, mosaics and depth maps.
        may_have_spots = picture.model == "grey" and not plane.role.is_raw
        self._spot_size = settings.spot_size or (_WIDEST_SPOT if optics.removes_spots and may_have_spots else 1)
        self._bright, self._dark = settings.sides
        self._removes_tracks = self._bright and (settings.tracks or (optics.removes_tracks and may_have_spots))
        self._spares_peaks = optics.subject_sharpness > 0 and self._spot_size == 1
        self._are_defects_common = optics.has_many_defects and not self._spares_peaks

    def __call__(self, source: Plane, out: Plane, is_crowded: bool = False) -> None:
        """In a crowded plane defects hide each other, so the starkest go in a first pass."""
        lane, hot_pixels = self._plane.lane, self._hot_pixels()
        flags = lane.scratch("flags", np.uint8)
        if is_crowded:
            lane.run(steps.CrowdedPixels(**vars(hot_pixels) | {"wary": 1}), source, out=flags)
            first_pass = lane.scratch("first look", source.dtype)
            self._fill(source, flags, first_pass)
            source = first_pass

        lane.run(hot_pixels, source, out=flags)
        self._fill(source, self._with_wider_defects(source, flags), out)

    def _fill(self, source: Plane, flags: Plane, out: Plane) -> None:
        fill_flagged(self._plane, self._settings, source, flags, self._spot_size + 2, out)

    def _floor(self, deviations: float, least: float = 0) -> float:
        """How far a defect must stand out, from so many standard deviations of the noise."""
        scale = self._plane.scale
        return scale.threshold(max(deviations * scale.noise, least) / self._settings.sensitivity)

    def _hot_pixels(self) -> steps.HotPixels:
        optics, scale = self._optics, self._plane.scale
        floor = self._floor(_COMMON_PIXEL if self._are_defects_common else _RARE_PIXEL)
        if self._spares_peaks:  # any lower, and the shoulders of the subject's own peaks would be lost in the noise
            floor = max(floor, self._floor(LEAST_SHOULDER * optics.subject_sharpness))
        takes_any_ground = self._spot_size > 1 or (optics.removes_spots and optics.has_many_defects)
        return steps.HotPixels(
            floor=floor,
            wary=not optics.has_many_defects,
            softness=optics.softness,
            calm=scale.threshold(math.inf if takes_any_ground else SPAN_OF_NOISE * scale.noise),
            bright=self._bright,
            dark=self._dark,
        )

    def _with_wider_defects(self, source: Plane, flags: Plane) -> Plane:
        """Adds spots, tracks and their halos to the flags."""
        if self._spot_size == 1 and not self._removes_tracks:
            return flags
        lane, scale = self._plane.lane, self._plane.scale
        spare = lane.scratch("spot flags", np.uint8)
        if self._spares_peaks and not self._settings.tracks:  # among stars, only the sharpest tracks go
            lane.run(self._tracks(NARROWEST, keeps_flags=False), source, flags, out=spare)
            with_tracks = lane.scratch("track flags", np.uint8)
            lane.run(self._halos(_CALM_GROUND * scale.noise), source, spare, flags, out=with_tracks)
            return with_tracks

        if self._spot_size > 1:
            lane.run(self._spots(), source, flags, out=spare)
            flags, spare = spare, flags
        if self._removes_tracks:
            lane.run(self._tracks(3 * NARROWEST, keeps_flags=True), source, flags, out=spare)
            flags, spare = spare, flags
        # A track's halo lies across whatever it has crossed.
        halos = self._halos(math.inf if self._removes_tracks else _CALM_GROUND * scale.noise)
        lane.run(halos, source, flags, flags, out=spare)
        lane.run(halos, source, spare, spare, out=flags)
        return flags

    def _spots(self) -> steps.Spots:
        rare_floor = self._floor(_RARE_SPOT, least=_RARE_SPOT_LEVELS * self._plane.scale.level)
        floor = self._floor(_COMMON_SPOT) if self._are_defects_common else rare_floor
        return steps.Spots(size=self._spot_size, floor=floor, bright=self._bright, dark=self._dark)

    def _tracks(self, softness: float, keeps_flags: bool) -> steps.Tracks:
        margin = 2 * self._plane.scale.noise
        return steps.Tracks(floor=self._floor(_TRACK), softness=softness, margin=margin, keeps_flags=keeps_flags)

    def _halos(self, calm: float) -> steps.Halos:
        calm = self._plane.scale.threshold(calm)
        return steps.Halos(floor=self._floor(_HALO), calm=calm, bright=self._bright, dark=self._dark)
