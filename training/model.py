"""The networks in PyTorch, built from the product's own tables. A test holds them to the product's steps."""

import math
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from at2ff_stream.backends.layers import HALO, Layer
from at2ff_stream.backends.list_steps import FILLED, SAMPLES
from at2ff_stream.filter.networks.network import Architecture

_RESIDUAL_UNIT = 4.0  # levels for each unit of the restorer's output; folded into the stored weights


def features(observed: Tensor) -> Tensor:
    """As `list_steps.Features`, from `observations`."""
    seen = observed.float()
    a, b, c, d, u, v = seen[..., :SAMPLES].split(1, dim=3)
    raw = torch.cat([_offsets(seen).flatten(3), seen[..., 30:32], (b + d - a - c) / 2, (c + d - a - b) / 2], 3)
    plain = (a + b + c + d - 512) / 256, (u - 128) / 32, (v - 128) / 32, 2 * seen[..., 32:]
    return torch.cat([raw.div_(raw.abs().mul_(0.35).add_(12)), *plain], 3)


def _offsets(seen: Tensor) -> Tensor:
    return seen[..., SAMPLES:30].unflatten(3, (4, SAMPLES)) - seen[..., None, :SAMPLES]


def middle(tensor: Tensor, side: int) -> Tensor:
    start = (tensor.shape[1] - side) // 2
    return tensor[:, start : start + side, start : start + side]


def centred(features: Tensor) -> Tensor:
    """Features in bytes, as a network in floats takes them."""
    return (features.float() - 64) / 25


def filled(own: Tensor, ground: Tensor, said: Tensor) -> tuple[Tensor, Tensor]:
    """As `list_steps.FillDefects`. Returns the repaired samples, and the estimates."""
    logits, offsets = said.reshape(-1, FILLED, FILLED, SAMPLES, 2).unbind(4)
    membership, estimates = _membership(logits / 2), ground + 4 * offsets
    return own + membership / (1 + membership) * (estimates - own), estimates


def _membership(logits: Tensor, is_smooth: bool = False) -> Tensor:
    logits = logits.clamp(-20, 20)
    whole = logits if is_smooth else logits.detach().floor()
    return torch.exp(whole * math.log(2)) * (1 + logits - whole)


def convolved(layer: Layer, source: Tensor, weight: Tensor) -> Tensor:
    if layer.taps == 1:
        return functional.linear(source, weight.flatten(1))
    planar = source.permute(0, 3, 1, 2), weight.permute(0, 3, 1, 2)
    return functional.conv2d(*planar, stride=layer.stride, dilation=layer.dilation).permute(0, 2, 3, 1)


def blend(observed: Tensor, said: Tensor, is_smooth: bool = True) -> tuple[Tensor, Tensor]:
    """As `list_steps.Restore` with its gate open. Returns the repaired samples, and the gate's log odds."""
    seen = middle(observed, observed.shape[1] - 2 * HALO).float()
    logits, residual, gate, _ = said.split([24, SAMPLES, 1, 1], dim=3)
    memberships = _membership(logits, is_smooth).unflatten(3, (4, SAMPLES))
    pull = (memberships * _offsets(seen)).sum(3) / (1 + memberships.sum(3))
    return seen[..., :SAMPLES] + pull + residual, gate[..., 0]


class Model(nn.Module):
    """Tensors are patches x rows x columns x channels."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture, channels = architecture, dict(architecture.inputs)
        self.weights, self.biases = nn.ParameterList(), nn.ParameterList()
        for layer in architecture.layers:
            fan_in, channels[layer.name] = layer.taps**2 * channels[layer.source], layer.channels
            gain = 0.1 if not layer.rectify else 1 if layer.skip else math.sqrt(2)
            self.weights.append(gain / math.sqrt(fan_in) * torch.randn(layer.channels, fan_in))
            self.biases.append(torch.zeros(1 + len(architecture.conditions), layer.channels))
        self._units = torch.ones(channels["out"])
        if architecture.name == "restorer":
            self._units[:24], self._units[24:30] = 2, _RESIDUAL_UNIT
            self.biases[-1].data[0, :24] = -2  # at first it changes little
        elif architecture.name == "filler":
            self._units[:] = 4

    def parameters_of(self, index: int) -> tuple[Tensor, Tensor]:
        layer, weight, bias = self.architecture.layers[index], self.weights[index], self.biases[index]
        if layer.name == "out":
            weight, bias = weight * self._units[:, None], bias * self._units
        return weight.unflatten(1, (layer.taps, layer.taps, -1)), bias

    def forward(self, conditions: Tensor, **tensors: Tensor) -> Tensor:
        return self.tensors(conditions, **tensors)["out"]

    def tensors(self, conditions: Tensor, **tensors: Tensor) -> dict[str, Tensor]:
        conditions = functional.pad(conditions.float(), (1, 0), value=1)
        for index, layer in enumerate(self.architecture.layers):
            weight, bias = self.parameters_of(index)
            out = convolved(layer, tensors[layer.source], weight) + (conditions @ bias)[:, None, None]
            if layer.skip:
                out += middle(tensors[layer.skip], out.shape[1])
            tensors[layer.name] = out.relu_() if layer.rectify else out
        return tensors

    def save(self, folder: Path) -> None:
        arrays = {
            f"{layer.name}.{part}": values.detach().numpy().astype(np.float16)
            for index, layer in enumerate(self.architecture.layers)
            for part, values in zip(("weight", "bias"), self.parameters_of(index), strict=True)
        }
        np.savez(folder / f"{self.architecture.name}.npz", **arrays)
