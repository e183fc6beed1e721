"""The examples that each network learns from."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import cv2
import numpy as np

from at2ff_stream.backends.layers import HALO
from at2ff_stream.backends.list_steps import BLOCK, FILLED, MARGIN
from at2ff_stream.backends.numpy.network import fold, observations
from at2ff_stream.backends.numpy.proxy import split, squares
from at2ff_stream.backends.numpy.restore import mirrored, surroundings
from at2ff_stream.backends.numpy.scout import scout_features
from at2ff_stream.filter.damage.specks.search import DefectSearch
from at2ff_stream.filter.networks.classifier import candidates_in, conditions_of, patches_around
from at2ff_stream.filter.networks.network import CLASSIFIER, CLASSIFIER_SIDE, RESTORER, SCOUT, SPECK_CLASSES
from at2ff_stream.filter.networks.restorer import Restorer
from at2ff_stream.filter.pictures.proxy import PlanePair, ProxyFormat
from at2ff_stream.filter.pictures.view import View, as_list, mark_squares
from at2ff_stream.settings.fields import Settings
from training.chance import Array, Chance
from training.examples import Example, Recipe, Shown, example, views
from training.scenes import Library

Batch = dict[str, Array]

_DRAWINGS = {
    "screenshot": 0.6,
    "desktop": 0.8,
    "night_sky": 0.7,
    "gravel": 0.6,
    "skyline": 1,
    "waves": 0.5,
    "fractal": 0.15,
    "dither": 0.25,
    "halftone": 0.3,
    "small things": 0.7,
}
FOR_CLASSIFIER = Recipe(
    side=224,
    frames=5,
    scenes={"footage": 5, "photograph": 4.5, **_DRAWINGS},
    kinds={
        "none": 9,
        "hot": 1.6,
        "stuck": 0.9,
        "radiation": 1.5,
        "sparkles": 1,
        "dust": 1.5,
        "film": 2.4,
        "rescaled": 0.7,
        "salt": 1,
        "dense": 0.7,
    },
    stills=0.35,
    hurry=0.22,
)
FOR_RESTORER = Recipe(
    side=160,
    frames=7,
    scenes={"footage": 11, "photograph": 8, **_DRAWINGS},
    kinds={
        "none": 0.4,
        "hot": 2,
        "stuck": 0.6,
        "radiation": 2,
        "sparkles": 1.4,
        "dust": 2.6,
        "film": 2.8,
        "rescaled": 1.2,
        "salt": 0.7,
    },
    stills=0.12,
    hurry=0.06,
)
FOR_FILLER = replace(FOR_RESTORER, kinds={"hot": 3, "stuck": 2}, frames=5, stills=0.03)
FOR_SCOUT = replace(
    FOR_RESTORER,
    side=192,
    frames=5,
    kinds={"none": 2.5, "radiation": 2, "sparkles": 1.2, "dust": 2.4, "film": 2.4, "rescaled": 0.6, "salt": 1},
    stills=0,
    hurry=0.3,
)
PATCH, PATCHES_OF_A_CLIP = 18, 12  # the side that is scored, in positions
_VIEWS, _SITES_OF_A_VIEW = 3, 16
_DEFECTS_OF_A_VIEW, _MISTAKES_OF_A_VIEW = 56, 16
_INJURED, _UNHURT, _NEAR = 8, 4, 4  # levels; and the pixels around an injury in which the restorer may work


def _observed(view: View, corners: Array, side: int, defects: Array) -> Array:
    return observations(side, corners, view.proxy, *view.estimates, *view.unaligned, defects)


def _no_defects(shown: Shown) -> Array:
    return np.zeros(np.array(shown.injury.shape) // 2, np.uint8)


def _restorer(one: Example, shown: Shown) -> Restorer:
    """With the package's weights."""
    form = ProxyFormat("yuv", [plane.shape for plane in one.seen[0]], 255)
    return Restorer(shown.view.lane, Settings(), form)


def _grown(values: Array, reach: int) -> Array:
    return np.asarray(cv2.dilate(values, cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * reach + 1,) * 2)))


