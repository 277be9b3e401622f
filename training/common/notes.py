"""Warnings about the data, and a count of the frames and drives that a command leaves out.

As with ``logging``, any function may add a note. A command that stores the notes in its model or
its report runs inside ``collect``. Outside of it, warnings are only logged.
"""

import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from icnlm_ros.common.names import all_readable
from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.common.text import by_reason

_log = logging.getLogger(__name__)


@dataclass
class Notes:
    """The notes of one ``collect`` block. Frames are counted by their reason."""

    dropped_frames: Counter[str] = field(default_factory=Counter)
    skipped_drives: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def summary(self) -> str:
        return f"frames left out: {by_reason(self.dropped_frames)}"

    def to_dict(self) -> dict[str, Any]:
        return all_readable(vars(self))


_blocks: list[Notes] = []  # shared by all threads, since a command's helpers add to its notes


@contextmanager
def collect() -> Iterator[Notes]:
    """Collect the notes of a block or a decorated function, apart from any outer block's."""
    _blocks.append(Notes())
    try:
        yield _blocks[-1]
    finally:
        _blocks.pop()


def current() -> Notes:
    """Return the notes of the innermost ``collect`` block, or empty ones outside of any."""
    return _blocks[-1] if _blocks else Notes()


def warn(text: str) -> None:
    current().warnings.append(text)
    _log.warning("%s", text)


def drop_frames(reason: str, count: int) -> None:
    if count:
        current().dropped_frames[reason] += int(count)


def skip_drives(reasons: dict[str, str], remaining: int) -> None:
    """Note why each of these drives is unusable, or raise the first reason if no drive remains."""
    if reasons and not remaining:
        others = f" (and {len(reasons) - 1} more cannot be read)" if len(reasons) > 1 else ""
        raise IcnlmError(next(iter(reasons.values())) + others)
    current().skipped_drives.update(reasons)
    for name, reason in reasons.items():
        _log.warning("skipped %s: %s", name, reason)
