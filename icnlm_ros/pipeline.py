"""The path from a frame to its steering distribution: preprocessing, network, head and margin."""

import copy
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from icnlm_ros.backends.selection import open_backend
from icnlm_ros.camera import encodings
from icnlm_ros.camera.frame import Frame
from icnlm_ros.camera.intake import FROZEN_REPEATS, FrameIntake, Sample
from icnlm_ros.camera.region import WHOLE, check_region, cut_out
from icnlm_ros.camera.shortcut import Source
from icnlm_ros.common.units import stamp_to_nanoseconds, tire_radians_per_wheel_degree
from icnlm_ros.errors import IcnlmError, one_line
from icnlm_ros.model import distribution
from icnlm_ros.model.checks import OFF_CENTRE, TURNED
from icnlm_ros.model.folder import load_model
from icnlm_ros.model.forecaster import Forecaster
from icnlm_ros.model.head import Covariates
from icnlm_ros.model.interpreter import Interpreter
from icnlm_ros.prediction import (
    NEVER_TRUSTED,
    BadFrameError,
    FrameStatus,
    Interval,
    Mode,
    Prediction,
)

DEFAULT_LEVELS = (0.5, 0.9, 0.95, 0.99)
_HIGHEST_LEVEL = 1 - 1e-12  # above it, an interval's upper tail rounds to nothing
_RATIOS = (1e-6, 1e6)  # far beyond any vehicle's; the variance overflows or vanishes further out


