"""Reading one numeric field from a topic's messages, which may come from rclpy or from a bag."""

import re
from collections.abc import Iterator
from typing import Any

from icnlm_ros.common.velocity import TwistSpeed
from icnlm_ros.errors import MissingOptionError

JOINT_STATE_TYPE = "sensor_msgs/msg/JointState"
_MOST_NAMED = 30  # fields listed in one error message
_JOINT_FIELD = re.compile(r"(?:(position|velocity|effort)[.\[])?(.+?)\]?")


class FieldReader:
    """Reads the field at a path such as ``drive.steering_angle``, ``data.0`` or ``data[0]``."""

    def __init__(self, place: str, field: str) -> None:
        self._place, self._field = place, field
        self._steps = re.findall(r"\w+", field)

    def read(self, message: Any) -> float | None:
        """Return the field's value, or None if this message is about other joints."""
        value = message
        try:
            for step in self._steps:
                value = value[int(step)] if step.isdigit() else getattr(value, step)
            return float(value)
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            paths = list(_number_paths(message))
            alike = [each for each in paths if each.split(".")[-2:] == self._steps[-2:]]
            choice = (
                f"did you mean {' or '.join(alike)}?"
                if alike
                else f"its fields are {', '.join(paths[:_MOST_NAMED])}"
            )
            raise MissingOptionError(
                f"{self._place} has no number {self._field!r}; {choice}"
            ) from error

    def finish(self) -> None:
        """Raise MissingOptionError if the messages so far lack the field or leave it ambiguous."""


class JointReader(FieldReader):
    """Reads a JointState by a joint's name, ``velocity.NAME``, or an index like ``position.0``.

    An index must always mean the same joint. Several publishers often share ``/joint_states``, each
    with its own joints in any order.
    """

    def __init__(self, place: str, field: str) -> None:
        super().__init__(place, field)
        parts = _JOINT_FIELD.fullmatch(field)
        self._quantity, self._joint = (parts[1] or "position", parts[2]) if parts else ("", "")
        self._seen: set[str] = set()
        self._taken: set[str] = set()

    def read(self, message: Any) -> float | None:
        names = list(message.name)
        self._seen.update(names)
        if self._joint in names:
            index = names.index(self._joint)
        elif self._joint.isdecimal():
            index = int(self._joint)
        else:
            return None
        if index >= len(values := getattr(message, self._quantity)):
            return None
        self._taken.add(names[index] if index < len(names) else "one without a name")
        return float(values[index])

    def finish(self) -> None:
        if len(self._taken) == 1:
            return
        problem = f"has no {self._quantity} of {self._joint!r}" if self._joint else "holds joints"
        if self._taken:
            problem = f"has {' and '.join(sorted(self._taken))} at {self._field}"
        raise MissingOptionError(
            f"{self._place} {problem}; choose by name, as TOPIC:JOINT, from "
            + ", ".join(sorted(self._seen))
        )


def _number_paths(message: Any, above: str = "") -> Iterator[str]:
    """Yield the path of each numeric field. An array is listed once, without its indices."""
    live = getattr(message, "get_fields_and_field_types", None)  # rclpy messages lack vars()
    for name in live() if live else vars(message):
        if name.islower() and name[0] != "_" and name not in ("header", "stamp", "covariance"):
            value = getattr(message, name)
            if hasattr(value, "__msgtype__") or hasattr(value, "get_fields_and_field_types"):
                yield from _number_paths(value, f"{above}{name}.")
            elif not isinstance(value, str):
                yield above + name


def reader_for(
    message_type: str, place: str, field: str, is_usual_speed: bool = False
) -> FieldReader | TwistSpeed:
    """Return the reader for this message type. ``place`` names the topic in error messages.

    With ``is_usual_speed``, the field is the type's own for a speed, and not the user's choice.
    """
    if is_usual_speed and field.endswith("linear.x"):
        return TwistSpeed(field)
    return (JointReader if message_type == JOINT_STATE_TYPE else FieldReader)(place, field)
