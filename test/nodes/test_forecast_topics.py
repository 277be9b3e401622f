"""The forecast's topics, through the real nodes."""

import math

import numpy as np
import pytest
from nav_msgs.msg import Path
from std_msgs.msg import Float64, Float64MultiArray

from icnlm_ros import Predictor
from icnlm_ros.msg import SteeringForecast
from icnlm_ros.nodes import example_planner
from icnlm_ros.training.simulator.rendered_road.track import Track
from support.fixtures import LATEST_MODEL, MODEL, road


def test_the_forecast_and_its_path_are_the_predictors_and_a_bad_frame_withdraws_them(
    graph, current_model
):
    graph.start("perception", model=current_model)
    graph.start("supervisor")
    graph.start("example_planner")
    graph.connect_camera()
    topics = {
        "steering_forecast": SteeringForecast,
        "predicted_path": Path,
        "example_planner/path_scores": Float64MultiArray,
        "example_planner/speed": Float64,
    }
    forecasts, routes, scores, speeds = (graph.heard[topic] for topic in topics)
    for topic, kind in topics.items():
        graph.listen(kind, topic)
    graph.until(
        lambda: (
            routes
            and routes[-1].poses
            and scores
            and scores[-1].data
            and speeds
            and speeds[-1].data
        ),
        lambda: graph.send(make=lambda index: road(4 * index)),
    )
    assert sum(scores[-1].data) == pytest.approx(1)
    route = routes[-1]
    graph.until(lambda: not (scores[-1].data or speeds[-1].data))

    graph.spin(0.2)  # so that the next frame begins a sequence
    sent = graph.send()
    graph.until(lambda: forecasts[-1].header.stamp == routes[-1].header.stamp == sent.header.stamp)
    expected, found = Predictor(current_model).predict(sent).forecast, forecasts[-1]
    for name in found.get_fields_and_field_types().keys() - {"header"}:
        assert getattr(found, name) == pytest.approx(getattr(expected, name)), name
    places = np.array([[each.pose.position.x, each.pose.position.y] for each in route.poses])
    steps, last = np.diff(places, axis=0), route.poses[-1].pose.orientation
    assert (route.header.frame_id, places[0].tolist()) == ("base_link", [0, 0])
    assert np.hypot(*steps.T).sum() == pytest.approx(found.distances[-1], rel=1e-3)
    assert 2 * math.atan2(last.z, last.w) == pytest.approx(math.atan2(*steps[-1, ::-1]), abs=0.02)

    graph.send(make=lambda _: 0 * road())
    graph.until(lambda: not (routes[-1].poses or forecasts[-1].mean))


def test_a_model_with_no_forecast_says_so_once_and_publishes_none(graph):
    node = graph.start("perception", model=MODEL)
    graph.connect_camera()
    graph.listen(SteeringForecast, "steering_forecast")
    graph.until(lambda: len(graph.heard["steering_distribution"]) > 10, graph.send)
    assert (node.output.count("has no forecast"), graph.heard["steering_forecast"]) == (1, [])


def bend(angle, beginning):
    distances = np.linspace(5, 30, 6)
    mean = angle * np.clip((distances - beginning) / (30 - beginning), 0, 1)
    arrays = {"distances": distances, "mean": mean, "variance": np.full(6, 1e-5)}
    arrays |= {"lower": mean - 0.005, "upper": mean + 0.005}
    return SteeringForecast(status=1, wheelbase=2.7, **{n: a.tolist() for n, a in arrays.items()})


def test_the_example_planner_chooses_the_path_into_a_bend_and_slows_before_it():
    best = np.argmax(example_planner.score_paths(0.0, bend(-0.05, 0)))
    assert example_planner.CANDIDATES[best] == pytest.approx(-0.05, abs=0.002)
    straight, before = (example_planner.bend_speed(0.0, bend(each, 25)) for each in (0, 0.1))
    assert straight == example_planner.CRUISE_SPEED
    assert before == pytest.approx(math.sqrt(2 * 2.7 / math.tan(0.105) + 2 * 1.5 * 30))


def test_the_path_is_empty_while_its_frame_cannot_be_trusted(graph):
    views = [Track(71, 5).view(index / 20) for index in range(60)]
    graph.start("perception", model=LATEST_MODEL, frozen_repeats=0)
    graph.connect_camera()
    graph.listen(Path, "predicted_path")
    routes = graph.heard["predicted_path"]

    def until(has_path, spoil=lambda rgb: rgb):
        routes.clear()
        graph.until(
            lambda: routes and bool(routes[-1].poses) == has_path,
            lambda: graph.send(make=lambda index: spoil(views[index % 60])),
        )

    until(True)
    until(False, lambda rgb: rgb[::-1])  # which still has a distribution
    assert graph.heard["steering_distribution"][-1].status == 1
    until(True)
    graph.start("supervisor", lateral_limit=0.001)
    until(False)
