"""Progress bars that update live on a terminal, and only occasionally in a log."""

import os
import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm


def progress(items: Iterable[Any] | None, title: str, unit: str, **options: Any) -> "tqdm[Any]":
    """Return a progress bar that stays hidden for short steps, and on torchrun's other ranks."""
    pause = 0.3 if sys.stderr.isatty() else 15.0
    quiet = os.environ.get("RANK", "0") != "0"
    options |= {"mininterval": pause, "maxinterval": 4 * pause, "delay": pause, "disable": quiet}
    return tqdm(items, title, unit=f" {unit}", **options)
