"""Try out what the user has left open: the input's colours and scaling, and the bins' order."""

import itertools
import logging
import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from onnx import TensorProto

from icnlm_ros.backends.onnx_runtime import OnnxRuntimeBackend
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.settings import AdoptSettings
from icnlm_ros.training.common import notes
from icnlm_ros.training.common.workers import thread_pool
from icnlm_ros.training.data.frames.training_set import TrainingSet
from icnlm_ros.training.fitting.network_outputs import run_graph
from icnlm_ros.training.network.adoption.inputs import ImageInput
from icnlm_ros.training.network.adoption.network import ForeignNetwork
from icnlm_ros.training.network.adoption.readout import fit_scaling
from icnlm_ros.training.network.adoption.steering import bins_by_labels
from icnlm_ros.training.network.adoption.wrapper import wrap

_FRAMES = 400
_TIE = 1.03  # of the least error; a tie goes to the first trial
_MOST_CLASSES = 16  # bins whose order is checked
_COLOURS = ("rgb", "bgr", "yuv")
_SCALINGS = (((0.0,), (1.0,)), ((0.0,), (255.0,)), ((127.5,), (127.5,)), ((127.5,), (255.0,)))
_IMAGENET = {  # as torchvision and as Caffe have it
    "rgb": ((123.675, 116.28, 103.53), (58.395, 57.12, 57.375)),
    "bgr": ((103.939, 116.779, 123.68), (1.0,)),
}
_log = logging.getLogger(__name__)


def best_reading(
    given: ForeignNetwork, settings: AdoptSettings, data: TrainingSet
) -> ForeignNetwork:
    """Return the network with the input and the bins by which it follows the labels best."""
    rows = np.arange(len(data))[:: -(-len(data) // _FRAMES)]
    images, angles = data.images(rows), data.angles[rows]

    def output(network: ForeignNetwork) -> Array:
        return run_graph(OnnxRuntimeBackend(wrap(network)), images)["features"][:, 0].astype(float)

    def error(network: ForeignNetwork) -> float:
        with suppress(IcnlmError):  # a wrong scaling may overflow
            if varies(values := output(network)):
                offset, gain = fit_scaling(values, angles)
                return float(np.abs(offset + gain * values - angles).mean())
        return math.inf

    def ordered(network: ForeignNetwork) -> ForeignNetwork:
        """Give each class its mean label, if the classes are not in the order of their angles."""
        bins = given.steering.bins
        if not len(settings.steering_bins) < len(bins) <= _MOST_CLASSES:
            return network
        shares = [output(network.with_bins(each)) for each in np.eye(len(bins)).tolist()]
        return network.with_bins(bins_by_labels(np.transpose(shares), bins, angles) or bins)

    best, inputs = ordered(given), list(_usual_inputs(given.image, settings))
    if len(inputs) > 1:
        starts = [given] if best.steering == given.steering else [best, given]
        trials = [start._replace(image=each) for start in starts for each in inputs]
        with thread_pool() as pool:
            errors = np.array(list(pool.map(error, trials)))
        chosen = int(np.argmax(errors <= _TIE * errors.min()))
        _log.info(
            "of %d usual inputs it takes %s, with a mean error of %.2f%s",
            len(inputs),
            as_options(trials[chosen].image),
            errors[chosen],
            f"; {as_options(given.image)} gives {errors[0]:.2f}" * bool(chosen),
        )
        best = ordered(trials[chosen]) if chosen else best
    if best.steering != given.steering:
        angles_of_bins = " ".join(f"{each:g}" for each in best.steering.bins)
        notes.warn(
            "the network's bins are not in the order of their angles, so each gets the mean of its "
            f"labels, as with --steering-bins {angles_of_bins}"
        )
    return best


def varies(output: Array) -> bool:
    return bool(output.std() > 1e-6 * np.abs(output).max())


def _usual_inputs(image: ImageInput, settings: AdoptSettings) -> Iterator[ImageInput]:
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
