"""A sensor's bad columns and rows: dead, hot or of another gain, whole or in part."""

import itertools
import logging
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

from benchmarks.common import Array, main
from benchmarks.science import cleaned
from benchmarks.tables import table

# Each takes a line's samples, and the picture's range.
FAULTS: dict[str, Callable[[Array, float], Array]] = {
    "dead": lambda line, _: 0 * line,
    "hot": lambda line, span: line + 0.1 * span,
    "gain 0.7": lambda line, _: 0.7 * line,
    "gain 1.3": lambda line, _: 1.3 * line,
}
_APERTURE = 6


def with_lines(truth: Array, fault: str, seed: int) -> tuple[Array, Array]:
    """Two columns and two rows, of which one each runs part of the way. Also returns where they are."""
    random, is_bad = np.random.default_rng(seed), np.zeros(truth.shape, bool)
    for lines, is_whole in itertools.product([is_bad, is_bad.T], (True, False)):
        start, stop = (0, None) if is_whole else (len(lines) * random.uniform((0, 0.6), (0.4, 1))).astype(int)
        lines[start:stop, int(len(lines.T) * (is_whole + random.uniform(0.05, 0.95)) / 2)] = True
    return spoilt(truth, is_bad, fault), is_bad


def spoilt(truth: Array, is_bad: Array, fault: str) -> Array:
    values = np.where(is_bad, FAULTS[fault](truth.astype(np.float64), np.nanmax(truth) - np.nanmedian(truth)), truth)
    return np.asarray(
        values.round().clip(0, np.iinfo(truth.dtype).max) if truth.dtype.kind == "u" else values, truth.dtype
    )


def median(picture: Array) -> Array:
    return np.asarray(ndimage.median_filter(picture, 3))


def lines(data: Path) -> None:
    rows = []
    paths = [
        *(data / "science" / f"{name}.tif" for name in ("horsehead", "spitzer", "xrd-ceo2", "bayer-chart")),
        data / "neutron" / "edge20mm_0000.tif",
    ]
    for path in paths:
        truth, cells = cleaned(tifffile.imread(path)), []
        again = cleaned(truth)  # what else goes from it is no harm of these lines
        for fault in FAULTS:
            scores = []
            for seed in range(3):
                bad, is_bad = with_lines(truth, fault, seed)
                result = cleaned(bad)
                was, left = (np.nansum(abs(one - truth.astype(float))[is_bad]) for one in (bad, result))
                scores.append((1 - left / was, np.count_nonzero((result != bad) & (again == truth) & ~is_bad)))
            cells.append("{:.0%}, {:.0f}".format(*np.mean(scores, axis=0)))
        rows.append([f"`{path.stem}`", *cells])
    table("The lines' error gone, and other samples changed", ["File", *FAULTS], rows)


def star_field(width: float, seed: int) -> tuple[Array, Array]:
    """Stars of that full width at half height, on a sky with photon noise. Those at these rows lie on column 100."""
    random, (y, x), rows = np.random.default_rng(seed), np.mgrid[:400, :200], np.arange(20, 390, 30)
    places = [*zip(rows + random.uniform(-0.5, 0.5, len(rows)), 100 + random.uniform(-1, 1, len(rows)), strict=True)]
    places += [(v, u) for v, u in random.uniform(0, (400, 200), (60, 2)) if abs(u - 100) > 20]
    stars = (random.uniform(3000, 20000) * 0.5 ** (4 * ((y - v) ** 2 + (x - u) ** 2) / width**2) for v, u in places)
    return np.asarray(random.poisson(1000 + sum(stars)), np.uint16), rows


def light_errors(width: float, fault: str, clean: Callable[[Array], Array] = cleaned) -> Iterator[float]:
    for seed in range(3):
        truth, rows = star_field(width, seed)
        result = clean(spoilt(truth, np.arange(200) == 100, fault))
        for row in rows:
            was, now = (
                one[row - _APERTURE : row + _APERTURE + 1, 100 - _APERTURE : 101 + _APERTURE] - 1000.0
                for one in (truth, result)
            )
            yield abs(now.sum() / was.sum() - 1)


def stars(_: Path) -> None:
    rows = (
        [
            width,
            *(f"{max(light_errors(width, fault)):.1%}" for fault in FAULTS),
            f"{max(light_errors(width, 'dead', median)):.0%}",
        ]
        for width in (2.0, 2.5, 3.0, 5.0)
    )
    table(
        "The most that a star on a bad column gains or loses",
        ["Its width, in pixels", *FAULTS, "dead, by a 3x3 median"],
        rows,
    )


def sinogram(data: Path) -> None:
    picture = tifffile.imread(data / "real" / "sinogram-neutron.tif")
    rows = []
    for name, result in ("As it is", picture), ("at2ff", cleaned(picture)), ("3x3 median", median(picture)):
        off = [np.mean(abs(result[:, x] - picture[:, [x - 1, x + 1]].mean(axis=1))) for x in (314, 346, 330)]
        rows.append([name, *map(round, off), f"{np.mean(np.delete(result != picture, (314, 346), axis=1)):.1%}"])
    table(
        "A real sinogram: a column's distance from its neighbours",
        ["", "314", "346", "330, a good one", "All else changed"],
        rows,
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main(__doc__, {"lines": lines, "stars": stars, "sinogram": sinogram})
