"""Running a node as a process: one line for a user's mistake, and a clean end on Ctrl-C."""

import gc
import logging
import signal
import sys
from collections.abc import Callable

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.timer import Timer

from icnlm_ros.errors import IcnlmError
from icnlm_ros.nodes.process.start_up import start_node, start_ros

_SIGNAL_POLL = 0.2  # [s]


class FinishedError(Exception):
    """Raised by a callback whose node has done its work."""


def steady_timer(node: Node, period: float, callback: Callable[[], None]) -> Timer:
    """Create a timer that fires regardless of ``use_sim_time`` and ``/clock``."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def spare_from_collection() -> None:
    """Exempt the existing objects from garbage collection, whose full pass stalls a node."""
    gc.collect()
    gc.freeze()


def run_node(create: Callable[[], Node], keep_running: bool = False) -> int:
    """Spin the node until a signal arrives or it is finished, and return the exit code.

    With ``keep_running``, an exception in a callback is logged and the node keeps spinning. If the
    node has a method ``wind_down``, it spins after a signal until that returns true.
    """
    # Signals only set a flag. rclpy's own handlers would end the context in the middle of a
    # callback, and a launch sends a second SIGINT after the terminal's.
    signals: list[int] = []
    endings = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup ignores it
        endings.append(signal.SIGHUP)
    for number in endings:
        signal.signal(number, lambda received, _: signals.append(received))
    logging.basicConfig(format="%(message)s")
    logging.getLogger("icnlm_ros").setLevel(logging.INFO)
    node = None
    try:
        start_ros()
        executor = SingleThreadedExecutor()
        node = start_node(create)
        executor.add_node(node)
        spare_from_collection()
        wind_down = getattr(node, "wind_down", lambda: True)
        while not (signals and wind_down()):
            try:
                executor.spin_once(timeout_sec=_SIGNAL_POLL)
            except Exception as error:
                if not keep_running:
                    raise
                node.get_logger().error(repr(error), throttle_duration_sec=1.0)
    except FinishedError:
        pass
    except IcnlmError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    finally:
        for number in endings:
            signal.signal(number, signal.SIG_IGN)
        if node is not None:
            node.destroy_node()
        rclpy.try_shutdown()
    return 0
