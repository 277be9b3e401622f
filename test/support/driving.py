"""Helpers that drive the simulator's car through the real nodes."""

from std_srvs.srv import Trigger

FILES = ("vehicle.yaml", "drive.yaml")


def start_loop(graph, model, speed=14.0, **simulator):
    own = {
        "simulator": {"model": model, **simulator},
        "perception": {"model": model},
        "controller": {"speed": speed},
    }
    names = ("simulator", "perception", "supervisor", "controller")
    return {name: graph.start(name, files=FILES, **own.get(name, {})) for name in names}


def can_engage(graph):
    status = graph.status("controller")
    return status and {each.key: each.value for each in status.values}["can_engage"]


def engage(graph, each=None):
    graph.until(lambda: can_engage(graph) == "yes", each, timeout=40)
    answer = graph.call(Trigger, "controller/engage", Trigger.Request(), each)
    assert answer.success, answer.message
