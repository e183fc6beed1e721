"""A clean scene, written by other tools in many ways, comes back the same: samples, count, times and tags.

Each test is a seeded draw from a grid of formats, types and layouts. AT2FF_ROUND_TRIPS sets how many are made.
"""

import json
import os
import subprocess

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms

from at2ff_stream import At2ffError, clean
from tests.support.media import ffmpeg, needs_ffmpeg
from tests.support.pictures import smooth

SEEDS = range(int(os.environ.get("AT2FF_ROUND_TRIPS", 30)))
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def scene(frames, bands, height=48, width=64):
    return np.stack(
        [np.dstack([smooth(height, width, 2 * n + 9 * band) for band in range(bands)]) for n in range(frames)]
    )


def pick(random, *options):
    return options[random.integers(len(options))]


def write_tiff(random, name):
    kind = pick(random, "plain", "plain", "shaped", "imagej", "ome", "pages", "truncated")
    types = ("u1", "u2", "f4") if kind == "imagej" else ("u1", "i1", "u2", "i2", "u4", "i4", "f4", "f8")
    dtype = np.dtype(pick(random, *types, *(("f2", "i8") if kind not in ("imagej", "ome") else ())))
    photometric, bands, extras = pick(
        random,
        *[("minisblack", 1, None)] * 3,
        ("miniswhite", 1, None),
        ("rgb", 3, None),
        ("rgb", 4, ["unassalpha"]),
        ("minisblack", 2, ["assocalpha"]),
        ("minisblack", 5, ["unspecified"] * 4),
        ("separated", 4, None),
    )
    if kind in ("imagej", "ome"):
        photometric, bands, extras = "minisblack", 1, None
    lead = {"plain": (), "pages": (3,), "truncated": (4,)}.get(kind) or ((2, 3) if kind != "plain" else ())
    values = scene(int(np.prod(lead)), bands).reshape(*lead, 48, 64, bands).astype(np.int64)
    array = (values - 128 * (dtype == "i1") + (2**30 if dtype.kind in "iu" and dtype.itemsize > 2 else 0)).astype(dtype)
    options = {"photometric": photometric, "resolution": (3.25, 3.25), "extrasamples": extras}
    options["extratags"] = [(274, "H", 1, int(random.integers(1, 9)), False), (33550, "d", 3, (30.0, 30.0, 0.0), False)]
    if bands == 1:
        array = array[..., 0]
    else:
        options["planarconfig"] = pick(random, "contig", "separate")
        array = np.moveaxis(array, -1, -3) if options["planarconfig"] == "separate" else array
    if kind not in ("imagej", "truncated"):
        options |= {
            "compression": pick(random, None, "lzw", "zlib", "zstd", "packbits", "lzma"),
            "tile": pick(random, None, (16, 32)),
        }
        options["predictor"] = (
            options["compression"] in ("lzw", "zlib") and dtype.itemsize < 8 and random.random() < 0.5
        )
    metadata = {"plain": None, "pages": None, "imagej": {"axes": "TZYX", "unit": "um"}, "ome": {"axes": "ZCYX"}}.get(
        kind, {}
    )
    big = kind != "imagej" and random.random() < 0.3
    with tifffile.TiffWriter(
        name, byteorder=pick(random, "<", ">"), bigtiff=big, imagej=kind == "imagej", ome=kind == "ome"
    ) as file:
        for part in array if kind == "pages" else [array]:
            file.write(part, metadata=metadata, truncate=kind == "truncated", **options)


def read_tiff(name):
    with tifffile.TiffFile(name) as file:
        skipped = (270, 273, 278, 279, 324, 325)
        tags = {tag.code: str(tag.value) for tag in file.pages.first.tags if tag.code not in skipped}
        series = [(one.kind, one.axes, one.dtype, one.asarray().tolist()) for one in file.series]
        return series, tags, file.imagej_metadata, file.ome_metadata, file.byteorder, file.is_bigtiff


@pytest.mark.parametrize("seed", range(3 * len(SEEDS)))
def test_tiff(seed):
    random = np.random.default_rng(seed)
    write_tiff(random, source := pick(random, "in.tif", "in.btf", "in.dat", "in.ome.tif"))
    report = clean(source, "out.tif", lossless=True)
    assert (report.repaired, report.warnings, report.notes) == (0, (), ())
    assert read_tiff("out.tif") == read_tiff(source)


def read_picture(name):
    with Image.open(name) as image:
        tags = (
            image.info.get("icc_profile"),
            image.getexif().get(271),
            image.getexif().get_ifd(34665),
            image.info.get("loop"),
        )
        frames = []
        for number in range(getattr(image, "n_frames", 1)):
            image.seek(number)
            pixels = np.array(image if image.mode.startswith("I") else image.convert("RGBA"))
            frames.append((pixels.tolist(), image.info.get("duration") or None))
        return frames, tags


