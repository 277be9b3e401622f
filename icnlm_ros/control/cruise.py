"""The speed loop: from a goal and the measured speed to the commanded speed and acceleration."""

from icnlm_ros.control.limits import ControlSettings, within
from icnlm_ros.handover.speed import STANDSTILL

# command <= _SLIP * measured speed + lead, so that a car which was held back does not leap off.
# lead = max(max_acceleration * _LAG, _LEAST_LEAD), which is enough to start a small motor.
_SLIP, _LAG, _LEAST_LEAD = 1.15, 1.0, 0.5  # [1], [s], [m/s]
_HARDEST_BRAKING = 10.0  # [m/s^2] a measured speed that falls faster is a sensor's fault
_GAIN = 1.0  # [1/s] of each loop, which suits a lag of up to 0.5 s
_BIAS_RANGE = (-3.0, 1.5)  # [m/s^2] for a slope of 30% down, or 15% up
_TOLERATED_RATIO, _LARGEST_EXCESS, _LARGEST_TRIM = 1.05, 0.2, 0.5  # fractions of the speed


class Cruise:
    """Ramps ``reference`` toward the goal, and corrects for a car that does not keep to it.

    A car that follows the commanded speed gets a lower one if it runs too fast. A car that follows
    the acceleration gets a = gain * (goal - speed) + bias, where the bias integrates the part of
    that acceleration which the car does not deliver, as on a slope.
    """

    def __init__(self, settings: ControlSettings, speed: float = 0.0) -> None:
        self._settings = settings
        self.reference = self._measured = speed
        self._trim = self._bias = 0.0

    def step(self, goal: float, measured: float | None, seconds: float) -> tuple[float, float]:
        """Advance by ``seconds``, and return the speed and the acceleration to command."""
        settings, last = self._settings, self.reference
        slower, faster = settings.max_deceleration * seconds, settings.max_acceleration * seconds
        self.reference = within(goal, last - slower, last + faster)
        acceleration = (self.reference - last) / seconds if seconds else 0.0
        if measured is not None:
            lead = max(settings.max_acceleration * _LAG, _LEAST_LEAD) if goal else 0.0
            ceiling = max(_SLIP * abs(measured) + lead, last - _HARDEST_BRAKING * seconds)
            self.reference = min(self.reference, ceiling)
            if goal >= STANDSTILL and settings.follows_acceleration:
                acceleration = self._acceleration_for(goal, measured, seconds)
            elif STANDSTILL <= self.reference <= goal:
                excess = min(measured / self.reference - _TOLERATED_RATIO, _LARGEST_EXCESS)
                self._trim = within(self._trim + _GAIN * excess * seconds, 0, _LARGEST_TRIM)
            self._measured = measured
        if goal < STANDSTILL:  # keep braking, which also holds a standing car
            acceleration = min(self._bias, 0.0) - settings.max_deceleration
        return self.reference * (1 - self._trim), acceleration

    def _acceleration_for(self, goal: float, measured: float, seconds: float) -> float:
        limits = -self._settings.max_deceleration, self._settings.max_acceleration
        wanted = within(_GAIN * (goal - measured), *limits)
        if measured >= STANDSTILL:  # a brake or a gate may be holding a standing car
            missed = wanted * seconds - (measured - self._measured)
            self._bias = within(self._bias + _GAIN * missed, *_BIAS_RANGE)
        return wanted + self._bias
