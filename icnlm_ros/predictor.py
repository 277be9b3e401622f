"""The public way to run a model from Python."""

import math
import os
from collections.abc import Sequence
from typing import Any

from icnlm_ros.camera.region import WHOLE
from icnlm_ros.common.units import NANOSECONDS
from icnlm_ros.errors import IcnlmError
from icnlm_ros.pipeline import DEFAULT_LEVELS, Pipeline
from icnlm_ros.prediction import Prediction


class Predictor:
    """A model folder, loaded on a backend that has reproduced the model's probes.

    Use it from one thread at a time, in a ``with`` block or with ``close``.

    Args:
        model: The model folder.
        backend: ``auto``, ``tensorrt`` or ``onnxruntime``.
        precision: ``fp32`` or ``fp16``; only TensorRT has the choice.
        levels: The levels of the intervals.
        steering_ratio: Overrides the model's.
        frozen_repeats: The camera counts as frozen after so many exact repeats; 0 means never.
            The default is the node's, but a single image then keeps its distribution, and is only
            marked as ``repeated``.
        roi: The part of each image to use: top, bottom, left and right, as shares.
    """

    def __init__(
        self,
        model: str | os.PathLike[str],
        *,
        backend: str = "auto",
        precision: str = "fp32",
        levels: Sequence[float] = DEFAULT_LEVELS,
        steering_ratio: float | None = None,
        frozen_repeats: int | None = None,
        roi: Sequence[float] = WHOLE,
    ) -> None:
        self._pipeline = Pipeline(
            model,
            backend=backend,
            precision=precision,
            levels=levels,
            steering_ratio=steering_ratio,
            frozen_repeats=frozen_repeats,
            roi=roi,
        )

    @property
    def model_id(self) -> str:
        """The model's identity, as in each prediction."""
        return self._pipeline.model.model_id

    @property
    def backend(self) -> str:
        """The backend that runs the network: ``tensorrt`` or ``onnxruntime``."""
        return self._pipeline.backend.name

    @property
    def backend_reason(self) -> str:
        """The reason for which that backend was chosen."""
        return self._pipeline.backend_reason

    def predict(self, image: Any, stamp: float | None = None) -> Prediction:
        """Predict the distribution for one image. A bad image gives a status, not an exception.

        ``image`` is an RGB ``uint8`` array, the path of a JPEG, PNG or TIFF file, or a
        ``sensor_msgs`` Image or CompressedImage.

        Messages with increasing stamps are one camera's sequence, exactly as in the node. An array
        or a file is a single image, unless it is given a ``stamp`` in seconds.
        """
        if stamp is None:
            return self._pipeline.predict(image)
        if not math.isfinite(stamp):
            raise IcnlmError(f"stamp must be a time in seconds, not {stamp}")
        seconds, fraction = divmod(stamp, 1)
        return self._pipeline.predict(
            image, int(seconds) * NANOSECONDS + round(fraction * NANOSECONDS)
        )

    def close(self) -> None:
        """Free the backend's memory."""
        self._pipeline.backend.close()

    def __enter__(self) -> "Predictor":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
