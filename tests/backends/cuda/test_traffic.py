"""What a frame asks of the GPU, as far as the emulation can count it."""

import numpy as np
import pytest

from at2ff_stream import Settings
from at2ff_stream.backends import list_steps
from at2ff_stream.backends.cuda import program
from at2ff_stream.filter.damage.blotches.kind import Blotches
from at2ff_stream.filter.damage.counted import Proven
from at2ff_stream.filter.damage.dropouts.kind import Dropouts
from at2ff_stream.filter.damage.impulses.kind import ImpulseFinding, Impulses
from at2ff_stream.filter.damage.impulses.located import ImpulseNoise
from at2ff_stream.filter.damage.scratches.kind import Scratches
from at2ff_stream.filter.damage.scratches.tracks import Track
from at2ff_stream.filter.damage.sensor.kind import SensorDefects
from at2ff_stream.filter.damage.sensor.repair import Optics
from at2ff_stream.filter.engine import Engine, Job
from at2ff_stream.filter.layout import Layout
from tests.support.backends import needs_compiler
from tests.support.pictures import salted, textured
from tests.support.plans import plan_of, specks

pytestmark = needs_compiler
SITES = np.array([(9, 9, 0), (12, 10, 0), (50, 30, 0)], np.int32)
LARGER = {Blotches, Dropouts, Scratches}


def impulses(planes, *noise, **more):
    return {Impulses: ImpulseFinding(dict.fromkeys(range(planes), ImpulseNoise(*noise, **more)))}


# Each with the density of the salt and pepper in its frames.
FINDINGS = {
    "clean": (0, {}),
    "exact, 10%": (0.1, impulses(3, "exact", (0, 255))),
    "exact, 50%": (0.5, impulses(1, "exact", (0, 255))),
    "outliers": (0.05, impulses(3, "outliers")),
    "compressed": (0.02, impulses(3, "compressed", at_ends=True)),
    "hot": (0.001, specks({"hot": 9}, sites=SITES)),
    "radiation": (0.001, specks({"radiation": 9}, "widespread", has_stray_colour=True)),
    "dust, with hot pixels": (0.001, specks({"dust": 9, "hot": 3}, "changes", sites=SITES)),
    "blotches": (0.001, {**specks({"dust": 9}, "changes"), Blotches: Proven()}),
    "dropouts": (0, {Dropouts: Proven()}),
    "scratches": (0.001, {**specks({"dust": 9}, "changes"), Scratches: [Track(1, 30, 60)]}),
    "a sensor's": (0.001, {SensorDefects: Optics(removes_tracks=True, removes_spots=True)}),
}


def flawed(luma, time, findings):
    """With three of each, in other places each time, or in the frame that is counted."""
    luma = luma // 4 + 90
    for n in range(3):
        y, x = 8 + 28 * ((time + n) % 3), 8 + 40 * n
        if Blotches in findings and time == 3:
            luma[y : y + 16, x : x + 24] = 10
        if Dropouts in findings:
            luma[y + 3 * n + time, 20:100] = 240
    luma[:, 44 + time : 46 + time] += np.uint8(60 * (Scratches in findings))
    return luma


def counted(emulated, name, reduces_noise=False):
    """The calls for the last of a few frames of a file, and that frame's bytes."""
    (density, findings), engine = FINDINGS[name], Engine(Settings(backend="cuda", noise_reduction=int(reduces_noise)))
    shapes = [(96, 128), (48, 64), (48, 64)]
    for time in range(5):
        planes = [salted(textured(*shape, time), density, time) for shape in shapes]
        if findings.keys() & LARGER:
            planes[0] = flawed(planes[0], time, findings)
        planes = [planes[0].astype(np.uint16) * 257] if SensorDefects in findings else planes
        layout = Layout("grey", ((0, 65535),)) if SensorDefects in findings else Layout("yuv", ((0, 255),) * 3)
        emulated.calls.clear()
        targets, denoised = ([np.empty_like(plane) for plane in planes] for _ in range(2))
        engine.push(Job(planes, targets, layout, denoised if reduces_noise else None, plan_of(findings)))
        engine.settle()
    return emulated.calls.copy(), sum(plane.nbytes for plane in planes)


@pytest.mark.parametrize("name", FINDINGS)
def test_a_frame_takes_few_launches_and_waits_and_crosses_the_bus_once_each_way(emulated, name):
    calls, size = counted(emulated, name)
    assert 0 < calls["launch"] <= 40
    assert 0 < calls["wait"] <= 3
    # The rest is tallies and thumbnails, which are large beside so small a frame.
    # Larger flaws are sought on the host, in three pictures' luma with its margin, and their mask goes back.
    up, down = (3, 7) if FINDINGS[name][1].keys() & LARGER else (1.1, 2)
    assert size <= calls["bytes up"] < up * size
    assert size <= calls["bytes down"] < down * size
    assert calls["bytes up"] > 1.1 * size or up < 2, "no flaw was found"


def test_an_old_prints_marks_are_made_whole_on_the_host_with_two_more_waits(emulated, monkeypatch):
    """One is for the flicker. Then the corrections and three proxies go there, and the corrections come back."""
    monkeypatch.setitem(FINDINGS, "film", (0.001, specks({"film": 9, "hot": 3}, "changes", sites=SITES)))
    (of_dust, size), (of_film, _) = counted(emulated, "dust, with hot pixels"), counted(emulated, "film")
    assert of_film["wait"] <= of_dust["wait"] + 2
    assert of_film["bytes up"] - of_dust["bytes up"] < 5.5 * size
    assert of_film["bytes down"] - of_dust["bytes down"] < 13 * size


@pytest.mark.parametrize("name", ["clean", "exact, 10%", "hot", "a sensor's"])
def test_a_streams_noise_reduction_adds_25_launches_at_most_and_no_wait_or_upload(emulated, name):
    (plain, _), (calls, _) = counted(emulated, name), counted(emulated, name, reduces_noise=True)
    assert 0 < calls["launch"] - plain["launch"] <= 25, (plain, calls)
    assert (calls["wait"], calls["bytes up"]) == (plain["wait"], plain["bytes up"])


@pytest.mark.parametrize(
    ("step", "entries", "threads"),
    [
        (list_steps.BlockMatch(good_enough=0, margin=0, keeps_found=0), 8160, 64),
        (list_steps.Median(wide=0), 16384, 128),
    ],
    ids=["a block for each match", "a thread for each sample"],
)
def test_a_large_frame_fills_the_gpu(step, entries, threads):
    blocks = np.zeros((8160, 2), np.int32)
    assert program.list_launch(step, [blocks], blocks) == ((entries, 1), (threads, 1))
