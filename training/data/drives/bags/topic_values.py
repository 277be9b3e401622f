"""Reading numeric fields from a bag, in one pass per topic."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from icnlm_ros.common.fields import reader_for
from icnlm_ros.common.units import Array
from icnlm_ros.common.velocity import TwistSpeed
from icnlm_ros.training.data.drives.bags.clocks import Times, stamp_of
from icnlm_ros.training.data.drives.bags.storage import BagStorage


class Field(NamedTuple):
    topic: str
    path: str
    is_usual_speed: bool = False  # the user has named no field, so a twist counts by its length


def read_fields(
    storage: BagStorage, wanted: Iterable[Field], note: Callable[[str], None]
) -> dict[Field, tuple[Times, Array]]:
    """Return each field's times and values."""
    readers = {
        field: reader_for(
            storage.topics[field.topic].type,
            f"{storage.path}: {field.topic}",
            field.path,
            field.is_usual_speed,
        )
        for field in wanted
    }
    found = {}
    for topic in dict.fromkeys(field.topic for field in readers):
        own = [
            (field, reader, list[tuple[int, int]](), list[float]())
            for field, reader in readers.items()
            if field.topic == topic
        ]
        for _, log_time, message in storage.messages([topic]):
            if message is None:
                note(f"partial: some messages on {topic} are damaged")
                continue
            row = log_time, stamp_of(message)
            for _, reader, rows, values in own:
                if (value := reader.read(message)) is not None:
                    rows.append(row)
                    values.append(value)
        for field, reader, rows, values in own:
            reader.finish()
            is_unsigned = isinstance(reader, TwistSpeed) and reader.in_world
            found[field] = (
                Times.of(topic, rows),
                np.abs(values) if is_unsigned else np.array(values),
            )
    return found
