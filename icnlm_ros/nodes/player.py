"""The player node, which publishes a recorded drive's frames, labels and ``/clock``."""

import math
import time
from functools import partial
from pathlib import Path
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped, Vector3
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import serialize_message
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image, JointState
from std_msgs.msg import Header

from icnlm_ros.common.units import NANOSECONDS, stamp_to_nanoseconds
from icnlm_ros.errors import IcnlmError, needs_extra
from icnlm_ros.msg import (
    FrameChecks,
    FrameStillness,
    HandoverRequest,
    SteeringDistribution,
    SteeringForecast,
    VehicleSpeed,
)
from icnlm_ros.nodes.inputs.lockstep import Lockstep
from icnlm_ros.nodes.outputs import messages
from icnlm_ros.nodes.process.parameters import Parameter, declare
from icnlm_ros.nodes.runner import FinishedError, run_node, steady_timer

PARAMETERS = {
    "data": Parameter("", "A drive, or a folder of drives."),
    "config": Parameter("", "A settings file, for a drive whose topics or units must be named."),
    "params_file": Parameter(
        "", "The vehicle's parameters. The supervisor is then told the speed only if they name one."
    ),
    "rate": Parameter(
        1.0,
        "The speed of playing, where 1 is real time. 0 sends each frame when the last is answered.",
        (0, 100),
    ),
    "loop": Parameter(False, "Start again at the end."),
    "record": Parameter(
        "", "A new folder in which to record what the nodes publish, with one bag for each drive."
    ),
    "wait_for_nodes": Parameter(False, "Start only when perception and the supervisor are up."),
}

_ALSO_RECORDED = {
    "frame_checks": FrameChecks,
    "frame_stillness": FrameStillness,
    "steering_forecast": SteeringForecast,
}
_TICK = 0.004  # [s]
_SETTLING = 0.25  # [s] before the first frame, and for a drive's last answer
_RESEND_AFTER = (
    2.0  # [s] discovery can lose the first frame; an early copy looks like a stuck stamp
)
_ANSWER_TIMEOUT = 10.0  # [s]
_UNHURRIED = 0.1  # the rate that a replay in lockstep claims at first, when answers may be lost
_LONGEST_PAUSE = 2.0  # [s] a longer gap in a recording is shortened to this


