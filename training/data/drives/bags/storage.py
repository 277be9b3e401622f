"""The messages of a rosbag2 or ROS 1 recording, split or compressed, whole or not."""

import itertools
import shutil
from collections import Counter
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml
import zstandard

from icnlm_ros.common.units import NANOSECONDS
from icnlm_ros.errors import DamageError, IcnlmError, one_line
from icnlm_ros.training.common.text import visible
from icnlm_ros.training.common.yaml_file import read_yaml
from icnlm_ros.training.data.drives.bags.indexed import WholeFile, open_whole
from icnlm_ros.training.data.drives.bags.message_types import decoder
from icnlm_ros.training.data.drives.bags.records import MAX_RECORD_BYTES, Record, Topic
from icnlm_ros.training.data.drives.bags.salvage import salvage

ROS1_SUFFIXES = (".bag", ".bag.active")
ROS2_SUFFIXES = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd")
METADATA = "metadata.yaml"
_GAPS = (-0.5, 10.0)  # [s] from one file of a recording to the next
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


def storage_files(path: Path) -> list[Path]:
    """The files of the bag at this path, in the order of recording."""
    if path.is_file():
        return [path]
    files = visible(path, lambda name: name.endswith(ROS2_SUFFIXES))
    # A recorder that was killed while compressing leaves a file in both forms.
    return [each for each in files if each.suffix != ".zstd" or each.with_suffix("") not in files]


def is_one_recording(folder: Path) -> bool:
    """Whether the metadata vouches for the folder's files, or else each follows the one before."""
    files = storage_files(folder)
    if len(files) <= max(BagStorage(folder, lambda _: None).listed_files or 0, 1):
        return True
    spans = [span for file in files if any(span := BagStorage(file, lambda _: None).span)]
    gaps = (later[0] - earlier[1] for earlier, later in itertools.pairwise(spans))
    return all(_GAPS[0] <= gap / NANOSECONDS <= _GAPS[1] for gap in gaps)


class BagStorage:
    """Goes file by file and needs no metadata, so that one lost file loses no other."""

    def __init__(self, path: Path, note: Callable[[str], None]) -> None:
        self.path = path
        self._note = note
        self._others: list[Path] = []

    @property
    def files(self) -> list[Path]:
        return [file for path in (self.path, *self._others) for file in storage_files(path)]

    def add(self, paths: list[Path]) -> None:
        """Read these bags too, as further files of this one."""
        self._others += paths
        for name in ("topics", "_counts"):
            vars(self).pop(name, None)

    @cached_property
    def span(self) -> tuple[int, int]:
        """The first and the last log time."""
        times = [
            record.log_time
            for file in storage_files(self.path)
            for record in self._records(file, self._counts.keys(), by_time=False)
        ]
        return min(times, default=0), max(times, default=0)

    @cached_property
    def topics(self) -> dict[str, Topic]:
        """The topics that have messages. Of several types under one name, ROS's commonest."""
        ranked = sorted(self._counts, key=lambda topic: (topic.is_ros, self._counts[topic]))
        found = {topic.name: topic for topic in ranked}
        if not found:
            raise DamageError(f"{self.path}: the bag has no message that can be read")
        if self.path.is_dir():
            self._check_whole()
        return found

    @cached_property
    def custom_data(self) -> dict[str, str]:
        """What the writer added to the metadata."""
        node = self._metadata.get("custom_data")
        return {key: str(value.value) for key, value in _mapping(node).items()}

    def count(self, name: str) -> int:
        """The number of messages on a topic."""
        return self._counts[self.topics[name]]

    def messages(
        self, names: Collection[str], by_time: bool = False
    ) -> Generator[tuple[str, int, Any], None, None]:
        """Topic, log time and message, as they were written; None for one that is damaged."""
        kinds = {(name, self.topics[name].type, self.topics[name].encoding) for name in names}
        decoders = {t: decoder(t) for t in self._counts if (t.name, t.type, t.encoding) in kinds}
        for file in self.files if decoders else []:
            for topic, log_time, data in self._records(file, decoders, by_time):
                try:
                    if data[:4] == _ZSTD_MAGIC and topic.encoding == "cdr":
                        data = _decompress(data)
                    message = decoders[topic](data)
                except Exception:  # damaged bytes fail anywhere in the generated decoder
                    message = None
                yield topic.name, log_time, message

    @cached_property
    def _counts(self) -> Counter[Topic]:
        counts = Counter[Topic]()
        for file in self.files:
            with self._open(file) as (plain, whole):
                if whole is not None:
                    with suppress(Exception):  # one without an index shows its damage only now
                        counts += whole.counts()
                        continue
                counts += Counter(record.topic for record in self._salvage(plain))
        return counts

    def _records(self, file: Path, topics: Collection[Topic], by_time: bool) -> Iterator[Record]:
        with self._open(file) as (plain, whole):
            if whole is None:
                yield from (each for each in self._salvage(plain) if each.topic in topics)
            else:
                with self._until_damage(file):
                    yield from whole.read(topics, by_time)

    @contextmanager
    def _open(self, file: Path) -> Iterator[tuple[Path, WholeFile | None]]:
        """The uncompressed file and its reader, which is None if the file needs salvaging."""
        with ExitStack() as stack:
            if file.suffix == ".zstd":
                plain = Path(stack.enter_context(TemporaryDirectory()), file.stem)
                with self._until_damage(file), plain.open("wb") as target:
                    shutil.copyfileobj(stack.enter_context(zstandard.open(file, "rb")), target)
                file = plain
            reader = None
            journals = [file.with_name(file.name + suffix) for suffix in ("-wal", "-journal")]
            if not any(journal.exists() and journal.stat().st_size for journal in journals):
                with suppress(Exception):  # whatever the damage, salvaging comes next
                    reader = open_whole(file, stack)
            yield file, reader

    def _salvage(self, file: Path) -> Iterator[Record]:
        self._note(f"partial: {file.name} was not closed properly; what is intact is read")
        with suppress(Exception):
            yield from salvage(file)

    @contextmanager
    def _until_damage(self, file: Path) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # of the reader, of SQLite or of a decompressor
            self._note(f"partial: {file.name} is read up to its damage ({one_line(error)})")

    @cached_property
    def _metadata(self) -> dict[str, yaml.Node]:
        with suppress(IcnlmError):
            document = _mapping(read_yaml(self.path / METADATA))
            return _mapping(document.get("rosbag2_bagfile_information"))
        return {}

    @property
    def listed_files(self) -> int | None:
        """The number that the metadata gives."""
        listed = self._metadata.get("relative_file_paths")
        return len(listed.value) if isinstance(listed, yaml.SequenceNode) else None

    def _check_whole(self) -> None:
        if self.listed_files is None:
            self._note(f"partial: {METADATA} is missing or damaged, so the end may be lost")
        elif (lost := self.listed_files - len(storage_files(self.path))) > 0:
            self._note(f"partial: {lost} of the files that {METADATA} lists are missing")


def _decompress(data: bytes) -> bytes:
    """One message of a bag that was compressed message by message."""
    if zstandard.frame_content_size(data) > MAX_RECORD_BYTES:
        raise ValueError("the message is too large")
    return zstandard.decompress(data, MAX_RECORD_BYTES)


def _mapping(node: yaml.Node | None) -> dict[str, yaml.Node]:
    pairs = node.value if isinstance(node, yaml.MappingNode) else []
    return {key.value: value for key, value in pairs}
