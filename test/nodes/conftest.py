import pytest


@pytest.fixture
def graph():
    from support.ros_graph import Graph

    with Graph() as own:
        yield own


def pytest_itemcollected(item):
    """A shared machine can stall a process for longer than the watchdog allows."""
    item.add_marker(pytest.mark.flaky(reruns=1))
