"""Reading a bag file from its start, without the index that a killed recorder never wrote.

Each reader yields what is intact, and then raises whatever the damage causes.
"""

import bz2
import io
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

import lz4.frame
from mcap import records
from mcap.stream_reader import StreamReader

from icnlm_ros.training.data.drives.bags.records import (
    MAX_RECORD_BYTES,
    Record,
    Topic,
    mcap_topic,
    ros1_topic,
    sqlite_topics,
)

_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b"\x02", b"\x05", b"\x07"


def salvage(path: Path) -> Iterator[Record]:
    return {".mcap": _mcap, ".db3": _sqlite}.get(path.suffix, _ros1)(path)


def _mcap(path: Path) -> Iterator[Record]:
    schemas: dict[int, records.Schema] = {}
    topics: dict[int, Topic] = {}
    with path.open("rb") as file:
        reader = StreamReader(file, validate_crcs=True, record_size_limit=MAX_RECORD_BYTES)
        for record in reader.records:
            if isinstance(record, records.Schema):
                schemas[record.id] = record
            elif isinstance(record, records.Channel):
                topics[record.id] = mcap_topic(record, schemas.get(record.schema_id))
            elif isinstance(record, records.Message) and record.channel_id in topics:
                yield Record(topics[record.channel_id], record.log_time, record.data)


def _sqlite(path: Path) -> Iterator[Record]:
    """From a copy, because SQLite repairs a database from its journal by writing to it."""
    with TemporaryDirectory() as folder:
        for suffix in ("", "-wal", "-journal"):
            if (part := path.with_name(path.name + suffix)).exists():
                shutil.copyfile(part, Path(folder, f"bag{suffix}"))
        with closing(sqlite3.connect(Path(folder, "bag"), check_same_thread=False)) as database:
            database.execute("PRAGMA writable_schema = ON")  # opens one that is cut short
            topics = sqlite_topics(database)
            for key, time, data in database.execute(
                "SELECT topic_id, timestamp, data FROM messages"
            ):
                yield Record(topics[key], time, data)


def _ros1(path: Path) -> Iterator[Record]:
    topics: dict[bytes, Topic] = {}

    def scan(stream: IO[bytes]) -> Iterator[Record]:
        while header := _fields(_block(stream)):
            data = _block(stream)
            if header[b"op"] == _ROS1_CHUNK and data:  # an unfinished chunk's records follow it
                if header[b"compression"] == b"bz2":
                    data = bz2.BZ2Decompressor().decompress(data, MAX_RECORD_BYTES)
                elif header[b"compression"] == b"lz4":
                    data = lz4.frame.LZ4FrameDecompressor().decompress(data, MAX_RECORD_BYTES)
                yield from scan(io.BytesIO(data))
            elif header[b"op"] == _ROS1_CONNECTION:
                about = _fields(data)
                texts = (header[b"topic"], about[b"type"], about[b"message_definition"])
                topics[header[b"conn"]] = ros1_topic(*(t.decode(errors="replace") for t in texts))
            elif header[b"op"] == _ROS1_MESSAGE:
                nanoseconds, seconds = divmod(int.from_bytes(header[b"time"], "little"), 2**32)
                yield Record(topics[header[b"conn"]], seconds * 10**9 + nanoseconds, data)

    with path.open("rb") as file:
        if file.read(13) != b"#ROSBAG V2.0\n":
            raise ValueError("not a ROS 1 bag of version 2.0")
        yield from scan(file)


def _block(stream: IO[bytes]) -> bytes:
    """Bytes behind their length; empty at the end of the stream."""
    size = int.from_bytes(stream.read(4), "little")
    if size > MAX_RECORD_BYTES or len(data := stream.read(size)) < size:
        raise EOFError("the file ends inside a record")
    return data


def _fields(header: bytes) -> dict[bytes, bytes]:
    stream = io.BytesIO(header)
    return dict(field.split(b"=", 1) for field in iter(lambda: _block(stream), b""))
