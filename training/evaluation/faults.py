"""Inject faults into the frames of real drives, and measure how model and supervisor respond."""

import itertools
import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from icnlm_ros.camera.frame import Frame
from icnlm_ros.camera.intake import FROZEN_REPEATS
from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.handover.policy import Decision
from icnlm_ros.pipeline import Pipeline
from icnlm_ros.planning import SteeringDensity
from icnlm_ros.prediction import FrameStatus, Prediction
from icnlm_ros.training.common.progress import progress
from icnlm_ros.training.data.drives.drive import Drive
from icnlm_ros.training.data.frames.stick import averaged
from icnlm_ros.training.data.replay.parameter_file import VehicleParameters
from icnlm_ros.training.evaluation.fault_kinds import LATENESS, Delivery, Fault, healthy
from icnlm_ros.training.evaluation.supervision import OfflineSupervisor, usual_period
from icnlm_ros.training.fitting.scoring.metrics import share_bound

SETTLING, PATIENCE = 5.0, 3.0  # [s] the uncounted start of a drive, and the length of a trial
MOST_SECONDS = 120.0  # the total over all drives
_BEFORE = 1.0  # [s] of healthy frames before a trial
_MIN_SECONDS = 20.0  # for each drive
_CORRELATION_TIME = 2.0  # [s] of frames that count as one observation


@dataclass(frozen=True)
class _Moment:
    stamp: int
    rgb: Array
    speed: float | None