class Player(Node):
    """Publishes each frame with its recorded stamp, so the other nodes need ``use_sim_time``."""

    def __init__(self) -> None:
        super().__init__("player")
        self._options = options = declare(self, PARAMETERS)
        if not options.data:
            raise IcnlmError("parameter data is not set; name a drive")
        if options.loop and options.record:
            raise IcnlmError("parameters loop and record cannot be used together")
        with needs_extra("offline", "the player"):
            from icnlm_ros.training.data.replay import playback, recorder
            from icnlm_ros.training.data.replay.parameter_file import read_parameters
        vehicle = None
        if options.params_file:
            vehicle = read_parameters(Path(options.params_file), self.get_namespace())
        self._shares_speed = vehicle is None or bool(vehicle.speed_topic)
        self._shots = playback.read_ahead(Path(options.data), options.config, options.loop, vehicle)
        self._recorder = recorder.Recorder(Path(options.record)) if options.record else None
        self._next = next(self._shots, None)
        self._due: float | None = None  # when the next frame is due; None until the nodes are up
        self._unanswered: dict[int, Any] = {}  # shots by stamp
        self._sent = 0.0
        self._frames = self._answers = 0
        self._state: tuple[int, list[int]] | None = None
        self._position = ""
        self._awaits_answers = (
            options.wait_for_nodes or options.rate == 0 or self._recorder is not None
        )

        self._images = self.create_publisher(Image, "image", 5)
        self._infos = self.create_publisher(CameraInfo, "camera_info", 5)
        self._angles = self.create_publisher(JointState, "true_angle", 10)
        self._speeds = self.create_publisher(TwistStamped, "true_speed", 10)
        self._shared_speeds = self.create_publisher(VehicleSpeed, "shared_speed", 1)
        clock_qos = QoSProfile(depth=1, reliability=ReliabilityPolicy.RELIABLE)
        self._clock_publisher = self.create_publisher(Clock, "/clock", clock_qos)
        self.create_subscription(
            SteeringDistribution, "steering_distribution", self._on_distribution, 100
        )
        for topic, kind in _ALSO_RECORDED.items() if self._recorder else ():
            self.create_subscription(kind, topic, partial(self._record, topic), 100)
        history = QoSProfile(depth=100, durability=messages.LATCHED.durability)
        self.create_subscription(HandoverRequest, "handover_request", self._on_handover, history)
        self._supervisor = Lockstep(self, "handover_request", self._advance)
        steady_timer(self, _TICK, self._advance)

    def destroy_node(self) -> None:
        if self._recorder is not None:
            self._recorder.close()
        self._shots.close()
        super().destroy_node()

    def _advance(self) -> None:
        now = time.monotonic()
        if self._due is None:
            if not self._nodes_are_up():
                self.get_logger().info("waiting for the nodes", throttle_duration_sec=5.0)
                return
            self._due = now + _SETTLING
            self._supervisor.connect()
        if self._awaits_answers and self._unanswered and not self._may_go_on(now):
            return
        if now < self._due and not self._frames and self._next and self._options.rate < 1:
            lead = round((self._due - now) * (self._options.rate or _UNHURRIED) * NANOSECONDS)
            self._publish_clock(max(self._next.stamp - lead, 0))  # tells the supervisor the pace
        if now < self._due or self._supervisor.waiting:
            return
        if (shot := self._next) is None:
            answered = f", {self._answers} answered" if self._awaits_answers else ""
            self.get_logger().info(f"played {self._frames} frames{answered}")
            raise FinishedError
        self._publish(shot)
        self._frames += 1
        self._next = next(self._shots, None)
        if self._options.rate and self._next is not None:
            pause = min(self._next.gap, _LONGEST_PAUSE) / self._options.rate
            self._due = max(self._due + pause, now + pause / 2)

    def _nodes_are_up(self) -> bool:
        if not self._awaits_answers:
            return True
        supervised = self._state is not None or not self._options.wait_for_nodes
        answering = self.count_publishers(self.resolve_topic_name("steering_distribution"))
        return bool(supervised and answering and self._images.get_subscription_count())

    def _may_go_on(self, now: float) -> bool:
        """Return whether to send the next frame while an earlier one is still unanswered."""
        waited = now - self._sent
        if not self._answers:
            if waited > _RESEND_AFTER:
                self._publish(next(iter(self._unanswered.values())))
            self._due = now
            return False
        if self._options.rate:  # in real time, wait only at the end of a drive
            return waited > _SETTLING or not (self._next is None or self._next.first)
        if waited > _ANSWER_TIMEOUT:
            raise IcnlmError(f"perception has not answered the frame at {self._position}")
        return False

    def _publish_clock(self, stamp: int) -> None:
        self._clock_publisher.publish(Clock(clock=Time(nanoseconds=stamp).to_msg()))

    def _publish(self, shot: Any) -> None:
        header = Header(stamp=Time(nanoseconds=shot.stamp).to_msg(), frame_id="camera")
        self._publish_clock(shot.stamp)
        if math.isfinite(shot.wheel_angle):
            names, positions = shot.joints()
            self._angles.publish(JointState(header=header, name=names, position=positions))
        if math.isfinite(shot.speed):
            twist = Twist(linear=Vector3(x=shot.speed))
            self._speeds.publish(TwistStamped(header=header, twist=twist))
        if shot.has_speed and self._shares_speed:
            source = VehicleSpeed.SOURCE_MEASURED
            self._shared_speeds.publish(
                VehicleSpeed(header=header, source=source, speed=shot.speed)
            )
        # A frame that cannot be decoded goes out empty, and perception reports it as such.
        empty = shot.rgb is None
        if shot.lens is not None and not empty:
            self._infos.publish(messages.camera_info_message(shot.lens, shot.rgb, header))
        self._images.publish(
            Image(header=header) if empty else messages.image_message(shot.rgb, header)
        )
        self._sent = time.monotonic()
        self._position = f"{shot.offset:.2f} s of {shot.drive.name}"
        if self._awaits_answers:
            if len(self._unanswered) > 100:
                del self._unanswered[next(iter(self._unanswered))]
            self._unanswered[shot.stamp] = shot
        if self._recorder is not None:
            self._recorder.add_shot(shot)

    def _on_distribution(self, message: SteeringDistribution) -> None:
        stamp = stamp_to_nanoseconds(message.header.stamp)
        if stamp not in self._unanswered:
            return
        while self._unanswered.pop(next(iter(self._unanswered))).stamp != stamp:
            pass  # perception skipped these for a newer frame
        self._answers += 1
        if self._recorder is not None:
            self._recorder.add_distribution(stamp, serialize_message(message))
        if not self._options.rate:  # wait, or the supervisor falls behind and finds its input stale
            self._supervisor.ask()
        self._advance()

    def _record(self, topic: str, message: Any) -> None:
        if self._recorder is not None:
            kind = f"icnlm_ros/msg/{type(message).__name__}"
            self._recorder.add(topic, kind, serialize_message(message))

    def _on_handover(self, message: HandoverRequest) -> None:
        state = (message.state, list(message.causes))
        if self._frames and state != self._state:
            print(f"at {self._position}: {message.description}", flush=True)
        self._state = state
        self._record("handover_request", message)


def main() -> int:
    return run_node(Player)
