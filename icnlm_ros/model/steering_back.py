"""How strongly a network steers back to its lane, and whether that is enough to steer by it."""

from typing import Any, NamedTuple

WEAK_WAY_BACK = (
    "the network hardly steers back to its lane, so let it watch a driver and not steer; check the "
    "car's geometry, and train on more driving"
)
# Of the taught answers. Any network gives about a third, since a shifted road looks like a bend.
# The answer to the heading must be stronger than that, because it damps the loop.
_LEAST_SHARES = (1 / 3, 1 / 2)  # for the offset and the heading
_LEAST_RIGHT = 0.8  # of the frames


class Answer(NamedTuple):
    """The steering's answer to being moved to either side, in steering-wheel degrees."""

    moved: float  # metres for an offset, and degrees for a heading
    steered: float  # the median over the frames, positive towards the lane
    taught: float
    right: float  # the share of the frames in which it steers towards the lane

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
        return all(
            answer.steered >= share * answer.taught and answer.right >= _LEAST_RIGHT
            for answer, share in zip(self, _LEAST_SHARES, strict=True)
        )

    def describe(self, unit: str) -> list[str]:
        return [
            self.offset.describe(f"an offset of {self.offset.moved:.2g} m", unit),
            self.heading.describe(f"a heading that is {self.heading.moved:g} degrees off", unit),
        ]
