"""A bag's other topics, and the way it stores definitions, do not affect the topics we read."""

import sqlite3

import pytest
from mcap.writer import IndexType

from icnlm_ros import IcnlmError
from support.bag_builder import START, steady_drive, write_mcap
from support.recordings import read, samples, write_bag

RULE = "=" * 80
REPORT_IDL = """
// generated from rosidl_adapter
#ifndef REPORT_IDL
#include "builtin_interfaces/msg/Time.idl"
module autoware_vehicle_msgs { module msg {
  @verbatim (language="comment", text="The angle" "\\n" "of #1, the tire")
  struct SteeringReport {
    builtin_interfaces::msg::Time stamp;
    @default (value=0.0)
    float steering_tire_angle;
  };
}; };
#endif
"""
TIME_IDL = "module builtin_interfaces{module msg{struct Time{int32 sec; uint32 nanosec;};};};\n"
SCHEMAS = {
    "ros2idl": f"{RULE}\nIDL: autoware_vehicle_msgs/msg/SteeringReport\n{REPORT_IDL}"
    f"{RULE}\nIDL: builtin_interfaces/msg/Time\n{TIME_IDL}",
    "omgidl": TIME_IDL + REPORT_IDL,
    "unknown": "",
}
FOREIGN = {
    "protobuf": ("foxglove.Log", "protobuf", b"\xff\xfe\x00", "protobuf"),
    "our type as JSON": ("sensor_msgs/msg/Image", "jsonschema", b"{}", "json"),
    "a broken definition": ("own/msg/Thing", "ros2msg", b"\xe4 ?? [", "cdr"),
    "no schema": None,
}


def assert_whole(path):
    drive, _, _, angles = read(path)
    assert angles == pytest.approx(range(10), abs=1e-5)
    assert not drive.notes


@pytest.mark.parametrize("encoding", SCHEMAS)
def test_definitions(tmp_path, encoding):
    schemas = {"/steering": (encoding, SCHEMAS[encoding])}
    assert_whole(write_mcap(tmp_path / "a.mcap", steady_drive(), schemas))


def foreign(name, topic):
    def add(writer):
        *schema, encoding = FOREIGN[name] or ["json"]
        key = writer.register_schema(*schema) if schema else 0
        channel = writer.register_channel(topic, encoding, key, {"offered_qos_profiles": "{["})
        writer.add_message(channel, START, b"\x08\x01", START)

    return add


@pytest.mark.parametrize("topic", ["/other", "/steering"])
@pytest.mark.parametrize("name", FOREIGN)
def test_topics_in_other_encodings(tmp_path, name, topic):
    path = write_mcap(tmp_path / "a.mcap", steady_drive(), extra=foreign(name, topic))
    assert_whole(path)
    path.write_bytes(path.read_bytes()[:-20])
    assert read(path)[3] == pytest.approx(range(10), abs=1e-5)


def test_choosing_one_of_them_names_its_encoding(tmp_path):
    path = write_mcap(tmp_path / "a.mcap", steady_drive(), extra=foreign("protobuf", "/other"))
    with pytest.raises(IcnlmError, match="/other is stored as protobuf"):
        read(path, steering="/other:angle")


@pytest.mark.parametrize(
    "options",
    [
        {"use_chunking": False},
        {"index_types": IndexType.NONE, "use_statistics": False},
        {"repeat_schemas": False},
        {"repeat_schemas": False, "repeat_channels": False},
        {"chunk_size": 100},
    ],
    ids=str,
)
def test_an_index_is_optional(tmp_path, options):
    assert_whole(write_mcap(tmp_path / "a.mcap", steady_drive(), **options))


def test_sqlite_with_a_type_that_the_recorder_did_not_know(segment, tmp_path):
    path = write_bag(tmp_path / "drive", samples(segment, 4), "sqlite3", "dbw float")
    with sqlite3.connect(path / "drive.db3") as database:
        database.execute(
            "UPDATE message_definitions SET encoding = 'unknown', encoded_message_definition = '' "
            "WHERE topic_type LIKE '%Float32'"
        )
    drive, _, _, angles = read(path)
    assert (angles, drive.notes) == (pytest.approx(read(segment)[3][:4], abs=1e-4), [])
