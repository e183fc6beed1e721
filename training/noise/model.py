"""The noise steps in PyTorch, for one picture whose references are given. `backends/numpy/noise` explains each."""

import itertools
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from at2ff_stream.backends import noise_steps
from at2ff_stream.backends.noise_steps import BANDS, DETAIL_SHARE, MEAN_SHARE, MIDDLE_BAND, MISMATCH, SIDE
from at2ff_stream.backends.numpy.noise import blocks, meter, smooth
from at2ff_stream.backends.numpy.noise.blend import LEAST_SHARE, SHADINGS
from at2ff_stream.filter.noise.recipes import METER, Recipe
from training.chance import Array
from training.noise.recording import CROP, Example, distances_of

_DCT = torch.tensor(np.kron(blocks.DCT, blocks.DCT))  # of a block's 64 samples
_SHADINGS = torch.tensor(SHADINGS).flatten(1)
_IN_BAND = torch.tensor(blocks.BAND_OF.reshape(-1, 1) == np.arange(BANDS)).float()
_OUTPUT_GAIN = 2  # and the inputs are scaled down, so that weights of about unit size serve. Both are folded in at last


class Network(nn.Module):
    """Has weights for luma, and others for chroma."""

    def __init__(self, layers: tuple[int, ...], input_gain: float = 0.5, has_window: bool = False) -> None:
        super().__init__()
        shapes = list(itertools.pairwise(layers))
        matrices = [torch.randn(2, inputs, outputs) / inputs**0.5 for inputs, outputs in shapes]
        matrices[-1] *= 0.05
        self.matrices = nn.ParameterList(matrices)
        self.biases = nn.ParameterList(torch.zeros(2, 1, outputs) for _, outputs in shapes)
        self.window: Tensor = nn.Parameter(torch.full((2, 1, SIDE * SIDE), 0.5)) if has_window else None
        self._input_gain = input_gain

    def forward(self, inputs: Tensor, is_chroma: Tensor) -> Tensor:
        """Takes examples x blocks x features."""
        values = self._input_gain * inputs
        for depth, (matrix, bias) in enumerate(zip(self.matrices, self.biases, strict=True)):
            values = torch.baddbmm(bias[is_chroma], values.relu() if depth else values, matrix[is_chroma])
        return _OUTPUT_GAIN * values

    def packed(self) -> Array:
        layers = [
            torch.cat([matrix, bias], 1).detach() for matrix, bias in zip(self.matrices, self.biases, strict=True)
        ]
        layers[0][:, :-1] *= self._input_gain
        layers[-1] *= _OUTPUT_GAIN
        parts = layers if self.window is None else [*layers, self.window.detach()]
        return np.asarray(torch.cat([part.flatten(1) for part in parts], 1))


class Noise(NamedTuple):
    """What the meter says of each example."""

    log_variances: Tensor  # of the middle band, for each block
    bands: Tensor
    hints: Tensor
    log_total: Tensor  # the variance of a sample
    is_chroma: Tensor

    def features(self, maps: Tensor) -> list[Tensor]:
        return [self.hints.expand(-1, maps.shape[1], -1), maps[..., :MISMATCH].log2(), maps[..., MISMATCH:]]


def _as_blocks(pictures: Tensor) -> Tensor:
    count = pictures.shape[1] // SIDE
    return pictures.reshape(-1, count, SIDE, count, SIDE).transpose(2, 3).reshape(len(pictures), count**2, -1)


def _as_pictures(squares: Tensor) -> Tensor:
    count = round(squares.shape[1] ** 0.5)
    return squares.reshape(-1, count, count, SIDE, SIDE).transpose(2, 3).reshape(len(squares), SIDE * count, -1)


def _inside(pictures: Tensor, margin: int = SIDE, x: int = 0, y: int = 0) -> Tensor:
    end = pictures.shape[1] - margin
    return pictures[:, margin + y : end + y, margin + x : end + x]


def _excess_feature(excess: Tensor) -> Tensor:
    return (excess + 0.03).clamp(max=1024).log2()


def _factor_of(output: Tensor) -> Tensor:
    return output.clamp(-6, 12).exp2()


def _limited(values: Tensor, limit: Tensor) -> Tensor:
    return functional.hardtanh(values / limit) * limit


