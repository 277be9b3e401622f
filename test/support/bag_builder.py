"""MCAP files made message by message, with the reference writer."""

import cv2
import numpy as np
from mcap.writer import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

START, SECOND = 1_700_000_000 * 10**9, 10**9
REPORT = "autoware_vehicle_msgs/SteeringReport"
DEFINITIONS = {
    REPORT: "builtin_interfaces/Time stamp\nfloat32 steering_tire_angle",
    "autoware_vehicle_msgs/ControlModeReport": "builtin_interfaces/Time stamp\nuint8 mode",
    **dict.fromkeys(
        ("autoware_vehicle_msgs/VelocityReport", "autoware_auto_vehicle_msgs/VelocityReport"),
        "std_msgs/Header header\nfloat32 longitudinal_velocity\nfloat32 lateral_velocity\n"
        "float32 heading_rate",
    ),
    "foxglove_msgs/CompressedVideo": (
        "builtin_interfaces/Time timestamp\nstring frame_id\nuint8[] data\nstring format"
    ),
    "ffmpeg_image_transport_msgs/FFMPEGPacket": (
        "std_msgs/Header header\nint32 width\nint32 height\nstring encoding\nuint64 pts\n"
        "uint8 flags\nbool is_bigendian\nuint8[] data"
    ),
}
STORE = get_typestore(Stores.ROS2_JAZZY)
for _name, _text in DEFINITIONS.items():
    STORE.register(get_types_from_msg(_text, _name.replace("/", "/msg/")))
_JPEG = cv2.imencode(".jpg", np.zeros((8, 8, 3), np.uint8))[1].ravel()


def make(kind, *values):
    return STORE.types[kind.replace("/", "/msg/")](*values)


def nanoseconds(seconds):
    """Return the stamp at these seconds into the drive, or 0 (unset) for None."""
    return 0 if seconds is None else START + round(seconds * SECOND)


def time(seconds):
    return make("builtin_interfaces/Time", *divmod(nanoseconds(seconds), SECOND))


def header(seconds):
    return make("std_msgs/Header", time(seconds), "camera")


def picture(seconds, data=_JPEG, label="jpeg"):
    return make("sensor_msgs/CompressedImage", header(seconds), label, np.frombuffer(data, "u1"))


def twist(speed, yaw_rate):
    vectors = (make("geometry_msgs/Vector3", *each) for each in ((speed, 0, 0), (0, 0, yaw_rate)))
    return make("geometry_msgs/Twist", *vectors)


def report(seconds, degrees):
    """Return an Autoware report for these steering-wheel degrees, at a ratio of 15."""
    return make(REPORT, time(seconds), np.radians(degrees / 15))


def write_mcap(path, messages, schemas=None, extra=None, **options):
    """Write (topic, log time in seconds, message) rows. `schemas` overrides topics' schemas."""
    with path.open("wb") as file:
        writer, channels = Writer(file, **options), {}
        writer.start("ros2", "test")
        if extra:
            extra(writer)
        for topic, seconds, message in messages:
            kind = message.__msgtype__
            if topic not in channels:
                usual = ("ros2msg", STORE.generate_msgdef(kind, ros_version=2)[0])
                encoding, text = (schemas or {}).get(topic, usual)
                schema = writer.register_schema(kind, encoding, text.encode())
                channels[topic] = writer.register_channel(topic, "cdr", schema)
            data = bytes(STORE.serialize_cdr(message, kind))
            writer.add_message(channels[topic], nanoseconds(seconds), data, 0)
        writer.finish()
    return path


def steady_drive(frames=10):
    """Yield the messages of a drive whose frame k is steered k degrees."""
    for index in range(frames):
        yield "/steering", index / 20, report(index / 20, index)
        yield "/camera", index / 20, picture(index / 20)
