"""The filter's time on one 1080p plane, as a ratio to OpenCV's median in the same run."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from at2ff_stream import Denoiser
from at2ff_stream.backends.native import NativeBackend
from benchmarks.common import Array, luma, main, noisy
from benchmarks.rivals import compressed, median
from benchmarks.tables import table
from benchmarks.timing import race, ratio

_SETTLING = 60  # frames, within which a stream has been judged


def against_median(title: str, cases: Sequence[tuple[str, str, Sequence[Array], int]]) -> None:
    """Each case is a name, a preset, frames, and the rival's window."""
    paths = NativeBackend().instruction_sets
    rows = []
    for name, preset, frames, size in cases:
        ours = [Denoiser(preset=preset, backend="native", simd=simd, threads=1) for simd in paths]
        for denoiser, frame in itertools.product(ours, itertools.islice(itertools.cycle(frames), _SETTLING)):
            denoiser(frame)
        times = race([median(size), *ours], frames)
        others = [float(np.median(column / times[:, 0])) for column in times.T[2:]]
        rival = f"{size}x{size}, {np.median(times[:, 0]):.2f} ms"
        rows.append([name, rival, ratio(times[:, 1], times[:, 0]), *others])
    table(title, ["Work", "`cv2.medianBlur`", *paths], rows)


def footage(data: Path, count: int = 4) -> list[Array]:
    return luma(data / "video" / "street_1080p.264", count)


def paper(data: Path) -> None:
    clean = footage(data)[:1]  # this preset remembers nothing, so one plane serves
    cases = (0.001, 3), (0.1, 5), (0.5, 5), (0.9, 5)
    against_median("Preset `paper`", [(f"{d:.1%} noise", "paper", noisy(clean, d) * 4, size) for d, size in cases])
    times = race([Denoiser(preset="paper", backend="native", threads=n) for n in (1, 2)], noisy(clean, 0.1) * 4)
    print(f"\nTwo threads at 10%, x one: {ratio(times[:, 1], times[:, 0])}")


def extended(data: Path) -> None:
    clean = footage(data)
    exact = {f"exact, {d:.0%}": noisy(clean, d) for d in (0.01, 0.1, 0.5)}
    ringing, longer = compressed(noisy(clean, 0.01), "libx264"), footage(data, 16)
    cases = [("clean", "balanced", longer + longer[-2:0:-1], 3)]
    cases += [(name, "balanced", frames, 5) for name, frames in exact.items()]
    cases += [("compressed, 1%", "balanced", ringing, 5), ("compressed, 1%, `fast`", "fast", ringing, 5)]
    against_median("The default preset", cases)
    rows = []
    for name, frames in (exact | {"compressed, 1%": ringing}).items():
        times = race([Denoiser(preset=p, backend="native", threads=1) for p in ("balanced", "best")], frames)
        rows.append([name, ratio(times[:, 1], times[:, 0])])
    table("`best`, x the default", ["Work", "Ratio"], rows)


def reference(data: Path) -> None:
    frame = noisy(footage(data, 1), 0.1)
    times = race([Denoiser(backend="native", threads=1), Denoiser(backend="numpy")], frame)
    print(f"\nThe NumPy backend at 10% noise, x the native one: {ratio(times[:, 1], times[:, 0])}")


if __name__ == "__main__":
    main(__doc__, {"paper": paper, "extended": extended, "reference": reference})
