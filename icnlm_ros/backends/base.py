"""The interface that every backend implements."""

from typing import Protocol

import numpy as np

from icnlm_ros.common.units import Array


class Backend(Protocol):
    """A loaded network. Every failure raises an IcnlmError."""

    name: str

    def run(self, image: Array) -> dict[str, Array]:
        """Run the network on one preprocessed image. Each output has the shape (1, n)."""

    def close(self) -> None:
        """Free the backend's resources."""


def network_input(image: Array) -> Array:
    """Convert an RGB image (height, width, 3) to the graph's float32 (1, 3, height, width)."""
    return np.ascontiguousarray(image.transpose(2, 0, 1)[None], np.float32)
