"""Compute metrics over many frames, with confidence intervals from a block bootstrap."""

import bisect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.special import betaincinv, gammaincinv, ndtr

from icnlm_ros.common.units import Array
from icnlm_ros.training.data.frames.timeline import Timeline
from icnlm_ros.training.fitting.scoring.scores import Scores, margin_crps

LARGE_ERROR = 6.0  # [deg]
LEVELS = (50, 90, 95, 99)
_EPISODE_GAP = 1.0  # [s] large errors that are closer than this form one episode
_REPLICATES = 400
_BLOCK_SECONDS = (5.0, 60.0)  # bounds on the block length, which otherwise gives 200 blocks
_THRESHOLD_QUANTILES = (0.0, 0.25, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.98, 0.99)


def point_metrics(errors: Array) -> dict[str, Array]:
    """Return the paper's metrics for each frame. Its table needs <= at 6 degrees and < at 2."""
    return {
        "mae": errors,
        "mse": np.square(errors),
        "within_6_deg_percent": 100.0 * (errors <= 6),
        "within_2_deg_percent": 100.0 * (errors < 2),
    }


def covered(pit: Array, level: float) -> Array:
    """Return whether the equal-tailed interval covers the true angle y, given the PIT F(y)."""
    return np.abs(pit - 0.5) <= level / 2


def correlation(first: Array, second: Array) -> float:
    """Return Pearson's correlation, or 0 if either array is constant."""
    return float(np.corrcoef(first, second)[0, 1]) if np.ptp(first) and np.ptp(second) else 0.0


def auroc(score: Array, positive: Array) -> Callable[[Array], float]:
    """Return P(a positive scores above a negative), as a function of the frames' weights."""
    ranks = np.unique(score, return_inverse=True)[1]

    def weighted(weights: Array) -> float:
        positives = np.bincount(ranks, weights * positive)
        negatives = np.bincount(ranks, weights * ~positive)
        pairs = positives.sum() * negatives.sum()
        return positives @ (np.cumsum(negatives) - negatives / 2) / pairs if pairs else np.nan

    return weighted


def share_bound(events: float, trials: float) -> float | None:
    """Return the one-sided 95% upper bound of a share (Clopper and Pearson)."""
    if not trials:
        return None
    return float(betaincinv(events + 1, trials - events, 0.95)) if events < trials else 1.0


def hourly_bound(events: int, hours: float) -> float:
    """Return the one-sided 95% upper bound of a Poisson rate, which is 3 / hours with no event."""
    return float(gammaincinv(events + 1, 0.95)) / hours


def blocks_of(timeline: Timeline) -> Array:
    """Return each frame's bootstrap block. A block holds consecutive frames of one drive."""
    length = np.clip(timeline.hours * 3600 / 200, *_BLOCK_SECONDS)
    periods = np.cumsum(timeline.durations) // length
    return np.append(0, np.cumsum((np.diff(periods) > 0) | timeline.firsts[1:]))


def block_weights(count: int) -> Array:
    """Return how often each replicate draws each block. Row 0, all ones, gives the estimate."""
    resampled = np.random.default_rng(0).multinomial(count, np.ones(count) / count, _REPLICATES)
    return np.vstack([np.ones(count), resampled])


