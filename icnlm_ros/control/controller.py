"""The controller's state machine. The caller passes the time, in seconds of a steady clock."""

import math
from dataclasses import replace
from enum import Enum
from typing import Any

from icnlm_ros.control import limits
from icnlm_ros.control.cruise import Cruise
from icnlm_ros.control.following import Following
from icnlm_ros.control.inputs import Input, Inputs
from icnlm_ros.control.last_path import LastPath
from icnlm_ros.control.limits import Command, ControlSettings
from icnlm_ros.handover.doubts import FrameCriteria
from icnlm_ros.handover.policy import State
from icnlm_ros.handover.speed import STANDSTILL, Source, SpeedEstimator
from icnlm_ros.prediction import FrameStatus, is_tire_angle

SPEED_SHARE = 0.9  # of a speed limit, as a margin for its changes from frame to frame
_LONGEST_STEP = 0.1  # [s] so that a stall of this process is not followed by a jump
_HOLD_TIME = 1.0  # [s] for which the stop command is repeated at a standstill before going idle
_TOO_FAST = (1.5, 0.5)  # engaging is refused above 1.5 * the set speed + 0.5 m/s
_MAX_WHEELBASE_RATIO = 1.25  # between the car's and the model's
_REJECTED = "the checks reject the frames"
_SPEED_LOST = "the car's speed is not arriving"


class Mode(Enum):
    IDLE = "not engaged"  # it publishes no command
    DRIVING = "driving"
    STOPPING = "stopping"
    STOPPED = "stopped"  # it holds the car


