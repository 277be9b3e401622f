"""A bag as a drive: which topics are the camera and the steering, and what their values mean."""

import re
from collections.abc import Iterator
from contextlib import closing
from functools import cached_property
from pathlib import Path

import numpy as np

from icnlm_ros.camera.camera_info import CameraInfo, info_topics
from icnlm_ros.camera.lens import Lens
from icnlm_ros.common.fields import JOINT_STATE_TYPE
from icnlm_ros.common.flags import flag_field, is_engaged
from icnlm_ros.common.steering import (
    YAW_RATE,
    YAW_RATES,
    Convention,
    is_kit_report,
    is_second_choice,
    speed_field,
    usual_steering,
    yaw_rate_field,
)
from icnlm_ros.errors import IcnlmError, MissingOptionError
from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.data.drives.bags import engagement, imu
from icnlm_ros.training.data.drives.bags.camera import IMAGE_TYPES, VIDEO_TYPES, Camera
from icnlm_ros.training.data.drives.bags.clocks import Times, for_frames
from icnlm_ros.training.data.drives.bags.storage import (
    METADATA,
    ROS1_SUFFIXES,
    ROS2_SUFFIXES,
    BagStorage,
    is_one_recording,
    storage_files,
)
from icnlm_ros.training.data.drives.bags.topic_values import Field, read_fields
from icnlm_ros.training.data.drives.drive import Drive, Unread
from icnlm_ros.training.data.drives.signals.signal import Found, Raw, Signal

DISTRIBUTION_TYPE = "icnlm_ros/msg/SteeringDistribution"
FORECAST_TYPE = "icnlm_ros/msg/SteeringForecast"
CHECKS_TYPE = "icnlm_ros/msg/FrameChecks"
STILLNESS_TYPE = "icnlm_ros/msg/FrameStillness"
HANDOVER_TYPE = "icnlm_ros/msg/HandoverRequest"
CAMERA_INFO_TYPE = "sensor_msgs/msg/CameraInfo"
SPEED = "true_speed"  # the topic that this package writes

_STEERING_OPTION = "--steering TOPIC[:FIELD]"


def find(path: Path, settings: SourceSettings) -> list[Drive]:
    """Return the bag at this path, if it is one. A folder of unrelated bag files is not."""
    if path.is_file():
        found = path.name.endswith(ROS1_SUFFIXES + ROS2_SUFFIXES)
    else:
        stems = {re.sub(r"_\d+\..*", "", file.name) for file in storage_files(path)}
        split = len(stems) == 1 and not (path / next(iter(stems))).exists()
        found = bool(stems) and ((path / METADATA).exists() or split) and is_one_recording(path)
    return [Bag(path, settings)] if found else []


def is_overlay(topic: str) -> bool:
    return topic.removesuffix("/compressed").endswith("/overlay")


