"""Paint a model car's track of tape, mats, cones or walls. Lengths are in camera heights."""

import math

import numpy as np

from icnlm_ros.training.data.synthetic.canvas import Box, Canvas, Surface
from icnlm_ros.training.data.synthetic.path import FLAT, Path, Pose, winding

_STRAYING_SHARE = 0.75
_OFFSET_SPREADS = (0.06, 0.25)  # [track widths]
_HEADING_SPREADS = (0.04, 0.22)  # [rad]
_WIDTHS = (1.3, 8.0)
_TIGHTEST = 1.6  # the largest ratio of the track's width to its centre line's radius


def paint_track(canvas: Canvas, keeps_right: bool, random: np.random.Generator) -> Path:
    """Paint a random track, and return the line to follow: its middle, or its right half's."""
    style = random.choice(("tape", "walls", "cones", "line"), p=(0.65, 0.2, 0.05, 0.1))
    width, strays = _log_uniform(random, *_WIDTHS), int(random.random() < _STRAYING_SHARE)
    middle = width / 4 if keeps_right and style != "line" else 0.0
    spreads = (width - 2 * middle) * _OFFSET_SPREADS[strays], _HEADING_SPREADS[strays]
    offset, heading = random.normal(0, spreads)
    path = winding(  # the layout scales with the width, since a track has to fit in a room
        random,
        Pose(1.0, offset, heading),
        length=math.sqrt(width) * random.uniform(6, 22),
        stretch=math.sqrt(width) * random.uniform(1.2, 4.5),
        spread=random.choice((0.1, 0.45, 0.8, 1.1)) / width,
        sharpest=min(canvas.view.sharpest_bend, _TIGHTEST / (width + 2 * middle)),
        straight_share=0.3,
    )
    floor = Surface(random.uniform(40, 170), ground=1.0, leafy=0.15 * random.random() ** 3)

    def random_surface() -> Surface:
        return Surface(random.uniform(15, 230), 0.0, *random.random(2) ** 2)

    canvas.backdrop(path, random_surface(), floor)
    if random.random() < 0.4:  # joints in the floor, at any angle to the track
        askew = Pose(1.0, 0.0, random.uniform(-0.8, 0.8))
        hall = Path.of(askew, path.stations, np.zeros(len(path.stations)), FLAT)
        places = np.arange(-12, 12, random.uniform(1.5, 6))
        joint = floor.times(random.uniform(0.6, 1))
        canvas.patches(hall, np.zeros(len(places)), hall.length, places, 0.06, joint)
        canvas.patches(hall, places + 12, 0.06, 0.0, 40.0, joint)
    edges, boxes = (middle + width / 2, middle - width / 2), []
    for _ in range(random.poisson(1.5)):  # lettering, other tape and things on the floor
        places = middle + random.choice((-1, 1)) * (0.7 * width + random.exponential(1.5, 3))
        starts, (length, breadth) = random.uniform(1, 12, 3), np.exp(random.normal(-0.7, 0.9, 2))
        mark = floor._replace(level=_contrasting_level(floor, random))
        canvas.patches(path.straightened(), starts, length, places, breadth, mark)
    if random.random() < 0.45:  # a mat
        floor = floor._replace(level=random.uniform(25, 140))
        canvas.band(path, [edge * random.uniform(1, 1.15) for edge in edges], floor)
    if style == "line" or (style == "tape" and random.random() < 0.55):
        _lay_tape(canvas, path, [middle], floor, random, dashed=style == "tape")
    if style == "tape":
        _lay_tape(canvas, path, list(edges), floor, random, dashed=False)
    elif style == "walls":
        wall, height = random_surface(), math.exp(random.uniform(-1.2, 1.3))
        for edge in sorted(edges, key=lambda edge: edge * path.turns[-1]):  # the inner one last
            canvas.wall(path, edge, (0.0, height), wall.times(random.uniform(0.7, 1.1)))
    elif style == "cones":
        cone, size = Surface(_contrasting_level(floor, random)), random.uniform(0.2, 0.5)
        for station in np.arange(random.uniform(0, 2), path.length, random.uniform(1.2, 3)):
            boxes += [Box(station, edge, 0.0, size, size, 2 * size, cone) for edge in edges]
    for _ in range(random.poisson(0 if style == "walls" else 5)):  # furniture, legs and other cars
        size = math.exp(random.normal(-0.3, 0.8))
        left = middle + random.choice((-1, 1)) * (0.6 * width + size / 2 + random.exponential(3))
        height = random.uniform(0.4, 5)
        boxes.append(Box(random.uniform(3, 30), left, 0.0, size, size, height, random_surface()))
    if random.random() < 0.3:  # the room's own wall, along the outer side
        side = -np.sign(path.turns[-1] + 1e-9)
        left = middle + side * (width * random.uniform(0.7, 1.5) + 0.3)
        canvas.wall(path.straightened(), left, (0.0, 5.0), random_surface())
    canvas.boxes(path, boxes, math.exp(random.normal(0, 0.4)))
    return path


def _lay_tape(
    canvas: Canvas,
    path: Path,
    places: list[float],
    floor: Surface,
    random: np.random.Generator,
    dashed: bool,
) -> None:
    tape = floor._replace(level=_contrasting_level(floor, random))
    width = _log_uniform(random, 0.04, 0.4)
    for place in places:
        if dashed:
            period = _log_uniform(random, 0.4, 3)
            starts = np.arange(-random.uniform(0, period), path.length, period)
            canvas.patches(path, starts, period * random.uniform(0.3, 0.7), place, width, tape)
        else:
            wobble = place + random.normal(0, 0.01, len(path.stations))
            canvas.band(path, (wobble - width / 2, wobble + width / 2), tape)


def _contrasting_level(floor: Surface, random: np.random.Generator) -> float:
    return floor.level * math.exp(random.uniform(0.15, 1.1) * (1 if random.random() < 0.7 else -1))


def _log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))
