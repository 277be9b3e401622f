"""A Kalman filter over the frames, in which a poor frame is a noisy observation.

A frame's clarity is its correlation with what a clear frame would give: 1 for a clear view, and 0
for one that shows nothing. All times are in seconds.
"""

import math
from dataclasses import dataclass, replace

from icnlm_ros.camera import image_statistics
from icnlm_ros.common.units import Array

Ramp = tuple[float, float]  # the values at which a weight is 0 and 1; either may be the lower


@dataclass(frozen=True)
class FilterConstants:
    """A model stores its own constants. The defaults are for a new model of a road vehicle."""

    # The steering loses 63% of its correlation in this time. No model's is longer, so that a blind
    # camera is over the variance limit by then.
    change_time: float = 3.0
    location_time: float = 0.1  # over which clear frames are averaged; it delays the steering
    scale_time: float = 0.3  # the same for what sets the width
    blind_error: float = 0.8  # of a network that knows nothing of a standard normal z
    blind_log_errors: Ramp = (-0.5, -0.2)
    blind_details: Ramp = (-3.3, -4.0)
    blind_sharpnesses: Ramp = (-1.7, -1.95)
    sharpness_weight: float = 7.0  # among a picture's 49 values, a blur is sure to move only this
    least_change: float = 0.5  # of a picture, so that a standing car finds no movement surprising
    surprises: Ramp = (1.1, 1.5)
    patience: Ramp = (0.25, 0.5)  # a surprise that lasts so long is the new view

    def __post_init__(self) -> None:
        if not min(self.change_time, self.location_time, self.scale_time) > 0:
            raise ValueError("a time of the filter is not positive")

    def paced(self, change_time: float) -> "FilterConstants":
        """Adapt the constants to another change time. The best times scale with its square root."""
        factor, (early, late) = math.sqrt(change_time / self.change_time), self.patience
        return replace(
            self,
            change_time=change_time,
            location_time=factor * self.location_time,
            patience=(factor * early, factor * late),
        )

    def blankness(self, glance: Array) -> float:
        """Return 0 for a picture with detail and sharpness, and 1 for one that lacks either."""
        return max(
            ramp(max(glance[image_statistics.HALVES].tolist()), self.blind_details),
            ramp(glance.item(image_statistics.SHARPNESS), self.blind_sharpnesses),
        )

    def clarity(self, glance: Array, log_error: float, z: float) -> float:
        """Return a single frame's clarity. A larger expected error is allowed in a sharp bend."""
        harder = 0.5 * math.log1p((z / self.blind_error) ** 2)
        return 1 - max(ramp(log_error - harder, self.blind_log_errors), self.blankness(glance))


class KalmanGain:
    """The steady-state gain for a Gauss-Markov process, for steps of any length.

    Clear observations are averaged over ``clear_time``. The caller keeps the state.
    """

    def __init__(self, clear_time: float, change_time: float, clarity: float) -> None:
        self._clear_time, self._change_time = clear_time, change_time
        self.correlation = clarity  # of the state with the present

    def update(self, step: float, clarity: float) -> float:
        """Let the correlation decay for ``step`` seconds, and return an observation's weight.

        The correlation tends to the clarity. So a view that stays the same is as certain as one
        image of it at any frame rate, and without a view the state ages as fast as steering
        changes.
        """
        noise = (1 - clarity * clarity) / (1 + clarity * clarity)
        decay = math.exp(-step / ((1 - noise) * self._clear_time + noise * self._change_time))
        weight = (1 - decay) * clarity
        self.correlation = decay * self.correlation + weight
        return weight and weight / self.correlation


class OutlierGate:
    """Lowers the clarity of a frame that changes far more than is usual, as at a wiper's blade."""

    def __init__(self, constants: FilterConstants, glance: Array) -> None:
        self._constants = constants
        self._age = 0.0  # of the picture that frames are compared with
        self._surprised = 0.0  # grows while frames surprise, and drains while they do not
        self._picture = glance[image_statistics.SCENE].copy()
        self._gain = KalmanGain(constants.scale_time, constants.change_time, 0.0)
        self._usual_change = self._usual_jump = 0.0

    def update(self, step: float, glance: Array, jump: float, rise: float, clarity: float) -> float:
        """Return the frame's remaining clarity, given the jump in z and the rise in log error.

        The picture's change is divided by the square root of its time, to suit any frame rate.
        """
        constants, waited = self._constants, self._age + step
        difference = glance[image_statistics.SCENE] - self._picture
        sharper = difference.item(image_statistics.SHARPNESS)
        squares = float(difference @ difference) + (constants.sharpness_weight**2 - 1) * sharper**2
        speed = math.sqrt(squares / (waited + constants.location_time / 2))
        change = math.log(max(speed, constants.least_change))
        doubt = 0.0
        if self._gain.correlation:
            surprise = change - self._usual_change + max(rise, 0) + max(jump - self._usual_jump, 0)
            doubt = ramp(surprise, constants.surprises)
        # By the age alone, frames that are let in by half could keep the gate half shut for long.
        surprised = self._surprised + (step if doubt else -step)
        self._surprised = min(max(surprised, 0.0), constants.patience[1])
        clarity *= 1 - doubt * (1 - ramp(max(waited, self._surprised), constants.patience))
        self._age = (1 - clarity) * waited
        self._picture += clarity * difference
        gain = self._gain.update(step, clarity)
        self._usual_change += gain * (change - self._usual_change)
        self._usual_jump += gain * (jump - self._usual_jump)
        return clarity


def ramp(value: float, ends: Ramp) -> float:
    """Return 0 up to the first end, 1 from the second on, and a straight line between them."""
    return min(max((value - ends[0]) / (ends[1] - ends[0]), 0.0), 1.0)
