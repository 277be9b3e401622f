import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros.handover.sources import Clues, Origin, PublisherWatch, SourceWatch

PERIOD = 0.05
EVIDENCE = ("name", "publisher", "count", "stamp", "view")


def verdicts(messages, times=None):
    watch = SourceWatch()
    times = times or [PERIOD * index for index in range(len(messages))]
    return [watch.observe(now, *message) for now, message in zip(times, messages, strict=True)]


def view(camera, index):
    """Return a scene that drifts sideways, with sensor noise."""
    rows, columns = np.mgrid[:12, :16]
    scene = 120 + 50 * np.sin(rows / 3 + columns / 2 + 0.002 * index + 2 * camera)
    return scene + np.random.default_rng([camera, index]).normal(0, 0.5, scene.shape)


def message(evidence, camera, count, index):
    """Return the arguments of ``observe``, in which only this evidence tells the cameras apart."""
    return {
        "name": (("front", "rear")[camera % 2],),
        "publisher": ("camera", Origin(publisher=bytes([camera]))),
        "count": ("camera", Origin(count)),
        "stamp": ("camera", Origin(), Clues(count, None)),
        "view": ("camera", Origin(), Clues(index + 1, view(camera, index))),
    }[evidence]


@pytest.mark.parametrize(
    "messages",
    [
        [("front", Origin(index)) for index in range(99)],
        [("front", Origin(index % 70)) for index in range(210)],  # a driver that restarts
        [(str(index),) for index in range(99)],  # a frame counter as the name
        [("front" if index < 50 else "spare", Origin(index % 50)) for index in range(99)],
        [("front", Origin(), Clues(0, view(0, 100 * index))) for index in range(99)],  # a bend
        [("front", Origin(), Clues(0, view(0, 0) / (1 + k % 2))) for k in range(99)],  # flicker
        [("front", Origin(), Clues(0, np.zeros((12, 16), np.uint8)))] * 99,
    ],
)
def test_one_source_at_a_time_is_no_rivalry(messages):
    assert not any(verdicts(messages))


@given(
    st.sampled_from(EVIDENCE[1:]),
    st.lists(st.tuples(st.floats(0.5, 5), st.integers(1, 15)), min_size=2, max_size=6),
)
def test_a_driver_may_restart_again_and_again(evidence, lives):
    times, messages, now = [], [], 0.0
    for life, (pause, frames) in enumerate(lives):
        now += pause
        for count in range(1, frames + 1):
            times.append(now := now + PERIOD)
            messages.append(message(evidence, life, count, len(messages)))
    assert not any(verdicts(messages, times))


@pytest.mark.parametrize("evidence", EVIDENCE)
@given(st.integers(1, 20), st.integers(0, 10**6))
def test_two_sources_are_found_by_any_evidence(evidence, share, head_start):
    counts, messages = [0, head_start], []
    for index in range(100):
        second = int(index % (share + 1) == share)
        counts[second] += 1
        messages.append(message(evidence, second, counts[second], index))
    expected = "'front' and 'rear'" if evidence == "name" else "two called 'camera'"
    assert set(verdicts(messages)[-20:]) == {expected}


def test_the_rivalry_ends_when_one_has_left():
    found = verdicts([("front",), ("rear",)] * 5 + [("front",)] * 70)
    assert (bool(found[10]), found[-1]) == (True, "")


def test_a_second_publisher_counts_once_it_has_outlasted_a_dead_ones_lease():
    def found(counts):
        watch = PublisherWatch()
        return [watch.observe(second, count) for second, count in enumerate(counts)]

    assert found([1] * 50 + [2] * 27 + [1]) == [""] * 76 + ["2 publishers", ""]
    assert not any(found([1] + [2] * 15 + [3] * 5 + [2] * 15 + [1] * 50))  # it crashes twice
