"""Recordings in other people's formats, written without the code under test."""

import csv
import math

import cv2
import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.data.drives.discovery import find_drives

DEFINITIONS = {
    "autoware_vehicle_msgs/msg/SteeringReport": (
        "builtin_interfaces/Time stamp\nfloat32 steering_tire_angle"
    ),
    "dbw_mkz_msgs/msg/SteeringReport": (
        "std_msgs/Header header\nfloat32 steering_wheel_angle\nfloat32 torque\nfloat32 speed"
    ),
    "dataspeed_dbw_msgs/msg/SteeringReport": (
        "std_msgs/Header header\nfloat32 steering_wheel_angle\nfloat32 speed"
    ),
    "raptor_dbw_msgs/msg/SteeringReport": (
        "std_msgs/Header header\nfloat32 steering_wheel_angle\nbool enabled"
    ),
    "ds_dbw_msgs/msg/SteeringReport": "std_msgs/Header header\nfloat32 steering_wheel_angle",
    "ackermann_msgs/msg/AckermannDrive": "\n".join(
        f"float32 {name}"
        for name in ("steering_angle", "steering_angle_velocity", "speed", "acceleration", "jerk")
    ),
    "ackermann_msgs/msg/AckermannDriveStamped": "std_msgs/Header header\nAckermannDrive drive",
}
RATIO = 15.0


def read(path, **options):
    """Return the only drive at this path, with its stamps, pictures and wheel angles in degrees."""
    (drive,) = find_drives([path], SourceSettings(**options))
    log, frames = drive.log(), list(drive.frames())
    stamps = [stamp for stamp, _ in frames]
    angles = log.steering.at(stamps) * log.vehicle.to_wheel(RATIO)
    return drive, stamps, [picture for _, picture in frames], angles


def samples(path, count=None):
    """Return (stamp, RGB image, wheel angle in degrees) for each frame."""
    _, stamps, pictures, angles = read(path)
    return list(zip(stamps, (picture.rgb() for picture in pictures), angles, strict=True))[:count]


def jpeg(rgb):
    return cv2.imencode(".jpg", rgb[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, 95])[1].ravel()


def write_udacity_csv(folder, frames):
    (folder / "center").mkdir(parents=True)
    with (folder / "labels.csv").open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["frame_id", "steering_angle", "public"])
        for stamp, rgb, angle in frames:
            name = 1479425536199140153 + stamp - frames[0][0]
            (folder / "center" / f"{name}.jpg").write_bytes(jpeg(rgb))
            writer.writerow([name, f"{math.radians(angle):.9f}", 0])
    return folder


def write_bag(path, frames, storage="mcap", steering="dbw", cameras=("/cam",), compression=None):
    """Write a bag as mcap, sqlite3 or ros1. A camera topic that ends in /compressed sends JPEG."""
    ros1 = storage == "ros1"
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    for name, definition in DEFINITIONS.items():
        store.register(get_types_from_msg(definition, name))
    if ros1:
        writer = rosbag1.Writer(path)
        writer.chunk_threshold = 200_000
        if compression:
            writer.set_compression(writer.CompressionFormat[compression])
    else:
        plugin = rosbag2.StoragePlugin[storage.upper()]
        writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
        if compression:
            writer.set_compression(
                rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD
            )
    connections = {}

    def make(kind, *values):
        return store.types[kind.replace("/", "/msg/")](*values)

    def write(topic, log_time, message):
        kind = message.__msgtype__
        if topic not in connections:
            connections[topic] = writer.add_connection(topic, kind, typestore=store)
        serialize = store.serialize_ros1 if ros1 else store.serialize_cdr
        writer.write(connections[topic], log_time, serialize(message, kind))

    with writer:
        for stamp, rgb, angle in frames:
            time = make("builtin_interfaces/Time", *divmod(stamp, 10**9))
            header = make("std_msgs/Header", *([0] if ros1 else []), time, "front")
            wheel, log_time = math.radians(angle), stamp + 10**18  # the recorder's own clock
            ackermann = make("ackermann_msgs/AckermannDrive", wheel / RATIO, 0, 0, 0, 0)
            reports = {
                "dbw": make("dbw_mkz_msgs/SteeringReport", header, wheel, 1.0, 9.0),
                "gateway": make("dataspeed_dbw_msgs/SteeringReport", header, wheel, 8.0),
                "raptor": make("raptor_dbw_msgs/SteeringReport", header, angle, False),
                "ds_dbw": make("ds_dbw_msgs/SteeringReport", header, angle),
                "autoware": make("autoware_vehicle_msgs/SteeringReport", time, wheel / RATIO),
                "ackermann": make("ackermann_msgs/AckermannDriveStamped", header, ackermann),
                "float": make("std_msgs/Float32", -angle),
            }
            for name in steering.split():
                write(f"/{name}", log_time, reports[name])
            height, width, _ = rgb.shape
            for camera in cameras:
                if camera.endswith("/compressed"):
                    image = make("sensor_msgs/CompressedImage", header, "jpeg", jpeg(rgb))
                else:
                    bgr = np.ascontiguousarray(rgb[..., ::-1]).ravel()
                    image = make(
                        "sensor_msgs/Image", header, height, width, "bgr8", 0, 3 * width, bgr
                    )
                write(camera, log_time, image)
    return path


def save(path, values):
    """Save an array as comma2k19 does, in a file with no extension."""
    with path.open("wb") as file:
        np.save(file, values)


def read_log(path, **options):
    return find_drives([path], SourceSettings(**options))[0].log()


def write_images(folder, names):
    folder.mkdir(exist_ok=True)
    for name in names:
        cv2.imwrite(str(folder / name), np.full((6, 8, 3), 90, np.uint8))


def write_table(folder, columns):
    """Write labels.csv and tiny images, named 0.jpg and so on unless a column `image` is given."""
    count = len(next(iter(columns.values())))
    columns = {"image": [f"{index}.jpg" for index in range(count)]} | columns
    write_images(folder, columns["image"])
    with (folder / "labels.csv").open("w", newline="") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])
    return folder / "labels.csv"
