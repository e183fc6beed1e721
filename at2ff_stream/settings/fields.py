"""Every setting, once: flags, TOML keys and keyword arguments are all made from these fields."""

import dataclasses
import difflib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeVar, cast

from at2ff_stream.errors import SettingsError
from at2ff_stream.settings import values as v
from at2ff_stream.settings.damage_kinds import KINDS, DamageKind, detect_choices

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Preset = Literal["paper", "fast", "balanced", "best"]
NOISE_STRENGTHS = {"off": 0.0, "light": 0.6, "medium": 1.0, "strong": 1.6}
Polarity = Literal["both", "bright", "dark"]
BackendName = Literal["auto", "cuda", "native", "numpy"]
Simd = Literal["auto", "avx512", "avx2", "portable"]
Transport = Literal["tcp", "udp"]
PathLike = str | os.PathLike[str]

T = TypeVar("T")

FILTER, SENSOR, SPEED, INPUT, OUTPUT, REPORT = "Filter", "Sensor", "Speed", "Input", "Output", "Report"
JOB = "Plans and long jobs"
_OF_THE_READING = ("raw", "stride", "dataset", "size", "rate", "camera_format")


class _Unnamed(str):
    """A setting's default, where it matters that nobody has asked for it. It equals the named value."""


_DEFAULT_PRESET = cast(Preset, _Unnamed("balanced"))
_DEFAULT_NOISE_REDUCTION = _Unnamed("off")


