"""Whether a bag's camera topic carries more than one camera, by the signs that the node uses."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import cv2

from icnlm_ros.camera import encodings
from icnlm_ros.camera.preprocessing import thumbnail
from icnlm_ros.handover.sources import Clues, SourceWatch
from icnlm_ros.prediction import BadFrameError

_BURST, _EVERY = 12, 200  # so many frames in a row, out of so many, are compared by their pictures
_PERIOD = 0.05  # [s] that a watch is told; only the order of the frames matters
_MOST_NAMED = 8


class Rivals:
    """Gathers the signs from one pass over a topic."""

    def __init__(self) -> None:
        self.names: dict[str, None] = {}  # the frame ids
        self._by_name, self._by_view = SourceWatch(), SourceWatch()
        self._named, self._count, self._seen = False, 0, 0
        self._signs: list[int] = []  # for each burst

    def observe(self, frame_id: str, image: Any) -> None:
        """``image`` is None for a video packet, or a message that is not read."""
        self._count += 1
        self._named |= bool(self._by_name.observe(_PERIOD * self._count, frame_id))
        self.names[frame_id] = None
        if image is None:
            return
        self._seen, place = self._seen + 1, self._seen % _EVERY
        if not place:
            self._by_view = SourceWatch()
            self._signs.append(0)
        if place < _BURST:
            with suppress(BadFrameError, cv2.error):
                clues = Clues(0, thumbnail(encodings.open_message(image, None)))
                self._signs[-1] += bool(self._by_view.observe(_PERIOD * place, "", clues=clues))

    def refusal(self, topic: str, chosen: str | None, note: Callable[[str], None]) -> str:
        """Why the frames are not one camera's, or nothing. A wiper spoils too few to count."""
        names = ", ".join(list(self.names)[:_MOST_NAMED])
        jumping = [2 * signs > _BURST for signs in self._signs]
        if chosen is not None and chosen not in self.names:
            return f"{topic} has no frame id {chosen!r}, but {names}"
        if chosen is None and self._named:
            return f"{topic} has several cameras; choose one as --image-topic {topic}:ID of {names}"
        if chosen is None and 2 * sum(jumping) > len(jumping):
            return (
                f"{topic} jumps between the views of two cameras; record each on a topic of its "
                f"own, or if it is one camera, give --image-topic {topic}:{next(iter(self.names))}"
            )
        if any(jumping):
            note(f"in places, {topic} jumps between two views, as two cameras would")
        return ""
