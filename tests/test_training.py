"""The training code, where PyTorch is installed."""

import itertools
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from at2ff_stream.backends.list_steps import Blend
from at2ff_stream.backends.native import NativeBackend
from at2ff_stream.backends.numpy.network import fold, observations
from at2ff_stream.filter.networks import network
from at2ff_stream.filter.networks.proxy import Format, Proxy
from at2ff_stream.filter.networks.view import View
from tests.support import scenes

torch = pytest.importorskip("torch", reason="PyTorch is installed only by `make train`")


@pytest.fixture
def material():
    for folder in "photos", "screens", "clips", "small-things", "film":
        Path("data/train", folder).mkdir(parents=True)
    Image.fromarray(scenes.gravel()[0]).resize((299, 299)).save("data/train/photos/gravel.png")
    Image.fromarray(scenes.page()).save("data/train/screens/page.png")
    scenes.stored("data/train/clips/clip.mkv", scenes.backdrop(frames=16))
    scenes.stored("data/train/small-things/snow.mkv", np.concatenate([scenes.snow()] * 2))
    scenes.stored("data/train/film/print.mkv", scenes.dusty(scenes.backdrop(speed=3, frames=16)))
    Path("data/train/film/outlines.jsonl").write_text('{"kind": "dust", "outline": [[0, 1], [2, 9], [9, 0]]}\n' * 2)
    return Path("data").resolve()


def test_the_thresholds_report_tells_clean_footage_from_dusty(material):
    for path, n in itertools.product(list(material.glob("train/[psc]*/*")), range(7)):  # an eighth is held out
        shutil.copy(path, path.with_stem(f"copy{n}"))
    (outlines := material / "train" / "film" / "outlines.jsonl").write_text(outlines.read_text() * 4)
    command = [sys.executable, "-m", "training.thresholds", material, "--clips", "12"]
    said = subprocess.check_output(command, cwd=Path(__file__).parents[1], text=True).splitlines()
    acts = {line.split()[0]: line.split()[3] for line in said if ".mkv" in line}
    assert (acts["clips/clip.mkv"], acts["film/print.mkv"]) == ("0", "1")


def test_a_few_steps_give_the_same_weights_every_time(material):
    for out in "first", "second":
        command = [sys.executable, "-m", "training.train", material, "--share", "0.0005"]
        subprocess.run([*command, "--out", Path(out).resolve()], check=True, cwd=Path(__file__).parents[1])
    for name in "classifier", "restorer":
        first, second, shipped = (
            np.load(Path(folder, f"{name}.npz")) for folder in ("first", "second", network.WEIGHTS)
        )
        assert {key: first[key].shape for key in first} == {key: shipped[key].shape for key in shipped}
        assert all(np.array_equal(first[key], second[key]) for key in first)
        assert np.isfinite(first["out.weight"]).all() and first["embed.bias"].any()  # biases start at zero


def test_pytorch_and_the_product_compute_the_same(monkeypatch):
    from training import model

    torch.manual_seed(0)
    restorer = model.Model(network.RESTORER)
    for parameter in restorer.parameters():
        parameter.data = (parameter.data + 0.03 * torch.randn_like(parameter)).half().float()
    restorer.save(Path())
    monkeypatch.setattr(network, "_by_group", network._by_group.__wrapped__)  # its cache may hold the shipped weights
    monkeypatch.setattr(
        network, "stored_weights", lambda name: {k: v.astype("f4") for k, v in np.load(f"{name}.npz").items()}
    )

    shape, conditions = (scenes.HEIGHT, scenes.WIDTH), {"either side": 1, "dust": 1}
    lane, form = NativeBackend().lane(shape, np.uint8), Format("rgb", [shape] * 3, 255)
    now, *others = (
        Proxy.of(lane, f"frame {n}", form, f.transpose(2, 0, 1).copy()) for n, f in enumerate(scenes.snow()[:3])
    )
    view = View(lane, shape, now, others, "either side")
    view.prepare(np.pad(~view.no_blocks()[1:-1, 1:-1], 1))
    corners, defects = np.array([[40, 50], [150, 90]], np.int32), np.eye(128, 160, 5, np.uint8)
    ours, corrections = network.Network(lane, network.RESTORER), np.empty((2, 16 * 16 * 6), np.float32)
    ours.assume(conditions)
    said = np.empty((2, 16 * 16 * 32), np.float32)
    lane.chain(ours.links(24, {"features": view.features(corners, 24, defects)}, said), 2)
    blend = Blend(side=16, gate_floor=-99, gate_ramp=1, eagerness=0, free_chroma=0, least=0, bright=1, dark=1)
    lane.run(blend, corners + 8, said, now.array, *view.estimates, out=corrections)

    seen = torch.from_numpy(observations(24, corners, now.array, *view.estimates, *view.unaligned, defects))
    facts = torch.from_numpy(np.tile(network.RESTORER.values(conditions), (2, 1)))
    theirs = model.blend(seen, restorer(facts, features=model.features(seen)))[0].detach().numpy()
    assert abs(corrections).max() > 5
    np.testing.assert_allclose(corrections.reshape(theirs.shape) + fold(now.array, corners + 8, 16), theirs, atol=0.02)
