"""The verdict with which a report opens: what went wrong on these drives, the worst first."""

from collections.abc import Iterator, Mapping
from typing import Any

from icnlm_ros.model.model import Model
from icnlm_ros.training.common.text import by_reason, counted
from icnlm_ros.training.fitting.scoring import paired

_LEAST_COVERAGE = 0.85  # of the 90% intervals
_MOST_DRIFTING = 0.1
_MOST_HANDED_OVER, _MOST_REFUSED, _MOST_SILENT_MISSES = 0.1, 0.01, 0.15


def judge(results: Mapping[str, Any], model: Model) -> dict[str, Any]:
    """Return the entry ``verdict`` of metrics.json."""
    problems, minutes = list(_problems(results, model)), results["minutes"]
    span = f"{minutes:.0f} minutes" if minutes >= 2 else f"{60 * minutes:.0f} s"
    headline = f"These {span} show {counted(len(problems), 'problem')}."
    if not problems:
        unknown = "" if "mae" in results else ", as far as drives with no steering can show"
        headline = f"No problem shows in these {span}{unknown}."
    return {"headline": headline, "problems": problems}


def _problems(results: Mapping[str, Any], model: Model) -> Iterator[str]:
    if (engaged := results["engaged"]) and engaged["unasked"]:
        yield (
            f"{counted(engaged['unasked'], 'takeover')} came with no request, in "
            f"{engaged['minutes']:.1f} minutes of the controller's driving."
        )
    yield from (f"The model is unfit: {reason}." for reason in model.unfit())
    if results.get("against", {}).get("verdict") == paired.WORSE:
        yield "The model is clearly worse than the other one."
    if "mae" in results:
        if results["mae"] >= results["always_straight_mae"]:
            yield "The model does no better here than always steering straight."
        if (coverage := results["coverage_90"]) < _LEAST_COVERAGE:
            yield f"The model is overconfident here: its 90% intervals hold only {coverage:.0%}."
    if drift := results.get("drift"):
        share = drift["large_share"] * (1 - (drift["large_caught"] or 0))
        if share > _MOST_DRIFTING:
            yield (
                f"At {share:.0%} of the moments, steering by the mean for {drift['seconds']:g} s "
                f"leads over {drift['large_metres']:g} m off the driver's path, with no request."
            )
    if (share := results["supervisor"]["time_handed_over"]) > _MOST_HANDED_OVER:
        yield f"The model is handed over for {share:.0%} of the time."
    if (share := results["refused_share"]) > _MOST_REFUSED:
        reasons = by_reason(results["bad_frames"])
        yield f"{share:.0%} of the frames are too bad to predict ({reasons})."
    rows = (row for row in results.get("faults", ()) if row["fault"] != "none")
    if names := [row["fault"] for row in rows if (row["silent_misses"] or 0) > _MOST_SILENT_MISSES]:
        yield (
            f"Over {_MOST_SILENT_MISSES:.0%} of the frames are wrong with no warning, if they are "
            f"{' or '.join(names)}."
        )
