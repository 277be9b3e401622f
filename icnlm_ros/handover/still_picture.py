"""A picture that stands still while the car moves, which is a frozen camera."""

from icnlm_ros.handover.doubts import (
    Observation,
    PolicySettings,
    assumed_speed,
    speed_text,
    wheelbase_of,
)

# Both must have passed. At speed, an empty road by night can look the same for a third of a second.
_LEAST_TIME = 0.5  # [s]
_LEAST_DISTANCE = 2.0  # [wheelbases]


class StillPicture:
    """Adds up the way that the car has come since the picture last changed."""

    def __init__(self, settings: PolicySettings) -> None:
        self._settings = settings
        self._time = self._distance = 0.0

    def judge(self, seen: Observation) -> str:
        """The fault in a few words, or nothing. Without a source of speed there is none."""
        if not seen.still_time >= self._time:
            self._time = self._distance = 0.0
        speed = assumed_speed(seen, self._settings)
        if speed is None or not seen.still_time > 0:
            return ""
        moving = 0.0 if seen.stands else speed  # with its sign, so that a sensor's noise cancels
        self._distance += moving * (seen.still_time - self._time)
        self._time, distance = seen.still_time, abs(self._distance)
        near = distance < _LEAST_DISTANCE * wheelbase_of(seen, self._settings)
        if seen.stands or near or self._time < _LEAST_TIME:
            return ""
        return f"the picture has stood still for {distance:.1f} m {speed_text(seen, speed)}"
