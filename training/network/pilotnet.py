"""PilotNet, with the outputs that the copula head and the novelty score need."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from icnlm_ros.training.recipes import Recipe

_KERNELS_AND_STRIDES = ((5, 2), (5, 2), (5, 2), (3, 1), (3, 1))
_SCENE_DEPTH = 2  # later layers overlook many faults, having learned to see only the road
_SCENE_BANDS = 3
_INTERCEPT = 16.0  # large beside the learned features, so that the ridge prior can lean on it too
_CONTRAST_CELL = 6  # [px]


def _pooling(size: int, cells: int) -> Tensor:
    """The matrix (size, cells) that averages a line of pixels into cells."""
    return functional.adaptive_avg_pool1d(torch.eye(size), cells)


class LocalContrast(nn.Module):
    """Log brightness less its local mean, at unit variance: shadows and exposure drop out.

    The local mean is a product with fixed matrices, which every backend runs fast and alike.
    """

    pool_rows: Tensor
    spread_rows: Tensor
    pool_columns: Tensor
    spread_columns: Tensor

    def __init__(self, height: int, width: int) -> None:
        super().__init__()
        for name, rows, columns in zip(
            ("pool", "spread"), self._pair(height), self._pair(width), strict=True
        ):
            self.register_buffer(f"{name}_rows", rows.T.contiguous(), persistent=False)
            self.register_buffer(f"{name}_columns", columns, persistent=False)

    @staticmethod
    def _pair(size: int) -> tuple[Tensor, Tensor]:
        cells = round(size / _CONTRAST_CELL)
        spread = functional.interpolate(torch.eye(cells)[None], size, mode="linear")[0]
        return _pooling(size, cells), spread

    def forward(self, images: Tensor) -> Tensor:
        levels = torch.log(images + 8.0)
        cells = self.pool_rows @ (levels @ self.pool_columns)
        contrast = levels - (self.spread_rows @ cells) @ self.spread_columns
        power = (contrast * contrast).flatten(1).mean(dim=1).reshape(-1, 1, 1, 1)
        return contrast * (1.0 / (power.sqrt() + 0.01))


class PilotNet(nn.Module):
    """Takes RGB images (n, 3, height, width) with values from 0 to 255."""

    def __init__(self, recipe: Recipe, outputs: int = 1) -> None:
        super().__init__()
        self.contrast = (
            LocalContrast(recipe.height, recipe.width) if recipe.local_contrast else None
        )
        self.intercept = recipe.intercept
        blocks = []
        channels, height, width = 3, recipe.height, recipe.width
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
                self.register_buffer("bands", _pooling(height, _SCENE_BANDS), persistent=False)
        # The lengths of the two parts of the `scene` output.
        self.scene_groups = (_SCENE_BANDS * recipe.filters_by_layer[_SCENE_DEPTH - 1], channels)
        self.early = nn.Sequential(*blocks[:_SCENE_DEPTH])
        self.late = nn.Sequential(*blocks[_SCENE_DEPTH:])
        sizes = [channels * height * width, *(size for _, size in recipe.dense)]
        layers = [
            nn.Sequential(nn.Dropout(dropout), nn.Linear(inputs, size), nn.ReLU())
            for inputs, (dropout, size) in zip(sizes, recipe.dense, strict=False)
        ]
        self.hidden = nn.Sequential(nn.Flatten(), *layers[:-1])
        self.features = layers[-1]
        self.output = nn.Linear(sizes[-1], outputs)
        self.log_error = nn.Linear(sizes[-2], 1)

    def convolve(self, images: Tensor, bfloat16: bool = False) -> tuple[Tensor, Tensor]:
        """The early and the last feature maps."""
        images = images / 255.0 if self.contrast is None else self.contrast(images)
        if not self.training:
            early = self.early(images)
            return early, self.late(early)
        with torch.autocast(images.device.type, torch.bfloat16, enabled=bfloat16):
            early = self.early(images.contiguous(memory_format=torch.channels_last))
            return early, self.late(early).float()

    def forward(self, images: Tensor, bfloat16: bool = False) -> tuple[Tensor, Tensor]:
        """The prediction, and the log of the error to expect, which trains no shared weight."""
        hidden = self.hidden(self.convolve(images, bfloat16)[1])
        return self.output(self.features(hidden)), self.log_error(hidden.detach())


class Deployed(nn.Module):
    """The network as it is exported. Its outputs are model.NETWORK_OUTPUTS."""

    def __init__(self, network: PilotNet) -> None:
        super().__init__()
        self.network = network
        self.eval()

    def forward(self, images: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        network = self.network
        early, late = network.convolve(images)
        hidden = network.hidden(late)
        features, log_error = network.features(hidden), network.log_error(hidden)
        if network.intercept:
            features = torch.cat([features, 0.0 * log_error + _INTERCEPT], dim=1)
        bands = early.mean(dim=3) @ network.get_buffer("bands")
        scene = torch.cat([bands.flatten(1), late.mean(dim=(2, 3))], dim=1)
        # The root evens out the spread of weak and strong filters; the offset bounds its slope.
        return features, (scene.abs() + 0.01).sqrt(), log_error
