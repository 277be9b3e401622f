"""Detection of a car whose measured speed does not follow the command."""

import math

from icnlm_ros.control.limits import ControlSettings
from icnlm_ros.handover.speed import STANDSTILL

_SLOWEST, _FASTEST = 0.7, 1.1  # the allowed band, as fractions of the goal, widened by STANDSTILL
_TIMEOUT = 2.0  # [s] in which a car outside that band must come nearer to it
_PROGRESS = 0.1  # [m/s] that counts as nearer; scaled down for a gentle max_acceleration
_STALL_TIME = 0.5  # [s] at a standstill, for a car that was moving
_MOVING = 3 * STANDSTILL  # [m/s]
_START_TIME, _GATED_START_TIME = 3.0, 60.0  # [s] Autoware's gate waits for its operator


class Following:
    """Compares the measured speed with the goal during one engagement."""

    def __init__(self, settings: ControlSettings) -> None:
        start = _GATED_START_TIME if settings.follows_acceleration else _START_TIME
        self._timeout = settings.start_timeout or start
        self._progress = _PROGRESS * min(2 * settings.max_acceleration, 1.0)
        self._side, self._best, self._since = 0, 0.0, 0.0  # side: 1 too slow, -1 too fast
        self._moved = math.inf  # when the car last moved; infinite once it is told to stand

    def judge(self, now: float, measured: float, goal: float) -> str:
        """Return why the car counts as not following, or an empty string."""
        if measured < -_MOVING:
            return (
                "the car reverses; if its odometry has the wrong sign, negate it as in "
                "speed_topic: odom:-twist.twist.linear.x"
            )
        if self._has_stalled(now, measured, goal):
            return "the car has come to a stand against its command"
        side = (measured < _SLOWEST * goal - STANDSTILL) - (measured > _FASTEST * goal + STANDSTILL)
        gains = side == self._side and side * (measured - self._best) > self._progress
        if goal >= _MOVING and (gains or side <= 0):
            self._timeout = _TIMEOUT
        elif goal < STANDSTILL:  # driving off takes longer
            self._timeout = max(self._timeout, _START_TIME)
        if gains or side != self._side:
            self._side, self._best, self._since = side, max(measured, 0.0), now
        if side and now - self._since > (self._timeout if side > 0 else _TIMEOUT):
            return f"the car does not follow: it does {measured:.1f} m/s in place of {goal:.1f}"
        return ""

    def _has_stalled(self, now: float, measured: float, goal: float) -> bool:
        if goal < _MOVING:
            self._moved = math.inf
        elif measured >= (_MOVING if self._moved == math.inf else STANDSTILL):
            self._moved = now
        return now - self._moved > _STALL_TIME
