"""Reading a ROS 1 bag. rosbags needs the index, and reads only in the order of the log times."""

import bz2
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import lz4.frame
from rosbags import rosbag1

from icnlm_ros.training.data.drives.bags.records import (
    MAX_RECORD_BYTES,
    Record,
    Topic,
    TopicFilter,
    ros2_type_name,
)

_MESSAGE, _CHUNK, _CONNECTION = b"\x02", b"\x05", b"\x07"


def count(path: Path) -> Iterator[tuple[Topic, int]]:
    with rosbag1.Reader(path) as reader:
        for each in reader.connections:
            yield _topic(each.topic, each.msgtype, each.msgdef.data), each.msgcount


def read(path: Path, wanted: TopicFilter, by_time: bool) -> Iterator[Record]:
    if by_time:
        with rosbag1.Reader(path) as reader:
            topics = {c.id: _topic(c.topic, c.msgtype, c.msgdef.data) for c in reader.connections}
            chosen = [each for each in reader.connections if wanted(topics[each.id])]
            for connection, log_time, data in reader.messages(chosen) if chosen else []:
                yield topics[connection.id], log_time, data
        return
    with path.open("rb") as file:
        if file.read(13) != b"#ROSBAG V2.0\n":
            raise ValueError("not a ROS 1 bag of version 2.0")
        yield from (record for record in _scan(file, {}) if wanted(record[0]))


def _scan(stream: IO[bytes], topics: dict[bytes, Topic]) -> Iterator[Record]:
    while header := _fields(_block(stream)):
        data = _block(stream)
        if header[b"op"] == _CHUNK and data:  # an unfinished chunk is empty; its records follow it
            if header[b"compression"] == b"bz2":
                data = bz2.BZ2Decompressor().decompress(data, MAX_RECORD_BYTES)
            elif header[b"compression"] == b"lz4":
                data = lz4.frame.LZ4FrameDecompressor().decompress(data, MAX_RECORD_BYTES)
            yield from _scan(io.BytesIO(data), topics)
        elif header[b"op"] == _CONNECTION:
            about = _fields(data)
            texts = (header[b"topic"], about[b"type"], about[b"message_definition"])
            topics[header[b"conn"]] = _topic(*(text.decode(errors="replace") for text in texts))
        elif header[b"op"] == _MESSAGE:
            nanoseconds, seconds = divmod(int.from_bytes(header[b"time"], "little"), 2**32)
            yield topics[header[b"conn"]], seconds * 10**9 + nanoseconds, data


def _topic(name: str, kind: str, definition: str) -> Topic:
    return Topic(re.sub("/+", "/", name).rstrip("/"), ros2_type_name(kind), definition, "ros1")


def _block(stream: IO[bytes]) -> bytes:
    """Read a length-prefixed block, which is empty at the end of the stream."""
    size = int.from_bytes(stream.read(4), "little")
    if size > MAX_RECORD_BYTES or len(data := stream.read(size)) < size:
        raise EOFError("the file ends inside a record")
    return data


def _fields(header: bytes) -> dict[bytes, bytes]:
    stream = io.BytesIO(header)
    return dict(field.split(b"=", 1) for field in iter(lambda: _block(stream), b""))
