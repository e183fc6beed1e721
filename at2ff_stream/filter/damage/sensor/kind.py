"""A sensor's defects as a kind of damage."""

from collections.abc import Sequence

from at2ff_stream.filter.damage.columns.kind import Columns
from at2ff_stream.filter.damage.columns.repair import LineRepair
from at2ff_stream.filter.damage.effort import Budget
from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.filter.damage.kind import Damage, Look, Repaired
from at2ff_stream.filter.damage.sensor.peaks import Peaks, measure_peaks, pool_peaks
from at2ff_stream.filter.damage.sensor.repair import Optics, SensorRepair
from at2ff_stream.filter.pictures.picture import WorkPicture
from at2ff_stream.filter.timeline import References
from at2ff_stream.settings.fields import Settings

_RECENT_LOOKS = 8  # that stand for the present of a stream


class SensorDefects(Damage[Sequence[Peaks], Optics | None]):
    """A finding of None is for frames that are no measurement, but whose spots the user wants removed."""

    def __init__(self, picture: WorkPicture) -> None:
        super().__init__(picture)
        self._line_repairs = [LineRepair(plane.lane, "lines left out", plane.role.top) for plane in picture.planes]

    @classmethod
    def applies_to(cls, picture: WorkPicture) -> bool:
        return picture.has_sensor_samples and (picture.role.is_measurement or bool(picture.settings.spot_size))

    def measure(self, look: Look) -> Sequence[Peaks]:
        """Each plane's peaks, but for those on bad lines, which would pass for the subject's."""
        if not self.picture.role.is_measurement:
            return []
        bad_lines = look.earlier[Columns].lines if Columns in look.earlier else {}
        peaks = []
        for plane, repair in zip(self.picture.planes, self._line_repairs, strict=True):
            without_lines = repair(bad_lines.get(plane.region, ()), plane.source, plane.scale.noise)
            peaks.append(measure_peaks(plane.lane.peek(without_lines), plane.scale))
        return peaks

    def repair(self, references: References, finding: Optics | None, budget: Budget) -> Repaired:
        if finding is None:
            self._remove_spots()
            return Repaired()
        for plane in self.picture.planes:
            if not plane.has_output:  # or else its defects have gone with its dense impulses
                SensorRepair(self.picture, plane, finding)(plane.source, plane.blank_output())
        return Repaired(severity="outliers" if finding.has_many_defects else "isolated")

    def _remove_spots(self) -> None:
        for plane in self.picture.planes:
            so_far = plane.source
            if plane.has_output:
                so_far = plane.lane.scratch("with spots", plane.source.dtype)
                plane.lane.copy(plane.output(), so_far)
            SensorRepair(self.picture, plane, Optics())(so_far, plane.blank_output())

    @classmethod
    def amounts(cls, evidence: Evidence, finding: Optics | None) -> dict[str, float]:
        peaks = evidence.pooled(pooled_peaks)
        if finding is None or peaks is None:
            return {}
        planes_in_a_frame = sum(map(len, evidence.looks(cls)[-1]))
        in_a_plane = peaks.lone + peaks.wide if finding.removes_spots else peaks.lone
        count = round(in_a_plane * planes_in_a_frame)
        return {"defects": count} if count else {}

    @classmethod
    def reason(cls, evidence: Evidence, finding: Optics | None, settings: Settings) -> str:
        if finding is None:
            return ""
        what = "This is a measurement in a colour mosaic" if evidence.structure.is_mosaic else "This is a measurement"
        if finding.removes_spots:
            return f"{what}. No lens drew its peaks, which are a slight part of it, so spots and tracks go as well."
        if finding.subject_sharpness:
            also = ", and particles' tracks" if finding.removes_tracks else ""
            return f"{what}. Its own peaks are wider than a sample, and stay. What is sharper goes{also}."
        return f"{what}. Only single samples that are sharper than any optics can draw go."


def pooled_peaks(evidence: Evidence) -> Peaks | None:
    """None unless the frames are measurements."""
    planes = [peaks for picture in evidence.pictures(SensorDefects, _RECENT_LOOKS) for peaks in picture]
    return pool_peaks(planes) if planes else None