@dataclass(frozen=True, eq=False)
class Drill:
    """Inject faults into drives. The supervisor never latches, so each fault is judged alone."""

    pipeline: Pipeline
    drives: Sequence[Drive]
    parameters: VehicleParameters | None = None
    knows_speed: bool = True  # whether the supervisor gets the speed that a drive logs
    steering_average: float = 0.0

    def run(self, faults: Mapping[str, Fault], trial_period: float = 10.0) -> list[dict[str, Any]]:
        """Return a row of metrics for each fault. A ``_bound`` is a share's upper 95% bound.

        A metric is None if there is nothing to count, and a time also if it is beyond PATIENCE.
        """
        misses, times = self.silent_misses(faults), self.reactions(faults, trial_period)
        rows = []
        for name in faults:
            own, trials = sorted(times[name]), len(times[name])
            noticed = sum(map(math.isfinite, own))
            rows.append(
                {"fault": name, **misses[name], "trials": trials, "noticed": noticed}
                | {"missed_bound": share_bound(trials - noticed, trials)}
                | {"median_seconds": own[trials // 2] if noticed > trials // 2 else None}
                | {"worst_seconds": own[-1] if noticed == trials > 0 else None}
            )
        return rows

    def silent_misses(self, faults: Mapping[str, Fault]) -> dict[str, dict[str, float | None]]:
        """Return the shares of flagged frames and of silent misses, under each permanent fault.

        A silent miss is a frame that is not flagged, although its 90% interval misses the angle.
        """
        counted: dict[str, list[tuple[bool, float]]] = {name: [] for name in faults}
        seconds = 0.0
        for drive, moments in self._moments("adding faults"):
            vehicles, stamps = {name: _Vehicle(self) for name in faults}, []
            found: dict[str, list[tuple[bool, float, float]]] = {name: [] for name in faults}
            for moment in moments:
                stamps.append(moment.stamp)
                for name, fault in faults.items():
                    prediction, _, flagged = vehicles[name](moment, fault)
                    found[name].append((flagged, *_interval(prediction)))
            log, times = drive.log_if_any(), np.array(stamps, np.int64)
            ratio = log.vehicle.steering_ratio or self.pipeline.model.steering_ratio
            wheel = averaged(log.steering.at(times), times, self.steering_average)
            angles = np.radians(wheel * log.vehicle.to_wheel(ratio) / ratio)
            settled = np.flatnonzero(times - times[:1] >= SETTLING * NANOSECONDS)
            seconds += len(settled) * usual_period(times)
            for row in settled:
                for name, answers in found.items():
                    flagged, lower, upper = answers[row]
                    missed = not (flagged or lower <= angles[row] <= upper)
                    counted[name].append((flagged, missed if np.isfinite(angles[row]) else np.nan))
        return {
            name: {
                **_share("flagged", [row[0] for row in rows], seconds),
                **_share("silent_misses", [row[1] for row in rows], seconds),
            }
            for name, rows in counted.items()
        }

    def reactions(self, faults: Mapping[str, Fault], period: float) -> dict[str, list[float]]:
        """Return the seconds from each fault's onset to a handover, with a trial every ``period``.

        A time beyond PATIENCE is infinite. A trial that begins during a handover is dropped.
        """
        times: dict[str, list[float]] = {name: [] for name in faults}
        for _, moments in self._moments("timing the handovers"):
            recent, due = deque[_Moment](), -math.inf
            for moment in moments:
                recent.append(moment)
                while len(recent) > 1 and recent[0].stamp < due:
                    recent.popleft()
                if moment.stamp - recent[0].stamp >= (_BEFORE + PATIENCE) * NANOSECONDS:
                    due = recent[0].stamp + period * NANOSECONDS
                    for name, fault in faults.items():
                        times[name] += self._trial(recent, fault)
        return times

    def _trial(self, moments: Sequence[_Moment], fault: Fault) -> list[float]:
        vehicle, onset, in_handover = _Vehicle(self), None, False
        for moment in moments:
            if moment.stamp - moments[0].stamp < _BEFORE * NANOSECONDS:
                in_handover = not vehicle(moment, healthy)[1].nominal
            elif in_handover:
                return []
            else:
                onset = moment.stamp if onset is None else onset
                if vehicle(moment, fault)[1].requested:
                    return [(moment.stamp - onset) / NANOSECONDS]
        return [math.inf]

    def _moments(self, title: str) -> Iterator[tuple[Drive, Iterator[_Moment]]]:
        """Yield the first frames of drives that are spread evenly over the list."""
        drives = self.drives[:: -(-len(self.drives) // int(MOST_SECONDS / _MIN_SECONDS))]
        for drive in progress(drives, title, "drives"):
            yield drive, self._beginning(drive, MOST_SECONDS / len(drives))

    def _beginning(self, drive: Drive, seconds: float) -> Iterator[_Moment]:
        log, wanted = drive.log_if_any(), self.parameters is None or self.parameters.speed_topic
        speeds = log.speed if self.knows_speed and wanted and log.has_speed else None
        elapsed, frames = 0.0, itertools.chain([(None, None)], drive.frames())
        for (last, _), (stamp, picture) in itertools.pairwise(frames):
            assert stamp is not None
            if (elapsed := elapsed + min((stamp - (last or stamp)) / NANOSECONDS, 1.0)) > seconds:
                return
            if isinstance(picture, Frame):
                yield _Moment(stamp, picture.rgb(), float(speeds.at(stamp)) if speeds else None)


class _Vehicle:
    """A fresh model and supervisor."""

    def __init__(self, drill: Drill) -> None:
        self._pipeline = drill.pipeline.another(FROZEN_REPEATS)
        self._supervisor = OfflineSupervisor(0.0, 0.0, True, drill.parameters, latch=False)
        self._frozen: Array | None = None
        self._on_the_way = deque[tuple[int, Prediction]]()

    def __call__(self, moment: _Moment, fault: Fault) -> tuple[Prediction | None, Decision, bool]:
        """Return the prediction that arrives, the decision, and whether anything flags it."""
        supervisor, stamp = self._supervisor, moment.stamp
        if fault is Delivery.DROPPED:
            decision = supervisor.wait(stamp)
            return None, decision, not decision.nominal
        rgb = moment.rgb if isinstance(fault, Delivery) else fault(moment.rgb)
        if fault is Delivery.FROZEN:
            rgb = self._frozen = rgb if self._frozen is None else self._frozen
        prediction, age = self._pipeline.predict(Frame(rgb), stamp), 0.0
        if fault is Delivery.LATE:
            waiting, age = self._on_the_way, LATENESS
            waiting.append((stamp, prediction))
            while len(waiting) > 1 and stamp - waiting[1][0] >= age * NANOSECONDS:
                waiting.popleft()
            prediction = waiting[0][1]
        decision = supervisor.observe(stamp, prediction, moment.speed, age)
        return prediction, decision, decision.requested or supervisor.has_doubts


def _interval(prediction: Prediction | None) -> tuple[float, float]:
    if prediction is None or prediction.status != FrameStatus.OK:
        return math.nan, math.nan
    lower, upper = SteeringDensity(prediction).quantile([0.05, 0.95]).tolist()
    return lower, upper


def _share(name: str, values: Sequence[float], seconds: float) -> dict[str, float | None]:
    """Return the share of true values among the known ones, and its bound."""
    if not (known := [each for each in values if not math.isnan(each)]):
        return {name: None, f"{name}_bound": None}
    share, count = float(np.mean(known)), seconds * len(known) / len(values) / _CORRELATION_TIME
    return {name: share, f"{name}_bound": share_bound(share * count, count)}


def as_table(rows: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """Return the titles and the cells, for the terminal and for the report."""

    def percent(row: Mapping[str, Any], name: str) -> str:
        if row[name] is None:
            return "-"
        bound = row.get(f"{name}_bound")
        return f"{100 * row[name]:.1f}" + (f" ({100 * bound:.0f})" if bound else "")

    def seconds(row: Mapping[str, Any], name: str) -> str:
        if not row["trials"]:
            return "-"
        return f"over {PATIENCE:g}" if row[name] is None else f"{row[name]:.2f}"

    table = [["fault", "flagged, %", "silent misses, %", "trials missed", "median, s", "worst, s"]]
    for row in rows:
        missed = f"{row['trials'] - row['noticed']} of {row['trials']}"
        missed += f" ({row['missed_bound']:.0%})" if row["trials"] else ""
        shares = (percent(row, name) for name in ("flagged", "silent_misses"))
        times = (seconds(row, name) for name in ("median_seconds", "worst_seconds"))
        trials = ["-"] * 3 if row["fault"] == "none" else [missed, *times]
        table.append([row["fault"], *shares, *trials])
    return table


def in_words(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    lines = [
        f"{name:32}{flagged:>12}{silent:>18}{missed:>17}{median:>11}{worst:>10}"
        for name, flagged, silent, missed, median, worst in as_table(rows)
    ]
    return [*lines, "Brackets hold the upper 95% bound of each share."]
