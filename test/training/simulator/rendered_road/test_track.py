import numpy as np
import pytest

from icnlm_ros.training.simulator.rendered_road.faults import KINDS, Fault
from icnlm_ros.training.simulator.rendered_road.track import SPEED, Track


def difference(first, second):
    return np.abs(first.astype(int) - second).mean()


def test_a_seed_gives_one_road_whatever_its_length():
    view = Track(1, 10).view(3.0, 0.2, 0.01)
    assert np.array_equal(view, Track(1, 10).view(3.0, 0.2, 0.01))
    assert difference(view, Track(1, 60).view(3.0, 0.2, 0.01)) < 0.1
    assert difference(view, Track(2, 10).view(3.0, 0.2, 0.01)) > 5


def test_the_drivers_steering_follows_the_painted_road():
    track, step = Track(4, 30), 0.01
    place, bearing = 0j, 0.0
    for time in np.arange(0, 30, step):
        turn = SPEED * step * np.tan(track.tire_angle(time + step / 2)) / 2.7
        place += SPEED * step * np.exp(1j * (bearing + turn / 2))
        bearing += turn
    assert [place.real, place.imag, 0] == pytest.approx(track.road.place(30 * SPEED, 0), abs=0.05)


@pytest.mark.parametrize("kind", KINDS)
def test_a_fault_is_absent_until_its_onset_and_then_grows(kind):
    clean = Track(1, 20).view(10.0)
    changes = [
        difference(Track(1, 20, Fault(kind, onset, growth=10)).view(10.0), clean)
        for onset in (10, 8, 5, 0)
    ]
    assert 0 == changes[0] < changes[1] < changes[2] < changes[3]