def sites(chance: Chance, one: Example) -> Iterator[Batch]:
    """The most speck-like sites and a few others, each with the kinds of damage that it may be called."""
    for shown in views(chance, one, _VIEWS):
        found = candidates_in(shown.view)
        order = np.argsort(-found.scores.ravel(), kind="stable")
        chosen = np.r_[order[: _SITES_OF_A_VIEW - 4], chance.permutation(order[_SITES_OF_A_VIEW - 4 :])[:4]]
        points = found.sites[chosen]
        at, close = (_grown(shown.injury, reach)[points[:, 1], points[:, 0]] for reach in (1, 3))
        is_dense = np.mean(shown.injury >= _INJURED) > 0.15 and one.kinds == ["salt"]
        is_damage = (at >= _INJURED) | (is_dense & (close >= _INJURED))
        points, is_damage = (values[is_damage | (close < _UNHURT)] for values in (points, is_damage))
        if len(points):
            corners, trajectories = patches_around(shown.view, points)
            yield {
                "observed": _observed(shown.view, corners, CLASSIFIER_SIDE, _no_defects(shown)),
                "trajectory": trajectories.copy(),
                "conditions": np.tile(CLASSIFIER.values(conditions_of(shown.view)), (len(points), 1)),
                "answers": np.c_[~is_damage, is_damage[:, None] & np.isin(SPECK_CLASSES, one.kinds)],
            }


