"""The supervisor's clock in a replay or a simulation that runs slower than real time."""

from collections import deque

_WINDOW = 1.0  # [s] over which the pace is measured
_MIN_PACE = 0.1


class PacedClock:
    """The steady clock, slowed to the pace at which simulated time last advanced.

    Unlike simulated time, it keeps running if ``/clock`` stalls, so a silence is still noticed.
    """

    def __init__(self) -> None:
        self._readings: deque[tuple[float, float]] = deque()  # (steady, simulated) times
        self._steady = self._time = 0.0
        self._pace = 1.0

    def read(self, steady: float, simulated: float) -> float:
        """Return the paced time in seconds. Pass 0 as ``simulated`` if there is no such time."""
        readings = self._readings
        if readings and simulated < readings[-1][1]:
            readings.clear()
        if simulated and not (readings and simulated == readings[-1][1]):
            readings.append((steady, simulated))
            while len(readings) > 2 and steady - readings[1][0] >= _WINDOW:
                readings.popleft()
            if (span := steady - readings[0][0]) > 0:
                self._pace = min(max((simulated - readings[0][1]) / span, _MIN_PACE), 1.0)
        self._time += self._pace * (steady - self._steady)
        self._steady = steady
        return self._time
