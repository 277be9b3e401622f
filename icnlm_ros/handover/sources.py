"""Detection of several sources, such as two cameras, that publish on one topic."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from icnlm_ros.common.sequence import LONGEST_GAP
from icnlm_ros.common.units import Array

_WINDOW = 3.0  # [s] two signs within this mean several sources, and one is a restart
_LEASE = 25.0  # [s] after which no middleware lists a dead publisher any more
_SOURCES_KEPT = 8
_THUMBNAILS_KEPT = 3
_LEAST_CHANGE = 0.01  # of the thumbnail, as 1 - correlation; a smaller change is noise
_RETURN_RATIO = 3.0  # a scene has returned if an earlier thumbnail is this many times closer
_NOISE = 2.0  # [grey levels] so that a blank thumbnail is not all noise once it is standardised


class Origin(NamedTuple):
    """What the middleware reports about a message's publisher. Unreported fields are None."""

    number: int | None = None  # the publication sequence number
    publisher: bytes | None = None

    @property
    def is_known(self) -> bool:
        return self.number is not None or self.publisher is not None


class Clues(NamedTuple):
    """Evidence in the frame itself about its camera, for use when the origin is unknown."""

    stamp: int  # 0 if it was never set
    thumbnail: Array | None  # in grey; None if the frame cannot be decoded


UNKNOWN_ORIGIN = Origin()


class SourceWatch:
    """Counts signs that an earlier source has returned, as happens when two alternate.

    A sign is the return of an earlier name, publisher or scene, or a sequence number or stamp that
    fails to rise. A new name is no sign, since some drivers number their frames in it. After a gap
    only names count, since the driver may have restarted or another transport taken over.
    """

    def __init__(self) -> None:
        self._names: deque[object] = deque(maxlen=_SOURCES_KEPT)  # the latest is last
        self._publishers: deque[object] = deque(maxlen=_SOURCES_KEPT)
        self._thumbnails: deque[Array] = deque(maxlen=_THUMBNAILS_KEPT)
        self._name, self._origin, self._stamp = "", UNKNOWN_ORIGIN, 0
        self._heard = -math.inf
        self._signs = deque([-math.inf] * 2, maxlen=2)
        self._rivals = ""

    def observe(
        self, now: float, name: str, origin: Origin = UNKNOWN_ORIGIN, clues: Clues | None = None
    ) -> str:
        """Return a description of the sources if there are several, or else an empty string."""
        named = _returns(self._names, name)
        hints = (
            self._origin_returns(origin),
            self._stamp_returns(clues),
            self._thumbnail_returns(clues),
        )
        if named or (any(hints) and now - self._heard <= LONGEST_GAP):
            self._signs.append(now)
            both = sorted({name, self._name})
            self._rivals = " and ".join(map(repr, both)) if both[1:] else f"two called {name!r}"
        self._name, self._heard = name, now
        first, second = self._signs
        return self._rivals if second - first <= _WINDOW and now - second <= _WINDOW else ""

    def _origin_returns(self, origin: Origin) -> bool:
        last, self._origin = self._origin.number, origin
        if origin.publisher is not None:
            return _returns(self._publishers, origin.publisher)
        return origin.number is not None and last is not None and origin.number <= last

    def _stamp_returns(self, clues: Clues | None) -> bool:
        last, self._stamp = self._stamp, clues.stamp if clues else 0
        return 0 < self._stamp <= last

    def _thumbnail_returns(self, clues: Clues | None) -> bool:
        """Return whether an earlier thumbnail matches much better than the previous one does."""
        if clues is None or clues.thumbnail is None:
            self._thumbnails.clear()
            return False
        thumbnail = _standardised(clues.thumbnail)
        changes = [float(np.sum((thumbnail - each) ** 2)) / 2 for each in self._thumbnails]
        self._thumbnails.append(thumbnail)
        if len(changes) < 2:
            return False
        *earlier, latest = changes
        return latest > max(_LEAST_CHANGE, _RETURN_RATIO * min(earlier))


class PublisherWatch:
    """Counts a topic's publishers, for a middleware that does not report a frame's origin.

    On such a middleware, two cameras with nearly the same view leave no other sign.
    """

    def __init__(self) -> None:
        self._count, self._since = 0, 0.0

    def observe(self, now: float, publishers: int) -> str:
        """Return "N publishers" once several have outlived the lease, or else an empty string."""
        if publishers > self._count:
            self._since = now
        self._count = publishers
        return f"{publishers} publishers" if publishers > 1 and now - self._since > _LEASE else ""


def _returns(seen: deque[object], source: object) -> bool:
    """Move the source to the end of ``seen``, and return whether it came back after another."""
    returned = source in seen and source != seen[-1]
    if source in seen:
        seen.remove(source)
    seen.append(source)
    return returned


def _standardised(thumbnail: Array) -> Array:
    """Remove the brightness and the contrast, which flicker and auto exposure change."""
    centred = thumbnail - thumbnail.mean()
    return centred / math.sqrt(np.sum(centred**2) + thumbnail.size * _NOISE**2)
