"""The flags that say whether a controller steers, for the monitor and for recordings alike."""

import re

from icnlm_ros.common.steering import is_kit_report

# Many flags are sent only when they change. So if the first message comes later than this and says
# that a person steers, a controller did until then.
FIRST_FLAG_TIMEOUT = 2.0  # [s] within which a latched or repeated flag arrives
_MANUAL_MODES = (3, 4, 5)  # AUTONOMOUS_VELOCITY_ONLY, MANUAL and DISENGAGED


def is_mode_report(message_type: str) -> bool:
    return bool(re.fullmatch(r"autoware_(auto_)?vehicle_msgs/msg/ControlModeReport", message_type))


def flag_field(message_type: str) -> str:
    """Return the field that holds the flag in this message type, or "" if it is unknown."""
    if is_kit_report(message_type):
        return "enabled"
    if is_mode_report(message_type):
        return "mode"
    return "data" if re.fullmatch(r"std_msgs/msg/(Bool|U?Int\d+|Float\d+)", message_type) else ""


def is_engaged(value: float, message_type: str, field: str) -> bool:
    """Tell whether this value of a flag means that a controller steers."""
    by_mode = is_mode_report(message_type) and field == "mode"
    return value not in _MANUAL_MODES if by_mode else bool(value)
