"""Normalise local contrast, which removes shadows, exposure and colour from the network's input."""

import torch
from torch import Tensor, nn
from torch.nn import functional

_CELL = 6  # [px] over which brightness and contrast are averaged
_DARK = 6.0  # [levels] added before the log, so that noise in the dark stays small
_WHOLE_IMAGE_SHARE, _MIN_CONTRAST = 0.5, 0.01  # these keep noise on plain asphalt small
_HIDDEN_SIDES = (0.0, 0.14)  # shares of the width, at the crop's top and at its bottom


def pooling(size: int, cells: int) -> Tensor:
    """Return the (size, cells) matrix that averages a line of pixels into cells."""
    return functional.adaptive_avg_pool1d(torch.eye(size), cells)


def _pool_and_spread(size: int) -> tuple[Tensor, Tensor]:
    cells = round(size / _CELL)
    spread = functional.interpolate(torch.eye(cells)[None], size, mode="linear")[0]
    return pooling(size, cells), spread


def _window(height: int, width: int) -> Tensor:
    """Return a mask that is 0 at the sides, where the recovery warp leaves smeared borders.

    A network that saw those borders could learn that a frame without one needs no correction, and
    real frames never have one. The top stays unmasked, since sharp curves leave the image there.
    """
    hidden = torch.linspace(*_HIDDEN_SIDES, height)[:, None] * width
    columns = torch.arange(width)
    return (torch.minimum(columns, width - 1 - columns) + 1 - hidden).clamp(0, 1)


class LocalContrast(nn.Module):
    """Compute d / (local mean |d| + 0.5 mean |d| + 0.01), d = log brightness - its local mean.

    A faint line in the shade then counts as much as a bright one in the sun. Brightness leaves
    out blue, so that yellow lines stand out too. Local means are products with fixed matrices,
    which all backends compute quickly and alike.
    """

    pool_rows: Tensor
    spread_rows: Tensor
    pool_columns: Tensor
    spread_columns: Tensor
    window: Tensor | None

    def __init__(self, height: int, width: int, windowed: bool) -> None:
        super().__init__()
        pairs = zip(_pool_and_spread(height), _pool_and_spread(width), strict=True)
        for name, (rows, columns) in zip(("pool", "spread"), pairs, strict=True):
            self.register_buffer(f"{name}_rows", rows.T.contiguous(), persistent=False)
            self.register_buffer(f"{name}_columns", columns, persistent=False)
        window = _window(height, width) if windowed else None
        self.register_buffer("window", window, persistent=False)

    def forward(self, images: Tensor) -> Tensor:
        """Map RGB images (n, 3, height, width) to one channel."""
        levels = torch.log(0.5 * (images[:, :1] + images[:, 1:2]) + _DARK)
        contrast = levels - self._local_mean(levels)
        if self.window is not None:
            contrast = contrast * self.window
        size = self._local_mean(contrast.abs())
        overall = size.flatten(1).mean(dim=1).reshape(-1, 1, 1, 1)
        return contrast / (size + (_WHOLE_IMAGE_SHARE * overall + _MIN_CONTRAST))

    def _local_mean(self, values: Tensor) -> Tensor:
        cells = self.pool_rows @ (values @ self.pool_columns)
        return (self.spread_rows @ cells) @ self.spread_columns
