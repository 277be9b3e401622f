"""A drive with a prediction for each frame: made now by the model, or recorded on the vehicle."""

import functools
import math
from collections.abc import Collection, Iterator
from typing import Any, Protocol

import cv2
import numpy as np

from icnlm_ros.camera import encodings
from icnlm_ros.camera.frame import Frame
from icnlm_ros.camera.preprocessing import Sample
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.model import Model
from icnlm_ros.pipeline import Pipeline
from icnlm_ros.prediction import FrameStatus
from icnlm_ros.training.drives.bags.bag import (
    CHECKS_TYPE,
    DISTRIBUTION_TYPE,
    FORECAST_TYPE,
    STILLNESS_TYPE,
    Bag,
)
from icnlm_ros.training.drives.bags.camera import IMAGE_TYPES
from icnlm_ros.training.drives.bags.clocks import Times, frame_stamps, stamp_of
from icnlm_ros.training.drives.drive import Drive, attempt
from icnlm_ros.training.drives.signals.signal import Vehicle
from icnlm_ros.training.frames.cache import CachedDrive

_PICTURE_WIDTH = 320  # [px]


class Labels(Protocol):
    """One item for each frame."""

    @property
    def name(self) -> str: ...
    @property
    def rendered(self) -> bool: ...
    @property
    def vehicle(self) -> Vehicle: ...
    @property
    def stamps(self) -> Array: ...
    @property
    def angles(self) -> Array: ...
    @property
    def speeds(self) -> Array: ...


class Run(Protocol):
    """Frames are named by their index in the labels."""

    @property
    def labels(self) -> Labels: ...
    @property
    def has_steering(self) -> bool: ...
    @property
    def source(self) -> Drive: ...

    def predictions(self, wanted: Collection[int] | None = None) -> Iterator[tuple[int, Any]]:
        """A Prediction or a SteeringDistribution for each frame, or for those wanted."""

    def pictures(self, wanted: Collection[int]) -> dict[int, Array]:
        """RGB images of those frames that have one."""

    def with_frames(self) -> Iterator[tuple[int, Any, Array | None]]:
        """Each prediction with the camera's whole RGB frame, where there is one."""


class ModelRun:
    """The model on a cached drive. Its pictures are the network's input."""

    def __init__(self, drive: CachedDrive, pipeline: Pipeline, source: Drive) -> None:
        self.labels, self.has_steering = drive, not source.lacks_steering()
        self._pipeline, self.source = pipeline, source

    def predictions(self, wanted: Collection[int] | None = None) -> Iterator[tuple[int, Any]]:
        drive, views = self.labels, self.labels.views
        last = len(drive.status) if wanted is None else max(wanted) + 1
        self._pipeline.restart()
        for index in np.flatnonzero(drive.status[:last]).tolist():  # each needs those before it
            status, row = FrameStatus(drive.status[index]), drive.rows[index]
            if status == FrameStatus.OK:
                sample = Sample(drive.images[row], views[row], float(drive.still_times[index]))
                prediction = self._pipeline.infer(sample, int(drive.stamps[index]))
            else:
                prediction = self._pipeline.refuse(status, "")
            if wanted is None or index in wanted:
                yield index, prediction

    def pictures(self, wanted: Collection[int]) -> dict[int, Array]:
        return {index: self.labels.images[self.labels.rows[index]] for index in wanted}

    def with_frames(self) -> Iterator[tuple[int, Any, Array | None]]:
        frames = enumerate(self.source.frames())
        for index, prediction in self.predictions():
            picture = next((each for number, (_, each) in frames if number == index), None)
            yield index, prediction, picture.rgb() if isinstance(picture, Frame) else None