class Pipeline:
    """A loaded model on a verified backend. The node, the evaluation and Predictor all run it."""

    def __init__(
        self,
        model: str | os.PathLike[str],
        *,
        backend: str = "auto",
        precision: str = "fp32",
        levels: Sequence[float] = DEFAULT_LEVELS,
        steering_ratio: float | None = None,
        frozen_repeats: int | None = 0,
        roi: Sequence[float] = WHOLE,
        encoding: str = "",
    ) -> None:
        self._levels = sorted(set(map(float, levels)))
        if not all(0 < level <= _HIGHEST_LEVEL for level in self._levels):
            raise IcnlmError(f"levels must lie between 0 and {_HIGHEST_LEVEL}, not {list(levels)}")
        if steering_ratio is not None and not _RATIOS[0] <= steering_ratio <= _RATIOS[1]:
            raise IcnlmError(
                f"steering_ratio must be positive, from {_RATIOS[0]:g} to {_RATIOS[1]:g}, "
                f"not {steering_ratio}"
            )
        check_region("roi", roi)
        encodings.check_encoding(encoding)
        self._roi, self._encoding = tuple(roi), encoding
        tails = (1 - np.array(self._levels)) / 2
        self._probabilities = np.concatenate([[0.5], np.column_stack([tails, 1 - tails]).ravel()])
        folder = Path(model).expanduser()
        self.model = load_model(folder)
        self._steering_ratio = float(steering_ratio or self.model.steering_ratio)
        self._unit = tire_radians_per_wheel_degree(self._steering_ratio)
        self.limits = self.model.limits(self._steering_ratio)
        self._forecaster = Forecaster(self.model, self._unit) if self.model.forecast else None
        self._frozen_repeats = frozen_repeats
        self.restart()
        self.backend, self.backend_reason = open_backend(self.model, folder, backend, precision)

    @property
    def on_cpu(self) -> bool:
        """Whether the network runs on the CPU. A forked process cannot use a GPU backend."""
        return self.backend.name == "onnxruntime"

    def restart(self) -> None:
        """Forget the frames so far, as for another drive."""
        checks = self.model.checks.ranges
        self._intake = FrameIntake(
            self.model.preprocessing,
            FROZEN_REPEATS if self._frozen_repeats is None else self._frozen_repeats,
            watch_mount=TURNED in checks or OFF_CENTRE in checks,
            refuse_unstamped=self._frozen_repeats is not None,
        )
        self._interpret = Interpreter(self.model)
        self._last: tuple[int, Sample, Prediction] | None = None

    def another(self, frozen_repeats: int = 0) -> "Pipeline":
        """Return a pipeline that shares this one's backend, but has seen no frame yet."""
        other = copy.copy(self)
        other._frozen_repeats = frozen_repeats or self._frozen_repeats
        other.restart()
        return other

    def predict(self, image: Any, stamp: int | None = None) -> Prediction:
        """Predict the distribution for a Frame, or for anything that Predictor.predict takes.

        ``stamp`` is in nanoseconds, and takes the place of a message's own.
        """
        return self.check_health(self.steer(image, stamp))

    def check_health(self, prediction: Prediction) -> Prediction:
        """Run the health path on the frame that ``steer`` has just answered, and add its stillness.

        The checks of the camera count from the next frame on.
        """
        if prediction.status != FrameStatus.OK:
            return prediction
        still_time = self._intake.check_health()
        self._interpret.judge_camera(self._intake.image_stats)
        return replace(prediction, still_time=still_time) if still_time else prediction

    def steer(self, image: Any, stamp: int | None = None) -> Prediction:
        """Run the steering path: one warp, the network, the head and the density."""
        if stamp is None and hasattr(image, "header"):
            stamp = stamp_to_nanoseconds(image.header.stamp)
        try:
            return self.infer(self._intake.accept(self.frame(image), stamp), stamp)
        except BadFrameError as error:
            return self.refuse(error.status, str(error))
        except cv2.error as error:
            return self.refuse(FrameStatus.UNDECODABLE, one_line(error))

    def frame(self, image: Any) -> Source:
        """Return the part of the image that the model is given, or raise BadFrameError."""
        return cut_out(_as_frame(image, self._encoding), self._roi)

    def infer(self, sample: Sample, stamp: int | None = None) -> Prediction:
        """Predict the distribution for a preprocessed frame.

        A frame that comes twice with the same stamp gets the same answer, and the sequence goes on.
        """
        if stamp is None:
            return self._infer(sample, None)
        last = self._last
        if last and last[0] == stamp and np.array_equal(last[1].image, sample.image):
            return last[2]
        prediction = self._infer(sample, stamp)
        self._last = (stamp, sample, prediction) if prediction.status == FrameStatus.OK else None
        return prediction

    def _infer(self, sample: Sample, stamp: int | None) -> Prediction:
        try:
            outputs = self.backend.run(sample.image)
        except IcnlmError as error:
            return self.refuse(FrameStatus.INFERENCE_FAILED, str(error))
        if not np.isfinite(np.concatenate(list(outputs.values()), axis=1)).all():
            return self.refuse(FrameStatus.INFERENCE_FAILED, "the network's output is not finite")
        model, unit = self.model, self._unit
        (location, scale, covariates), found = self._interpret(sample, outputs, stamp)
        grid = distribution.tabulate(model.margin, location, scale)
        mean, variance = distribution.moments(grid)
        quantiles = distribution.quantiles(model.margin, location, scale, self._probabilities)
        median, *bounds = (quantiles * unit).tolist()
        return Prediction(
            angles=grid.angles * unit,
            density=grid.density / unit,
            cdf=grid.cdf,
            mean=mean * unit,
            variance=variance * unit**2,
            median=median,
            intervals=tuple(map(Interval, self._levels, bounds[::2], bounds[1::2])),
            modes=tuple(Mode(angle * unit, mass) for angle, mass in distribution.modes(grid)),
            novelty=found.novelty,
            checks=found.scores,
            still_time=sample.still_time,
            repeated=sample.repeated,
            **self._common_fields(FrameStatus.OK, mean, covariates),
        )

    def refuse(self, status: FrameStatus, detail: str) -> Prediction:
        """Return the prediction for a frame that gets no distribution."""
        return Prediction(detail=detail, **self._common_fields(status))

    def _common_fields(
        self, status: FrameStatus, mean: float = 0.0, covariates: Covariates | None = None
    ) -> dict[str, Any]:
        limit = float(self.model.variance_limit.at(mean)) * self._unit**2
        return {
            "status": status,
            "_forecaster": self._forecaster and partial(self._forecaster, status, covariates),
            "variance_limit": max(limit, NEVER_TRUSTED),
            "steering_ratio": self._steering_ratio,
            "model_id": self.model.model_id,
            "limits": self.limits,
            "usual_speed": self.model.usual_speed,
        }


def _as_frame(image: Any, encoding: str) -> Source:
    if isinstance(image, Frame):
        return image
    if isinstance(image, np.ndarray):
        return encodings.from_array(image)
    if isinstance(image, (str, os.PathLike)):
        return encodings.open_file(Path(image))
    if not hasattr(image, "data"):  # such as the None of a camera that is still starting
        raise BadFrameError(FrameStatus.UNDECODABLE, f"a {type(image).__name__} is no image")
    return encodings.open_message(image, encoding)