def _setting(default: T, kind: v.Kind, group: str, text: str) -> T:
    return dataclasses.field(default=default, metadata={"kind": kind, "group": group, "help": text})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Validated settings. docs/settings.md describes each one."""

    preset: Preset = _setting(
        _DEFAULT_PRESET, v.choice(Preset), FILTER, "Speed against quality. paper is the published AT-2FF filter alone."
    )
    detect: str = _setting("auto", v.one_of(detect_choices), FILTER, "Force the repair of one kind of damage.")
    sensitivity: float = _setting(
        1.0, v.number(0.25, 4), FILTER, "Above 1 also repairs fainter specks. Below 1 repairs fewer."
    )
    noise_reduction: str | float = _setting(
        _DEFAULT_NOISE_REDUCTION,
        v.name_or_number(list(NOISE_STRENGTHS), 0, 3),
        FILTER,
        "Also remove grain and sensor noise: off, light, medium, strong, or a number where 1 is medium. Short: --nr.",
    )
    polarity: Polarity = _setting(
        "both", v.choice(Polarity), FILTER, "Repair only the bright specks, or only the dark ones."
    )
    temporal: bool = _setting(True, v.SWITCH, FILTER, "Use the neighbouring frames. Off, each frame is cleaned alone.")
    dering: bool = _setting(True, v.SWITCH, FILTER, "Smooth the ripples that compression leaves around a speck.")
    levels: tuple[float, float] | None = _setting(
        None, v.LEVELS, FILTER, "The values of the black and the white dots of salt and pepper noise."
    )
    epsilon1: float = _setting(20.0, v.number(1, 1e6), FILTER, "The AT-2FF paper's parameter for finding noise.")
    epsilon2: float = _setting(2.0, v.number(1, 1e6), FILTER, "The AT-2FF paper's parameter for filling it in.")

    roi: tuple[int, int, int, int] | None = _setting(None, v.REGION, SENSOR, "Clean only this region.")
    defects: "PathLike | v.PixelMask | ArrayLike | None" = _setting(
        None, v.DEFECTS, SENSOR, "A picture whose white pixels are always repaired. See `calibrate`."
    )
    bits: int | None = _setting(None, v.integer(8, 16), SENSOR, "The sensor's bit depth, if it is stored in 16 bits.")
    bayer: bool = _setting(False, v.SWITCH, SENSOR, "Treat grey frames as a raw Bayer mosaic, of any pattern.")
    spot_size: int | None = _setting(None, v.integer(1, 12), SENSOR, "The widest spot to remove, in pixels.")
    tracks: bool = _setting(False, v.SWITCH, SENSOR, "Remove particles' tracks from a sensor's data.")
    destripe: bool = _setting(False, v.SWITCH, SENSOR, "Remove the stripes of a sensor's rows and columns.")
    invalid: float | None = _setting(None, v.number(-1e30, 1e30), SENSOR, "The value that marks a hole in a depth map.")
    hole_size: int = _setting(5, v.integer(1, 20), SENSOR, "The widest hole to fill, in pixels.")

    backend: BackendName = _setting(
        "auto", v.choice(BackendName), SPEED, "Run on an NVIDIA GPU, on compiled CPU code, or on NumPy."
    )
    threads: int | None = _setting(None, v.integer(1, 1024), SPEED, "How many CPU threads the native backend uses.")
    simd: Simd = _setting("auto", v.choice(Simd), SPEED, "Force a set of CPU vector instructions.")

    raw: str | None = _setting(None, v.RAW, INPUT, "Read frames with no header, of this size and pixel format.")
    stride: int | None = _setting(
        None, v.integer(1, 1 << 20, "BYTES"), INPUT, "The length of a raw row, if rows are padded."
    )
    dataset: str | None = _setting(
        None, v.text("NAME", keeps_case=True), INPUT, "What to clean in an HDF5, Zarr or FITS file."
    )
    size: tuple[int, int] | None = _setting(None, v.SIZE, INPUT, "The picture size to ask a camera for.")
    rate: float | None = _setting(None, v.RATE, INPUT, "The frame rate of a camera, or of input that has none.")
    camera_format: str | None = _setting(
        None, v.text("NAME"), INPUT, "What to ask a camera for, such as mjpeg or yuyv422."
    )
    transport: Transport = _setting("tcp", v.choice(Transport), INPUT, "The network protocol for RTSP.")
    timeout: float = _setting(
        5.0, v.seconds(0.1, 600), INPUT, "Reconnect if a live source sends nothing for this long."
    )
    lookahead: int = _setting(
        0, v.integer(0, 200, "FRAMES"), INPUT, "Delay a camera or a pipe by up to so many frames, to clean it better."
    )
    wait: float | None = _setting(None, v.WAIT, INPUT, "Keep trying a camera or server that is not up yet.")
    tls_verify: bool | None = _setting(None, v.SWITCH, INPUT, "Check the certificates of encrypted connections.")
    ca_file: PathLike | None = _setting(
        None, v.path("FILE"), INPUT, "Trust these certificates. This turns checking on."
    )
    start: float | None = _setting(None, v.seconds(0, 1e9), INPUT, "Begin this far into a file.")
    duration: float | None = _setting(None, v.seconds(0.001, 1e9), INPUT, "Stop after this long.")

    vf: str | None = _setting(
        None, v.text("FILTERS", keeps_case=True), OUTPUT, "FFmpeg filters to run after the cleaning, as in ffmpeg -vf."
    )
    codec: str | None = _setting(None, v.text("NAME"), OUTPUT, "An FFmpeg video encoder, such as libx265.")
    crf: float | None = _setting(None, v.number(0, 63), OUTPUT, "Encoder quality; lower is better.")
    encoder_option: Mapping[str, str] | None = _setting(
        None, v.PAIRS, OUTPUT, "An option for the encoder. It may be given several times."
    )
    pixel_format: str | None = _setting(None, v.text("NAME"), OUTPUT, "Encode in this FFmpeg pixel format.")
    lossless: bool = _setting(False, v.SWITCH, OUTPUT, "Store the result with no compression loss.")
    segment: float | None = _setting(None, v.seconds(1, 1e9), OUTPUT, "Record a camera in files this long.")
    keep: str | None = _setting(None, v.KEEP, OUTPUT, "Delete the oldest segments beyond an age or size, such as 7d.")
    overwrite: bool = _setting(False, v.SWITCH, OUTPUT, "Replace outputs that exist.")

    plan: PathLike | None = _setting(None, v.path("FILE.json"), JOB, "Follow a plan file from `review` or `inspect`.")
    resume: bool = _setting(False, v.SWITCH, JOB, "Save progress on the way, and continue a run that was stopped.")
    jobs: int | None = _setting(None, v.integer(1, 1024), JOB, "Split the file among this many processes.")
    scheduler: str | None = _setting(None, v.text("ADDRESS", keeps_case=True), JOB, "Split it over this Dask cluster.")

    mask: PathLike | None = _setting(
        None, v.path("FILE"), REPORT, "Write a video that shows which pixels were repaired."
    )
    stats: PathLike | None = _setting(None, v.path("FILE.json"), REPORT, "Write the summary as JSON.")
    quiet: bool = _setting(False, v.SWITCH, REPORT, "Print only warnings and errors.")

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is field.default:
                continue
            kind: v.Kind = field.metadata["kind"]
            try:
                object.__setattr__(self, field.name, kind.parse(value))
            except (TypeError, ValueError, ArithmeticError):
                raise SettingsError(f"{field.name} must be {kind.expected}, not {value!r}.") from None
        if self.lossless and self.crf is not None:
            raise SettingsError("crf and lossless contradict each other. Drop one.")
        if self.stride and not self.raw:
            raise SettingsError("stride describes a raw stream, so it needs raw too.")
        if self.is_long_job and self.defects and not self.defect_file:
            raise SettingsError("a long job needs its defect map as a file, and not as an array.")
        if self.simd != "auto" and self.backend not in ("auto", "native"):
            raise SettingsError(f"simd applies to the native backend, not to {self.backend}.")

    @property
    def sides(self) -> tuple[bool, bool]:
        """Whether to look for bright impulses, and for dark ones."""
        return self.polarity != "dark", self.polarity != "bright"

    @property
    def surveys(self) -> bool:
        """Whether frames are examined for what damage they have."""
        return self.detect != "off" and self.preset != "paper"

    @property
    def exclusive_kind(self) -> DamageKind | None:
        """The kind that `detect` names, if naming it ends the search for most others."""
        kind = KINDS.get(self.detect)
        return kind if kind and kind.is_exclusive else None

    def seeks(self, kind: DamageKind) -> bool:
        """Whether that kind of damage is measured. The exclusive kinds always are, as the decision weighs them all."""
        named = self.exclusive_kind
        return kind.is_exclusive or named is None or named.name in kind.sought_with

    @property
    def uses_networks(self) -> bool:
        named = self.exclusive_kind
        return self.surveys and (named is None or named.uses_proxies)

    @property
    def seeks_film_damage(self) -> bool:
        named = self.exclusive_kind
        return self.surveys and (named is None or named.is_of_film)

    @property
    def names_film_damage(self) -> bool:
        return self.detect in KINDS and KINDS[self.detect].is_of_film

    @property
    def looks_ahead(self) -> bool:
        """Whether a frame's repair draws on the following one, where that is at hand."""
        return self.temporal and self.preset != "fast" and self.uses_networks

    @property
    def is_preset_named(self) -> bool:
        """If not, a live source may get less work for each frame, to keep up."""
        return not isinstance(self.preset, _Unnamed)

    @property
    def noise_strength(self) -> float:
        """`noise_reduction` as a number. It is 0 for off."""
        level = self.noise_reduction
        return NOISE_STRENGTHS[level] if isinstance(level, str) else level

    @property
    def reduces_noise(self) -> bool:
        """Whether the repairs are followed by a stage that may change any sample: for noise, for stripes, or both."""
        return self.noise_strength > 0 or self.destripe

    @property
    def defect_file(self) -> str | None:
        """The defect map's path, unless there is no map or it was given as an array."""
        return self.defects if isinstance(self.defects, str) else None

    @property
    def is_noise_reduction_named(self) -> bool:
        """If not, a plan file's choice holds, and a preview that is only a window turns it on."""
        return not isinstance(self.noise_reduction, _Unnamed)

    @property
    def smooths(self) -> bool:
        """Whether the restorer may change samples around the damage too."""
        return self.dering and self.preset != "fast"

    @property
    def is_long_job(self) -> bool:
        return bool(self.resume or self.jobs or self.scheduler)

    @classmethod
    def decides_the_picture(cls, name: str) -> bool:
        field = cls.__dataclass_fields__.get(name)
        return name in _OF_THE_READING or (field is not None and field.metadata["group"] in (FILTER, SENSOR))

    @property
    def of_the_picture(self) -> dict[str, Any]:
        """Those that decide the cleaned samples, and are not at their defaults."""
        return {
            field.name: value
            for field in dataclasses.fields(self)
            if self.decides_the_picture(field.name) and (value := getattr(self, field.name)) != field.default
        }

    def region_in(self, width: int, height: int) -> tuple[int, int, int, int]:
        """The left, top, width and height of what to clean in a frame of this size."""
        left, top, across, down = region = self.roi or (0, 0, width, height)
        if left + across > width or top + down > height:
            raise SettingsError(f"the region {across}x{down} at {left},{top} does not fit a frame of {width}x{height}.")
        return region

    def replace(self, **changes: Any) -> "Settings":
        """A copy with some settings changed."""
        for name in changes:
            if name not in NAMES:
                near = difflib.get_close_matches(name.lower(), NAMES, n=1)
                advice = f"Did you mean {near[0]!r}?" if near else "`at2ff clean --help` lists them all."
                raise SettingsError(f"there is no setting {name!r}. {advice}")
        return dataclasses.replace(self, **changes) if changes else self


NAMES = tuple(field.name for field in dataclasses.fields(Settings))
