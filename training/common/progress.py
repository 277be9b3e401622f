"""Progress bars: live on a terminal, an occasional line in a log."""

import os
import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm


def progress(items: Iterable[Any] | None, title: str, unit: str, **options: Any) -> "tqdm[Any]":
    """Nothing shows for a step that is over at once, nor in torchrun's other processes."""
    pause = 0.3 if sys.stderr.isatty() else 15.0
    quiet = os.environ.get("RANK", "0") != "0"
    options |= {"mininterval": pause, "maxinterval": 4 * pause, "delay": pause, "disable": quiet}
    return tqdm(items, title, unit=f" {unit}", **options)
