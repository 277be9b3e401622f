"""The speed in a twist, which may be given in the car's frame or in the world's."""

import math
import operator
from typing import Any

_MOVING = 0.5  # [m/s] below this, the direction of a velocity may be noise


class TwistSpeed:
    """Reads the speed as the norm of the linear velocity, which is the same in every frame.

    The speed is negative only if the car is known to reverse. In the world's frame a negative x
    means that the car heads west, so such a topic gives no sign.
    """

    def __init__(self, field: str) -> None:
        """Take the path of ``linear.x`` in the message as ``field``."""
        self._linear = operator.attrgetter(field.removesuffix(".x"))
        self.in_world = False
        self._position: Any = None

    def read(self, message: Any) -> float:
        """Return the speed in m/s."""
        velocity = self._linear(message)
        speed = math.hypot(velocity.x, velocity.y, velocity.z)
        self.in_world |= speed > _MOVING and abs(velocity.y) > abs(velocity.x)  # too much slip
        along_heading = hasattr(message, "pose") and self._follows(message.pose.pose, velocity)
        return -speed if velocity.x < 0 and not (self.in_world or along_heading) else speed

    def finish(self) -> None:
        """Do nothing, since every twist has a speed."""

    def _follows(self, pose: Any, velocity: Any) -> bool:
        """Return whether the pose confirms a forward velocity in the world's frame."""
        turn, before, self._position = pose.orientation, self._position, pose.position
        east = 1 - 2 * (turn.y * turn.y + turn.z * turn.z)
        north = 2 * (turn.x * turn.y + turn.w * turn.z)
        before = before or pose.position
        travel = east * (pose.position.x - before.x) + north * (pose.position.y - before.y)
        along = east * velocity.x + north * velocity.y
        return bool(travel >= 0 and along > abs(velocity.x) / 2)
