"""Inject faults into the frames of real drives, and measure how model and supervisor respond."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from icnlm_ros.camera.frame import Frame
from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.handover.policy import Decision
from icnlm_ros.pipeline import Pipeline
from icnlm_ros.planning import SteeringDensity
from icnlm_ros.prediction import FrameStatus, Prediction
from icnlm_ros.training.common.progress import progress
from icnlm_ros.training.data.drives.drive import Drive
from icnlm_ros.training.data.frames.stick import averaged
from icnlm_ros.training.data.replay.parameter_file import VehicleParameters
from icnlm_ros.training.evaluation.supervision import OfflineSupervisor

Fault = Callable[[Array], Array]

SETTLING, PATIENCE = 5.0, 3.0  # [s] the uncounted start of a drive, and the length of a trial
MOST_SECONDS = 120.0  # the total over all drives
_BEFORE = 1.0  # [s] of healthy frames before a trial
_MIN_SECONDS = 20.0  # for each drive
_TURN = math.radians(1.7)


def covered(half: str, level: int) -> Fault:
    def cover(rgb: Array) -> Array:
        height, width, _ = rgb.shape
        rows = {"top": np.s_[: height // 2], "bottom": np.s_[height // 2 :]}.get(half, np.s_[:])
        columns = {"left": np.s_[: width // 2], "right": np.s_[width // 2 :]}.get(half, np.s_[:])
        changed = rgb.copy()
        changed[rows, columns] = level
        return changed

    return cover


def _moved(degrees: float = 0.0, zoom: float = 1.0, left: float = 0.0) -> Fault:
    """Return a fault that rolls and zooms about the centre, and shifts by a share of the width."""

    def move(rgb: Array) -> Array:
        height, width, _ = rgb.shape
        matrix = cv2.getRotationMatrix2D((width / 2, height / 2), degrees, zoom)
        matrix[0, 2] -= left * width
        return cv2.warpAffine(rgb, matrix, (width, height), borderMode=cv2.BORDER_REFLECT)

    return move


def _lost_rows(rgb: Array) -> Array:
    """Black out every other one of 24 horizontal bands."""
    return rgb * (np.arange(len(rgb)) * 24 // len(rgb) % 2).astype(np.uint8)[:, None, None]


def usual_faults(focal_length: float | None) -> dict[str, Fault]:
    """Return the faults of ``evaluate --faults``. ``focal_length`` is a share of the width."""
    random = np.random.default_rng(0)
    return {
        "none": lambda rgb: rgb,
        "noise": lambda rgb: np.frombuffer(random.bytes(rgb.size), np.uint8).reshape(rgb.shape),
        "black": np.zeros_like,
        "blurred": lambda rgb: cv2.GaussianBlur(rgb, (0, 0), rgb.shape[1] / 80),
        "overexposed 6 times": lambda rgb: cv2.convertScaleAbs(rgb, alpha=6),
        "upside down": lambda rgb: cv2.flip(rgb, -1),
        "right half covered": covered("right", 0),
        "turned 1.7 degrees": _moved(left=(focal_length or 1.0) * math.tan(_TURN)),
        "lost rows": _lost_rows,
        "rolled 10 degrees one way": _moved(10),
        "rolled 10 degrees the other way": _moved(-10),
        "rolled 45 degrees": _moved(45, 1.5),
        "smeared sideways": lambda rgb: cv2.blur(rgb, (max(rgb.shape[1] // 12, 1), 1)),
        "washed out": lambda rgb: cv2.convertScaleAbs(rgb, alpha=0.15, beta=170),
        "red and blue swapped": lambda rgb: cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR),
        "half the resolution": lambda rgb: cv2.resize(rgb, None, fx=0.5, fy=0.5),
    }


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
        """Return a row of metrics for each fault. A metric is None if there is nothing to count."""
        misses, times = self.silent_misses(faults), self.reactions(faults, trial_period)
        rows = []
        for name in faults:
            noticed = [each for each in times[name] if math.isfinite(each)]
            rows.append(
                {"fault": name, **misses[name], "trials": len(times[name]), "noticed": len(noticed)}
                | {"median_seconds": float(np.median(noticed)) if noticed else None}
                | {"worst_seconds": max(noticed, default=None)}
            )
        return rows

    def silent_misses(self, faults: Mapping[str, Fault]) -> dict[str, dict[str, float | None]]:
        """Return the shares of flagged frames and of silent misses, under each permanent fault.

        A silent miss is a frame that is not flagged, although its 90% interval misses the angle.
        """
        counted: dict[str, list[tuple[bool, float]]] = {name: [] for name in faults}
        for drive, moments in self._moments("adding faults"):
            vehicles, stamps = {name: self._vehicle() for name in faults}, []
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
            for row in np.flatnonzero(times - times[:1] >= SETTLING * NANOSECONDS):
                for name, answers in found.items():
                    flagged, lower, upper = answers[row]
                    missed = not (flagged or lower <= angles[row] <= upper)
                    counted[name].append((flagged, missed if np.isfinite(angles[row]) else np.nan))
        return {
            name: {
                "flagged": _share(row[0] for row in rows),
                "silent_misses": _share(row[1] for row in rows),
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
        vehicle, onset, in_handover = self._vehicle(), None, False
        for moment in moments:
            if moment.stamp - moments[0].stamp < _BEFORE * NANOSECONDS:
                in_handover = not vehicle(moment, lambda rgb: rgb)[1].nominal
            elif in_handover:
                return []
            else:
                onset = moment.stamp if onset is None else onset
                if vehicle(moment, fault)[1].requested:
                    return [(moment.stamp - onset) / NANOSECONDS]
        return [math.inf]

    def _vehicle(self) -> Callable[[_Moment, Fault], tuple[Prediction, Decision, bool]]:
        """Return a fresh model and supervisor, as a function to (prediction, decision, flagged)."""
        pipeline = self.pipeline.another()
        supervisor = OfflineSupervisor(0.0, may_pause=True, parameters=self.parameters, latch=False)

        def see(moment: _Moment, fault: Fault) -> tuple[Prediction, Decision, bool]:
            prediction = pipeline.predict(Frame(fault(moment.rgb)), moment.stamp)
            decision = supervisor.observe(moment.stamp, prediction, moment.speed)
            return prediction, decision, decision.requested or supervisor.has_doubts

        return see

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


def _interval(prediction: Prediction) -> tuple[float, float]:
    if prediction.status != FrameStatus.OK:
        return math.nan, math.nan
    lower, upper = SteeringDensity(prediction).quantile([0.05, 0.95]).tolist()
    return lower, upper


def _share(values: Iterable[float]) -> float | None:
    known = [each for each in values if not math.isnan(each)]
    return float(np.mean(known)) if known else None


def in_words(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    def cell(value: float | None, form: str) -> str:
        return ("-" if value is None else format(value, form)).rjust(15)

    titles = ("flagged", "silent misses", f"noticed in {PATIENCE:g} s", "at worst, s")
    return [f"{'fault':32}" + "".join(title.rjust(15) for title in titles)] + [
        f"{row['fault']:32}{cell(row['flagged'], '.1%')}{cell(row['silent_misses'], '.1%')}"
        + f"{row['noticed']} of {row['trials']}".rjust(15)
        + cell(row["worst_seconds"], ".2f")
        for row in rows
    ]
