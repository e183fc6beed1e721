"""A sensor's defects as a kind of damage."""

from collections.abc import Sequence

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.damage.case import Case, Proposal, Protection
from at2ff_stream.filter.damage.columns.kind import Columns
from at2ff_stream.filter.damage.columns.repair import LineRepair
from at2ff_stream.filter.damage.effort import Budget
from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.filter.damage.kind import Damage, InSteps, Look, Repaired, at_once
from at2ff_stream.filter.damage.sensor.optics import optics_from, would_lose_stars
from at2ff_stream.filter.damage.sensor.peaks import Peaks, measure_peaks, pool_peaks
from at2ff_stream.filter.damage.sensor.repair import Optics, SensorRepair
from at2ff_stream.filter.damage.specks.classes import SINGLE_SAMPLES
from at2ff_stream.filter.damage.specks.proposal import rates_to_repair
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
        return at_once(self.measure_in_steps(look))

    def measure_in_steps(self, look: Look) -> InSteps[Sequence[Peaks]]:
        """Each plane's peaks, but for those on bad lines, which would pass for the subject's."""
        if not self.picture.role.is_measurement:
            return []
        bad_lines = look.earlier[Columns].lines if Columns in look.earlier else {}
        peaks = []
        for plane, repair in zip(self.picture.planes, self._line_repairs, strict=True):
            without_lines = repair(bad_lines.get(plane.region, ()), plane.source, plane.scale.noise)
            peaks.append((yield from measure_peaks(plane.lane.peek(without_lines), plane.scale)))
        return peaks

    @classmethod
    def propose(cls, case: Case) -> Proposal | None:
        """No model is asked: in a measurement, whatever is sharper than its optics can draw is a defect."""
        peaks, settings = peaks_of(case.evidence), case.settings
        has_wide_specks = bool(rates_to_repair(case).keys() - SINGLE_SAMPLES)  # then it is a picture after all
        if peaks is None or case.is_hidden or has_wide_specks:
            return Proposal(None, names=frozenset()) if settings.spot_size else None
        optics = optics_from(peaks)
        is_asked_for = case.forced_kind not in (None, "sensor") or settings.spot_size or settings.tracks
        is_mosaic = case.evidence.structure.is_mosaic or settings.bayer  # whose other colours protect its stars
        if would_lose_stars(peaks, optics) and not (is_asked_for or is_mosaic):
            return Proposal(
                Optics(is_undersampled=True), frozenset(), doubts=frozenset(["hot"]), hides_later_kinds=True
            )
        are_defects_rare = not (optics.has_many_defects or settings.spot_size)
        has_bad_lines = Columns.propose(case) is not None  # beside which a few lone peaks are not worth naming
        return Proposal(
            optics,
            names=frozenset(["defects"] if optics.has_many_defects or not has_bad_lines else []),
            protection=Protection(
                compares_colours=are_defects_rare and settings.invalid is None,
                follows_points=not settings.spot_size and settings.invalid is None,
            ),
            hides_later_kinds=True,
        )

    def repair(self, references: References, finding: Optics | None, budget: Budget) -> Repaired | None:
        if finding is None:
            self._remove_spots()
            return Repaired()
        if finding.is_undersampled:
            return None
        for plane in self.picture.planes:
            if not plane.has_output:  # or else its defects have gone with its dense impulses
                SensorRepair(self.picture, plane, finding)(plane.source, plane.blank_output())
        return Repaired(severity="outliers" if finding.has_many_defects else "isolated")

    def mark_fixed_defects(self, finding: Optics | None, repaired: Array, known: Array) -> None:
        known |= repaired

    def _remove_spots(self) -> None:
        for plane in self.picture.planes:
            so_far = plane.source
            if plane.has_output:
                so_far = plane.lane.scratch("with spots", plane.source.dtype)
                plane.lane.copy(plane.output(), so_far)
            SensorRepair(self.picture, plane, Optics())(so_far, plane.blank_output())

    @classmethod
    def amounts(cls, evidence: Evidence, finding: Optics | None) -> dict[str, float]:
        peaks = peaks_of(evidence)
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
        if finding.is_undersampled:
            return f"{what}. Its real points are about one pixel wide, as defects are, so none is removed."
        if finding.removes_spots:
            return f"{what}. Its bright points are few and unlike a lens's, so spots and tracks are removed too."
        if finding.subject_sharpness:
            also = ", and particles' tracks" if finding.removes_tracks else ""
            return f"{what}. Its real points are wider than a pixel, and stay. What is sharper is removed{also}."
        return f"{what}. Only single pixels that are sharper than a lens could make are removed."


def peaks_of(evidence: Evidence) -> Peaks | None:
    """None unless the frames are measurements."""
    return evidence.pooled(SensorDefects, _pool)


def _pool(evidence: Evidence) -> Peaks | None:
    planes = [peaks for picture in evidence.pictures(SensorDefects, _RECENT_LOOKS) for peaks in picture]
    return pool_peaks(planes) if planes else None
