"""Every backend against the NumPy reference, on seeded random frames."""

import contextlib
import functools
import math

import numpy as np
import pytest

from at2ff_stream import Settings, denoise
from at2ff_stream.backends import layers, open_backend, steps
from at2ff_stream.backends import numpy as reference
from at2ff_stream.backends.list_steps import (
    FINE,
    UNSEARCHED,
    Bridge,
    Confine,
    Correct,
    Descratch,
    Destripe,
    Enlarge,
    ListStep,
    Transients,
)
from at2ff_stream.filter.damage.blotches.kind import Blotches
from at2ff_stream.filter.damage.columns.kind import Columns
from at2ff_stream.filter.damage.columns.line import Line
from at2ff_stream.filter.damage.counted import Proven
from at2ff_stream.filter.damage.dropouts.kind import Dropouts
from at2ff_stream.filter.damage.scratches.kind import Scratches
from at2ff_stream.filter.damage.scratches.tracks import Track
from at2ff_stream.filter.engine import Engine, Job
from at2ff_stream.filter.layout import Layout
from at2ff_stream.filter.motion import MotionField
from at2ff_stream.filter.networks import network
from at2ff_stream.filter.pictures import small_copy
from at2ff_stream.filter.pictures.proxy import ProxyFormat
from at2ff_stream.filter.pictures.regions import Region
from benchmarks.impulses import random_valued
from tests.support.pictures import salted, textured
from tests.support.plans import plan_of, specks

SHAPES = [(1, 1), (1, 2), (2, 1), (1, 70), (70, 1), (2, 2), (3, 3), (5, 8), (33, 65), (37, 263), (3, 2111)]
STEP_SHAPES = [(1, 1), (1, 41), (39, 2), (5, 7), (45, 71), (9, 301)]


def strided(image, seed):
    """The same picture with padded rows, reversed rows or interleaved columns."""
    height, width = image.shape
    room = np.zeros((height, 2 * width + 7), image.dtype)
    view = [room[:, 3 : 3 + width], room[::-1, :width], room[:, : 2 * width : 2], room[:, :width].copy()][seed % 4]
    view[...] = image
    return view


