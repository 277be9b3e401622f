"""Close the loop from the camera's view through the pipeline and the supervisor to the car."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.handover.policy import Decision
from icnlm_ros.pipeline import Pipeline
from icnlm_ros.prediction import FrameStatus, Prediction
from icnlm_ros.settings import SimulationSettings
from icnlm_ros.training.data.replay.parameter_file import VehicleParameters
from icnlm_ros.training.evaluation.supervision import OfflineSupervisor, usual_period
from icnlm_ros.training.simulator.car import Car
from icnlm_ros.training.simulator.course import Moment

DRIVERS = MODEL, STRAIGHT, RECORDED = ("this model", "always straight", "the recorded driver")
_FRAMES_FOR_PERIOD = 8
_LONGEST_GAP = 0.5  # [s] the path across a longer gap is not known


class Step(NamedTuple):
    """A step runs from one frame to the next. Its tuples have one item for each of DRIVERS."""

    moment: Moment
    rgb: Array | None
    prediction: Prediction
    decision: Decision
    seconds: float  # the simulated time; it is 0 where the driver kept the wheel
    offsets: tuple[float, ...]  # [m] at the end of the step
    departed: tuple[bool, ...]


def drive(
    course: Iterable[Moment],
    pipeline: Pipeline,
    wheelbase: float,
    settings: SimulationSettings,
    first_offset: float = 0.0,
    may_pause: bool = False,
    parameters: VehicleParameters | None = None,
) -> Iterator[Step]:
    """Steer by the predicted mean, beside two baselines. A car that leaves its lane is put back.

    The mean keeps steering during a handover, so that the result shows what would have happened.
    After a frame with no distribution, the last command stays in force.
    """
    course = iter(course)
    first = list(itertools.islice(course, _FRAMES_FOR_PERIOD))
    period = usual_period([moment.stamp for moment in first])
    supervisor = OfflineSupervisor(period, wheelbase, may_pause, parameters, latch=False)
    has_speed_topic = parameters is None or bool(parameters.speed_topic)
    delay = settings.steering_delay
    # The recorded angle was measured, so it includes the steering delay already.
    cars = (Car(wheelbase, delay, first_offset), Car(wheelbase, delay), Car(wheelbase))
    model, straight, recorded = cars
    pipeline.restart()
    for moment, following in itertools.pairwise(itertools.chain(first, course)):
        rgb = moment.view(model.offset, model.heading)
        if rgb is None:
            prediction = pipeline.refuse(FrameStatus.UNDECODABLE, "the frame cannot be decoded")
        else:
            prediction = pipeline.predict(rgb, moment.stamp)
        known_speed = moment.speed if has_speed_topic and not moment.assumed else None
        decision = supervisor.observe(moment.stamp, prediction, known_speed)
        seconds = (following.stamp - moment.stamp) / NANOSECONDS
        if math.isnan(moment.tire_angle) or not 0 <= seconds <= _LONGEST_GAP:
            seconds = 0.0
            for car in cars:
                car.put_back()
        else:
            if prediction.status == FrameStatus.OK:
                model.steer(prediction.mean)
            straight.steer(0.0)
            recorded.steer(moment.tire_angle)
            for car in cars:
                car.advance(seconds, moment.speed, moment.tire_angle)
        offsets = tuple(car.offset for car in cars)
        departed = tuple(abs(offset) > settings.departure_for(wheelbase) for offset in offsets)
        for car in itertools.compress(cars, departed):
            car.put_back()
        yield Step(moment, rgb, prediction, decision, seconds, offsets, departed)
