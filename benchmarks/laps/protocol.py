"""Who has the wheel: the product's supervisor and controller, or the safety driver.

The driver takes over 1 s after a request, which is a handover, or as soon as the car is 2 m from
its line, which is a departure. The controller is engaged again after 2 s of NOMINAL near the line.
"""

import math
from collections import deque
from types import SimpleNamespace
from typing import NamedTuple

from icnlm_ros import Prediction, Supervisor
from icnlm_ros.control.controller import Controller, Mode
from icnlm_ros.control.limits import ControlSettings
from icnlm_ros.handover.policy import Decision
from laps.driver import SETTLING, TOP_SPEED, Driver, offset
from laps.torcs import State

PERIOD, DELAY = 0.05, 0.1  # [s] between frames, and from a frame to its steering
HANDOVER, ANNOUNCED, UNANNOUNCED = (
    "handover",
    "departure after a request",
    "departure with no request",
)
_DEPARTURE, _NEAR = 2.0, 0.5  # [m] from the line
_REACTION, _CALM = 1.0, 2.0  # [s]
_WARM_UP = 3.0  # [s] for which the model watches before the run begins
_DRIVERS_ACCELERATIONS = (-4.0, 2.0)  # [m/s^2]
_WITH_DRIVER = ControlSettings(speed=TOP_SPEED, safety_driver=True)
_NO_STAMP = SimpleNamespace(stamp=SimpleNamespace(sec=0, nanosec=0))  # so the arrival counts


class Step(NamedTuple):
    """One frame of a run."""

    state: State
    engaged: bool
    takeover: str  # why the driver has just taken the wheel, or empty
    prediction: Prediction
    decision: Decision
    angle: float = math.nan  # [rad] that whoever has the wheel steers


class Stack:
    """The supervisor and the controller, wired as their nodes are."""

    def __init__(self, wheelbase, settings=_WITH_DRIVER):
        self._supervisor = Supervisor(latch=False)
        self.controller = Controller(settings)
        self.controller.hear_wheelbase(wheelbase)

    def observe(self, prediction, now, speed):
        supervisor, controller = self._supervisor, self.controller
        decision = supervisor.observe(prediction, now, speed)
        controller.speeds.hear_measured(now, speed)
        controller.hear_criteria(supervisor._policy.criteria)
        controller.hear_distribution(now, SimpleNamespace(header=_NO_STAMP, **vars(prediction)))
        if forecast := prediction.forecast:
            controller.hear_forecast(now, SimpleNamespace(header=_NO_STAMP, **vars(forecast)))
        controller.hear_speed_limit(supervisor.speed_limit)
        controller.hear_request(now, decision.state, decision.description)
        return decision


class SafetyDriver:
    """Decides when to take the wheel, and when to offer it back."""

    def __init__(self, departure=_DEPARTURE):
        self._departure = departure
        self._asked, self._calm_since = math.inf, math.inf

    def takeover(self, state, is_asking):
        """Return why to take the wheel now, or "". A request counts even if it has ended."""
        if is_asking:
            self._asked = min(self._asked, state.time)
        if abs(offset(state)) > self._departure:
            reason = UNANNOUNCED if self._asked == math.inf else ANNOUNCED
        elif state.time >= self._asked + _REACTION:
            reason = HANDOVER
        else:
            return ""
        self._asked = self._calm_since = math.inf
        return reason

    def is_ready(self, state, nominal):
        """Tell whether the car has been calm for long enough to engage."""
        is_calm = nominal and abs(offset(state)) < _NEAR
        self._calm_since = min(self._calm_since, state.time) if is_calm else math.inf
        return state.time >= self._calm_since + _CALM


def drive(world, predict, metres, departure=_DEPARTURE):
    """Yield a Step for each frame of so many metres, while ``world`` still shows that frame."""
    driver, safety, stack = Driver(PERIOD), SafetyDriver(departure), None
    angles = deque([0.0], maxlen=1 + round(DELAY / PERIOD))
    engaged, speed, travelled = False, 0.0, 0.0
    while travelled < metres and (state := world.state).time < SETTLING + metres / 2:
        now, (angle, wanted) = state.time, driver.command(state)
        slower, faster = (PERIOD * each for each in _DRIVERS_ACCELERATIONS)
        speed += min(max(wanted - speed, slower), faster)
        if now > SETTLING - _WARM_UP:
            prediction = predict(world.rgb, now)
            stack = stack or Stack(prediction.limits.wheelbase)
            decision, takeover = stack.observe(prediction, now, state.speed), ""
            command = stack.controller.step(now)
            angles.append(command.angle if command else angle)
            if engaged:
                is_asking = not decision.nominal or stack.controller.mode != Mode.DRIVING
                if takeover := safety.takeover(state, is_asking):
                    stack.controller.disengage()
                    engaged = False
                else:
                    angle, speed = angles[0], command.speed
            elif safety.is_ready(state, decision.nominal) and now > SETTLING:
                engaged, _ = stack.controller.engage(now)
            if now > SETTLING:
                travelled += state.speed * PERIOD
                yield Step(state, engaged, takeover, prediction, decision, angle)
        world.step(angle, speed)
