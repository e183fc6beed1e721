"""A trained network in whole numbers, which goes on learning with its rounding in place (Jacob and others, 2018)."""

import copy
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from at2ff_stream.backends.layers import CHUNK, CHUNK_LIMIT, LAST_STEP, ONE, TOP, Whole
from training.model import Model, convolved, middle


def _rounded(values: Tensor) -> Tensor:
    return values + (values.round() - values).detach()


def _least_scale(weight: Tensor) -> Tensor:
    """For each output: the smallest at which its weights fit a byte, and a CPU's sums of them 16 bits."""
    flat = weight.detach().flatten(1)
    lanes = functional.pad(flat, (0, -flat.shape[1] % CHUNK)).unflatten(1, (-1, CHUNK // 4, 2, 2))
    sums = torch.maximum(lanes.clamp(min=0).sum((2, 4)), -lanes.clamp(max=0).sum((2, 4))).amax((1, 2))
    least = torch.maximum(sums / (CHUNK_LIMIT - CHUNK / 4), flat.abs().amax(1) / TOP)  # rounding may add half to each
    return (ONE * least).ceil().clamp(min=1)


class Quantised(nn.Module):
    """Takes features in bytes, of which 64 stands for 0 and one more for `unit`. Each channel learns its own step."""

    def __init__(self, trained: Model, unit: Tensor, examples: dict[str, Tensor]) -> None:
        """`examples` are the trained network's tensors on some data."""
        super().__init__()
        self.model, self.architecture, self._unit = copy.deepcopy(trained), trained.architecture, unit
        self.weights, self.steps = self.model.weights, nn.ParameterDict()  # the steps' logarithms
        for layer in self.architecture.layers[:-1]:
            values = examples[layer.name].detach().flatten(0, 2)
            highest = values.topk(len(values) // 20_000 + 1, dim=0).values[-1]
            self.steps[layer.name] = (highest.clamp(min=0.2 * float(highest.mean())) / TOP).log()

    def _wholes(self) -> list[tuple[Tensor, Tensor, Tensor, Tensor]]:
        steps, wholes = {"features": self._unit} | {name: one.exp() for name, one in self.steps.items()}, []
        for index, layer in enumerate(self.architecture.layers):
            (weight, bias), own = self.model.parameters_of(index), steps.get(layer.name, torch.tensor([LAST_STEP]))
            weight = weight * steps[layer.source] / own[:, None, None, None]
            scale = _least_scale(weight)
            weight = _rounded(weight * (ONE / scale)[:, None, None, None])
            offset = ONE / 2 * layer.rectify - 64 * (layer.source == "features") * scale * weight.sum((1, 2, 3))
            bias = _rounded(ONE * bias / own + functional.pad(offset[None], (0, 0, 0, len(bias) - 1)))
            wholes.append((weight, bias, scale, _rounded(ONE * steps[layer.skip] / own) if layer.skip else 0 * scale))
        return wholes

    def forward(self, conditions: Tensor, features: Tensor) -> Tensor:
        conditions, tensors = functional.pad(conditions.float(), (1, 0), value=1), {"features": features.float()}
        for layer, (weight, bias, scale, carry) in zip(self.architecture.layers, self._wholes(), strict=True):
            out = convolved(layer, tensors[layer.source], weight * (scale / ONE)[:, None, None, None])
            out += (conditions @ bias / ONE - 0.5 * layer.rectify)[:, None, None]
            if layer.skip:
                out = torch.addcmul(out, middle(tensors[layer.skip], out.shape[1]), carry / ONE)
            if layer.rectify:
                tensors[layer.name] = out = functional.hardtanh(out, 0, TOP)
                out.data.round_()
        return LAST_STEP * out

    def save(self, folder: Path) -> None:
        arrays = {
            f"{layer.name}.{part}": values.detach().numpy().round().astype(np.int8 if part == "weight" else np.int32)
            for layer, whole in zip(self.architecture.layers, self._wholes(), strict=True)
            for part, values in zip(Whole._fields, whole, strict=True)
        }
        for weight, bias, scale, carry in self._wholes():
            if (TOP * (weight.abs().sum((1, 2, 3)) * scale + carry) + bias.abs().sum(0)).max() >= 2**31:
                raise OverflowError(f"the {self.architecture.name}'s weights are too large for sums of 32 bits")
        np.savez(folder / f"{self.architecture.name}.npz", **arrays)
