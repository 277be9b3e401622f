"""Choosing one label for an image that several rows name."""

from collections.abc import Callable

import numpy as np

from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.data.drives.tables.columns import Columns


def drop_repeats(
    table: Columns, image: int, steering: int | None, note: Callable[[str], None]
) -> None:
    """Keep an image's first row, which is nearest to its capture time, and drop the others.

    If the name returns later with another label, the file was overwritten, so keep that row.
    """
    keys = np.fromiter(((cell and hash(cell)) or 0 for cell in table.rows.column(image)), np.int64)
    named = np.flatnonzero(keys)
    if len(np.unique(keys[named])) == len(named):
        return
    starts = named[np.append(True, np.diff(keys[named]) != 0)]
    firsts = starts[np.unique(keys[starts], return_index=True)[1]]
    lasts = starts[::-1][np.unique(keys[starts][::-1], return_index=True)[1]]
    labels = np.arange(len(keys)) if steering is None else table.numbers(steering)
    overwritten = not np.allclose(labels[firsts], labels[lasts], equal_nan=True)
    if overwritten and np.allclose(labels[firsts], -labels[lasts], equal_nan=True):
        raise IcnlmError(
            f"{table.path}: names every image twice, with opposite signs; delete the rows that "
            "are meant for its mirror image"
        )
    keep = keys == 0
    keep[lasts if overwritten else firsts] = True
    kept = "last, since a later run has overwritten the file" if overwritten else "first"
    note(
        f"{np.count_nonzero(~keep)} rows are left out, first line "
        f"{table.rows.lines[keep.argmin()]}: several rows name one image, and it keeps the {kept}"
    )
    table.rows = table.rows.where(keep)
