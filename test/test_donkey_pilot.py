import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from icnlm_ros import DonkeyPilot, IcnlmError, Predictor
from icnlm_ros.donkeycar import pilot as donkey
from support.fixtures import MODEL, drifting_model, road

BLACK = np.zeros_like(road())


@pytest.fixture
def run(monkeypatch):
    """Return a function that calls a pilot at 20 Hz after a pause, and gives its last outputs."""
    clock, numbers = SimpleNamespace(now=100.0), itertools.count()
    monkeypatch.setattr(donkey, "time", SimpleNamespace(monotonic=lambda: clock.now))

    def call(pilot, frames, *mode, image=None, pause=0.0):
        clock.now += pause
        for _ in range(frames):
            clock.now += 0.05
            outputs = pilot.run(road(next(numbers)) if image is None else image, *mode)
        return outputs

    return call


def test_it_steers_right_for_a_positive_value(run):
    with Predictor(MODEL) as predictor:
        mean = predictor.predict(road(0)).mean
    steering, throttle = run(DonkeyPilot(MODEL, 25, 0.3, speed=1.0), 1, "local")
    assert (steering, throttle) == pytest.approx((-np.degrees(mean) / 25, 0.3))


def test_it_stops_says_why_and_drives_again_only_when_chosen_anew(run, capsys):
    pilot = DonkeyPilot(MODEL, 25, 0.3, speed=1.0)
    assert pilot.run(None, "local") == (0, 0)  # the camera is still starting
    assert run(pilot, 10, "local")[1] == 0.3
    assert run(pilot, 5, "local", image=BLACK)[1] == 0
    assert "bad frame, black; the car stands until" in capsys.readouterr().out
    assert run(pilot, 60, "local", pause=2.0)[1] == 0  # a stall is no choice
    assert run(pilot, 1, "user") == (0, 0)
    assert run(pilot, 5, "local")[1] == 0.3
    pilot.shutdown()


def test_under_a_run_condition_a_pause_is_the_switch_to_user_mode(run):
    pilot = DonkeyPilot(MODEL, 25, 0.3, speed=1.0)
    assert run(pilot, 10)[1] == run(pilot, 10, pause=1.0)[1] == 0.3


def test_the_speed_limit_lowers_the_throttle(run):
    assert 0 < run(DonkeyPilot(MODEL, 25, 0.3, speed=60.0), 8, "local")[1] < 0.2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [((0.44, 0.3, 1.0), "degrees"), ((25, 30, 1.0), "from 0 to 1"), ((25, 0.3), "speed=")],
)
def test_a_wrong_argument_is_named(arguments, words):
    with pytest.raises(IcnlmError, match=words):
        DonkeyPilot(MODEL, *arguments)


def test_a_model_that_is_not_fit_to_steer_is_refused(tmp_path, run):
    model = drifting_model(tmp_path / "model")
    with pytest.raises(IcnlmError, match="hardly steers back"):
        DonkeyPilot(model, 25, 0.3)
    assert run(DonkeyPilot(model, 25, 0.3, allow_unfit=True), 1)[0] != 0