@pytest.mark.parametrize("seed", SEEDS)
def test_pictures_and_animations(seed):
    random, exif = np.random.default_rng(seed), Image.Exif()
    exif[271], exif.get_ifd(34665)[36867] = "A maker", "2026:01:02 03:04:05"
    count, bands = pick(random, 1, 1, 3), pick(random, 3, 4)
    formats = ("png", "webp", "tif")[: 2 if count > 1 else 3]
    source, output = f"in.{pick(random, *formats)}", f"out.{pick(random, *formats)}"
    first, *rest = map(Image.fromarray, scene(count, bands, *pick(random, (48, 64), (33, 47))))
    timing = (
        {"save_all": True, "append_images": rest, "duration": [70, 300, 1100], "loop": pick(random, 0, 3)}
        if rest
        else {}
    )
    first.save(source, icc_profile=PROFILE, exif=exif.tobytes(), lossless=True, **timing)
    assert clean(source, output, lossless=True).warnings == ()
    (frames, tags), (wanted, wanted_tags) = read_picture(output), read_picture(source)
    assert frames == wanted
    assert tags[: 3 + bool(rest)] == wanted_tags[: 3 + bool(rest)]
    assert tags[:3] == (PROFILE, "A maker", {36867: "2026:01:02 03:04:05"})


VIDEOS = [
    *(
        f"-c:v libx264 -qp 0 -pix_fmt {form} in.{box}"
        for form in ("yuv420p", "yuv422p10le")
        for box in ("mp4", "mkv", "ts", "mov")
    ),
    *(
        f"-c:v ffv1 -pix_fmt {form} in.{box}"
        for form in ("gray", "gray12le", "yuva420p", "gbrp10le", "yuv411p")
        for box in ("mkv", "avi")
    ),
    "-c:v mpeg2video -q:v 2 -bf 2 in.mpg",
    "-c:v mpeg2video -q:v 2 -pix_fmt yuv422p in.mxf",
    "-c:v mjpeg -q:v 2 -pix_fmt yuvj422p in.avi",
    "-c:v prores_ks -pix_fmt yuv422p10le in.mov",
    "-c:v png -pix_fmt rgba in.mov",
    "-c:v libvpx-vp9 -lossless 1 -pix_fmt yuv420p in.webm",
    "-pix_fmt yuv420p in.y4m",
]


def read_video(name, form):
    entries = "stream=color_range,color_space,sample_aspect_ratio:frame=best_effort_timestamp_time:format_tags=title"
    about = json.loads(
        subprocess.check_output(["ffprobe", "-v", "error", "-of", "json", "-show_entries", entries, name])
    )
    times = np.array(
        [
            float(frame["best_effort_timestamp_time"])
            for frame in about["frames"]
            if frame.get("best_effort_timestamp_time")
        ]
    )
    stream = about["streams"][0]
    return {
        "samples": ffmpeg(
            f"-i {name} -fps_mode passthrough -vf scale=in_range=pc:out_range=pc -pix_fmt {form} -f rawvideo -"
        ),
        "times": (times[:5] - times[0]).round(2).tolist(),
        "range": stream.get("color_range") == "pc" and form.startswith("yuv"),
        "matrix": stream.get("color_space") == "bt709",
        "aspect ratio": stream.get("sample_aspect_ratio") == "4:3",
        "title": about["format"].get("tags", {}).get("title"),
    }


@needs_ffmpeg
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.slow
def test_video(seed):
    random, made = np.random.default_rng(seed), VIDEOS[seed % len(VIDEOS)]
    scene(6, 3).tofile("scene.rgb")
    source, form = (
        made.split()[-1],
        (made + " -pix_fmt yuv420p").split("-pix_fmt ")[1].split()[0].replace("yuvj", "yuv"),
    )
    varied = pick(random, "null", "setsar=4/3", "setpts=N*N*3" if source[3:] in ("mkv", "mp4", "webm") else "null")
    tags = pick(random, "", "-colorspace bt709", "-color_range pc") if "yuv" in made and "mpeg2" not in made else ""
    ffmpeg(
        f"-f rawvideo -pix_fmt rgb24 -s 64x48 -i scene.rgb -vf {varied} "
        f"-fps_mode passthrough {tags} -metadata title=Scene {made}"
    )
    output = pick(random, "out.mkv", "out.mkv", "out.mp4", "out.avi", "out.nut")
    try:
        report = clean(source, output, lossless=True)
    except At2ffError as error:
        assert "exactly" in str(error) and output != "out.mkv"
        return
    before, after = read_video(source, form), read_video(output, form)
    assert (report.frames, report.repaired) == (6, 0)
    assert [name for name in before if before[name] != after[name] and name not in " ".join(report.warnings)] == []
