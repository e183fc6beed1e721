"""The losses, and the loop that lowers them."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from at2ff_stream.backends.numpy.restore import filler_features, restorer_features
from at2ff_stream.filter.networks.network import FILLER
from training.chance import Array, Chance
from training.datasets import PATCHES_OF_A_CLIP, Batch
from training.model import Model, blend, centred, features, filled
from training.quantised import Quantised

Tensors = dict[str, Tensor]
_GROUP = 3  # patches of one clip, whose errors are pooled before the logarithm, as PSNR pools a clip's
_FALSE_ALARM = 2.0  # how many misses one weighs


def _flipped(tensor: Tensor, axis: int) -> Tensor:
    """Mirrors patches, and with them the four luma samples of each position."""
    order = torch.arange(tensor.shape[3])
    for start in range(0, min(len(order), 30), 6):
        order[start : start + 4] = start + (torch.arange(4) ^ (2 if axis == 1 else 1))
    return tensor.flip(axis)[..., order]


def _rows(data: Batch, rows: Array) -> Tensors:
    return {key: torch.from_numpy(values[rows]) for key, values in data.items()}


class RestorerLoss:
    """Each call draws a batch."""

    def __init__(self, data: Batch, size: int) -> None:
        self._data, self._size, self._chance = data, size, Chance(0)

    def _draw(self) -> Tensors:
        clips = self._chance.integers(0, len(self._data["near"]) // PATCHES_OF_A_CLIP, (self._size // _GROUP, 1))
        chosen = self._chance.random((len(clips), PATCHES_OF_A_CLIP)).argsort()[:, :_GROUP]
        batch = _rows(self._data, (clips * PATCHES_OF_A_CLIP + chosen).ravel())
        if self._chance.maybe(0.5):  # upside down; left and right differ, since dashes fade one way
            batch |= {key: _flipped(batch[key], 1) for key in ("observed", "clean")} | {"near": batch["near"].flip(1)}
        return batch

    def __call__(self, model: Model) -> Tensor:
        batch = self._draw()
        repaired, gate = blend(batch["observed"], model(batch["conditions"], features=features(batch["observed"])))
        errors = (repaired - batch["clean"]).square().mean((1, 2)).unflatten(0, (-1, _GROUP)).mean(1)
        luma, chroma = torch.log(errors[:, :4].mean(1) + 0.25).mean(), torch.log(errors[:, 4:].mean(1) + 0.06).mean()
        return luma + 0.5 * chroma + 0.3 * functional.binary_cross_entropy_with_logits(gate, batch["near"].float())

    def quantised(self, trained: Model) -> tuple[Quantised, Callable[[Model | Quantised], Tensor]]:
        """A copy to round, and a loss that holds it to the trained network: what its misses would add to the error."""

        def loss(model: Model | Quantised) -> Tensor:
            batch = self._draw()
            seen, facts = batch["observed"], batch["conditions"]
            with torch.no_grad():
                taught, gate = blend(seen, trained(facts, features=features(seen)))
            said = model(facts, features=torch.from_numpy(restorer_features(seen.numpy())))
            repaired, own_gate = blend(seen, said, is_smooth=False)
            errors = (taught - batch["clean"]).square().mean((1, 2, 3)) + 0.25
            misses = (repaired - taught).square().mean((1, 2, 3))
            gates = (own_gate.clamp(-6, 3) - gate.clamp(-6, 3)).square().mean()
            return torch.log1p(misses / errors).mean() + 0.02 * gates

        batches = [self._draw() for _ in range(40)]
        facts, seen = (torch.cat([one[key] for one in batches]) for key in ("conditions", "observed"))
        with torch.no_grad():
            tensors = trained.tensors(facts, features=features(seen))
        model = Quantised(trained, torch.tensor([1 / 25] * 28 + [1 / 32] * 4), tensors)
        # The features in bytes have every estimate's luma first.
        order = [*np.argsort(np.arange(24) % 6 >= 4, kind="stable"), *range(24, 32)]
        model.weights[0].data = model.weights[0].data[:, order]
        return model, loss


class FillerLoss:
    """Each call draws a batch, transposed at random."""

    def __init__(self, data: Batch, size: int) -> None:
        self._data, self._size, self._chance = data, size, Chance(0)

    def _draw(self, size: int) -> Tensors:
        batch = _rows(self._data, self._chance.integers(0, len(self._data["own"]), size))
        luma, chroma = batch["observed"].split([14 * 16, 2 * 7 * 8], 1)
        planes = [luma.reshape(-1, 1, 14, 16)[..., :14], chroma.reshape(-1, 2, 7, 8)[..., :7]]
        patches = [batch["own"], batch["clean"]]
        if self._chance.maybe(0.5):
            planes = [plane.transpose(2, 3) for plane in planes]
            patches = [patch.transpose(1, 2)[..., [0, 2, 1, 3, 4, 5]] for patch in patches]
        seen = torch.cat([functional.pad(plane, (0, plane.shape[3] // 7)).flatten(1) for plane in planes], 1)
        bytes_, ground = map(torch.from_numpy, filler_features(seen.numpy()))
        return {"features": bytes_, "ground": ground, "own": patches[0].float(), "clean": patches[1].float()}

    def __call__(self, model: Model | Quantised) -> Tensor:
        batch = self._draw(self._size)
        given = centred(batch["features"]) if isinstance(model, Model) else batch["features"]
        both = filled(batch["own"], batch["ground"], model(torch.zeros(self._size, 0), features=given))
        errors = (torch.stack(both) - batch["clean"]).square().mean((2, 3))
        repairs, estimates = ((errors[..., :4].mean(2) + 1).sqrt() + 0.5 * (errors[..., 4:].mean(2) + 1).sqrt()).mean(1)
        return repairs + 0.03 * estimates  # or the flags close for good, before the estimates are of any use

    def quantised(self, trained: Model) -> tuple[Quantised, "FillerLoss"]:
        with torch.no_grad():
            tensors = trained.tensors(torch.zeros(20_000, 0), features=centred(self._draw(20_000)["features"]))
        return Quantised(trained, torch.tensor(1 / 25), tensors), self


class ScoutLoss:
    """A block counts for the root of what restoring it gains, against one that gains nothing."""

    def __init__(self, data: Batch, size: int) -> None:
        self._data, self._size, self._chance = data, size, Chance(0)

    def _draw(self, size: int) -> Tensors:
        return _rows(self._data, self._chance.integers(0, len(self._data["gain"]), size))

    def __call__(self, model: Model | Quantised) -> Tensor:
        batch = self._draw(self._size)
        given = centred(batch["observed"]) if isinstance(model, Model) else batch["observed"]
        odds, gain = model(batch["conditions"], features=given)[..., 0].amax((1, 2)), batch["gain"]
        return (gain.sqrt() / 10 * functional.softplus(-odds) + (gain < 1) * functional.softplus(odds)).mean()

    def quantised(self, trained: Model) -> tuple[Quantised, "ScoutLoss"]:
        batch = self._draw(5_000)
        with torch.no_grad():
            tensors = trained.tensors(batch["conditions"], features=centred(batch["observed"]))
        return Quantised(trained, torch.tensor(1 / 25), tensors), self


class ClassifierLoss:
    """Most sites are easy. Those that were hard are drawn more often, and weigh less in proportion."""

    def __init__(self, data: Batch, size: int) -> None:
        self._data, self._size, self._chance = data, size, Chance(0)
        self._hardness = np.ones(len(data["answers"]))
        self._batches: list[tuple[Array, Array]] = []

    def _draw(self) -> tuple[Array, Tensors]:
        if not self._batches:
            odds = self._hardness / self._hardness.mean()
            drawn = self._chance.choice(len(odds), (100, self._size), p=odds / len(odds))
            self._batches = [(rows, 1 / odds[rows]) for rows in drawn]
        rows, weights = self._batches.pop()
        batch = _rows(self._data, rows) | {"weights": torch.from_numpy(weights).float()}
        for axis in 1, 2:
            if self._chance.maybe(0.5 if axis == 1 else 0.25):
                batch["observed"] = _flipped(batch["observed"], axis)
        return rows, batch

    def __call__(self, model: Model) -> Tensor:
        """Whether it is damage counts far more than which kind."""
        rows, batch = self._draw()
        inputs = {"features": features(batch["observed"]), "trajectory": batch["trajectory"][:, None, None]}
        answers = batch["answers"]
        chances = torch.log_softmax(model(batch["conditions"], **inputs)[:, 0, 0, : answers.shape[1]], 1)
        whether = torch.where(answers[:, 0], _FALSE_ALARM * chances[:, 0], chances[:, 1:].logsumexp(1))
        losses = -whether - 0.2 * chances.masked_fill(~answers, -np.inf).logsumexp(1)
        self._hardness[rows] = 0.15 + np.minimum(losses.detach().numpy(), 1.5)
        return (batch["weights"] * losses).mean()


def fit(model: Model | Quantised, loss_of: Callable[[Any], Tensor], steps: int, rate: float, decay: float) -> None:
    """Muon for the hidden weights, and Adam for the rest. On the filler's wide layers, Muon takes too long."""
    hidden = [] if model.architecture is FILLER else list(model.weights)[:-1]
    rest = [one for one in model.parameters() if not any(one is own for own in hidden)]
    optimisers: list[torch.optim.Optimizer] = [torch.optim.Adam(rest, lr=rate, betas=(0.9, 0.98))]
    if hidden:
        optimisers.append(torch.optim.Muon(hidden, lr=rate, weight_decay=decay, adjust_lr_fn="match_rms_adamw"))
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(optimiser, lambda step: min((step + 1) / 100, 1, 1.4 * (1 - step / steps)))
        for optimiser in optimisers
    ]
    start, losses = time.monotonic(), []
    for step in range(1, steps + 1):
        model.zero_grad()
        loss = loss_of(model)
        loss.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1)
        for optimiser, schedule in zip(optimisers, schedules, strict=True):
            optimiser.step()
            schedule.step()
        losses.append(loss.item())
        if step % max(steps // 10, 1) == 0:
            minutes = (time.monotonic() - start) / 60
            print(
                f"{model.architecture.name}: step {step} of {steps}, loss {np.mean(losses):.4f}, {minutes:.1f} min",
                flush=True,
            )
            losses.clear()
