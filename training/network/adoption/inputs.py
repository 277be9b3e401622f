"""A foreign graph's inputs: the image with its layout and scaling, and those held constant."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.settings import AdoptSettings
from icnlm_ros.training.common.text import parse_number, quoted
from icnlm_ros.training.network.adoption.graph_file import MAX_TENSOR_VALUES

MAX_INPUT_PIXELS = 2**20
_MOST_STACKED = 30  # channels
_INPUT_TYPES = (TensorProto.FLOAT, TensorProto.FLOAT16, TensorProto.DOUBLE, TensorProto.UINT8)


class ImageInput(NamedTuple):
    """The input as it was exported. It takes (pixel - mean) / std in the given colour space."""

    name: str
    element_type: int
    channels_last: bool
    channels: int
    height: int
    width: int
    batch: int  # as declared; 0 if it is dynamic
    colour: str
    mean: Array
    std: Array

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

    def noise(self, frames: int) -> Array:
        """Return a batch of random images, each with its own brightness, scaled for the network."""
        random = np.random.default_rng(0)
        size = (self.height, self.width, self.channels)
        batch = np.empty((frames, *size), self.dtype)
        for frame in batch:
            pixels = random.uniform(0, 127) + random.uniform(0, 128, size)
            frame[:] = (pixels - self.mean) / self.std
        return batch if self.channels_last else batch.transpose(0, 3, 1, 2)


def fix_inputs(graph: onnx.GraphProto, given: Sequence[str]) -> None:
    """Turn inputs into weights. Each entry is NAME=VALUE, or NAME=VALUE,VALUE,... for one frame."""
    inputs = {each.name: each for each in _inputs(graph)}
    for entry in given:
        name, _, text = entry.rpartition("=")
        if name not in inputs:
            raise IcnlmError(
                f"--fixed-input {quoted(entry)} is not NAME=VALUE for one of {', '.join(inputs)}"
            )
        tensor = inputs.pop(name).type.tensor_type
        shape = [max(axis.dim_value, 1) for axis in tensor.shape.dim]
        size = np.prod(shape[1:] or shape, dtype=float)
        try:
            values = list(map(parse_number, text.split(",")))
            if len(values) not in (1, size) or np.prod(shape, dtype=float) > MAX_TENSOR_VALUES:
                raise ValueError(f"it takes {size:.0f} values, or one for all")
            dtype = helper.tensor_dtype_to_np_dtype(tensor.elem_type)
            array = np.resize(values, shape).astype(dtype)
        except (ValueError, KeyError) as error:
            raise IcnlmError(f"--fixed-input {name}: {error}") from error
        graph.initializer.append(numpy_helper.from_array(array, name))


def find_input(graph: onnx.GraphProto, settings: AdoptSettings) -> ImageInput:
    """Find the graph's only input, and check that it is an image which the settings fit."""
    inputs = _inputs(graph)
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
    scaling = _scaling(settings, channels, tensor.elem_type)
    return ImageInput(name, tensor.elem_type, last, channels, height, width, sizes[0], *scaling)


def _inputs(graph: onnx.GraphProto) -> list[onnx.ValueInfoProto]:
    """Return the inputs, without the weights that some exporters list among them."""
    weights = {weight.name for weight in graph.initializer}
    return [each for each in graph.input if each.name not in weights]


def _scaling(settings: AdoptSettings, channels: int, element_type: int) -> tuple[str, Array, Array]:
    colour = settings.input_colour or ("gray" if channels == 1 else "rgb")
    if channels == 1 and colour != "gray":
        raise IcnlmError(f"takes one channel, so --input-colour must be gray, not {colour}")
    mean, std = settings.input_mean or (0.0,), settings.input_std or (1.0,)
    if not {len(mean), len(std)} <= {1, channels}:
        raise IcnlmError(
            f"takes {channels} channels; give --input-mean and --input-std one value, "
            "or one for each"
        )
    if element_type == TensorProto.UINT8 and (set(mean), set(std)) != ({0}, {1}):
        raise IcnlmError("takes uint8 pixels; leave out --input-mean and --input-std")
    return colour, np.resize(mean, channels), np.resize(std, channels)
