"""Reading rosbag2's SQLite files without writing to them."""

import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory

from icnlm_ros.training.data.drives.bags.records import Record, Topic, TopicFilter


def count(path: Path) -> Iterator[tuple[Topic, int]]:
    if _journals(path):
        raise EOFError("the database was not closed")
    with closing(_connect(path, "immutable=1")) as database:
        topics = _topics(database)
        for key, number in database.execute("SELECT topic_id, count(*) FROM messages GROUP BY 1"):
            yield topics[key], number


def read(path: Path, wanted: TopicFilter, by_time: bool) -> Iterator[Record]:
    with ExitStack() as stack:
        if journals := _journals(path):  # SQLite applies a journal by writing, so it gets a copy
            folder = Path(stack.enter_context(TemporaryDirectory()))
            for file in (path, *journals):
                shutil.copyfile(file, folder / file.name)
            database = _connect(folder / path.name, "mode=rw")
        else:
            database = _connect(path, "immutable=1")
        stack.callback(database.close)
        database.execute("PRAGMA writable_schema = ON")  # lets a truncated file be opened
        topics = _topics(database)
        unwanted = [key for key, topic in topics.items() if not wanted(topic)]
        query = (
            "SELECT topic_id, timestamp, data FROM messages "
            f"WHERE topic_id NOT IN ({','.join('?' * len(unwanted))}) "
            f"ORDER BY {'timestamp' if by_time else 'id'}"
        )
        for key, log_time, data in database.execute(query, unwanted):
            yield topics[key], log_time, data


def _journals(path: Path) -> list[Path]:
    files = (path.with_name(path.name + suffix) for suffix in ("-wal", "-journal"))
    return [file for file in files if file.exists() and file.stat().st_size]


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.absolute().as_uri()}?{mode}", uri=True, check_same_thread=False)


def _topics(database: sqlite3.Connection) -> dict[int, Topic]:
    database.text_factory = lambda text: text.decode(errors="replace")
    try:
        query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
        definitions = dict(database.execute(query))
    except sqlite3.Error:  # the table exists since Iron
        definitions = {}
    rows = database.execute("SELECT id, name, type, serialization_format FROM topics")
    return {
        key: Topic(name, kind, definitions.get(kind, ""), encoding or "cdr")
        for key, name, kind, encoding in rows
    }
