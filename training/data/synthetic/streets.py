"""Paint a full-size car's roads: highways, country roads, slip roads, streets and race tracks.

Lengths are in metres, and their ranges aim at variety rather than realism. Where no line divides
a road, the car keeps either to the right or to the middle. Mirror images teach the left.
"""

import math
from typing import NamedTuple

import numpy as np

from icnlm_ros.training.data.synthetic.canvas import Box, Canvas, Surface
from icnlm_ros.training.data.synthetic.path import Path, Pose, Relief, winding


class _Kind(NamedTuple):
    share: float
    spreads: tuple[float, ...]  # [1/m] standard deviations of the curvature; one is drawn
    stretch: float
    lane_widths: tuple[float, float]
    lanes_left: tuple[int, ...]
    lanes_right: tuple[int, ...]
    shoulder: float  # the largest width
    unmarked: float  # the share of roads without markings
    undivided: float  # the share of the others that have lines only at their edges
    abrupt: float  # the share of roads whose bends begin with hardly any transition
    traffic: float  # vehicles in sight, on average
    is_town: bool = False


_HIGHWAY = _Kind(
    0.3, (0.0005, 0.001, 0.002, 0.003), 90, (3.3, 3.9), (0, 1, 2), (0, 1, 2), 3.0, 0, 0, 0, 1.8
)
_COUNTRY_ROAD = _Kind(
    0.37, (0.001, 0.003, 0.007, 0.016), 36, (2.9, 4.5), (1,), (0,), 2.0, 0.08, 0.12, 0.15, 0.7
)
_SLIP_ROAD = _Kind(
    0.08, (0.006, 0.012, 0.025), 70, (3.4, 5.0), (0, 0, 1), (0,), 2.0, 0.1, 0, 0.3, 0.5
)
_STREET = _Kind(
    0.25, (0.001, 0.004, 0.01, 0.03), 28, (2.7, 3.6), (0, 1, 1), (0, 0, 1), 0.4, 0.55, 0, 0.4, 1
)._replace(is_town=True)
_KINDS = (_HIGHWAY, _COUNTRY_ROAD, _SLIP_ROAD, _STREET)
# This also stands for any other wide road. A narrow view shows little but asphalt there.
_RACE_TRACK = _Kind(
    0.35, (0.004, 0.01, 0.02, 0.035), 36, (4.2, 5.2), (1, 1, 2), (0,), 2.5, 0.2, 0.65, 0.6, 0.15
)
_RACE_TRACK_VIEWS = (0.1, 0.54)  # between these half widths, its share grows from 0 to full
_USUAL_LANE = 3.5
# Some cars drive like people, and the others stray or are lost. Each has its share, and the
# standard deviations of its offset and its heading.
_STRAYING_SHARES, _POSE_SPREADS = (0.25, 0.35, 0.4), ((0.15, 0.004), (0.6, 0.02), (1.1, 0.045))
_ROOM, _ROOM_AT_EDGE = 0.42, 0.55  # [lanes] the largest offset
_HILL_SPREADS = (1e-4, 3e-4, 8e-4)  # [1/m]
_PARKING_WIDTH = 2.1
_SNOW_SHARE = 0.12
_BARE_SHOULDER = 0.4  # with no line, a wider one would leave the lane's place in doubt


class _Layout(NamedTuple):
    lane: float  # the width
    lanes: dict[int, int]  # beside the car's own, by side: 1 is left and -1 right
    marked: bool
    divided: bool


def paint_street(canvas: Canvas, keeps_right: bool, random: np.random.Generator) -> Path:
    """Paint a random road, and return the centre line of the car's lane."""
    kind = _KINDS[random.choice(len(_KINDS), p=[each.share for each in _KINDS])]
    race_track_share = np.interp(canvas.view.half_width, _RACE_TRACK_VIEWS, (0, _RACE_TRACK.share))
    if random.random() < race_track_share:
        kind = _RACE_TRACK
    layout = _lay_out(kind, keeps_right, random)
    pose = _draw_pose(layout, random)
    is_abrupt = random.random() < kind.abrupt
    path = winding(
        random,
        pose,
        length=random.uniform(70, 260),
        stretch=kind.stretch,
        spread=random.choice(kind.spreads),
        sharpest=canvas.view.sharpest_bend / pose.height,
        relief=Relief(random.normal(0, random.choice(_HILL_SPREADS)), random.uniform(0, 9)),
        straight_share=0.3 if is_abrupt else 0.15,
        transition=random.uniform(0.05, 0.4) if is_abrupt else 1.0,
    )
    _Street(canvas, path, kind, layout, random).paint()
    return path


