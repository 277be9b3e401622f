"""The messages of a rosbag2 or ROS 1 recording, which may be split, compressed or damaged."""

import itertools
import shutil
from collections import Counter
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any

import yaml
import zstandard

from icnlm_ros.common.units import NANOSECONDS
from icnlm_ros.errors import DamageError, IcnlmError, one_line
from icnlm_ros.training.common.text import visible
from icnlm_ros.training.common.yaml_file import read_yaml
from icnlm_ros.training.data.drives.bags import mcap_file, ros1_file, sqlite_file
from icnlm_ros.training.data.drives.bags.message_types import decoder
from icnlm_ros.training.data.drives.bags.records import MAX_RECORD_BYTES, Record, Topic

ROS1_SUFFIXES = (".bag", ".bag.active")
ROS2_SUFFIXES = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd")
METADATA = "metadata.yaml"
_GAPS = (-0.5, 10.0)  # [s] from one file of a recording to the next
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


def storage_files(path: Path) -> list[Path]:
    """Return the bag's files in the order of recording."""
    if path.is_file():
        return [path]
    files = visible(path, lambda name: name.endswith(ROS2_SUFFIXES))
    # A recorder that was killed while compressing leaves a file in both forms.
    return [each for each in files if each.suffix != ".zstd" or each.with_suffix("") not in files]


def is_one_recording(folder: Path) -> bool:
    """Return whether the metadata lists as many files as there are, or they follow on in time."""
    files = storage_files(folder)
    if len(files) <= max(BagStorage(folder, lambda _: None).listed_files or 0, 1):
        return True
    spans = [span for file in files if any(span := BagStorage(file, lambda _: None).span)]
    gaps = (later[0] - earlier[1] for earlier, later in itertools.pairwise(spans))
    return all(_GAPS[0] <= gap / NANOSECONDS <= _GAPS[1] for gap in gaps)


class BagStorage:
    """A bag that is read file by file and without its metadata, so a lost file costs no other."""

    def __init__(self, path: Path, note: Callable[[str], None]) -> None:
        self.path = path
        self._note = note
        self._others: list[Path] = []
        self._unfinished: set[Path] = set()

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
        """The first and the last log time, in nanoseconds."""
        times = [
            log_time
            for file in storage_files(self.path)
            for _, log_time, _ in self._records(file, self._counts.keys(), by_time=False)
        ]
        return min(times, default=0), max(times, default=0)

    @cached_property
    def topics(self) -> dict[str, Topic]:
        """The topics with messages. If a name has several types, the commonest ROS type wins."""
        ranked = sorted(self._counts, key=lambda topic: (topic.is_ros, self._counts[topic]))
        found = {topic.name: topic for topic in ranked}
        if not found:
            raise DamageError(f"{self.path}: the bag has no message that can be read")
        if self.path.is_dir():
            self._check_whole()
        return found

    @cached_property
    def custom_data(self) -> dict[str, str]:
        """The keys and values that the writer added to the metadata."""
        node = self._metadata.get("custom_data")
        return {key: str(value.value) for key, value in _mapping(node).items()}

    def count(self, name: str) -> int:
        return self._counts[self.topics[name]]

    def messages(
        self, names: Collection[str], by_time: bool = False
    ) -> Generator[tuple[str, int, Any], None, None]:
        """Yield topic, log time and message (None if damaged), as written or by log time."""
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
        return sum(map(self._count_file, self.files), Counter())

    def _count_file(self, file: Path) -> Counter[Topic]:
        with self._unpacked(file) as plain:
            counts = Counter[Topic]()
            with suppress(Exception):  # each library and decompressor has errors of its own
                for topic, number in _format(plain).count(plain):
                    counts[topic] += number
                return counts
            self._note(f"partial: {plain.name} was not closed properly; what is intact is read")
            self._unfinished.add(file)
            return Counter(topic for topic, _, _ in _salvage(plain))

    def _records(self, file: Path, topics: Collection[Topic], by_time: bool) -> Iterator[Record]:
        with self._unpacked(file) as plain, self._until_damage(file):
            if file in self._unfinished:
                yield from (record for record in _salvage(plain) if record[0] in topics)
            else:
                yield from _format(plain).read(plain, topics.__contains__, by_time)

    @contextmanager
    def _unpacked(self, file: Path) -> Iterator[Path]:
        if file.suffix != ".zstd":
            yield file
            return
        with TemporaryDirectory() as folder:
            plain = Path(folder, file.stem)
            with self._until_damage(file), plain.open("wb") as target, zstandard.open(file) as data:
                shutil.copyfileobj(data, target)
            yield plain

    @contextmanager
    def _until_damage(self, file: Path) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._note(f"partial: {file.name} is read up to its damage ({one_line(error)})")

    @cached_property
    def _metadata(self) -> dict[str, yaml.Node]:
        with suppress(IcnlmError):
            document = _mapping(read_yaml(self.path / METADATA))
            return _mapping(document.get("rosbag2_bagfile_information"))
        return {}

    @property
    def listed_files(self) -> int | None:
        """The number of files that the metadata lists, or None if it cannot be read."""
        listed = self._metadata.get("relative_file_paths")
        return len(listed.value) if isinstance(listed, yaml.SequenceNode) else None

    def _check_whole(self) -> None:
        if self.listed_files is None:
            self._note(f"partial: {METADATA} is missing or damaged, so the end may be lost")
        elif (lost := self.listed_files - len(storage_files(self.path))) > 0:
            self._note(f"partial: {lost} of the files that {METADATA} lists are missing")


def _format(file: Path) -> ModuleType:
    """Return the module that reads this file.

    Its ``count`` yields topics with their message counts, and raises unless the file is finished.
    Its ``read`` yields records up to the first damage, and then raises.
    """
    return {".mcap": mcap_file, ".db3": sqlite_file}.get(file.suffix, ros1_file)


def _salvage(file: Path) -> Iterator[Record]:
    """Read all topics up to the damage. With a filter, SQLite would drop the last intact match."""
    with suppress(Exception):
        yield from _format(file).read(file, lambda _: True, False)


def _decompress(data: bytes) -> bytes:
    """Decompress one message of a bag that was compressed per message."""
    if zstandard.frame_content_size(data) > MAX_RECORD_BYTES:
        raise ValueError("the message is too large")
    return zstandard.decompress(data, MAX_RECORD_BYTES)


def _mapping(node: yaml.Node | None) -> dict[str, yaml.Node]:
    pairs = node.value if isinstance(node, yaml.MappingNode) else []
    return {key.value: value for key, value in pairs}
