"""Detecting several cameras on one topic of a bag, with the perception node's own checks."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import cv2

from icnlm_ros.camera import encodings
from icnlm_ros.camera.preprocessing import thumbnail
from icnlm_ros.handover.sources import Clues, SourceWatch
from icnlm_ros.prediction import BadFrameError

_BURST, _EVERY = 12, 200  # the pictures of 12 successive frames in every 200 are compared
_PERIOD = 0.05  # [s] is nominal, since only the order of the frames matters
_MOST_NAMED = 8


class SourceCheck:
    """The evidence for several cameras, gathered in one pass over a topic."""

    def __init__(self) -> None:
        self._ids: dict[str, None] = {}
        self._by_name, self._by_view = SourceWatch(), SourceWatch()
        self._ids_alternate, self._count, self._seen = False, 0, 0
        self._jumps: list[int] = []  # the number of jumps between views in each burst

    def observe(self, frame_id: str, image: Any) -> None:
        """Add one message. Pass None as ``image`` to check only its frame id."""
        self._count += 1
        self._ids_alternate |= bool(self._by_name.observe(_PERIOD * self._count, frame_id))
        self._ids[frame_id] = None
        if image is None:
            return
        self._seen, index = self._seen + 1, self._seen % _EVERY
        if not index:
            self._by_view = SourceWatch()
            self._jumps.append(0)
        if index < _BURST:
            with suppress(BadFrameError, cv2.error):
                clues = Clues(0, thumbnail(encodings.open_message(image, None)))
                self._jumps[-1] += bool(self._by_view.observe(_PERIOD * index, "", clues=clues))

    def refusal(self, topic: str, chosen: str | None, note: Callable[[str], None]) -> str:
        """Return why the topic is refused, or "". A wiper hides too few frames to cause that."""
        names = ", ".join(list(self._ids)[:_MOST_NAMED])
        jumping = [2 * jumps > _BURST for jumps in self._jumps]
        if chosen is not None and chosen not in self._ids:
            return f"{topic} has no frame id {chosen!r}, but {names}"
        if chosen is None and self._ids_alternate:
            return f"{topic} has several cameras; choose one as --image-topic {topic}:ID of {names}"
        if chosen is None and 2 * sum(jumping) > len(jumping):
            return (
                f"{topic} jumps between the views of two cameras; record each on a topic of its "
                f"own, or if it is one camera, give --image-topic {topic}:{next(iter(self._ids))}"
            )
        if any(jumping):
            note(f"in places, {topic} jumps between two views, as two cameras would")
        return ""
