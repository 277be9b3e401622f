"""Which of a foreign graph's output values is its steering."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError

_MOST_CHOICES = 4096  # in one output


class Steering(NamedTuple):
    output: str
    places: Sequence[int]  # among the output's values


def choose_steering(outputs: Mapping[str, Array], given: str | None) -> Steering:
    """A name may hold a colon itself, as TensorFlow's do."""
    sizes = {name: values.shape[1] for name, values in outputs.items()}
    choices = {
        name if size == 1 else f"{name}:{index}": Steering(name, [index])
        for name, size in sizes.items()
        for index in range(min(size, _MOST_CHOICES))
    }
    if given is None and len(choices) == 1:
        return next(iter(choices.values()))
    if given in choices:
        return choices[given]
    if given is not None and given.isdecimal() and int(given) < len(choices):
        return list(choices.values())[int(given)]
    problem = f"gives {len(choices)} values" if given is None else f"has no output {given!r}"
    listed = ", ".join(list(choices)[:8]) + (", ..." if len(choices) > 8 else "")
    raise IcnlmError(f"{problem}; name the steering with --steering-output, from {listed}")