def _lay_out(kind: _Kind, keeps_right: bool, random: np.random.Generator) -> _Layout:
    """Choose the lanes. On an undivided road the car has the rightmost one, or all of them."""
    lane, left = random.uniform(*kind.lane_widths), random.choice(kind.lanes_left)
    marked = random.random() >= kind.unmarked
    if marked and random.random() >= kind.undivided:
        return _Layout(lane, {1: left, -1: random.choice(kind.lanes_right)}, True, True)
    if keeps_right:
        return _Layout(lane, {1: left, -1: 0}, marked, False)
    return _Layout(lane * (1 + left), {1: 0, -1: 0}, marked, False)


def _draw_pose(layout: _Layout, random: np.random.Generator) -> Pose:
    """Place the car on the road. It stays short of a line beyond which another lane lies."""
    height = random.uniform(1.15, 1.7) if random.random() < 0.88 else random.uniform(1.7, 2.8)
    spreads = random.choice(_POSE_SPREADS, p=_STRAYING_SHARES)
    left = _ROOM if layout.divided else _ROOM + layout.lanes[1]
    right = _ROOM if layout.lanes[-1] else _ROOM_AT_EDGE
    while True:
        offset, heading = random.normal(0, spreads * [max(layout.lane / _USUAL_LANE, 1), 1])
        if -right < offset / layout.lane < left:
            return Pose(height, offset, heading)


