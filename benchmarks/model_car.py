"""Drive laps of the rendered indoor track in both directions, at a set speed of 1.5 m/s.

usage: model_car.py nodes MODEL [TRACK [LAPS]]       through the real nodes, in real time
       model_car.py logic MODEL [TRACK [LAPS]]       with the nodes' logic, and no ROS

`nodes` gives the car the model's own geometry. `logic` always gives it that of
config/simulator_model_car.yaml, so it shows what a wrong guess in training costs.
"""

import os
from collections import Counter

import cv2
import numpy as np
from laps.protocol import PERIOD, Stack
from nav_msgs.msg import Odometry
from std_msgs.msg import Float64
from std_srvs.srv import Trigger
from verdict import check, run_part

from icnlm_ros import Predictor
from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.control.controller import Mode
from icnlm_ros.control.limits import ControlSettings
from icnlm_ros.model.folder import load_model
from icnlm_ros.msg import HandoverRequest
from icnlm_ros.settings import Settings, SimulationSettings
from icnlm_ros.training.common.settings_file import read_config
from icnlm_ros.training.simulator.indoor_track.track import SPEED, IndoorTrack
from icnlm_ros.training.simulator.vehicle import Vehicle
from support import ros_environment
from support.driving import engage, start_loop
from support.fixtures import ROOT
from support.ros_graph import Graph

CAR = Settings().updated(**read_config(ROOT / "config/simulator_model_car.yaml")).car
PATIENCE = 3.0  # [s] at a standstill, after which a person carries the car a little further


def with_logic(model, track, laps):
    """Return the offsets, the speeds and the handovers' causes. A departed car is put back."""
    car = Vehicle(track, 0.0, SimulationSettings.steering_delay)
    stack = Stack(track.geometry.wheelbase, ControlSettings(speed=SPEED))
    rows, causes, now, moved, was_requested = [], [], 0.0, 0.0, False
    with Predictor(model) as predictor:
        while car.station < laps * track.road.length:
            now += PERIOD
            decision = stack.observe(predictor.predict(car.view(), now), now, car.speed)
            causes += decision.causes[:1] * (decision.requested and not was_requested)
            was_requested = decision.requested
            if stack.controller.mode in (Mode.IDLE, Mode.STOPPED):
                stack.controller.engage(now)
            if command := stack.controller.step(now):
                car.command(command.angle, command.speed)
            car.advance(PERIOD)
            rows.append((car.offset, car.speed))
            moved = now if car.speed else moved
            if abs(car.offset) > track.room or now > moved + PATIENCE:
                car.station += track.room * (not car.speed)
                car.put_back()
    return *np.transpose(rows), [cause.name for cause in causes]


def through_nodes(model, track, laps, **simulator):
    """Return the same. After a handover, it is acknowledged and the controller engaged again."""
    with Graph() as graph:
        start_loop(graph, model, SPEED, **simulator)
        graph.listen(Float64, "simulator/lane_offset")
        graph.listen(Odometry, "odom")
        graph.listen(HandoverRequest, "handover_request")
        engage(graph)
        speeds, causes = [], []
        while PERIOD * sum(speeds) < laps * track.road.length and len(causes) < 2 * laps:
            graph.spin(1.0)
            speeds = [each.twist.twist.linear.x for each in graph.heard["odom"]]
            if (request := graph.heard["handover_request"][-1]).requested:
                causes.append(request.description)
                graph.spin(2.0)
                for service in ("supervisor/acknowledge", "controller/engage"):
                    graph.call(Trigger, service, Trigger.Request())
        return [each.data for each in graph.heard["simulator/lane_offset"]], speeds, causes


def drive(run, geometry, number, laps):
    departures = handovers = 0
    for clockwise in (False, True):
        track = IndoorTrack(int(number), geometry, clockwise=clockwise)
        offsets, speeds, causes = run(track, int(laps), clockwise)
        outside = np.abs(offsets) > track.room
        departures += np.count_nonzero(outside[1:] & ~outside[:-1])
        handovers += len(causes)
        print(
            f"{'' if clockwise else 'anti'}clockwise: {np.mean(speeds):.2f} m/s, "
            f"{np.mean(np.abs(offsets)):.3f} m off centre and at most {np.abs(offsets).max():.2f}; "
            f"handovers: {dict(Counter(causes))}"
        )
    check("departures", departures, at_most=1)
    check("handovers", handovers, at_most=2)


def logic(model, number=0, laps=20):
    drive(lambda track, laps, _: with_logic(model, track, laps), Geometry.of(CAR), number, laps)


def nodes(model, number=0, laps=20):
    def run(track, laps, clockwise):
        return through_nodes(model, track, laps, seed=int(number), clockwise=clockwise)

    drive(run, Geometry.of(load_model(ROOT / model).car), number, laps)


if __name__ == "__main__":
    cv2.setNumThreads(1)
    os.environ.update(ros_environment.isolated())
    run_part(__doc__, nodes, logic)
