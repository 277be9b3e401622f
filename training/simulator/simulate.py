"""``icnlm simulate``: a model steers a simulated car along recorded drives."""

from array import array
from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.pipeline import Pipeline
from icnlm_ros.settings import Settings
from icnlm_ros.training.common import notes
from icnlm_ros.training.common.progress import progress
from icnlm_ros.training.common.workers import count_workers, one_opencv_thread, ordered_map
from icnlm_ros.training.data.drives.drive import Drive
from icnlm_ros.training.data.frames.filters import skip_if_damaged
from icnlm_ros.training.data.frames.loading import choose_drives, require_steering
from icnlm_ros.training.data.frames.nudges import summarize_answers
from icnlm_ros.training.data.frames.overlap import OverlapWarner
from icnlm_ros.training.data.replay.parameter_file import VehicleParameters, use_speed_topic
from icnlm_ros.training.data.replay.playback import Shot, prefetched, shots
from icnlm_ros.training.data.survey.lenses import car_of
from icnlm_ros.training.evaluation.video import OverlayVideo
from icnlm_ros.training.simulator import loop
from icnlm_ros.training.simulator.course import check_course, recorded_moments
from icnlm_ros.training.simulator.nudging import Nudger
from icnlm_ros.training.simulator.report import write_report
from icnlm_ros.training.simulator.tally import Tally

_MOST_DRIVES_DRAWN = 8
_MOST_LABELS = 20_000  # of a drive, that are searched for a training drive


class _Outcome(NamedTuple):
    tally: Tally
    nudged: list[Array]  # as in Nudger
    labels: Array
    noted: notes.Notes
    damage: dict[str, str]  # by its name, why the drive could not be read to its end


@notes.collect()
def simulate(
    pipeline: Pipeline,
    paths: Sequence[Path],
    settings: Settings,
    out: Path,
    video: OverlayVideo | None = None,
    parameters: VehicleParameters | None = None,
) -> dict[str, Any]:
    """Write the report, and return what metrics.json holds."""
    model = pipeline.model
    drives = choose_drives(paths, settings)
    use_speed_topic(drives, parameters)
    require_steering(drives)
    cars = {drive: car_of(drive, settings, model) for drive in drives}
    geometries = {drive: check_course(drive, car) for drive, car in cars.items()}
    shortest = min(geometry.wheelbase for geometry in geometries.values())
    settings = settings.updated(departure_distance=settings.simulation.departure_for(shortest))
    workers = count_workers(len(drives)) if pipeline.on_cpu and video is None else 0

    def drive_along(number: int) -> _Outcome:
        drive = drives[number]
        speed = cars[drive].assume_speed
        return _drive(
            drive, geometries[drive], speed, pipeline, settings, video, parameters, bool(workers)
        )

    tallies, skipped, nudged = list[Tally](), dict[str, str](), list[Array]()
    overlap = OverlapWarner(model.provenance)
    with (
        threadpool_limits(1),
        one_opencv_thread(),
        closing(ordered_map(drive_along, range(len(drives)), workers)) as outcomes,
    ):
        counted = progress(outcomes, "driving", "drives", total=len(drives))
        for tally, angles, labels, own, damage in counted:
            nudged += angles
            notes.current().dropped_frames.update(own.dropped_frames)
            notes.current().warnings.extend(own.warnings)
            overlap.check(tally.name, labels)
            skipped |= damage
            if tally.frames:
                tallies.append(tally)
                _forget_best_trace(tallies)
    notes.skip_drives(skipped, len(drives) - len(skipped))
    steered, taught = np.reshape(nudged, (-1, 2, 4)).swapaxes(0, 1)
    answers = summarize_answers(geometries[drives[0]], steered, taught)
    return write_report(
        out,
        tallies,
        answers,
        model,
        drives,
        settings.simulation,
        parameters.path if parameters else None,
    )


@notes.collect()  # a worker process cannot add to its parent's notes
def _drive(
    drive: Drive,
    geometry: Geometry,
    assumed_speed: float | None,
    pipeline: Pipeline,
    settings: Settings,
    video: OverlayVideo | None,
    parameters: VehicleParameters | None,
    in_worker: bool,
) -> _Outcome:
    """Drive along one recording. Outside of a worker, another thread decodes its frames."""
    tally, labels, damage = Tally(drive.name, geometry.wheelbase), array("f"), dict[str, str]()

    def read() -> Generator[Shot, None, None]:
        with skip_if_damaged(drive, damage):
            for shot in shots([drive]):
                if len(labels) < _MOST_LABELS:
                    labels.append(shot.wheel_angle)
                yield shot

    speed, nudger = None, Nudger(pipeline, geometry, settings.simulation.steering_delay)
    with suppress(IcnlmError):  # reading the drive names the damage
        speed = None if drive.log().has_speed else assumed_speed
    if speed is not None:
        notes.warn(
            f"{drive.name}: has no speed log, so {speed:g} m/s is assumed; "
            "if that is wrong, give --assume-speed"
        )
    with closing(read() if in_worker else prefetched(read())) as stream:
        counted = stream if in_worker else progress(stream, drive.name, "frames", leave=False)
        ratio = pipeline.model.steering_ratio
        course = recorded_moments(counted, geometry, speed, ratio, settings.filters)
        may_pause = drive.may_pause or len(drive.stretches) > 1
        steps = loop.drive(
            course, pipeline, geometry.wheelbase, settings.simulation, 0.0, may_pause, parameters
        )
        for step in steps:
            tally.add(step)
            nudger.add(step.moment)
            if video is not None:
                note = f"{step.offsets[0]:+.2f} m from the path, {len(tally.departures)} departures"
                seen = step.moment.stamp, step.rgb, step.prediction, step.decision
                video.add(*seen, step.moment.tire_angle, note, geometry)
    return _Outcome(tally, nudger.angles, np.array(labels, float), notes.current(), damage)


def _forget_best_trace(tallies: list[Tally]) -> None:
    """Free the trace of the best drive, since only those with the most departures are drawn."""
    drawn = [tally for tally in tallies if tally.trace]
    if len(drawn) > _MOST_DRIVES_DRAWN:
        min(drawn, key=lambda each: (len(each.departures), each.largest_offsets[0])).trace.clear()
