"""The age of a message on arrival, whether or not its sender shares this node's clock."""

import math

_SHARED_CLOCK_AGES = (-0.1, 3600.0)  # [s] any other age means that the clocks are unrelated
_LOOP_JUMP = 0.5  # [s] a single step back of more than this is a recording that starts again
_CLOCK_DRIFT = 1e-3  # [s/s] tolerated between the camera's clock and ours


class StampAge:
    """Measures age as the ROS time minus the stamp, if the two clocks are related.

    If they are not (a camera that counts from its boot, simulated time with no ``/clock``), the age
    is the delay relative to the least delayed frame, which misses a constant delay.
    """

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._arrival = -math.inf
        self._stamp = -math.inf
        self._advanced = True
        self._least_lag = math.inf

    def measure(self, now: float, ros_now: float, stamp: float) -> float:
        """Return the age, or 0 with no stamp. ``ros_now`` is 0 until simulated time begins."""
        if not stamp:
            return 0.0
        gap, step = now - self._arrival, stamp - self._stamp
        if gap > self._timeout or (self._advanced and step < -_LOOP_JUMP):
            self._least_lag = math.inf
        self._least_lag = min(self._least_lag + _CLOCK_DRIFT * gap, now - stamp)
        self._arrival, self._stamp, self._advanced = now, stamp, step > 0
        youngest, oldest = _SHARED_CLOCK_AGES
        shared = ros_now > 0 and youngest <= ros_now - stamp <= oldest
        behind = now - stamp - self._least_lag
        if not shared:
            return behind
        # A simulated clock can stall together with the stamps.
        return ros_now - stamp if self._advanced else max(ros_now - stamp, behind)
