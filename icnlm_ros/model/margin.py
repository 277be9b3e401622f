"""The steering angle's margin F, held as the map z(y) = Phi^-1(F(y))."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from icnlm_ros.common.units import Array


class Margin:
    """z(y) as the exact integral of a positive slope that is linear between knots.

    The map, its derivative and its inverse then agree to rounding, so the density, the CDF and
    the quantiles of a prediction describe one distribution however sharp it is. Beyond the outer
    knots z is linear in y, as it is in the limit for a Gaussian kernel estimate.

    ``straight`` is the angle that a mirror leaves as it is: 0, unless the sensor is off zero.
    """

    def __init__(self, angles: Array, slope: Array, first_z: float, straight: float = 0.0) -> None:
        if angles.ndim != 1 or angles.shape != slope.shape or len(angles) < 2:
            raise ValueError("the margin needs one slope for each of at least two angles")
        widths = np.diff(angles)
        if not (np.all(widths > 0) and np.all(slope > 0)):
            raise ValueError("the margin is not increasing")
        self.angles = angles
        self.slope = slope
        self.straight = straight
        self.z = first_z + np.append(0.0, np.cumsum(widths * (slope[:-1] + slope[1:]) / 2))
        # Indexed by searchsorted: entry 0 is left of the first knot, the last right of the last.
        self._curvature = np.concatenate([[0.0], np.diff(slope) / widths, [0.0]])

    @cached_property
    def spread(self) -> float:
        """Half the range of the middle 68% of the angles."""
        return float(np.ptp(self.from_z([-1.0, 1.0])[0])) / 2

    def to_z(self, angles: ArrayLike) -> Array:
        """Return z(y) = Phi^-1(F(y))."""
        return self.z_and_slope(angles)[0]

    def z_and_slope(self, angles: ArrayLike) -> tuple[Array, Array]:
        """Return z(y) and the slope dz/dy."""
        cell = self.angles.searchsorted(angles, side="right")
        knot = np.maximum(cell - 1, 0)
        offset, start = angles - self.angles[knot], self.slope[knot]
        change = offset * self._curvature[cell]
        return self.z[knot] + offset * (start + change / 2), start + change

    def from_z(self, z: ArrayLike) -> tuple[Array, Array]:
        """Return y = F^-1(Phi(z)), and the slope dz/dy = p(y) / phi(z) there."""
        cell = self.z.searchsorted(z, side="right")
        knot = np.maximum(cell - 1, 0)
        rise, start = z - self.z[knot], self.slope[knot]
        slope = np.sqrt(np.maximum(start * start + 2 * self._curvature[cell] * rise, 0.0))
        return self.angles[knot] + 2 * rise / (start + slope), slope

    def opposite(self, angles: Array) -> Array:
        """Return the angles that belong to the mirror image."""
        return 2 * self.straight - angles

    def both_ways(self, z: Array) -> Array:
        """Return the mean angle of a frame's z and its mirror image's, which are the last axis."""
        angles = self.from_z(z)[0]
        return (angles[..., 0] + self.opposite(angles[..., 1])) / 2

    def mirrored(self, z: ArrayLike) -> Array:
        """Return the z of the opposite angle."""
        return self.to_z(self.opposite(self.from_z(z)[0]))

    def mapped(self, offset: float, gain: float) -> "Margin":
        """Return the margin of offset + gain y, for a positive gain."""
        straight = offset + gain * self.straight
        return Margin(offset + gain * self.angles, self.slope / gain, self.z[0], straight)
