"""The figures of some runs, and a map of one."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from laps.driver import offset
from laps.protocol import ANNOUNCED, HANDOVER, PERIOD, UNANNOUNCED

_MARKERS = {
    HANDOVER: ("o", "tab:orange"),
    ANNOUNCED: ("s", "tab:purple"),
    UNANNOUNCED: ("X", "tab:red"),
}


class Figures(NamedTuple):
    """The speed and the offset are averaged over the time in which the model drove."""

    kilometres: float
    share: float  # of the distance that the model drove
    speed: float
    rms_offset: float
    handovers: int
    departures: int
    unannounced: int

    @classmethod
    def of(cls, steps):
        own = [step.state for step in steps if step.engaged]
        takeovers, count = [step.takeover for step in steps], max(len(own), 1)
        metres = PERIOD * sum(step.state.speed for step in steps)
        speeds = sum(state.speed for state in own)
        return cls(
            kilometres=metres / 1000,
            share=PERIOD * speeds / metres,
            speed=speeds / count,
            rms_offset=(sum(offset(state) ** 2 for state in own) / count) ** 0.5,
            handovers=takeovers.count(HANDOVER),
            departures=takeovers.count(ANNOUNCED) + takeovers.count(UNANNOUNCED),
            unannounced=takeovers.count(UNANNOUNCED),
        )

    def __str__(self):
        return (
            f"{self.kilometres:.1f} km, {self.share:.0%} by the model at {self.speed:.1f} m/s and "
            f"{self.rms_offset:.2f} m rms; {self.handovers} handovers; {self.departures} "
            f"departures, {self.unannounced} of them with no request"
        )


def draw(steps, title, path):
    """Draw the car's path from above, with who drove and each takeover."""
    figure = Figure((8, 6), layout="constrained")
    axes = figure.subplots()
    places = np.array([(step.state.x, step.state.y) for step in steps])
    engaged = np.array([step.engaged for step in steps])
    axes.plot(*places.T, color="0.7", label="the safety driver")
    axes.plot(*np.where(engaged, places.T, np.nan), color="tab:blue", label="the model")
    for kind, (marker, colour) in _MARKERS.items():
        there = places[[step.takeover == kind for step in steps]]
        axes.scatter(*there.T, 50, colour, marker, zorder=3, label=f"{kind} ({len(there)})")
    axes.annotate("start", places[0])
    axes.set(title=f"{title} (rendered by TORCS)", xlabel="m", ylabel="m")
    axes.set_aspect("equal", "datalim")
    figure.legend(loc="outside lower center", ncols=3)
    figure.savefig(path)
