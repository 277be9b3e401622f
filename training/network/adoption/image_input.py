"""The layout of a foreign graph's image input, and how pixels are scaled for it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import onnx
from onnx import TensorProto, helper

from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.settings import AdoptSettings

MAX_INPUT_PIXELS = 2**20
_MOST_STACKED = 30  # channels
_INPUT_TYPES = (TensorProto.FLOAT, TensorProto.FLOAT16, TensorProto.DOUBLE, TensorProto.UINT8)


class ImageInput(NamedTuple):
    name: str
    element_type: int
    channels_last: bool
    channels: int
    height: int
    width: int
    batch: int  # as declared; 0 if it is dynamic

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """The input's shape for a batch of one."""
        size = (self.height, self.width)
        return (1, *size, self.channels) if self.channels_last else (1, self.channels, *size)

    @property
    def dtype(self) -> np.dtype[np.generic]:
        return helper.tensor_dtype_to_np_dtype(self.element_type)

    def describe(self) -> str:
        layout = "NHWC" if self.channels_last else "NCHW"
        return f"{self.width}x{self.height}, {layout}, {self.dtype}"


@dataclass(frozen=True, eq=False)
class InputScaling:
    """The network takes (pixel - mean) / std in this colour space."""

    colour: str
    mean: Array
    std: Array
    whole_numbers: bool  # pixels are rounded, since the network was exported for uint8

    @classmethod
    def of(cls, settings: AdoptSettings, image: ImageInput) -> "InputScaling":
        colour = settings.input_colour or ("gray" if image.channels == 1 else "rgb")
        if image.channels == 1 and colour != "gray":
            raise IcnlmError(f"takes one channel, so --input-colour must be gray, not {colour}")
        mean, std = settings.input_mean or (0.0,), settings.input_std or (1.0,)
        if not {len(mean), len(std)} <= {1, image.channels}:
            raise IcnlmError(
                f"takes {image.channels} channels; give --input-mean and --input-std one value, "
                "or one for each"
            )
        whole = image.element_type == TensorProto.UINT8
        if whole and (set(mean), set(std)) != ({0}, {1}):
            raise IcnlmError("takes uint8 pixels; leave out --input-mean and --input-std")
        return cls(colour, np.resize(mean, image.channels), np.resize(std, image.channels), whole)

    def noise(self, image: ImageInput, frames: int) -> Array:
        """Return a batch of random images, each with its own brightness, scaled for the network."""
        random = np.random.default_rng(0)
        size = (image.height, image.width, image.channels)
        batch = np.empty((frames, *size), image.dtype)
        for frame in batch:
            pixels = random.uniform(0, 127) + random.uniform(0, 128, size)
            frame[:] = (pixels - self.mean) / self.std
        return batch if image.channels_last else batch.transpose(0, 3, 1, 2)


def find_input(graph: onnx.GraphProto) -> ImageInput:
    """Find and check the graph's only input. Weights that are listed as inputs do not count."""
    weights = {weight.name for weight in graph.initializer}
    inputs = [each for each in graph.input if each.name not in weights]
    if len(inputs) != 1:
        others = sorted(inputs, key=lambda each: -len(each.type.tensor_type.shape.dim))[1:]
        raise IcnlmError(
            f"has {len(inputs)} inputs ({', '.join(each.name for each in inputs)}), and the model "
            "gives it only the image; state the values that the others have while it keeps a "
            f"lane, as --fixed-input {' '.join(f'{each.name}=0' for each in others)}"
        )
    name, tensor = inputs[0].name, inputs[0].type.tensor_type
    sizes = [max(axis.dim_value, 0) for axis in tensor.shape.dim]
    shown = f"its input {name} has the shape ({', '.join(str(size or '?') for size in sizes)})"
    stacked = len(sizes) == 4 and 3 < min(sizes[1], sizes[3]) <= _MOST_STACKED
    if len(sizes) == 5 or (stacked and not {sizes[1], sizes[3]} & {1, 3}):
        raise IcnlmError(
            f"{shown}, which looks like several frames at once, and the model gives it one; export "
            "it behind a layer that repeats one frame, if it steers as well without the motion"
        )
    if len(sizes) != 4 or not {sizes[1], sizes[3]} & {1, 3}:
        raise IcnlmError(f"{shown}; it must be one image of 1 or 3 channels, as NCHW or NHWC")
    if not all(sizes[1:]):
        raise IcnlmError(f"{shown}; export it with a fixed height and width")
    if tensor.elem_type not in _INPUT_TYPES:
        kind = TensorProto.DataType.Name(tensor.elem_type).lower()
        raise IcnlmError(f"its input {name} is {kind}; export it to take floats or uint8")
    last = sizes[1] not in (1, 3)
    channels, height, width = (sizes[3], *sizes[1:3]) if last else sizes[1:]
    if height * width > MAX_INPUT_PIXELS:
        raise IcnlmError(
            f"{shown}, over the limit of {MAX_INPUT_PIXELS:,} pixels; export it without its own "
            "resize, and use --crop"
        )
    return ImageInput(name, tensor.elem_type, last, channels, height, width, sizes[0])
