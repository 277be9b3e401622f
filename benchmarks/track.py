"""Test a model in closed loop on the rendered road, after training on centred drives only.

usage: track.py record FOLDER    Write the training drives, and car.yaml for --config.
       track.py keep MODEL       Drive ten minutes of unseen road, and recover from off centre.
       track.py warn MODEL       Grow faults until the car departs, and drive 30 clean minutes.
"""

from pathlib import Path

import cv2
import numpy as np
from verdict import check, run_part

from icnlm_ros.pipeline import Pipeline
from icnlm_ros.settings import SimulationSettings
from icnlm_ros.training.data.drives.segment_writer import RATE
from icnlm_ros.training.simulator import loop
from icnlm_ros.training.simulator.rendered_road.faults import KINDS, Fault
from icnlm_ros.training.simulator.rendered_road.track import GEOMETRY, Track, record_track
from icnlm_ros.training.simulator.tally import Tally, summarize

TRAINING_SEEDS = range(200, 260)  # any other seed gives a road that the model has not seen
ONSET = 3.0  # [s] when a fault begins
BACK = 0.2  # [m] a car this close to the lane centre has recovered


def steps(pipeline, track, offset=0.0):
    return loop.drive(track.moments(), pipeline, GEOMETRY.wheelbase, SimulationSettings(), offset)


def tally(pipeline, track):
    counted = Tally("rendered", GEOMETRY.wheelbase)
    for step in steps(pipeline, track):
        counted.add(step)
    return counted


def record(folder):
    for seed in TRAINING_SEEDS:
        record_track(Path(folder), Track(seed, seconds=30))


def keep(model):
    pipeline = Pipeline(model)
    results = summarize([tally(pipeline, Track(1000, seconds=600))])
    print(f"offset: mean {results['mean_offset']:.3f} m, largest {results['max_offset']:.2f} m")
    check("departures in 10 minutes", results["departures"], at_most=0)
    returns, later = [], []
    for seed in range(1100, 1120):
        run = steps(pipeline, Track(seed, seconds=7), offset=0.7 * (-1) ** seed)
        offsets = np.array([abs(step.offsets[0]) for step in run])
        returns.append((np.argmax(np.append(offsets, 0) <= BACK) + 1) / RATE)
        later.append(offsets[4 * RATE :].max())
    print(f"from 0.7 m to within {BACK} m: median {np.median(returns):.2f} s")
    strays = np.count_nonzero(np.array(later) > BACK)
    print(f"{strays} of 20 stray further again after 4 s, by at most {max(later):.2f} m")
    check("of 20, back within 4 s", np.count_nonzero(np.array(returns) <= 4), at_least=20, floor=14)


def faulty_run(pipeline, seed, seconds_to_worst, worst):
    """Return the fault's kind, and the times of three events, each None if it did not happen.

    The events are the first handover, the start of the one active at departure, and the departure.
    """
    fault = Fault(KINDS[seed % len(KINDS)], ONSET, seconds_to_worst, seed, worst)
    first = standing = None
    for index, step in enumerate(steps(pipeline, Track(seed, ONSET + seconds_to_worst + 8, fault))):
        time = index / RATE
        standing = (standing or time) if step.decision.requested else None
        first = first or standing
        if step.departed[0]:
            return fault.kind, first, standing, time
    return fault.kind, first, None, None


def warn(model):
    """Measure how early handovers precede departures. Half of the faults reach full severity."""
    pipeline, random, runs = Pipeline(model), np.random.default_rng(0), []
    for seed in range(2000, 2100):
        worst = 1.0 if seed % 4 < 2 else random.uniform(0.1, 1.0)
        runs.append(faulty_run(pipeline, seed, worst * random.uniform(10, 25), worst))
    leads = [(kind, 0 if began is None else left - began) for kind, _, began, left in runs if left]
    for name in KINDS:
        own = np.array([lead for kind, lead in leads if kind == name] or [np.nan])
        print(f"{name}: {np.sum(own >= 1)} of {len(own)} announced, median {np.median(own):.1f} s")
    needless = np.mean([first is not None and left is None for _, first, _, left in runs])
    print(f"handed over, but would have stayed in lane: {needless:.0%} of {len(runs)} faulty runs")
    check("departures", len(leads), at_least=50)
    check("announced 1 s ahead, %", 100 * np.mean([lead >= 1 for _, lead in leads]), at_least=90)
    clean = summarize([tally(pipeline, Track(seed, seconds=600)) for seed in (3000, 3001, 3002)])
    print(f"clean: {clean['departures']} departures, causes {clean['supervisor']['by_cause']}")
    check("handovers in 30 clean minutes", clean["supervisor"]["handovers"], at_most=3)


if __name__ == "__main__":
    cv2.setNumThreads(1)
    run_part(__doc__, record, keep, warn)
