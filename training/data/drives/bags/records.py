"""A bag's topics and undecoded messages, whatever file they come from."""

import re
import sqlite3
from typing import NamedTuple

from mcap.records import Channel, Schema

MAX_RECORD_BYTES = 512 * 2**20


class Topic(NamedTuple):
    """``definition`` is empty in SQLite bags from before Iron."""

    name: str
    type: str
    definition: str
    encoding: str  # of its messages: cdr for ROS 2, ros1, or one that is not ROS's

    @property
    def is_ros(self) -> bool:
        return self.encoding in ("cdr", "ros1")


class Record(NamedTuple):
    topic: Topic
    log_time: int
    data: bytes


def ros1_topic(name: str, kind: str, definition: str) -> Topic:
    return Topic(re.sub("/+", "/", name).rstrip("/"), _full_name(kind), definition, "ros1")


def mcap_topic(channel: Channel, schema: Schema | None) -> Topic:
    """A schema of another encoding, such as protobuf's, is not even text."""
    if schema is None:
        return Topic(channel.topic, "no type", "", channel.message_encoding)
    readable = schema.encoding in ("ros2msg", "ros2idl", "omgidl", "ros1msg")
    definition = schema.data.decode(errors="replace") if readable else ""
    return Topic(channel.topic, _full_name(schema.name), definition, channel.message_encoding)


def sqlite_topics(database: sqlite3.Connection) -> dict[int, Topic]:
    """By their id."""
    database.text_factory = lambda text: text.decode(errors="replace")
    try:
        query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
        definitions = dict(database.execute(query))
    except sqlite3.Error:
        definitions = {}
    rows = database.execute("SELECT id, name, type, serialization_format FROM topics")
    return {
        key: Topic(name, kind, definitions.get(kind, ""), encoding or "cdr")
        for key, name, kind, encoding in rows
    }


def _full_name(kind: str) -> str:
    """ROS 1 leaves out the ``msg``, and IDL has colons."""
    kind = kind.replace("::", "/")
    return kind.replace("/", "/msg/") if kind.count("/") == 1 else kind
