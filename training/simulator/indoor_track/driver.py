"""A simulated person who steers a model car with a stick, and the recording of such a drive."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from icnlm_ros.common.files import atomic_folder
from icnlm_ros.common.units import NANOSECONDS
from icnlm_ros.training.common.progress import progress
from icnlm_ros.training.data.drives.bags.writer import BagWriter
from icnlm_ros.training.simulator.indoor_track.track import SPEED, IndoorTrack
from icnlm_ros.training.simulator.vehicle import Vehicle

PERIOD = 0.05  # [s]
_AIM_TIME = 0.6  # [s] to the point that the person aims at
_WANDER, _WANDER_TIME = 0.25, 2.0  # of the line aimed at: a share of the car's room, and [s]
_TOLERATED_ERRORS = (0.15, 0.3)  # [rad] the person flicks only once the aim is off by so much
_SERVO_LAG = 0.05  # [s]


def flicks(car: Vehicle, track: IndoorTrack, random: np.random.Generator) -> Iterator[float]:
    """Yield each frame's tire angle, which is zero or full lock, from the car's present pose.

    The person allows for flicks that have not acted yet, but answers a bend only once it has begun.
    """
    pending = deque([0.0], maxlen=round((car.steering_delay + _SERVO_LAG) / PERIOD))
    step, line, angle = SPEED * PERIOD, 0.0, 0.0
    while True:
        bend, lead = track.road.curvature(car.station), step * len(pending)
        turn = step * sum(map(math.tan, pending)) / track.geometry.wheelbase - lead * bend
        offset = car.offset + lead * (car.heading + turn / 2)
        error = (line - offset) / (_AIM_TIME * SPEED) - car.heading - turn + step * bend
        if angle * error <= 0:
            is_off = abs(error) > random.uniform(*_TOLERATED_ERRORS)
            angle = math.copysign(track.full_lock, error) if is_off else 0.0
        pending.append(angle)
        yield angle
        line += _WANDER * track.room * random.normal(0, math.sqrt(2 * PERIOD / _WANDER_TIME))
        line -= line * PERIOD / _WANDER_TIME


def record_laps(
    out: Path, tracks: dict[str, IndoorTrack], seconds: float, steering_delay: float, seed: int
) -> None:
    """Write a bag for each track, with the frames, the stick's tire angle and the speed."""
    random = np.random.default_rng([seed, 3])
    with atomic_folder(out) as folder:
        for number, (name, track) in enumerate(tracks.items()):
            car = Vehicle(track, SPEED, steering_delay)
            frames = progress(range(round(seconds / PERIOD)), name, "frames")
            with closing(BagWriter(folder / name, 1.0, rendered=True)) as bag:
                for frame, angle in zip(frames, flicks(car, track, random), strict=False):
                    stamp = round((1 + number * 2 * seconds + frame * PERIOD) * NANOSECONDS)
                    bag.write_image(stamp, car.view(), "jpeg")
                    bag.write_labels(stamp, math.degrees(angle), SPEED)
                    car.command(angle, SPEED)
                    car.advance(PERIOD)
