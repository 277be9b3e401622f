"""Detection of a frozen camera from an image that does not change while the car moves."""

from icnlm_ros.handover.doubts import Observation, PolicySettings, wheelbase_of
from icnlm_ros.handover.speed import Source

# Both must be exceeded, since at speed an empty road by night can look the same for 0.3 s.
_LEAST_TIME = 0.5  # [s]
_LEAST_DISTANCE = 2.0  # [wheelbases]


class StillPicture:
    """Sums the distance that the car has travelled since the image last changed."""

    def __init__(self, settings: PolicySettings) -> None:
        self._settings = settings
        self._time = self._distance = self._pause = 0.0

    def judge(self, seen: Observation, period: float) -> str:
        """Describe the fault, if any. An assumed speed is no evidence that the car moves."""
        if not seen.still_time > 0:
            self._pause += period  # the same stillness may go on after a garbled frame
            return ""
        if seen.still_time < self._time or self._pause > _LEAST_TIME:
            self._time = self._distance = 0.0
        speed, self._pause = seen.speed, 0.0
        may_stand = speed.stands or speed.source == Source.USUAL or not speed.value
        # The speed keeps its sign, so that a sensor's noise cancels.
        self._distance += 0.0 if may_stand else speed.value * (seen.still_time - self._time)
        self._time, distance = seen.still_time, abs(self._distance)
        near = distance < _LEAST_DISTANCE * wheelbase_of(seen, self._settings)
        if may_stand or near or self._time < _LEAST_TIME:
            return ""
        return f"the picture has stood still for {distance:.1f} m {speed}"
