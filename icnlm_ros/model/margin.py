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
        # A column for each result of searchsorted: the first is left of the first knot. Its rows
        # are the angle, z and the slope at the cell's knot, and the slope's derivative.
        knots = np.append(0, np.arange(len(angles)))
        curvature = np.concatenate([[0.0], np.diff(slope) / widths, [0.0]])
        self._cells = np.array([angles[knots], self.z[knots], slope[knots], curvature])

    @cached_property
    def spread(self) -> float:
        """Half the range of the middle 68% of the angles."""
        return float(np.ptp(self.from_z([-1.0, 1.0])[0])) / 2

    def to_z(self, angles: ArrayLike) -> Array:
        """Return z(y) = Phi^-1(F(y))."""
        return self.z_and_slope(angles)[0]

    def z_and_slope(self, angles: ArrayLike) -> tuple[Array, Array]:
        """Return z(y) and the slope dz/dy."""
        angle, z, start, curvature = self._cells.take(self.angles.searchsorted(angles, "right"), 1)
        offset = angles - angle
        change = offset * curvature
        return z + offset * (start + change / 2), start + change

    def from_z(self, z: ArrayLike) -> tuple[Array, Array]:
        """Return y = F^-1(Phi(z)), and the slope dz/dy = p(y) / phi(z) there."""
        angle, first, start, curvature = self._cells.take(self.z.searchsorted(z, "right"), 1)
        rise = 2 * (z - first)
        slope = abs(start * start + curvature * rise) ** 0.5  # rounding may pass below 0
        return angle + rise / (start + slope), slope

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