class _Street:
    def __init__(
        self, canvas: Canvas, path: Path, kind: _Kind, layout: _Layout, random: np.random.Generator
    ):
        self._canvas, self._path, self._kind, self._random = canvas, path, kind, random
        # How much brighter than the asphalt any snow or sand beside the road is.
        self._snow = random.uniform(2, 5) * (random.random() < _SNOW_SHARE)
        self._asphalt = Surface(random.uniform(45, 130) / max(self._snow / 2, 1), ground=1.0)
        self._lane, self._lanes, self._marked, self._divided = layout
        self._parking = {side: kind.is_town and random.random() < 0.55 for side in (1, -1)}
        shoulder = kind.shoulder if self._marked else _BARE_SHOULDER
        self._edges = {
            side: side * ((lanes + 0.5) * self._lane + random.uniform(0.1, shoulder))
            + side * _PARKING_WIDTH * self._parking[side]
            for side, lanes in self._lanes.items()
        }
        self._boxes: list[Box] = []

    def paint(self) -> None:
        random = self._random
        self._canvas.backdrop(self._path, self._scenery(), self._land())
        for side in (1, -1):
            self._verge(side)
        self._canvas.band(self._path, list(self._edges.values()), self._asphalt)
        self._wear()
        if self._marked:
            self._markings()
        if self._kind is _RACE_TRACK:
            self._striped_kerbs()
        side_road = self._side_road()
        for side in (1, -1):
            self._roadside(side, side_road if side == -1 else math.inf)
        for _ in range(random.poisson(self._kind.traffic)):
            lane = random.integers(-self._lanes[-1], self._lanes[1] + 1)
            station = random.uniform(4 if lane else 13, 100)
            self._vehicle(station, lane * self._lane + random.normal(0, 0.3))
        self._canvas.boxes(self._path, self._boxes, math.exp(random.normal(0, 0.4)))

    def _level(self, spread: float) -> float:
        return self._asphalt.level * math.exp(self._random.normal(0, spread))

    def _paving(self, spread: float) -> Surface:
        return self._asphalt._replace(level=self._level(spread))

    def _scenery(self) -> Surface:
        return Surface(self._level(0.7), 0.0, *self._random.random(2) ** (1, 3))

    def _land(self) -> Surface:
        if self._snow:
            return Surface(self._snow * self._level(0.15), *self._random.random(2) ** (1, 4))
        return Surface(self._level(0.6), *self._random.random(2))

    def _verge(self, side: int) -> None:
        """Paint strips of grass, gravel or pavement, often with a ragged edge."""
        random, edge = self._random, self._edges[side]
        ragged = random.normal(0, random.uniform(0, 0.3), len(self._path.stations))
        for width in (random.uniform(6, 30), random.uniform(0.3, 3) + ragged):
            self._canvas.band(self._path, (edge, edge + side * width), self._land())
        if random.random() < 0.25:  # a shoulder that is wider in places, as at a lay-by
            swell = np.sin(self._path.stations / random.uniform(8, 30) + random.uniform(0, 7))
            width = random.uniform(0.5, 4) * np.maximum(swell, 0)
            self._canvas.band(self._path, (edge, edge + side * width), self._asphalt)

    def _wear(self) -> None:
        """Paint repaved lanes, tyre tracks, tar seams and patches. None surely shows a lane."""
        random, canvas, path = self._random, self._canvas, self._path
        left, right = self._edges.values()
        for side, edge in self._edges.items():
            if random.random() < 0.3:
                seam: float = side * (random.integers(self._lanes[side] + 1) + 0.5) * self._lane
                seam = seam if self._divided else random.uniform(right, left)
                canvas.band(path, (seam, edge), self._paving(0.25))
        if random.random() < 0.5:
            surface, width = self._paving(0.07), random.uniform(0.15, 0.4)
            worn = random.normal(0, 0.3) if self._divided else random.uniform(right + 1, left - 1)
            for middle in np.array([-0.85, 0.85]) + worn:
                canvas.band(path, (middle - width, middle + width), surface)
        for _ in range(random.poisson(0.9)):
            middle = random.uniform(right, left) + random.normal(0, 0.03, len(path.stations))
            canvas.band(path, (middle, middle + random.uniform(0.02, 0.15)), self._paving(0.25))
        if random.random() < 0.35:
            starts, length, middle, width = random.uniform(
                (5, 0.2, right, 0.3), (60, 6, left, 3), (3, 4)
            ).T
            canvas.patches(path, starts, length, middle, width, self._paving(0.25))

    def _markings(self) -> None:
        random, canvas, path = self._random, self._canvas, self._path
        brightness = random.uniform(0.25, 1.6)
        for line in range(-self._lanes[-1] - 1, self._lanes[1] + 1):
            is_outer = line in (-self._lanes[-1] - 1, self._lanes[1])
            missing = 0.15 * self._divided + 0.4 * self._kind.is_town if is_outer else 0.04
            if random.random() < missing or not (is_outer or self._divided):
                continue
            paint = self._asphalt.times(1 + brightness * random.uniform(0.35, 1.2))
            middle, width = (line + 0.5) * self._lane, random.uniform(0.07, 0.19)
            is_dashed = random.random() < (0.08 if is_outer else 0.6)
            for each in middle + np.array([-0.12, 0.12]) if random.random() < 0.22 else [middle]:
                if is_dashed:
                    period = random.uniform(6, 15) if random.random() < 0.85 else 1.5
                    starts = np.arange(-random.uniform(0, period), 110, period)
                    length = period * random.uniform(0.1, 0.55)
                    canvas.patches(path, starts, length, each, width, paint)
                else:
                    gap = (random.uniform(0, 30), np.inf) if random.random() < 0.06 else (0, np.inf)
                    canvas.band(path, (each - width / 2, each + width / 2), paint, gap)
        if random.random() < 0.05 + 0.2 * self._kind.is_town:  # a crossing, an arrow or lettering
            middles = np.arange(self._edges[-1], self._edges[1], random.uniform(0.8, 3))
            starts = np.full(len(middles), random.uniform(6, 40))
            paint = self._asphalt.times(1 + brightness)
            canvas.patches(path, starts, random.uniform(0.4, 4), middles, 0.45, paint)

    def _striped_kerbs(self) -> None:
        random, canvas, path = self._random, self._canvas, self._path
        for side, lanes in self._lanes.items():
            if random.random() < 0.5:
                edge = side * ((lanes + 0.5) * self._lane + 0.1)
                width, period = side * random.uniform(0.4, 1.6), random.uniform(1, 4)
                first, last = np.sort(random.uniform(-40, 90, 2))
                canvas.band(path, (edge, edge + width), self._asphalt.times(1.8), (first, last))
                starts, stripe = np.arange(first, last, period), self._land()
                canvas.patches(path, starts, period / 2, edge + width / 2, width, stripe)

    def _side_road(self) -> float:
        """Sometimes paint an exit or a junction on the right. Return its station, or infinity."""
        random, canvas, path = self._random, self._canvas, self._path
        if random.random() > 0.18:
            return math.inf
        start, edge = random.uniform(0, 45), self._edges[-1]
        if self._kind.is_town:
            across = (self._edges[1] + 25 * (random.random() < 0.5), edge - 25)
            canvas.band(path, across, self._asphalt, (start, start + random.uniform(6, 14)))
            return start
        exit_path = path.branch(start, -random.uniform(0.002, 0.012))
        line, onwards = -(self._lanes[-1] + 0.5) * self._lane, (start, math.inf)
        beside = -np.clip((exit_path.stations - start) / 8, 0, self._lane)
        canvas.band(exit_path, (line - 0.2, edge + beside), self._asphalt, onwards)
        outer = line + beside
        canvas.band(exit_path, (outer - 0.15, outer), self._asphalt.times(1.9), onwards)
        return start

    def _roadside(self, side: int, until: float) -> None:
        """Paint the objects beside the road, from the outside in. Walls end at ``until``."""
        random, canvas, path = self._random, self._canvas, self._path
        edge, is_town = self._edges[side], self._kind.is_town
        between = (random.uniform(0, 50) * (random.random() < 0.25), until)
        if random.random() < 0.55:  # a hedge, a slope, a wood or houses
            tops = random.uniform(0.6, 6) * random.uniform(0.6, 1.4, len(path.stations))
            place = edge + side * random.uniform(1.5 if is_town else 0.3, 6)
            canvas.wall(path, place, (0, tops), self._scenery(), between)
        if is_town or random.random() < 0.12:  # a kerb
            kerb = self._paving(0.5)
            canvas.band(path, (edge, edge + side * 0.2), kerb.times(1.3), (0, until))
            canvas.wall(path, edge, (0, random.uniform(0.06, 0.18)), kerb, (0, until))
        elif random.random() < 0.35:  # a guard rail or a concrete barrier
            is_rail, barrier = random.random() < 0.6, Surface(1.3 * self._level(0.5), built=0.3)
            heights = (0.4 * is_rail, random.uniform(0.7, 1.0))
            canvas.wall(path, edge + side * random.exponential(1.0), heights, barrier, between)
        for _ in range(random.poisson(2.5)):  # poles, trunks, bushes and signs
            width, height = math.exp(random.normal(-0.7, 0.9)), random.uniform(0.6, 5)
            left = edge + side * (width / 2 + random.exponential(2.5))
            box = Box(random.uniform(5, 90), left, 0, width, width, height, self._scenery())
            self._boxes.append(box)
        if self._parking[side]:
            taken = random.uniform(0.25, 0.95)
            for station in np.arange(random.uniform(0, 6), min(until, 70), 6.0):
                if random.random() < taken:
                    self._vehicle(station, edge - side * random.normal(1.05, 0.15))

    def _vehicle(self, station: float, left: float) -> None:
        """Add a car's shadow, body and windows, or with probability 0.15 a lorry."""
        random, dark = self._random, Surface(0.2 * self._asphalt.level)
        body = Surface(self._level(0.8), built=random.uniform(0.1, 0.7))
        if random.random() < 0.15:
            parts = [(0, 2.4, 0.7, dark), (0.7, 2.5, random.uniform(1.6, 3), body)]
        else:
            glass = body._replace(level=0.5 * self._level(0.6))
            parts = [(0, 1.8, 0.35, dark), (0.95, 1.5, 0.55, glass), (0.3, 1.85, 0.7, body)]
        for bottom, width, height, surface in parts:
            self._boxes.append(Box(station, left, bottom, 4.4, width, height, surface))
