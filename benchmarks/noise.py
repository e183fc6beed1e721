"""Noise reduction at `medium`, with nothing else set, against stock filters that are tuned on the truth."""

import itertools
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from at2ff_stream import Settings, clean, frames
from at2ff_stream.filter.engine import Engine, Job
from at2ff_stream.filter.layout import Layout
from at2ff_stream.media.sources.choosing import open_source
from at2ff_stream.notices import Notices
from at2ff_stream.pipeline.course import Course
from at2ff_stream.pipeline.stages import Pipeline
from benchmarks import damage, live, low_light, marks, noise_rivals
from benchmarks.common import Array, main, psnr
from benchmarks.low_light import BURSTS, CLIPS, CODECS, Case
from benchmarks.tables import table
from tests.support.camera import write_units

_LIGHTS = 1500, 400, 100  # electrons that make white
_USUAL_LIGHT = 400
_HOT_SHARE = 0.0005
_YUV = Layout("yuv", ((16, 235), (16, 240), (16, 240)))
_RIVALS = "`hqdn3d`", "`nlmeans`", "MDegrain3", "V-BM3D"


def _planes(case: Case, row: Array) -> list[Array]:
    luma, chroma = np.split(row, [case.width * case.height])
    return [luma.reshape(case.height, case.width), *chroma.reshape(2, case.height // 2, case.width // 2)]


def as_a_stream(case: Case, detect: str = "auto") -> Array:
    cleaner, out = Engine(Settings(noise_reduction="medium", detect=detect)), np.empty_like(case.frames)
    for row, denoised in zip(case.frames, out, strict=True):
        cleaner.clean(Job(_planes(case, row), _planes(case, row.copy()), _YUV, denoised=_planes(case, denoised)))
    return out


def as_a_file(case: Case, detect: str = "auto") -> Array:
    with tempfile.TemporaryDirectory() as folder:
        header = f"YUV4MPEG2 W{case.width} H{case.height} F25:1 Ip C420jpeg\n".encode()
        (path := Path(folder, "clip.y4m")).write_bytes(
            header + b"".join(b"FRAME\n" + row.tobytes() for row in case.frames)
        )
        cleaned = frames(path, noise_reduction="medium", detect=detect)
        return np.stack([np.concatenate([plane.ravel() for plane in frame.planes]) for frame in cleaned])


def _against_rivals(title: str, cases: dict[str, Case]) -> None:
    """A table for luma, and one for chroma if there is a truth for it."""
    scores = {
        name: (
            case.score(case.frames),
            noise_rivals.best_scores(case),
            case.score(as_a_stream(case)),
            case.score(as_a_file(case)),
        )
        for name, case in cases.items()
    }
    for index, plane in enumerate(("luma", "chroma")[: len(next(iter(scores.values()))[0])]):
        rows, leads = [], []
        for name, (before, rivals, stream, file) in scores.items():
            theirs = [float(rivals[rival][index]) for rival in _RIVALS if rival in rivals]
            leads.append([stream[index] - max(theirs), file[index] - max(theirs)])
            rows.append([name, before[index], *theirs, stream[index], file[index], *(f"{n:+.2f}" for n in leads[-1])])
        rows.append(["Mean", *[""] * (len(theirs) + 3), *(f"{lead:+.2f}" for lead in np.mean(leads, axis=0))])
        names = [rival for rival in _RIVALS if rival in rivals]
        table(f"{title}: {plane}", ["Case", "Input", *names, "Live", "File", "Live's lead", "File's lead"], rows)


def uncompressed(data: Path) -> None:
    cases = {f"{clip}, {light}": low_light.made_up(data, clip, light) for light in _LIGHTS for clip in CLIPS}
    _against_rivals("PSNR in poor light", cases)


def compressed(data: Path) -> None:
    for name, codec in CODECS.items():
        cases = {clip: low_light.made_up(data, clip, _USUAL_LIGHT, codec) for clip in CLIPS}
        _against_rivals(f"PSNR at {_USUAL_LIGHT} electrons, after {name}", cases)


def bursts(data: Path) -> None:
    _against_rivals("dB gained on real noise", {f"`{name}`": low_light.burst(data, name) for name in BURSTS})


def hot_pixels(data: Path) -> None:
    rows, ways = [], (lambda case: case.frames, as_a_stream, as_a_file)
    for light, clip in itertools.product(_LIGHTS, CLIPS):
        sound, hot = low_light.made_up(data, clip, light), low_light.made_up(data, clip, light, hot=_HOT_SHARE)
        rows.append([f"{clip}, {light}", *(sound.score(way(sound))[0] - hot.score(way(hot))[0] for way in ways)])
    table(f"dB of luma that {_HOT_SHARE:.2%} hot pixels cost", ["Case", "Input", "Live", "File"], rows)


def small_things(data: Path) -> None:
    rows, totals = [], np.zeros(5, int)
    for clip in sorted((data / "small-things").iterdir()):
        clean_frames, noisy = low_light.low_light(damage.read(clip, 30), _USUAL_LIGHT)
        case = low_light.with_truth(clean_frames, noisy)
        found = marks.Marks(case.luma(low_light.through_codec(clean_frames, low_light.LOSSLESS)))
        results = as_a_stream(case, "off"), as_a_file(case, "off"), as_a_stream(case), as_a_file(case)
        scores = [found.score(case.luma(one)) for one in results]
        totals += (counts := (scores[0].paths, *(score.paths_gone for score in scores)))
        rows.append([f"`{clip.stem}`", *counts])
    rows.append(["All", totals[0], *(f"{lost} ({lost / totals[0]:.1%})" for lost in totals[1:])])
    header = ["Clip", "Marks", "Live, `--detect off`", "File, `--detect off`", "Live", "File"]
    table("Marks on paths that are lost", header, rows)


def _psnr_against_the_input(path: Path, is_stream: bool) -> float:
    """Of luma, and of noise reduction alone: the repairs are off."""
    settings, notices = Settings(noise_reduction="medium", detect="off"), Notices()
    pipeline = Pipeline(
        open_source(path, settings, notices), Engine(settings), [], notices, Course(is_played=is_stream)
    )
    errors = [
        np.mean((one.picture.planes[0] - one.original.planes[0].astype(np.float32)) ** 2) for one in pipeline.frames()
    ]
    return psnr(np.sqrt(errors), np.zeros(len(errors)))


def everyday(data: Path) -> None:
    clips = sorted(path for path in (data / "everyday").iterdir() if path.suffix != ".csv")
    rows = []
    for name, is_stream in ("Live", True), ("File", False):
        scores = {clip.stem: _psnr_against_the_input(clip, is_stream) for clip in clips}
        median, tenth, least = np.percentile(list(scores.values()), [50, 10, 0])
        rows.append([name, median, tenth, least, f"`{min(scores, key=scores.__getitem__)}`"])
    table(
        f"PSNR against the input, on {len(clips)} everyday clips",
        ["", "Median", "10th percentile", "Least", "Which is"],
        rows,
    )


def _dim_street(data: Path, hot: float = 0) -> Case:
    """A second of 1080p, there and back so that it loops without a cut."""
    clip = damage.read(data / "video" / "street_1080p.264", 16)
    return low_light.with_truth(*low_light.low_light(np.concatenate([clip, clip[-2:0:-1]]), _USUAL_LIGHT, hot))


def _ffmpeg_seconds(case: Case, path: Path, chain: str) -> float:
    began, size = time.perf_counter(), f"{case.width}x{case.height}"
    line = f"ffmpeg -v error -stream_loop 1 -f rawvideo -s {size} -i {path} -filter_threads 1 -vf {chain} -f null -"
    subprocess.run(line.split(), check=True)
    return (time.perf_counter() - began) / (2 * len(case.frames))


def _stream_seconds(case: Case, preset: str, level: str) -> float:
    cleaner = Engine(Settings().replace(noise_reduction=level, preset=preset, threads=1, simd="avx2"))
    repaired, denoised = (_planes(case, case.frames[0].copy()) for _ in range(2))
    marks_in_time = []
    for _ in range(2):  # the first time allocates
        marks_in_time.append(time.perf_counter())
        for row in case.frames:
            cleaner.clean(Job(_planes(case, row), repaired, _YUV, denoised=None if level == "off" else denoised))
    return (time.perf_counter() - marks_in_time[-1]) / len(case.frames)


def _file_seconds(case: Case, path: Path, preset: str, level: str) -> float:
    began, raw = time.perf_counter(), f"{case.width}x{case.height}:yuv420p"
    count = sum(
        1 for _ in frames(path, raw=raw, noise_reduction=level, preset=preset, detect="off", threads=1, simd="avx2")
    )
    return (time.perf_counter() - began) / count


def speed(data: Path) -> None:
    case, times = _dim_street(data), dict[str, list[float]]()
    with tempfile.TemporaryDirectory() as folder:
        case.frames.tofile(path := Path(folder, "street.yuv"))
        for _ in range(5):
            now = {"`hqdn3d`": _ffmpeg_seconds(case, path, "hqdn3d") - _ffmpeg_seconds(case, path, "null")}
            for preset in "balanced", "fast":
                whole = _stream_seconds(case, preset, "medium")
                now[f"Live, `{preset}`"] = whole - _stream_seconds(case, preset, "off")
                now[f"Live, `{preset}`, with the search for damage"] = whole
                now[f"File, `{preset}`"] = _file_seconds(case, path, preset, "medium") - _file_seconds(
                    case, path, preset, "off"
                )
            for name, seconds in now.items():
                times.setdefault(name, []).append(seconds)
    medians = {name: float(np.median(seconds)) for name, seconds in times.items()}
    rows = [[name, f"{1000 * seconds:.1f}", seconds / medians["`hqdn3d`"]] for name, seconds in medians.items()]
    table("1080p 4:2:0 on one AVX2 thread", ["", "ms a frame", "Times `hqdn3d`"], rows)


def camera(data: Path) -> None:
    case = _dim_street(data, _HOT_SHARE)
    with tempfile.TemporaryDirectory() as folder:
        arrays = case.frames.reshape(len(case.frames), -1, case.width)
        write_units(units := Path(folder, "units"), list(arrays), 30, live.BITRATE)
        rows = [[f"`{level}`", *live.delay_row(units, noise_reduction=level)] for level in ("off", "medium")]
    header = ["Noise reduction", "Dropped", "Median ms", "99th percentile ms", "At light effort", "Changes of effort"]
    table("A noisy 1080p30 RTSP camera with hot pixels, from decoded frame to sink", header, rows)


def _recorded_size(path: Path, level: str, raw: str | None) -> int:
    with tempfile.TemporaryDirectory() as folder:
        clean(path, out := Path(folder, "out.mp4"), raw=raw, noise_reduction=level, crf=23, pixel_format="yuv420p")
        return out.stat().st_size


def recording(data: Path) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        _dim_street(data).frames.tofile(street := Path(folder, "street.yuv"))
        real = [data / "camera" / f"{name}.mkv" for name in ("ipcam-lowlight", "allsky-meteor", "fluoro-nuclei")]
        for path in street, *real:
            raw = "1920x1080:yuv420p" if path == street else None
            plain, *sizes = (_recorded_size(path, level, raw) for level in ("off", "light", "medium", "strong"))
            rows.append([f"`{path.stem}`", f"{plain / 1000:.0f}", *(f"{size / plain:.0%}" for size in sizes)])
    table("A recording's size with x264 at CRF 23", ["Source", "kB with none", "`light`", "`medium`", "`strong`"], rows)


if __name__ == "__main__":
    parts = uncompressed, compressed, bursts, hot_pixels, small_things, everyday, speed, camera, recording
    main(__doc__, {part.__name__.replace("_", "-"): part for part in parts})
