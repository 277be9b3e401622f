"""Reading the numbers in image file names as a table."""

import re
from collections.abc import Iterator
from pathlib import Path

from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.data.drives.tables.columns import Columns
from icnlm_ros.training.data.drives.tables.rows import Row, Rows

PREFIX = "name:"  # of the column names; name:1 is the first number
_NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:e-\d+)?)")
_UUID = re.compile(r"[0-9a-f]{8}(-?[0-9a-f]{4}){3}-?[0-9a-f]{12}(?![0-9a-f])", re.IGNORECASE)


def table_of(folder: Path, images: list[str]) -> Columns:
    """Make a column of each number. A dash is a minus after a separator, or if a name lacks it."""
    first = _parts(images[0])
    places = range(1, len(first), 2)
    always_dashed = set(places) - ({1} if first[0] == "-" else set())
    for image in images:
        if len(parts := _parts(image)) != len(first):
            raise IcnlmError(
                f"{folder}: {images[0]} and {image} do not hold equally many numbers; "
                "move the images of another form elsewhere"
            )
        always_dashed = {place for place in always_dashed if parts[place - 1].endswith("-")}

    def numbers(parts: list[str]) -> Iterator[str]:
        for place in places:
            minus = re.search(r"[\W_]-$" if place in always_dashed else r"-$", parts[place - 1])
            yield "-" * bool(minus) + parts[place]

    header = ["image", *(f"{PREFIX}{number + 1}" for number in range(len(places)))]
    rows = (Row(line, [image, *numbers(_parts(image))]) for line, image in enumerate(images, 1))
    return Columns(folder, header, Rows(rows))


def _parts(image: str) -> list[str]:
    """Split a name's stem into alternating text and numbers. A UUID counts as text."""
    return _NUMBER.split(_UUID.sub("id", image.rpartition(".")[0]))
