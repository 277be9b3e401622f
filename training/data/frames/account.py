"""An account of every frame and drive that a command leaves out."""

import logging
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from icnlm_ros.common.names import all_readable
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.common.text import by_reason

_log = logging.getLogger(__name__)


@dataclass
class Account:
    """What became of the data. Everything in it is also said as it is found."""

    dropped_frames: Counter[str] = field(default_factory=Counter)
    skipped_drives: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def warn(self, text: str) -> None:
        self.warnings.append(text)
        _log.warning("%s", text)

    def count(self, reason: str, frames: int) -> None:
        if frames:
            self.dropped_frames[reason] += frames

    def drop(self, keep: Array, reason: str, faulty: Array) -> None:
        """Clear ``keep`` where ``faulty``. A frame counts under its first reason only."""
        self.count(reason, int(np.count_nonzero(keep & faulty)))
        keep &= ~faulty

    def skip(self, reasons: dict[str, str], remaining: int) -> None:
        """Name damaged drives. If none remains, the first one's cause is the error."""
        if reasons and not remaining:
            others = f" (and {len(reasons) - 1} more cannot be read)" if len(reasons) > 1 else ""
            raise IcnlmError(next(iter(reasons.values())) + others)
        self.skipped_drives |= reasons
        for name, reason in reasons.items():
            _log.warning("skipped %s: %s", name, reason)

    def merge(self, other: "Account") -> None:
        """Take over what a worker has found, and said already."""
        self.dropped_frames += other.dropped_frames
        self.warnings += other.warnings

    def summary(self) -> str:
        return f"frames left out: {by_reason(self.dropped_frames)}"

    def to_dict(self) -> dict[str, Any]:
        return all_readable(vars(self))
