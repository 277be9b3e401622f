"""Give each frame of a drive a prediction, made now by the model or recorded on the vehicle."""

import functools
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from typing import Any

import cv2
import numpy as np

from icnlm_ros.camera import encodings
from icnlm_ros.camera.frame import Frame
from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.model import Model
from icnlm_ros.pipeline import Pipeline
from icnlm_ros.prediction import UNFAMILIAR_SCENE, FrameStatus
from icnlm_ros.training.data.drives.bags.bag import (
    CHECKS_TYPE,
    DISTRIBUTION_TYPE,
    FORECAST_TYPE,
    HANDOVER_TYPE,
    STILLNESS_TYPE,
    Bag,
    is_overlay,
)
from icnlm_ros.training.data.drives.bags.camera import IMAGE_TYPES
from icnlm_ros.training.data.drives.bags.clocks import Times, frame_stamps, stamp_of
from icnlm_ros.training.data.drives.drive import Drive, attempt
from icnlm_ros.training.data.drives.signals.signal import Vehicle
from icnlm_ros.training.data.frames.cache import CachedDrive
from icnlm_ros.training.data.frames.previews import preview
from icnlm_ros.training.evaluation.handovers import Decisions, recorded_decisions
from icnlm_ros.training.evaluation.supervision import usual_period

_PICTURE_WIDTH = 320  # [px]
_MEMORY = 3 * NANOSECONDS  # of frames before one that is drawn; the filter forgets earlier ones


class Run(ABC):
    """A labelled drive with predictions. A frame is named by its index in ``stamps``."""

    def __init__(
        self, source: Drive, model: Model, vehicle: Vehicle, began: int, *columns: Array
    ) -> None:
        """``columns`` are the frames' stamps, logged angles, speeds and flags of engagement."""
        self.source, self.name, self.began = source, source.name, began
        self.stamps, self.angles, self.speeds, self.engaged = columns
        self.steering_ratio = vehicle.steering_ratio or model.steering_ratio
        self.to_wheel = vehicle.to_wheel(self.steering_ratio)  # wheel degrees per logged degree
        self.has_steering = bool(np.isfinite(self.angles).any())
        self.has_speed = bool(np.isfinite(self.speeds).any())
        self.period = usual_period(self.stamps)

    def seconds(self, stamps: Any) -> Any:
        """Convert one or several stamps to seconds since the drive began."""
        return (stamps - self.began) / NANOSECONDS

    def stretches(self) -> Iterator[tuple[int, int]]:
        """Yield the start and the end of each stretch that was read, as stamps."""
        seconds = np.round(self.seconds(self.stamps), 6).clip(0)
        for start, end in self.source.stretches:
            if len(own := self.stamps[(start <= seconds) & (seconds < end)]):
                yield int(own.min()), int(own.max()) + round(self.period * NANOSECONDS)

    @abstractmethod
    def predictions(self, wanted: Collection[int] | None = None) -> Iterator[tuple[int, Any]]:
        """Yield each wanted frame's index with its Prediction or SteeringDistribution."""

    @abstractmethod
    def pictures(self, wanted: Collection[int]) -> dict[int, Array]:
        """Return the cheapest RGB image of each wanted frame that has one."""

    def previews(self, wanted: Collection[int]) -> dict[int, bytes]:
        """Return a small JPEG of the camera's whole picture, for each wanted frame that has one."""
        return {index: preview(Frame(rgb)) for index, rgb in self.pictures(wanted).items()}

    @abstractmethod
    def with_frames(self) -> Iterator[tuple[int, Any, Array | None]]:
        """Yield each index and prediction with the camera's whole RGB frame, if there is one."""

    def recorded_decisions(self) -> Decisions | None:
        """Return the decisions of the vehicle's supervisor, if the drive has them."""
        bag = self.source
        if isinstance(bag, Bag) and bag.topics_of(HANDOVER_TYPE):
            return recorded_decisions(bag, bag.frame_times)
        return None


class ModelRun(Run):
    """The model on a cached drive. Its pictures are the network's input."""

    def __init__(self, drive: CachedDrive, pipeline: Pipeline, source: Drive) -> None:
        columns = drive.stamps, drive.angles, drive.speeds, drive.engaged
        super().__init__(source, pipeline.model, drive.vehicle, drive.began, *columns)
        self._cached, self._pipeline = drive, pipeline

    def previews(self, wanted: Collection[int]) -> dict[int, bytes]:
        return self._cached.previews(wanted)

    def predictions(self, wanted: Collection[int] | None = None) -> Iterator[tuple[int, Any]]:
        drive, sample_at = self._cached, self._cached.samples()
        is_needed = np.full(len(drive.status), wanted is None)
        for stamp in drive.stamps[list(wanted or ())]:
            is_needed |= (stamp - _MEMORY <= drive.stamps) & (drive.stamps <= stamp)
        self._pipeline.restart()
        for index in np.flatnonzero(drive.status * is_needed).tolist():
            if (status := FrameStatus(drive.status[index])) == FrameStatus.OK:
                prediction = self._pipeline.infer(sample_at(index), int(drive.stamps[index]))
            else:
                prediction = self._pipeline.refuse(status, "")
            if wanted is None or index in wanted:
                yield index, prediction

    def pictures(self, wanted: Collection[int]) -> dict[int, Array]:
        return {index: self._cached.images[self._cached.rows[index]] for index in wanted}

    def with_frames(self) -> Iterator[tuple[int, Any, Array | None]]:
        frames = enumerate(self.source.frames())
        for index, prediction in self.predictions():
            picture = next((each for number, (_, each) in frames if number == index), None)
            yield index, prediction, picture.rgb() if isinstance(picture, Frame) else None


