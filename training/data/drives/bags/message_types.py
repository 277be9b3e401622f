"""Decoding a bag's messages by the definitions that it stores, or by ours where it has none."""

import functools
import re
from collections.abc import Callable
from typing import Any

from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from icnlm_ros.common import resources
from icnlm_ros.common.steering import is_kit_report
from icnlm_ros.errors import IcnlmError, one_line
from icnlm_ros.training.data.drives.bags.records import Topic

_AUTOWARE = {
    "SteeringReport": "builtin_interfaces/Time stamp\nfloat32 steering_tire_angle",
    "ControlModeReport": "builtin_interfaces/Time stamp\nuint8 mode",
    "VelocityReport": "std_msgs/Header header\nfloat32 longitudinal_velocity\n"
    "float32 lateral_velocity\nfloat32 heading_rate",
}
_DEFINITIONS = {
    **{
        f"{package}/msg/{name}": definition
        for package in ("autoware_vehicle_msgs", "autoware_auto_vehicle_msgs")
        for name, definition in _AUTOWARE.items()
    },
    "ackermann_msgs/msg/AckermannDrive": "\n".join(
        f"float32 {name}"
        for name in ("steering_angle", "steering_angle_velocity", "speed", "acceleration", "jerk")
    ),
    "ackermann_msgs/msg/AckermannDriveStamped": "std_msgs/Header header\nAckermannDrive drive",
    "ffmpeg_image_transport_msgs/msg/FFMPEGPacket": (
        "std_msgs/Header header\nint32 width\nint32 height\nstring encoding\nuint64 pts\n"
        "uint8 flags\nbool is_bigendian\nuint8[] data"
    ),
    "foxglove_msgs/msg/CompressedVideo": (
        "builtin_interfaces/Time timestamp\nstring frame_id\nuint8[] data\nstring format"
    ),
    # Drive-by-wire kits' reports differ from car to car, but all begin like this.
    "dbw_msgs/msg/SteeringReportStart": "std_msgs/Header header\nfloat32 steering_wheel_angle",
}
_IDL_MODULE = re.compile(r"^\s*module\s+\w+\s*\{", re.MULTILINE)
_IDL_TITLE = re.compile(r"={80}\r?\nIDL: .*\n")
_DIRECTIVE = re.compile(r"^[ \t]*#.*", re.MULTILINE)  # the included files follow in the same text


@functools.cache
def known_types() -> Typestore:
    """Return the types of standard ROS 2, this package, video packets and vehicle reports."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, definition in (_DEFINITIONS | resources.message_definitions()).items():
        store.register(get_types_from_msg(definition, name))
    return store


@functools.cache
def decoder(topic: Topic) -> Callable[[bytes], Any]:
    """Return a decoder with its own type store, which no other topic's definition can break."""
    kind = topic.type
    if not topic.is_ros:
        raise IcnlmError(f"{topic.name} is stored as {topic.encoding}, and not as ROS messages")
    if topic.definition:
        store = _store_from_definition(topic)
    elif is_kit_report(kind):
        store, kind = known_types(), "dbw_msgs/msg/SteeringReportStart"
    elif kind in known_types().fielddefs:
        store = known_types()
    else:
        raise IcnlmError(
            f"the bag stores no definition of {topic.type} on {topic.name}; "
            "convert it to MCAP with `ros2 bag convert` where that type is installed"
        )
    if topic.encoding == "ros1":
        return lambda data: store.deserialize_ros1(data, kind)
    return functools.partial(decode_cdr, store, kind)


def decode_cdr(store: Typestore, kind: str, data: bytes) -> Any:
    """Decode a message and ignore trailing bytes, which Fast DDS adds and rosbags refuses."""
    definition = store.get_msgdef(kind)
    decode = definition.deserialize_cdr_le if data[1] else definition.deserialize_cdr_be
    return decode(memoryview(data)[4:], 0, definition.cls, store)[0]


def _store_from_definition(topic: Topic) -> Typestore:
    store = get_typestore(Stores.EMPTY)
    try:
        if _IDL_MODULE.search(topic.definition):
            parts = filter(str.strip, _IDL_TITLE.split(_DIRECTIVE.sub("", topic.definition)))
            types = {k: v for part in parts for k, v in get_types_from_idl(part).items()}
        else:
            types = get_types_from_msg(topic.definition, topic.type)
        store.register(types)
    except Exception as error:  # the parser's errors have no common base across its versions
        cause = one_line(error)[:80]
        raise IcnlmError(f"the definition of {topic.type} cannot be read ({cause})") from error
    return store