def summarize(scores: Scores) -> dict[str, Any]:
    """Return every metric as a JSON value, with its 95% interval under ``error_bars``."""
    errors, blocks = scores.errors, blocks_of(scores.timeline)
    per_frame = point_metrics(errors) | {
        "always_straight_mae": np.abs(scores["angle"]),
        "crps": scores["crps"],
    }
    if scores.is_probabilistic:
        per_frame["margin_crps"] = margin_crps(scores.margin, scores["angle"])
        per_frame["log_score"] = scores["log_score"]
        per_frame |= {f"coverage_{n}": covered(scores["pit"], n / 100) for n in LEVELS}
        per_frame["width_90"] = scores["upper_90"] - scores["lower_90"]

    count = blocks[-1] + 1
    weights = block_weights(count)
    frames = weights @ np.bincount(blocks)
    draws = {name: weights @ np.bincount(blocks, each) / frames for name, each in per_frame.items()}
    with np.errstate(invalid="ignore", divide="ignore"):
        draws["mae_ratio"] = draws["mae"] / draws["always_straight_mae"]
    if scores.is_probabilistic:
        ranking = auroc(scores["std"], errors > LARGE_ERROR)
        draws["error_auroc"] = np.array([ranking(each[blocks]) for each in weights])

    summary: dict[str, Any] = {"frames": len(errors), "blocks": int(count)}
    summary["correlation"] = correlation(scores["mean"], scores["angle"])
    bars = {}
    for name, values in draws.items():
        summary[name] = float(values[0]) if np.isfinite(values[0]) else None
        if count > 1 and len(finite := values[1:][np.isfinite(values[1:])]) > _REPLICATES / 2:
            bars[name] = np.percentile(finite, [2.5, 97.5]).tolist()
    if scores.is_probabilistic:
        summary["caught_at_5_percent"] = caught_within(scores, 0.05)
        summary["margin_gap"] = float(np.abs(scores.mean_cdf - ndtr(scores.margin.z)).max())
    return {**summary, "error_bars": bars}


def headline(summary: Mapping[str, Any], unit: str) -> str:
    return (
        f"mean error {summary['mae']:.2f} {unit} (steering straight: "
        f"{summary['always_straight_mae']:.2f}); the 90% intervals hold "
        f"{summary['coverage_90']:.1%} of the true angles; {summary['frames']} frames"
    )


def handover_costs(timeline: Timeline, handed_over: Array, large_errors: Array) -> dict[str, Any]:
    count = timeline.count(handed_over)
    caught = float(handed_over[large_errors].mean()) if large_errors.any() else None
    return {
        "handovers": count,
        "handovers_per_hour": count / timeline.hours,
        "time_handed_over": float(np.average(handed_over, weights=timeline.durations)),
        "large_errors_caught": caught,
    }


def warning_times(timeline: Timeline, handed_over: Array, large_errors: Array) -> dict[str, Any]:
    """Return how early handovers precede episodes of large errors. A late one's lead is < 0."""
    time = np.cumsum(timeline.durations)
    began = np.maximum.accumulate(np.where(timeline.starts(handed_over), time, 0.0))
    errors = np.flatnonzero(large_errors)
    apart = (np.diff(time[errors]) > _EPISODE_GAP) | (np.diff(timeline.drive_numbers[errors]) != 0)
    episodes = np.split(errors, np.flatnonzero(apart) + 1) if len(errors) else []
    leads = [
        time[episode[0]] - began[episode[handed_over[episode]][0]]
        for episode in episodes
        if handed_over[episode].any()
    ]
    return {
        "error_episodes": len(episodes),
        "error_episodes_caught": len(leads),
        "median_lead_seconds": float(np.median(leads)) if leads else None,
    }


def caught_within(scores: Scores, share: float) -> float | None:
    """Return the share of large errors caught by handing over for at most ``share`` of the time."""
    thresholds = np.unique(scores["std"])
    lowest = bisect.bisect_left(
        thresholds, True, key=lambda each: _costs_at(scores, each)["time_handed_over"] <= share
    )
    return _costs_at(scores, thresholds[lowest])["large_errors_caught"]


def threshold_sweep(scores: Scores) -> list[dict[str, Any]]:
    """Return the costs of handing over by variance alone, at each of several thresholds."""
    thresholds = np.quantile(scores["std"], _THRESHOLD_QUANTILES).tolist()
    return [{"std_threshold": each} | _costs_at(scores, each) for each in thresholds]


def _costs_at(scores: Scores, std_threshold: float) -> dict[str, Any]:
    handed_over = scores.timeline.handed_over(scores["std"] > std_threshold)
    return handover_costs(scores.timeline, handed_over, scores.errors > LARGE_ERROR)
