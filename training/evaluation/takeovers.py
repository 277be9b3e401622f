"""List the moments at which a person took the wheel from a controller."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from icnlm_ros.common.units import NANOSECONDS
from icnlm_ros.training.data.frames.timeline import Timeline
from icnlm_ros.training.evaluation.evaluate import Evaluation
from icnlm_ros.training.fitting.scoring import metrics

_REACTION = 2 * NANOSECONDS  # a request that ended so shortly before still counts as the reason


def list_takeovers(evaluation: Evaluation) -> list[dict[str, Any]]:
    """List the takeovers in order. ``lead_seconds`` is None if no request came before one."""
    found = []
    for run, handovers in zip(evaluation.runs, evaluation.handovers, strict=True):
        is_taken = run.engaged[:-1] & ~run.engaged[1:]
        for stamp in run.stamps[1:][is_taken].tolist():
            before = (each for each in handovers if each.start < stamp < each.end + _REACTION)
            request = next(before, None)
            found.append(
                {
                    "drive": run.name,
                    "seconds": run.seconds(stamp),
                    "lead_seconds": request and (stamp - request.start) / NANOSECONDS,
                    "request": request and request.description,
                }
            )
    return found


def summarize(
    evaluation: Evaluation, takeovers: Sequence[Mapping[str, Any]]
) -> dict[str, Any] | None:
    """Return the rate of takeovers that nobody asked for, or None if no controller steered."""
    hours = sum(
        float(Timeline(np.zeros_like(run.stamps), run.stamps).durations @ run.engaged) / 3600
        for run in evaluation.runs
        if run.engaged.any()
    )
    if not hours:
        return None
    unasked = sum(each["request"] is None for each in takeovers)
    return {
        "minutes": 60 * hours,
        "takeovers": len(takeovers),
        "unasked": unasked,
        "unasked_per_hour": unasked / hours,
        "unasked_per_hour_bound": metrics.hourly_bound(unasked, hours),
    }


def in_words(takeover: Mapping[str, Any]) -> str:
    if takeover["request"] is None:
        return "no request came before it"
    return f"a request came {takeover['lead_seconds']:.1f} s before it ({takeover['request']})"