def _remembered(chance: Chance, one: Example, shown: Shown) -> Array:
    """What a memory of fixed defects might hold: some of the strong ones, and a few mistakes."""
    defects = _no_defects(shown)
    if one.kinds in (["hot"], ["stuck"]) and shown.view.arrangement != "none" and chance.maybe(0.5):
        y, x = np.nonzero((shown.injury >= 12) & (shown.injury == _grown(shown.injury, 2)))
        _, firsts = np.unique(y // 4 * 1000 + x // 4, return_index=True)
        kept = firsts[chance.random(len(firsts)) < chance.uniform(0.2, 1)]
        defects[y[kept] // 2, x[kept] // 2] = 1
        defects[tuple(chance.integers(0, len(defects), (2, 2)))] = 1
    return defects


def patches(chance: Chance, one: Example) -> Iterator[Batch]:
    """PATCHES_OF_A_CLIP patches: half of them with damage in view, and a quarter with what looks most like it."""
    extra = chance.choice(SPECK_CLASSES[:-1], chance.weighted({0: 6 * len(one.kinds), 1: 2.5, 2: 0.7}))
    kinds = {*one.kinds, *extra, *["dust"] * ("film" in one.kinds and chance.maybe(0.5))}
    count, side, (height, width) = min(4, len(one.seen)), PATCH + 2 * HALO, one.seen[0][0].shape
    for shown in views(chance, one, count):
        view = shown.view.deflickered if "film" in kinds else shown.view
        size, room = PATCHES_OF_A_CLIP // count, (width - 2 * PATCH, height - 2 * PATCH)
        injured = np.argwhere(shown.injury[MARGIN:, MARGIN:][:height, :width] >= _INJURED)[:, ::-1]
        found = candidates_in(view)
        starkest = found.sites[np.argsort(-found.scores.ravel())[:8]] - MARGIN
        inner, draw = chance.integers(0, room, (size, 2)), chance.random((size, 1))
        for targets, is_aimed in (injured, draw < 0.5), (starkest, draw > 0.75):
            if len(targets):
                aimed = (chance.choice(targets, size) - chance.integers(0, 2 * PATCH, (size, 2))).clip(0, room)
                inner = np.where(is_aimed, aimed, inner)
        inner = as_list(inner // 2 * 2 + MARGIN)
        corners, wanted = inner - 2 * HALO, view.no_blocks()
        mark_squares(wanted, corners, 2 * side)
        view.estimate(view.grid_of(wanted, "patches"))
        clean, hurt = fold(shown.clean, inner, PATCH), (shown.injury > _UNHURT).view(np.uint8)
        if one.kinds == ["film"]:  # its grain is the picture's, and is to stay as it came
            is_soiled = squares(_grown(hurt, 2)[::2, ::2], inner // 2, PATCH)[..., None]
            clean = np.where(is_soiled, clean, fold(view.proxy, inner, PATCH))
        yield {
            "observed": _observed(view, corners, side, _remembered(chance, one, shown)),
            "conditions": np.tile(RESTORER.values(dict.fromkeys({*kinds, view.arrangement}, 1)), (size, 1)),
            "clean": clean,
            "near": squares(_grown(hurt, _NEAR)[::2, ::2], inner // 2, PATCH),
        }


def defects(chance: Chance, one: Example) -> Iterator[Batch]:
    """Around fixed defects, some of them placed a little wrongly; and around sites that only look like one.

    Those are the starkest specks, and what the product's search settles on, such as bits of lettering.
    """
    search = None
    for shown in views(chance, one, len(one.seen)):
        search = search or DefectSearch(_restorer(one, shown))
        search.advance(shown.view, is_whole=True)
        mistakes = np.asarray(search.points)[: None if search.is_settled else 0]
        mistakes = mistakes[_grown(shown.injury, 2)[mistakes[:, 1], mistakes[:, 0]] < _UNHURT]
        (height, width), injury = shown.view.shape, cv2.GaussianBlur(shown.injury.astype(np.float32), (3, 3), 0.6)
        is_peak = (injury >= _UNHURT) & (injury == _grown(injury, 2))
        points = np.argwhere(is_peak[MARGIN:, MARGIN:][:height, :width])[:, ::-1] + MARGIN
        points = chance.permutation(points)[: _DEFECTS_OF_A_VIEW - 3 - _MISTAKES_OF_A_VIEW]
        points += chance.integers(-1, 2, points.shape) * (chance.random((len(points), 1)) < 0.15)
        found = candidates_in(shown.view)
        lookalikes = found.sites[chance.permutation(np.argsort(-found.scores.ravel())[:12])[:3]]
        points = np.r_[points, lookalikes, chance.permutation(mistakes)[:_MISTAKES_OF_A_VIEW]]
        corners, pixels = points // 2 * 2 - (FILLED - 1), points % 2 @ (1, 2)
        yield {
            "observed": surroundings(corners, pixels, shown.view.proxy),
            "own": mirrored(fold(shown.view.proxy, corners, FILLED), pixels),
            "clean": mirrored(fold(shown.clean, corners, FILLED), pixels),
        }


def blocks(chance: Chance, one: Example) -> Iterator[Batch]:
    """Every block, with the squared error that the package's restorer takes out of its damage."""
    kinds = one.kinds or [chance.one_of(["radiation", "sparkles", "dust", "film"])]
    for shown in (shown for shown in views(chance, one, _VIEWS) if shown.view.references):
        view = shown.view.deflickered if "film" in kinds else shown.view
        (height, width), wanted = view.shape, view.no_blocks()
        wanted[MARGIN // BLOCK :, MARGIN // BLOCK :][: height // BLOCK, : width // BLOCK] = True
        grid = view.grid_of(wanted, "all")
        corners = grid[wanted.ravel()]
        view.estimate(view.dilated(grid))
        restored, restorer = view.proxy.copy(), _restorer(one, shown)
        planes = [
            PlanePair(before[MARGIN >> half :, MARGIN >> half :], after[MARGIN >> half :, MARGIN >> half :])
            for before, after, half in zip(split(view.proxy), split(restored), (0, 1, 1), strict=True)
        ]
        step = restorer.step(has_soft_edges=True, smooths=False, only_transient=True)
        restorer.correct(view, grid, restorer.corrections(view, grid, kinds, step, restorer.no_defects), planes)
        clean, *pictures = (fold(x, corners, BLOCK // 2).astype("f4") for x in (shown.clean, view.proxy, restored))
        before, after = (np.square(picture - clean).sum(axis=3) for picture in pictures)
        is_near = squares(_grown((shown.injury > _UNHURT).view(np.uint8), _NEAR)[::2, ::2], corners // 2, BLOCK // 2)
        yield {
            "observed": scout_features(corners, view.proxy, *view.aligned, *view.unaligned),
            "conditions": np.tile(SCOUT.values(dict.fromkeys({*kinds, view.arrangement}, 1)), (len(corners), 1)),
            "gain": ((before - after) * is_near).sum(axis=(1, 2)).clip(0),
        }


_MOST_OF_A_CLIP: dict[object, int] = {
    sites: _VIEWS * _SITES_OF_A_VIEW,
    patches: PATCHES_OF_A_CLIP,
    blocks: _VIEWS * (FOR_SCOUT.side // BLOCK) ** 2,
    defects: FOR_FILLER.frames * _DEFECTS_OF_A_VIEW,
}


def collect(library: Library, recipe: Recipe, cut: Callable[[Chance, Example], Iterator[Batch]], clips: int) -> Batch:
    """The arrays are made ahead of their content, so that gigabytes are never held twice."""
    data: Batch = {}
    size = 0
    for seed in range(clips):
        chance = Chance(recipe.side, seed)
        for batch in cut(chance, example(chance, library, recipe)):
            data = data or {
                key: np.empty((clips * _MOST_OF_A_CLIP[cut], *a.shape[1:]), a.dtype) for key, a in batch.items()
            }
            for key, values in batch.items():
                data[key][size : size + len(values)] = values
            size += len(values)
    return {key: values[:size] for key, values in data.items()}
