"""Choosing the encoder, its pixel format and its options, so that as little as possible changes."""

import contextlib
import dataclasses
import functools
import io
import itertools
from dataclasses import dataclass
from fractions import Fraction

import av

from at2ff_stream.backends.native import usable_cores
from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.media.formats import PixelFormat, pixel_format
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.conform import Colours
from at2ff_stream.notices import Notices
from at2ff_stream.settings.fields import Settings

_FIXED_QUANTISER = {"qmin": "2", "qmax": "2", "b": "1000M"}
_VISUALLY_LOSSLESS = {
    "libx264": {"crf": "17", "preset": "faster"},
    "libx264rgb": {"crf": "17", "preset": "faster"},
    "libx265": {"crf": "18", "preset": "faster", "x265-params": "log-level=none"},
    "libvpx-vp9": {"crf": "20", "b": "0", "cpu-used": "4", "row-mt": "1"},
    "libvpx": {"crf": "8", "b": "100M"},
    "libsvtav1": {"crf": "20"},
    "libwebp": {"quality": "95"},
    "mjpeg": {"qmin": "1", "qmax": "1", "b": "1000M"},
    "ffv1": {"level": "3"},
    **{name: {"rc": "vbr", "cq": "19"} for name in ("h264_nvenc", "hevc_nvenc", "av1_nvenc")},
    **dict.fromkeys(("mpeg4", "mpeg2video", "mpeg1video", "msmpeg4", "wmv2", "flv"), _FIXED_QUANTISER),
}
_EXACT = {
    "libx264": {"qp": "0", "preset": "faster"},
    "libx264rgb": {"qp": "0", "preset": "faster"},
    "libx265": {"preset": "faster", "x265-params": "log-level=none:lossless=1"},
    "libvpx-vp9": {"lossless": "1", "cpu-used": "4", "row-mt": "1"},
    "libwebp": {"lossless": "1"},
}
_LOW_LATENCY = {
    "libx264": {"preset": "superfast", "tune": "zerolatency"},
    "libx265": {"preset": "ultrafast", "tune": "zerolatency"},
    "libvpx-vp9": {"deadline": "realtime", "cpu-used": "8", "lag-in-frames": "0"},
    "nvenc": {"tune": "ll", "zerolatency": "1", "delay": "0", "bf": "0"},
}
Y4M = "wrapped_avframe"  # FFmpeg's name for the frames of a Y4M stream
_Y4M_FORMATS = [
    *("gray", "yuv420p", "yuv422p", "yuv444p", "yuv411p", "yuva444p"),
    *(f"{kind}{bits}le" for kind in ("gray", "yuv420p", "yuv422p", "yuv444p") for bits in (9, 10, 12, 16)),
    *(f"yuv{chroma}p14le" for chroma in (420, 422, 444)),
]
# Codecs whose YUV has only one matrix, and only one range.
_BT601_ONLY = {
    "libwebp",
    "libvpx",
    "mpeg1video",
    "flv",
    "h263",
    "h263p",
    "wmv1",
    "wmv2",
    "msmpeg4",
    "msmpeg4v2",
    "dvvideo",
}
_LIMITED_ONLY = {*_BT601_ONLY, "mpeg2video", "mpeg4", "dnxhd", "prores", "prores_ks", "prores_aw"}
_ARCHIVES = ("matroska", "nut", "avi")  # where players expect FFV1
_H264_HOMES = (*_ARCHIVES, "mp4", "mov", "ipod", "3gp", "mpegts", "flv", "h264")
_READ_AS = {"webm": "matroska", "ipod": "mov"}
_HARDWARE_QUALITY = 19
_LAMBDA_PER_STEP = 118  # FFmpeg's unit for `global_quality` with the flag `qscale`
_MOST_THREADS = 8  # each of x264's threads holds about 30 MB at 1080p
_HD = 1920 * 1080  # x264's `faster` holds 20 such frames, at 7 MB each. It gets fewer of larger ones


