"""How time and memory grow: with frames, with their size, and with workers."""

import os
import shutil
import tempfile
from pathlib import Path

import av

from benchmarks.command import AT2FF, measure, repeated
from benchmarks.common import main, noisy
from benchmarks.tables import table
from tests.support.cluster import cluster


def _clip(data: Path, path: Path, height: int, frames: int) -> Path:
    """The street clip at this height, with 0.1% noise, as H.264."""
    with av.open(str(data / "video" / "street_1080p.264")) as source, av.open(str(path), "w") as output:
        options, width = {"crf": "23", "preset": "ultrafast"}, height * 16 // 9
        stream = output.add_stream("libx264", 30, options, width=width, height=height)
        for index, frame in zip(range(frames), source.decode(video=0), strict=False):
            planes = frame.reformat(width, height).to_ndarray()
            planes[:height] = noisy([planes[:height]], 0.001, index)[0]
            output.mux(stream.encode(av.VideoFrame.from_ndarray(planes, format="yuv420p")))
        output.mux(stream.encode(None))
    return path


def growth(data: Path) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        hd, uhd, large = (_clip(data, Path(folder, f"{height}.mp4"), height, 20) for height in (1080, 2160, 4320))
        cases = ("1080p, 20", hd, 1), ("4K, 20", uhd, 4), ("4K, 120", repeated(uhd, 6), 24), ("8K, 20", large, 16)
        for name, clip, work in cases:
            seconds, memory = measure(*AT2FF, "clean", clip, Path(folder, "out.mp4"), "--overwrite", "--quiet")
            rows.append([f"{name} frames", work, seconds, seconds / work, round(memory)])
    table(
        "`at2ff clean`, H.264 to H.264",
        ["Clip", "Pixels, x the first", "Seconds", "Seconds for each x", "Peak MB"],
        rows,
    )


def workers(data: Path) -> None:
    rows: list[list[float]] = []
    with tempfile.TemporaryDirectory() as folder:
        (archive := Path(folder, "in")).mkdir()
        first = _clip(data, archive / "0.mp4", 540, 54)
        for number in range(1, 8):
            shutil.copy(first, archive / f"{number}.mp4")
        for count in 1, 2:
            with cluster(count, sorted(os.sched_getaffinity(0))) as (address, _):
                out = Path(folder, f"out{count}")
                seconds, _ = measure(*AT2FF, "batch", archive, "--out", out, "--scheduler", address, "--quiet")
            rows.append([count, seconds, (rows[0][1] if rows else seconds) / seconds])
    table("Eight 540p files on Dask, one core for each worker", ["Workers", "Seconds", "Speed-up"], rows)


def one_file(data: Path) -> None:
    rows: list[list[float]] = []
    with tempfile.TemporaryDirectory() as folder:
        film = repeated(Path(shutil.copy(data / "film" / "market.mkv", folder)), 20)
        for count in 1, 2:
            with cluster(count, sorted(os.sched_getaffinity(0))) as (address, _):
                out = Path(folder, f"out{count}.mkv")
                seconds, _ = measure(*AT2FF, "clean", film, out, "--scheduler", address, "--quiet")
            rows.append([count, seconds, (rows[0][1] if rows else seconds) / seconds])
    table("One dusty film on Dask, one core for each worker", ["Workers", "Seconds", "Speed-up"], rows)


if __name__ == "__main__":
    main(__doc__, {"growth": growth, "workers": workers, "one_file": one_file})