class RecordedRun(Run):
    """The distributions in a bag. Those that this model made are judged by its limits."""

    def __init__(self, bag: Bag, model: Model) -> None:
        self._bag, self._model, self._limits = bag, model, functools.cache(model.limits)
        candidates = bag.topics_of(DISTRIBUTION_TYPE)
        given = bag.settings.distribution_topic
        self._topic = bag.choose(given, candidates, "SteeringDistribution", "--distribution-topic")
        if self._topic not in candidates:
            raise IcnlmError(f"{bag.path}: {self._topic} does not carry SteeringDistribution")
        self._checks = {
            stamp_of(message): {
                name: score
                for name, score in zip(message.names, message.scores, strict=False)
                if score > 1 or name == UNFAMILIAR_SCENE
            }
            for message in self._beside("frame_checks", CHECKS_TYPE)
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
        self._all_times = times = Times.of(self._topic, [head[:2] for head in heads])
        log = bag.log_if_any() if bag.lacks_steering() else bag.convert(bag.signals_for(times))
        self.model_ids = {model_id for *_, model_id in heads}
        stamps = frame_stamps(times)
        bag.began = int(stamps[0]) if len(stamps) else 0
        self._chosen = np.array([bag.holds(stamp) for stamp in stamps.tolist()], bool)
        if len(stamps) and not self._chosen.any():
            raise bag.no_frames_error()
        self._times, stamps = times.take(self._chosen), stamps[self._chosen]
        speeds = log.speed.at(stamps) if log.speed else stamps * math.nan
        columns = stamps, log.steering.at(stamps), speeds, log.is_engaged(stamps)
        super().__init__(bag, model, log.vehicle, bag.began, *columns)

    def recorded_decisions(self) -> Decisions | None:
        return recorded_decisions(self._bag, self._all_times)

    def predictions(self, wanted: Collection[int] | None = None) -> Iterator[tuple[int, Any]]:
        chosen = itertools.compress(self._read([self._topic]), self._chosen)
        for index, message in enumerate(chosen):
            if wanted is None or index in wanted:
                message.checks = self._checks.get(stamp_of(message), {})  # as a Prediction
                message.still_time = self._still_times.get(stamp_of(message), 0.0)
                message.forecast = self._forecasts.get(stamp_of(message))
                if message.model_id == self._model.model_id and message.steering_ratio > 0:
                    message.limits = self._limits(message.steering_ratio)
                    message.usual_speed = self._model.usual_speed
                yield index, message

    def pictures(self, wanted: Collection[int]) -> dict[int, Array]:
        by_stamp = {int(self._times.stamps[index]): index for index in wanted}
        found: dict[int, Array] = {}
        for _, _, message in self._bag.storage.messages(self._cameras()):
            index = by_stamp.get(stamp_of(message))
            if index is not None and isinstance(
                frame := attempt(encodings.from_message, message), Frame
            ):
                found.setdefault(index, _small(frame))
        return found

    def with_frames(self) -> Iterator[tuple[int, Any, Array | None]]:
        """Read both topics side by side, and match each image by its stamp."""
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
        """Yield the messages of another topic of the same perception node."""
        wanted = f"{self._topic.rpartition('/')[0]}/{name}"
        return self._read([topic for topic in self._bag.topics_of(kind) if topic == wanted])

    def _read(self, topics: list[str]) -> Iterator[Any]:
        return (each for _, _, each in self._bag.storage.messages(topics) if each is not None)

    def _cameras(self) -> list[str]:
        named = (self._bag.settings.image_topic or "").partition(":")[0]
        topics = [topic for topic in self._bag.topics_of(*IMAGE_TYPES) if topic.endswith(named)]
        return sorted(topics, key=is_overlay)


def _small(frame: Frame) -> Array:
    size = _PICTURE_WIDTH, max(round(_PICTURE_WIDTH * frame.height / frame.width), 1)
    return cv2.resize(frame.rgb(), size, interpolation=cv2.INTER_AREA)


def _as_forecast(message: Any, model: Model) -> Any:
    """Return the message as a Forecast, or None unless this model made it and it is whole."""
    if not model.forecast or message.model_id != model.model_id:
        return None
    arrays = message.distances, message.mean, message.variance, message.lower, message.upper
    if {len(each) for each in arrays} != {len(model.forecast.distances)}:
        return None
    message.sideways_factor = model.forecast.sideways_factor
    return message if np.isfinite(arrays).all() and min(message.variance) > 0 else None


def recorded_model(bag: Bag) -> str | None:
    """Return the id of the model whose distributions the bag holds, if it holds any."""
    messages = bag.storage.messages(bag.topics_of(DISTRIBUTION_TYPE))
    return next((message.model_id for _, _, message in messages if message is not None), None)