@dataclass(frozen=True)
class Encoding:
    codec: str
    format: PixelFormat
    options: dict[str, str]

    def for_live(self, rate: Fraction, settings: Settings) -> "Encoding":
        """Fast enough to keep up, with no frame held back, and a key frame each second to join or cut at."""
        quick = {"g": str(max(1, round(rate))), **_LOW_LATENCY.get(self.codec.split("_")[-1], {})}
        if self.codec == "libx264" and not settings.lossless and settings.crf is None:
            quick["crf"] = "20"
        return Encoding(self.codec, self.format, self.options | quick | dict(settings.encoder_option or {}))

    def configure(self, context: av.VideoCodecContext, picture: Picture) -> None:
        context.width, context.height, context.pix_fmt = picture.width, picture.height, self.format.name
        context.options = dict(self.options)
        context.thread_type = "SLICE" if self.options.get("tune") == "zerolatency" else "AUTO"
        context.thread_count = min(usable_cores() * 3 // 2, _MOST_THREADS)
        times_hd = picture.width * picture.height / _HD
        if self.codec in ("libx264", "libx264rgb") and times_hd > 2 and self.options.get("preset") == "faster":
            context.thread_type = "SLICE"  # its threads then share one frame
            thrifty = {"rc-lookahead": "3"} if times_hd < 8 else {"rc-lookahead": "1", "bf": "0", "refs": "1"}
            context.options = thrifty | self.options
        if picture.layout.interlaced and self.codec in ("libx264", "mpeg2video", "mpeg4", "prores_ks", "dnxhd"):
            context.flags |= av.codec.context.Flags.interlaced_dct | av.codec.context.Flags.interlaced_me

    def open(self, context: av.VideoCodecContext, settings: Settings) -> None:
        try:
            context.open()
        except av.FFmpegError as error:
            raise At2ffError(
                f"the encoder {self.codec} does not start for {context.width}x{context.height} {self.format.name} "
                f"with the options {self.options} ({error.strerror}). Change them, or choose another --codec."
            ) from error
        asked = {
            *(settings.encoder_option or ()),
            *(() if settings.crf is None else quality_options(self.codec, settings.crf)),
        }
        if unknown := sorted(asked & set(context.options)):
            raise SettingsError(f"the encoder {self.codec} has no option {unknown[0]!r}.")


def colours_of(codec: str, container: str) -> Colours:
    if codec == "mjpeg":
        return Colours(limited=False, is_bt601=True)
    if container == "image2" and codec != "libwebp":  # grey and RGB pictures span their whole range
        return Colours(limited=False)
    is_bt601 = codec in _BT601_ONLY or (codec == "mpeg4" and container not in ("matroska", "mp4", "mov"))
    return Colours(True if codec in _LIMITED_ONLY else None, is_bt601)


def check_request(settings: Settings, container: str | None) -> None:
    """Raises at once for an encoder or pixel format that can never work."""
    if settings.pixel_format:
        try:
            pixel_format(settings.pixel_format)
        except ValueError:
            raise SettingsError(f"FFmpeg has no pixel format {settings.pixel_format!r}.") from None
    if settings.codec:
        try:
            if av.Codec(settings.codec, "w").type != "video":
                raise ValueError
        except ValueError:
            raise SettingsError(f"there is no video encoder {settings.codec!r}. `at2ff doctor` lists some.") from None
        if container and not _holds(container, settings.codec):
            raise SettingsError(f"the {container} format cannot hold {settings.codec}. Write to a .mkv file.")


@functools.cache
def _holds(container: str, codec: str) -> bool:
    try:
        with av.open(io.BytesIO(), "w", format=container) as trial:
            trial.add_stream(codec)
    except (ValueError, av.FFmpegError):
        return False
    return True


def codecs_for(container: str, picture: Picture, origin: av.VideoStream | None, settings: Settings) -> list[str]:
    """The encoders to consider, the favourite first."""
    if settings.codec:
        return [settings.codec]
    if container == "rtsp":
        return ["libx264"]
    if container == "webm":
        return ["libvpx-vp9"]
    if container == "mxf":
        return ["mpeg2video", "prores_ks", "ffv1"]
    with av.open(io.BytesIO(), "w", format=container) as trial:
        default = trial.default_video_codec
    if container not in _H264_HOMES:
        return [default]
    # PyAV cannot write an aspect ratio into the container, and FFV1 shows its own to few players.
    square = picture.pixel_aspect in (None, 1)
    archive = ["ffv1"] if container in _ARCHIVES and square else []
    measured = origin is None or _is_exact_codec(origin.codec_context.codec)  # a sensor's samples, if grey
    has_wishes = settings.crf is not None or settings.encoder_option or settings.pixel_format
    if settings.lossless:
        codecs = [*archive, "libx264", "libx264rgb", "libx265", "ffv1", "png", "rawvideo"]
    elif container == "avi" and origin and origin.codec_context.name == "mpeg4" and not has_wishes:
        codecs = ["mpeg4"]  # readers disagree by a frame on when H.264 in AVI is due
    elif measured and picture.format.model == "grey" and settings.crf is None:
        codecs = [*archive, "libx264"]
    else:
        codecs = ["libx264", *(["libx265"] if container != "avi" else []), *archive]
    return [codec for codec in codecs if codec in av.codecs_available and _holds(container, codec)] or [default]


def choose(
    codecs: list[str],
    picture: Picture,
    settings: Settings,
    notices: Notices,
    as_came: bool,
    container: str | None = None,
) -> Encoding:
    """The first encoding that keeps depth and alpha, or else the least loss of the first encoder.

    Unless colour is wanted `as_came`, H.264 and its kin get the 4:2:0 that all players decode.
    """
    picture.format.require_video()
    own = pixel_format(picture.format.workable()) if picture.format.is_mosaic else picture.format
    if own.floating and not settings.pixel_format:  # converting clips them to 0..1, and measurements lie anywhere
        raise At2ffError("video files cannot hold floats. Write to .tif, .npy or .raw, or convert with --pixel-format.")
    offers = [offer for codec in codecs if (offer := _best_offer(codec, own, picture, settings, as_came))]
    if settings.lossless:
        exact = (offer for offer in offers if _holds_exactly(offer, own))
        offers = list(itertools.islice((one for one in exact if not container or _reads_back(one, container)), 1))
    if not offers:
        wanted = f"{own.name} exactly" if settings.lossless else settings.pixel_format or own.name
        raise At2ffError(
            f"{' and '.join(codecs[:2])} cannot store {picture.width}x{picture.height} {wanted} in this kind of "
            "file. Write to a .mkv file, with no --codec."
        )
    keeps = [offer for offer in offers if offer.format.bits >= own.bits and offer.format.alpha >= own.alpha]
    encoding = (keeps or offers)[0]
    stored = encoding.format
    if stored.bits < own.bits:
        notices.warn(f"The {own.bits}-bit samples are stored with {stored.bits} bits. Use --lossless to keep all.")
    if stored.alpha < own.alpha and encoding.codec != "gif":
        notices.warn(f"{encoding.codec} cannot store the alpha channel. Write to a .mkv file to keep it.")
    if picture.format.is_mosaic:
        notices.note("The mosaic is stored as grey. Clean it again only with --bayer.")
    if stored.content != own.content or encoding.codec != codecs[0]:
        size = f"{picture.width}x{picture.height}"
        notices.note(f"The {size} {own.name} frames are stored as {stored.name}, by {encoding.codec}.")
    return encoding


def _holds_exactly(offer: Encoding, own: PixelFormat) -> bool:
    """Lossless WebP always has alpha, which an opaque picture leaves unused."""
    stored = dataclasses.replace(offer.format, alpha=own.alpha) if offer.codec == "libwebp" else offer.format
    return stored.content == own.content and _is_exact(offer.codec)


def _reads_back(encoding: Encoding, container: str) -> bool:
    """Muxers take pixel formats that their files have no name for, so only a trial tells."""
    file = io.BytesIO()
    with contextlib.suppress(av.FFmpegError, ValueError, IndexError):
        with av.open(file, "w", format=container) as trial:
            stream = trial.add_stream(encoding.codec, rate=25, options=dict(encoding.options))
            assert isinstance(stream, av.VideoStream)
            encoder = stream.codec_context
            encoder.width, encoder.height, encoder.pix_fmt = 64, 64, encoding.format.name
            frame = av.VideoFrame(64, 64, encoding.format.name)
            for plane in frame.planes:
                plane.update(bytes(plane.buffer_size))
            trial.mux([*stream.encode(frame), *stream.encode(None)])
        file.seek(0)
        with av.open(file, "r", format=_READ_AS.get(container, container)) as written:
            for frame in written.decode(video=0):
                stored, own = pixel_format(frame.format.name), encoding.format
                # H.264's decoder shows grey as YUV without colour.
                return stored.content == own.content or (own.model, own.bits, encoding.codec) == (
                    "grey",
                    stored.bits,
                    "libx264",
                )
    return False


def _is_exact(codec: str) -> bool:
    return codec in _EXACT or _is_exact_codec(av.Codec(codec, "w"))


def _is_exact_codec(codec: av.Codec) -> bool:
    return codec.lossless and not codec.lossy


def _best_offer(codec: str, own: PixelFormat, picture: Picture, settings: Settings, as_came: bool) -> Encoding | None:
    codec = av.Codec(codec, "w").name
    names = [form.name for form in av.Codec(codec, "w").video_formats or ()] or [settings.pixel_format or own.name]
    if codec == Y4M:
        names = _Y4M_FORMATS
    if settings.pixel_format:
        names = [name for name in names if name == pixel_format(settings.pixel_format).name]
    for_players = "crf" in _VISUALLY_LOSSLESS.get(codec, ()) or codec.endswith("nvenc")
    plain = for_players and not settings.lossless and not (as_came and own.model == "yuv")
    model, shrink = ("yuv", (2, 2)) if plain else (own.model, own.shrink)
    if codec == "libwebp" and settings.lossless:
        names = ["bgra"]  # its other formats are never exact
    if codec == "gif" and not settings.lossless:
        return Encoding(codec, pixel_format("pal8"), _options(codec, settings, picture))

    def loss(form: PixelFormat) -> tuple[object, ...]:
        return (
            form.model == "grey" and model != "grey",
            max(0, own.bits - form.bits),
            form.alpha < own.alpha,
            form.floating != own.floating,
            form.model != model,
            form.shrink[0] > shrink[0] or form.shrink[1] > shrink[1],
            plain and form.shrink == (2, 1),  # 4:2:2 plays no more widely than 4:4:4, which loses less
            (-form.shrink[0] * form.shrink[1], form.bits, form.alpha),
            form.name.startswith("yuvj") != (codec == "mjpeg"),
            form.name != own.name,
            not form.places,
        )

    for form in sorted(filter(None, map(_in_memory, names)), key=loss):
        encoding = Encoding(codec, form, _options(codec, settings, picture))
        # Encoders list formats that they take only at even sizes, or only in some builds.
        doubtful = (form.alpha and for_players) or (form.shrink != (1, 1) and (picture.width % 2 or picture.height % 4))
        if not doubtful or _opens(encoding, picture):
            return encoding
    return None


def _in_memory(name: str) -> PixelFormat | None:
    try:
        return None if name == "pal8" else pixel_format(name)
    except ValueError:
        return None


def _options(codec: str, settings: Settings, picture: Picture) -> dict[str, str]:
    options = dict(_EXACT[codec] if settings.lossless and codec in _EXACT else _VISUALLY_LOSSLESS.get(codec, {}))
    if codec == "ffv1" and min(picture.width, picture.height) < 8:
        del options["level"]  # it cannot slice so small a frame
    if codec == "libvpx" and picture.format.alpha:
        options["auto-alt-ref"] = "0"  # or it refuses alpha
    if settings.crf is not None:
        options |= quality_options(codec, settings.crf)
    elif codec.endswith(("_qsv", "_amf")):  # left alone, they aim at a low bit rate
        options |= quality_options(codec, _HARDWARE_QUALITY)
    return options | dict(settings.encoder_option or {})


def quality_options(codec: str, crf: float) -> dict[str, str]:
    """Each maker of hardware has its own option for a constant quality. All but Apple's are on the scale of H.264's."""
    level = str(round(crf))
    if codec.endswith("_nvenc"):
        return {"cq": f"{crf:g}"}
    if codec.endswith("_qsv"):
        return {"global_quality": str(max(round(crf), 1))}  # 0 would turn it off
    if codec.endswith("_amf"):
        index = str(min(round(crf * 4), 255)) if codec.startswith("av1") else level
        return {"rc": "cqp", "qp_i": index, "qp_p": index} | ({"qp_b": index} if codec.startswith("h264") else {})
    if codec.endswith("_videotoolbox"):
        percent = max(round(100 - crf * 100 / 51), 1)
        return {"flags": "+qscale", "global_quality": str(percent * _LAMBDA_PER_STEP)}
    return {"crf": f"{crf:g}"}


def _opens(encoding: Encoding, picture: Picture) -> bool:
    context = av.CodecContext.create(encoding.codec, "w")
    assert isinstance(context, av.VideoCodecContext)
    encoding.configure(context, picture)
    context.time_base = Fraction(1, 25)
    try:
        context.open()
    except av.FFmpegError:
        return False
    return True
