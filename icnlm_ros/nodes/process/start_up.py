"""Start-up of ROS and of a node, which turns each failure into a one-line error."""

import contextlib
import os
import re
import tempfile
import warnings
from collections.abc import Callable

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import get_rmw_implementation_identifier

from icnlm_ros.errors import IcnlmError, one_line
from icnlm_ros.transport import explain_failed_start

_STDERR = 2
_SOURCE_LINE = re.compile(r",? at \S+:\d+")  # which ROS adds to each of its errors


def start_ros() -> None:
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        if "arguments.c" in str(error) or "ROSArgs" in type(error).__name__:
            raise IcnlmError(f"wrong ROS arguments: {_reason(error)}") from error
        raise _failed_start(error, "") from error


def start_node(create: Callable[[], Node]) -> Node:
    """Create the node. A bad middleware configuration mostly fails only here, not at init."""
    warnings.filterwarnings("ignore", "Failed to fini rosout publisher")  # after a failed start
    try:
        return create()
    except RuntimeError as error:
        if not str(error).startswith("error creating node"):
            raise
        raise _failed_start(error, _log_of_another_attempt()) from error


def _failed_start(error: RuntimeError, log: str) -> IcnlmError:
    rmw = get_rmw_implementation_identifier()
    return IcnlmError(explain_failed_start(rmw, _reason(error), log))


def _reason(error: RuntimeError) -> str:
    return _SOURCE_LINE.sub("", one_line(error))


def _log_of_another_attempt() -> str:
    """Retry and capture standard error, the only place where Cyclone DDS gives its reason.

    The first attempt is not captured, since a middleware may end the process from within it.
    """
    with tempfile.TemporaryFile() as log:
        stderr = os.dup(_STDERR)
        os.dup2(log.fileno(), _STDERR)
        try:
            with contextlib.suppress(RuntimeError):
                Node("icnlm_start_up", use_global_arguments=False).destroy_node()
        finally:
            os.dup2(stderr, _STDERR)
            os.close(stderr)
        log.seek(0)
        return log.read().decode(errors="replace")
