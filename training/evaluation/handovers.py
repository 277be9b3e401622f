"""Extract a drive's handovers from a supervisor's decisions, recorded or recomputed."""

import bisect
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.handover.doubts import Cause
from icnlm_ros.handover.policy import CLEARED, Decision, State
from icnlm_ros.training.data.drives.bags.bag import HANDOVER_TYPE, Bag
from icnlm_ros.training.data.drives.bags.clocks import Times, frame_stamps


@dataclass
class Handover:
    start: int  # [ns] on the frames' clock, as is the end
    end: int
    description: str  # from the handover's first decision
    causes: set[int] = field(default_factory=set)
    checks: set[str] = field(default_factory=set)  # the checks that exceeded their limits
    urgent: bool = False


class Decisions:
    """Store a supervisor's decisions whenever they change. Stamps must not decrease."""

    def __init__(self) -> None:
        self._stamps: list[int] = []
        self._decisions: list[Decision] = []

    def add(self, stamp: int, decision: Decision) -> None:
        if not self._decisions or _change_key(decision) != _change_key(self._decisions[-1]):
            self._stamps.append(stamp)
            self._decisions.append(decision)

    def at(self, stamp: int) -> Decision:
        """Return the decision in force at this stamp."""
        index = bisect.bisect_right(self._stamps, stamp)
        return self._decisions[index - 1] if index else Decision(State.UNKNOWN, (), "")

    def handovers(self, start: int, end: int) -> Iterator[Handover]:
        """Yield the handovers between two stamps. A new fault during a latch starts a new one."""
        current, latched = None, False
        changes = [
            (s, d) for s, d in zip(self._stamps, self._decisions, strict=True) if start < s < end
        ]
        for stamp, decision in [(start, self.at(start)), *changes]:
            cleared = CLEARED in decision.description
            if current and (not decision.requested or (latched and not cleared)):
                current.end = stamp
                yield current
                current = None
            if decision.requested:
                current = current or Handover(stamp, end, decision.description)
                current.causes.update(decision.causes)
                current.urgent |= decision.state == State.URGENT
            latched = cleared
        if current:
            yield current


def _change_key(decision: Decision) -> tuple[Any, ...]:
    return decision.state, decision.causes, CLEARED in decision.description


def recorded_decisions(bag: Bag, frames: Times) -> Decisions | None:
    """Return the supervisor's requests in the bag, timed by their recording, or None."""
    topics = bag.topics_of(HANDOVER_TYPE)
    if len(topics) > 1:
        beside = (bag.settings.distribution_topic or "").rpartition("/")[0].strip("/")
        topics = [each for each in topics if each.rpartition("/")[0].strip("/") == beside]
        if not topics:
            bag.note("has the requests of several supervisors; choose with --distribution-topic")
    heard = [(time, each) for _, time, each in bag.storage.messages(topics[:1]) if each is not None]
    if not (heard and len(frames.recorded)):
        return None
    stamps, decisions = _on_frame_clock((time for time, _ in heard), frames), Decisions()
    for row in np.argsort(stamps, kind="stable"):
        message = heard[row][1]
        state = State(min(message.state, State.URGENT))
        causes = tuple(Cause(each) for each in message.causes if each in set(Cause))
        decisions.add(int(stamps[row]), Decision(state, causes, message.description))
    return decisions


def _on_frame_clock(recorded: Iterable[int], frames: Times) -> Array:
    """Convert recording times to the frames' clock, by the offset at the nearest frame."""
    times, order = np.fromiter(recorded, np.int64), np.argsort(frames.recorded, kind="stable")
    known = frames.recorded[order]
    nearest = np.searchsorted(known[:-1] + np.diff(known) // 2, times)
    return frame_stamps(frames)[order][nearest] + times - known[nearest]
