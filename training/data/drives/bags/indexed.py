"""Reading chosen topics from a bag file that is whole. Opening one that is not raises."""

import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Protocol

from mcap.data_stream import ReadDataStream
from mcap.reader import SeekingReader
from mcap.records import Chunk, Message
from mcap.stream_reader import breakup_chunk
from rosbags import rosbag1

from icnlm_ros.training.data.drives.bags import records
from icnlm_ros.training.data.drives.bags.records import Record, Topic
from icnlm_ros.training.data.drives.bags.salvage import salvage

_MCAP_RECORD_START = 9  # [bytes] its kind and its length


class WholeFile(Protocol):
    def counts(self) -> Counter[Topic]:
        """The number of messages on each topic."""

    def read(self, topics: Collection[Topic], by_time: bool) -> Iterator[Record]:
        """In the order of writing, or of the log times."""


def open_whole(path: Path, stack: ExitStack) -> WholeFile:
    if path.suffix == ".mcap":
        return _Mcap(path, stack)
    return _Sqlite(path, stack) if path.suffix == ".db3" else _Ros1(path, stack)


class _Mcap:
    """The index is optional, and a file without one is read from its start."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self._path, self._file = path, stack.enter_context(path.open("rb"))
        self._reader = SeekingReader(self._file, True, record_size_limit=records.MAX_RECORD_BYTES)
        self._summary = summary = self._reader.get_summary()
        self._topics: dict[int, Topic] = {}
        if summary is not None:
            for key, channel in summary.channels.items():
                schema = summary.schemas.get(channel.schema_id)
                if schema is None and channel.schema_id:  # they are not repeated in the index
                    self._summary = None
                self._topics[key] = records.mcap_topic(channel, schema)

    def counts(self) -> Counter[Topic]:
        statistics = self._summary and self._summary.statistics
        if not statistics or not statistics.channel_message_counts or not self._topics:
            return Counter(record.topic for record in salvage(self._path))
        counts = Counter[Topic]()
        for key, topic in self._topics.items():
            counts[topic] += statistics.channel_message_counts.get(key, 0)
        return counts

    def read(self, topics: Collection[Topic], by_time: bool) -> Iterator[Record]:
        if not self._summary or not self._summary.chunk_indexes or not self._topics:
            yield from (record for record in salvage(self._path) if record.topic in topics)
            return
        keys = {key for key, topic in self._topics.items() if topic in topics}
        for message in self._by_time(topics) if by_time else self._as_written(keys):
            if message.channel_id in keys:
                yield Record(self._topics[message.channel_id], message.log_time, message.data)

    def _by_time(self, topics: Collection[Topic]) -> Iterator[Message]:
        return (each[2] for each in self._reader.iter_messages({topic.name for topic in topics}))

    def _as_written(self, keys: set[int]) -> Iterator[Message]:
        """A chunk at a time; the library's reader would hold them all in this order."""
        assert self._summary is not None
        for index in sorted(self._summary.chunk_indexes, key=lambda each: each.chunk_start_offset):
            if keys & index.message_index_offsets.keys() or not index.message_index_offsets:
                self._file.seek(index.chunk_start_offset + _MCAP_RECORD_START)
                content = breakup_chunk(Chunk.read(ReadDataStream(self._file)), validate_crc=True)
                yield from (record for record in content if isinstance(record, Message))


class _Sqlite:
    def __init__(self, path: Path, stack: ExitStack) -> None:
        address = f"{path.absolute().as_uri()}?immutable=1"
        database = sqlite3.connect(address, uri=True, check_same_thread=False)
        self._database = stack.enter_context(closing(database))
        self._topics, self._counts = records.sqlite_topics(database), Counter[Topic]()
        for key, count in database.execute("SELECT topic_id, count(*) FROM messages GROUP BY 1"):
            self._counts[self._topics[key]] += count

    def counts(self) -> Counter[Topic]:
        return self._counts

    def read(self, topics: Collection[Topic], by_time: bool) -> Iterator[Record]:
        keys = [key for key, topic in self._topics.items() if topic in topics]
        query = (
            "SELECT topic_id, timestamp, data FROM messages "
            f"WHERE topic_id IN ({','.join('?' * len(keys))}) "
            f"ORDER BY {'timestamp' if by_time else 'id'}"
        )
        for key, log_time, data in self._database.execute(query, keys):
            yield Record(self._topics[key], log_time, data)


class _Ros1:
    def __init__(self, path: Path, stack: ExitStack) -> None:
        self._path, self._reader = path, stack.enter_context(rosbag1.Reader(path))
        self._topics = {
            each.id: records.ros1_topic(each.topic, each.msgtype, each.msgdef.data)
            for each in self._reader.connections
        }

    def counts(self) -> Counter[Topic]:
        counts = Counter[Topic]()
        for connection in self._reader.connections:
            counts[self._topics[connection.id]] += connection.msgcount
        return counts

    def read(self, topics: Collection[Topic], by_time: bool) -> Iterator[Record]:
        if not by_time:
            yield from (record for record in salvage(self._path) if record.topic in topics)
        elif wanted := [c for c in self._reader.connections if self._topics[c.id] in topics]:
            for connection, log_time, data in self._reader.messages(wanted):
                yield Record(self._topics[connection.id], log_time, data)
