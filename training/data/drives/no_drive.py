"""The error message for a path that holds no drive."""

import re
from collections import Counter
from contextlib import suppress
from pathlib import Path

from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.common.text import visible
from icnlm_ros.training.data.drives.tables.image_files import has_images, image_folders, image_names
from icnlm_ros.training.data.drives.tables.table_text import is_image_name, tables_in
from icnlm_ros.training.data.drives.video.file import is_video_name

_IMAGE_FOLDER = re.compile("im(a?g|$)|rgb|frame|cam|pic|photo", re.IGNORECASE)
_MOST_NAMED = 6
_COLUMNS = "the columns `image` and `angle`"


def why_no_drive(path: Path) -> str:
    """Explain what is missing, and name any files that may hold the labels of images there."""
    path = path.absolute()
    if videos := list(filter(is_video_name, visible(path) if path.is_dir() else [])):
        return (
            f"no drive found; {videos[0].name} has no table beside it with the steering and a "
            "column `frame` or `time`; to use it without labels, name the video itself"
        )
    if not (holding := list(filter(has_images, image_folders(path) if path.is_dir() else []))):
        return (
            "no drive found; expected comma2k19 segments or zips, a ROS bag, a Donkeycar tub, "
            "or a label table with images, or with a video and a column `frame` or `time`"
        )
    images = image_names(holding[0])
    found = f"has {sum(len(image_names(folder)) for folder in holding)} images"
    top = path.parent if holding[0] == path and _IMAGE_FOLDER.match(path.name) else path
    with suppress(IcnlmError, OSError):
        near = [top, *filter(Path.is_dir, visible(top))]
        for folder in near:
            kinds = Counter(f.suffix.lower() for f in visible(folder) if not is_image_name(f.name))
            for suffix, count in kinds.most_common(1):
                if suffix and count > max(len(images) / 4, 3):
                    return (
                        f"{found}, and {folder.name} has {count} {suffix} files, which are not "
                        f"read; if they hold the labels, collect them in a table with {_COLUMNS}"
                    )
        if tables := [str(each.relative_to(top)) for folder in near for each in tables_in(folder)]:
            return (
                f"{found}, and tables lie in another folder ({', '.join(tables[:_MOST_NAMED])}); "
                f"name the one with the steering as DATA, with --images {holding[0]}"
            )
        if others := [f.name for f in visible(top) if f.is_file() and not is_image_name(f.name)]:
            found += f", {', '.join(others[:_MOST_NAMED])} that cannot be read,"
    if len(re.findall(r"\d+", Path(images[0]).stem)) < 2:
        return f"{found} and no table of labels; add one with {_COLUMNS}"
    return (
        f"{found} and no table of labels; if names such as {images[0]} hold the steering as their "
        "second number, give --steering name:2"
    )