class RecordedRun:
    """The distributions in a bag. Those that the model made get its limits."""

    def __init__(self, bag: Bag, model: Model) -> None:
        self._bag = self.source = bag
        self._model_id, self._limits = model.model_id, functools.cache(model.limits)
        candidates = bag.topics_of(DISTRIBUTION_TYPE)
        given = bag.settings.distribution_topic
        self._topic = bag.choose(given, candidates, "SteeringDistribution", "--distribution-topic")
        if self._topic not in candidates:
            raise IcnlmError(f"{bag.path}: {self._topic} does not carry SteeringDistribution")
        self._failed_checks = {
            stamp_of(message): dict(zip(message.names, message.scores, strict=False))
            for message in self._beside("frame_checks", CHECKS_TYPE)
            if max(message.scores, default=0) > 1
        }
        self._still_times = {
            stamp_of(message): message.still_time
            for message in self._beside("frame_stillness", STILLNESS_TYPE)
            if message.still_time
        }
        self._forecasts = {
            stamp_of(message): forecast
            for message in self._beside("steering_forecast", FORECAST_TYPE)
            if (forecast := _as_forecast(message, model))
        }
        heads = [
            (log_time, stamp_of(message), message.model_id)
            for _, log_time, message in bag.storage.messages([self._topic])
            if message is not None
        ]
        if len(heads) < bag.storage.count(self._topic):
            bag.note(f"partial: some messages on {self._topic} are damaged")
        self._times = Times.of(self._topic, [head[:2] for head in heads])
        self.has_steering = not bag.lacks_steering()
        log = bag.convert(bag.signals_for(self._times)) if self.has_steering else bag.log_if_any()
        self.name, self.rendered, self.vehicle = bag.name, bag.rendered, log.vehicle
        self.model_ids = {model_id for *_, model_id in heads}
        self.stamps = frame_stamps(self._times)
        self.angles = log.steering.at(self.stamps)
        self.speeds = log.speed.at(self.stamps) if log.speed else np.full(len(heads), math.nan)

    @property
    def labels(self) -> Labels:
        return self

    def predictions(self, wanted: Collection[int] | None = None) -> Iterator[tuple[int, Any]]:
        index = 0
        for _, _, message in self._bag.storage.messages([self._topic]):
            if message is None:
                continue
            if wanted is None or index in wanted:
                message.checks = self._failed_checks.get(stamp_of(message), {})  # as a Prediction
                message.still_time = self._still_times.get(stamp_of(message), 0.0)
                message.forecast = self._forecasts.get(stamp_of(message))
                if message.model_id == self._model_id and message.steering_ratio > 0:
                    message.limits = self._limits(message.steering_ratio)
                yield index, message
            index += 1

    def pictures(self, wanted: Collection[int]) -> dict[int, Array]:
        by_stamp = {int(self._times.stamps[index]): index for index in wanted}
        found: dict[int, Array] = {}
        for _, _, message in self._bag.storage.messages(self._cameras()):
            index = by_stamp.get(stamp_of(message))
            if index is not None and isinstance(
                frame := attempt(encodings.from_message, message), Frame
            ):
                scale = _PICTURE_WIDTH / frame.width
                found.setdefault(index, cv2.resize(frame.rgb(), None, fx=scale, fy=scale))
        return found

    def with_frames(self) -> Iterator[tuple[int, Any, Array | None]]:
        """Both topics are read side by side, and an image is matched by its stamp."""
        images = (message for _, _, message in self._bag.storage.messages(self._cameras()[:1]))
        image = next(images, None)
        for index, prediction in self.predictions():
            stamp, frame = self._times.stamps[index], None
            if stamp_of(image) < stamp:
                image = next((each for each in images if stamp_of(each) >= stamp), None)
            if image is not None and stamp_of(image) == stamp:
                frame = attempt(encodings.from_message, image)
            yield index, prediction, frame.rgb() if isinstance(frame, Frame) else None

    def _beside(self, name: str, kind: str) -> Iterator[Any]:
        """The messages of another topic of the same perception node."""
        wanted = f"{self._topic.rpartition('/')[0]}/{name}"
        topics = [topic for topic in self._bag.topics_of(kind) if topic == wanted]
        return (each for _, _, each in self._bag.storage.messages(topics) if each is not None)

    def _cameras(self) -> list[str]:
        named = (self._bag.settings.image_topic or "").partition(":")[0]
        topics = [topic for topic in self._bag.topics_of(*IMAGE_TYPES) if topic.endswith(named)]
        return sorted(topics, key=lambda topic: topic.endswith("/overlay"))


def _as_forecast(message: Any, model: Model) -> Any:
    """The message as a Forecast, or None unless this model has made it and it is whole."""
    if not model.forecast or message.model_id != model.model_id:
        return None
    arrays = message.distances, message.mean, message.variance, message.lower, message.upper
    if {len(each) for each in arrays} != {len(model.forecast.distances)}:
        return None
    message.sideways_factor = model.forecast.sideways_factor
    return message if np.isfinite(arrays).all() and min(message.variance) > 0 else None


def recorded_model(bag: Bag) -> str | None:
    """The id of the model whose distributions the bag holds, if it holds any."""
    messages = bag.storage.messages(bag.topics_of(DISTRIBUTION_TYPE))
    return next((message.model_id for _, _, message in messages if message is not None), None)
