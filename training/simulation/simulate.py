"""A model at the wheel along recorded drives, for ``icnlm simulate``."""

import itertools
from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from threadpoolctl import threadpool_limits

from icnlm_ros.errors import IcnlmError
from icnlm_ros.pipeline import Pipeline
from icnlm_ros.settings import Settings
from icnlm_ros.training.drives.drive import Drive
from icnlm_ros.training.evaluation.video import OverlayVideo
from icnlm_ros.training.frames.account import Account
from icnlm_ros.training.frames.loading import choose_drives, require_steering
from icnlm_ros.training.frames.overlap import OverlapWarner
from icnlm_ros.training.progress import progress
from icnlm_ros.training.replay.playback import Shot, prefetched, shots
from icnlm_ros.training.simulation import loop
from icnlm_ros.training.simulation.course import check_course, recorded_moments
from icnlm_ros.training.simulation.report import write_report
from icnlm_ros.training.simulation.tally import Tally, summarize

_MOST_DRIVES_DRAWN = 8
_MOST_LABELS = 20_000  # of a drive, that are searched for a training drive


def simulate(
    pipeline: Pipeline,
    paths: Sequence[Path],
    settings: Settings,
    out: Path,
    video: OverlayVideo | None = None,
) -> dict[str, Any]:
    """Write the report; return what metrics.json holds."""
    model, account = pipeline.model, Account()
    drives = choose_drives(paths, settings, account)
    require_steering(drives)
    cars = {drive: settings.car.filled_from(drive.car).filled_from(model.car) for drive in drives}
    geometries = {drive: check_course(drive, car) for drive, car in cars.items()}
    tallies: list[Tally] = []
    overlap = OverlapWarner(model.training, account)
    cv2.setNumThreads(1)  # one core decodes and one drives
    with threadpool_limits(1), closing(prefetched(shots(drives, account))) as stream:
        counted = progress(stream, "driving", "frames")
        for drive, own in itertools.groupby(counted, lambda shot: shot.drive):
            geometry = geometries[drive]
            speed = None if drive.log().has_speed else cars[drive].assume_speed
            if speed is not None:
                account.warn(f"{drive.name}: has no speed log, so {speed:g} m/s is assumed")
            labels = array("f")
            course = recorded_moments(
                _noting_labels(own, labels),
                geometry,
                speed,
                model.steering_ratio,
                settings.filters,
                account,
            )
            tallies.append(tally := Tally(drive.name, geometry.wheelbase))
            for step in loop.drive(course, pipeline, geometry.wheelbase, settings.simulation):
                tally.add(step)
                if video is not None:
                    _film(video, step, len(tally.departures))
            overlap.check(drive.name, np.array(labels, float))
            _forget_best_trace(tallies)
    return write_report(out, _results(tallies, pipeline, drives, settings, account), tallies, model)


def _film(video: OverlayVideo, step: loop.Step, departures: int) -> None:
    note = f"{step.offsets[0]:+.2f} m from the path, {departures} departures"
    video.add(
        step.moment.stamp, step.rgb, step.prediction, step.decision, step.moment.tire_angle, note
    )


def _noting_labels(source: Iterable[Shot], labels: "array[float]") -> Iterator[Shot]:
    for shot in source:
        if len(labels) < _MOST_LABELS:
            labels.append(shot.wheel_angle)
        yield shot


def _forget_best_trace(tallies: list[Tally]) -> None:
    """Only the drives with the most departures are drawn."""
    drawn = [tally for tally in tallies if tally.trace]
    if len(drawn) > _MOST_DRIVES_DRAWN:
        min(drawn, key=lambda each: (len(each.departures), each.largest_offsets[0])).trace.clear()


def _results(
    tallies: list[Tally],
    pipeline: Pipeline,
    drives: list[Drive],
    settings: Settings,
    account: Account,
) -> dict[str, Any]:
    if not any(tally.blocks for tally in tallies):
        raise IcnlmError(
            f"{drives[0].path}: there is no stretch to drive along ({account.summary()})"
        )
    results = summarize(tallies)
    if sum(results["bad_frames"].values()) >= sum(tally.frames for tally in tallies):
        raise IcnlmError(
            f"{drives[0].path}: no frame has a distribution to steer by "
            f"({', '.join(results['bad_frames'])}); use drives of the model's camera"
        )
    return {
        "units": "metres and seconds",
        "model_id": pipeline.model.model_id,
        "rendered": any(drive.rendered for drive in drives),
        **asdict(settings.simulation),
        **results,
        "drives": [_describe(tally) for tally in tallies],
        **account.to_dict(),
    }


def _describe(tally: Tally) -> dict[str, Any]:
    departures = [
        {"time": point.time, "side": "left" if point.offset > 0 else "right", "warning": warning}
        for point, warning in tally.departures
    ]
    return {
        "name": tally.name,
        "seconds": tally.seconds,
        "max_offset": float(tally.largest_offsets[0]),
        "handovers": tally.handovers,
        "departures": departures,
    }
