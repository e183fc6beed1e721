"""The stock filters for ordinary noise, each at the strength that is best against the truth."""

import hashlib
import json
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import Array
from benchmarks.low_light import Case
from benchmarks.restoration import VAPOURSYNTH, VAPOURSYNTH_RIVALS

# V-BM3D takes minutes for each clip, so the scores are kept.
_KEPT = Path(__file__).parents[1] / "build" / "noise-rivals"


def ffmpeg_line(case: Case, chain: str) -> list[str]:
    source = f"-f rawvideo -pix_fmt yuv420p -s {case.width}x{case.height} -i -"
    return f"ffmpeg -v error {source} -vf {chain} -f rawvideo -".split()


def _tries(case: Case) -> Iterator[tuple[str, list[str]]]:
    """Each rival's name and command line, at several strengths."""
    sigma = case.sigma
    for space in 1, 2, 3.5:
        for time in 1.5, 3, 5:
            yield "`hqdn3d`", ffmpeg_line(case, f"hqdn3d={space * sigma}:{space * sigma}:{time * sigma}:{time * sigma}")
    for factor in 0.5, 0.8, 1.2:
        yield "`nlmeans`", ffmpeg_line(case, f"nlmeans=s={min(max(factor * sigma, 1), 30)}")
    if VAPOURSYNTH:
        line = [VAPOURSYNTH, VAPOURSYNTH_RIVALS, str(case.width), str(case.height)]
        for factor in 80, 140, 220:
            yield "MDegrain3", [*line, "mdegrain3", f"thsad={factor * sigma}"]
        for factor in 1.3, 2, 3.2, 5:
            yield "V-BM3D", [*line, "vbm3d", f"sigma={factor * sigma}"]


def filtered(case: Case, line: list[str]) -> Array:
    done = subprocess.run(line, input=case.frames.tobytes(), stdout=subprocess.PIPE, check=True)
    return np.frombuffer(done.stdout, np.uint8).reshape(case.frames.shape)


def best_scores(case: Case) -> dict[str, Array]:
    """Each rival's scores. Luma and chroma each have the strength that suits them."""
    scores: dict[str, Array] = {}
    clip = hashlib.sha256(case.frames.tobytes()).hexdigest()
    for name, line in _tries(case):
        kept = _KEPT / hashlib.sha256(f"{clip} {line}".encode()).hexdigest()[:24]
        if not kept.exists():
            _KEPT.mkdir(parents=True, exist_ok=True)
            kept.write_text(json.dumps(case.score(filtered(case, line))))
        scores[name] = np.maximum(scores.get(name, -np.inf), json.loads(kept.read_text()))
    return scores
