"""The whole command's time and memory, beside FFmpeg's own program."""

import os
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import av
import numpy as np

from benchmarks import damage
from benchmarks.common import main, noisy
from benchmarks.restoration import VAPOURSYNTH, VAPOURSYNTH_RIVALS
from benchmarks.tables import table

AT2FF = [sys.executable, "-m", "at2ff_stream"]
_ENCODER = ["-c:v", "libx264", "-crf", "17", "-preset", "faster"]  # the command's own


def measure(*command: object) -> tuple[float, float]:
    """Runs a command. Returns its seconds and its peak memory in MB."""
    # Linux hands a parent's peak on to its child, so a small shell has to stand between.
    launcher = "import os,sys;p=os.spawnvp(os.P_NOWAIT,sys.argv[1],sys.argv[1:]);_,s,u=os.wait4(p,0);"
    launcher += "print(u.ru_maxrss);sys.exit(s!=0)"
    start = time.perf_counter()
    run = subprocess.run([sys.executable, "-S", "-c", launcher, *map(str, command)], check=True, stdout=subprocess.PIPE)
    return time.perf_counter() - start, int(run.stdout.split()[-1]) * 1024 / 1e6


def noisy_file(data: Path, path: Path) -> None:
    """The street clip with 1% noise in luma, as H.264."""
    with av.open(str(data / "video" / "street_1080p.264")) as source, av.open(str(path), "w") as output:
        stream = output.add_stream("libx264", 30, {"crf": "23", "preset": "veryfast"}, width=1920, height=1080)
        for index, frame in enumerate(source.decode(video=0)):
            planes = frame.to_ndarray().copy()
            planes[:1080] = noisy([planes[:1080]], 0.01, index)[0]
            output.mux(stream.encode(av.VideoFrame.from_ndarray(planes, format="yuv420p")))
        output.mux(stream.encode(None))


def repeated(clip: Path, times: int) -> Path:
    longer = clip.with_stem(f"{clip.stem}-{times}")
    measure("ffmpeg", "-v", "error", "-stream_loop", times - 1, "-i", clip, "-c", "copy", longer)
    return longer


def command(data: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        clip, out = Path(name, "in.mp4"), Path(name, "out.mp4")
        noisy_file(data, clip)
        ours = [*AT2FF, "clean", "--quiet", "--overwrite"]
        rival = ["ffmpeg", "-v", "error", "-y", "-i", clip, "-vf", "removegrain=2", *_ENCODER, out]
        commands = {
            "ffmpeg `removegrain=2`": rival,
            "`at2ff clean`": [*ours, clip, out],
            "`at2ff clean --preset paper`": [*ours, "--preset", "paper", clip, out],
        }
        runs = np.array([[measure(*line) for line in commands.values()] for _ in range(2)])
        seconds, memory = runs[:, :, 0].mean(axis=0), runs[:, :, 1].max(axis=0)
        rows = [[name, seconds[i], seconds[i] / seconds[0], round(memory[i])] for i, name in enumerate(commands)]
        long_seconds, long_memory = measure(*ours, repeated(clip, 10), out)
        rows.append(["`at2ff clean`, ten times the frames", long_seconds, "", round(long_memory)])
        table(
            f"54 frames of 1080p H.264 to H.264, {os.cpu_count()} cores",
            ["Command", "Seconds", "Ratio", "Peak MB"],
            rows,
        )


def _beside_mvtools(clip: Path, size: tuple[int, int]) -> list[object]:
    out, raw = clip.with_name("out.mp4"), ["-f", "rawvideo", "-pix_fmt", "yuv420p"]
    stages = (
        ["ffmpeg", "-v", "error", "-i", str(clip), *raw, "-"],
        [str(VAPOURSYNTH), VAPOURSYNTH_RIVALS, *map(str, size)],
        ["ffmpeg", "-v", "error", "-y", *raw, "-s", "{}x{}".format(*size), "-i", "-", *_ENCODER, str(out)],
    )
    theirs = measure("sh", "-c", " | ".join(map(shlex.join, stages)))[0]
    ours, memory = measure(*AT2FF, "clean", "--quiet", "--overwrite", clip, out)
    return [f"{ours:.1f}", f"{theirs:.1f}", ours / theirs, round(memory)]


def dust(data: Path) -> None:
    if not VAPOURSYNTH:
        print("\nTo time dusty files beside MVTools, set AT2FF_VAPOURSYNTH.")
        return
    rows = []
    with tempfile.TemporaryDirectory() as name:
        for film in "london", "market":
            frames = damage.read(data / "film" / f"{film}.mkv", 60)
            clip = repeated(damage.write(frames, Path(name, f"{film}.mp4"), "-c:v libx264 -crf 16"), 8)
            rows.append([f"`film/{film}.mkv`, 8 times", *_beside_mvtools(clip, (frames.shape[2], frames.shape[1]))])
        frames = damage.damaged("dust", damage.read(data / "video" / "street_1080p.264", 54), 1)[1]
        rows.append(
            ["The street with `dust`", *_beside_mvtools(damage.write(frames, Path(name, "in.mp4")), (1920, 1080))]
        )
    table(
        "Beside MVTools' temporal median into the same encoder",
        ["Clip", "Seconds", "MVTools'", "Ratio", "Peak MB"],
        rows,
    )


def inspection(data: Path) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as name:
        film = damage.write(damage.read(data / "film" / "market.mkv", 60), Path(name, "film.mp4"))
        street = damage.write(damage.read(data / "video" / "street_1080p.264", 54), Path(name, "street.mp4"))
        for label, clip in ("`film/market.mkv`", repeated(film, 20)), ("The clean street", repeated(street, 10)):
            looking = measure(*AT2FF, "inspect", clip)[0]
            cleaning = measure(*AT2FF, "clean", "--quiet", "--overwrite", clip, Path(name, "out.mp4"))[0]
            rows.append([label, f"{looking:.1f}", f"{cleaning:.1f}", f"{looking / cleaning:.2f}"])
    table("`inspect` on a clip looped 20 and 10 times", ["Clip", "Seconds", "Those of `clean`", "Ratio"], rows)


def start(data: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        clip = damage.write(damage.read(data / "video" / "foreman_cif.264", 10), Path(name, "in.mp4"))
        commands = (
            [sys.executable, "-c", "import av, numpy, typer, rich"],
            [*AT2FF, "clean", clip, Path(name, "out.mp4"), "--overwrite", "--quiet"],
        )
        theirs, ours = np.median([[measure(*line)[0] for line in commands] for _ in range(9)], axis=0)
    print(f"\nTen frames of 352x288: {ours:.2f} s, {ours / theirs:.2f} x importing av, numpy, typer and rich")


if __name__ == "__main__":
    main(__doc__, {"command": command, "dust": dust, "inspection": inspection, "start": start})