def check_paper(options, dtype, density, shapes=SHAPES):
    top = np.iinfo(dtype).max
    for seed, shape in enumerate(shapes):
        random = np.random.default_rng([seed, int(density * 1000)])
        # Every third picture crowds the ends of the range, where the flag is between its thresholds.
        values = random.integers(0, top + 1, shape) if seed % 3 else random.integers(-4, 5, shape) % (top + 1)
        image = strided(salted(values.astype(dtype), density, seed), seed)
        settings = {"preset": "paper", "epsilon1": [20, 1.5][seed % 2], "epsilon2": [2, 1, 9][seed % 3]}
        if seed % 5 == 4:
            settings["levels"] = (top // 16, top - top // 12)
        before = image.copy()
        expected, got = denoise(image, backend="numpy", **settings), denoise(image, **options, **settings)
        case = f"shape {shape}, seed {seed}, {settings}"
        assert np.abs(got.astype(int) - expected).max() <= 1, case
        pepper, salt = settings.get("levels", (0, top))
        good = (image > pepper) & (image < salt)
        assert np.array_equal(got[good], image[good]), case
        assert np.array_equal(image, before), case


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("density", [0, 0.02, 0.5, 0.75, 0.85, 0.98, 1])
def test_paper_agrees_within_one_level(options, dtype, density):
    check_paper(options, dtype, density)


def streams(dtype, shape):
    """Settings and a few frames for each way through the extended filter."""
    top = {np.uint8: 255, np.uint16: 1023, np.float32: 1}[dtype]
    truth = [textured(*shape, shift) for shift in (0, 1)]
    for frame in truth:
        frame[: shape[0] // 2, : shape[1] // 4] = 0

    def typed(clip):
        return [(frame / 255 * top).round(0 if top > 1 else 9).astype(dtype) for frame in clip]

    for density, preset in (0.05, "best"), (0.08, "balanced"), (0.5, "best"), (0.3, "fast"), (0.9, "balanced"):
        yield {"preset": preset, "detect": "exact"}, typed(salted(f, density, n) for n, f in enumerate(truth))
    yield {"detect": "outliers", "polarity": "bright"}, typed(random_valued(truth, 0.2))
    yield {}, typed(random_valued(truth, 0.001))
    yield {}, typed(random_valued(truth, 0.05))
    yield {}, typed(np.where(np.indices(shape).sum(axis=0) == 0, 255, f // 4) for f in truth)
    ringing = typed(np.clip(salted(f, 0.05, n), 9, 250) - n for n, f in enumerate(truth))
    yield {"detect": "outliers"}, ringing
    yield {"detect": "outliers", "preset": "fast"}, ringing
    yield {"detect": "sensor"}, typed(random_valued([truth[0] // 32 + 60], 0.01)) * 5  # defects that stay
    spotted = typed(random_valued([frame // 8 for frame in truth], 0.01))
    spotted[0][-9:-6, -9:-5] = spotted[1][:2, -3:] = top
    yield {"detect": "sensor", "spot_size": 4}, np.array(spotted)
    spotted[1][np.arange(shape[0]), np.arange(shape[0]) * shape[1] // (2 * shape[0])] = spotted[1][shape[0] // 2] = top
    yield {"detect": "sensor", "tracks": True}, spotted
    yield {"detect": "outliers", "bayer": True}, typed(random_valued([truth[0] // 32 + 60], 0.1))
    yield {"invalid": 0, "hole_size": 3}, typed(salted(f, 0.4, levels=(0, 0)) for f in truth)
    if dtype is np.float32:
        holed = typed(truth)
        holed[0][::3, ::4], holed[1][-30:, -30:] = np.nan, -np.inf
        yield {}, holed


def run_stream(settings, clip, **options):
    top = {"u1": 255, "u2": 1023, "f4": 1}[clip[0].dtype.str[1:]]
    engine, out = Engine(Settings(**settings, **options)), np.empty_like(clip)
    for source, target in zip(clip, out, strict=True):
        repaired, denoised = (source.copy(), [target]) if engine.settings.reduces_noise else (target, None)
        engine.clean(Job([source], [repaired], Layout("yuv", ((0, top),)), denoised))
    return out


def blank_for(step, out):
    """`Confine` changes corrections in place, so it gets ones of every size."""
    if isinstance(step, Confine):
        return np.random.default_rng(0).integers(-255 * FINE, 255 * FINE, out.shape, np.int16)
    return np.zeros_like(out)


@contextlib.contextmanager
def recording():
    """Collects every step that the reference runs, with its inputs and its result."""
    calls, real = [], reference._run

    def run(step, inputs, out):
        if isinstance(step, ListStep) and step.scatters:  # recorded on a blank, as it leaves the rest of `out` alone
            real(step, inputs, result := blank_for(step, out))
        real(step, inputs, out)
        calls.append(
            (step, [plane.copy() for plane in inputs], result if getattr(step, "scatters", False) else out.copy())
        )

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reference, "_run", run)
        yield calls


@functools.cache
def recorded_steps(dtype, shape):
    with recording() as calls:
        for settings, clip in streams(dtype, shape):
            run_stream(settings, clip, backend="numpy")
    return [call for call in calls if not isinstance(call[0], ListStep)]


# Bits, model, how many pixels across and down share a chroma sample, and the size.
FORMATS = [
    (8, "yuv", (2, 2), (46, 71)),
    (10, "yuv", (2, 1), (33, 40)),
    (8, "yuv", (4, 1), (16, 16)),
    (9, "yuv", (1, 1), (17, 35)),
    (8, "rgb", (1, 1), (35, 17)),
    (10, "rgb", (1, 1), (20, 33)),
    (8, "grey", (1, 1), (64, 65)),
    (10, "grey", (1, 1), (31, 32)),
]


def run_dusty(bits, model, shrink, shape, **options):
    """Three moving frames with specks. They meet every list step, and every kind of reference but none."""
    random, clip = np.random.default_rng(bits), []
    for time in range(3):
        planes = [np.roll(textured(*shape, 9 * n + 2.3 * time), 5 * time * (model == "grey"), 0) for n in range(3)]
        for x, y in (random.random((6, 2)) * shape[::-1]).astype(int):
            for plane in planes:
                plane[y : y + 3, x : x + 4] = random.choice([0, 255])
        planes[1:] = [] if model == "grey" else [plane[:: shrink[1], :: shrink[0]] for plane in planes[1:]]
        clip.append([plane.astype(np.uint16) << (bits - 8) if bits > 8 else plane for plane in planes])
    layout, results = Layout(model, ((0, 2**bits - 1),) * len(clip[0])), []
    sites = np.array([(0, 0, 0), (3, 1, 0), (9, 14, 0), (shape[1] - 1, shape[0] - 1, 0)], np.int32)
    # Those with a plan are cleaned as a file is, and the others as streams.
    for detect, allowance, plan in (
        ("auto", math.inf, None),
        ("auto", math.inf, plan_of(specks({"radiation": 5}, "widespread", has_stray_colour=True))),
        ("auto", math.inf, plan_of(specks({"hot": 5}, "all", has_soft_edges=False))),
        ("auto", math.inf, plan_of(specks({"film": 5, "hot": 2}, "changes", sites=sites))),
        ("dust", 0, None),
        ("sparkles", 0, None),
    ):
        engine = Engine(Settings(detect=detect, **options))
        engine.allowance = allowance
        jobs = [Job(sources, [np.empty_like(plane) for plane in sources], layout, plan=plan) for sources in clip]
        for job in jobs:
            engine.push(job)
        engine.flush()
        results += [target.ravel() / 2 ** (bits - 8) for job in jobs for target in job.targets]
    return np.concatenate(results)


def run_flawed(dtype, **options):
    """Three frames with a blotch, a dropout, a scratch and bad lines, as a picture and as a scan twice its size."""
    top, results = {np.uint8: 255, np.uint16: 1023, np.float32: 1}[dtype], []
    clip = np.stack([textured(64, 96, 1.3 * time) // 3 + 80 for time in range(3)])
    clip[1, 8:30, 10:36], clip[1, 50, 20:90] = 10, 240
    clip[:, :, 60:62] += 60
    lines = [
        Line(False, 0, 1, 0, 62),
        Line(False, 9, 1, 0, 62),
        Line(False, 70, 2, 3, 40),
        Line(True, 40, 1, 0, 96, 0.8, 0.01 * top),
    ]
    found = {Scratches: [Track(1, 40, 80)], Blotches: Proven(), Dropouts: Proven()}
    for size, model, plan in (
        (1, "yuv", plan_of({**found, Columns: {Region(0, 0, 0, (62, 96)): lines}})),
        (2, "rgb", plan_of({}, on_small_copies=found)),
    ):
        frames = (clip.repeat(size, axis=1).repeat(size, axis=2)[:, : 65 * size - 3] / 255 * top).astype(dtype)
        layout, out = Layout(model, ((0, top),) * 3), np.zeros((3, 3, *frames.shape[1:]), dtype)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(small_copy, "factor_for", lambda _, size=size: size)
            engine = Engine(Settings(**options))
            engine.clean(Job([frames[1]] * 3, list(out[1]), layout))  # as a stream, for the steps that measure
            for frame, targets in zip(frames, out, strict=True):
                engine.push(Job([frame] * 3, list(targets), layout, plan=plan))
            engine.flush()
        results.append(out.ravel() * (255 / top))
    return np.concatenate(results)


def run_measured(dtype, **options):
    """A measurement with stripes, hits and a sharp point that moves."""
    random, top = np.random.default_rng(0), {np.uint8: 255, np.uint16: 1023, np.float32: 1}[dtype]
    clip = random.normal(60, 2, (4, 66, 70)) + random.normal(0, 2, 70) + random.normal(0, 2, (4, 66, 1))
    clip[random.random(clip.shape) < 0.001] = 230
    for time, frame in enumerate(clip):
        frame[1 + 3 * time, 69 - 2 * time], frame[40, 30 - time] = 240, 0
    return run_stream({"detect": "sensor", "destripe": True}, (clip / 255 * top).astype(dtype), **options)


@functools.cache
def recorded_list_steps(form):
    with recording() as calls:
        if isinstance(form, tuple):
            run_dusty(*form, backend="numpy")
        else:
            run_flawed(form, backend="numpy"), run_measured(form, backend="numpy")
    return [call for call in calls if isinstance(call[0], ListStep | steps.Dirt | steps.RemoveDirt)]


def allowed_difference(step, result):
    """Counts and all-or-nothing flags are equal. Samples are within one level, or 1e-4 for floats."""
    if isinstance(step, steps.Regress4) and step.per_level == 1 / 256:
        return 16  # a sixteenth of a level: the fit is solved in single precision
    if isinstance(step, ListStep):
        rounds = result.dtype == np.int16 or isinstance(step, Correct | Bridge | Descratch | Destripe | Enlarge)
        return 2e-3 if result.dtype.kind == "f" else int(rounds)
    return 0 if isinstance(step, steps.Tally) else 1e-4 if result.dtype.kind == "f" else 1


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
@pytest.mark.parametrize("shape", STEP_SHAPES, ids=str)
def test_each_extended_step_agrees_on_the_same_input(options, dtype, shape):
    backend = open_backend(options["backend"], simd=options.get("simd", "auto"))
    lane_for = functools.cache(lambda size: backend.lane(size, dtype))  # a mosaic's colours are smaller than it
    for step, inputs, expected in recorded_steps(dtype, shape):
        lane = lane_for(inputs[0].shape)
        planes = [lane.upload(f"input {n}", plane) for n, plane in enumerate(inputs)]
        if isinstance(step, steps.Tally):
            got = lane.tally(step, *planes)().reshape(expected.shape)
        else:
            lane.run(step, *planes, out=(out := lane.scratch("out", expected.dtype)))
            got = lane.peek(out)
        assert np.abs(got.astype(float) - expected).max() <= allowed_difference(step, expected), step


@pytest.mark.parametrize("form", [*FORMATS, np.uint8, np.uint16, np.float32], ids=str)
def test_each_list_step_agrees_on_the_same_input(options, form):
    lane = open_backend(options["backend"], simd=options.get("simd", "auto")).lane((1, 1), np.uint8)
    for step, inputs, expected in recorded_list_steps(form):
        out = lane.upload("out", blank_for(step, expected))
        lane.run(step, *(lane.upload(f"input {n}", array) for n, array in enumerate(inputs)), out=out)
        assert np.abs(lane.peek(out).astype(float) - expected).max() <= allowed_difference(step, expected), step


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_the_starkest_transient_points_are_listed_first_and_fixed_ones_never(options, dtype):
    after = np.full((9, 75), 120, dtype)
    before = after.copy()
    before[1, :70] = 131 + np.arange(70)  # more than the list holds
    before[8, 74], before[4, 40], before[5, 5] = 20, 250, 129  # a dark one, a fixed one and a faint one
    other = after.copy()
    other[4, 40] = 250
    if dtype is np.float32:
        before[6, :3] = np.nan, np.inf, -3e38

    lane = open_backend(options["backend"], simd=options.get("simd", "auto")).lane(after.shape, dtype)
    out = lane.buffer("out", (Transients.points, 3), np.float32)
    planes = [lane.upload(f"input {n}", plane) for n, plane in enumerate([before, after, other, other])]
    lane.run(Transients(least=10), *planes, out=out)
    assert lane.peek(out).tolist() == [[74, 8, -100], *([x, 1, 11 + x] for x in range(69, 6, -1))]
    lane.run(Transients(least=79), *planes, out=out)
    assert lane.peek(out).tolist() == [[74, 8, -100], [69, 1, 80], *[[0, 0, 0]] * 62]


@pytest.mark.parametrize("every", [1, 3])
def test_spikes_may_be_counted_in_some_rows_of_cells_alone(options, every):
    plane = np.full((7 * 32, 40), 100, np.uint8)
    plane[5::32, 5] = 255
    lane = open_backend(options["backend"], simd=options.get("simd", "auto")).lane(plane.shape, np.uint8)
    counts = lane.tally(steps.SpikeCount(floor=16, every=every), lane.upload("plane", plane))()
    assert counts.sum(axis=(1, 2)).tolist() == ([1] * 7 if every == 1 else [0, 1, 0, 0, 1, 0, 0])


def test_the_motion_search_keeps_the_blocks_that_it_has_found_and_adds_the_others(options):
    lane = open_backend(options["backend"], simd=options.get("simd", "auto")).lane((64, 96), np.uint8)
    proxy_format, ground = ProxyFormat("grey", [(64, 96)], 255), textured(64, 120)
    own, moved_by_3, moved_by_7 = (
        proxy_format.make_proxy(lane, f"proxy {x}", [lane.upload(f"plane {x}", ground[:, 12 - x :][:, :96].copy())])
        for x in (0, 3, 7)
    )
    field = MotionField(lane, "vectors")
    field.search(lane.upload("first", np.int32([(48, 48), (-1, -1), (-1, -1)])), own, moved_by_3)
    vectors = lane.peek(field.search(lane.upload("second", np.int32([(48, 48), (80, 48), (-1, -1)])), own, moved_by_7))
    assert vectors[:, 0].tolist() == [4 * 3, 4 * 7, UNSEARCHED]


@pytest.mark.parametrize("form", FORMATS[1::3], ids=str)
@pytest.mark.slow
def test_the_networks_give_the_same_frames(options, form):
    assert np.mean(np.abs(run_dusty(*form, **options) - run_dusty(*form, backend="numpy")) > 1) <= 0.001


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_larger_flaws_give_the_same_frames(options, dtype):
    assert np.mean(np.abs(run_flawed(dtype, **options) - run_flawed(dtype, backend="numpy")) > 1) <= 0.001


def test_those_streams_reach_every_extended_step():
    calls = recorded_steps(np.uint8, (45, 71)) + recorded_list_steps(FORMATS[0]) + recorded_list_steps(np.uint16)
    reached = {type(step) for step, _, _ in calls}
    assert set(reference._FUNCTIONS) - set(reference.noise.FUNCTIONS) - reached == {
        steps.Extremes,
        steps.Paper3,
        steps.Paper5,
    }


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_whole_streams_agree_but_for_rare_samples(options, dtype):
    """A rounding that falls the other way can tip a later threshold: at most 1% differ by more than a level."""
    for settings, clip in streams(dtype, (45, 71)):
        difference = np.abs(run_stream(settings, clip, **options) * 1.0 - run_stream(settings, clip, backend="numpy"))
        assert np.mean(difference > 1) <= 0.01, settings
        assert difference.mean() < 0.1, settings


@pytest.mark.parametrize("architecture", [network.RESTORER, network.FILLER, network.SCOUT], ids=lambda one: one.name)
def test_no_input_can_overflow_the_shipped_weights_sums(architecture):
    for weight, bias, scale, carry in layers.unpacked(
        network.whole_weights(architecture, frozenset(architecture.conditions)),
        architecture.layers,
        architecture.inputs,
    ):
        flat = weight.reshape(len(weight), -1).astype(np.int64)
        lanes = np.pad(flat, ((0, 0), (0, -flat.shape[1] % layers.CHUNK))).reshape(
            len(flat), -1, layers.CHUNK // 4, 2, 2
        )
        assert max(layers.TOP * (sign * lanes).clip(0).sum(axis=(2, 4)).max() for sign in (1, -1)) < 2**15
        assert (layers.TOP * (abs(flat).sum(axis=1) * scale + carry) + abs(bias)).max() < 2**31
