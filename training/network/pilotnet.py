"""Define PilotNet, with the outputs that the head and the novelty score need."""

import numpy as np
import torch
from torch import Tensor, nn

from icnlm_ros.common.units import Array
from icnlm_ros.settings import SIDES
from icnlm_ros.training.network.contrast import LocalContrast, pooling
from icnlm_ros.training.recipes import INTERCEPT, Recipe

_KERNELS_AND_STRIDES = ((5, 2), (5, 2), (5, 2), (3, 1), (3, 1))
_SCENE_DEPTH = 2  # later layers overlook many faults, having learned to see only the road
_SCENE_BANDS = 3
_ERROR_WIDTH = 32


class PilotNet(nn.Module):
    """The network takes RGB images (n, 3, height, width) with values from 0 to 255.

    It is also told which side of the road to keep to, so that a mirror image stays a valid lesson.
    """

    def __init__(self, recipe: Recipe, outputs: int = 1) -> None:
        super().__init__()
        self.contrast = (
            LocalContrast(recipe.height, recipe.width, bool(recipe.geometry or recipe.view))
            if recipe.local_contrast
            else None
        )
        self.intercept, self.both_ways = recipe.intercept, recipe.both_ways
        self.side = SIDES[recipe.side]
        blocks = []
        channels, height, width = 1 if recipe.local_contrast else 3, recipe.height, recipe.width
        for index, filters in enumerate(recipe.filters_by_layer):
            kernel, stride = _KERNELS_AND_STRIDES[index]
            convolution = nn.Conv2d(
                channels, filters, kernel, stride, bias=not recipe.norm_before_relu
            )
            if recipe.norm_before_relu:
                blocks.append(nn.Sequential(convolution, nn.BatchNorm2d(filters), nn.ReLU(True)))
            else:
                norm = [nn.BatchNorm2d(filters)] if index < 4 else []
                blocks.append(nn.Sequential(convolution, nn.ReLU(True), *norm))
            channels = filters
            height, width = ((size - kernel) // stride + 1 for size in (height, width))
            if index + 1 == _SCENE_DEPTH:
                self.register_buffer("bands", pooling(height, _SCENE_BANDS), persistent=False)
        # The lengths of the two parts of the `scene` output.
        self.scene_groups = (_SCENE_BANDS * recipe.filters_by_layer[_SCENE_DEPTH - 1], channels)
        self.early = nn.Sequential(*blocks[:_SCENE_DEPTH])
        self.late = nn.Sequential(*blocks[_SCENE_DEPTH:])
        self.side_weights = nn.Parameter(torch.zeros(2, channels, height, width))
        sizes = [channels * height * width, *(size for _, size in recipe.dense)]
        layers = [
            nn.Sequential(nn.Dropout(dropout), nn.Linear(inputs, size), nn.ReLU())
            for inputs, (dropout, size) in zip(sizes, recipe.dense, strict=False)
        ]
        self.hidden = nn.Sequential(nn.Flatten(), *layers[:-1])
        self.features = layers[-1]
        if recipe.feature_leak:
            self.features[-1] = nn.LeakyReLU(recipe.feature_leak)
        self.output = nn.Linear(sizes[-1], outputs)
        self.log_error = nn.Sequential(
            nn.Linear(sizes[0] + sizes[-2], _ERROR_WIDTH), nn.ReLU(), nn.Linear(_ERROR_WIDTH, 1)
        )

    def convolve(self, images: Tensor, bfloat16: bool = False) -> tuple[Tensor, Tensor]:
        """Return the early and the last feature maps."""
        return self.convolve_normalised(self.normalise(images), bfloat16)

    def normalise(self, images: Tensor) -> Tensor:
        """Return the input of the first convolution. This step commutes with mirroring."""
        return images / 255.0 if self.contrast is None else self.contrast(images)

    def convolve_normalised(self, images: Tensor, bfloat16: bool = False) -> tuple[Tensor, Tensor]:
        if not self.training:
            early = self.early(images)
            return early, self.late(early)
        with torch.autocast(images.device.type, torch.bfloat16, enabled=bfloat16):
            early = self.early(images.contiguous(memory_format=torch.channels_last))
            return early, self.late(early).float()

    def for_sides(self, maps: Tensor, sides: Tensor) -> Tensor:
        """Return maps (1 + side x gain) + side x shift, with a gain and a shift for each value."""
        gain, shift = self.side_weights[:, None] * sides[:, None, None, None]
        return maps * (1 + gain) + shift

    def both_sides(self, count: int) -> Tensor:
        """Return the sides of so many frames, followed by those of their mirror images."""
        return self.side_weights.new_tensor([self.side] * count + [-self.side] * count)

    def forward(
        self, images: Tensor, sides: Tensor, bfloat16: bool = False
    ) -> tuple[Tensor, Tensor]:
        """Return the prediction and its log expected error, which trains no shared weight."""
        maps = self.for_sides(self.convolve(images, bfloat16)[1], sides)
        hidden = self.hidden(maps)
        return self.output(self.features(hidden)), self.estimate_error(maps, hidden)

    def output_weights(self) -> Array:
        """Return the weights from the deployed features and intercept, a column for each output."""
        weight, bias = (each.detach().cpu().numpy() for each in self.output.parameters())
        return np.vstack([weight.T, bias / INTERCEPT]).astype(np.float64)

    def answer_weights(self) -> Array:
        """Return the weights of the present angle. The other outputs are the forecast's."""
        return self.output_weights()[:, 0]

    def drop_forecast(self) -> None:
        first = {name: value[:1] for name, value in self.output.state_dict().items()}
        self.output = nn.Linear(self.output.in_features, 1)
        self.output.load_state_dict(first)

    def estimate_error(self, maps: Tensor, hidden: Tensor) -> Tensor:
        """Predict the log error from the scene (feature maps) and the steering (hidden layer)."""
        return self.log_error(torch.cat([maps.flatten(1), hidden], dim=1).detach())


class Deployed(nn.Module):
    """Wrap a network for export, so that it gives the model folder's NETWORK_OUTPUTS.

    With ``both_ways``, it also gives the mirror image's features and log error. With
    ``offset_weights`` (see offset.py), it has a fourth output. With ``with_maps``, each side's
    features begin with the last feature maps, which a calibration regresses on.
    """

    def __init__(
        self, network: PilotNet, offset_weights: Array | None = None, with_maps: bool = False
    ) -> None:
        super().__init__()
        self.network, self.offset_weights, self.with_maps = network, None, with_maps
        if offset_weights is not None:
            self.offset_weights = network.output.weight.new_tensor(offset_weights)
        self.eval()

    def forward(self, images: Tensor) -> tuple[Tensor, ...]:
        network = self.network
        normalised = network.normalise(images)
        if network.both_ways:
            normalised = torch.cat([normalised, normalised.flip(3)])
        early, late = network.convolve_normalised(normalised)
        maps = network.for_sides(late, network.both_sides(len(images))) if network.side else late
        hidden = network.hidden(maps)
        features, log_error = network.features(hidden), network.estimate_error(maps, hidden)
        if network.intercept:
            first = [late.flatten(1)] if self.with_maps else []
            features = torch.cat([*first, features, 0.0 * log_error + INTERCEPT], dim=1)
        bands = early.mean(dim=3) @ network.get_buffer("bands")
        scene = torch.cat([bands.flatten(1), late.mean(dim=(2, 3))], dim=1)
        if network.both_ways:
            features = torch.cat(features.chunk(2), dim=1)
            log_error = torch.cat(log_error.chunk(2), dim=1)
            scene = scene.chunk(2)[0]
        # The square root evens out the spread of weak and strong filters; 0.01 bounds its slope.
        outputs = features, (scene.abs() + 0.01).sqrt(), log_error
        if self.offset_weights is None:
            return outputs
        return *outputs, mirror_difference(late) @ self.offset_weights


def mirror_difference(maps: Tensor) -> Tensor:
    """Subtract the mirror images' feature maps, in the batch's second half, from the frames'."""
    direct, mirrored = maps.flatten(1).chunk(2)
    return direct - mirrored
