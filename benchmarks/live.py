"""An RTSP camera on loopback: delay and drops, and hundreds of outages."""

import contextlib
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import psutil

from at2ff_stream import Settings
from at2ff_stream.media.sinks.base import Cleaned, Sink
from at2ff_stream.pipeline.stages import Pipeline
from at2ff_stream.pipeline.video import assemble
from benchmarks import damage
from benchmarks.command import AT2FF
from benchmarks.common import main
from benchmarks.tables import table
from tests.support.camera import Camera, write_units

BITRATE = {"b": "8M", "maxrate": "8M", "bufsize": "8M"}  # a good surveillance camera's
_SECONDS, _OUTAGES = 15, 300


class Stopwatch(Sink):
    def __init__(self) -> None:
        self.delays, self.efforts = list[float](), list[bool]()

    def write(self, frame: Cleaned) -> None:
        self.delays.append(1000 * (time.monotonic() - frame.picture.arrived))
        self.efforts.append(frame.is_light)


def write_footage(data: Path, folder: Path, kind: str, times: float = 1, height: int = 1080) -> Path:
    """A second of the street, there and back so that it loops without a cut."""
    clip = [
        cv2.resize(frame, (height * 16 // 9, height)) for frame in damage.read(data / "video" / "street_1080p.264", 16)
    ]
    frames = damage.damaged(kind, np.array(clip + clip[-2:0:-1]), times)[1]
    write_units(folder, [cv2.cvtColor(cv2.convertScaleAbs(f), cv2.COLOR_RGB2YUV_I420) for f in frames], 30, BITRATE)
    return folder


@contextlib.contextmanager
def watching(units: Path, **options: Any) -> Iterator[tuple[Pipeline, Stopwatch]]:
    with contextlib.ExitStack() as stack:
        camera, watch = Camera().start(units=units, rate=30), Stopwatch()
        stack.callback(camera.kill)
        pipeline = assemble(camera.url(), [], Settings(**options), lambda _: [watch])
        runner = threading.Thread(target=pipeline.run)
        runner.start()
        stack.callback(runner.join)
        stack.callback(pipeline.stop)
        yield pipeline, watch


def delay_row(units: Path, **options: Any) -> list[object]:
    with watching(units, **options) as (pipeline, watch):
        time.sleep(_SECONDS)
        report, (middle, worst) = pipeline.report(), np.percentile(watch.delays, [50, 99])
    dropped, changes = report.dropped / (report.frames + report.dropped), np.count_nonzero(np.diff(watch.efforts))
    return [f"{dropped:.1%}", f"{middle:.0f}", f"{worst:.0f}", f"{np.mean(watch.efforts):.0%}", changes]


def delay(data: Path) -> None:
    rows = []
    for name, kind, times in (("none", "salt", 0), *((f"`{k}`", k, 1) for k in ("salt", "hot", "radiation"))):
        with tempfile.TemporaryDirectory() as folder:
            units = write_footage(data, Path(folder, "units"), kind, times)
            rows.append([name, "none", *delay_row(units)])
            if times:
                rows.append([name, "`balanced`", *delay_row(units, preset="balanced")])
    header = [
        "Damage",
        "Preset named",
        "Dropped",
        "Median ms",
        "99th percentile ms",
        "At light effort",
        "Changes of effort",
    ]
    table(f"From decoded frame to sink, the first {_SECONDS} s of 1080p30 at 8 Mbit/s", header, rows)


def soak(data: Path) -> None:
    rows, shown = [], (1, 20, 100, 200, _OUTAGES)
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        units = write_footage(data, Path(folder, "units"), "salt", 0.1, height=540)
        camera = Camera().start(units=units, rate=30)
        stack.callback(camera.kill)
        line = [*AT2FF, "clean", camera.url("sound"), f"{folder}/out.mkv", "--timeout", "0.3", "--segment", "10"]
        run = stack.enter_context(subprocess.Popen(line, stderr=subprocess.PIPE, text=True))
        stack.callback(run.terminate)
        process, said = psutil.Process(run.pid), iter(run.stderr or ())
        time.sleep(3)
        for outage in range(1, _OUTAGES + 1):
            camera.kill() if outage % 2 else camera.freeze()
            next(line for line in said if "Lost" in line)
            camera.start(units=units, rate=30) if outage % 2 else camera.thaw()
            next(line for line in said if "is back" in line)
            looks = []
            for _ in range(20):  # a new segment's encoder comes and goes, so the median is taken
                time.sleep(0.013)
                looks.append([process.memory_info().rss // 10**6, process.num_threads(), process.num_fds()])
            rows += [[outage, *np.median(looks, axis=0).astype(int)]] * (outage in shown)
    table(
        "Recording 540p with 0.1% noise, through kills and freezes in turn",
        ["After outage", "MB", "Threads", "Descriptors"],
        rows,
    )


if __name__ == "__main__":
    main(__doc__, {"delay": delay, "soak": soak})