def _look_up(noise: Noise, maps: Tensor, count: int, offset: int, scale: int) -> tuple[Tensor, Tensor]:
    """The maps of a grid of count x count blocks, and the precision of the noise that is left in them."""
    middles = (SIDE * torch.arange(count) + offset - SIDE // 2) * scale + SIDE
    upper, lower = (((middles - before) // SIDE).clamp(0, CROP - 1) for before in (1, 0))
    known = torch.cat([maps, noise.log_variances], 2)
    first, second = (known[:, (CROP * places[:, None] + places).flatten()] for places in (upper, lower))
    known = (first + second) / 2
    share = known[..., MEAN_SHARE if scale > 2 else DETAIL_SHARE, None]
    return known[..., :-1], scale**2 * (-known[..., -1:]).exp2() / share


def _coarsened(pictures: Tensor, factor: int) -> Tensor:
    """With a margin, and padded to whole blocks."""
    small = functional.avg_pool2d(pictures, factor)
    side = small.shape[1]
    places = torch.arange(-SIDE, side + SIDE + -side % SIDE)
    mirrored = (side - 1 - (side - 1 - places.abs()).abs()).abs()
    return small.index_select(1, mirrored).index_select(2, mirrored)


def _enlarged(pictures: Tensor, factor: int, side: int) -> Tensor:
    """Takes pictures with a margin, and gives them without."""
    large = functional.interpolate(_inside(pictures, SIDE - 1)[:, None], scale_factor=factor, mode="bilinear")
    return large[:, 0, factor : factor + side, factor : factor + side]


class Model(nn.Module):
    def __init__(self, recipes: list[Recipe]) -> None:
        super().__init__()
        self.networks = {METER: Network(noise_steps.METER_LAYERS, input_gain=0.25)}
        for recipe in recipes:
            for distance in distances_of(recipe):
                self.networks[recipe.blend_network(distance)] = Network(noise_steps.BLEND_LAYERS)
            for scale in 1, 2, 8:
                for offset in recipe.fine_grids if scale == 1 else recipe.coarse_grids:
                    self.networks[recipe.shrink_network(scale, offset)] = Network(
                        noise_steps.SHRINK_LAYERS, has_window=True
                    )
            self.networks[recipe.edge_network] = Network(noise_steps.EDGE_LAYERS)
        self.registered = nn.ModuleList(self.networks.values())

    def weights(self) -> dict[str, Array]:
        return {name: network.packed() for name, network in self.networks.items()}

    def forward(self, batch: Example, recipe: Recipe) -> tuple[Tensor, Tensor, Tensor]:
        """The average over time and the result, both without their margin; and the noise's variance in octaves."""
        noise = self._measure(batch)
        noisy = _as_blocks(batch.noisy)
        change, maps = torch.zeros_like(noisy), torch.tensor([1.0, 1.0, 0.0]).expand(*noisy.shape[:2], 3)
        for which, distance in enumerate(distances_of(recipe)):
            change, maps = self._blend(recipe.blend_network(distance), batch, which, change, maps, noise)
        average = _as_pictures(noisy + change)

        result = self._smooth_along_edges(recipe, self._shrink(recipe, average, maps, noise, 1), maps, noise)
        if recipe.coarse_grids:
            side = result.shape[1]
            half = _coarsened(result, 2)
            smooth_half = self._shrink(recipe, half, maps, noise, 2)
            eighth = _coarsened(_inside(smooth_half), 4)
            eighths_change = _enlarged(self._shrink(recipe, eighth, maps, noise, 8) - eighth, 4, side // 2)
            result = result + _enlarged(
                smooth_half - half + functional.pad(eighths_change, (SIDE,) * 4, "replicate"), 2, side
            )
        return _inside(average), result, noise.log_total

    def _measure(self, batch: Example) -> Noise:
        outputs = self.networks[METER](batch.meter_inputs, batch.is_chroma)
        at_knots, shares = outputs.clamp(-14, 9) + batch.meter_bases[..., None], batch.meter_shares[:, None]
        means = shares @ at_knots
        nearness = (1 - (batch.knot_places.flatten(1)[..., None] - torch.arange(meter.KNOTS)).abs()).relu()
        return Noise(
            log_variances=nearness @ at_knots[..., MIDDLE_BAND, None],
            bands=(means[..., MIDDLE_BAND, None] - means[..., :BANDS]).exp2(),
            hints=shares @ outputs[..., BANDS : meter.TOTAL_OUTPUT].clamp(-4, 4),
            log_total=means[:, 0, meter.TOTAL_OUTPUT],
            is_chroma=batch.is_chroma,
        )

    def _blend(
        self, name: str, batch: Example, which: int, change: Tensor, maps: Tensor, noise: Noise
    ) -> tuple[Tensor, Tensor]:
        """`change` is that of the noisy blocks so far."""
        theirs = batch.reference_maps[:, which].flatten(2).transpose(1, 2)
        difference = batch.differences[:, which] - change
        coefficients = difference @ _SHADINGS.T
        detail = difference - coefficients @ _SHADINGS
        squares = detail * detail
        shares, their_shares = maps[..., :MISMATCH], theirs[..., :MISMATCH]
        precisions = (-noise.log_variances).exp2() / (shares + their_shares)
        shading_energy = coefficients.square().sum(2, keepdim=True)
        variance = (squares.sum(2, keepdim=True) + coefficients[..., 1:].square().sum(2, keepdim=True)) / SIDE**2
        energies = torch.cat([shading_energy / 2 * noise.bands[..., :1], 2 * variance], 2)
        excesses = energies * precisions

        speeds = batch.speeds[:, which].flatten(1)[..., None]
        features = [
            *noise.features(maps),
            _excess_feature(excesses),
            their_shares.log2(),
            theirs[..., MISMATCH:],
            (speeds + 0.125).log2(),
        ]
        factors = _factor_of(self.networks[name](torch.cat(features, 2), noise.is_chroma))
        has_reference = batch.has_reference[:, which, None, None]
        gains = has_reference * shares / (shares + factors[..., :2] * (their_shares + 0.1 * shares * excesses))
        shading_gain, detail_gain = gains.split(1, 2)
        doubt = 0.02 * factors[..., 2:] * precisions[..., DETAIL_SHARE:]
        move = torch.addcmul((shading_gain * coefficients) @ _SHADINGS, detail_gain, detail)
        change = change + move / (1 + doubt * squares)

        mismatch = _excess_feature(excesses[..., DETAIL_SHARE:]).clamp(-4, 4)
        mismatch = mismatch + 0.75 * detail_gain * (theirs[..., MISMATCH:] - mismatch)
        shares = ((1 - gains) ** 2 * shares + gains**2 * their_shares).clamp(min=LEAST_SHARE)
        return change, torch.cat([shares, torch.where(has_reference > 0, mismatch, maps[..., MISMATCH:])], 2)

    def _shrink(self, recipe: Recipe, pictures: Tensor, maps: Tensor, noise: Noise, scale: int) -> Tensor:
        for offset in recipe.fine_grids if scale == 1 else recipe.coarse_grids:
            network, rest = self.networks[recipe.shrink_network(scale, offset)], -offset % SIDE
            grid = pictures[:, offset : pictures.shape[1] - rest, offset : pictures.shape[1] - rest]
            own_maps, precision = _look_up(noise, maps, grid.shape[1] // SIDE, offset, scale)
            precisions = precision * noise.bands[..., smooth.FULL_SIZE_BANDS[scale]]
            spectra = _as_blocks(grid) @ _DCT.T
            excesses = ((spectra * spectra) @ (_IN_BAND / _IN_BAND.sum(0)) * precisions)[..., 1:]

            outputs = network(torch.cat([*noise.features(own_maps), _excess_feature(excesses)], 2), noise.is_chroma)
            shares_of_noise = 1 / (1 + 0.25 * _factor_of(outputs[..., 1:]) * excesses)
            limit = 2 * outputs[..., :1].clamp(-4, 4).exp2() * precisions[..., MIDDLE_BAND, None].rsqrt()
            removed = (spectra * ((shares_of_noise / limit) @ _IN_BAND.T[1:])) @ _DCT
            removed = functional.hardtanh(removed) * limit * network.window[noise.is_chroma]
            pictures = pictures - functional.pad(_as_pictures(removed), (offset, rest) * 2)
        return pictures

    def _smooth_along_edges(self, recipe: Recipe, pictures: Tensor, maps: Tensor, noise: Noise) -> Tensor:
        """Gives the pictures without their margin."""
        own = _inside(pictures)
        bends = [
            _as_blocks(_inside(pictures, SIDE, x, y) + _inside(pictures, SIDE, -x, -y) - 2 * own)
            for x, y in smooth.DIRECTIONS
        ]
        own_maps, precision = _look_up(noise, maps, CROP - 2, SIDE, 1)
        energies = torch.stack([(bend * bend).sum(2) for bend in bends], 2)
        features = torch.cat([*noise.features(own_maps), _excess_feature(energies * precision / 16)], 2)
        outputs = self.networks[recipe.edge_network](features, noise.is_chroma)
        pulls = 0.4 / (1 + 2 * _factor_of(outputs[..., :-1])) - 0.05
        limit = outputs[..., -1:].clamp(-6, 4).exp2() * precision.rsqrt()
        return own + _as_pictures(
            sum(pull * _limited(bend, limit) for pull, bend in zip(pulls.split(1, 2), bends, strict=True))
        )
