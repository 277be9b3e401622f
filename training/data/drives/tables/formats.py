"""Known table formats: Udacity's CSV, its simulator's log, and tables with no header."""

from pathlib import Path

from icnlm_ros.common.steering import Convention
from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.data.drives.tables import file_names, simulator, times
from icnlm_ros.training.data.drives.tables.columns import MILES_PER_HOUR, Columns
from icnlm_ros.training.data.drives.tables.image_files import image_names
from icnlm_ros.training.data.drives.tables.table_text import is_image_name, read_table

SIMULATOR = Convention("normalized", "right", full_lock=25.0)
_UDACITY = Convention("wheel-rad", "left", steering_ratio=14.8)


def read(path: Path) -> Columns:
    """Read a table, supply the header if its format has none, and drop side cameras' rows."""
    if path.is_dir():
        return file_names.table_of(path, image_names(path))
    table = read_table(path)
    if not table.header:
        line, cells = table.rows[0]
        if len(cells) == len(simulator.HEADER) and all(map(is_image_name, cells[:3])):
            table.header = simulator.HEADER
        elif len(cells) == 2 or (len(cells) == 3 and times.is_clock_time(cells[2])):
            table.header = ["name", "angle", "time"][: len(cells)]
        else:
            raise IcnlmError(
                f"{path}, line {line}: {len(cells)} columns and no header; add a first row that "
                "names the columns `image` and `angle`, and write numbers with decimal points"
            )
    if {"frame_id", "filename"} <= set(table.header):
        cameras = table.rows.column(table.header.index("frame_id"))
        table.rows = table.rows.where(c.lower() == "center_camera" for c in cameras) or table.rows
    return table


def recognise(table: Columns) -> tuple[Convention, float | None]:
    """Return a known format's steering convention, and the factor from its speed to m/s."""
    first = dict(zip(table.header, table.rows[0].cells, strict=True))
    if set(simulator.HEADER) <= first.keys():
        return SIMULATOR, MILES_PER_HOUR
    if {"angle", "torque"} <= first.keys() and first.get("frame_id") == "center_camera":
        return _UDACITY, 1.0  # interpolated.csv
    is_stamp = (times.exact_number(first.get("frame_id", "")) or 0) > 10**18
    return _UDACITY if is_stamp and "steering_angle" in first else Convention(), None
