"""Reading an MCAP file through its index, or from its start if it has none."""

from collections.abc import Iterator
from pathlib import Path
from typing import IO

from mcap.data_stream import ReadDataStream
from mcap.reader import SeekingReader
from mcap.records import Channel, Chunk, Message, Schema
from mcap.stream_reader import StreamReader, breakup_chunk
from mcap.summary import Summary

from icnlm_ros.training.data.drives.bags.records import (
    MAX_RECORD_BYTES,
    Record,
    Topic,
    TopicFilter,
    ros2_type_name,
)

_RECORD_HEADER_BYTES = 9  # the opcode and the length


def count(path: Path) -> Iterator[tuple[Topic, int]]:
    with path.open("rb") as file:
        summary, topics = _read_summary(file)
    if summary.statistics and (counts := summary.statistics.channel_message_counts):
        return ((topic, counts.get(key, 0)) for key, topic in topics.items())
    return ((topic, 1) for topic, _, _ in _scan(path))


def read(path: Path, wanted: TopicFilter, by_time: bool) -> Iterator[Record]:
    with path.open("rb") as file:
        try:
            summary, topics = _read_summary(file)
        except Exception:  # a killed recorder leaves arbitrary bytes where the footer should be
            summary, topics = Summary(), {}
        if not summary.chunk_indexes:
            yield from (record for record in _scan(path) if wanted(record[0]))
            return
        topics = {key: topic for key, topic in topics.items() if wanted(topic)}
        for message in _by_time(file, topics) if by_time else _as_written(file, summary, topics):
            if topic := topics.get(message.channel_id):
                yield topic, message.log_time, message.data


def _read_summary(file: IO[bytes]) -> tuple[Summary, dict[int, Topic]]:
    """Return the summary and the topics by channel id, or empty ones if either is incomplete."""
    summary = SeekingReader(file, record_size_limit=MAX_RECORD_BYTES).get_summary() or Summary()
    schema_ids = {channel.schema_id for channel in summary.channels.values()}
    if not schema_ids or schema_ids - {0, *summary.schemas}:
        return Summary(), {}
    return summary, {key: _topic(each, summary.schemas) for key, each in summary.channels.items()}


def _by_time(file: IO[bytes], topics: dict[int, Topic]) -> Iterator[Message]:
    file.seek(0)
    reader = SeekingReader(file, validate_crcs=True, record_size_limit=MAX_RECORD_BYTES)
    return (each for _, _, each in reader.iter_messages({topic.name for topic in topics.values()}))


def _as_written(file: IO[bytes], summary: Summary, topics: dict[int, Topic]) -> Iterator[Message]:
    """Read one chunk at a time. In this order, ``iter_messages`` would load all of them first."""
    for index in sorted(summary.chunk_indexes, key=lambda each: each.chunk_start_offset):
        if topics.keys() & index.message_index_offsets or not index.message_index_offsets:
            file.seek(index.chunk_start_offset + _RECORD_HEADER_BYTES)
            content = breakup_chunk(Chunk.read(ReadDataStream(file)), validate_crc=True)
            yield from (record for record in content if isinstance(record, Message))


def _scan(path: Path) -> Iterator[Record]:
    schemas: dict[int, Schema] = {}
    topics: dict[int, Topic] = {}
    with path.open("rb") as file:
        reader = StreamReader(file, validate_crcs=True, record_size_limit=MAX_RECORD_BYTES)
        for record in reader.records:
            if isinstance(record, Schema):
                schemas[record.id] = record
            elif isinstance(record, Channel):
                topics[record.id] = _topic(record, schemas)
            elif isinstance(record, Message) and record.channel_id in topics:
                yield topics[record.channel_id], record.log_time, record.data


def _topic(channel: Channel, schemas: dict[int, Schema]) -> Topic:
    if (schema := schemas.get(channel.schema_id)) is None:
        return Topic(channel.topic, "no type", "", channel.message_encoding)
    is_ros = schema.encoding in ("ros2msg", "ros2idl", "omgidl", "ros1msg")
    definition = schema.data.decode(errors="replace") if is_ros else ""
    return Topic(channel.topic, ros2_type_name(schema.name), definition, channel.message_encoding)
