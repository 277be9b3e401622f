"""The numbers in images' names, as a table."""

import re
from pathlib import Path

from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.drives.tables.columns import Columns
from icnlm_ros.training.drives.tables.table_text import Row

PREFIX = "name:"  # of its columns; name:1 is the first number
_NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:e-\d+)?)")


def table_of(folder: Path, images: list[Path]) -> Columns:
    """A dash is a minus if it follows another separator, or if other names lack it there."""
    parts = [_NUMBER.split(image.stem) for image in images]
    if odd := [
        image for image, own in zip(images, parts, strict=True) if len(own) != len(parts[0])
    ]:
        raise IcnlmError(
            f"{folder}: {images[0].name} and {odd[0].name} do not hold equally many numbers; "
            "move the images of another form elsewhere"
        )
    columns = [[image.name for image in images]]
    for place in range(1, len(parts[0]), 2):
        before = [own[place - 1] for own in parts]
        signed = not all(text.endswith("-") for text in before) or (place, before[0]) == (1, "-")
        minus = [bool(re.search(r"-$" if signed else r"[\W_]-$", text)) for text in before]
        columns.append(["-" * sign + own[place] for sign, own in zip(minus, parts, strict=True)])
    header = ["image", *(f"{PREFIX}{number}" for number in range(1, len(columns)))]
    rows = [Row(line, list(cells)) for line, cells in enumerate(zip(*columns, strict=True), 1)]
    return Columns(folder, header, rows)
