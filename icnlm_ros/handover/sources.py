"""Whether the messages on one topic come from more than one source."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from icnlm_ros.common.sequence import LONGEST_GAP
from icnlm_ros.common.units import Array

_WINDOW = 3.0  # [s] two signs within this mean several sources, and one is a restart
_LEASE = 25.0  # [s] after which no middleware lists a dead publisher any more
_SOURCES_KEPT = 8
_VIEWS_KEPT = 3
_LEAST_CHANGE = 0.01  # of the view, as 1 - correlation; less is noise
_RETURN_RATIO = 3.0  # a view has returned if it is so many times closer to an earlier one
_NOISE = 2.0  # [grey levels] so that a blank view is not all noise once it is scaled


class Origin(NamedTuple):
    """What the middleware tells of a message's publisher. None is what it does not."""

    number: int | None = None  # the publisher's count of the message
    publisher: bytes | None = None

    @property
    def is_known(self) -> bool:
        return self.number is not None or self.publisher is not None


class Clues(NamedTuple):
    """What a frame itself tells of its camera, for when the middleware tells nothing."""

    stamp: int  # 0 if it was never set
    view: Array | None  # a grey thumbnail, if the frame can be decoded


UNKNOWN_ORIGIN = Origin()


class SourceWatch:
    """Counts signs that the source has changed back, which one replacing another never gives.

    A sign is the return of an earlier name, publisher or view, or a count or stamp that fails
    to rise. Some drivers number their frames in the name, so a new name is none. After a silence
    only a name counts: the driver has restarted, or another transport has taken over.
    """

    def __init__(self) -> None:
        self._names: deque[object] = deque(maxlen=_SOURCES_KEPT)  # the latest is last
        self._publishers: deque[object] = deque(maxlen=_SOURCES_KEPT)
        self._views: deque[Array] = deque(maxlen=_VIEWS_KEPT)
        self._name, self._origin, self._stamp = "", UNKNOWN_ORIGIN, 0
        self._heard = -math.inf
        self._signs = deque([-math.inf] * 2, maxlen=2)
        self._rivals = ""

    def observe(
        self, now: float, name: str, origin: Origin = UNKNOWN_ORIGIN, clues: Clues | None = None
    ) -> str:
        """The sources in words while there are several, or else nothing."""
        named = _returns(self._names, name)
        hints = (
            self._origin_returns(origin),
            self._stamp_returns(clues),
            self._view_returns(clues),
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

    def _view_returns(self, clues: Clues | None) -> bool:
        """One camera's view moves on, so it is most like the view just before it."""
        if clues is None or clues.view is None:
            self._views.clear()
            return False
        view = _standardised(clues.view)
        changes = [float(np.sum((view - each) ** 2)) / 2 for each in self._views]
        self._views.append(view)
        if len(changes) < 2:
            return False
        *earlier, latest = changes
        return latest > max(_LEAST_CHANGE, _RETURN_RATIO * min(earlier))


class PublisherWatch:
    """Counts a camera's publishers, for a middleware that does not tell whose a frame is.

    Two cameras with nearly the same view leave no other sign there.
    """

    def __init__(self) -> None:
        self._count, self._since = 0, 0.0

    def observe(self, now: float, publishers: int) -> str:
        """Return the publishers in words once there are several that cannot be dead, or nothing."""
        if publishers > self._count:
            self._since = now
        self._count = publishers
        return f"{publishers} publishers" if publishers > 1 and now - self._since > _LEASE else ""


def _returns(seen: deque[object], source: object) -> bool:
    """Makes it the latest. Returns whether another has come since it was last seen."""
    returned = source in seen and source != seen[-1]
    if source in seen:
        seen.remove(source)
    seen.append(source)
    return returned


def _standardised(view: Array) -> Array:
    """Without its brightness and contrast, which flicker and auto exposure change."""
    centred = view - view.mean()
    return centred / math.sqrt(np.sum(centred**2) + view.size * _NOISE**2)
