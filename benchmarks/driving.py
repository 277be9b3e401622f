"""Test the controller on the simulator's car. All frames are rendered.

usage: driving.py keep|stop|slow MODEL [FAULT...]

keep: drive for five minutes through the real nodes.
stop: inject each fault into twenty runs through the real nodes.
slow: drive at 25 m/s with and without the speed limit, using the nodes' logic without ROS.
"""

import math
import os
import time

import cv2
import numpy as np
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Float64
from verdict import check, run_part

from icnlm_ros import Predictor, Supervisor
from icnlm_ros.control.controller import SPEED_SHARE
from icnlm_ros.control.cruise import Cruise
from icnlm_ros.control.limits import ControlSettings, steer
from icnlm_ros.training.simulator.rendered_road.track import GEOMETRY, Track
from icnlm_ros.training.simulator.vehicle import Vehicle
from support import ros_environment
from support.driving import engage, start_loop
from support.ros_graph import PERIOD, Graph

ROOM = Track.room
TOWN_SPEED, FAST = 14.0, 25.0  # [m/s]
RUNS, ONSET = 20, 2.5  # ONSET is the time from engaging to the fault [s]
FAULTS = {  # the simulator's parameters, and the node that is killed
    "fog": ({"fault": "fog", "fault_growth": 6.0}, None),
    "covered": ({"fault": "dirt", "fault_growth": 0.0}, None),
    "camera": ({"fault": "dead camera"}, None),
    "perception": ({}, "perception"),
    "supervisor": ({}, "supervisor"),
}


def start(graph, model, **simulator):
    """Start and engage the nodes. Return them, and live lists of lane offsets and odometry."""
    nodes = start_loop(graph, model, initial_speed=TOWN_SPEED, **simulator)
    graph.listen(Float64, "simulator/lane_offset")
    graph.listen(Odometry, "odom")
    graph.listen(TwistStamped, "command")
    graph.until(lambda: graph.heard["odom"] and graph.heard["simulator/lane_offset"])
    engage(graph)
    return nodes, graph.heard["simulator/lane_offset"], graph.heard["odom"]


def keep(model):
    with Graph() as graph:
        _, offsets, odometry = start(graph, model, seed=700)
        graph.spin(300)
        sizes, speeds = np.abs([each.data for each in offsets]), map(speed_of, odometry)
        print(f"mean offset {sizes.mean():.2f} m, mean speed {np.mean(list(speeds)):.1f} m/s")
        print(f"the controller: {graph.status('controller').message}")
        check("largest offset, m", sizes.max(), at_most=ROOM)
        check("speed at the end, m/s", speed_of(odometry[-1]), at_least=1)


def speed_of(odometry):
    return odometry.twist.twist.linear.x


def one_stop(model, seed, parameters, victim):
    """Return the largest lane offset, and the seconds from the fault until the final braking."""
    with Graph() as graph:
        nodes, offsets, odometry = start(graph, model, seed=seed, fault_onset=ONSET, **parameters)
        graph.spin(ONSET)
        began = time.time()
        if victim:
            nodes[victim].popen.kill()
        graph.until(lambda: not speed_of(odometry[-1]), timeout=30)
        commands = graph.heard["command"]
        speeds = np.array([each.twist.linear.x for each in commands])
        last = commands[
            np.flatnonzero((np.diff(speeds) >= 0) & (speeds[1:] > 0))[-1] + 1
        ].header.stamp
        return max(abs(each.data) for each in offsets), last.sec + last.nanosec / 1e9 - began


def stop(model, *faults):
    for name in faults or FAULTS:
        runs = [one_stop(model, 800 + run, *FAULTS[name]) for run in range(RUNS)]
        offsets, reactions = np.transpose(runs)
        print(
            f"{name}: brakes after a median of {np.median(reactions):.2f} s, from "
            f"{reactions.min():.2f} to {reactions.max():.2f}; largest offset {offsets.max():.2f} m"
        )
        check(f"{name}: stops in its lane, of {RUNS}", np.sum(offsets <= ROOM), at_least=18)


def fast_drive(predictor, seed, obeys):
    """Yield each frame's handover flag, speed and offset. Steering goes on during a handover."""
    car, supervisor = Vehicle(Track(seed, 200), FAST, 0.1), Supervisor(latch=False)
    settings = ControlSettings(max_lateral_acceleration=10)
    angle, cruise = 0.0, Cruise(settings, FAST)
    for now in seed * 1000 + PERIOD * np.arange(1200):
        prediction = predictor.predict(car.view(), now)
        decision = supervisor.observe(prediction, now, car.speed)
        mean = prediction.mean if math.isfinite(prediction.mean) else angle
        goal = min(FAST, SPEED_SHARE * supervisor.speed_limit) if obeys else FAST
        speed, _ = cruise.step(goal, car.speed, PERIOD)
        angle = steer(angle, mean, speed, PERIOD, settings, GEOMETRY.wheelbase)
        car.command(angle, speed)
        car.advance(PERIOD)
        yield decision.requested, car.speed, abs(car.offset)


def slow(model):
    shares = []
    for obeys in (False, True):
        with Predictor(model) as predictor:
            rows = [row for seed in range(900, 905) for row in fast_drive(predictor, seed, obeys)]
        handed_over, speeds, offsets = np.transpose(rows)
        shares.append(handed_over.mean())
        print(
            f"{'with' if obeys else 'without'} the limit: handed over for {shares[-1]:.1%} of the "
            f"time, at {speeds.mean():.1f} m/s; out of its lane for {np.mean(offsets > ROOM):.1%}"
        )
    check("time handed over, with the limit / without", shares[1] / shares[0], at_most=1 / 3)


if __name__ == "__main__":
    cv2.setNumThreads(1)
    os.environ.update(ros_environment.isolated())
    run_part(__doc__, keep, stop, slow)
