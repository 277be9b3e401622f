"""How strongly a network steers back to its lane, and whether that is enough to steer by it."""

from typing import Any, NamedTuple

_LEAST_SHARE = 1 / 3  # of the taught answer; with less, the loop is slow and poorly damped
_LEAST_RIGHT = 0.8  # of the frames


class Answer(NamedTuple):
    """The steering's answer to being moved to either side, in steering-wheel degrees."""

    moved: float  # metres for an offset, and degrees for a heading
    steered: float  # the median over the frames, positive towards the lane
    taught: float
    right: float  # the share of the frames in which it steers towards the lane

    @property
    def suffices(self) -> bool:
        return self.steered >= _LEAST_SHARE * self.taught and self.right >= _LEAST_RIGHT

    def describe(self, fault: str, unit: str) -> str:
        return (
            f"It answers {fault} with {self.steered:.1f} {unit}, where training teaches "
            f"{self.taught:.1f}, and with the right sign in {self.right:.0%} of the frames."
        )


class SteeringBack(NamedTuple):
    offset: Answer
    heading: Answer

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "SteeringBack":
        return cls._make(Answer._make(map(stored[n].get, Answer._fields)) for n in cls._fields)

    def to_json(self) -> dict[str, Any]:
        return {name: answer._asdict() for name, answer in self._asdict().items()}

    @property
    def suffices(self) -> bool:
        return self.offset.suffices and self.heading.suffices

    def describe(self, unit: str) -> list[str]:
        return [
            self.offset.describe(f"an offset of {self.offset.moved:.2g} m", unit),
            self.heading.describe(f"a heading that is {self.heading.moved:g} degrees off", unit),
        ]