class Controller:
    """A state machine in which only ``engage`` leads to DRIVING, the one mode that accelerates.

    Pass measured speeds to ``speeds``. Each ``age`` is the seconds since the message's stamp.
    """

    def __init__(self, settings: ControlSettings) -> None:
        self._settings = settings
        self.mode, self.reason = Mode.IDLE, ""  # why it has left DRIVING
        self.speeds = SpeedEstimator(settings.timeout)
        self.wheelbase, self._model_wheelbase = settings.wheelbase, 0.0
        required = [Input.SUPERVISOR, Input.FRAMES]
        required += [Input.TARGET] if settings.has_target_speed else []
        required += [Input.DEADMAN] if settings.has_deadman else []
        self._inputs = Inputs(required, settings.timeout)
        self._state, self._request, self._criteria = int(State.UNKNOWN), "", FrameCriteria()
        self._target, self._speed_limit = settings.speed, math.inf
        self._overrides: set[str] = set()
        self._path = LastPath()
        self._cruise, self._following = Cruise(settings), Following(settings)
        self._command, self._time = Command(), 0.0
        self._releases, self._last_moved = False, 0.0  # releases: go idle once the car stands

    def hear_request(self, now: float, state: int, description: str, age: float = 0.0) -> None:
        self._hear(now, Input.SUPERVISOR, age)
        self._state, self._request = state, description
        self._stop_if_unsafe(now)

    def hear_criteria(self, criteria: FrameCriteria) -> None:
        self._criteria = criteria

    def hear_distribution(self, now: float, distribution: Any, age: float = 0.0) -> None:
        """Store a SteeringDistribution. One without a valid mean counts as silence."""
        criteria = self._criteria
        is_whole = distribution.status == FrameStatus.OK and is_tire_angle(distribution.mean)
        lateness = max(age - criteria.max_input_age, 0.0)
        if is_whole:
            self._hear(now, Input.FRAMES, lateness)
        passes = criteria.camera_trusted and 0 <= distribution.novelty <= criteria.novelty_limit
        is_healthy = is_whole and passes and lateness <= self._settings.timeout
        self._path.hear_distribution(now, distribution, is_healthy)

    def hear_forecast(self, now: float, forecast: Any) -> None:
        self._path.hear_forecast(now, forecast)

    def hear_wheelbase(self, wheelbase: float) -> None:
        """Store the model's wheelbase, which applies unless the settings give one."""
        self.wheelbase, self._model_wheelbase = self._settings.wheelbase or wheelbase, wheelbase

    def hear_speed_limit(self, speed: float) -> None:
        """Store the supervisor's speed limit. A negative value or NaN counts as 0."""
        if self._settings.obey_speed_limit:
            self._speed_limit = speed if speed >= 0 else 0.0

    def hear_target_speed(self, now: float, speed: float, age: float = 0.0) -> None:
        """Store a planner's speed, clipped to between 0 and the set speed."""
        if self._settings.has_target_speed and math.isfinite(speed):
            self._hear(now, Input.TARGET, age)
            self._target = min(max(speed, 0.0), self._settings.speed or math.inf)

    def set_speed(self, speed: float) -> None:
        """Change the setting ``speed``, also while driving."""
        self._settings = replace(self._settings, speed=speed)
        has_planner = self._settings.has_target_speed
        self._target = min(self._target, speed or math.inf) if has_planner else speed

    def hear_deadman(self, now: float, held: bool, age: float = 0.0) -> None:
        if self._settings.has_deadman:
            self._hear(now, Input.DEADMAN, age)
            self._note_override("the dead-man switch is released", not held)

    def hear_override(self, now: float, active: bool, age: float = 0.0) -> None:
        self._hear(now, Input.OVERRIDE, age)
        self._note_override("the driver overrides", active)

    def engage(self, now: float) -> tuple[bool, str]:
        """Start driving from the current speed and mean angle. Return (success, message).

        With no measured speed, the current speed is the last commanded one, or 0 when idle.
        """
        self._stop_if_unsafe(now)
        if self.mode != Mode.DRIVING:
            if obstacle := self.obstacle(now):
                return False, obstacle
            speed = max(self._speed(now), 0.0)
            angle = limits.allowed(self._path.angle(now), speed, self._settings, self.wheelbase)
            self._command, self._time, self._last_moved = Command(angle, speed), now, now
            self._cruise, self._following = Cruise(self._settings, speed), Following(self._settings)
            self.mode, self.reason, self._releases = Mode.DRIVING, "", False
        return True, "engaged"

    def obstacle(self, now: float) -> str:
        """Return why the controller cannot engage now, or an empty string."""
        if (
            problem := self._settings_problem(now)
            or min(self._overrides, default="")
            or self._missing_input(now)
        ):
            return problem
        if self._state != State.NOMINAL:
            return f"the supervisor says: {self._request}"
        if now - self._path.arrival > self._settings.timeout:
            return _REJECTED
        if self._speed_limit < STANDSTILL:
            return "the speed limit is 0"
        speed, top = self._speed(now), self._settings.speed or self._target
        if speed <= -STANDSTILL:
            return "the car reverses"
        if speed > _TOO_FAST[0] * top + _TOO_FAST[1]:
            return (
                f"the car does {speed:.1f} m/s, far above the {top:.1f} that are set; slow down, "
                "or check the odometry"
            )
        if speed > limits.fastest(self._path.angle(now), self._settings, self.wheelbase):
            return f"the car does {speed:.1f} m/s, which is too fast for this bend"
        return ""

    def stop(self, reason: str) -> None:
        """Brake to a standstill, and hold the car there until it is engaged or disengaged."""
        if self.mode == Mode.DRIVING:
            self.mode, self.reason = Mode.STOPPING, reason

    def disengage(self, reason: str = "it was disengaged") -> None:
        """Go idle: at once with a safety driver, and otherwise after stopping the car."""
        if self._settings.safety_driver and self.mode != Mode.IDLE:
            self.mode, self.reason, self._command = Mode.IDLE, reason, Command()
        self.stop_and_let_go(reason)

    def stop_and_let_go(self, reason: str) -> None:
        """Brake to a standstill, also under a safety driver, and then go idle."""
        self.stop(reason)
        self._releases = True

    def step(self, now: float) -> Command | None:
        """Return the command to publish now, if any."""
        self._stop_if_unsafe(now)
        seconds, self._time = limits.within(now - self._time, 0.0, _LONGEST_STEP), now
        self._path.travel(seconds * abs(self._speed(now)))
        if self.mode == Mode.IDLE:
            return None
        last, measured = self._command, self._measured(now)
        angle = last.angle if self.mode == Mode.STOPPED else self._path.angle(now)
        goal = self._goal(max(abs(angle), abs(last.angle)))
        if self.mode == Mode.DRIVING and (fault := self._fault(now, measured, goal)):
            self.stop(fault)
            goal = 0.0
        speed, acceleration = self._cruise.step(goal, measured, seconds)
        fastest = max(speed, abs(measured or 0.0))
        angle = limits.steer(last.angle, angle, fastest, seconds, self._settings, self.wheelbase)
        angle_rate = (angle - last.angle) / seconds if seconds else last.angle_rate
        self._command = Command(angle, speed, angle_rate, acceleration)
        self._advance_stop(now)
        return self._command

    def braking_time(self, now: float) -> float:
        """Return the seconds that a stop should take from the last speed that is known."""
        sensor = self.speeds.measurement(now)
        speed = max(self._command.speed, abs(sensor.value) if sensor else 0.0)
        return speed / self._settings.max_deceleration

    def _advance_stop(self, now: float) -> None:
        if self.mode == Mode.DRIVING:
            self._last_moved = now
        elif self._may_move(now):
            self.mode, self._last_moved = Mode.STOPPING, now
        else:
            is_over = self._releases and now - self._last_moved >= _HOLD_TIME
            self.mode = Mode.IDLE if is_over else Mode.STOPPED

    def _goal(self, angle: float) -> float:
        """Return the goal speed. During a request with a safety driver, it never rises."""
        if self.mode != Mode.DRIVING:
            return 0.0
        is_nominal = self._state == State.NOMINAL
        highest = SPEED_SHARE * self._speed_limit if is_nominal else self._cruise.reference
        in_bend = SPEED_SHARE * limits.fastest(angle, self._settings, self.wheelbase)
        return min(self._target, highest, in_bend)

    def _fault(self, now: float, measured: float | None, goal: float) -> str:
        if max(self._command.speed, self._speed_limit) < STANDSTILL:
            return "the speed limit is 0"  # stop, or the car would drive on when the view clears
        return "" if measured is None else self._following.judge(now, measured, goal)

    def _measured(self, now: float) -> float | None:
        sensor = self.speeds.measurement(now)
        return sensor.value if sensor and sensor.source == Source.MEASURED else None

    def _speed(self, now: float) -> float:
        measured = self._measured(now)
        return self._command.speed if measured is None else measured

    def _may_move(self, now: float) -> bool:
        """Return whether the car may be moving. A lost speed doubles the time allowed to stop."""
        sensor = self.speeds.measurement(now)
        if self._command.speed or sensor is None:
            return bool(self._command.speed)
        if sensor.source == Source.MEASURED:
            return not sensor.stands
        return sensor.age <= self._settings.timeout + 2 * self.braking_time(now)

    def _settings_problem(self, now: float) -> str:
        """Return why the settings do not suit this car or this model, or an empty string."""
        settings, own, model = self._settings, self.wheelbase, self._model_wheelbase
        if not (settings.speed or settings.has_target_speed):
            return "there is no speed to drive at; set speed or target_speed_topic"
        if settings.follows_acceleration and self.speeds.measurement(now) is None:
            return "autoware commands an acceleration, and needs a measured speed; set speed_topic"
        if model and max(own / model, model / own) > _MAX_WHEELBASE_RATIO:
            return (
                f"the model is for a wheelbase of {model:g} m, and this car's is {own:g} m; make a "
                "model for this car, or correct the parameter wheelbase"
            )
        return ""

    def _missing_input(self, now: float) -> str:
        sensor = self.speeds.measurement(now)
        is_lost = sensor is not None and sensor.source == Source.LOST
        return self._inputs.silence(now) or _SPEED_LOST * is_lost

    def _hear(self, now: float, source: Input, age: float) -> None:
        self._stop_if_unsafe(now)  # a gap counts even if no step fell into it
        self._inputs.hear(now, source, age)

    def _note_override(self, reason: str, active: bool) -> None:
        self._overrides.discard(reason)
        if active:
            self._overrides.add(reason)
            self.disengage(reason)

    def _stop_if_unsafe(self, now: float) -> None:
        if self.mode != Mode.DRIVING:
            return
        waits = self._settings.safety_driver and self._state == State.REQUESTED
        if problem := self._missing_input(now) or self._settings_problem(now):
            self.stop(problem)
        elif self._state != State.NOMINAL and not waits:
            self.stop(f"the supervisor says: {self._request}")
        elif now - self._path.arrival > self._settings.timeout and not self._path.reaches:
            self.stop(_REJECTED)
