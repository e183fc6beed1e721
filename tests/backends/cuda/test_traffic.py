"""What a frame asks of the GPU, as far as the emulation can count it."""

import numpy as np
import pytest

from at2ff_stream import Settings
from at2ff_stream.backends import list_steps
from at2ff_stream.backends.cuda import program
from at2ff_stream.filter.evidence.scratches import Track
from at2ff_stream.filter.frame import FrameFilter
from at2ff_stream.filter.layout import Layout
from at2ff_stream.filter.lookahead import Job, Lookahead
from at2ff_stream.filter.plan import Noise, Optics, Plan
from at2ff_stream.filter.proof import Flaws
from tests.support.backends import needs_compiler
from tests.support.media import salted, textured

pytestmark = needs_compiler
SITES = np.array([(9, 9, 0), (12, 10, 0), (50, 30, 0)], np.int32)
PLANS = {
    "clean": (0, Plan()),
    "exact, 10%": (0.1, Plan({n: Noise("exact", (0, 255)) for n in range(3)})),
    "exact, 50%": (0.5, Plan({0: Noise("exact", (0, 255))})),
    "outliers": (0.05, Plan({n: Noise("outliers") for n in range(3)})),
    "compressed": (0.02, Plan({n: Noise("compressed", at_ends=True) for n in range(3)})),
    "hot": (0.001, Plan(kinds={"hot": 9}, sites=SITES)),
    "radiation": (0.001, Plan(kinds={"radiation": 9}, region="widespread", has_stray_colour=True)),
    "film, with hot pixels": (0.001, Plan(kinds={"film": 9, "hot": 3}, sites=SITES, region="changes")),
    "blotches": (0.001, Plan(kinds={"film": 9}, region="changes", flaws=Flaws(holes=frozenset(["blotches"])))),
    "dropouts": (0, Plan(flaws=Flaws(holes=frozenset(["dropouts"])))),
    "scratches": (0.001, Plan(kinds={"film": 9}, region="changes", flaws=Flaws(scratches=[Track(1, 30, 60)]))),
    "a sensor's": (0.001, Plan(optics=Optics(tracks=True, spots=True))),
}


def flawed(luma, time, flaws):
    """With three of each, in other places each time, or in the frame that is counted."""
    luma = luma // 4 + 90
    for n in range(3):
        y, x = 8 + 28 * ((time + n) % 3), 8 + 40 * n
        if "blotches" in flaws.holes and time == 3:
            luma[y : y + 16, x : x + 24] = 10
        if "dropouts" in flaws.holes:
            luma[y + 3 * n + time, 20:100] = 240
    luma[:, 44 + time : 46 + time] += np.uint8(60 * bool(flaws.scratches))
    return luma


def counted(emulated, name, reduces_noise=False):
    """The calls for the last of a few frames of a file, and that frame's bytes."""
    (density, plan), cleaner = PLANS[name], FrameFilter(Settings(backend="cuda", noise_reduction=int(reduces_noise)))
    lookahead, shapes = Lookahead(cleaner), [(96, 128), (48, 64), (48, 64)]
    for time in range(5):
        planes = [salted(textured(*shape, time), density, time) for shape in shapes]
        if plan.flaws.need_a_view:
            planes[0] = flawed(planes[0], time, plan.flaws)
        planes = [planes[0].astype(np.uint16) * 257] if plan.optics else planes
        layout = Layout("grey", ((0, 65535),)) if plan.optics else Layout("yuv", ((0, 255),) * 3)
        emulated.calls.clear()
        targets, denoised = ([np.empty_like(plane) for plane in planes] for _ in range(2))
        lookahead.push(Job(planes, targets, layout, plan, denoised=denoised if reduces_noise else None))
        lookahead.settle()
    return emulated.calls.copy(), sum(plane.nbytes for plane in planes)


@pytest.mark.parametrize("name", PLANS)
def test_a_frame_takes_few_launches_and_waits_and_crosses_the_bus_once_each_way(emulated, name):
    calls, size = counted(emulated, name)
    assert (0 < calls["launch"] <= 40, 0 < calls["wait"] <= 3) == (True, True), calls
    # The rest is tallies and thumbnails, which are large beside so small a frame.
    # Larger flaws are sought on the host, in three pictures' luma with its margin, and their mask goes back.
    up, down = (3, 7) if PLANS[name][1].flaws.need_a_view else (1.1, 2)
    assert (size <= calls["bytes up"] < up * size, size <= calls["bytes down"] < down * size) == (True, True), calls
    assert calls["bytes up"] > 1.1 * size or up < 2, "no flaw was found"


@pytest.mark.parametrize("name", ["clean", "exact, 10%", "hot", "a sensor's"])
def test_a_streams_noise_reduction_adds_25_launches_at_most_and_no_wait_or_upload(emulated, name):
    (plain, _), (calls, _) = counted(emulated, name), counted(emulated, name, reduces_noise=True)
    assert 0 < calls["launch"] - plain["launch"] <= 25, (plain, calls)
    assert (calls["wait"], calls["bytes up"]) == (plain["wait"], plain["bytes up"])


@pytest.mark.parametrize(
    ("step", "entries", "threads"),
    [(list_steps.BlockMatch(good_enough=0, margin=0), 8160, 64), (list_steps.Median(wide=0), 16384, 128)],
    ids=["a block for each match", "a thread for each sample"],
)
def test_a_large_frame_fills_the_gpu(step, entries, threads):
    blocks = np.zeros((8160, 2), np.int32)
    assert program.list_launch(step, [blocks], blocks) == ((entries, 1), (threads, 1))
