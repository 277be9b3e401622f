"""The topics and serialized messages that every storage format yields."""

from collections.abc import Callable
from typing import NamedTuple

MAX_RECORD_BYTES = 512 * 2**20


class Topic(NamedTuple):
    name: str
    type: str
    definition: str  # empty in SQLite bags from before Iron
    encoding: str  # cdr for ROS 2, ros1, or a foreign one such as protobuf

    @property
    def is_ros(self) -> bool:
        return self.encoding in ("cdr", "ros1")


Record = tuple[Topic, int, bytes]  # with the log time in nanoseconds
TopicFilter = Callable[[Topic], bool]


def ros2_type_name(kind: str) -> str:
    """Convert ROS 1's ``package/Name`` or IDL's ``package::msg::Name`` to ``package/msg/Name``."""
    kind = kind.replace("::", "/")
    return kind.replace("/", "/msg/") if kind.count("/") == 1 else kind
