"""Accumulate a simulation's metrics step by step, so that no frame is kept."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaincinv

from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.handover.doubts import cause_text
from icnlm_ros.prediction import FrameStatus, status_text
from icnlm_ros.training.fitting.scoring.metrics import block_weights
from icnlm_ros.training.simulator.loop import DRIVERS, MODEL, Step

TAKEOVER_TIME = 6.0  # [s] the cost of a lane departure, following Bojarski et al.
_BLOCK_SECONDS = 10.0  # a bootstrap block outlasts the offset's autocorrelation
_MAX_POINTS = 1200  # in a drive's trace


class Point(NamedTuple):
    time: float
    x: float  # [m] x and y locate the recorded path, relative to its start
    y: float
    offset: float
    straight_offset: float
    handover: bool


class Departure(NamedTuple):
    point: Point
    warning: float | None  # [s] since a handover was requested, or None if none was


class Tally:
    """Accumulate one drive's metrics and trace. Thinning a long trace keeps every handover."""

    def __init__(self, name: str, wheelbase: float) -> None:
        self.name, self._wheelbase = name, wheelbase
        self.blocks: list[Array] = []  # for each driver: seconds, departures, |offset| x seconds
        self.largest_offsets = np.zeros(len(DRIVERS))
        self.departures: list[Departure] = []
        self.trace: list[Point] = []
        self.frames, self.handovers, self.seconds_handed_over = 0, 0, 0.0
        self.causes: Counter[str] = Counter()
        self.bad_frames: Counter[str] = Counter()
        self._start: int | None = None
        self._requested_at: float | None = None
        self._place, self._bearing = 0j, 0.0
        self._steps, self._stride = 0, 1

    def add(self, step: Step) -> None:
        self._start = step.moment.stamp if self._start is None else self._start
        time = (step.moment.stamp - self._start) / NANOSECONDS
        self.frames += 1
        if step.prediction.status != FrameStatus.OK:
            self.bad_frames[status_text(step.prediction.status)] += 1
        if not step.decision.requested:
            self._requested_at = None
        elif self._requested_at is None:
            self._requested_at = time
            self.handovers += 1
            self.causes.update(map(cause_text, step.decision.causes))
        if step.seconds:
            self._count(step)
            self._extend_trace(step, time + step.seconds)

    def _count(self, step: Step) -> None:
        if not self.blocks or self.blocks[-1][0, 0] >= _BLOCK_SECONDS:
            self.blocks.append(np.zeros((len(DRIVERS), 3)))
        distances, block = np.abs(step.offsets), self.blocks[-1]
        block[:, 0] += step.seconds
        block[:, 1] += step.departed
        block[:, 2] += step.seconds * distances
        self.largest_offsets = np.maximum(self.largest_offsets, distances)
        self.seconds_handed_over += step.seconds * step.decision.requested

    def _extend_trace(self, step: Step, time: float) -> None:
        distance = step.seconds * step.moment.speed
        self._bearing += distance * math.tan(step.moment.tire_angle) / self._wheelbase
        self._place += distance * complex(math.cos(self._bearing), math.sin(self._bearing))
        offset, straight_offset, _ = step.offsets
        handover = step.decision.requested
        point = Point(time, self._place.real, self._place.imag, offset, straight_offset, handover)
        if step.departed[0]:
            warning = None if self._requested_at is None else time - self._requested_at
            self.departures.append(Departure(point, warning))
        if self._steps % self._stride == 0:
            if len(self.trace) == _MAX_POINTS:
                pairs = zip(self.trace[::2], self.trace[1::2], strict=True)
                self.trace = [a._replace(handover=a.handover or b.handover) for a, b in pairs]
                self._stride *= 2
            self.trace.append(point)
        elif handover:
            self.trace[-1] = self.trace[-1]._replace(handover=True)
        self._steps += 1

    @property
    def seconds(self) -> float:
        return float(sum(block[0, 0] for block in self.blocks))


def summarize(tallies: list[Tally]) -> dict[str, Any]:
    """Return the model's metrics, with those of all DRIVERS under ``drivers``."""
    blocks = np.array([block for tally in tallies for block in tally.blocks])
    largest = np.max([tally.largest_offsets for tally in tallies], axis=0)
    drivers = {
        name: _driver_metrics(blocks[:, index]) | {"max_offset": float(largest[index])}
        for index, name in enumerate(DRIVERS)
    }
    seconds, handovers = sum(t.seconds for t in tallies), sum(t.handovers for t in tallies)
    return {
        "seconds": seconds,
        "blocks": len(blocks),
        **drivers[MODEL],
        "drivers": drivers,
        "supervisor": {
            "handovers": handovers,
            "handovers_per_hour": 3600 * handovers / seconds,
            "time_handed_over": sum(tally.seconds_handed_over for tally in tallies) / seconds,
            "by_cause": dict(sum((tally.causes for tally in tallies), Counter[str]())),
        },
        "bad_frames": dict(sum((tally.bad_frames for tally in tallies), Counter[str]())),
    }


def _driver_metrics(blocks: Array) -> dict[str, Any]:
    """Return one driver's metrics, with block bootstrap intervals.

    The interval of the departures is widened to include the exact Poisson interval.
    """
    seconds, departures, offsets = (block_weights(len(blocks)) @ blocks).T
    total, count = float(seconds[0]), round(departures[0])
    low, high = np.percentile(total * departures / seconds, [2.5, 97.5]).tolist()
    low = min(low, float(gammaincinv(count, 0.025)) if count else 0.0)
    high = max(high, float(gammaincinv(count + 1, 0.975)))

    def autonomy(number: float) -> float:
        return max(1 - TAKEOVER_TIME * number / total, 0.0)

    bars = {"departures": [low, high], "autonomy": [autonomy(high), autonomy(low)]}
    if len(blocks) > 1:
        bars["mean_offset"] = np.percentile(offsets / seconds, [2.5, 97.5]).tolist()
    return {
        "departures": count,
        "departures_per_hour": 3600 * count / total,
        "autonomy": autonomy(count),
        "mean_offset": float(offsets[0]) / total,
        "error_bars": bars,
    }
