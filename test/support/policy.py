"""A helper that feeds the handover policy with frames at 20 Hz."""

from icnlm_ros.handover.doubts import Observation, PolicySettings
from icnlm_ros.handover.policy import HandoverPolicy
from icnlm_ros.handover.speed import SpeedEstimator
from icnlm_ros.prediction import FrameStatus

GOOD = Observation(0.0, FrameStatus.OK, 0.0, variance=0.5, variance_limit=1.0, novelty=0.5)


class Drive:
    def __init__(self, speed=1.0, **settings):
        """Create the policy. `speed` is the replay rate, not the car's speed."""
        self.policy, self.stamp = HandoverPolicy(PolicySettings(**settings)), 100.0
        self.now, self._speed = 0.0, speed
        self.speeds = SpeedEstimator(0.0, PolicySettings(**settings).fallback_speed)

    def frames(self, count, step=0.05, speed=None, commanded=None, usual=0.0, **changes):
        for _ in range(count):
            self.now, self.stamp = self.now + step / self._speed, self.stamp + step
            if speed is not None:
                self.speeds.hear_measured(self.now, speed)
            if commanded is not None:
                self.speeds.hear_commanded(self.now, commanded)
            seen = GOOD._replace(stamp=self.stamp, speed=self.speeds.estimate(self.now, usual))
            decision = self.policy.observe(self.now, seen._replace(**changes))
        return decision

    def wait(self, seconds):
        self.now += seconds
        return self.policy.tick(self.now)