class Bag(Drive):
    """A drive whose camera and signals are chosen among a bag's topics."""

    kind = "bag"

    def __init__(self, path: Path, settings: SourceSettings) -> None:
        self.storage = BagStorage(path, self.note)
        custom = self.storage.custom_data
        name = path.absolute().name if path.is_dir() else path.name.split(".")[0]
        super().__init__(custom.get("icnlm_drive", name), path, settings)
        self.rendered = custom.get("icnlm_rendered") == "true"
        if "icnlm_drive" in custom:  # a replay's recording stands for the drive that was played
            self.fingerprint = custom.get("icnlm_fingerprint", "")

    def sources(self) -> list[Path]:
        return [*self.storage.files, self.path / METADATA]

    def topics_of(self, *types: str) -> list[str]:
        topics = self.storage.topics.values()
        return sorted(topic.name for topic in topics if topic.is_ros and topic.type in types)

    def cameras(self) -> list[str]:
        """Return the image topics, or else the video topics, which are usually made from them."""
        images = [name for name in self.topics_of(*IMAGE_TYPES) if not is_overlay(name)]
        return images or self.topics_of(*VIDEO_TYPES)

    @property
    def image_topic(self) -> str:
        return self._camera.topic

    @property
    def frame_times(self) -> Times:
        return self._camera.times

    def lens(self) -> tuple[Lens, str] | None:
        """Read the lens from the CameraInfo beside the camera's topic, or from the only one."""
        offered = self.topics_of(CAMERA_INFO_TYPE)
        beside = [name for name in info_topics(self.image_topic) if name in offered]
        for topic in beside[:1] or (offered if len(offered) == len(self.cameras()) == 1 else []):
            with closing(self.storage.messages([topic])) as messages:
                first = next((each for _, _, each in messages if each is not None), None)
            if first is None:
                continue
            try:
                if lens := (info := CameraInfo.from_message(first)).lens(self.image_topic):
                    return lens, topic
                if info.sample:
                    self.note(f"{topic} is ignored: {info.sample}")
            except IcnlmError as error:
                self.note(f"{topic} is ignored: {error}")
        return None

    def lacks_steering(self) -> str:
        if self.settings.steering or any(map(self._steering, self.storage.topics)):
            return ""
        rates = [name for name, each in self.storage.topics.items() if yaw_rate_field(each.type)]
        hint = f"; the yaw rate on {' or '.join(rates)} serves too, with --wheelbase" * bool(rates)
        return f"has no known steering topic; {self._choice(_STEERING_OPTION)}{hint}"

    def signals(self) -> Found:
        try:
            frames = self._camera.times
        except MissingOptionError:  # it is raised again if the frames are read
            frames = None
        return self.signals_for(frames)

    def signals_for(self, frames: Times | None) -> Found:
        """Return the signals on these frames' clock, or on their own if there are no frames."""
        topic, _, field = (self.settings.steering or "").partition(":")
        known = {name: found for name in self.storage.topics if (found := self._steering(name))}
        first = [name for name in known if not is_second_choice(self.storage.topics[name].type)]
        topic = self.choose(topic, first or list(known), "steering", _STEERING_OPTION)
        kind = self.storage.topics[topic].type
        usual, stated = known.get(topic, (yaw_rate_field(kind), Convention(YAW_RATE, "left")))
        if not usual or field not in ("", usual):
            stated = Convention()
        if ratio := self.storage.custom_data.get("icnlm_steering_ratio"):
            stated = stated._replace(steering_ratio=float(ratio))
        steering = self._field(topic, field or usual, "--steering")
        is_rate = (self.settings.angle_unit or stated.angle_unit) in YAW_RATES
        speed, throttle, flag = self._speed(topic, is_rate), None, self._flag(topic)
        if speed is None and (yaw_rate_field(kind) or "Ackermann" in kind) and speed_field(kind):
            throttle = Field(topic, speed_field(kind))
        axes = [
            Field(topic, each) for each in imu.FIELDS if kind == imu.IMU_TYPE and stated.angle_unit
        ]
        wanted = filter(None, [steering, speed, throttle, flag, *axes])
        read = read_fields(self.storage, wanted, self.note)
        if axes:
            values = np.array([read[each][1] for each in axes])
            read[steering] = read[steering][0], imu.yaw_rates(values, topic, self.note)

        def matched(field: Field) -> Raw:
            raw, findings = for_frames(frames, *read[field], self.settings.clock)
            for finding in [] if field is flag else findings:  # a flag seldom has stamps
                self.note(finding)
            return raw

        speeds, throttles = (each and matched(each) for each in (speed, throttle))
        engaged = flag and self._engaged(flag, matched(flag))
        return Found(matched(steering), stated, speeds, throttles, engaged)

    def whole_frames(self) -> Iterator[tuple[int, Unread]]:
        count = 0
        for frame in self._camera.frames(self.settings.image_encoding):
            count += 1
            yield frame
        self.count_missing(len(self._camera.times.stamps) - count)

    def choose(self, given: str | None, candidates: list[str], role: str, option: str) -> str:
        """Return the topic that the user named, or else the only candidate."""
        if given and (name := "/" + given.lstrip("/")) in self.storage.topics:
            return name
        if given in self.storage.topics:
            return str(given)
        if len(candidates) == 1 and not given:
            return candidates[0]
        if candidates and not given:
            choice = self._choice(option, candidates)
            raise MissingOptionError(f"{self.path}: has several {role} topics; {choice}")
        problem = f"has no topic {given}" if given else f"has no known {role} topic"
        raise MissingOptionError(f"{self.path}: {problem}; {self._choice(option)}")

    def _choice(self, option: str, candidates: list[str] | None = None) -> str:
        every = [f"{name} ({topic.type})" for name, topic in self.storage.topics.items()]
        return f"choose with {option} from {', '.join(sorted(candidates or every))}"

    @cached_property
    def _camera(self) -> Camera:
        given, colon, frame_id = (self.settings.image_topic or "").partition(":")
        topic = self.choose(given, self.cameras(), "camera", "--image-topic")
        if self.storage.topics[topic].type not in IMAGE_TYPES + VIDEO_TYPES:
            raise MissingOptionError(f"{self.path}: --image-topic {topic} does not carry images")
        return Camera(self.storage, topic, frame_id if colon else None, self.note)

    def _steering(self, name: str) -> tuple[str, Convention] | None:
        topic = self.storage.topics[name]
        return usual_steering(topic.type, name) if topic.is_ros else None

    def _speed(self, steering_topic: str, is_rate: bool) -> Field | None:
        """Choose the speed: --speed, else our own topic, else a field of the steering message."""
        topic, _, field = (self.settings.speed or "").partition(":")
        report = self.storage.topics[steering_topic]
        in_report = is_kit_report(report.type) and re.search(
            r"^float32 speed\b", report.definition, re.M
        )
        if topic:
            topic = self.choose(topic, [], "speed", "--speed TOPIC[:FIELD]")
        elif f"/{SPEED}" in self.topics_of("geometry_msgs/msg/TwistStamped"):
            topic = f"/{SPEED}"
        elif in_report or (is_rate and yaw_rate_field(report.type) and speed_field(report.type)):
            topic = steering_topic
        else:
            return None
        chosen = self._field(
            topic, field or speed_field(self.storage.topics[topic].type), "--speed"
        )
        return chosen._replace(is_usual_speed=not field)

    def _flag(self, steering_topic: str) -> Field | None:
        topic, _, field = (given := self.settings.engaged or "").partition(":")
        if given.lower() == engagement.NONE:
            return None
        if not given:
            found = engagement.find_flag(self.storage.topics, steering_topic)
            return found and Field(*found)
        topic = self.choose(topic, [], "flag", "--engaged TOPIC[:FIELD]")
        field = field or flag_field(self.storage.topics[topic].type)
        return self._field(topic, field, "--engaged")

    def _engaged(self, flag: Field, raw: Raw) -> Raw | None:
        """Convert the flag. A foreign one that is always set may be a joystick, so is ignored."""
        topic, kind = flag.topic, self.storage.topics[flag.topic].type
        flags = np.array([is_engaged(each, kind, flag.path) for each in raw.signal.values.tolist()])
        if len(flags) and flags.all() and not (self.settings.engaged or engagement.is_ours(topic)):
            self.note(
                f"by {topic}, the steering was by wire throughout; unless a person gave it, it is "
                f"no label, so give --engaged {topic}"
            )
            return None
        return raw._replace(signal=Signal(raw.signal.stamps, flags, hold=True))

    def _field(self, topic: str, path: str, option: str) -> Field:
        kind = self.storage.topics[topic].type
        if not path and kind != JOINT_STATE_TYPE:
            raise MissingOptionError(
                f"{self.path}: {topic} is a {kind}; name the field too, as {option} {topic}:FIELD"
            )
        return Field(topic, path)
