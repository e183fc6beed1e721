"""The training code, where PyTorch is installed."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from at2ff_stream import Settings
from at2ff_stream.backends.native import NativeBackend
from at2ff_stream.backends.numpy import restore
from at2ff_stream.filter.layout import Layout
from at2ff_stream.filter.networks import network
from at2ff_stream.filter.noise import picture, recipes
from at2ff_stream.filter.noise.reducers import FileReducer, NoisyFrame, StreamReducer
from tests.support import scenes
from tests.support.pictures import textured

torch = pytest.importorskip("torch", reason="PyTorch is installed only by `make train`")


@pytest.fixture
def material():
    for folder in "photos", "screens", "clips", "everyday", "small-things", "film":
        Path("data/train", folder).mkdir(parents=True)
    Image.fromarray(scenes.gravel()[0]).resize((299, 299)).save("data/train/photos/gravel.png")
    Image.fromarray(scenes.page()).save("data/train/screens/page.png")
    scenes.stored("data/train/clips/clip.mkv", scenes.backdrop(frames=16))
    scenes.stored("data/train/everyday/clip.mkv", scenes.backdrop(speed=2, frames=16))
    scenes.stored("data/train/small-things/snow.mkv", np.concatenate([scenes.snow()] * 2))
    scenes.stored("data/train/film/print.mkv", scenes.dusty(scenes.backdrop(speed=3, frames=16)))
    Path("data/train/film/outlines.jsonl").write_text('{"kind": "dust", "outline": [[0, 1], [2, 9], [9, 0]]}\n' * 2)
    return Path("data").resolve()


def test_a_few_steps_give_the_same_weights_every_time(material):
    for out in "first", "second":
        command = [sys.executable, "-m", "training.train", material, "--share", "0.0005"]
        subprocess.run([*command, "--out", Path(out).resolve()], check=True, cwd=Path(__file__).parents[1])
    for name in "classifier", "restorer", "filler", "scout":
        first, second, shipped = (
            np.load(Path(folder, f"{name}.npz")) for folder in ("first", "second", network.WEIGHTS)
        )
        assert {key: first[key].shape for key in first} == {key: shipped[key].shape for key in shipped}
        assert all(np.array_equal(first[key], second[key]) for key in first)
        assert np.isfinite(first["out.weight"]).all() and first["out.bias"].any()  # biases start at zero


@pytest.mark.parametrize(
    ("architecture", "side"),
    [(network.RESTORER, 12), (network.FILLER, 1), (network.SCOUT, 4)],
    ids=["restorer", "filler", "scout"],
)
def test_pytorch_and_the_product_compute_the_same_in_whole_numbers(monkeypatch, architecture, side):
    from training import model, quantised

    torch.manual_seed(0)
    facts = frozenset(architecture.conditions[3:6])
    features = np.random.default_rng(0).integers(0, 128, (50, side, side, architecture.inputs["features"]), np.uint8)
    trained, given = model.Model(architecture), torch.from_numpy(features)
    conditions = torch.from_numpy(np.tile(architecture.values(dict.fromkeys(facts, 1)), (50, 1)))
    for bias in trained.biases:
        bias.data += 0.1 * torch.randn_like(bias)
    tensors = trained.tensors(conditions, features=model.centred(given))
    rounded = quantised.Quantised(trained, torch.tensor(1 / 25), tensors)
    rounded.save(Path())
    monkeypatch.setattr(network, "stored_weights", lambda name: dict(np.load(f"{name}.npz")))
    weights = network.whole_weights.__wrapped__(architecture, facts)  # its cache may hold the shipped ones

    ours, exact = restore.through(architecture.layers, weights, features), tensors["out"].detach().numpy()
    # PyTorch sums in floats, so a rare activation rounds the other way.
    assert np.mean(abs(ours - rounded(conditions, given).detach().numpy()) < 0.001) > 0.9
    assert 0 < abs(ours - exact).mean() < 0.05 * exact.std()


@pytest.mark.slow
def test_a_few_steps_give_noise_reduction_all_its_weights(material):
    scenes.stored("data/train/everyday/long.mkv", scenes.backdrop(frames=40))
    command = [sys.executable, "-m", "training.noise.train", material, "--share", "0.001", "--out", Path().resolve()]
    subprocess.run(command, check=True, cwd=Path(__file__).parents[1])
    trained, shipped = np.load("noise.npz"), np.load(network.WEIGHTS / "noise.npz")
    assert {key: trained[key].shape for key in trained} == {key: shipped[key].shape for key in shipped}
    assert all(np.isfinite(trained[key]).all() for key in trained)


@pytest.mark.parametrize("recipe", [recipes.LIVE, recipes.FAST, recipes.FILE], ids=lambda one: one.name)
def test_pytorch_and_the_product_reduce_noise_alike(monkeypatch, recipe):
    from training.chance import Chance
    from training.noise import clips, model, recording

    torch.manual_seed(0)
    networks, side = model.Model([recipe]), 8 * (recording.CROP - 2)  # so an example is a whole picture
    for parameter in networks.parameters():
        parameter.data += 0.05 * torch.randn_like(parameter)
    weights, random = networks.weights(), np.random.default_rng(0)
    truth = [[np.float32(textured(side, side, time + 9 * plane)) for plane in range(3)] for time in range(5)]
    noisy = [[np.float32(plane + random.normal(0, 6, plane.shape)) for plane in frame] for frame in truth]
    examples = recording.examples(Chance(0), clips.Clip(truth, noisy, step=255 * 2**-20), recipe, weights)
    example = next(one for one in examples if np.array_equal(one.noisy[8:-8, 8:-8], noisy[3][0]))
    batch = recording.Example(*(torch.tensor(np.array([field])).float() for field in example))
    theirs = networks(batch._replace(is_chroma=batch.is_chroma.long()), recipe)[1][0].detach().numpy()

    monkeypatch.setattr(picture, "shipped_weights", lambda: weights)
    settings, layout = (
        Settings(noise_reduction=1, preset="fast" if recipe is recipes.FAST else "best"),
        Layout("yuv", ((0, 255),) * 3),
    )
    ours, stream, file = (
        np.empty((5, 3, side, side), np.float32),
        StreamReducer(NativeBackend()),
        FileReducer(NativeBackend()),
    )
    for sources, targets in zip(noisy, ours, strict=True):
        if recipe is recipes.FILE:
            file.push(NoisyFrame(sources, list(targets), layout, settings))
        else:
            stream.start(sources, list(targets), layout, settings, is_hurried=False)()
    file.flush()
    assert (theirs - ours[3, 0]).std() < 0.05 * (ours[3, 0] - noisy[3][0]).std()
