"""The controller's state machine. The caller passes the time, in seconds of a steady clock."""

import math
from enum import Enum
from typing import Any

from icnlm_ros.control.last_path import LastPath
from icnlm_ros.control.limits import Command, ControlSettings, allowed, toward
from icnlm_ros.handover.policy import State
from icnlm_ros.handover.speed import STANDSTILL
from icnlm_ros.prediction import FrameStatus

SPEED_SHARE = 0.9  # of the speed limit, which moves with the uncertainty from frame to frame
_LONGEST_STEP = 0.1  # [s] so that a stall of this process is not followed by a jump
_OVERDUE = 0.15  # [s] without a distribution
# The inputs that must keep coming, by what their silence is called.
_SUPERVISOR, _FRAMES = "the supervisor is silent", "no steering distribution is arriving"
_TARGET, _DEADMAN = "no target speed is arriving", "the dead-man switch is silent"


class Mode(Enum):
    IDLE = "not engaged"  # and silent
    DRIVING = "driving"
    STOPPING = "stopping"
    STOPPED = "stopped"  # it holds the car


class Controller:
    """Only ``engage`` leads to DRIVING, which is the only mode in which the speed may rise."""

    def __init__(self, settings: ControlSettings) -> None:
        self._settings = settings
        self.mode, self.reason = Mode.IDLE, ""  # why it has left DRIVING
        self.wheelbase = settings.wheelbase
        optional = [_TARGET] * settings.has_target_speed + [_DEADMAN] * settings.has_deadman
        self._heard = dict.fromkeys([_SUPERVISOR, _FRAMES, *optional], -math.inf)
        self._state, self._request = int(State.UNKNOWN), ""
        self._target, self._speed_limit = settings.speed, math.inf
        self._overrides: set[str] = set()
        self._mean, self._command, self._time = 0.0, Command(), 0.0
        self._owes_stop = False
        self._path = LastPath()

    def hear_request(self, now: float, state: int, description: str) -> None:
        self._hear(now, _SUPERVISOR)
        self._state, self._request = state, description
        self._watch(now)

    def hear_distribution(self, now: float, distribution: Any) -> None:
        """Take a SteeringDistribution. One with nothing to steer by counts as silence."""
        if distribution.status == FrameStatus.OK and abs(distribution.mean) < math.pi / 2:
            self._hear(now, _FRAMES)
            self._mean = distribution.mean
            self._path.hear_distribution(now, distribution)

    def hear_forecast(self, now: float, forecast: Any) -> None:
        """Take a SteeringForecast, to stop along if the camera fails."""
        self._path.hear_forecast(now, forecast)

    def hear_wheelbase(self, wheelbase: float) -> None:
        """The model's, which gives way to that of the settings."""
        self.wheelbase = self._settings.wheelbase or wheelbase

    def hear_speed_limit(self, speed: float) -> None:
        """A limit that is no speed counts as 0."""
        if self._settings.obey_speed_limit:
            self._speed_limit = speed if speed >= 0 else 0.0

    def hear_target_speed(self, now: float, speed: float) -> None:
        """The car never reverses, and the settings' speed, if there is one, is the highest."""
        if self._settings.has_target_speed and math.isfinite(speed):
            self._hear(now, _TARGET)
            self._target = min(max(speed, 0.0), self._settings.speed or math.inf)

    def hear_deadman(self, now: float, held: bool) -> None:
        if self._settings.has_deadman:
            self._hear(now, _DEADMAN)
            self._note_override("the dead-man switch is released", not held)

    def hear_override(self, active: bool) -> None:
        self._note_override("the driver overrides", active)

    def engage(self, now: float, speed: float | None = None) -> tuple[bool, str]:
        """Begin to drive, or refuse with the reason.

        ``speed`` is the measured one: NaN while it is missing, and None if there is no source. The
        car is then taken to stand.
        """
        self._watch(now)
        if obstacle := self.obstacle(now, speed):
            return False, obstacle
        if self.mode == Mode.IDLE:
            speed = max(speed or 0.0, 0.0)
            angle = self._mean if speed >= STANDSTILL else 0.0
            self._command = Command(allowed(angle, speed, self._settings, self.wheelbase), speed)
            self._time = now
        self.mode, self.reason, self._owes_stop = Mode.DRIVING, "", False
        return True, "engaged"

    def obstacle(self, now: float, speed: float | None = None) -> str:
        """Why it cannot be engaged now, or nothing."""
        if problem := min(self._overrides, default="") or self._silence(now):
            return problem
        if self._state != State.NOMINAL:
            return f"the supervisor says: {self._request}"
        if not (self._settings.speed or self._settings.has_target_speed):
            return "there is no speed to drive at; set speed or target_speed_topic"
        if self._speed_limit < STANDSTILL:
            return "the speed limit is 0"
        if speed is not None and not -STANDSTILL < speed < math.inf:
            return "the car reverses" if speed < 0 else "the car's speed is not arriving"
        return ""

    def disengage(self, reason: str = "it was disengaged") -> None:
        """Let go at once. With nobody on board, one last command stops the motor."""
        if self.mode != Mode.IDLE:
            self.mode, self.reason = Mode.IDLE, reason
            self._owes_stop = not self._settings.safety_driver

    def step(self, now: float) -> Command | None:
        """The command to publish now, if any."""
        self._watch(now)
        seconds, self._time = min(max(now - self._time, 0.0), _LONGEST_STEP), now
        if self.mode == Mode.IDLE:
            owed, self._owes_stop = self._owes_stop, False
            return self._braking(Command(self._command.angle)) if owed else None
        last, driving = self._command, self.mode == Mode.DRIVING
        speed = 0.0
        if driving:  # a safety driver who is asked to take over finds the speed as it was
            nominal = self._state == State.NOMINAL
            speed = min(self._target, SPEED_SHARE * self._speed_limit) if nominal else last.speed
        angle = last.angle if self.mode == Mode.STOPPED else self._wanted_angle(now)
        self._command = toward(last, angle, speed, seconds, self._settings, self.wheelbase)
        self._path.travel(seconds * self._command.speed)
        if driving and max(self._command.speed, self._speed_limit) < STANDSTILL:
            self._stop("the speed limit is 0")  # or it would drive on when the view clears
        if self.mode == Mode.STOPPING and not self._command.speed:
            self.mode = Mode.STOPPED
        return self._braking(self._command) if self.mode == Mode.STOPPED else self._command

    def _wanted_angle(self, now: float) -> float:
        """The newest mean, unless frames are overdue, or it stops and they show a fault."""
        overdue = now - self._heard[_FRAMES] > _OVERDUE
        blind = overdue or (self.mode == Mode.STOPPING and not self._path.is_newest)
        angle = self._path.angle() if blind else None
        return self._mean if angle is None else angle

    def _braking(self, command: Command) -> Command:
        """A vehicle that follows the acceleration would else roll on."""
        return command._replace(acceleration=-self._settings.max_deceleration)

    def _hear(self, now: float, source: str) -> None:
        self._watch(now)  # a gap counts even if no step fell into it
        self._heard[source] = now

    def _note_override(self, reason: str, active: bool) -> None:
        self._overrides.discard(reason)
        if active:
            self._overrides.add(reason)
            self.disengage(reason)

    def _silence(self, now: float) -> str:
        timeout = self._settings.timeout
        return next((text for text, time in self._heard.items() if now - time > timeout), "")

    def _watch(self, now: float) -> None:
        waits = self._settings.safety_driver and self._state == State.REQUESTED
        if silence := self._silence(now):
            self._stop(silence)
        elif self._state != State.NOMINAL and not waits:
            self._stop(f"the supervisor says: {self._request}")

    def _stop(self, reason: str) -> None:
        if self.mode == Mode.DRIVING:
            self.mode, self.reason = Mode.STOPPING, reason
