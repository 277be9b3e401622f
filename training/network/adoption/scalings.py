"""The usual colour orders and scalings of a network's input, for a user who has stated none."""

import itertools
from collections.abc import Iterator

import numpy as np
from onnx import TensorProto

from icnlm_ros.settings import AdoptSettings
from icnlm_ros.training.network.adoption.inputs import ImageInput

_COLOURS = ("rgb", "bgr", "yuv")
_SCALINGS = (((0.0,), (1.0,)), ((0.0,), (255.0,)), ((127.5,), (127.5,)), ((127.5,), (255.0,)))
_IMAGENET = {  # as torchvision and as Caffe have it
    "rgb": ((123.675, 116.28, 103.53), (58.395, 57.12, 57.375)),
    "bgr": ((103.939, 116.779, 123.68), (1.0,)),
}


def usual_inputs(image: ImageInput, settings: AdoptSettings) -> Iterator[ImageInput]:
    """Yield each usual input that agrees with what the user has stated, the default first."""
    is_open = image.channels == 3 and not settings.input_colour
    is_fixed = settings.input_mean or settings.input_std or image.element_type == TensorProto.UINT8
    for colour in _COLOURS if is_open else [image.colour]:
        if is_fixed:
            yield image._replace(colour=colour)
            continue
        for scaling in itertools.chain(_SCALINGS, filter(None, [_IMAGENET.get(colour)])):
            mean, std = (np.resize(each, image.channels) for each in scaling)
            yield image._replace(colour=colour, mean=mean, std=std)


def as_options(image: ImageInput) -> str:
    """Return the options that state this input."""
    mean, std = (
        " ".join(f"{value:g}" for value in (each if np.ptp(each) else each[:1]))
        for each in (image.mean, image.std)
    )
    return f"--input-colour {image.colour} --input-mean {mean} --input-std {std}"
