"""Keeping ONNX Runtime from reporting to its maker. See docs/privacy.md."""

import os
import sys

_VARIABLE = "ORT_DISABLE_TELEMETRY"


def switch_off_telemetry() -> None:
    """For this process and its children, unless the user has given the variable a value.

    ONNX Runtime reads it while it is imported. Later, only the events to come can be stopped.
    """
    if os.environ.get(_VARIABLE):
        return
    os.environ[_VARIABLE] = "1"
    if stop_events := getattr(sys.modules.get("onnxruntime"), "disable_telemetry_events", None):
        stop_events()
