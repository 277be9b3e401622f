"""A test bench that feeds the controller at 20 Hz, and a simple car for it to drive."""

import collections
import random
from types import SimpleNamespace

from icnlm_ros.control.controller import Controller
from icnlm_ros.control.limits import ControlSettings
from icnlm_ros.handover.policy import State

PERIOD = 0.05
USUAL = ControlSettings(speed=10, wheelbase=2.7, max_acceleration=5)


class Bench:
    """A controller with simulated inputs. `commands` records each (time, mode, command)."""

    novelty, wanted, measured, streams_override = 0.0, 10, None, False

    def __init__(self, given=USUAL):
        self.controller, self.now, self.commands = Controller(given), 100.0, []
        self.ages = collections.defaultdict(float)  # [s] each input's age, by method name

    def play(self, events):
        for name, *values in events:
            getattr(self, name)(*values)
            self.step()
        return self

    def step(self):
        mode = self.controller.mode
        if (command := self.controller.step(self.now)) is not None:
            self.commands.append((self.now, mode, command))

    def good(self, mean=0.0, frames=1, state=State.NOMINAL, without=""):
        inputs = {
            "request": [state],
            "frame": [1, mean],
            "target": [self.wanted],
            "deadman": [True],
        }
        inputs |= {"override": [False]} if self.streams_override else {}
        for _ in range(frames):
            self.play([("wait", PERIOD), *((n, *v) for n, v in inputs.items() if n != without)])

    def wait(self, seconds):
        self.now += seconds
        if self.measured is not None:
            self.controller.speeds.hear_measured(self.now, self.measured)

    def request(self, state):
        self.controller.hear_request(self.now, state, "why", self.ages["request"])

    def frame(self, status, mean):
        message = self._message("frame", status=status, mean=mean, novelty=self.novelty)
        self.controller.hear_distribution(self.now, message, self.ages["frame"])

    def forecast(self, near, far):
        fields = {"distances": [5, 10], "mean": [near, far], "variance": [0, 0], "wheelbase": 2.7}
        self.controller.hear_forecast(self.now, self._message("forecast", status=1, **fields))

    def limit(self, speed):
        self.controller.hear_speed_limit(speed)

    def target(self, speed):
        self.controller.hear_target_speed(self.now, speed, self.ages["target"])

    def deadman(self, held):
        self.controller.hear_deadman(self.now, held, self.ages["deadman"])

    def override(self, active):
        self.controller.hear_override(self.now, active, self.ages["override"])

    def engage(self):
        return self.controller.engage(self.now)

    def disengage(self):
        self.controller.disengage()

    @property
    def last(self):
        return self.commands[-1][2]

    def _message(self, name, **fields):
        stamp = SimpleNamespace(sec=0, nanosec=round(1e9 * (self.now - self.ages[name])))
        return SimpleNamespace(header=SimpleNamespace(stamp=stamp), **fields)


class Car:
    """A car with a lag, on a slope in m/s^2 (downhill positive), whose motor may be held.

    The car follows ``gain`` times the commanded speed, or the acceleration subject to Autoware's
    jerk limit. Its last command stays in force, and its brakes hold it at a speed of 0.
    """

    def __init__(self, settings, lag=0.3, slope=0.0, gain=1.0, noise=0.0):
        self.bench, self._follows_acceleration = Bench(settings), settings.follows_acceleration
        self.lag, self.slope, self.gain, self.noise = lag, slope, gain, noise
        self.speed = self._asked = self._acceleration = 0.0
        self.held, self.is_measured, self._random = False, True, random.Random(0)
        self.drive(PERIOD)

    def drive(self, seconds, state=State.NOMINAL, without=""):
        """Drive for this many seconds, and return the speed after each frame."""
        speeds = []
        for _ in range(round(seconds / PERIOD)):
            reading = self.speed + self._random.uniform(-self.noise, self.noise)
            self.bench.measured = reading if self.is_measured else None
            sent = len(self.bench.commands)
            self.bench.good(0.0, 1, state, without)
            self.speed = max(self.speed + PERIOD * self._push(len(self.bench.commands) > sent), 0.0)
            speeds.append(self.speed)
        return speeds

    def _push(self, is_commanded):
        if self.held or not self.bench.commands:  # only the brakes take commands meanwhile
            braking = self.bench.last.acceleration if self.bench.commands else 0.0
            self._asked = self._acceleration = min(braking, 0.0)
            return -8.0
        command = self.bench.last
        if not self._follows_acceleration:
            push = (self.gain * command.speed - self.speed) / self.lag + self.slope
            return max(push, -8.0) if command.speed else -min(max(-push, 1.0), 8.0)
        reach = 5.0 * PERIOD * is_commanded
        self._asked += min(max(command.acceleration - self._asked, -reach), reach)
        self._acceleration += (self._asked - self._acceleration) * PERIOD / self.lag
        return self.gain * self._acceleration + self.slope
